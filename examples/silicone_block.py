"""A silicone block, with more thinner towards the top, is squeezed between bonded plates.

Silicone is nearly incompressible, so the pressure is an unknown of its own: quadratic u, linear p.
Lengths are in mm and stresses in MPa, so forces are in N. It runs under mpirun too.
"""

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, io, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI

import pann_fem
from pann_fem.fem import compile_form, jit_options

side = 10.0
block = mesh.create_box(
    MPI.COMM_WORLD, [[0, 0, 0], [side] * 3], [3, 3, 4], mesh.CellType.hexahedron
)
quadratic = basix.ufl.element("Lagrange", "hexahedron", 2, shape=(3,))
linear = basix.ufl.element("Lagrange", "hexahedron", 1)
W = fem.functionspace(block, basix.ufl.mixed_element([quadratic, linear]))
w = fem.Function(W)
u, p = ufl.split(w)

thinner = fem.Function(fem.functionspace(block, linear))
thinner.interpolate(lambda x: 100.0 * x[2] / side)
law = pann_fem.Material(pann_fem.load("ecoflex-00-10", stress_unit="MPa"), t={"thinner": thinner})
energy = law.mixed_energy(ufl.Identity(3) + ufl.grad(u), p) * ufl.dx
residual = ufl.derivative(energy, w)

# The plates hold both faces where a uniform squeeze would put them.
V, _ = W.sub(0).collapse()
plates = fem.Function(V)
held = fem.locate_dofs_geometrical(
    (W.sub(0), V), lambda x: np.isclose(abs(x[2] - side / 2), side / 2)
)
problem = NonlinearProblem(
    residual,
    w,
    bcs=[fem.dirichletbc(plates, held, W.sub(0))],
    jit_options=jit_options(),
    petsc_options_prefix="block_",
    petsc_options={
        "snes_linesearch_type": "none",
        "snes_rtol": 1e-10,
        "snes_stol": 0.0,
        "snes_error_if_not_converged": True,  # otherwise a failure goes unnoticed
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
    },
)

# The force on the top plate is the work of the residual on a unit move of that plate.
push = fem.Function(W)
push.sub(0).interpolate(lambda x: np.outer([0, 0, -1], x[2] / side))
force = compile_form(ufl.action(residual, push))

for strain in np.linspace(0.05, 0.3, 6):
    plates.x.array[2::3] = -strain * V.tabulate_dof_coordinates()[:, 2]
    problem.solve()
    newtons = block.comm.allreduce(fem.assemble_scalar(force))
    if block.comm.rank == 0:
        print(f"compression {strain:.2f}: force {newtons:.8f} N")

displacement = w.sub(0).collapse()
displacement.name = "u"
with io.VTXWriter(block.comm, "silicone_block.bp", [displacement]) as output:
    output.write(0.0)

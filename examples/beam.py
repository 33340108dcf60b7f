"""A clamped beam bends under a load at its tip. Its material changes from the root to the tip.

This is the problem of dolfinx's hyperelasticity tutorial. Only the line that defines psi knows of
pann-fem. Run it with `python beam.py` or `mpirun -n 2 python beam.py`.
"""

import numpy as np
import ufl
from dolfinx import fem, io, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI

import pann_fem

length = 20.0
beam = mesh.create_box(
    MPI.COMM_WORLD, [[0, 0, 0], [length, 1, 1]], [12, 1, 2], mesh.CellType.hexahedron
)
V = fem.functionspace(beam, ("Lagrange", 2, (3,)))
u, v = fem.Function(V, name="u"), ufl.TestFunction(V)

root = mesh.locate_entities_boundary(beam, 2, lambda x: np.isclose(x[0], 0.0))
tip = mesh.locate_entities_boundary(beam, 2, lambda x: np.isclose(x[0], length))
clamp = fem.dirichletbc(np.zeros(3), fem.locate_dofs_topological(V, 2, root), V)
dx = ufl.Measure("dx", beam, metadata={"quadrature_degree": 4})
ds = ufl.Measure("ds", beam, subdomain_data=mesh.meshtags(beam, 2, np.sort(tip), 1))
traction = fem.Constant(beam, np.zeros(3))

x = ufl.SpatialCoordinate(beam)
F = ufl.variable(ufl.Identity(3) + ufl.grad(u))
# Neo-Hooke would be: psi = mu / 2 * (Ic - 3) - mu * ufl.ln(J) + lmbda / 2 * ufl.ln(J) ** 2
psi = pann_fem.Material(pann_fem.load("paper-a"), t=1.0 - x[0] / length).energy(F)
P = ufl.diff(psi, F)

problem = NonlinearProblem(
    ufl.inner(P, ufl.grad(v)) * dx - ufl.dot(traction, v) * ds(1),
    u,
    bcs=[clamp],
    petsc_options_prefix="beam_",
    petsc_options={
        "snes_linesearch_type": "none",
        "snes_rtol": 1e-6,
        "snes_divergence_tolerance": 1e12,  # a slender beam's residual jumps before it falls
        "snes_error_if_not_converged": True,  # otherwise a failure goes unnoticed
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
    },
)
mean_tip_deflection = fem.form(u[2] * ds(1))  # the tip has an area of 1

with io.VTXWriter(beam.comm, "beam.bp", [u]) as output:
    for step in range(1, 11):
        traction.value[2] = -1e-4 * step
        problem.solve()
        output.write(float(step))
        deflection = beam.comm.allreduce(fem.assemble_scalar(mean_tip_deflection))
        if beam.comm.rank == 0:
            print(f"load {traction.value[2]:.5f}: deflection {deflection:.6f}")

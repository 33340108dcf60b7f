"""A strip of acrylic tape, cold at one end and warm at the other, is stretched and then held.

The tape has memory, so a state takes the place of the law, and is committed after each step.
Lengths are in mm, stresses in MPa and times in seconds. It runs under mpirun too.
"""

from itertools import pairwise

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, io, mesh
from dolfinx.fem.petsc import NonlinearProblem
from mpi4py import MPI

import pann_fem
from pann_fem.fem import compile_form, jit_options

length = 40.0
strip = mesh.create_box(
    MPI.COMM_WORLD, [[0, 0, 0], [length, 4, 1]], [8, 1, 1], mesh.CellType.hexahedron
)
quadratic = basix.ufl.element("Lagrange", "hexahedron", 2, shape=(3,))
linear = basix.ufl.element("Lagrange", "hexahedron", 1)
W = fem.functionspace(strip, basix.ufl.mixed_element([quadratic, linear]))
w = fem.Function(W)
u, p = ufl.split(w)
F = ufl.Identity(3) + ufl.grad(u)

kelvin = fem.Function(fem.functionspace(strip, linear))
kelvin.interpolate(lambda x: 293.15 + 20.0 * x[0] / length)
law = pann_fem.Material(pann_fem.load("vhb-tape", stress_unit="MPa"), t=kelvin)
state = law.state(strip, degree=4)
dt = fem.Constant(strip, 0.0)
residual = ufl.derivative(state.mixed_energy(F, p, dt) * state.dx, w)

V, _ = W.sub(0).collapse()
clamps = fem.Function(V)
held = fem.locate_dofs_geometrical(
    (W.sub(0), V), lambda x: np.isclose(abs(x[0] - length / 2), length / 2)
)
problem = NonlinearProblem(
    residual,
    w,
    bcs=[fem.dirichletbc(clamps, held, W.sub(0))],
    jit_options=jit_options(),
    petsc_options_prefix="strip_",
    petsc_options={
        "snes_linesearch_type": "none",
        "snes_rtol": 1e-8,
        "snes_stol": 0.0,
        "snes_error_if_not_converged": True,
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
    },
)

# The force of a clamp is the work of the residual on a unit move of that clamp.
pull = fem.Function(W)
pull.sub(0).interpolate(lambda x: np.outer([1, 0, 0], x[0] / length))
force = compile_form(ufl.action(residual, pull))

times = np.append(np.linspace(0.0, 10.0, 21), 10.0 + np.geomspace(0.5, 140.0, 20))
for before, now in pairwise(times):
    dt.value = now - before
    clamps.x.array[::3] = 0.05 * min(now, 10.0) * V.tabulate_dof_coordinates()[:, 0]
    problem.solve()
    newtons = strip.comm.allreduce(fem.assemble_scalar(force))  # before the commit ends the step
    state.commit(F, dt)
    if strip.comm.rank == 0:
        print(f"time {now:6.1f} s: force {newtons:.8f} N")

displacement = w.sub(0).collapse()
displacement.name = "u"
with io.VTXWriter(strip.comm, "relaxing_strip.bp", [displacement]) as output:
    output.write(0.0)

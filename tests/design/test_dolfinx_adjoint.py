from importlib.util import find_spec

import pytest

# In a process of its own, since importing dolfinx_adjoint starts a global tape.
SCRIPT = """
import dolfinx_adjoint as da, numpy as np, pyadjoint, ufl
from dolfinx import fem, mesh
from mpi4py import MPI
import pann_fem
from tests.untrained import random_model

square = mesh.create_unit_square(MPI.COMM_WORLD, 3, 3)
V, T = fem.functionspace(square, ("P", 1, (2,))), fem.functionspace(square, ("DG", 0))
u, t, h = da.Function(V), da.Function(T), da.Function(T)
t.interpolate(lambda x: 0.3 + 0.4 * x[0])
h.interpolate(lambda x: np.sin(x[0] + 3 * x[1]))
law = pann_fem.Material(random_model(width=2, t_width=2), t=t)
energy = (law.energy(ufl.Identity(2) + ufl.grad(u)) + 0.02 * u[1]) * ufl.dx
bc = fem.dirichletbc(np.zeros(2), fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)
lu = {"ksp_type": "preonly", "pc_type": "lu"}
da.NonlinearProblem(
    ufl.derivative(energy, u, ufl.TestFunction(V)),
    u,
    bcs=[bc],
    petsc_options={**lu, "snes_rtol": 1e-11, "snes_error_if_not_converged": True},
    adjoint_petsc_options=lu,
).solve()
J = pyadjoint.ReducedFunctional(da.assemble_scalar(ufl.inner(u, u) * ufl.dx), pyadjoint.Control(t))
print(pyadjoint.taylor_test(J, t, h))
"""


@pytest.mark.skipif(not find_spec("dolfinx_adjoint"), reason="needs dolfinx-adjoint")
def test_material_works_inside_dolfinx_adjoint(python):
    done = python("-c", SCRIPT)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout.split()[-1]) == pytest.approx(2.0, abs=0.1)

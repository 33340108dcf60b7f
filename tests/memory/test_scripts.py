"""The state in a user's own forms."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from scipy.spatial.transform import Rotation

from pann_fem import InputError, RunError, load
from pann_fem.fem import Material, compile_form
from tests.material.test_examples import numbers
from tests.memory.support import KINDS, remembering
from tests.untrained import random_deformations


class Point:
    """One cell with a uniform F."""

    def __init__(self, kind):
        cell = mesh.create_unit_cube(MPI.COMM_SELF, 1, 1, 1, mesh.CellType.hexahedron)
        bulk = 5.0 if KINDS[kind].get("incompressible") else None
        self.law = Material(remembering(kind, bulk_modulus=bulk), 0.3)
        self.state = self.law.state(cell, degree=1)
        self.values = fem.Function(fem.functionspace(cell, ("DG", 0, (3, 3))))
        self.dt = fem.Constant(cell, 0.0)
        energy = self.state.energy(self.values, self.dt) * self.state.dx
        stress = ufl.derivative(energy, self.values)
        self.forms = [
            compile_form(x) for x in (energy, stress, ufl.derivative(stress, self.values))
        ]

    def at(self, F, dt):
        self.values.x.array[:], self.dt.value = np.ravel(F), dt
        energy, stress, tangent = self.forms
        P, A = fem.assemble_vector(stress).array, fem.assemble_matrix(tangent).to_dense()
        return fem.assemble_scalar(energy), P.reshape(3, 3).copy(), A

    def step(self, F, dt):
        P = self.at(F, dt)[1]
        self.state.commit(self.values, self.dt)
        return P


@pytest.fixture(scope="module", params=KINDS)
def shared_point(request):
    return Point(request.param)


@pytest.fixture
def point(shared_point):
    shared_point.state.reset()
    return shared_point


def test_the_tangent_is_consistent_so_that_newton_converges_quadratically(point):
    first, second, F = random_deformations(3)
    point.step(first, 0.3)
    point.step(1.1 * second, 0.2)
    _, P, A = point.at(F, 0.7)
    for n, change in enumerate(1e-6 * np.eye(9).reshape(9, 3, 3)):
        above, below = point.at(F + change, 0.7), point.at(F - change, 0.7)
        assert (above[0] - below[0]) / 2e-6 == pytest.approx(P.flat[n], abs=1e-7 * abs(P).max())
        assert (above[1] - below[1]).ravel() / 2e-6 == pytest.approx(A[n], abs=1e-6 * abs(A).max())


def test_rigid_turns_change_nothing(point):
    path, turns = random_deformations(4), Rotation.random(4, rng=0).as_matrix()
    plain = np.array([point.step(F, 0.4) for F in path])
    point.state.reset()
    turned = np.array([point.step(F, 0.4) for F in turns @ path])
    assert turned == pytest.approx(turns @ plain, abs=1e-11 * abs(plain).max())


def test_a_commit_keeps_the_stress_and_an_inverted_cell_is_not_committed(point):
    F = random_deformations(1)[0]
    P = point.step(F, 0.5)
    assert point.at(F, 0.0)[1] == pytest.approx(P, abs=0.03 * abs(P).max())
    before = point.state.values.x.array.copy()
    with pytest.raises(RunError, match="commit only a step that has converged"):
        point.step(np.diag([1.0, 1.0, np.nan]), 0.5)
    assert np.array_equal(point.state.values.x.array, before)


def test_the_energy_of_the_law_names_the_state(point):
    with pytest.raises(InputError, match=r"law\.state\(mesh\).*state\.commit"):
        point.law.energy(point.values)


def test_the_example_on_one_rank_and_on_two(python, tmp_path):
    one, two = (numbers(python, tmp_path, "relaxing_strip.py", "force", ranks) for ranks in (1, 2))
    assert two == pytest.approx(one, abs=2e-8)
    # The strip lies between one that is all cold and one that is all warm.
    tape = load("vhb-tape", stress_unit="MPa")
    cold, warm = 4.0 * tape.response("uniaxial", [10, 150], [1.5, 1.5], [293.15, 313.15])
    assert (warm < one[[19, -1]]).all() and (one[[19, -1]] < cold).all()

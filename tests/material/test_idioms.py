"""The textbook's S = 2 ∂ψ/∂C."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

from pann_fem import InputError, Material
from pann_fem.fem import Fibres, NeoHooke
from tests.material.support import QUICK, Points
from tests.untrained import random_deformations, random_model


@pytest.mark.parametrize("n", [2, 3])
def test_the_energy_of_C_gives_the_second_piola_stress(n):
    model = random_model("blend", width=1, symmetry="transverse", fibres=("1",))
    given = np.tile(np.eye(3), (4, 1, 1))
    given[1:, :n, :n] += 0.2 * np.random.default_rng(0).normal(size=(3, n, n))
    points = Points(4)
    law, F = Material(model, 0.5), points.field(given[:, :n, :n])
    C = ufl.variable(F.T * F)
    found = points.evaluate(
        2 * ufl.diff(law.energy_of_C(C), C), law.second_piola_stress(F), flags=QUICK
    )
    S = np.linalg.inv(given) @ model.stress(given, 0.5)
    assert model.second_piola_stress(given, 0.5) == pytest.approx(S)
    assert np.array(found) == pytest.approx(np.stack([S[:, :n, :n]] * 2), abs=1e-11)


def test_that_of_a_sum_in_the_mixed_form():
    points = Points(3)
    law = NeoHooke(1.0) + Fibres([1, 1, 0], 2.0)
    F, p = points.field(random_deformations(3)), points.field(np.arange(3.0))
    C = ufl.variable(F.T * F)
    by_C, by_F = points.evaluate(
        2 * ufl.diff(law.energy_of_C(C, p=p), C), law.second_piola_stress(F, p=p), flags=QUICK
    )
    assert by_C == pytest.approx(by_F, abs=1e-11)


def test_a_derivative_in_a_C_that_the_law_never_saw_is_refused():
    square = mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    u = fem.Function(fem.functionspace(square, ("Lagrange", 2, (2,))))
    F = ufl.Identity(2) + ufl.grad(u)
    psi = NeoHooke(1.0, poissons_ratio=0.3).energy(F)
    with pytest.raises(InputError, match=r"take law\.energy_of_C"):
        fem.form(ufl.tr(2 * ufl.diff(psi, ufl.variable(F.T * F))) * ufl.dx)
    with pytest.raises(InputError, match="would be zero"):
        fem.form(ufl.diff(psi, ufl.variable(ufl.det(F))) * ufl.dx)
    G = fem.Constant(square, np.eye(2))
    with pytest.raises(InputError, match="would be zero"):
        fem.form(ufl.tr(ufl.diff(NeoHooke(1.0).energy(G), ufl.variable(G.T * G))) * ufl.dx(square))
    internal = ufl.variable(fem.Constant(square, np.eye(2)))
    force = ufl.diff(psi + ufl.tr(internal), internal)
    assert fem.assemble_scalar(fem.form(ufl.tr(force) * ufl.dx(square))) == pytest.approx(2.0)

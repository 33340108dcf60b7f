"""The anisotropic law against finite differences, averages, and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pann_fem import InputError, Model
from pann_fem.law.measures.symmetry import FAMILIES, degrees, family
from pann_fem.law.model import law_of
from pann_fem.law.network.architecture import Architecture
from pann_fem.law.specimen import frame, specimen_response
from tests.law.test_energy import central_difference
from tests.untrained import random_deformations, random_model, random_record

I = np.eye(3)
every_law = pytest.mark.parametrize(
    ("symmetry", "incompressible"),
    [(s, c) for s in ("transverse", "orthotropic", "cubic") for c in (False, True)],
)


@every_law
def test_derivatives_match_finite_differences(symmetry, incompressible):
    record = random_record("directional", 2, symmetry=symmetry, incompressible=incompressible)
    model = Model(replace(record, bulk_modulus=5.0 if incompressible else None))
    F = np.concatenate([I[None], random_deformations(3, spread=0.7)])
    t = np.random.default_rng(1).uniform(size=(4, 2))
    for function, derivative in [(model.energy, model.stress), (model.stress, model.tangent)]:
        exact = derivative(F, t)
        estimate = central_difference(lambda F, f=function: f(F, t), F)
        np.testing.assert_allclose(exact, estimate, atol=2e-8 * np.abs(exact).max())


@every_law
def test_moduli_are_voigts_means_of_the_tangent_at_rest(symmetry, incompressible):
    model = random_model("directional", 1, symmetry=symmetry, incompressible=incompressible)
    A = model.tangent(I, 0.3)
    K = np.einsum("iijj", A) / 9
    assert model.shear_modulus(0.3) == pytest.approx((np.einsum("ijij", A) - 3 * K) / 10)
    # The fibres of an incompressible law add a little to the bulk modulus that it was given.
    assert model.bulk_modulus(0.3) == pytest.approx(K, rel=5e-3 if incompressible else 1e-12)


def test_families_have_the_members_of_their_orbits():
    def sizes(symmetry):
        return [len(family(symmetry, name).images) for name in FAMILIES[symmetry]]

    assert sizes("transverse") == [1, 1, 1, 1]
    assert sizes("orthotropic") == [1, 1, 1, 1, 1, 1, 2, 2, 2, 4]
    assert sizes("cubic") == [1, 1, 3, 3, 6, 4, 12]


def test_a_sharp_neuron_is_a_pair_of_springs_that_go_slack():
    record = random_record("directional", 0, symmetry="orthotropic", fibres=("12",), width=1)
    weights = {name: 0 * W for name, W in record.weights.items()}
    u, sharpness = np.tan(np.radians(30 - 45) / 4), 1e6
    weights["f0.U"][0, 0], weights["f0.base"][0] = sharpness, sharpness**-2
    weights["f0.angle.b"][0] = u
    model = Model(replace(record, weights=weights, stress_scale=1.0, growth=1e-12))
    F = random_deformations(50)
    strains = np.linalg.norm(F @ [[0.75**0.5] * 2, [0.5, -0.5], [0, 0]], axis=1) - 1
    np.testing.assert_allclose(model.energy(F), (strains.clip(0) ** 2).sum(1), atol=1e-6)
    assert degrees(u) == pytest.approx(30)


@pytest.mark.parametrize(
    "structure",
    [
        {"kind": "type1", "symmetry": "cubic"},
        {"kind": "directional"},
        {"kind": "directional", "symmetry": "transverse", "fibres": ("12",)},
        {"kind": "directional", "symmetry": "cubic", "monotone": (1,)},
    ],
)
def test_an_architecture_that_would_break_its_promise_is_refused(structure):
    with pytest.raises(InputError):
        Architecture(n_parameters=1, invariants="norms", normalisation="floor", **structure)


def test_frames():
    np.testing.assert_array_equal(frame(), I)
    np.testing.assert_array_equal(frame("2")[:, :2], I[:, [1, 0]])
    np.testing.assert_array_equal(frame("13")[:, :2], I[:, [0, 2]])
    np.testing.assert_allclose(frame(angle=30), Rotation.from_euler("z", 30, True).as_matrix())
    assert all(np.linalg.det(frame(axes)) == 1 for axes in (1, 2, 3, 12, 21, 13, 31, 23, 32))
    for wrong in ({"axes": "11"}, {"axes": "4"}, {"axes": ""}, {"angle": "45"}, {"angle": np.nan}):
        with pytest.raises(InputError):
            frame(**wrong)


def test_a_strip_cut_at_an_angle_has_the_modulus_of_the_turned_compliance():
    model = random_model("directional", 0, symmetry="orthotropic", spread=1.0)
    R, h = frame("13", 35), 1e-6
    F = np.array([np.diag([1 + strain, 1, 1]) for strain in (h, -h)])
    F, P = specimen_response(law_of(model), F, np.zeros(0), (1, 2), R, isochoric=False)
    load = np.outer(R[:, 0], R[:, 0]).ravel()
    strain = np.linalg.pinv(model.tangent(I).reshape(9, 9), rtol=1e-10) @ load
    assert (P[0, 0, 0] - P[1, 0, 0]) / (2 * h) == pytest.approx(1 / (load @ strain), rel=1e-6)
    assert abs(F[0, 0, 1:]).max() > 1e-3 * h  # it shears


@pytest.mark.parametrize("free", [(1, 2), (2,)])
def test_an_isochoric_specimen_is_the_limit_of_a_stiff_one(free):
    record = random_record("directional", 1, symmetry="orthotropic", incompressible=True, spread=1)
    stiff = replace(record, bulk_modulus=1e7 * float(Model(record).shear_modulus(0.4)))
    F = np.array([np.diag([x, x**-0.5, x**-0.5]) for x in (0.7, 1.0, 1.8)])
    R, t = frame("13", 20), np.array([0.4])
    F, P = specimen_response(record.law(), F, t, free, R, isochoric=True)
    np.testing.assert_allclose(np.linalg.det(F), 1, rtol=1e-13)
    assert np.abs((P @ F.mT)[:, free]).max() < 1e-9 * np.abs(P).max()
    _, limit = specimen_response(stiff.law(), F, t, free, R, isochoric=False)
    np.testing.assert_allclose(P, limit, atol=1e-4 * np.abs(P).max())

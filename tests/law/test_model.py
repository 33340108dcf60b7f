"""The calls of a model, and what it says to bad arguments."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from pann_fem import InputError, Model, load
from pann_fem.law.evaluate import BLOCK
from tests.untrained import random_deformations, random_model, random_record

I = np.eye(3)
STRETCHES = np.array([0.4, 0.9, 1.0, 1.3, 4.0])


def mooney_rivlin(**structure):
    """ψ = 0.3 (I1 − 3) + 0.1 (I2 − 3), as a network with nothing but a passthrough."""
    record = random_record("type2", 0, **structure)
    weights = {name: 0 * W for name, W in record.weights.items()}
    weights["out.U"][0, :2] = 0.3, 0.1
    scales = (1.0,) * len(record.input_scales)
    return replace(
        record, weights=weights, stress_scale=1.0, input_scales=scales, stress_unit="kPa"
    )


@pytest.mark.parametrize(
    ("mode", "closed_form"),
    [
        ("uniaxial", lambda s: 2 * (s - s**-2) * (0.3 + 0.1 / s)),
        ("equibiaxial", lambda s: 2 * (s - s**-5) * (0.3 + 0.1 * s**2)),
        ("pure_shear", lambda s: 2 * (s - s**-3) * 0.4),
    ],
)
def test_incompressible_curves_are_exact_whatever_the_bulk_modulus(mode, closed_form):
    model = Model(replace(mooney_rivlin(incompressible=True), bulk_modulus=2.0))
    np.testing.assert_allclose(
        model.nominal_stress(mode, STRETCHES), closed_form(STRETCHES), atol=1e-12
    )


@pytest.mark.parametrize(
    ("mode", "stretches"),
    [
        ("uniaxial", lambda s, a: [s, a, a]),
        ("equibiaxial", lambda s, a: [s, s, a]),
        ("pure_shear", lambda s, a: [s, 1, a]),
    ],
)
def test_compressible_curves_have_free_faces(mode, stretches):
    model = random_model("blend", 1)
    t = np.linspace(0, 1, len(STRETCHES))
    for s, ti, P11 in zip(STRETCHES, t, model.nominal_stress(mode, STRETCHES, t), strict=True):

        def P(a, s=s, ti=ti):
            return model.stress(np.diag(stretches(s, a)), ti)

        assert P(brentq(lambda a: P(a)[2, 2], 0.01, 10, xtol=1e-14))[0, 0] == pytest.approx(
            P11, abs=1e-9
        )


def test_forms_of_t():
    one, two = random_model("type1", 1), random_model("type1", 2)
    F, t = random_deformations(4), np.array([0.1, 0.2, 0.3, 0.4])
    each = [one.energy(Fi, ti) for Fi, ti in zip(F, t, strict=True)]
    for form in (t, t[:, None], list(t), {"a": t}):
        np.testing.assert_allclose(one.energy(F, form), each)
    assert one.stress(I, t).shape == (4, 3, 3)
    assert one.tangent(F[:, None], t).shape == (4, 4, 3, 3, 3, 3)
    assert one.nominal_stress("uniaxial", 1.2, 0.5).shape == ()
    assert one.stress(np.empty((0, 3, 3)), 0.5).shape == (0, 3, 3)
    np.testing.assert_allclose(
        two.energy(F, {"b": t, "a": 0.5}), two.energy(F, np.stack([0.5 + 0 * t, t], axis=-1))
    )


def test_points_beyond_one_block():
    model, n = random_model("type3", 1), 2 * BLOCK + 3
    F, t = random_deformations(n), np.linspace(0, 1, n)
    rows = [0, BLOCK - 1, BLOCK, n - 1]
    np.testing.assert_allclose(model.stress(F, t)[rows], model.stress(F[rows], t[rows]))


def test_load_converts_the_unit_and_overrides_the_bulk_modulus(tmp_path):
    path = tmp_path / "rubber.json"
    Model(mooney_rivlin(incompressible=True)).save(path)
    assert load(path).bulk_modulus() == pytest.approx(800.0)
    model = load(path, stress_unit="MPa", bulk_modulus=0.05)
    assert model.stress_unit == "MPa"
    assert model.shear_modulus() == pytest.approx(0.8e-3)
    assert np.trace(model.stress(np.cbrt(1 + 1e-7) * I)) / 3e-7 == pytest.approx(0.05, rel=1e-5)
    model.save(path)
    assert load(path, stress_unit="Pa").bulk_modulus() == pytest.approx(5e4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda m: m.stress(np.diag([1, 1, -1]), [0, 0]), "det F = -1"),
        (lambda m: m.energy(0 * I, [0, 0]), "det F = 0"),
        (lambda m: m.energy(np.eye(2), [0, 0]), "F33 = 1"),
        (lambda m: m.energy(np.nan * I, [0, 0]), "F holds NaN"),
        (lambda m: m.energy(1e200 * I, [0, 0]), "overflows"),
        (lambda m: m.energy("F", [0, 0]), "real numbers"),
        (lambda m: m.energy(I), "2 parameter.* no t"),
        (lambda m: m.energy(I, 0.5), "2 parameter"),
        (lambda m: m.energy(I, [0, np.nan]), "t holds NaN"),
        (lambda m: m.energy(I, {"a": 0, "B": 0}), "did you mean 'b'"),
        (lambda m: m.energy(I, {"a": 0}), "lacks the parameter 'b'"),
        (lambda m: m.energy([I, I], np.zeros((3, 2))), "do not broadcast"),
        (lambda m: m.nominal_stress("pure shear", 1.1, [0, 0]), "did you mean 'pure_shear'"),
        (lambda m: m.nominal_stress("uniaxial", [-0.1], [0, 0]), "must be positive"),
        (lambda m: random_model("type1", 0).energy(I, 0.5), "no parameter"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises(InputError, match=cause):
        call(random_model("type1", 2))


@pytest.mark.parametrize(
    ("record", "options", "cause"),
    [
        (mooney_rivlin(), {"bulk_modulus": 10}, "own compressibility"),
        (mooney_rivlin(incompressible=True), {"bulk_modulus": -1}, "positive number"),
        (mooney_rivlin(), {"stress_unit": "mpa"}, "did you mean 'MPa'"),
        (random_record(), {"stress_unit": "MPa"}, "named no stress unit"),
    ],
)
def test_bad_options_of_load(record, options, cause, tmp_path):
    Model(record).save(tmp_path / "m.json")
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "m.json", **options)

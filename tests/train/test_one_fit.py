"""The same statistics for every material, against the closed forms that made the data."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.optimize import brentq

import pann_fem
from benchmarks.materials import brain, ogden_stress, percent
from benchmarks.smooth_families import SmoothFamily
from pann_fem import InputError, PannWarning, predict
from pann_fem.data import curves, tensors
from pann_fem.law.model import record_of
from pann_fem.law.modes import isochoric_deformation
from pann_fem.train import Module, fit
from pann_fem.train.blend import steps
from pann_fem.train.blend.over_t.trend import Trend
from pann_fem.train.scales import log_ratio
from tests.untrained import random_deformations

X = np.linspace(1.0, 1.8, 17)


def n(x):
    return x - x**-2.0


def band(model, *args, **setup):
    stresses = [law.nominal_stress(*args, **setup) for law in model.draws(200)]
    return np.quantile(stresses, [0.05, 0.95], axis=0)


def reinforced(settings, strength=lambda t: 4.0 + 76.0 * t):
    x = np.linspace(1.0, 1.3, 16)
    return [
        curves(
            "uniaxial", x, 10.0 * n(x) + (axis == "1") * strength(t) * x * (x**2 - 1), t, axes=axis
        )
        for t in settings
        for axis in "12"
    ]


def test_a_tendon_keeps_its_toe_and_the_user_is_told_both_moduli():
    x = np.linspace(1.0, 1.15, 61)
    P = n(x) + 100.0 * np.where(x < 1.04, (x - 1.0) ** 2 / 0.08, x - 1.02)
    with pytest.warns(PannWarning, match=r"kept as a toe, with a shear modulus of .*slack = true"):
        model = fit(curves("uniaxial", x, P))
    found = model.nominal_stress("uniaxial", [1.02, 1.05, 1.1])
    assert found == pytest.approx([0.56, 3.14, 8.27], rel=0.03)


def test_batches_that_scatter_by_a_fifth_are_held_nine_times_in_ten():
    rng, t, held = np.random.default_rng(1), np.linspace(0.0, 1.0, 9), []
    for _ in range(6):
        factors = np.exp(t + 0.2 * rng.normal(size=9))
        model = fit([curves("uniaxial", X, f * n(X), at) for f, at in zip(factors, t, strict=True)])
        low, high = band(model, "uniaxial", 1.5, t[:, None] + 0.0)
        new = n(1.5) * np.exp(t + 0.2 * rng.normal(size=(200, 9)))
        held.append(np.mean((low.ravel() < new) & (new < high.ravel())))
    assert 0.82 < np.mean(held) < 0.97


def test_curves_and_tensors_of_the_same_numbers_have_the_same_band():
    factors, widths = {0.0: 1.02, 0.4: 1.45, 0.7: 2.06, 1.0: 2.7}, []
    F, P = isochoric_deformation("uniaxial", X), n(X)[:, None, None] * np.diag([1.0, 0.0, 0.0])
    for make in (
        lambda f, t: curves("uniaxial", X, f * n(X), t),
        lambda f, t: tensors(F, f * P, t),
    ):
        low, high = band(fit([make(f, t) for t, f in factors.items()]), "uniaxial", 1.5, 0.55)
        widths.append(np.log(high / low))
    assert widths[0] == pytest.approx(widths[1], rel=0.25)


@pytest.mark.parametrize("scatter", [0.0, 0.1])
def test_a_stated_scatter_is_the_band_at_a_measured_setting(scatter):
    tests = [curves("uniaxial", X, np.exp(t) * n(X), t) for t in np.linspace(0.0, 1.0, 9)]
    low, high = band(fit(tests, scatter=scatter), "uniaxial", 1.5, 0.5)
    assert np.log(high / low) / 3.29 == pytest.approx(scatter, rel=0.25, abs=0.002)


def test_a_scatter_in_percent_is_refused_and_one_without_effect_is_warned_of():
    with pytest.raises(InputError, match=r"0\.05 for 5 %"):
        fit(curves("uniaxial", X, n(X)), scatter=5)
    with pytest.warns(PannWarning, match="depth has no effect"):
        fit(curves("uniaxial", X, n(X)), depth=2)


def test_fibres_at_two_settings_have_a_wide_band_and_leave_the_matrix_alone():
    model = fit(reinforced([0.0, 1.0]), symmetry="transverse")
    low, high = band(model, "uniaxial", 1.25, 0.5, axes="1")
    assert low < 35.6 < high
    assert model.nominal_stress("uniaxial", 1.25, 0.5, axes="2") == pytest.approx(6.1, rel=0.01)


def test_a_modulus_that_all_settings_share_holds_between_them():
    def stress(t):
        return n(X) * np.exp((0.2 + 1.8 * t) * (X**2 + 2.0 / X - 3.0))

    model = fit([curves("uniaxial", X, stress(t), t) for t in (0.0, 0.5, 1.0)])
    assert model.shear_modulus(np.linspace(0.0, 1.0, 9)) == pytest.approx(1.0, rel=0.015)
    assert percent(model.nominal_stress("uniaxial", X, 0.25), stress(0.25)) < 1.0


def test_brain_in_tension_says_nothing_of_compression(public_data):
    public_data("brain")
    data = brain("cortex")
    model = fit(replace(data, series=data.series[1:2]))
    with pytest.warns(PannWarning, match="never measured"):
        found = predict.curves(model, modes="uniaxial", stretches=[0.915])
    assert not found.covered["uniaxial"].any()
    assert found.lower["uniaxial"].item() < -0.835 < found.upper["uniaxial"].item()


def test_a_forgotten_symmetry_is_warned_of_and_the_model_tells_it(tmp_path):
    with pytest.warns(PannWarning, match="symmetry"):
        fit(reinforced([1.0])).save(tmp_path / "m.json")
    model = pann_fem.load(tmp_path / "m.json")
    assert model.verdict.splitlines()[-1].startswith("Verdict: Do not use")
    assert max(error for _, error in model.errors["curves"]) > model.errors["fitted"] > 0.25


def test_exact_data_has_a_narrow_band_and_no_error_when_left_out():
    model = fit([curves("uniaxial", X, (1.0 + 2.0 * t) * n(X), t) for t in (0, 0.3, 0.7, 1)])
    assert band(model, "uniaxial", 1.5, 0.5) == pytest.approx(2.0 * n(1.5), rel=0.005)
    assert model.errors["left_out"] < 0.005


def test_the_shipped_silicone_does_not_level_off_in_tension():
    x = np.linspace(2.0, 8.0, 13)
    slopes = np.diff(pann_fem.load("ecoflex-00-10").nominal_stress("uniaxial", x, 0.0))
    assert slopes.min() > 0.5 * slopes[0]


def test_an_anisotropic_law_is_monotone_even_against_its_data():
    tests = reinforced([0.0, 0.5, 1.0], lambda t: 40.0 + 40.0 * t - 60.0 * (t == 0.5) / 2.0)
    model = fit(tests, symmetry="transverse", monotone={"t": "up"}, starts=1)
    for law in (model, *model.draws(5)):
        psi = law.energy(random_deformations(5)[:, None], np.linspace(-0.5, 1.5, 30)[:, None])
        assert (np.diff(psi) >= -1e-12 * psi[:, 1:]).all()


def test_an_anisotropic_model_is_refined():
    model = fit(reinforced([0.0, 1.0]), symmetry="transverse", starts=1)
    stiffer = fit(reinforced([0.0, 1.0], lambda t: 6.0 + 100.0 * t), init=model, iterations=30)
    assert stiffer.symmetry == "transverse"
    found = [stiffer.nominal_stress("uniaxial", 1.25, 1.0, axes=axis) for axis in "12"]
    assert found == pytest.approx([6.1 + 106.0 * 1.25 * 0.5625, 6.1], rel=0.02)


def test_fibres_in_an_ogden_matrix_take_a_higher_norm():
    x, terms = np.linspace(0.7, 1.4, 29), [(1.0, -8.0)]
    matrix, fibres = ogden_stress("uniaxial", x, terms), 5.0 * np.maximum(x - 1.0, 0.0) ** 2
    tests = [
        curves("uniaxial", x, matrix + fibres, axes="1"),
        curves("uniaxial", x[12:], matrix[12:], axes="2"),
        curves("pure_shear", x[12:], ogden_stress("pure_shear", x[12:], terms), axes="21"),
    ]
    model = fit(tests, symmetry="transverse")
    assert min(record_of(model).architecture.norms) < 0
    assert model.errors["fitted"] < 0.01


def test_a_tetragonal_family_is_met_at_unseen_states_and_settings():
    family = SmoothFamily("tetragonal", 0)
    model = fit(family.data(), symmetry="tetragonal", starts=2)
    F, t = family.unseen()
    assert percent(model.stress(F, t), family.stress(F, t)) < 0.5
    quarter = np.array([[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])
    assert model.energy(F @ quarter, t) == pytest.approx(model.energy(F, t), rel=1e-10)
    assert pann_fem.check(model).passed


def yeoh(x, t):
    return (1.0 + 2.0 * t) * n(x) * (1.0 + 0.02 * (x**2 + 2.0 / x - 3.0))


def test_a_setting_that_was_hardly_stretched_leaves_the_others_alone():
    far, near = np.linspace(1.0, 5.0, 30), np.linspace(1.0, 1.05, 8)
    tests = [curves("uniaxial", x, yeoh(x, t), t) for x, t in ((far, 0), (near, 0.5), (far, 1))]
    assert max(error for _, error in fit(tests).errors["curves"]) < 0.01


def test_curves_of_three_rows_are_curves():
    x = np.array([1.1, 1.3, 1.5])
    assert fit(curves("uniaxial", x, n(x))).shear_modulus() == pytest.approx(1.0, rel=1e-3)
    model = fit([curves("uniaxial", x, (1.0 + 8.0 * t) * n(x), t) for t in (0.0, 1.0)])
    low, high = band(model, "uniaxial", 1.3, 0.5)
    assert low < 3.0 * n(1.3) < 5.0 * n(1.3) < high


def test_fibres_that_are_recruited_late_are_no_slack():
    e = np.linspace(0.0, 0.1, 61)
    P = n(1.0 + e) + 100.0 * 0.004 * np.logaddexp(0.0, (e - 0.02) / 0.004)
    with pytest.warns(PannWarning, match="kept as a toe"):
        model = fit(curves("uniaxial", 1.0 + e, P - P[0]))
    assert model.nominal_stress("uniaxial", 1.01) == pytest.approx(P[6] - P[0], rel=0.15)


def test_weighed_values_near_zero_are_no_geometric_row():
    assert log_ratio(np.array([-0.3, 0.1, 0.4, 8.3, 8.8, 99.9, 100.4])) == 1.0
    assert log_ratio(np.array([1.0, 10.0, 100.0, 1000.0])) == pytest.approx(1000.0, rel=0.1)


def test_data_that_breaks_a_stated_constraint_is_warned_of():
    tests = [curves("uniaxial", X, f * n(X), axes=axis) for f, axis in ((1.4, "1"), (1.0, "2"))]
    with pytest.warns(PannWarning, match="check that the material is tetragonal"):
        fit(tests, symmetry="tetragonal", starts=1)
    tests = [curves("uniaxial", X, f * n(X), t) for t, f in enumerate([5, 8, 10, 9, 7])]
    with pytest.warns(PannWarning, match="check that the material is monotone"):
        fit(tests, monotone={"t": "up"}, scatter=0, starts=1)


def test_a_refinement_in_another_mode_keeps_the_measured_one():
    def test(mode, t):
        return curves(mode, X, ogden_stress(mode, X, [(np.exp(t), 3.0)]), t)

    old = fit([test("uniaxial", t) for t in (0.0, 0.3, 0.6, 1.0)])
    new = fit(test("equibiaxial", 0.5), init=old)
    for t in (0.0, 0.5, 1.0):
        assert percent(*(law.nominal_stress("uniaxial", X, t) for law in (new, old))) < 3.0


def test_the_manuals_loop_in_torch_improves_a_fitted_anisotropic_model():
    model = fit(reinforced([0.0, 1.0]), symmetry="transverse", starts=1)
    F, t = random_deformations(30), np.linspace(0.0, 1.0, 30)
    module, target, losses = Module(model), torch.tensor(1.1 * model.stress(F, t)), []
    optimiser = torch.optim.Adam(module.parameters(), lr=1e-4)
    for _ in range(30):
        optimiser.zero_grad()
        (loss := ((module(F, t) - target) ** 2).mean()).backward()
        optimiser.step()
        losses.append(loss.item())
    assert max(losses) == losses[0] > 1.1 * losses[-1]


def test_a_second_mode_at_a_setting_of_its_own_shapes_the_whole_family():
    def truth(mode, t):
        return ogden_stress(mode, X, [(np.exp(t), 5.0)])

    plan = [("uniaxial", t) for t in (0.0, 0.3, 0.6, 1.0)] + [("equibiaxial", 0.5)]
    model = fit([curves(mode, X, truth(mode, t), t) for mode, t in plan])
    for mode, t in [*plan, ("equibiaxial", 0.0)]:
        assert percent(model.nominal_stress(mode, X, t), truth(mode, t)) < 3.0


def test_fibres_leave_the_shear_across_them_to_the_matrix():
    rng, x, tests = np.random.default_rng(0), np.linspace(1.0, 1.3, 16), []
    for t in (0.0, 0.3, 0.6, 1.0):
        matrix, fibres = 10.0 * np.exp(-t) * n(x), (20.0 + 120.0 * t) * x * (x**2 - 1.0)
        for axis, P in (("1", matrix + fibres), ("2", matrix)):
            tests.append(curves("uniaxial", x, P * rng.normal(1.0, 0.01, 16), t, axes=axis))
    F = np.eye(3) + 0.45 * np.outer([0, 1, 0], [0, 0, 1])
    found = fit(tests, symmetry="transverse").stress(F, 1.0)[1, 2]
    assert found == pytest.approx(4.5 * np.exp(-1.0), rel=0.1)


@pytest.mark.parametrize("at", [0.3, 0.6], ids=["beside a tensile test", "alone"])
@pytest.mark.parametrize("bulk", [20.0, 20_000.0])
def test_one_volumetric_test_gives_all_settings_their_bulk_modulus(at, bulk):
    x, J, rng = np.linspace(1.0, 2.0, 20), np.linspace(1.0, 0.97, 10), np.random.default_rng(0)

    def noisy(y):
        return y * (1.0 + 0.01 * rng.normal(size=len(y)))

    def nominal(mu, long, side):
        volume, stretches = long * side**2, np.array([long, side])
        deviator = stretches**2 - (long**2 + 2.0 * side**2) / 3.0
        return (mu * volume ** (-2 / 3) * deviator + bulk * (volume - 1.0) * volume) / stretches

    def pulled(mu, long):
        return nominal(mu, long, brentq(lambda side: nominal(mu, long, side)[1], 0.5, 1.1))[0]

    tests = [
        curves("uniaxial", x, noisy(np.array([pulled(1.0 + t, long) for long in x])), t)
        for t in (0.0, 0.3, 1.0)
    ]
    model = fit([*tests, curves("volumetric", J, noisy(bulk * (J - 1.0)), at)])
    t = np.array([0.0, 0.3, 0.6, 1.0])
    assert model.shear_modulus(t) == pytest.approx(1.0 + t, rel=0.03)
    assert model.bulk_modulus(t) == pytest.approx(bulk, rel=0.03)
    assert "Warning" not in model.verdict


def test_a_noisy_lateral_strain_does_not_drown_a_volumetric_test():
    x, J, rng = np.linspace(1.0, 2.5, 25), np.linspace(1.0, 0.97, 10), np.random.default_rng(0)
    width = 1.0 + (x**-0.5 - 1.0) * (1.0 + 0.01 * rng.normal(size=len(x)))
    tests = [
        curves("uniaxial", x, n(x), 0.0),
        curves("uniaxial", x, 5.0 * n(x), 1.0, lateral_stretch=width),
        curves("volumetric", J, 2000.0 * (J - 1.0), 0.0),
    ]
    model = fit(tests)
    assert model.bulk_modulus(0.0) == pytest.approx(2000.0, rel=0.02)
    rubber = fit([tests[0], curves("uniaxial", x, 5.0 * n(x), 1.0)])
    with pytest.warns(PannWarning, match="cannot learn from a test of the volume"):
        refined = fit([tests[0], tests[2]], init=rubber)
    assert refined.nominal_stress("uniaxial", x, 0.0) == pytest.approx(n(x), rel=0.01, abs=1e-9)
    with pytest.raises(InputError, match="fit all the data anew"):
        fit(tests[2], init=rubber)


@pytest.mark.parametrize(
    ("along", "across"),
    [((0.0, 0.5, 1.0), (0.25, 0.75)), ((0.0,), (0.0, 0.25, 0.5, 0.75, 1.0))],
    ids=["in turns", "fibres at one setting"],
)
def test_settings_that_were_tested_along_one_axis_each_share_their_fibres(along, across):
    x, rng = np.linspace(1.0, 1.3, 25), np.random.default_rng(0)

    def truth(x, t, axis):
        taut = x**2 - 1.0
        return np.exp(t) * (n(x) + (axis == "1") * 8.0 * x * taut * np.exp(taut**2))

    tests = [
        curves("uniaxial", x, truth(x, t, axis) * rng.normal(1.0, 0.01, len(x)), t, axes=axis)
        for axis, settings in (("1", along), ("2", across))
        for t in settings
    ]
    model = fit(tests, symmetry="transverse")
    for t, axis in [(t, axis) for t in (0.0, 0.25, 0.6, 1.0) for axis in "12"]:
        found = model.nominal_stress("uniaxial", [1.2, 1.3], t, axes=axis)
        assert found == pytest.approx(truth(np.array([1.2, 1.3]), t, axis), rel=0.05)


def test_short_tests_do_not_narrow_the_band_beyond_their_end():
    def gent(x, t):
        return np.exp(1.6 * t) * n(x) / (1.0 - (x**2 + 2.0 / x - 3.0) / (30.0 - 22.0 * t))

    rng, tests = np.random.default_rng(0), []
    for t, end in {0.0: 5.0, 0.25: 1.5, 0.5: 1.3, 0.75: 1.3, 1.0: 2.9}.items():
        x = np.linspace(1.0, end, 25)
        tests.append(curves("uniaxial", x, gent(x, t) * rng.normal(1.0, 0.01, len(x)), t))
    x = np.array([1.25, 2.8])
    low, high = band(fit(tests), "uniaxial", x, 0.5) / gent(x, 0.5)
    assert 0.85 < low[0] < 1.0 < high[0] < 1.15
    assert low[1] < 1.05 and high[1] > max(1.0, 1.8 * low[1])


@pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")
def test_probes_that_mislead_do_not_pull_the_law_off_its_tests(monkeypatch):
    """As the guesses of a setting do at strains that only other settings reach."""
    estimate = Trend.estimate

    def misled(self, x):
        values = estimate(self, x)
        return values + 0.3 * np.outer(np.arange(len(values)) % 3 == 0, x[:, 0] > 0.0)

    monkeypatch.setattr(Trend, "estimate", misled)
    x = np.linspace(1.0, 2.5, 12)
    tests = [curves("uniaxial", x, (1 + t) * (x - x**-2), t) for t in (0.0, 0.3, 0.6, 1.0)]
    held = fit(tests, scatter=0).errors["fitted"]
    monkeypatch.setattr(steps, "_MISSED", np.inf)
    assert 3 * held < fit(tests, scatter=0).errors["fitted"]

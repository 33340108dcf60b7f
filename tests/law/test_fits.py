"""Fits that need the higher norms or directions, against the closed forms that made their data."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.materials import MODES, ogden_stress, percent
from benchmarks.tissues import GasserOgdenHolzapfel, Path, laboratory
from pann_fem import InputError, check, load
from pann_fem.data import curves, merge
from pann_fem.data.response import relative_error, response
from pann_fem.law.checks.directions import fibre_angles
from pann_fem.law.model import record_of
from pann_fem.train import fit

X = np.linspace(1.0, 2.0, 21)


def ogden(modes, *terms):
    return merge([curves(mode, X, ogden_stress(mode, X, terms)) for mode in modes])


def test_ogdens_law_is_met_in_a_mode_that_was_left_out_with_few_norms():
    model = fit(ogden(MODES[:2], (1.0, 4.0)))
    assert record_of(model).architecture.norms == (4,)
    for mode in MODES:
        assert percent(model.nominal_stress(mode, X), ogden_stress(mode, X, [(1.0, 4.0)])) < 0.3
    assert check(model).passed


def test_no_higher_norm_is_taken_unless_the_data_asks_for_it():
    rubber = fit(ogden(MODES, (0.8, 2.0), (0.2, -2.0)), starts=1)
    assert record_of(rubber).architecture.invariants == "norms"


def test_one_mode_gives_a_law_of_the_first_invariant_and_a_band_that_holds_ogdens():
    model = fit(ogden(MODES[:1], (1.0, 6.0)), starts=1)
    stretch = np.roots([2.0, 0.0, -(1.5**2 + 2 / 1.5), 0.0, 0.0, 0.0, 1.0]).real.max()  # same I1
    assert model.nominal_stress("equibiaxial", stretch) / (stretch - stretch**-5) == pytest.approx(
        model.nominal_stress("uniaxial", 1.5) / (1.5 - 1.5**-2), rel=0.01
    )
    stresses = [law.nominal_stress("equibiaxial", 1.5) for law in model.draws(100)]
    low, high = np.quantile(stresses, [0.05, 0.95])
    assert low < ogden_stress("equibiaxial", np.array([1.5]), [(1.0, 6.0)]) < high


def test_a_foam_keeps_its_plateau_and_its_width():
    strain = np.linspace(-0.7, 0.14, 43)
    stress = np.where(strain > 0, strain, 0.06 * np.tanh(strain / 0.06) + 0.2 * strain**5)
    data = curves("uniaxial", 1 + strain, stress, poissons_ratio=0.0)
    found = response(fit(data, starts=1), data.series[0])
    assert percent(found.P[:, 0, 0], stress) < 2.0
    assert np.abs(found.F[:, 2, 2] - 1).max() < 0.03


ARTERY = GasserOgdenHolzapfel((3, 6), (2.4, 6), (0.8, 2), (29, 45))


@pytest.fixture(scope="module")
def artery():
    paths = [Path("uniaxial", 1.5, axis) for axis in "12"]
    paths += [Path("biaxial", 1.3, "12", ratio=ratio) for ratio in [(1, 0.5), (0.5, 1)]]
    return fit(laboratory(ARTERY, paths, [0.0, 0.5, 1.0]), symmetry="orthotropic")


def test_fibres_and_their_angle_are_found_from_noisy_tests_of_a_sheet(artery):
    assert fibre_angles(artery, np.array([0.25])) == {
        "fibres 1 to 2 (deg)": pytest.approx(33.0, abs=0.5)
    }
    for path in (Path("uniaxial", 1.3, angle=45), Path("biaxial", 1.25, "12")):
        (test,) = path.data(ARTERY, 0.25).series
        assert relative_error(test, response(artery, test).P) < 0.025
    assert check(artery).passed


def test_the_thickness_of_a_sheet_stays_the_matrix_and_its_band_is_wide(artery, tmp_path):
    artery.save(tmp_path / "artery.json")
    model = load(tmp_path / "artery.json")
    assert record_of(model).fit["untested_axes"] == ["3"]
    matrix = 4.5 * (1.3 - 1.3**-2)
    assert model.nominal_stress("uniaxial", 1.3, 0.5, axes="3") == pytest.approx(matrix, rel=0.03)
    ratios = [
        np.divide(*(law.nominal_stress("uniaxial", 1.3, 0.5, axes=axis) for axis in axes))
        for axes in ("21", "31")
        for law in model.draws(16)
    ]
    tested, untested = np.log(ratios).reshape(2, -1).std(axis=1)
    assert tested < 0.02 < 0.3 < untested


def test_isotropic_data_gets_no_fibres():
    tests = [curves("uniaxial", X, X - X**-2, axes=axis) for axis in "12"]
    model = fit(tests, symmetry="transverse")
    for setup in ({"axes": "1"}, {"axes": "2"}, {"angle": 45}):
        assert model.nominal_stress("uniaxial", X, **setup) == pytest.approx(X - X**-2, abs=1e-4)


@pytest.mark.parametrize("options", [{"architecture": "type1"}, {"symmetry": "hexagonal"}])
def test_options_that_an_anisotropic_fit_cannot_honour_are_refused(options):
    with pytest.raises(InputError, match="isotropic"):
        fit(ogden(MODES[:1], (1.0, 2.0)), **{"symmetry": "cubic"} | options)


def test_scatter_between_batches_is_measured_and_not_followed():
    rng, t = np.random.default_rng(3), np.linspace(0.0, 1.0, 14)
    law = replace(ARTERY, angle=None)
    tests = [(Path("biaxial", 1.3, "12", ratio=r).measured(law, 0.0)) for r in [(1, 0.5), (0.5, 1)]]
    factors = np.exp(t + 0.05 * rng.normal(size=len(t)))
    data = [
        curves("biaxial", x, f * y, at) for at, f in zip(t, factors, strict=True) for x, y in tests
    ]
    model = fit(data, symmetry="transverse")
    scatter = (np.log(factors) - t).std()
    assert record_of(model).fit["batch_scatter"] == pytest.approx(scatter, rel=0.25)
    trend = np.log(model.nominal_stress("uniaxial", 1.2, t)) - t
    assert trend.std() < 0.5 * scatter

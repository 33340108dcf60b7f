"""The closed-form laws and the paper's data."""

import numpy as np
import pytest

from benchmarks.synthetic import laws, paper
from tests.untrained import random_deformations


def test_stresses_match_textbook_formulas():
    F = random_deformations(5)
    J, inverse = np.linalg.det(F)[:, None, None], np.linalg.inv(F).swapaxes(1, 2)
    I1 = (F**2).sum(axis=(1, 2), keepdims=True)
    expected = 2.0 * (F - inverse) + 7.0 * J * (J - 1) * inverse
    np.testing.assert_allclose(laws.neo_hooke(2.0, 7.0).stress(F), expected, atol=1e-12)
    expected = 2.0 * J ** (-2 / 3) * (F - I1 / 3 * inverse) + 3.5 * (J * J - 1) * inverse
    np.testing.assert_allclose(laws.isochoric_neo_hooke(2.0, 7.0).stress(F), expected, atol=1e-12)


@pytest.mark.parametrize(
    "law",
    [laws.mooney_rivlin(0.7, 0.3, 9.0), laws.gent(2.0, 30.0, 9.0), laws.demiray(2.0, 0.2, 9.0)],
)
def test_laws_rest_and_have_their_shear_modulus(law):
    assert law.energy(np.eye(3)) == 0.0
    np.testing.assert_allclose(law.stress(np.eye(3)), 0.0, atol=1e-14)
    assert law.stress(np.eye(3) + 1e-5 * np.eye(3, k=1) * [0, 1, 0])[0, 1] == pytest.approx(2e-5)


@pytest.mark.parametrize(("case", "sizes"), [("b", (1818, 19695)), (paper.TWO, (2727, 20200))])
def test_the_papers_sets_have_its_sizes_and_free_faces(case, sizes):
    calibration, test = paper.calibration(case), paper.held_out(case)
    assert tuple(sum(len(s.F) for s in data.series) for data in (calibration, test)) == sizes
    for series in (*calibration.series, test.series[7]):
        free = {"uniaxial": [1, 2], "equibiaxial": [2], "shear": [], "mixed": [1, 2]}[series.label]
        np.testing.assert_allclose(series.P[:, free, free], 0.0, atol=1e-10)


@pytest.mark.parametrize("mu", paper.ISO_CURVES)
def test_iso_curves_keep_their_modulus(mu):
    np.testing.assert_allclose(paper.SHEAR_MODULUS[paper.TWO](*paper.iso_curve(mu).T), mu)

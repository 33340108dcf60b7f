"""Data and options that a fit refuses, or warns of."""

import numpy as np
import pytest

from pann_fem import InputError, PannWarning
from pann_fem.data import Dataset, curves
from pann_fem.train import fit
from tests.train.families import QUICK, STRETCH, family, uniaxial

ONES = np.ones_like(STRETCH)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ([], "no data"),
        (Dataset(()), "empty"),
        (42, "data must be"),
        (curves("uniaxial", [1.5], [1.0]), "fewer than three"),
        (curves("uniaxial", ONES, STRETCH), "fewer than three"),
        (curves("uniaxial", 2 * ONES, STRETCH), "fewer than three"),
        (curves("volumetric", STRETCH, STRETCH - 1), "shape"),
        (curves("uniaxial", STRETCH, 0 * ONES), "constant"),
        (curves("uniaxial", STRETCH, 3 * ONES), "constant"),
        (curves("uniaxial", STRETCH, -uniaxial(1.0)), "opposes"),
        (curves("uniaxial", 1e4 * STRETCH, STRETCH), "percentages"),
        (curves("uniaxial", STRETCH, uniaxial(1e200)), "other units"),
        ((np.zeros((4, 3, 3)), np.ones((4, 3, 3))), "det F"),
    ],
)
def test_useless_data_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        fit(data)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"architecture": "typ1"}, "did you mean 'type1'"),
        ({"invariants": "norm"}, "did you mean 'norms'"),
        ({"optimiser": "Adam"}, "did you mean 'adam'"),
        ({"monotone": ["t"]}, "NAME:up"),
        ({"monotone": {"T": "up"}}, "did you mean 't'"),
        ({"monotone": ["t:up", "t:down"]}, "both"),
        ({"monotone": "t:up", "architecture": "type2"}, "cannot be made monotone"),
        ({"parameters": ["cure"]}, "has the parameters"),
        ({"seed": -1}, "seed"),
        ({"starts": 0}, "starts"),
        ({"iterations": 2.5}, "iterations"),
        ({"compressible": "yes"}, "compressible"),
        ({"width": 10**9}, "width"),
        ({"width": 200}, "at most 64"),
        ({"width": 200, "architecture": "type1"}, "smaller"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        fit(family(np.exp, [0.0, 1.0]), **options)


@pytest.mark.parametrize("architecture", ["auto", "type3"])
def test_a_parameter_with_one_value_has_no_effect(architecture):
    with pytest.warns(PannWarning, match="will not vary"):
        model = fit(family(np.exp, [0.5]), architecture=architecture, **QUICK)
    np.testing.assert_allclose(model.shear_modulus([-3.0, 40.0]), model.shear_modulus(0.5))
    assert model.shear_modulus(0.5) == pytest.approx(np.exp(0.5), rel=0.02)


def test_a_test_without_stress_among_others_is_named():
    data = [family(np.exp, [0.0, 1.0]), curves("uniaxial", STRETCH, 0 * ONES, 0.5)]
    with pytest.raises(InputError, match=r"t = 0\.5.*zero"):
        fit(data)

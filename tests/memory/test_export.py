"""Exported laws with memory, compiled and taken through histories."""

import re

import numpy as np
import pytest

from benchmarks.synthetic.memory import OgdenRoxburgh, strokes
from pann_fem import InputError, data, train
from pann_fem.codegen.export import formats
from pann_fem.report import cards
from tests.export.abaqus import Point
from tests.export.support import built, call
from tests.memory.support import KINDS, complex_modulus, remembering

SHEAR = np.r_[np.linspace(0.0, 0.8, 201)[1:], np.linspace(0.8, 0.3, 101)[1:]]
SECONDS = 0.01 * np.arange(1, len(SHEAR) + 1)


def sheared(amount):
    return np.eye(3) + amount * np.outer([1, 0, 0], [0, 1, 0])


@pytest.mark.parametrize("kind", KINDS)
def test_c_and_the_umat_follow_the_response(kind, tmp_path):
    model = remembering(kind)
    expected = model.response("simple_shear", SECONDS, SHEAR, 0.3)
    size = int(re.search(r"state\[(\d+)\]", formats.c(model))[1])
    library, state = built(model, "c", tmp_path), np.zeros(size)
    point = Point(built(model, "umat", tmp_path), [0.3], depvar=9 + size)
    for amount, stress in zip(SHEAR, expected, strict=True):
        F, new, P = sheared(amount), np.zeros(size), np.zeros((3, 3))
        step = F, [0.3], 0.01, state, new, np.zeros(1), P, np.zeros(81)
        call(library.pann_step, *step, by_value=[2])
        state = new
        assert P[0, 1] == pytest.approx(stress, abs=1e-3 * expected.max())
        assert point.umat(F, dt=0.01)[0] == pytest.approx(P @ F.T, abs=1e-9 * expected.max())


def test_calculix_compiles_and_the_hyperelastic_routines_are_refused(tmp_path):
    assert built(remembering("flowing"), "calculix", tmp_path).umat_user_
    with pytest.raises(InputError, match="export umat, or an elastic limit with --limit"):
        formats.uhyper(remembering("linear"))


def numbers_after(keyword, text):
    (lines,) = re.findall(rf"\n\*{keyword}.*\n([^*]+)", text)
    return np.array(re.split(r"[,\s]+", lines.strip()), dtype=float)


def stated_error(text):
    return float(re.search(r"uniaxial, .* within (\S+) %", text)[1]) / 100.0


@pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")
def test_a_prony_card_has_the_moduli_of_the_data():
    hertz = np.geomspace(1e-3, 10.0, 17)
    G = complex_modulus(hertz)
    model = train.fit(data.sweeps(hertz, G.real, G.imag, modulus="shear"), viscous=True)
    text = cards.text(model, [], cards.fit(model, []), ".inp")
    shares, in_volume, times = numbers_after("VISCOELASTIC, TIME=PRONY", text).reshape(-1, 3).T
    constants = numbers_after("HYPERELASTIC", text)
    long_term = (
        constants[:-1:2][: len(constants) // 3].sum() if "OGDEN" in text else 2 * constants[0]
    )
    relaxing = shares / (1.0 + 2j * np.pi * np.outer(hertz, times))
    found = long_term / (1.0 - shares.sum()) * (1.0 - relaxing.sum(axis=1))
    assert found == pytest.approx(G, rel=0.01)
    assert not in_volume.any() and stated_error(text) < 0.03
    with pytest.raises(InputError, match="written for Abaqus, not for Ansys"):
        cards.text(model, [], [], ".mac")


@pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")
def test_a_mullins_card_has_the_constants_of_the_data():
    rubber = OgdenRoxburgh(2.0, 2.5, 0.3, 0.2)
    seconds, stretch = strokes([1.5, 1.0, 2.0, 1.0, 2.5, 1.0], 0.1, 15)
    tests = data.curves("uniaxial", stretch, rubber("uniaxial", seconds, stretch))
    model = train.fit(tests, mullins=True)
    text = cards.text(model, [], cards.fit(model, []), ".inp")
    assert numbers_after("MULLINS EFFECT", text) == pytest.approx([2.5, 0.6, 0.2], rel=0.2)
    assert stated_error(text) < 0.05

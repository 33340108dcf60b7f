"""Stored model files keep their meaning. Neither the files nor these values may ever change."""

from pathlib import Path

import numpy as np
import pytest

from pann_fem import InputError, load

FOLDER = Path(__file__).resolve().parents[1] / "formats" / "model-1"
F = np.array([[1.3, 0.2, 0.0], [-0.1, 0.9, 0.3], [0.1, 0.0, 0.8]])
# ψ and P12 at F and t = (0.25, 1.5), as the release that wrote each file gave them.
EXPECTED = {
    "type1": (0.0119997467097, 0.0062107173301),
    "type2-norms": (0.438353448524, 0.196139383212),
    "type3": (0.0295309395032, 0.0124243605264),
    "type3-softplus-incompressible": (0.210356722977, -0.130166307445),
    "type1m": (0.0730228193834, 0.0356647524546),
    "blend": (2.38466450875, 0.965064286901),
    "blend-no-parameter": (0.518360042137, 0.226336093585),
    "blend-monotone-incompressible": (10.036292056, -42.5977378764),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_version_1_opens_whole(name):
    model = load(FOLDER / f"{name}.json")
    k = len(model.parameter_names)
    t = [0.25, 1.5][:k]
    assert (model.energy(F, t), model.stress(F, t)[0, 1]) == pytest.approx(
        EXPECTED[name], rel=1e-10
    )
    assert model.parameter_names == ("a", "b")[:k]
    assert model.parameter_ranges == ((0.0, 1.0), (0.0, 2.0))[:k]
    assert (model.stress_unit, model.credit) == ("kPa", "Synthetic: random weights.")
    record = model._record
    assert (record.seed, record.seen) == (7, {"stretch": (0.5, 2.0)})
    assert record.fit == {"relative_error": 0.01}
    with pytest.raises(InputError, match="fit it again"):
        model.draws(2)


def test_version_2_opens_with_its_coverage_and_its_draws():
    model, t = load(FOLDER.with_name("model-2") / "blend.json"), [0.25, 1.5]
    found = model.energy(F, t), model.stress(F, t)[0, 1]
    assert found == pytest.approx((1.70110116042, 0.673657165693), rel=1e-10)
    found = [law.energy(F, t) for law in model.draws(2, seed=3)]
    assert found == pytest.approx([1.71952075417, 1.82787128223], rel=1e-10)
    assert model.covers([[0.2, 0.4], [0.9, 1.8]]).tolist() == [True, False]


def test_an_anisotropic_law_of_version_2_opens_with_its_draws():
    model = load(FOLDER.with_name("model-2") / "directional.json")
    found = model.energy(F, 0.25), model.stress(F, 0.25)[0, 1]
    assert found == pytest.approx((11.9624296172, -47.6951911357), rel=1e-10)
    found = [law.energy(F, 0.25) for law in model.draws(2, seed=3)]
    assert found == pytest.approx([11.3008871671, 12.2568920358], rel=1e-10)
    assert model.verdict is None


def test_version_3_opens_with_its_draws_and_its_verdict():
    model = load(FOLDER.with_name("model-3") / "blend.json")
    found = model.energy(F, 0.25), model.stress(F, 0.25)[0, 1]
    assert found == pytest.approx((18.4349582101, -48.9778857997), rel=1e-10)
    found = [law.energy(F, 0.25) for law in model.draws(2, seed=3)]
    assert found == pytest.approx([19.8176579711, 18.4538603784], rel=1e-10)
    assert model.errors["fitted"] == pytest.approx(0.00026069054)
    assert model.verdict.endswith("The law can be used for t 0 to 1, as far as the tests went.")


def test_version_4_opens_with_its_memory():
    model = load(FOLDER.with_name("model-4") / "memory.json")
    history = "uniaxial", [1, 5, 6], [1.8, 1.8, 1.3], 0.25
    # The steps within a history may change, by less than their error.
    assert model.response(*history) == pytest.approx([3.88476, 3.62444, 0.90830], rel=1e-3)
    (draw,) = model.draws(1, seed=3)
    assert draw.response(*history) == pytest.approx([3.59850, 3.01507, 0.58865], rel=1e-3)
    assert model.complex_modulus(0.1, 0.25) == pytest.approx(3.5210985832 + 0.0207956178j, rel=1e-9)


def test_version_4_opens_with_a_frozen_law():
    model = load(FOLDER.with_name("model-4") / "frozen.json")
    F = [[1.2, 0.1, 0.0], [0.0, 0.9, 0.2], [0.0, 0.0, 1.0]]
    assert model.energy(F, 0.25) == pytest.approx(1.2197943980445392, rel=1e-13)

import numpy as np
import pytest

import pann_fem
from benchmarks.synthetic import paper
from pann_fem import InputError, PannWarning, RunError, predict
from pann_fem.cli import main
from pann_fem.data import curves, read
from tests.untrained import random_model

pytestmark = pytest.mark.filterwarnings("ignore:the model extrapolates")
STRETCH = np.linspace(0.5, 1.0, 20)


@pytest.fixture(scope="module")
def silicone():
    return pann_fem.load("ecoflex-00-10")


@pytest.mark.parametrize("incompressible", [True, False])
def test_youngs_modulus_is_the_slope_of_the_uniaxial_curve(incompressible):
    model = random_model("blend", invariants="norms", materials=2, incompressible=incompressible)
    below, above = model.nominal_stress("uniaxial", [1 - 1e-5, 1 + 1e-5], 0.3)
    assert predict.moduli(model, 0.3)["youngs_modulus"] == pytest.approx(
        (above - below) / 2e-5, 1e-6
    )


def test_curves_stay_within_the_data_and_are_read_back(silicone, tmp_path):
    found = predict.curves(silicone, [10, 60])
    assert found.stretch["uniaxial"][0] == pytest.approx(1 / 3, abs=1e-3)
    assert found.stretch["equibiaxial"][-1] == pytest.approx(3**0.5, abs=1e-3)
    found.save(tmp_path / "curves.csv")
    data = read(tmp_path / "curves.csv", parameters=["thinner"])
    assert (len(data.series), data.stress_unit) == (6, "kPa")
    for s in data.series:
        expected = silicone.nominal_stress(s.mode, s.F[:, 0, 0], s.t)
        np.testing.assert_allclose(s.P[:, 0, 0], expected, atol=1e-10)
        assert len(s.F) == len(found.stretch[s.mode])
    line = found.plot(tmp_path / "curves.png").axes[0].lines[1]
    np.testing.assert_array_equal(line.get_ydata(), found.stress["uniaxial"][1])


def test_extrapolation_is_warned_of(silicone):
    with pytest.warns(PannWarning, match="thinner = 120"):
        predict.curves(silicone, 120)
    with pytest.warns(PannWarning, match="to a stretch of 5"):
        predict.curves(silicone, 50, modes="uniaxial", stretches=[5])


def test_the_t_of_a_modulus_is_that_of_the_true_law():
    target = paper.SHEAR_MODULUS["a"](0.37)
    match = predict.match_modulus(pann_fem.load("paper-a"), shear=target)
    assert match.t["t"] == pytest.approx(0.37, abs=5e-3)
    assert match.error < 1e-9 and not match.alternatives


def test_every_t_of_a_modulus_is_found():
    model, t = pann_fem.load("paper-b"), np.linspace(0, 1, 2001)
    mu = paper.SHEAR_MODULUS["b"](t)
    target = (mu.max() + mu.min()) / 2
    true = t[np.flatnonzero(np.diff(np.sign(mu - target)))]
    match = predict.match_modulus(model, shear=target)
    assert len(true) > 1
    np.testing.assert_allclose([t["t"] for t in (match.t, *match.alternatives)], true, atol=0.02)


def test_a_modulus_out_of_reach(silicone):
    with pytest.raises(RunError, match=r"reaches .* kPa, and comes nearest at 0"):
        predict.match_modulus(silicone, youngs=1e4)


def test_the_t_of_a_noisy_curve_in_another_unit(silicone):
    stress = silicone.nominal_stress("uniaxial", STRETCH, 43.0) / 1e3
    stress *= 1 + 0.01 * np.random.default_rng(0).normal(size=20)
    match = predict.match_curve(silicone, curves("uniaxial", STRETCH, stress, stress_unit="MPa"))
    assert match.t["thinner"] == pytest.approx(43, abs=0.7)
    assert len(match.plot().axes[0].lines) == 2
    with pytest.warns(PannWarning, match="end of the range"):
        predict.match_curve(silicone, curves("uniaxial", STRETCH, 1e4 * stress))


def test_two_parameters():
    model, t = random_model("type1", k=2), {"a": 0.3, "b": 1.2}
    mu = model.shear_modulus(t)
    with pytest.raises(InputError, match="fix all but one"):
        predict.match_modulus(model, shear=mu)
    match = predict.match_modulus(model, shear=mu, fixed={"a": 0.3})
    assert any(found == pytest.approx(t) for found in (match.t, *match.alternatives))
    F = np.eye(3) + np.linspace(-0.3, 0.5, 9)[:, None, None] * np.array(
        [[1, 1, 0], [0, 0, 0], [0, 0, 0]]
    )
    assert predict.match_curve(model, pann_fem.data.tensors(F, model.stress(F, t))).error < 1e-5


def test_the_command(silicone, tmp_path, capsys):
    table, picture = str(tmp_path / "c.csv"), tmp_path / "match.svg"
    assert main(["predict", "ecoflex-00-10", "--t", "thinner=31", "--out", table]) == 0
    assert f"{silicone.shear_modulus(31):.5g}" in capsys.readouterr().out
    assert main(["predict", "ecoflex-00-10", "--curve", table, "--plot", str(picture)]) == 0
    assert capsys.readouterr().out.startswith("thinner = 31 ") and picture.stat().st_size
    E = str(3e-3 * silicone.shear_modulus(70))
    assert main(["predict", "ecoflex-00-10", "--youngs-modulus", E, "--stress-unit", "MPa"]) == 0
    assert capsys.readouterr().out.startswith("thinner = 70 ")
    assert main(["predict", "ecoflex-00-10", "--shear-modulus", "1e9"]) == 1


@pytest.mark.parametrize(
    "arguments",
    [
        "--t thiner=3", "--t 1,2", "--t nan", "--t soft", "--stretch -1 2", "--stretch 1 nan",
        "--stretch 1 inf", "--points 0", "--plot a.txt", "--shear-modulus -1",
        "--shear-modulus 5 --t 3", "--curve none.csv",
    ],
)  # fmt: skip
@pytest.mark.filterwarnings("error")
def test_bad_arguments(arguments, capsys):
    assert main(["predict", "ecoflex-00-10", *arguments.split()]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1

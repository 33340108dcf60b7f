"""Bands, extrapolation and directions in predictions and reports."""

from dataclasses import replace

import numpy as np
import pytest

from pann_fem import Model, PannWarning, predict, report
from pann_fem.cli import main
from pann_fem.data import curves, merge, read
from pann_fem.data.dataset import coverage_of
from pann_fem.drawing import report as plots
from pann_fem.law.storage.spread import Spread
from pann_fem.report.uncertainty import next_test
from tests.report.test_report import rubber
from tests.untrained import random_model, random_record

pytestmark = pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")


def unsure(record, size=0.05, scatter=0.03):
    rng = np.random.default_rng(0)
    group = {
        n: W * np.exp(size * rng.normal(size=(40, *W.shape))) for n, W in record.weights.items()
    }
    return Model(replace(record, spread=Spread((group,), np.array([scatter]))))


@pytest.mark.parametrize("incompressible", [True, False])
def test_a_band_is_that_of_the_draws(incompressible, monkeypatch):
    monkeypatch.setattr(predict.bands, "DRAWS", 20)
    model = unsure(
        random_record("blend", invariants="norms", materials=2, incompressible=incompressible)
    )
    x = np.array([0.6, 1.0, 1.5, 2.0])
    for mode in ("uniaxial", "equibiaxial"):
        found = predict.curves(model, 0.3, modes=mode, stretches=x)
        each = [law.nominal_stress(mode, x, 0.3) for law in model.draws(20)]
        ends = [found.lower[mode][0], found.upper[mode][0]]
        rtol = 1e-6 if incompressible else 0.01
        np.testing.assert_allclose(ends, np.quantile(each, [0.05, 0.95], axis=0), rtol, 1e-10)


def test_tension_after_compression_is_dashed_and_warned_of(tmp_path, capsys):
    x = np.linspace(1.0, 0.4, 7)
    data = merge(curves("uniaxial", x, x - x**-2, {"a": t}) for t in (0, 1))
    model = unsure(replace(rubber(), coverage=coverage_of(data)))
    with pytest.warns(PannWarning, match="tension to a stretch of 2, which was never measured"):
        found = predict.curves(model, [0.5, 1.2], modes="uniaxial", stretches=[0.5, 0.8, 1.05, 2])
    assert found.covered["uniaxial"].tolist() == [[True, True, False, False], [False] * 4]
    lines = found.plot().axes[0].lines
    assert [line.get_linestyle() for line in lines] == ["--", "--", "-", "-"]
    assert np.isfinite(lines[2].get_ydata()).tolist() == [True, True, False, False]
    model.save(path := str(tmp_path / "m.json"))
    assert main(["predict", path, "--t", "0.5", "--mode", "uniaxial", "--stretch", "0.5", "1"]) == 0
    out, err = capsys.readouterr()
    low, high = np.quantile([law.shear_modulus(0.5) for law in model.draws()], [0.05, 0.95])
    assert f"{low:.3g} to {high:.3g}" in out and "*" not in out and not err


def test_the_next_test_is_where_the_draws_differ(monkeypatch):
    def ratios(model, draws, mode, x, t, setup):
        """Only compression near t = 0.7 is open, by 20 %."""
        size = 0.2 * np.exp(-(((t - 0.7) / 0.1) ** 2)) * (mode == "uniaxial" and x[0] < 1)
        return np.exp(np.random.default_rng(0).normal(size=(200, 1, 1)) * size * np.ones(2))

    monkeypatch.setattr("pann_fem.report.uncertainty.ratios", ratios)
    best = next_test(unsure(rubber()))
    assert (best["test"], best["t"]) == ("uniaxial compression", {"a": pytest.approx(0.7)})
    assert best["after"] == pytest.approx(1.645 * 0.03, rel=0.05) and best["before"] > 0.058


def test_a_legend_holds_many_curves():
    figure = predict.curves(Model(rubber()), np.linspace(0, 1, 24), modes="uniaxial").plot()
    figure.draw_without_rendering()
    (legend,) = figure.legends
    box = legend.get_window_extent()
    assert len(legend.texts) >= 24 and box.y0 >= 0 and box.x0 >= figure.axes[0].bbox.x1


def test_predictions_and_reports_by_direction(tmp_path):
    model = random_model("directional", symmetry="orthotropic", fibres=("matrix", "1", "12"))
    A = model.tangent(np.eye(3), 0.5).reshape(9, 9)
    a = np.array([0.75**0.5, 0.5, 0.0])
    strain = np.linalg.pinv(A, rcond=1e-10) @ np.outer(a, a).ravel()
    found = predict.moduli(model, 0.5, angle=30)
    assert found["youngs_modulus"] == pytest.approx(1 / (np.outer(a, a).ravel() @ strain), 1e-4)
    assert predict.moduli(model, 0.5, axes="23")["shear_modulus"] == pytest.approx(A[5, 5], 1e-4)
    shear = predict.curves(model, 0.5, modes="simple_shear", stretches=[0.3], axes="31")
    F = np.eye(3) + 0.3 * np.outer([0, 0, 1], [1, 0, 0])
    assert shear.stress["simple_shear"][0, 0] == pytest.approx(model.stress(F, 0.5)[2, 0])
    files = [tmp_path / f"{angle}.csv" for angle in (0, 30, 90)]
    for file in files:
        x = np.linspace(1, 1.3, 7)
        predict.curves(model, 0.5, modes="uniaxial", stretches=x, angle=int(file.stem)).save(file)
    content = report.write(tmp_path / "r.html", read(files, parameters="a"), model)
    assert max(curve["errors"]["network"] for curve in content["curves"]) < 1e-9
    assert "extension along axis 3" in content["never_measured"] and not content["findings"]
    assert plots.fit(content).axes[1].get_title() == "uniaxial, at 30°"


def test_an_anisotropic_draw_frees_its_own_faces(monkeypatch):
    monkeypatch.setattr(predict.bands, "_ANISOTROPIC_DRAWS", 5)
    model = unsure(random_record("directional", symmetry="transverse"), size=0.5)
    found = predict.curves(model, 0.3, stretches=[0.8, 1.3], axes="2")
    each = [law.nominal_stress("uniaxial", [0.8, 1.3], 0.3, axes="2") for law in model.draws(5)]
    ends = [found.lower["uniaxial"][0], found.upper["uniaxial"][0]]
    np.testing.assert_allclose(ends, np.quantile(each, [0.05, 0.95], axis=0), 1e-6)

"""What a notebook shows of a model, a check, curves and a report."""

import numpy as np
import pytest

from pann_fem import check, data, load, predict, report, train

pytestmark = pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")


def shown(thing, kind="html"):
    assert len(repr(thing)) < 600
    return getattr(thing, f"_repr_{kind}_")()


def test_a_model_and_its_check():
    model = load("ecoflex-00-10")
    page = shown(model)
    assert all(text in page for text in ("thinner", "0 to 100", "kPa", "Verdict", "Dawood"))
    assert f"{model.shear_modulus(0):.4g}" in page and len(page) < 2000
    assert "12 pass" in shown(check(model))


def test_predictions_are_pictures():
    tape = load("vhb-tape")
    for found in (predict.curves(load("foam")), predict.sweep(tape, t=300)):
        assert shown(found, "png").startswith(b"\x89PNG")


def test_a_report_and_a_name_that_stays_text(tmp_path):
    x, name = np.linspace(1.0, 2.0, 12), "<b>$a$"
    tests = data.merge([data.curves("uniaxial", x, t * (x - x**-2), {name: t}) for t in (1, 2)])
    model = train.fit(tests)
    assert "&lt;b&gt;<span>$</span>a" in shown(model)
    page = shown(report.write(tmp_path / "fit.html", tests, model))
    assert "Verdict" in page and "<img" in page and name not in page

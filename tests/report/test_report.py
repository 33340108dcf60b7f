import base64
import json
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import pann_fem
from benchmarks.synthetic.laws import ClosedForm, neo_hooke
from pann_fem import InputError, Model, report
from pann_fem.cli import main
from pann_fem.data import curves, merge, tensors
from pann_fem.data.response import relative_error, response
from pann_fem.law.modes import EXPONENTS, isochoric_deformation, relax
from pann_fem.report.classical import fit_classical
from pann_fem.report.figures import figures
from pann_fem.report.interpolation import interpolated, neighbours
from tests.untrained import random_deformations, random_model, random_record

X = np.linspace(1.0, 3.0, 15)
HOSTILE = '<script>alert("$\\x$")</script>\x07'


def ogden(mode, terms):
    """Σ 2μ/α (λ^α − λ₃^α) / λ."""
    return sum(2 * mu / a * (X**a - X ** (a * EXPONENTS[mode][2])) / X for mu, a in terms)


def silicone_like(name="a", levels=(0.0, 0.25, 0.5, 1.0)):
    """Neo-Hooke with μ = exp(t), two repeats 2 % either side."""
    stress = ogden("uniaxial", [(1, 2)])
    return merge(
        curves("uniaxial", X, k * np.exp(t) * stress, {name: t})
        for t in levels
        for k in (0.98, 1.02)
    )


def rubber(**structure):
    return random_record("blend", invariants="norms", materials=2, incompressible=True, **structure)


def test_classical_laws_recover_their_own_constants():
    terms = [(0.4, 1.5), (0.01, 5.0), (0.02, -2.0)]
    tests = [curves(mode, X, ogden(mode, terms)).series[0] for mode in EXPONENTS]
    law = fit_classical("Ogden", tests, compressible=False)
    assert max(relative_error(test, law.stress(test)) for test in tests) < 1e-3

    def yeoh(state):
        J = np.exp(state.log_J)
        x = state.I1 * J ** (-2 / 3) - 3
        return 0.5 * x - 0.02 * x**2 + 0.003 * x**3 + 7 / 2 * (J - 1) ** 2

    F = random_deformations(30)
    law = fit_classical("Yeoh", tensors(F, ClosedForm(yeoh).stress(F)).series, compressible=True)
    expected = {"C10": 0.5, "C20": -0.02, "C30": 0.003, "K": 7}
    assert law.named_constants(0) == pytest.approx(expected)


def test_a_baseline_is_tried_in_the_coupled_form_too():
    F = random_deformations(30)
    series = tensors(F, neo_hooke(2.0, 5.0).stress(F)).series
    law = fit_classical("neo-Hooke", series, compressible=True)
    assert law.named_constants(0) == pytest.approx({"C10": 1.0, "lambda": 5.0})


def test_interpolation_uses_the_nearest_levels():
    np.testing.assert_allclose(neighbours(np.c_[[0.0, 1, 4, 5]], np.r_[2.0]), [0, 2 / 3, 1 / 3, 0])
    square = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])
    np.testing.assert_allclose(neighbours(square, np.r_[0.25, 0]), [0.75, 0, 0.25, 0])
    assert neighbours(square, np.r_[2.0, 0]) is None
    low, wanted, high = (
        curves("uniaxial", X, k * (X - 1), t).series[0] for t, k in enumerate((1, 5, 9))
    )
    np.testing.assert_allclose(interpolated([low, high], wanted)[:, 0, 0], 3 * (X - 1))


def test_baselines_share_the_models_logarithmic_scale():
    data = merge(
        curves("uniaxial", X, ogden("uniaxial", [(t**0.5, 2)]), {"a": t}) for t in (1, 10, 100)
    )
    record = replace(rubber(), parameter_ranges=((1.0, 100.0),), log_ratios=(100.0,))
    errors = figures(data, Model(record), [], None)["left_out"][1]["errors"]
    assert errors["interpolation"] < 1e-9 and errors["neo-Hooke"] < 1e-6


def test_left_out_errors_come_from_fits_that_lack_the_level():
    data, model, seen = silicone_like(), Model(rubber()), []

    def refit(part):
        seen.append(part.levels.ravel().tolist())
        return model

    content = figures(data, model, [], refit)
    assert seen == [[0.25, 0.5, 1], [0, 0.5, 1], [0, 0.25, 1], [0, 0.25, 0.5]]
    assert [fold["inner"] for fold in content["left_out"]] == [False, True, True, False]
    truth = np.exp(0.5) * ogden("uniaxial", [(1, 2)])
    error = np.linalg.norm(model.nominal_stress("uniaxial", X, 0.5) - truth) / np.linalg.norm(truth)
    errors = content["left_out"][2]["errors"]
    assert errors["network"] == pytest.approx(error)
    assert errors["interpolation"] < 1e-12 and errors["neo-Hooke"] < 1e-12
    assert content["left_out"][0]["errors"]["interpolation"] is None
    assert content["curves"][0]["scatter"] == pytest.approx(0.02)


def test_the_spread_between_starts_in_unmeasured_tests():
    record = rubber()
    stiffer = Model(replace(record, stress_scale=1.25 * record.stress_scale))
    rows = figures(silicone_like(levels=[0.5]), Model(record), [stiffer], None)["unmeasured"]
    assert [row["test"] for row in rows] == [
        "uniaxial compression",
        "equibiaxial tension",
        "pure shear",
    ]
    assert [row["spread"] for row in rows] == pytest.approx([0.25] * 3)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_is_self_contained_and_names_stay_text(tmp_path):
    data = silicone_like(HOSTILE)
    data = replace(data, series=tuple(replace(s, label=HOSTILE) for s in data.series))
    model = Model(replace(rubber(), parameter_names=(HOSTILE,), credit=HOSTILE))
    content = report.write(tmp_path / "fit.html", data, model, refit=lambda part: model)
    assert json.loads((tmp_path / "fit.figures.json").read_text()) == content
    page = Page((tmp_path / "fit.html").read_text(encoding="utf-8"))
    assert "script" not in page.tags and HOSTILE[:-1] in page.text
    assert "you need no network" in page.text
    assert len(page.links) == 5
    for link in page.links:
        svg = ElementTree.fromstring(
            base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"))
        )
        assert HOSTILE[:-1] in "".join(svg.itertext())
        assert not any(element.tag.endswith("script") for element in svg.iter())


def test_every_kind_of_test_is_met_by_the_model_that_made_it(tmp_path):
    model, x = random_model("type1", k=0), np.linspace(0.8, 1.4, 7)

    def relaxed(F, free):
        F = relax(lambda F, t: model.stress(F), F, np.zeros((7, 0)), free)
        return F, model.stress(F)

    F, P = relaxed(isochoric_deformation("uniaxial", x), (1, 2))
    both = np.c_[x, x**0.5]
    Pb = relaxed(np.c_[both, np.ones(7)][..., None] * np.eye(3), (2,))[1]
    shear = np.eye(3) + (x - 1)[:, None, None] * np.outer([1, 0, 0], [0, 1, 0])
    swollen, any_F = np.cbrt(x)[:, None, None] * np.eye(3), random_deformations(9)
    data = merge(
        [
            curves("uniaxial", x, P[:, 0, 0], lateral_stretch=F[:, 1, 1]),
            curves("pure_shear", x, model.nominal_stress("pure_shear", x)),
            curves("biaxial", both, Pb[:, [0, 1], [0, 1]]),
            curves("simple_shear", x - 1, model.stress(shear)[:, 0, 1]),
            curves("volumetric", x, model.stress(swollen)[:, 0, 0] / x ** (2 / 3)),
            tensors(any_F, model.stress(any_F)),
        ]
    )
    content = report.write(tmp_path / "all.html", data, model)
    assert max(curve["errors"]["network"] for curve in content["curves"]) < 1e-9
    assert len(content["curves"]) == 6 and len(content["left_out"]) == 5


def test_an_incompressible_model_is_not_blamed_for_the_pressure():
    model, F = Model(rubber()), random_deformations(9)
    F /= np.cbrt(np.linalg.det(F))[:, None, None]
    (series,) = tensors(F, model.stress(F, 0.5) - 3 * np.linalg.inv(F).swapaxes(1, 2), 0.5).series
    assert relative_error(series, response(model, series).P) < 1e-9


def test_a_t_of_its_own_for_each_state(tmp_path):
    model, F, t = random_model(), random_deformations(80), np.linspace(0, 1, 80)
    content = report.write(tmp_path / "r.html", tensors(F, model.stress(F, t), {"a": t}), model)
    assert content["curves"][0]["errors"]["network"] < 1e-9 and not content["left_out"]


def test_bad_arguments(tmp_path):
    with pytest.raises(InputError, match=r"\.html"):
        report.write(tmp_path / "a.json", silicone_like(), Model(rubber()))
    with pytest.raises(InputError, match="parameters"):
        report.write(tmp_path / "a.html", silicone_like("b"), Model(rubber()))


def test_the_command_writes_what_the_stored_report_of_version_1_has(tmp_path, capsys):
    formats = Path(__file__).parents[1] / "formats"
    out, page = tmp_path / "m.json", tmp_path / "m.html"
    arguments = [formats / "study-1.toml", "--out", out, "--report", page, "--starts", 2]
    assert main(["fit", *map(str, arguments)]) == 0
    said, text = capsys.readouterr().out, Page(page.read_text(encoding="utf-8")).text
    assert "Dropped rows: 1 filtered out" in said
    assert all(line in text for line in said.rpartition("\n\n")[2].splitlines())
    assert pann_fem.load(out).parameter_names == ("thinner",)
    new = json.loads((tmp_path / "m.figures.json").read_text())
    stored = json.loads((formats / "report-1.json").read_text())
    assert stored["version"] == new["version"] == 1
    assert stored["curves"][0]["mean"] == new["curves"][0]["mean"]
    assert new["curves"][0]["mean"]["y"][0] == pytest.approx([0, -0.2, -0.5, -0.9], abs=1e-5)
    for key, value in stored.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            assert value[0].keys() <= new[key][0].keys()
    assert stored.keys() <= new.keys()

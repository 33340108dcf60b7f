"""Laws with memory from synthetic histories, sweeps and machines' files."""

import json

import numpy as np
import pytest

from benchmarks.synthetic.memory import BergstromBoyce, OgdenRoxburgh, history, strokes
from pann_fem import InputError, PannWarning, check, data, load, predict, train
from pann_fem.cli import main
from pann_fem.law.model import law_of
from tests.memory.support import after_a_ramp, complex_modulus, creep_compliance

pytestmark = pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")
RUBBER = BergstromBoyce(1.0, 1.5, 0.3, 1.0, 0.0)
RATES = (0.02, 0.2)


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def curves(material, histories, t=None, mode="uniaxial", **keys):
    return [data.curves(mode, x, material(mode, s, x), t, time=s, **keys) for s, x in histories]


@pytest.mark.parametrize("faster", [1.0, 5.0])
def test_a_family_is_right_on_a_new_history_at_a_new_t(faster):
    """A stiffer batch is not taken for one whose branches are frozen."""

    def rubber(t):
        return BergstromBoyce(1.0 + t, 1.5, 0.2 * faster**t, 1.0, 0.0)

    tests = [strokes([2.0, 1.0], rate, 15) for rate in RATES]
    model = train.fit(
        [one for t in (0, 0.5, 1) for one in curves(rubber(t), tests, t)], viscous=True, scatter=0
    )
    seconds, stretch = history([(4.0, 1.7), (30.0, 1.7), (35.0, 1.3)], 10)
    found = predict.history(model, "uniaxial", seconds, stretch, 0.25)
    assert error(found.stress[0], rubber(0.25)("uniaxial", seconds, stretch)) < 0.03
    assert found.band is not None and check(model).passed


def test_softening_needs_no_times():
    rubber = OgdenRoxburgh(1.0, 2.0, 0.3, 0.2)
    seconds, stretch = strokes([1.5, 1.0, 2.0, 1.0, 2.5, 1.0], 0.1, 15)
    model = train.fit(
        data.curves("uniaxial", stretch, rubber("uniaxial", seconds, stretch)), mullins=True
    )
    unseen = strokes([2.2, 1.2, 1.8], 1.0, 15)
    assert model.softens and not model.viscous
    assert error(model.response("uniaxial", *unseen), rubber("uniaxial", *unseen)) < 0.02


def test_relaxation_creep_and_a_sweep_are_fitted_together_with_few_branches():
    seconds = np.geomspace(0.01, 300.0, 40)
    held = np.full(40, 1.002)
    hertz = np.geomspace(0.1, 10.0, 9)
    G = complex_modulus(hertz)
    crept = 1.0 + 1e-3 / 3.0 * creep_compliance(np.r_[0.0, seconds])
    tests = [
        data.curves("uniaxial", held, 0.006 * after_a_ramp(seconds, 0.01), time=seconds),
        data.curves("uniaxial", crept, np.full(41, 1e-3), time=np.r_[0.0, seconds]),
        data.sweeps(hertz, G.real, G.imag, modulus="shear"),
    ]
    model = train.fit(tests, viscous=True)
    hertz = np.geomspace(1e-3, 10.0, 9)
    assert model.complex_modulus(hertz) == pytest.approx(complex_modulus(hertz), rel=0.02)
    assert law_of(model).architecture.all_branches <= 3


def test_an_elastic_material_gets_no_branches():
    elastic = BergstromBoyce(1.0, 0.0, 0.3, 1.0, 0.0)
    model = train.fit(curves(elastic, [strokes([2, 1], rate, 15) for rate in RATES]), viscous=True)
    assert not model.viscous


def test_a_specimen_that_goes_slack_is_not_taken_to_be_pushed():
    tests = []
    for rate in RATES:
        seconds, stretch = strokes([2.0, 1.0], rate, 40)
        stress = np.maximum(RUBBER("uniaxial", seconds, stretch), 0.0)
        tests.append(data.curves("uniaxial", stretch, stress, time=seconds))
    model = train.fit(tests, viscous=True)
    truth = RUBBER("uniaxial", seconds, stretch)
    assert truth[-1] < -0.2 * truth.max()
    assert error(model.response("uniaxial", seconds, stretch), truth) < 0.04


def test_a_foam_relaxes_in_its_volume_too():
    def stress(seconds, stretch):
        """Of Poisson's ratio 0, at small strain."""
        return 2.0 * np.log(stretch) * after_a_ramp(seconds, 0.01)

    seconds = np.geomspace(0.01, 300.0, 30)
    tests = [
        data.curves("uniaxial", x, stress(seconds, x), time=seconds, lateral_stretch=x**0)
        for x in (np.full(30, 0.99), np.full(30, 1.01))
    ]
    model = train.fit(tests, viscous=True)
    held = np.full(30, 0.99)
    assert error(model.response("confined", seconds, held), stress(seconds, held)) < 0.04


def test_branches_stand_beside_fibres():
    def tissue(along):
        def stress(mode, seconds, x):
            return RUBBER(mode, seconds, x) + along * 2.0 * x * np.maximum(x**2 - 1.0, 0.0) ** 2

        return stress

    tests = [strokes([1.4, 1.0], rate, 12) for rate in RATES]
    both = curves(tissue(1.0), tests, axes="1") + curves(tissue(0.0), tests, axes="2")
    model = train.fit(both, viscous=True, symmetry="transverse")
    unseen = strokes([1.3, 1.1], 0.06, 12)
    for axes, along in (("1", 1.0), ("2", 0.0)):
        found = model.response("uniaxial", *unseen, axes=axes)
        assert error(found, tissue(along)("uniaxial", *unseen)) < 0.04


@pytest.fixture
def study(tmp_path):
    """A file for each rate, with its times in minutes, semicolons and decimal commas."""
    for rate in RATES:
        seconds, stretch = strokes([2.0, 1.2], rate, 30)
        rows = zip(
            seconds / 60, 100 * (stretch - 1), RUBBER("uniaxial", seconds, stretch), strict=True
        )
        lines = ["Time (min);Strain (%);Stress (MPa)", *(";".join(map(str, row)) for row in rows)]
        (tmp_path / f"cycle-{rate}.csv").write_text("\n".join(lines).replace(".", ","))
    (tmp_path / "study.toml").write_text('[[curves]]\nfiles = "cycle-*.csv"\nmode = "uniaxial"\n')
    return tmp_path / "study.toml"


def test_files_are_fitted_and_reported(study, tmp_path):
    model, report = tmp_path / "model.json", tmp_path / "report.html"
    assert main(["fit", str(study), "--viscous", "--out", str(model), "--report", str(report)]) == 0
    unseen = strokes([1.8, 1.3], 0.06, 12)
    assert error(load(model).response("uniaxial", *unseen), RUBBER("uniaxial", *unseen)) < 0.03
    assert "mathdefault" not in report.read_text() and "relax" in report.read_text()
    assert json.loads(model.read_text())["version"] == 4


def test_an_elastic_fit_names_the_option(study):
    with pytest.warns(PannWarning, match="--viscous"):
        assert not train.fit(data.read(study)).viscous


def test_a_viscous_fit_asks_for_times():
    with pytest.raises(InputError, match="give time=seconds"):
        train.fit(data.curves("uniaxial", [1.1, 1.2, 1.3, 1.4], [1, 2, 3, 4]), viscous=True)

"""A seeded sample of `./run bench invariance`: random cases that mix all features."""

import pytest

from benchmarks import invariance
from benchmarks.invariance import cases, trial
from benchmarks.invariance.cases import Version

# A viscous cup, a cup, two bodies, a bush, a seal, a pad and an arch. The first three are resumed.
# The last five have press fits on coarse cells, or arc length or slack fibres across a gap.
SEEDS = [4020, 1045, 1025, 1027, 1021, 1054, 1037, 635, 654, 733, 2049, 4119]


@pytest.mark.parametrize("seed", SEEDS)
def test_all_versions_of_a_case_agree(seed, tmp_path):
    found = trial.run(seed, tmp_path)
    if seed in SEEDS[:3]:
        invariance.resume_on_two_ranks(found, tmp_path)
    assert not found.failures
    assert {"units", "rigid motion", "finer steps"} <= found.errors.keys()
    assert max(found.errors.values()) < invariance.BOUND


@pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")
def test_a_version_that_is_stated_wrongly_is_found_out(tmp_path, monkeypatch):
    monkeypatch.setattr(trial, "versions", lambda *_: [("units", Version(length_unit="cm"))])
    monkeypatch.setattr(cases, "METRES", cases.METRES | {"cm": 0.0105})
    assert trial.run(SEEDS[1], tmp_path).errors["units"] > invariance.BOUND

"""Buckling, limit points, contact and draws, as a case file gives and reports them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from pann_fem import InputError, PannWarning, load
from pann_fem.fem import solve_case
from pann_fem.fem.output.folder import read_json
from pann_fem.law.storage.spread import Spread
from tests.case.test_interruptions import stop_at
from tests.case.test_results import read, rows, series
from tests.solver.cases import STRIP, model

FORMATS = Path(__file__).parents[1] / "formats"
PLAIN = """
geometry = "plane_strain"
length_unit = "mm"
stress_unit = "kPa"
steps = 4
[[material]]
law = "neo_hooke"
youngs_modulus = 1000
poissons_ratio = 0
"""
COLUMN = """
[mesh]
box = [1, 40]
cells = [1, 12]
[[displacement]]
region = "ymin"
x = 0
y = 0
[[displacement]]
region = "ymax"
x = 0
y = -0.2
"""
EULER = 4 * np.pi**2 / 12 / 40**2  # in N, for E = 1 MPa and two clamped ends


@pytest.mark.parametrize("control", ["load", "arc_length"])
def test_a_buckled_column_resumes_and_reports_its_mode(case, solve, monkeypatch, control):
    path = case(f'{PLAIN}{COLUMN}[solver]\ncontrol = "{control}"')
    folder = path.with_name("case-results")
    with monkeypatch.context() as patch:
        stop_at(patch, 0.75)
        solve(path)
    status, progress, _ = solve(path)
    assert status == 0
    assert "resuming the interrupted solve at time 0.75" in progress
    summary = read_json(folder / "summary.json")
    (point,) = summary["critical_points"]
    assert point["kind"] == "buckling"
    assert -point["reactions"]["ymax"][1] == pytest.approx(EULER, rel=0.02)
    assert (
        f"buckling at time {point['time']:.5g}:  force of ymax on the part (0, -0.002" in progress
    )
    assert all(step["stable"] for step in summary["steps"] if step["requested"])
    assert len(series(folder)) == (5 if control == "load" else len(summary["steps"]))
    assert point["file"] in (folder / "modes.pvd").read_text()
    _, x, at_points, _ = read(folder / point["file"])
    shape = np.sin(np.pi * x[:, 1] / 40) ** 2
    assert abs(at_points["mode"][:, 0]) == pytest.approx(shape, abs=0.01)


def test_unstable_steps_are_marked(case, solve):
    progress = solve(case(f'{PLAIN}{COLUMN}[solver]\nstability = "report"'))[1].splitlines()
    assert progress[1].endswith(" N")
    assert [line for line in progress if line.startswith("time")][-1].endswith("UNSTABLE")


BLOCK = """
[mesh]
box = [2, 1]
cells = [2, 1]
[[displacement]]
region = "ymin"
y = 0
[[displacement]]
region = "xmin"
x = 0
[[obstacle]]
name = "plate"
region = "ymax"
"""


def test_an_obstacle_from_a_file_presses_with_newtons(case, tmp_path):
    (tmp_path / "plate.csv").write_text("x,y\n-0.1,0.1\n0.5,0.1\n")
    text = f'{PLAIN}{BLOCK}file = "plate.csv"\nscale = 10\nforce = [0, -0.002]'
    last = solve_case(case(text), quiet=True)["steps"][-1]
    assert last["reactions"]["ymin"][1] == pytest.approx(0.002)
    table = rows(tmp_path / "case-results" / "reactions.csv")
    assert float(table[0]["plate contact_force"]) == 0
    assert float(table[-1]["plate contact_force"]) == pytest.approx(0.002)
    assert float(table[-1]["plate travel"]) == pytest.approx(0.001, rel=0.01)
    _, x, at_points, _ = read(series(tmp_path / "case-results")[1.0])
    assert at_points["contact_pressure"] == pytest.approx(1.0 * (x[:, 1] > 0.99), abs=0.01)


def test_friction_is_remembered_when_a_solve_resumes(case, solve, monkeypatch):
    text = f'{PLAIN}{BLOCK}shape = "plane"\ncentre = [0, 1]\nnormal = [0, -1]\nfriction = 0.3\n'
    path = case(text + "move = [0.3, -0.1]\nhistory = [[0, 0], [1, 1], [2, 0.7]]")
    expected = solve_case(path, quiet=True)["steps"][-1]["reactions"]["plate"]
    with monkeypatch.context() as patch:
        stop_at(patch, 1.0)
        solve(path)
    assert "resuming" in solve(path)[1]
    found = read_json(path.with_name("case-results") / "summary.json")["steps"][-1]
    assert found["reactions"]["plate"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("folder", ["solve-checkpoint-1", "solve-checkpoint-1-without-pressure"])
def test_the_stored_checkpoint_of_version_1_resumes(tmp_path, folder):
    for name in (folder, "model-1"):
        shutil.copytree(FORMATS / name, tmp_path / name)
    path = tmp_path / folder / "case.toml"
    (stored,) = (json.loads(f.read_text()) for f in path.parent.glob("*/*/progress.json"))
    with pytest.warns(PannWarning, match="earlier version"):
        resumed = solve_case(path, quiet=True)["steps"]
    assert resumed[:2] == stored["steps"]
    fresh = solve_case(path, quiet=True)["steps"]
    assert resumed[-1]["reactions"]["xmax"] == pytest.approx(fresh[-1]["reactions"]["xmax"])


def test_draws_put_a_band_on_the_force(case, solve, tmp_path):
    """Draws that differ only in a factor have forces that differ by it."""
    with pytest.raises(InputError, match="fit it again"):
        solve_case(case(), draws=20)
    model(spread=Spread((), np.array([0.1]))).save(tmp_path / "model.json")
    status, progress, _ = solve(case(STRIP.replace("steps = 4", "steps = 2")), "--draws", 20)
    assert status == 0
    law = load(tmp_path / "model.json")
    factors = [draw.shear_modulus(0.5) / law.shear_modulus(0.5) for draw in law.draws(20)]
    low, high = np.quantile(factors, [0.05, 0.95])
    assert high / low > 1.2
    forces, band = (
        rows(tmp_path / "case-results" / name) for name in ("reactions.csv", "band.csv")
    )
    for row, edges in zip(forces, band, strict=True):
        found = [float(edges[f"xmax force_x {edge}"]) for edge in ("low", "high")]
        assert found == pytest.approx(float(row["xmax force_x"]) * np.array([low, high]))
    assert f"xmax force_x {found[0]:.4g} to {found[1]:.4g}" in progress


def test_rollers_and_a_total_force_in_newtons(case):
    text = PLAIN + "[mesh]\nbox = [2, 1]\ncells = [2, 1]\n"
    text += "".join(f'[[roller]]\nregion = "{side}"\n' for side in ("xmin", "ymin"))
    text += '[[probe]]\nregion = "ymax"\n'
    pulled = '[[force]]\nregion = "ymax"\nvalue = [0, 0.002]'
    for last_load in (pulled, '[[roller]]\nregion = "ymax"\nvalue = 0.001'):
        last = solve_case(case(text + last_load), quiet=True)["steps"][-1]
        assert last["probes"]["ymax"][1] == pytest.approx(0.001, rel=0.002)
        assert last["reactions"]["ymin"][1] == pytest.approx(-0.002, rel=0.002)

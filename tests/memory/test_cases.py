"""Case files with memory: their results, and resuming them."""

import json

import meshio
import numpy as np
import pytest

from pann_fem import load
from pann_fem.fem import Material, solve_case
from tests.case.test_interruptions import SABOTAGED
from tests.memory.test_solver import bar, forces

CASE = """
geometry = "plane_strain"
steps = [0.25, 0.5, 0.75, 1, 10]

[mesh]
box = [2, 1]
cells = [4, 2]

[[material]]
law = "neo_hooke"
shear_modulus = "1 + x"
prony = [[0.5, 0.3], [0.2, 40]]
mullins = { r = 2, m = 0.1, beta = 0.1 }

[[displacement]]
region = "xmin"
x = 0
y = 0

[[displacement]]
region = "xmax"
x = 0.4
history = [[0, 0], [0.5, 1], [1, 0.5], [10, 0.5]]
"""


def course(summary):
    return np.array(
        [
            [step["time"], step["reactions"]["xmax"][0], *step["energies"].values()]
            for step in summary["steps"]
        ]
    )


def test_a_killed_run_resumes_on_other_ranks(case, python):
    whole = solve_case(case(CASE, "whole.toml"), quiet=True)
    path = case(CASE)
    assert python("-c", SABOTAGED, "os._exit(9)", "solve", path).returncode == 9
    done = python("-m", "pann_fem", "solve", path, ranks=2)
    assert done.returncode == 0 and "resuming the interrupted solve" in done.stdout, done.stderr
    assert not list(path.with_name("case-results").rglob("state-*"))
    resumed = json.loads((path.with_name("case-results") / "summary.json").read_text())
    assert course(resumed) == pytest.approx(course(whole), rel=1e-5, abs=1e-12)


def test_the_state_and_the_energies_are_written(case):
    path = case(CASE)
    last = solve_case(path, quiet=True)["steps"][-1]
    results = path.with_name("case-results")
    assert "stored energy,dissipated energy" in (results / "reactions.csv").read_text()
    fields = meshio.read(max(results.rglob("*.vtu"), key=lambda file: file.stat().st_mtime))
    assert {"viscous_strain_1", "viscous_strain_2", "greatest_energy_1"} <= set(fields.cell_data)
    mean = np.mean(fields.cell_data["dissipated_energy"])
    assert 2.0 * mean == pytest.approx(last["energies"]["dissipated"], rel=0.1)


@pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")
def test_each_draw_begins_as_a_new_material():
    draw = load("vhb-tape").draws(1)[0]
    law = Material(load("vhb-tape"), 300.0)
    problem = bar(law, 0.2, [(0, 0), (10, 1)], degree=1)
    problem.solve([10.0])
    law.use(draw)
    problem.reset()
    expected = np.pi * draw.response("uniaxial", [10.0], [1.2], 300.0)
    assert forces(problem.solve([10.0])) == pytest.approx(expected, rel=5e-3)

"""What a run tells its user: the lines on the terminal, and the step that the picture shows."""

import json
import re

import numpy as np
import pytest

from benchmarks.invariance.trial import interrupt
from pann_fem.cli import main
from pann_fem.drawing import solve as picture
from pann_fem.fem import solve_case

pytestmark = pytest.mark.filterwarnings("ignore:the mesh is too")
DISC = """
geometry = "axisymmetric"
length_unit = "mm"
stress_unit = "MPa"
mesh = { box = [5, 5], cells = [3, 3] }
material = { law = "neo_hooke", shear_modulus = 2 }
displacement = { region = "ymin", y = 0 }
[obstacle]
name = "lid"
shape = "plane"
normal = [0, -1]
"""
RELEASED = "centre = [0, 5]\nmove = [0, -0.5]\nhistory = [[0, 0], [1, 1], [2, 0]]"


def write(folder, text):
    (folder / "case.toml").write_text("steps = 4" + text)
    return folder / "case.toml"


def lid_force(stretch):
    return 2 * (stretch - stretch**-2) * np.pi * 25


@pytest.mark.parametrize("stop", [None, 0.5, 1.0, 1.5])
def test_the_picture_shows_the_most_loaded_step_also_after_resuming(tmp_path, monkeypatch, stop):
    path, drawn, figure = write(tmp_path, DISC + RELEASED), [], picture.figure
    if stop:
        interrupt(path, stop)
    monkeypatch.setattr(picture, "figure", lambda *a: drawn.append(a) or figure(*a))
    summary = solve_case(path, quiet=True)
    surface, *_, title = drawn[-1]
    assert (summary["picture_time"], title) == (1, "at time 1, under the greatest load")
    assert surface.values["von_mises"] == pytest.approx(2 * (1 / 0.9 - 0.9**2), rel=0.005)
    assert summary["steps"][-1]["displacement"] < 1e-8


def test_a_ring_tells_its_axial_force_and_an_overlap(tmp_path, capsys):
    path = write(tmp_path, DISC + "centre = [0, 4.5]")
    assert main(["solve", str(path)]) == 0
    out = capsys.readouterr().out
    assert "lid: an overlap of 0.5 at rest is pressed out before time 0" in out
    force = re.findall(r"axial force of lid on the part (\S+) N", out)[0]
    assert float(force) == pytest.approx(lid_force(0.9), rel=0.005)


def test_an_obstacle_under_a_force_has_travelled_before_it_bears_any(tmp_path):
    rows = solve_case(write(tmp_path, DISC + "centre = [0, 7]\nforce = [0, -9]"))["steps"]
    assert rows[0]["contacts"]["lid"] == pytest.approx(
        {"force": 0, "area": 0, "pressure": 0, "penetration": 0, "travel": 2}
    )


def test_a_press_fit_tells_its_normal_force(tmp_path, capsys):
    text = DISC.replace("normal = [0, -1]", "normal = [-1, 0]\ncentre = [4.9, 0]")
    solve_case(write(tmp_path, text))
    force = re.findall(r"normal force in lid (\S+) N", capsys.readouterr().out)[-1]
    pressure, area = 2 * (0.98**-4 - 0.98**2), 2 * np.pi * 4.9 * 5 / 0.98**2
    assert float(force) == pytest.approx(pressure * area, rel=0.005)


def test_a_support_that_turns_tells_its_moment(tmp_path, capsys):
    text = """
        geometry = "plane_strain"
        mesh = { box = [10, 1], cells = [20, 2] }
        material = { law = "neo_hooke", shear_modulus = 1 }
        displacement = { region = "xmin", x = 0, y = 0 }
        rotation = { region = "xmax", angle = 2, name = "key" }
    """
    assert main(["solve", str(write(tmp_path, text))]) == 0
    out = capsys.readouterr().out
    moment = re.findall(r"moment of key on the part \(0, 0, (\S+)\)", out)[-1]
    # 4 E I θ / L, with E = 4 μ in plane strain
    assert float(moment) == pytest.approx(4 * 4 / 12 * np.radians(2) / 10, rel=0.05)
    error = json.loads((tmp_path / "case-results" / "summary.json").read_text())["mesh_error"]
    assert f"estimated error of the mesh: {error['estimate']:.1%}" in out

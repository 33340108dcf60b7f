"""Pictures that a helper draws."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from pann_fem.drawing import solve, studio
from pann_fem.drawing.surface import VIEW, Surface

CASE = Path(__file__).parents[2] / "benchmarks" / "jobs" / "cases" / "four-cells.toml"
GRID = np.array([[[[0.0, 0, 0], [0, 1, 0]], [[1, 0, 0], [1, 1, 0]]]])
SQUARE = Surface(GRID, 1.1 * GRID, {"J": GRID[..., 0]}, np.zeros((0, 2, 3)))
ARGUMENTS = SQUARE, {"J": "J"}, ["J"], [], [], VIEW


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(studio, "usable_cores", lambda: 2)


def helpers():
    return [one for one in psutil.Process().children() if "pann_fem._helper" in one.cmdline()]


def test_a_helper_draws_the_same_picture_and_ends_with_the_block(monkeypatch):
    here = studio.picture(*ARGUMENTS)
    monkeypatch.delattr(solve, "picture")
    with studio.opened():
        assert studio.picture(*ARGUMENTS) == studio.picture(*ARGUMENTS) == here
    assert not helpers()


def test_the_picture_is_drawn_here_if_the_helper_has_died():
    with studio.opened():
        first = studio.picture(*ARGUMENTS)
        (helper,) = helpers()
        helper.kill()
        assert studio.picture(*ARGUMENTS) == first


def test_the_command_itself_loads_no_matplotlib(tmp_path):
    script = f"""
import sys
from pann_fem.cli import main
from pann_fem.drawing import studio
studio.usable_cores = lambda: 2
sys.exit(main(["solve", {str(CASE)!r}, "--out", {str(tmp_path)!r}]) or "matplotlib" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")


def test_the_picture_is_drawn_here_if_no_helper_can_start(monkeypatch):
    monkeypatch.setattr(sys, "executable", "no such Python")
    with studio.opened():
        assert studio.picture(*ARGUMENTS).startswith(b"\x89PNG")

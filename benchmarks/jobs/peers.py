"""The sheet in CalculiX and in FElupe, on the same cells. Each gives its seconds and its force.

Neither finds a buckled branch without an imperfection, which it gets here.
"""

import json
import subprocess
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.solve import peers
from pann_fem.fem.case.reader import Case

# The sheet's first deflection, in mm.
IMPERFECTION = 1e-2
Figures = tuple[float, float]


def _timed(command: list[Any], folder: Any) -> tuple[float, str]:
    """Its seconds, and what it prints."""
    begun = time.perf_counter()
    printed = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
    return time.perf_counter() - begun, printed


def _calculix(lines: list[str]) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "part.inp").write_text("\n".join(lines) + "\n")
        seconds, _ = _timed([peers.calculix_program(), "part"], folder)
        return seconds, abs(float(Path(folder, "part.dat").read_text().split()[-3]))


def _rows(table: Iterable[Any], first: int = 1) -> list[str]:
    return [", ".join([str(i), *(f"{v:.12g}" for v in row)]) for i, row in enumerate(table, first)]


def _set(name: str, nodes: Iterable[int]) -> list[str]:
    return [f"*NSET, NSET={name}", *(f"{node + 1}," for node in nodes)]


def _step(count: int, watched: str, *loads: str) -> list[str]:
    return [
        *("*STEP, NLGEOM, INC=2000", "*STATIC", f"{1 / count}, 1, 1e-6, {1 / count}", *loads),
        *(f"*NODE PRINT, NSET={watched}, TOTALS=ONLY", "RF", "*END STEP"),
    ]


def _sheet(path: Path) -> tuple[list[float], list[int], float, float, float]:
    given = Case(path).top.given
    E, nu = (given["material"][key] for key in ("youngs_modulus", "poissons_ratio"))
    mu, K = E / (2.0 + 2.0 * nu), E / (3.0 - 6.0 * nu)
    return given["mesh"]["box"], given["mesh"]["cells"], mu, K, given["displacement"][1]["x"]


def sheet_in_calculix(path: Path) -> Figures:
    size, cells, mu, K, move = _sheet(path)
    counts = 2 * np.array(cells) + 1
    number = np.arange(counts.prod()).reshape(counts)
    x = np.array(list(np.ndindex(*counts))) / (counts - 1) * size
    x[:, 2] += IMPERFECTION * np.sin(np.pi * x[:, 0] / size[0]) ** 2
    square, sides = ((0, 0), (2, 0), (2, 2), (0, 2)), ((1, 0), (2, 1), (1, 2), (0, 1))
    layers = ((square, 0), (square, 2), (sides, 0), (sides, 2), (square, 1))
    places = np.array([(*at, k) for ring, k in layers for at in ring])
    lines = ["*NODE", *_rows(x), "*ELEMENT, TYPE=C3D20R, ELSET=ALL"]
    used = [number[tuple((2 * np.array(at) + places).T)] for at in np.ndindex(*cells)]
    for row in _rows(np.add(used, 1)):
        words = row.split(", ")
        lines += [", ".join(words[:16]) + ",", ", ".join(words[16:])]
    for name, nodes in (("ROOT", number[0]), ("CLAMP", number[-1])):
        lines += _set(name, np.intersect1d(nodes, used))
    lines += ["*MATERIAL, NAME=RUBBER", "*HYPERELASTIC, NEO HOOKE", f"{mu / 2.0}, {2.0 / K}"]
    lines += ["*SOLID SECTION, ELSET=ALL, MATERIAL=RUBBER"]
    held = "*BOUNDARY", "ROOT, 1, 3", "CLAMP, 2, 3"
    # With longer steps at first, it stays on the flat path.
    for share, count in ((0.03, 6), (0.1, 5), (0.3, 4), (1.0, 7)):
        lines += _step(count, "CLAMP", *held, f"CLAMP, 1, 1, {share * move}")
    return _calculix(lines)


def sheet_in_felupe(path: Path) -> Figures:
    script = Path(__file__).with_name("sheet_in_felupe.py")
    arguments = json.dumps([*_sheet(path), IMPERFECTION])
    wall, printed = _timed([peers.felupe_python(), "-I", script, arguments], None)
    return wall, float(printed.split()[-1])


OF_THE_SHEET = {"CalculiX": sheet_in_calculix, "FElupe": sheet_in_felupe}

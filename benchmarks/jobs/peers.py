"""The jobs that CalculiX or FElupe can solve, on the same cells. Each gives its greatest force.

Neither has a surface that touches itself, and neither finds a buckled branch without an
imperfection, which the sheet gets.
"""

import json
import math
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.solve import peers
from pann_fem.fem.case.reader import Case
from pann_fem.fem.solver.loads.definitions import corners

LONGEST_SECONDS = 120
# It solves an axisymmetric part as a wedge of 2°.
WEDGES = 180.0
# Of the contact, in Young's moduli over a millimetre; and the sheet's first deflection, in mm.
PENALTY, IMPERFECTION = 1e3, 1e-2
BULK_MODULUS = 1000.0
Figures = dict[str, float]


def _timed(command: list[Any], folder: Any) -> tuple[float, str]:
    """Its seconds, and what it prints; nothing if it fails."""
    begun = time.perf_counter()
    try:
        options: Any = {"capture_output": True, "text": True, "timeout": LONGEST_SECONDS}
        printed = subprocess.run(command, cwd=folder, check=True, **options).stdout
    except subprocess.SubprocessError:
        printed = ""
    return time.perf_counter() - begun, printed


def _calculix(lines: list[str], axis: int, factor: float = 1.0) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "part.inp").write_text("\n".join(lines) + "\n")
        wall, printed = _timed([peers.calculix_program(), "part"], folder)
        totals = re.findall(r"total force.*\n\s*\n(.*)", Path(folder, "part.dat").read_text())
    if not printed or "*ERROR" in printed:
        return {"wall": wall, "force": math.nan}
    return {"wall": wall, "force": factor * max(abs(float(row.split()[axis])) for row in totals)}


def _rows(table: Iterable[Any], first: int = 1) -> list[str]:
    return [", ".join([str(i), *(f"{v:.12g}" for v in row)]) for i, row in enumerate(table, first)]


def _set(name: str, nodes: Iterable[int]) -> list[str]:
    return [f"*NSET, NSET={name}", *(f"{node + 1}," for node in nodes)]


def _step(count: int, watched: str, *loads: str) -> list[str]:
    return [
        *("*STEP, NLGEOM, INC=2000", "*STATIC", f"{1 / count}, 1, 1e-6, {1 / count}", *loads),
        *(f"*NODE PRINT, NSET={watched}, TOTALS=ONLY", "RF", "*END STEP"),
    ]


def axisymmetric(path: Path) -> Figures:
    """A part of quadratic triangles between planes. Each is a strip of held cells."""
    case = Case(path)
    problem, given = case.problem(), case.top.given
    x = problem.layout.x
    cells = problem.layout.space.dofmap.list[:, [0, 1, 2, 5, 3, 4]]
    turned = np.linalg.det(x[cells[:, 1:3]] - x[cells[:, :1]]) < 0.0
    cells[turned] = cells[turned][:, [0, 2, 1, 5, 4, 3]]
    outer = np.bincount(cells[:, 3:].ravel())[cells[:, 3:]] == 1
    outer &= x[cells[:, 3:], 0] > 1e-9
    law = given["material"]
    c10, c01 = law.get("c10", law.get("shear_modulus", 0.0) / 2.0), law.get("c01", 0.0)
    penalty = PENALTY * 6.0 * (c10 + c01)
    lines = [
        *("*NODE", *_rows(x), "*ELEMENT, TYPE=CAX6, ELSET=ALL", *_rows(cells + 1)),
        *("*MATERIAL, NAME=RUBBER", "*HYPERELASTIC, MOONEY-RIVLIN"),
        f"{c10}, {c01}, {2.0 / BULK_MODULUS}",
        *_set("FOOT", np.flatnonzero(x[:, 1] < 1e-9) if "displacement" in given else []),
    ]
    planes = given["obstacle"]
    for n, plane in enumerate(planes):
        normal = np.array(plane["normal"], float)
        along = normal[::-1] * [1.0, -1.0]
        reach = (x - plane["centre"]) @ along
        ends = np.clip([reach.min() - 1.0, reach.max() + 1.0], *_within_radius(plane, along))
        a, b = plane["centre"] + np.outer(ends, along)
        ring = np.array([b, a, a - 0.5 * normal, b - 0.5 * normal])
        first, name = len(x) + 8 * n, plane["name"].upper()
        facing = (x[cells[:, 3:]] - plane["centre"]) @ normal < 2.0
        lines += [
            *("*NODE", *_rows([*ring, *(ring + np.roll(ring, -1, axis=0)) / 2.0], first + 1)),
            "*ELEMENT, TYPE=CAX8, ELSET=ALL",
            *_rows([first + 1 + np.arange(8)], len(cells) + n + 1),
            *_set(name, first + np.arange(8)),
            *(f"*SURFACE, NAME=OF{name}", f"{len(cells) + n + 1}, S1"),
            f"*SURFACE, NAME=AT{name}",
            *(f"{i + 1}, S{k + 1}" for i, k in np.argwhere(outer & facing)),
            f"*SURFACE INTERACTION, NAME={name}",
            *("*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=LINEAR", f"{penalty}"),
            *["*FRICTION", f"{plane.get('friction')}, {penalty / 10.0}"] * ("friction" in plane),
            f"*CONTACT PAIR, INTERACTION={name}, TYPE=SURFACE TO SURFACE",
            f"AT{name}, OF{name}",
        ]
    lines += ["*SOLID SECTION, ELSET=ALL, MATERIAL=RUBBER"]
    obstacles = [one.load for one in problem.equations.interfaces if hasattr(one.load, "shape")]
    for time_ in corners(case.loads)[1:]:
        loads = ["*BOUNDARY", *["FOOT, 1, 2"] * ("displacement" in given)]
        for plane, load in zip(planes, obstacles, strict=True):
            move = load.factor(time_) * np.array(plane.get("move", [0.0, 0.0]))
            loads += [f"{plane['name'].upper()}, {a}, {a}, {move[a - 1]}" for a in (1, 2)]
        for fluid in given.get("pressure", ()):
            value = fluid["value"] * np.interp(time_, *np.transpose(fluid["history"]))
            wet = outer & (x[cells[:, 3:], 0] < x[:, 0].mean())
            loads += ["*DLOAD", *(f"{i + 1}, P{k + 1}, {value}" for i, k in np.argwhere(wet))]
        lines += _step(given["steps"] // 2, planes[-1]["name"].upper(), *loads)
    return _calculix(lines, 1, WEDGES)


def _within_radius(plane: dict[str, Any], along: np.ndarray) -> tuple[float, float]:
    """The bounds on the way along a plane that keep its radius positive."""
    if not along[0]:
        return -np.inf, np.inf
    axis = -plane["centre"][0] / along[0]
    return (axis, np.inf) if along[0] > 0.0 else (-np.inf, axis)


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
    for share, count in ((0.03, 12), (1.0, 10)):
        lines += _step(count, "CLAMP", *held, f"CLAMP, 1, 1, {share * move}")
    return _calculix(lines, 0)


def sheet_in_felupe(path: Path) -> Figures:
    script = Path(__file__).with_name("sheet_in_felupe.py")
    arguments = json.dumps([*_sheet(path), IMPERFECTION])
    wall, printed = _timed([peers.felupe_python(), "-I", script, arguments], None)
    return {"wall": wall, "force": float(printed.split()[-1]) if printed else math.nan}


# By job: the reaction that is compared and its axis, and the peers.
SOLVABLE: dict[str, tuple[tuple[str, int], dict[str, Callable[[Path], Figures]]]] = {
    "seal": (("lid", 1), {"CalculiX": axisymmetric}),
    "dome": (("finger", 1), {"CalculiX": axisymmetric}),
    "sheet": (("clamp", 0), {"CalculiX": sheet_in_calculix, "FElupe": sheet_in_felupe}),
}

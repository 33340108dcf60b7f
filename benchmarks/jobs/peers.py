"""The jobs in CalculiX and in FElupe, on the same cells.

Neither finds a buckled branch without an imperfection, which it gets here. Neither controls the
error of a viscous step, so each gets about as many steps as we take.
"""

import json
import math
import os
import re
import subprocess
import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.export import programs
from benchmarks.jobs.calculix import Deck, usual_steps
from benchmarks.solve.peers import felupe_python
from pann_fem.codegen.export import formats
from pann_fem.fem.case.reader import Case

# The sheet's first deflection, in mm.
IMPERFECTION = 1e-2
# With longer increments at first, CalculiX stays on the flat path.
SHEET_STEPS = (0.03, 0.1, 0.3, 1.0), (0.005, 0.014, 0.05, 0.1)
# Between two times that the pad's case asks for.
INCREMENTS = 14
_ALL_POINTS = """
void step_all(long n, double seconds, const double *F, const double *t, const double *state,
              double *next, double *P, double *A) {
  double psi;
  for (long i = 0; i < n; i++)
    pann_step(F + 9 * i, t + i, seconds, state + STATES * i, next + STATES * i, &psi, P + 9 * i,
              A + 81 * i);
}
"""
# From the seconds that a peer may take, to those that it took and its greatest force. That is NaN
# if it gave up or was stopped.
Solve = Callable[[float], tuple[float, float]]


def _timed(command: list[Any], folder: Path, force: Callable[[str], float]) -> Solve:
    """`force` gets what the peer has printed."""

    def solve(patience: float) -> tuple[float, float]:
        begun = time.perf_counter()
        try:
            done = subprocess.run(
                command, cwd=folder, capture_output=True, text=True, timeout=patience
            )
        except subprocess.TimeoutExpired:
            return patience, math.nan
        seconds = time.perf_counter() - begun
        failed = done.returncode or "*ERROR" in done.stdout
        return seconds, math.nan if failed else force(done.stdout)

    return solve


def calculix(case: Case, folder: Path) -> Solve:
    def sag(x: np.ndarray) -> np.ndarray:
        return np.outer(np.sin(np.pi * x[:, 0] / x[:, 0].max()) ** 2, [0.0, 0.0, IMPERFECTION])

    name = case.path.stem
    steps: dict[str, Any] = {
        "sheet": SHEET_STEPS,
        "pad": (case.steps, np.diff([0.0, *case.steps]) / INCREMENTS),
    }
    deck = Deck(case, folder, sag if name == "sheet" else np.zeros_like)
    deck.write(*steps.get(name, usual_steps(case)))
    return _timed([deck.program, "part"], folder, lambda _: deck.greatest_force())


def felupe(case: Case, folder: Path) -> Solve:
    name, mesh = case.path.stem, case.top.given["mesh"]
    numbers = _sheet(case) if name == "sheet" else _pad(case, folder)
    arguments = json.dumps([name, mesh["box"], mesh["cells"], *numbers])
    command = [felupe_python(), "-I", Path(__file__).with_name("with_felupe.py"), arguments]
    return _timed(command, folder, lambda printed: float(printed.split()[-1]))


def _sheet(case: Case) -> list[Any]:
    given = case.top.given
    E, nu = (given["material"][key] for key in ("youngs_modulus", "poissons_ratio"))
    return [E / (2.0 + 2.0 * nu), E / (3.0 - 6.0 * nu), given["displacement"][1]["x"], IMPERFECTION]


def _pad(case: Case, folder: Path) -> list[Any]:
    (material,) = case.materials
    assert material.model
    code = formats.c(material.model)
    states = int(re.findall(r"double state\[(\d+)\]", code)[0])
    (folder / "law.c").write_text(code + _ALL_POINTS)
    flags = "-O3", "-march=native", "-shared", "-fPIC", f"-DSTATES={states}"
    programs.call(os.environ.get("CC", "cc"), *flags, "law.c", "-o", "law.so", "-lm", cwd=folder)
    source: Any = next(iter(material.fields.values()))
    t = source.at(np.pad(case.domain.bounds, ((0, 0), (0, 1)))).tolist()
    plate: Any = case.loads[1]
    # FElupe cuts no step, and diverges on the ramp unless that has more.
    stops = [0.0, *np.linspace(0.0, case.steps[0], 4)[1:], *case.steps[1:]]
    spans = (np.linspace(*ends, INCREMENTS + 1)[1:] for ends in pairwise(stops))
    course = [(at, plate.y * plate.factor(at)) for span in spans for at in span]
    return [str(folder / "law.so"), states, t, course]


# FElupe has contact only with planes, and without friction.
ALL = ("seal", "dome", "gripper", "actuator", "indentation", "sheet", "pad")
PEERS = {"CalculiX": (calculix, ALL), "FElupe": (felupe, ("sheet", "pad"))}

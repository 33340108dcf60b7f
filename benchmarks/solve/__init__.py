"""Whole solves, from the mesh to the last reaction, beside CalculiX, FElupe and NGSolve."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from benchmarks import scale
from benchmarks.reference import indentation
from benchmarks.scorecard import Scorecard
from benchmarks.solve import learned, peers
from benchmarks.solve.cases import CASES
from benchmarks.solve.peers import Block

# The degree, the bulk modulus and the shape of the blocks that the other solvers can take. CalculiX
# has no mixed element.
SHARED = {
    "foam-Q1-16": (1, 10.0, Block.cube),
    "foam-Q1-24": (1, 10.0, Block.cube),
    "rubber-Q1-16": (1, 1000.0, Block.cube),
    "rubber-Q2-8": (2, 1000.0, Block.cube),
    "strip": (1, 10.0, Block.strip),
    "sheet": (1, 10.0, Block.sheet),
}
# NGSolve's solvers for each. It has no pressure that is linear in a hexahedron.
NGSOLVE = {
    "foam-Q1-16": ("CG", "direct"),
    "foam-Q1-24": ("CG",),
    "rubber-Q1-16": ("direct",),
    "strip": ("CG", "direct"),
    "sheet": ("direct",),
}
COUNTED = ("foam-Q1-16", "rubber-Q1-16", "graded-Q2-8", "graded-P2-14")
# Each solver has so many runs, unless its first takes so many times as long as ours.
ROUNDS, FAR_BEHIND = 3, 6.0
Figures = dict[str, Any]


def run(scorecard: Scorecard) -> None:
    for name, (_, usual) in CASES.items():
        cells = usual // 2 if scorecard.quick else usual
        if scorecard.wants(name) | scorecard.wants("one-core"):
            _one_core(scorecard, name, cells)
        if scorecard.wants(f"{name}-two-cores") | scorecard.wants("two-cores"):
            _two_cores(scorecard, name, cells)
    if scorecard.wants("ranks"):
        for name in COUNTED:
            _ranks(scorecard, name, CASES[name][1] // (2 if scorecard.quick else 1))
    if scorecard.wants("multigrid"):
        for name in COUNTED:
            _multigrid(scorecard, name, CASES[name][1] // (2 if scorecard.quick else 1))
    if scorecard.wants("million"):
        scale.measure(scorecard, "mixed", beside_two_jobs=True)


def _ours(name: str, cells: int, *options: str, ranks: int = 1) -> Figures:
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "benchmarks.solve.worker", name, str(cells)]
    crowded = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1"} if ranks > (os.cpu_count() or 1) else {}
    done = subprocess.run([*command, *options], env=os.environ | crowded, check=True, stdout=-1)
    return dict(json.loads(done.stdout.splitlines()[-1]))


def _peers(name: str, cells: int, cores: int) -> dict[str, Callable[[], Figures]]:
    runs: dict[str, Callable[[], Figures]] = {}
    decks = {}
    program = None
    # Its direct solver is already behind on the small cube, and far behind on the large one.
    solvers = peers.CALCULIX_SOLVERS[int(cells > 16) :]
    if name == "ball":
        problem = indentation.block(3, indentation.RADIUS / cells)
        decks = {solvers[-1]: indentation.deck(problem, solvers[-1])}  # the others take longer
    elif name in SHARED:
        degree, bulk, shape = SHARED[name]
        block = shape(cells)
        runs["FElupe"] = partial(peers.felupe, degree, bulk, block, cores)
        for solver in NGSOLVE.get(name, ()):
            runs[f"NGSolve, {solver}"] = partial(peers.ngsolve, bulk, solver, block, cores)
        card = peers.neo_hooke(bulk)
        decks = {solver: peers.deck(card, block, solver) for solver in solvers if bulk < 100.0}
    elif name.startswith("learned"):
        block = Block.cube(cells)
        runs["FElupe"] = partial(peers.felupe, 1, str(learned.library()), block, cores)
        decks = {solver: peers.deck(learned.CARD, block, solver) for solver in solvers}
        program = learned.calculix_program()
    for solver, deck in decks.items():
        runs[f"CalculiX, {solver}"] = partial(peers.calculix, deck, cores, program)
    return runs


def _in_turns(runs: dict[str, Callable[[], Figures]], clock: str) -> dict[str, Figures]:
    """The fastest of each one's runs. They take turns, since a shared machine changes its pace."""
    best = {name: run() for name, run in runs.items()}
    near = [name for name in runs if best[name][clock] < FAR_BEHIND * best["ours"][clock]]
    for name in near * (ROUNDS - 1):
        best[name] = min(best[name], runs[name](), key=lambda figures: figures[clock])
    return best


def _one_core(scorecard: Scorecard, name: str, cells: int) -> None:
    found = _in_turns({"ours": partial(_ours, name, cells)} | _peers(name, cells, 1), "cpu")
    ours = found.pop("ours")
    for key, what in (("unknowns", "unknowns"), ("jacobians", "Jacobians"), ("gmres", "GMRES")):
        scorecard.record(f"{name}: {what}", ours[key])
    scorecard.record(f"{name}: force", ours["force"])
    scorecard.record(f"{name}: CPU seconds", ours["cpu"])
    share = ours["stability"] / (ours["cpu"] - ours["stability"])
    scorecard.record(f"{name}: added by the test of stability", share, at_most=0.25)
    share = ours["estimate"] / (ours["cpu"] - ours["estimate"])
    scorecard.record(f"{name}: added by the estimate of the mesh's error", share, at_most=0.1)
    for peer, theirs in found.items():
        scorecard.record(f"{name}: CPU seconds of {peer}", theirs["cpu"])
        scorecard.record(f"{name}: {peer} over ours", theirs["cpu"] / ours["cpu"], at_least=3)
        error = abs(theirs["force"] / ours["force"] - 1.0)
        # Two ways of enforcing contact give two discrete problems.
        bound = 0.02 if name == "ball" else 1e-5
        scorecard.record(f"{name}: difference of its force", error, at_most=bound)


def _two_jobs(name: str, cells: int) -> Figures:
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(partial(_ours, name), [cells] * 2)
    return first | {"wall": (first["wall"] + second["wall"]) / 2.0}


def _two_cores(scorecard: Scorecard, name: str, cells: int) -> None:
    """By the clock, so it needs two idle cores."""
    runs = {"ours": partial(_ours, name, cells, ranks=2), "jobs": partial(_two_jobs, name, cells)}
    found = _in_turns(runs | _peers(name, cells, 2), "wall")
    ours, jobs = found.pop("ours"), found.pop("jobs")
    scorecard.record(f"{name}: seconds on two ranks", ours["wall"])
    efficiency = jobs["wall"] / 2.0 / ours["wall"]
    scorecard.record(f"{name}: their parallel efficiency", efficiency, at_least=0.9)
    error = abs(ours["force"] / jobs["force"] - 1.0)
    scorecard.record(f"{name}: difference of their force", error, at_most=1e-6)
    for peer, theirs in found.items():
        scorecard.record(f"{name}: {peer} over ours, two cores", theirs["wall"] / ours["wall"])


def _multigrid(scorecard: Scorecard, name: str, cells: int) -> None:
    """Without the test of stability, which only our own cycle can prove cheaply."""
    solve = partial(_ours, name, cells, "linear=iterative", "stability=off")
    found = _in_turns({"ours": solve, "PETSc": partial(solve, "multigrid=petsc")}, "cpu")
    for who, figures in found.items():
        scorecard.record(f"{name}: GMRES iterations with {who}", figures["gmres"])
    ratio = found["PETSc"]["cpu"] / found["ours"]["cpu"]
    scorecard.record(f"{name}: time with PETSc's multigrid over ours", ratio, at_least=1.0)


def _ranks(scorecard: Scorecard, name: str, cells: int) -> None:
    counts = []
    for ranks in (1, 2, 4, 8):
        counts.append(_ours(name, cells, "linear=iterative", "cold=yes", ranks=ranks)["gmres"])
        scorecard.record(f"{name}: GMRES iterations on {ranks} ranks", counts[-1])
    scorecard.record(f"{name}: their growth", max(counts) / counts[0], at_most=1.3)

"""Laws from unit cells: the manual's tutorial, against the cell and a beam with all its pores."""

import os
import re
import subprocess
import sys
import time
import warnings
from tempfile import TemporaryDirectory

import numpy as np
from mpi4py import MPI

from benchmarks.scorecard import ROOT, Scorecard
from pann_fem import PannWarning, load
from pann_fem.fem import Problem
from pann_fem.fem.case.reader import Case
from pann_fem.fem.cells.keys import CellFile
from pann_fem.fem.cells.response import CellResponse
from pann_fem.fem.cells.symmetry import strain_basis
from pann_fem.fem.cells.tasks import read_cell
from pann_fem.fem.mesh.arrays import distribute
from pann_fem.fem.mesh.voids import with_voids
from pann_fem.fem.solver.loads.periodicity import Periodic

BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?[^\n]*\n(.*?)^```$", re.DOTALL | re.MULTILINE)
# The unseen settings, and the unseen paths at each.
SETTINGS, PATHS = 12, 8
# Of a pore's side, in the beam that has them all.
DIVISIONS = 12


def run(scorecard: Scorecard) -> None:
    if scorecard.wants("tutorial"):
        _tutorial(scorecard)
    with warnings.catch_warnings(action="ignore", category=PannWarning):
        if scorecard.wants("law"):
            _law(scorecard)
        if scorecard.wants("beam"):
            _beam(scorecard)


def _tutorial(scorecard: Scorecard) -> None:
    """The files and the commands of the page's first section, with no form compiled."""
    folder, total = scorecard.folder, 0.0
    section = (ROOT / "docs" / "cells.md").read_text().split("\n## ")[1]
    with TemporaryDirectory() as cache:
        for language, title, text in BLOCK.findall(section):
            if title:
                (folder / title).write_text(text)
            for line in text.splitlines() if language == "sh" else ():
                _, name, *words = line.split()
                words += ["--fresh"] * (name != "fit")
                command = [sys.executable, "-m", "pann_fem", name, *words]
                begun = time.perf_counter()
                with (folder / f"{name}.log").open("w") as log:
                    env = os.environ | {"XDG_CACHE_HOME": cache}
                    subprocess.run(command, cwd=folder, env=env, check=True, stdout=log, stderr=log)
                total += (seconds := time.perf_counter() - begun)
                scorecard.record(f"{name}: seconds", seconds)
    scorecard.record("the whole tutorial: minutes", total / 60.0, at_most=15)


def _law(scorecard: Scorecard) -> None:
    """On random paths at random settings, as far as the cell is stable."""
    model, rng = load(scorecard.folder / "porous.json"), np.random.default_rng(1)
    misses, sizes = np.zeros((2, SETTINGS, PATHS))
    low, high = np.transpose(model.parameter_ranges)
    for n, t in enumerate(rng.uniform(low, high, (SETTINGS, 2))):
        setting = dict(zip(model.parameter_names, t, strict=True))
        case, keys = read_cell(scorecard.folder / "cell.toml", setting, MPI.COMM_WORLD)
        cell = CellResponse(case.problem(loads=[Periodic()]))
        for m, strain in enumerate(np.tensordot(rng.normal(size=(PATHS, 3)), strain_basis(2), 1)):
            strain /= (np.linalg.eigvalsh(strain) / np.log(keys.stretches)).max()
            F, P, _ = map(np.array, zip(*cell.path(strain, 5)[0], strict=True))
            misses[n, m] = np.linalg.norm((model.stress(F, t) - P)[:, :2, :2])
            sizes[n, m] = np.linalg.norm(P[:, :2, :2])
    by_setting = np.linalg.norm(misses, axis=1) / np.linalg.norm(sizes, axis=1)
    scorecard.record(
        "unseen F and t: error of a path, mean, %", 100 * np.mean(misses / sizes), at_most=2
    )
    scorecard.record("the same, worst path, %", 100 * np.max(misses / sizes))
    scorecard.record("the same, worst setting, %", 100 * by_setting.max(), at_most=2)


def _beam(scorecard: Scorecard) -> None:
    """Each pore has the half-axes of its cell in the design."""
    folder = scorecard.folder
    design = np.genfromtxt(folder / "beam-results" / "t.csv", delimiter=",", names=True)
    text = (folder / "beam.toml").read_text().partition("[design]")[0]
    graded = text.replace("t = { a = 0.3, b = 0.3 }", 't = { file = "beam-results/t.csv" }')
    (folder / "graded.toml").write_text(graded)
    case = Case(folder / "graded.toml")
    corners = case.domain.bounds
    pores = np.rint(corners[1]).astype(int)
    half_axes = np.zeros((*pores, 2))
    half_axes[design["x"].astype(int), design["y"].astype(int)] = np.column_stack(
        [design["a"], design["b"]]
    )

    def is_void(x: np.ndarray) -> np.ndarray:
        pore = np.minimum(x.astype(int), pores - 1)
        return np.asarray(np.hypot(*((x - pore - 0.5) / half_axes[tuple(pore.T)]).T) < 1.0)

    def with_pores() -> Problem:
        domain = distribute(
            MPI.COMM_WORLD, lambda: with_voids(corners, DIVISIONS * pores, "triangle", is_void)
        )
        rubber = Case(folder / "cell.toml", keys=CellFile).materials[0].law(4)
        return Problem(domain, rubber, case.loads, geometry="plane_strain")

    tip = np.linspace([corners[1, 0], 0.0], corners[1], 4 * pores[1] + 1)
    found = []
    for make in (case.problem, case.problem, with_pores):  # the first compiles the forms
        begun = time.process_time()
        problem = make()
        problem.solve()
        found.append((problem.probe(tip)[:, 1].mean(), time.process_time() - begun))
    (ours, quick), (theirs, slow) = found[1:]
    scorecard.record("the beam with all its pores: unknowns", len(problem.state.x.array))
    scorecard.record("its deflection, mm", -theirs)
    scorecard.record("the homogenised beam differs by, %", 100 * abs(ours / theirs - 1), at_most=5)
    scorecard.record("and solves so many times faster", slow / quick, at_least=50)

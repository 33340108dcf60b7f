"""The time that jobs spend on factorising, with our own method, with MUMPS and with CHOLMOD."""

import time
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from petsc4py import PETSc

from benchmarks.scorecard import Scorecard
from pann_fem import PannWarning
from pann_fem.fem.case.reader import Case
from pann_fem.fem.linear.direct import factors

JOBS = ("seal", "gripper", "actuator", "indentation", "sheet")


def _seconds(path: Path, most_flops: float) -> float:
    """In the first half of the job."""
    set_up, times = factors.Factors.setUp, []

    def timed(*arguments: Any) -> None:
        begun = time.process_time()
        set_up(*arguments)
        times.append(time.process_time() - begun)

    case = Case(path)
    with (
        mock.patch.object(factors.Factors, "setUp", timed),
        mock.patch.object(factors, "MOST_FLOPS", most_flops),
        warnings.catch_warnings(action="ignore", category=PannWarning),
    ):
        case.problem().solve(case.steps[: len(case.steps) // 2])
    return sum(times)


def _cholmod_over_ours(path: Path) -> float:
    """On the last matrix of a job, which must be positive definite. Both keep their ordering."""
    case = Case(path)
    problem = case.problem()
    with warnings.catch_warnings(action="ignore", category=PannWarning):
        problem.solve(case.steps)
    tangent = problem.newton.tangent
    cholmod = PETSc.PC().create(tangent.matrix.comm)
    cholmod.setOperators(tangent.matrix)
    cholmod.setType("cholesky")
    cholmod.setFactorSolverType("cholmod")
    times = np.zeros((10, 2))
    for row in times:
        tangent.matrix.scale(1.001)  # ours would keep the factors of the same values
        for n, pc in enumerate((cholmod, tangent.ksp.getPC())):
            begun = time.process_time()
            pc.setUp()
            row[n] = time.process_time() - begun
    return float(np.divide(*times.min(axis=0)))


def run(scorecard: Scorecard) -> None:
    for name in JOBS:
        path = scorecard.folder / f"{name}.toml"
        ratio = _seconds(path, 0.0) / _seconds(path, factors.MOST_FLOPS)
        scorecard.record(f"{name}: MUMPS's factorisations over ours", ratio, at_least=1)
    ratio = _cholmod_over_ours(scorecard.folder / "sheet.toml")
    scorecard.record("sheet: CHOLMOD's factorisation over ours", ratio, at_least=1)

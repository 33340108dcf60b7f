"""Ordinary jobs as whole commands, from the start of the process to the last picture.

If PANN_FEM_BASELINE names another checkout, that solves each job in turns with this one.
"""

import json
import math
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.jobs import factors, peers
from benchmarks.scorecard import ROOT, Scorecard
from pann_fem._machine import usable_cores
from pann_fem.fem.case.reader import Case

CASES = Path(__file__).with_name("cases")
# By name: the further options of the command.
JOBS = {
    **dict.fromkeys(("seal", "dome", "gripper", "actuator", "indentation", "sheet", "pad"), ()),
    "draws": ("--draws", "40"),
}
SMALLEST = "four-cells"
ROUNDS = 3
LIBRARIES = "mpi4py.MPI, dolfinx.fem.petsc, scipy.sparse.csgraph, scipy.spatial, pydantic, meshio"
# A peer is stopped after so many times our time.
PATIENCE = 10.0
Run = Callable[[], float]


def run(scorecard: Scorecard) -> None:
    bench = _Bench(scorecard)
    if scorecard.wants("start"):
        bench.start()
    gains = [bench.job(name) for name in (SMALLEST, *JOBS) if scorecard.wants(name)]
    if not scorecard.only and (gains := [gain for gain in gains[1:] if gain]):
        scorecard.record(
            "the baseline over ours, geometric mean", geometric_mean(gains), at_least=5
        )
    if scorecard.wants("factors"):
        factors.run(scorecard)
    if scorecard.wants("peers"):
        bench.beside_peers()
    if scorecard.wants("two-ranks"):
        bench.two_ranks()


class _Bench:
    def __init__(self, scorecard: Scorecard) -> None:
        self._record, self._rounds = scorecard.record, 1 if scorecard.quick else ROUNDS
        self._folder = folder = scorecard.folder
        shutil.copytree(CASES, folder, dirs_exist_ok=True)
        for source in (folder / "dome.geo", folder / "gripper.geo", ROOT / "meshes" / "o-ring.geo"):
            options = "-2", "-v", "2", "-setnumber", "h", "0.25", "-o", f"{source.stem}.msh"
            subprocess.run(["gmsh", source, *options], cwd=folder, check=True)
        self._seconds([sys.executable, ROOT / "meshes" / "actuator.py"])
        self._checkouts = {"ours": ROOT}
        if baseline := os.environ.get("PANN_FEM_BASELINE"):
            self._checkouts["the baseline"] = Path(baseline).absolute()

    def _seconds(self, command: list[Any], checkout: Path = ROOT, **env: str) -> float:
        """By the clock; NaN if it fails. Python keeps its bytecode, as for an installed package."""
        env = os.environ | env | {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}
        env.setdefault("PYTHONPYCACHEPREFIX", str(self._folder / "bytecode"))
        begun = time.perf_counter()
        done = subprocess.run(command, env=env, cwd=self._folder, capture_output=True)
        return math.nan if done.returncode else time.perf_counter() - begun

    def _solve(
        self,
        name: str,
        who: str = "ours",
        *,
        launcher: Sequence[str] = (),
        out: str = "",
        **env: str,
    ) -> float:
        command = [*launcher, sys.executable, "-P", "-m", "pann_fem", "solve", f"{name}.toml"]
        options = "--out", out or f"{name}, {who}", "--fresh", *JOBS.get(name, ())
        return self._seconds([*command, *options], self._checkouts[who], **env)

    def _cold(self, name: str, who: str) -> float:
        """With no form compiled. Matplotlib keeps its list of fonts."""
        with TemporaryDirectory() as empty:
            fonts = str(self._folder / "fonts")
            return self._solve(name, who, XDG_CACHE_HOME=empty, MPLCONFIGDIR=fonts)

    def _in_turns(self, runs: dict[str, Run], rounds: int = 0) -> dict[str, float]:
        """The least time of each. They take turns, since a shared machine changes its pace."""
        times = [[run() for run in runs.values()] for _ in range(rounds or self._rounds)]
        return dict(zip(runs, np.min(times, axis=0).tolist(), strict=True))

    def _greatest_force(self, name: str, who: str = "ours") -> float:
        """The radial forces on a ring have no resultant."""
        summary = self._summary(name, who)
        steps = (step for step in summary["steps"] if step["requested"])
        ring = summary["geometry"] == "axisymmetric"
        forces = (force[ring:] for step in steps for force in step["reactions"].values())
        return float(max(map(np.linalg.norm, forces)))

    def _summary(self, name: str, who: str = "ours") -> dict[str, Any]:
        return dict(json.loads((self._folder / f"{name}, {who}" / "summary.json").read_text()))

    def start(self) -> None:
        commands = {
            "import numpy": ["-c", "import numpy"],
            "import pann_fem": ["-c", "import pann_fem"],
            "pann-fem --help": ["-m", "pann_fem", "--help"],
        }
        runs: dict[str, Run] = {
            name: partial(self._seconds, [sys.executable, *words])
            for name, words in commands.items()
        }
        runs["libraries"] = partial(self._seconds, [sys.executable, "-c", f"import {LIBRARIES}"])
        found = self._in_turns(runs, 9)
        self._record("importing the libraries of any solve: seconds", found["libraries"])
        for name in list(commands)[1:]:
            self._record(
                f"{name}, over import numpy", found[name] / found["import numpy"], at_most=2
            )

    def job(self, name: str) -> float | None:
        """Gives the baseline's warm time over ours. None if no baseline can solve it."""
        smallest = name == SMALLEST
        for who in self._checkouts:
            self._solve(name, who, MPLCONFIGDIR=str(self._folder / "fonts"))
        cold_runs: dict[str, Run] = {who: partial(self._cold, name, who) for who in self._checkouts}
        cold = self._in_turns(cold_runs, self._rounds if smallest else 1)
        runs: dict[str, Run] = {who: partial(self._solve, name, who) for who in self._checkouts}
        if name == "draws":
            runs["one"] = partial(self._solve, "one-solve")
            runs["one core"] = partial(self._solve, name, launcher=("taskset", "-c", "0"))
            shutil.copy(CASES / "draws.toml", self._folder / "one-solve.toml")
        warm = self._in_turns(runs)
        if math.isnan(warm["ours"] + cold["ours"]):
            raise RuntimeError(f"the job {name} fails")
        summary = self._summary(name)
        self._record(f"{name}: unknowns", summary["unknowns"])
        self._record(f"{name}: Jacobians", summary["iterations"])
        self._record(f"{name}: seconds, warm", warm["ours"])
        self._record(f"{name}: seconds, cold", cold["ours"])
        if "one" in warm:
            self._record("draws: cores", usable_cores())
            self._record("40 draws, over one solve", warm["ours"] / warm["one"], at_most=10)
            self._record("the same on one core", warm["one core"] / warm["one"], at_most=10)
        if math.isnan(gain := warm.get("the baseline", math.nan) / warm["ours"]):
            return None
        self._record(f"{name}: the baseline over ours, warm", gain, at_least=2 + smallest)
        cold_gain = cold["the baseline"] / cold["ours"]
        self._record(f"{name}: the same, cold", cold_gain, at_least=2 if smallest else None)
        self._record(f"{name}: its Jacobians", self._summary(name, "the baseline")["iterations"])
        error = abs(self._greatest_force(name, "the baseline") / self._greatest_force(name) - 1.0)
        self._record(f"{name}: difference of its greatest force", error, at_most=0.05)
        return gain

    def beside_peers(self) -> None:
        for peer, (prepare, names) in peers.PEERS.items():
            for name in names:
                (folder := self._folder / f"{name}, {peer}").mkdir(exist_ok=True)
                case = Case(self._folder / f"{name}.toml")
                self._beside(name, peer, prepare(case, folder), case.units.force)

    def _beside(self, name: str, peer: str, solve: peers.Solve, unit: float) -> None:
        """A peer's time is that of its whole process too, but it reads a mesh and draws nothing."""
        self._solve(name)
        ours = self._solve(name)
        seconds, force = solve(PATIENCE * ours)
        if math.isnan(force):
            self._record(f"{name}: {peer} has no result after, times ours", seconds / ours)
            return
        runs: dict[str, Run] = {"ours": partial(self._solve, name), peer: lambda: solve(1e3)[0]}
        found = self._in_turns(runs)
        self._record(f"{name}: {peer} over ours", found[peer] / found["ours"], at_least=3)
        error = abs(unit * force / self._greatest_force(name) - 1.0)
        self._record(f"{name}: difference of its force", error, at_most=0.02)
        if name == "pad":
            self._record(f"pad: error of {peer}'s force", unit * force / self._converged_pad - 1.0)
            self._record("pad: error of ours", self._greatest_force(name) / self._converged_pad - 1)

    @cached_property
    def _converged_pad(self) -> float:
        """Its greatest force, by Aitken's extrapolation over three ever finer meshes."""
        text = (CASES / "pad.toml").read_text().replace(", 3, 10, 30, 100, 300, 1000, 3600]", "]")
        forces = []
        for factor in (1, 2, 4):
            finer = text.replace("[16, 10]", f"[{16 * factor}, {10 * factor}]")
            (self._folder / "finer-pad.toml").write_text(finer)
            self._solve("finer-pad")
            forces.append(self._greatest_force("finer-pad"))
        first, second = np.diff(forces)
        return float(forces[-1] - second**2 / (second - first))

    def two_ranks(self) -> None:
        """It needs two idle cores."""
        text = (CASES / "indentation.toml").read_text()
        large = text.replace("[6, 6, 3]", "[16, 16, 8]").replace("friction = 0.3", "")
        (self._folder / "large.toml").write_text(large.replace("-1.5]", "-0.5]"))

        def two_jobs() -> float:
            with ThreadPoolExecutor(2) as pool:
                return sum(pool.map(lambda out: self._solve("large", out=out), ("a", "b"))) / 2.0

        runs: dict[str, Run] = {
            "ranks": partial(self._solve, "large", launcher=("mpirun", "-n", "2")),
            "jobs": two_jobs,
        }
        found = self._in_turns(runs, 2)
        self._record("a large indentation: unknowns", self._summary("large")["unknowns"])
        self._record("a large indentation: seconds on two ranks", found["ranks"])
        efficiency = found["jobs"] / 2.0 / found["ranks"]
        self._record("a large indentation: two ranks against two jobs", efficiency, at_least=0.85)

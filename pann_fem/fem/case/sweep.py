"""A case, solved for each combination of its variables' values."""

import json
import math
import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from pann_fem._files import PathLike, csv_table
from pann_fem._outputs import Ledger, claim
from pann_fem._schema import read_toml
from pann_fem.drawing.solve import png
from pann_fem.drawing.sweep import overlay
from pann_fem.errors import InputError, PannError, PannWarning
from pann_fem.fem.case.reader import VERSION, Case
from pann_fem.fem.case.run import solve
from pann_fem.fem.case.variables import resolved
from pann_fem.fem.output import tables
from pann_fem.fem.output.folder import read_json
from pann_fem.fem.parallel import on_root, progress, warn
from pann_fem.fem.solver.equilibrium.step import ConvergenceError
from pann_fem.fem.workers import run_tasks, spare_workers
from pann_fem.law.arguments import finite_array

FORMAT, FORMAT_VERSION = "pann-fem sweep", 1
FILES = ("sweep.json", "sweep.csv", "sweep.png")
MAX_RUNS = 10_000

Run = dict[str, Any]


def sweep_case(
    path: PathLike,
    values: Mapping[str, Sequence[float]],
    *,
    out: PathLike | None = None,
    fresh: bool = False,
    quiet: bool = False,
    force: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> list[Run]:
    """Do what `pann-fem sweep` does, and return the runs as sweep.json lists them. Collective.

    A run that fails has the "status" "failed", and a "message". The others go on.

    Args:
        values: Those of each variable that is swept.
        out: The folder of results; by default CASE-sweep, beside the case.
        fresh: Solve even the runs that are done.
        quiet: Print no progress.
        force: Replace even an input, or a file in the folder that no sweep has written.

    Raises:
        InputError: The case cannot be used with any of the values.
    """
    say = progress(comm, quiet=quiet)
    path = Path(path)
    folder = path.with_name(f"{path.stem}-sweep") if out is None else Path(out)
    settings = combinations(values)
    resolved(on_root(comm, lambda: read_toml(path, version=VERSION)), str(path), settings[0])
    unknowns, inputs = _first_usable(path, settings, comm)
    on_root(comm, lambda: _claim(folder, inputs, force))

    runner = partial(_Runner, path, settings, folder, fresh, force)
    workers = spare_workers(len(settings), unknowns)
    runs: list[Run] = [{}] * len(settings)
    said = set()
    with closing(run_tasks(len(settings), runner(comm), runner, workers)) as finished:
        for done, (number, run) in enumerate(finished, 1):
            runs[number] = run
            label = assignments(settings[number])
            earlier = ", in an earlier sweep" if run.pop("kept") else ""
            say(f"run {done} of {len(runs)}, {label}: {run['status']}{earlier}")
            for text in filter(None, [*run["warnings"], run["message"]]):
                if text not in said:
                    said.add(text)
                    warn(comm, f"with {label}: {text}")
    if not any(run["time"] is not None for run in runs):
        raise InputError(runs[0]["message"])
    on_root(comm, lambda: Ledger(folder, ()).write(_files(runs)))
    say(f"done: see sweep.csv and sweep.png in {folder}")
    return runs


def assignments(setting: Mapping[str, float], separator: str = ", ") -> str:
    return separator.join(f"{name}={value:.15g}" for name, value in setting.items())


def combinations(values: Mapping[str, Sequence[float]]) -> list[dict[str, float]]:
    """The last variable changes fastest."""
    lists = {name: finite_array(some, name).ravel().tolist() for name, some in values.items()}
    lists = {name: [*dict.fromkeys(float(f"{x:.15g}") for x in xs)] for name, xs in lists.items()}
    if not lists or not 1 <= math.prod(map(len, lists.values())) <= MAX_RUNS:
        raise InputError(f"a sweep has from 1 to {MAX_RUNS:,} runs: give values such as r=5,10.")
    return [dict(zip(lists, one, strict=True)) for one in product(*lists.values())]


def _first_usable(
    path: Path, settings: list[dict[str, float]], comm: MPI.Comm
) -> tuple[int, list[Path]]:
    """About how many unknowns the runs have, and the files that they read.

    The last settings come first, since a list of sizes usually rises.
    """
    errors = []
    for setting in reversed(settings):
        try:
            with warnings.catch_warnings(action="ignore", category=PannWarning):
                case = Case(path, variables=setting, comm=comm)
        except InputError as error:
            errors.append(error)
            continue
        return rough_unknowns(case), case.inputs
    raise errors[-1]


def rough_unknowns(case: Case) -> int:
    dim = case.domain.dim
    return int(case.domain.mesh.topology.index_map(0).size_global * dim * case.top.degree**dim)


def _claim(folder: Path, inputs: list[Path], force: bool) -> None:
    listed = FILES if read_json(folder / FILES[0]).get("format") == FORMAT else ()
    claim(Ledger(folder, listed).outputs(FILES), reads=inputs, force=force)


@dataclass(frozen=True)
class _Runner:
    """Called with the number of a run, it solves that, unless its folder holds the result."""

    path: Path
    settings: list[dict[str, float]]
    folder: Path
    fresh: bool
    force: bool
    comm: MPI.Comm = field(default_factory=lambda: MPI.COMM_WORLD)

    def __call__(self, number: int) -> Run:
        setting = self.settings[number]
        folder = self.folder / assignments(setting, "_")
        summary: dict[str, Any] = {}
        message = ""
        kept = False
        try:
            with warnings.catch_warnings(action="ignore", category=PannWarning):
                case = Case(self.path, variables=setting, comm=self.comm)
                earlier = self._summary(folder)
                converged = earlier.get("status") == "converged" and not self.fresh
                if kept := converged and earlier.get("fingerprint") == case.stamp(
                    case.fingerprint()
                ):
                    summary = earlier
                else:
                    with suppress(ConvergenceError):
                        solve(case, folder, fresh=self.fresh, quiet=True, force=self.force)
                    summary = self._summary(folder)
        except PannError as error:
            message = str(error)
        solved = summary.get("status") == "converged"
        # Those of a failed run are of another load, and must not pass for its result.
        last = tables.columns(summary["steps"][-1:]) if solved else {}
        return {
            "variables": setting,
            "status": "converged" if solved else "failed",
            "message": summary.get("message", message),
            "time": summary.get("time"),
            "folder": folder.name,
            "last_step": {name: float(x[0]) for name, x in last.items() if name != "time"},
            "mesh_error": (summary.get("mesh_error") or {}).get("estimate"),
            "warnings": summary.get("warnings", []),
            "curves": summary.get("curves", []),
            "kept": kept,
        }

    def _summary(self, folder: Path) -> dict[str, Any]:
        return on_root(self.comm, lambda: read_json(folder / "summary.json"))


def _files(runs: list[Run]) -> dict[str, bytes]:
    columns = list(dict.fromkeys(name for run in runs for name in run["last_step"]))
    notes = ("status", "mesh_error", "folder", "message")
    names = [
        f"{name} (variable)" if name in ("time", *notes) else name for name in runs[0]["variables"]
    ]
    rows = [[*names, "time", *columns, *notes]]
    for run in runs:
        results = [run["last_step"].get(name) for name in columns]
        rows.append([*run["variables"].values(), run["time"], *results, *map(run.get, notes)])

    varying = [n for n in runs[0]["variables"] if np.ptp([r["variables"][n] for r in runs]) > 0.0]
    labels = [
        assignments({name: run["variables"][name] for name in varying or run["variables"]})
        + (" (failed)" if run["status"] == "failed" else "")
        for run in runs
    ]
    content = {"format": FORMAT, "version": FORMAT_VERSION, "runs": runs}
    return {
        "sweep.json": (json.dumps(content, indent=1) + "\n").encode(),
        "sweep.csv": csv_table(rows).encode(errors="backslashreplace"),
        "sweep.png": png(overlay(labels, [run["curves"] for run in runs])),
    }

"""Homogenising a case file, from its text to a tensor table."""

import json
import re
import shlex
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial, reduce
from operator import and_
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from pann_fem._files import PathLike
from pann_fem._outputs import SEAL, claim, marked, write_sealed
from pann_fem.data.arrays import tensors
from pann_fem.data.dataset import Dataset
from pann_fem.data.writer import tensor_table
from pann_fem.errors import InputError, PannWarning, RunError
from pann_fem.fem.case.sweep import assignments, combinations, rough_unknowns
from pann_fem.fem.cells.directions import strains_to_reach
from pann_fem.fem.cells.response import UNSOLVED
from pann_fem.fem.cells.symmetry import Symmetry
from pann_fem.fem.cells.tasks import Result, Solver, Task, read_cell
from pann_fem.fem.output.folder import read_json
from pann_fem.fem.parallel import on_root, progress, warn
from pann_fem.fem.workers import run_tasks, spare_workers

FORMAT, FORMAT_VERSION = "pann-fem cell", 1
_MARK = "Synthetic data: computed by pann-fem homogenise"
_COLUMN = re.compile("path|energy|psi|[FP][123]{2}", re.IGNORECASE)


def homogenise_case(
    path: PathLike,
    values: Mapping[str, Sequence[float]] | None = None,
    *,
    out: PathLike,
    fresh: bool = False,
    quiet: bool = False,
    force: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> dict[str, Any]:
    """Do what `pann-fem homogenise` does, and return the content of TABLE.paths.json. Collective.

    Args:
        values: Those of each variable. One that has several is a parameter of the table.
        out: The table to write.
        fresh: Solve even the paths that an earlier run has done.
        quiet: Print no progress.
        force: Replace even an input, or a file that no homogenisation has written.

    Raises:
        InputError: The case cannot be used, as when its mesh is not periodic.
    """
    path, out = Path(path), Path(out)
    say = progress(comm, quiet=quiet)
    settings = combinations(values) if values else [{}]
    varied = [name for name in settings[0] if len({one[name] for one in settings}) > 1]
    for name in filter(_COLUMN.fullmatch, varied):
        raise InputError(f"a tensor table has a column {name!r} of its own: rename that variable.")
    fingerprints, plans, inputs, unknowns = [], [], [], 0
    for setting in settings:
        with warnings.catch_warnings(action="ignore", category=PannWarning):
            case, keys = read_cell(path, setting, comm)
        fingerprints.append(case.fingerprint())
        inputs += case.inputs
        unknowns = max(unknowns, rough_unknowns(case))
        plans.append(keys)
    log = out.parent / f"{out.stem}.paths.json"
    outputs = [(out, marked(f"^# {_MARK}")), (log, marked(f'"format": "{FORMAT}"'))]
    on_root(comm, lambda: claim(outputs, reads=inputs, force=force))
    work = _Work(path, log, unknowns, say, comm, fresh=fresh)

    surveys = work.done([(setting, None) for setting in settings], fingerprints, "symmetry test")
    dim = case.domain.dim
    symmetry = reduce(
        and_, (Symmetry(dim, frozenset(x["turns"]), x["continuous"]) for x in surveys)
    )
    say(f"the symmetry is {symmetry.name or 'less than orthotropic'}")
    if symmetry.name is None:
        warn(
            comm,
            "the cell is not its own mirror image across each axis, as every law of the fit is: "
            "turn it so that it is, or refine a mesh that spoils its symmetry. The table is right "
            "all the same.",
        )
    tasks: list[Task] = []
    names = []
    for setting, survey, fingerprint, plan in zip(
        settings, surveys, fingerprints, plans, strict=True
    ):
        stiffness = np.array(survey["stiffness"])
        for strain in strains_to_reach(stiffness, symmetry, tuple(plan.stretches), plan.paths):
            tasks.append((setting, (strain.round(9) + 0.0).tolist()))
            names.append(f"{fingerprint} {tasks[-1][1]}")
    paths = work.done(tasks, names, "path")

    content: dict[str, Any] = {"symmetry": symmetry.name, "settings": []}
    for setting, survey in zip(settings, surveys, strict=True):
        own = [one for one, task in zip(paths, tasks, strict=True) if task[0] is setting]
        ends = [{key: one[key] for key in ("strain", "share", "end")} for one in own]
        entry = {"variables": setting, "mesh_error": survey["mesh_error"], "paths": ends}
        content["settings"].append(entry)
    size = 2 if case.options["geometry"] == "plane_strain" else 3
    data = _dataset(tasks, paths, varied, symmetry, size, case.units.stress)
    comment = f"{_MARK}, with the symmetry {symmetry.name or 'unknown'}. {SEAL}"
    on_root(comm, lambda: write_sealed(out, tensor_table(data, comment)))
    work.save(content)
    _conclude(content, say, comm)
    options = [f"--parameter {name}" for name in varied] + [f"--symmetry {symmetry.name}"]
    command = f"pann-fem fit {shlex.quote(str(out))} {' '.join(options)} --scatter 0 --out MODEL"
    say(f"done: fit it with {command}" if symmetry.name else f"done: see {out}")
    return content


class _Work:
    """Does tasks side by side, but for those whose results the log holds already."""

    def __init__(
        self,
        path: Path,
        log: Path,
        unknowns: int,
        say: Callable[[str], None],
        comm: MPI.Comm,
        *,
        fresh: bool,
    ) -> None:
        self._path = path
        self._log = log
        self._unknowns = unknowns
        self._say = say
        self._comm = comm
        earlier = {} if fresh else on_root(comm, lambda: read_json(log))
        is_ours = (earlier.get("format"), earlier.get("version")) == (FORMAT, FORMAT_VERSION)
        self._results: dict[str, Result] = earlier.get("results", {}) if is_ours else {}
        self._said: set[str] = set()

    def done(self, tasks: list[Task], names: list[str], kind: str) -> list[Result]:
        """`names` tell each task from all others that a log may hold."""
        waiting = [number for number, name in enumerate(names) if name not in self._results]
        if kept := len(tasks) - len(waiting):
            self._say(f"{kept} of {len(tasks)} {kind}s were solved in an earlier run")
        solver = partial(Solver, self._path, [tasks[number] for number in waiting])
        workers = spare_workers(len(waiting), self._unknowns)
        with closing(run_tasks(len(waiting), solver(self._comm), solver, workers)) as finished:
            for count, (number, result) in enumerate(finished, kept + 1):
                self._results[names[waiting[number]]] = result
                self.save({})
                words = [f"{kind} {count} of {len(tasks)}", assignments(tasks[waiting[number]][0])]
                if result.get("end"):
                    words.append(f"the cell {result['end']} at {result['share']:.0%} of the way")
                self._say(", ".join(filter(None, words)))
        for (setting, _), name in zip(tasks, names, strict=True):
            for text in self._results[name]["warnings"]:
                if (topic := text[:24]) not in self._said:
                    self._said.add(topic)
                    warn(self._comm, f"with {assignments(setting)}: {text}" if setting else text)
        return [self._results[name] for name in names]

    def save(self, content: dict[str, Any]) -> None:
        head = {"format": FORMAT, "version": FORMAT_VERSION, "checksum": SEAL}
        text = json.dumps(head | content | {"results": self._results}) + "\n"
        on_root(self._comm, lambda: write_sealed(self._log, text))


def _dataset(
    tasks: list[Task],
    paths: list[Result],
    varied: list[str],
    symmetry: Symmetry,
    size: int,
    unit: str | None,
) -> Dataset:
    """With those images of each path that the law's own symmetry does not give."""
    columns: dict[str, list[Any]] = {key: [] for key in ("F", "P", "t", "path", "energy")}
    for (setting, _), path in zip(tasks, paths, strict=True):
        for turn in symmetry.unknown_to_the_law() if path["F"] else ():
            Q = np.eye(3)
            Q[: len(turn), : len(turn)] = turn
            count = len(path["F"])
            label = f"path {len(set(columns['path'])) + 1}"
            for key in "FP":
                columns[key] += list((Q @ np.array(path[key]) @ Q.T)[:, :size, :size])
            columns["t"] += [[setting[name] for name in varied]] * count
            columns["path"] += [label] * count
            columns["energy"] += path["energy"]
    if not columns["F"]:
        raise RunError(f"on each path the cell {paths[0]['end']} at once: check its materials.")
    t = columns.pop("t")
    return tensors(**columns, t=t if varied else None, parameters=varied, stress_unit=unit)  # type: ignore[arg-type]


def _conclude(content: dict[str, Any], say: Callable[[str], None], comm: MPI.Comm) -> None:
    paths = [one for setting in content["settings"] for one in setting["paths"]]
    for end, count in Counter(one["end"] for one in paths if one["end"]).items():
        least = min(one["share"] for one in paths if one["end"] == end)
        text = f"{count} of {len(paths)} paths end where the cell {end}"
        text += f", from {least:.0%} of the way on"
        if end == UNSOLVED:
            warn(comm, f"{text}: refine its mesh, if those strains matter.")
        else:
            say(text)
    if errors := [
        one["mesh_error"] for one in content["settings"] if one["mesh_error"] is not None
    ]:
        say(f"estimated error of the mesh: up to {max(errors):.1%}")

"""Runs on all cores, each kept on disk so that a stopped benchmark goes on where it was."""

import hashlib
import json
import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.scorecard import ROOT, Scorecard
from pann_fem._files import write_text
from pann_fem._machine import usable_cores

Result = dict[str, Any]
_SOURCES = (
    *(f"pann_fem/{room}/**/*.py" for room in ("law", "data", "train")),
    "benchmarks/**/*.py",
)


@cache
def _version() -> str:
    """Results of other code are not taken up."""
    files = sorted(path for pattern in _SOURCES for path in ROOT.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:10]


def _keep(path: Path, task: Callable[..., Result], arguments: tuple[Any, ...]) -> None:
    write_text(path, json.dumps(task(*arguments), default=lambda array: array.tolist()))


def pool(workers: int, **options: Any) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), **options)


def results(
    scorecard: Scorecard, task: Callable[..., Result], runs: Sequence[tuple[Any, ...]]
) -> list[Result]:
    """task(*arguments) for each run."""
    folder = scorecard.folder / "runs" / _version()
    paths = [folder / ("-".join(map(str, (task.__name__, *run))) + ".json") for run in runs]
    missing = [(path, run) for path, run in zip(paths, runs, strict=True) if not path.exists()]
    if missing:
        print(f"{len(missing)} of {len(runs)} runs to do", flush=True)
        workers = pool(min(usable_cores(), len(missing)))
        try:
            for future in [workers.submit(_keep, path, task, run) for path, run in missing]:
                future.result()
        finally:
            workers.shutdown(cancel_futures=True)
    return [json.loads(path.read_text()) for path in paths]

"""Errors and messages under MPI: all ranks end together, and one of them speaks."""

import math
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from pann_fem._files import printable
from pann_fem.errors import InputError, PannError, PannWarning, RunError

T = TypeVar("T")
# How long a rank that has failed waits for the others to fail likewise, before it ends them.
GRACE_SECONDS = 3.0


def is_alone() -> bool:
    """Whether this process is the only rank of its job."""
    return MPI.COMM_WORLD.size == 1


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Around work without communication: a PannError on any rank is raised on all."""
    mine = None
    try:
        yield
    except PannError as error:
        if comm.size == 1:
            raise
        mine = (isinstance(error, InputError), str(error))
    for bad_input, message in filter(None, comm.allgather(mine)):
        raise (InputError if bad_input else RunError)(message)


def on_root(comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do the work on rank 0, and give its result or its PannError to all ranks."""
    with together(comm):
        result = work() if comm.rank == 0 else None
    return comm.bcast(result)


def warn(comm: MPI.Comm, message: str) -> None:
    """A PannWarning on rank 0 alone."""
    if comm.rank == 0:
        warnings.warn(message, PannWarning, stacklevel=3)


def progress(comm: MPI.Comm, *, quiet: bool) -> Callable[[str], None]:
    """A function that prints a line on rank 0 alone, unless it is to be quiet."""

    def say(line: str) -> None:
        if comm.rank == 0 and not quiet:
            print(printable(line), flush=True)

    return say


def greatest(comm: MPI.Comm, values: np.ndarray) -> float:
    """The greatest of all ranks' values: −inf if there are none, +inf if one is NaN."""
    mine = float(np.maximum.reduce(values, None, float, initial=-math.inf))
    return float(comm.allreduce(math.inf if math.isnan(mine) else mine, MPI.MAX))


def where_greatest(comm: MPI.Comm, values: np.ndarray, x: np.ndarray) -> tuple[float, np.ndarray]:
    """The greatest of all ranks' values, (n,), and its row of x, (n, d)."""
    mine = [(float(values.max()), x[values.argmax()])] if len(values) else []
    return max((pair for pairs in comm.allgather(mine) for pair in pairs), key=lambda p: p[0])


def bounds(comm: MPI.Comm, x: np.ndarray) -> np.ndarray:
    """The bounding box of all ranks' points, (n, d), as (2, d)."""
    boxes = np.array(comm.allgather([x.min(0, initial=np.inf), x.max(0, initial=-np.inf)]))
    return np.array([boxes[:, 0].min(0), boxes[:, 1].max(0)])


def command(work: Callable[[], int]) -> int:
    """Run a subcommand on all ranks, and return its exit status.

    An error that all ranks meet is raised on rank 0 alone. One that only some meet ends the job.
    """
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would report `| head` as a crash
    if is_alone():
        return work()
    comm = MPI.COMM_WORLD.Dup()
    try:
        return work()
    except (Exception, KeyboardInterrupt) as error:
        status = 130 if isinstance(error, KeyboardInterrupt) else 1
        status = 2 if isinstance(error, InputError | ModuleNotFoundError) else status
        if not _all_arrive(comm):
            if isinstance(error, PannError):
                print(f"pann-fem: error: on rank {comm.rank}: {error}", file=sys.stderr)
            elif status != 130:
                traceback.print_exc()
            _abort(status)
        if comm.rank == 0:
            raise
        return status


def end_all_on_uncaught_error() -> None:
    """Let an uncaught exception end the whole job, where the other ranks would wait for ever."""
    if is_alone() or getattr(sys.excepthook, "ends_all_ranks", False):
        return
    report = sys.excepthook

    def hook(*error: Any) -> None:
        report(*error)
        _abort(1)

    hook.ends_all_ranks = True  # type: ignore[attr-defined]
    sys.excepthook = hook


def _all_arrive(comm: MPI.Intracomm) -> bool:
    barrier = comm.Ibarrier()
    deadline = time.monotonic() + GRACE_SECONDS
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def _abort(status: int) -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.5)  # for the launcher to pass the message on
    MPI.COMM_WORLD.Abort(status)

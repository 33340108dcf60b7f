"""A second Python that does tasks for this one.

It is a fresh process, so a user's script needs no guard. Tasks and results are pickled.
"""

import gc
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

# With these, a helper would take itself for a rank of the job that started this process.
_OF_A_LAUNCHER = ("PMI", "OMPI_", "HYDRA_", "I_MPI_", "MPI_LOCAL")
# A helper that has not ended so many seconds after it was told to is killed.
_PATIENCE = 10.0
Process = subprocess.Popen[bytes]


@contextmanager
def started() -> Iterator[Process]:
    """A helper, which ends with the block."""
    env = {key: value for key, value in os.environ.items() if not key.startswith(_OF_A_LAUNCHER)}
    env |= {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"}
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, env=env, stderr=subprocess.DEVNULL, **pipes) as helper:
        try:
            yield helper
        finally:
            _stop(helper)


def _stop(helper: Process) -> None:
    """One that is killed would leave MPI's shared memory, or a lock, behind."""
    assert helper.stdin
    helper.send_signal(signal.SIGINT)
    helper.stdin.close()  # for one that has not yet begun to listen to the signal
    try:
        helper.wait(_PATIENCE)
    except subprocess.TimeoutExpired:
        helper.kill()


class Channel:
    """To one helper, from one thread. Each method raises an error if the helper has failed.

    Args:
        start: A pickled function, which gives the helper the function that does a task.
    """

    def __init__(self, helper: Process, start: bytes) -> None:
        assert helper.stdin and helper.stdout
        self._orders = os.fdopen(os.dup(helper.stdin.fileno()), "wb")
        self._answers = os.fdopen(os.dup(helper.stdout.fileno()), "rb")
        self._is_ready = False
        with suppress(OSError):  # the first task tells
            self._send(start)

    def wait(self) -> None:
        """Until the helper has started."""
        if not self._is_ready:
            pickle.load(self._answers)
            self._is_ready = True

    def do(self, task: Any) -> Any:
        self.wait()
        self._send(pickle.dumps(task))
        return pickle.load(self._answers)

    def close(self) -> None:
        self._answers.close()
        with suppress(OSError):
            self._orders.close()

    def _send(self, pickled: bytes) -> None:
        self._orders.write(pickled)
        self._orders.flush()


def _work_as_helper() -> None:
    """It ends with the process that started it, whose pipe then closes."""
    with open(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # whatever prints must not get among the answers
        work, result = pickle.load(sys.stdin.buffer)(), None
        while True:
            pickle.dump(result, answers)
            answers.flush()
            result = work(pickle.load(sys.stdin.buffer))


def _interrupt_once(*_: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    raise KeyboardInterrupt


if __name__ == "__main__":
    signal.signal(signal.SIGINT, _interrupt_once)
    gc.set_threshold(100_000, 50, 100)
    with suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        try:
            _work_as_helper()
        finally:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()

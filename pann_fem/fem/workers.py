"""Tasks side by side: this process works through them, and further ones help on the idle cores.

A helper that fails leaves its task to the others, and one that is slow to start is not waited for.
"""

import pickle
import threading
from collections import deque
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing, suppress
from queue import SimpleQueue
from typing import Any, TypeVar

from pann_fem._helper import Channel, Process, started
from pann_fem._machine import usable_cores
from pann_fem.fem.parallel import is_alone

T = TypeVar("T")
# So many solves run at once, with up to so many unknowns together, if there are idle cores.
MOST_AT_ONCE, MOST_UNKNOWNS = 8, 400_000


def spare_workers(solves: int, unknowns: int) -> int:
    """How many processes may help with so many solves of that size. None do under MPI."""
    if not is_alone():
        return 0
    return min(solves, usable_cores(), MOST_AT_ONCE, MOST_UNKNOWNS // max(unknowns, 1)) - 1


def run_tasks(
    count: int, work: Callable[[int], T], start: Callable[[], Callable[[int], T]], helpers: int
) -> Generator[tuple[int, T], None, None]:
    """The number and the result of each of so many tasks, as they are done.

    Args:
        start: Gives a helper its own `work`. It and the results are pickled.
    """
    waiting = deque(range(count))
    done: SimpleQueue[tuple[int, T] | None] = SimpleQueue()
    pickled = pickle.dumps(start) if helpers > 0 else b""
    with ExitStack() as stack:
        for _ in range(helpers):
            arguments = stack.enter_context(started()), pickled, waiting, done
            threading.Thread(target=_supervise, args=arguments, daemon=True).start()
        while count:
            number = _next(waiting) if done.empty() else None
            if result := done.get() if number is None else (number, work(number)):
                count -= 1
                yield result


def _next(waiting: deque[int]) -> int | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None


def _supervise(helper: Process, start: bytes, waiting: deque[int], done: SimpleQueue[Any]) -> None:
    number = None
    try:
        with closing(Channel(helper, start)) as channel:
            channel.wait()
            while (number := _next(waiting)) is not None:
                done.put((number, channel.do(number)))
    except Exception:  # whatever it was, this process meets it itself if it does the task
        if number is not None:
            waiting.append(number)
            done.put(None)

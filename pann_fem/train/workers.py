"""The threads of a fit, its progress bar, and the flag that ends it early."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np
import torch
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from pann_fem._machine import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")


class Workers:
    """Runs tasks side by side, each on one core, so that no result depends on their number.

    Threads, unlike processes, need no guard in the calling script. They also have their own
    OpenMP and autograd state, so the caller's is neither used nor changed.
    """

    def __init__(self, *, progress: bool | None = False, threads: int | None = None) -> None:
        self.stopped = False
        self._threads = threads or min(usable_cores(), 2)
        self._progress = progress
        self._lock = threading.Lock()
        self._libraries = ThreadpoolController()

    def run(self, work: Callable[[], Result]) -> Result:
        """Do the work. Ctrl-C sets `stopped`, upon which the work is to return what it has."""
        hidden = None if self._progress is None else not self._progress
        layout = "{desc:<22}{percentage:3.0f}% |{bar:24}| {elapsed}{postfix}"
        with (
            tqdm(total=1, disable=hidden, leave=False, bar_format=layout) as self._bar,
            self._libraries.limit(limits=1),
            ThreadPoolExecutor(1, initializer=self._prepare) as leader,
            ThreadPoolExecutor(self._threads, initializer=self._prepare) as self._pool,
        ):
            future = leader.submit(work)
            while not future.done():
                try:
                    wait([future], timeout=0.2)
                except BaseException as error:
                    self.stopped = True
                    if not isinstance(error, KeyboardInterrupt):
                        raise
            return future.result()

    def _prepare(self) -> None:
        torch.get_num_threads()  # makes torch set up this thread now, and not after the next line
        self._libraries.select(user_api="openmp").limit(limits=1)
        np.seterr(all="ignore")  # a trial step may overflow, and is then rejected

    def map(self, task: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        return list(self._pool.map(task, items))

    def stage(self, name: str, steps: int) -> None:
        """Start the bar anew."""
        self._least = np.inf
        self._bar.set_description_str(name, refresh=False)
        self._bar.reset(total=max(steps, 1))

    def go_on(self, loss: float) -> bool:
        """Count an iteration, and say whether to do it."""
        with self._lock:
            self._least = min(self._least, loss)
            self._bar.set_postfix_str(f"error {100 * self._least**0.5:.2g} %", refresh=False)
            self._bar.update(self._bar.n < self._bar.total)
        return not self.stopped

"""The states of a run that are kept on disk, so that it can resume: and which of them it needs."""

import math
from pathlib import Path
from typing import Any

from pann_fem.errors import InputError
from pann_fem.fem.output import checkpoint
from pann_fem.fem.solver.equilibrium.equations import Snapshot
from pann_fem.fem.solver.problem import Problem

Notes = dict[str, Any]


class KeptStates:
    """The last step, the most loaded one, and the one that the picture is to show. Collective.

    Attributes:
        pictured: The step that is nearest to the picture's time, if that has one.
    """

    def __init__(self, problem: Problem, picture_time: float | None) -> None:
        self._problem = problem
        self._picture_time = picture_time
        self.pictured: Snapshot | None = None
        self._peak: Notes | None = None
        self._picture: Notes | None = None

    def follow(self, time: float) -> None:
        """The present state is the step of that time."""
        if (wanted := self._picture_time) is not None:
            off = abs(self.pictured.time - wanted) if self.pictured else math.inf
            if abs(time - wanted) < off:
                self.pictured = self._problem.equations.snapshot()

    def save(self, time: float, stem: Path, *, to_resume: bool) -> Notes | None:
        """Save the step of that time if it is needed. Gives what to note down to resume from it."""
        peak = self._problem.peak.is_present
        pictured = self.pictured is not None and self.pictured.time == time
        if not (to_resume or peak or pictured):
            return None
        state = checkpoint.save(self._problem, stem)
        self._peak = state if peak else self._peak
        self._picture = state if pictured else self._picture
        others = {"peak": None if peak else self._peak, "picture": self._picture}
        return state | others if to_resume else None

    def restore(self, run: Path, saved: Notes) -> None:
        """Put the problem into the state of these notes. After an InputError, it is at rest."""
        problem = self._problem
        try:
            self._restore_picture(run, saved)
            checkpoint.restore(problem, run, saved)
        except InputError:
            problem.reset()
            self.pictured = self._picture = None
            raise
        last = {key: saved.get(key) for key in ("state", "memory", "past", "jumps", "cavities")}
        self._peak = saved.get("peak") or last | {"time": problem.time}

    def _restore_picture(self, run: Path, saved: Notes) -> None:
        wanted = self._picture_time
        if wanted is None:
            return
        nearest = min((row["time"] for row in saved["steps"]), key=lambda at: abs(at - wanted))
        self._picture = saved.get("picture")
        if self._picture and self._picture["time"] == nearest:
            checkpoint.load(self._problem, run, self._picture)
            self.pictured = self._problem.equations.snapshot()
        elif wanted <= saved["steps"][-1]["time"]:
            raise InputError("the state at the picture's time was not kept")

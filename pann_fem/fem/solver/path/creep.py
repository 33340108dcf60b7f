"""Buckling by creep: a deflection that grows in time, though the part is stable at every instant.

While it is small it causes no stress, so the control of the relaxation cannot see its error. But a
step in which it would grow by more than e² ends in an unstable state. Trial steps under the present
loads find that length, at the start of a segment and after any step that was not stable.
"""

from dataclasses import replace

import numpy as np

from pann_fem.fem.solver.equilibrium.newton import Newton
from pann_fem.fem.solver.path.stability import Stability, examine, is_crease

# A step takes this share of the longest that is stable, which is found again after so many steps.
SHARE_OF_STABLE, RENEWED = 0.05, 16
# A segment is examined at its start if it takes this share of the whole time.
LONG_SEGMENT = 0.05
# No step is shortened below this share of the segment.
SHORTEST = 1e-5


class CreepControl:
    """Follows the steps of one segment.

    Args:
        end, goal: The times at which the segment and the whole solve end.

    Attributes:
        longest: The time that the next step may take.
    """

    def __init__(self, newton: Newton, end: float, goal: float) -> None:
        self._newton = newton
        self._equations = equations = newton.equations
        self._span = end - equations.time
        loaded = any(load.factor(equations.time) for load in equations.loads)
        self._trial_length = (goal - equations.time) * (loaded and self._span > LONG_SEGMENT * goal)
        self._due = np.inf
        self.longest = np.inf

    def note_unstable(self, length: float) -> None:
        """A step of this length was not stable."""
        self._trial_length = length

    def growing_mode(self) -> np.ndarray | None:
        """From a stable, committed state: the deflection that has begun to grow, if any."""
        time = self._equations.time
        followed = bool(np.isfinite(self.longest))
        length = self._trial_length
        self._trial_length = 0.0
        if time >= self._due and not length:
            length = 2.0 * self.longest / SHARE_OF_STABLE
        if not (length and time >= 0.0 and self._equations.solid.memory.viscous):
            return None
        found = self._tried(length, with_mode=not followed)
        if not followed and found.mode is None:
            return None
        unstable = found.modes
        while unstable and SHARE_OF_STABLE * length > SHORTEST * self._span:
            length /= 2.0
            unstable = self._tried(length).modes
        self.longest = SHARE_OF_STABLE * length
        self._due = time + RENEWED * self.longest
        return found.mode

    def _tried(self, length: float, *, with_mode: bool = False) -> Stability:
        """Of the state after so many more seconds under the present loads. A crease has no mode."""
        newton = self._newton
        remembered = self._equations.remembered
        assert remembered
        now = self._equations.snapshot()
        remembered.roll_back(replace(remembered.past, time=now.time - length))
        newton.tangent.forms.forget()  # they are of another length
        try:
            if newton.attempt(now.time, rough=True).failure:
                return Stability(1)
            found = examine(newton, with_mode=with_mode)
            folds = found.mode is not None and is_crease(newton, found.mode)
            return Stability(found.modes) if folds else found
        finally:
            self._equations.restore(now)
            newton.tangent.assemble_residual()

"""The guess for a step: the polynomial through the last states."""

from dataclasses import dataclass
from math import copysign, prod, sqrt

import numpy as np

from pann_fem.fem.solver.equilibrium.equations import Snapshot

# After a very short step, greater weights than this would magnify the error of the states.
GREATEST_WEIGHT = 100.0


@dataclass(frozen=True, eq=False)
class Predictor:
    """Of the states along one branch.

    Attributes:
        guide: By time, the values along a like path.
        buckled_at: The time of the last bifurcation. The mode grows with the root of the time
            since then, so the polynomial is one in that root.
    """

    guide: dict[float, np.ndarray]
    buckled_at: float | None = None

    def guess(self, trail: list[Snapshot], time: float) -> np.ndarray | None:
        """Through the last states, or through how far they lie from the guide."""
        guide = self.guide
        reaches = self.reaches(trail, time)
        guided = time in guide and all(state.time in guide for state in trail)
        if guided and (reaches or len(trail) == 1):
            apart = [state.values - guide[state.time] for state in trail]
            return np.asarray(guide[time] + self._weights(trail, time) @ apart)
        return self.extrapolated(trail, time) if reaches else None

    def reaches(self, trail: list[Snapshot], time: float) -> bool:
        return len(trail) > 1 and bool(abs(self._weights(trail, time)).max() < GREATEST_WEIGHT)

    def extrapolated(self, trail: list[Snapshot], time: float) -> np.ndarray:
        return np.asarray(self._weights(trail, time) @ [state.values for state in trail])

    def _weights(self, trail: list[Snapshot], time: float) -> np.ndarray:
        """Lagrange's."""
        *known, x = map(self._parameter, [*(state.time for state in trail), time])
        return np.array([prod((x - s) / (t - s) for s in known if s != t) for t in known])

    def _parameter(self, time: float) -> float:
        if self.buckled_at is None:
            return time
        return copysign(sqrt(abs(time - self.buckled_at)), time - self.buckled_at)

"""Lengths and angles along a load path."""

from collections.abc import Sequence

import numpy as np

from pann_fem.fem.solver.equilibrium.newton import Newton


def present_point(newton: Newton) -> np.ndarray:
    """A snapshot's values, with the time as one more entry."""
    return np.append(newton.equations.snapshot().values, newton.equations.time)


class ArcMetric:
    """Counts the displacement and the time as shares of the greatest that they have reached.

    Args:
        stops: The times at which the load segment must have a step.
        least: The share of its span of time that counts as reached in any case.
        direction: The tangent at its start.

    Attributes:
        origin: The point from which they are counted.
    """

    def __init__(
        self,
        newton: Newton,
        stops: Sequence[float],
        least: float,
        span: float,
        direction: np.ndarray,
    ) -> None:
        self._newton = newton
        self._stops = stops
        self._least = least
        self._span = span
        self._floor = float((1e-9 * newton.equations.space.domain.size) ** 2)
        self._begin(direction)

    def _begin(self, direction: np.ndarray) -> None:
        """Measure lengths from here on, and at first by the tangent up to the next stop."""
        time = self._newton.equations.time
        first = next((stop for stop in self._stops if stop > time), time + self._span) - time
        first = max(first, self._least * self._span)
        self.origin = present_point(self._newton)
        self._guessed = True
        moved = self._newton.dot(direction, direction) * (first / direction[-1]) ** 2
        self._reach = [moved, first**2]

    def rescale(self, direction: np.ndarray) -> None:
        """After a step, at whose end the path has this direction."""
        if self._reach[0] <= self._floor and direction[-1]:  # nothing has moved, as across a gap
            self._begin(direction)
            return
        offset = present_point(self._newton) - self.origin
        reach = self._newton.dot(offset, offset), offset[-1] ** 2
        self._reach = list(reach if self._guessed else np.maximum(self._reach, reach))
        self._guessed = False

    def weights(self) -> tuple[float, float]:
        """Of the squares of the displacement and of the time."""
        return 0.5 / max(self._reach[0], self._floor), 0.5 / self._reach[1]

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        of_displacement, of_time = self.weights()
        return float(of_displacement * self._newton.dot(a, b) + of_time * a[-1] * b[-1])

    def norm(self, a: np.ndarray) -> float:
        return np.sqrt(self.dot(a, a))

    def cosine(self, a: np.ndarray, b: np.ndarray) -> float:
        return self.dot(a, b) / np.sqrt(self.dot(a, a) * self.dot(b, b))

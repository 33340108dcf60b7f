"""One side of a contact: its penalty, and which of its points are closed."""

from dataclasses import dataclass, field

import numpy as np

from pann_fem.fem.solver.contact.geometry.gaps import Pairs, Points, Target, along
from pann_fem.fem.solver.contact.memory import ContactMemory, places_of, values_at
from pann_fem.fem.solver.contact.traction import NOISE, Tractions
from pann_fem.fem.solver.part.faces import dot

# k over the stiffness of the cell behind the face. More costs iterations.
PENALTY = 100.0
# Under a light load, k is so large that the closed points would change from iteration to iteration
# like the reference of a minimax fit. While new points sink in deep, k is therefore lowered, by at
# most a factor, until the closed ones sink this share as deep.
SOFTEST, SOFT_DEPTH = 100.0, 0.3
# Once open points have sunk in by the first share of a cell, only those close that are at least the
# second share as deep as the deepest. They lift most of the others, which would be slow to open.
FIRST_TO_CLOSE = (1e-3, 0.5)
# A correction is shortened to let open points sink in by the first share of a cell, but to no less
# than the second share of itself.
DEEPEST_ENTRY, SHORTEST = 0.2, 0.3


@dataclass(frozen=True, eq=False)
class Side:
    """Points against a target.

    Attributes:
        stiffness: Of the cell at each group of points, as a pressure over a length.
        always: Whether the nearest points count as closed when none is, as under a force.
        mutual: Whether the target is the points' own faces.
        _idle: The last tractions, if they were idle. They serve again while nothing touches.
    """

    points: Points
    target: Target
    stiffness: np.ndarray
    friction: float
    always: bool = False
    mutual: bool = False
    _idle: list[Tractions] = field(default_factory=list, init=False)

    def penalties(self, memory: ContactMemory) -> np.ndarray:
        """k, for each group."""
        return np.asarray(PENALTY * self.stiffness * memory.hardening / memory.softening)

    def near(self, x: np.ndarray, before: np.ndarray, memory: ContactMemory) -> Pairs | None:
        """The points that are near the target; None if the step is too long to tell."""
        return self.target.pairs(x, before, self._touched(memory))

    def _touched(self, memory: ContactMemory) -> np.ndarray:
        touched = np.full(self.points.areas.size, -1)
        touched[memory.point] = memory.face
        return touched

    def tractions(
        self, x: np.ndarray, before: np.ndarray, memory: ContactMemory, slack: float = NOISE
    ) -> Tractions | None:
        """None if the step is too long to tell what touches.

        Args:
            slack: Points count as closed across a gap of this share of a cell.
        """
        points = self.points
        q = len(self.points.shape)
        touched = self._touched(memory)
        pairs = self.target.pairs(x, before, touched)
        if pairs is None:
            return None
        group = pairs.point // q
        size = points.size[group]
        new = touched[pairs.point] < 0
        predicted = values_at(pairs.point, memory.point, memory.pressure)
        depth = np.where(
            new, memory.shift[group] - pairs.gap, predicted / self.penalties(memory)[group]
        )
        closed = depth > -slack * size
        sunk = -pairs.gap / size
        if (deepest := sunk[new].max(initial=0.0)) > FIRST_TO_CLOSE[0]:
            closed &= ~new | (sunk > FIRST_TO_CLOSE[1] * deepest)
        if self.always and len(closed) and not closed.any():
            closed = pairs.gap < pairs.gap.min() + 1e4 * NOISE * size
        if not closed.any() and self._stays_idle(memory):
            return self._idle[0]
        pairs = pairs.subset(closed)
        memory = self._softened(memory, deepest)
        lag = values_at(pairs.point, memory.anchored, memory.lag)
        found = Tractions(self, memory, pairs, self.target.motion(x, before, pairs, lag))
        self._idle[:] = [found] if found.is_idle else []
        return found

    def _stays_idle(self, memory: ContactMemory) -> bool:
        """Whether no point was closed at the last look, which had this very memory."""
        return bool(self._idle) and self._idle[0].memory is memory

    def _softened(self, memory: ContactMemory, deepest: float) -> ContactMemory:
        """With a k at which the closed points would sink in nearly as far as the new ones have."""
        if deepest <= 0.0:
            return memory
        group = memory.point // len(self.points.shape)
        areas = self.points.areas.ravel()[memory.point]
        depths = memory.pressure / (self.penalties(memory) * self.points.size)[group]
        if (sunk := areas @ depths / memory.softening) <= 0.0:
            return memory
        wanted = min(SOFT_DEPTH * deepest * areas[depths > 0.0].sum() / sunk, SOFTEST)
        if wanted <= max(memory.softening, 3.0):
            return memory
        return memory._replace(softening=np.array(wanted))

    def longest_step(
        self, x: np.ndarray, end: np.ndarray, before: np.ndarray, closed: np.ndarray
    ) -> float:
        """The share of the way from x to `end` that takes no open point too deep."""
        points = self.points
        pairs = self.target.pairs(end, before, np.full(points.areas.size, -1))
        if pairs is None:
            return 0.5
        sizes = np.maximum(points.size, points.usual_size)
        limit = DEEPEST_ENTRY * sizes[pairs.point // len(points.shape)]
        deep = pairs.gap < -2.0 * limit
        deep[deep] = ~places_of(pairs.point[deep], closed)[0]
        if not deep.any():
            return 1.0
        motion = self.target.motion(end, before, pairs.subset(deep), np.zeros((1, x.shape[1])))
        way = -dot(motion.normal, along(motion.weights, (end - x)[motion.nodes]))
        spare = (-pairs.gap - limit)[deep] / np.maximum(way, 1e-9 * limit[deep])
        return float(max(1.0 - spare.max(initial=0.0), SHORTEST))

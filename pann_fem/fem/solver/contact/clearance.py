"""How clear the sides of a contact are in any state, which need be no solution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pann_fem.fem.solver.contact.memory import ContactMemory
from pann_fem.fem.solver.contact.side import Side
from pann_fem.fem.solver.part.faces import length


@dataclass(frozen=True, eq=False)
class Clearance:
    """Lengths are shares of a cell. x holds the nodes now, and `before` at the last step."""

    sides: Sequence[Side]
    memories: Sequence[ContactMemory]
    x: np.ndarray
    before: np.ndarray

    def swept(self) -> float:
        """How far the faces and an obstacle have moved relative to each other in this step."""
        return float(length(np.ptp(self.x - self.before, axis=0)) / self.sides[0].points.usual_size)

    def least_gap(self, among: list[np.ndarray] | None = None) -> float:
        """Of these groups of each side; infinite if all are far."""
        if (sides := self._gaps()) is None:
            return -np.inf
        if among is not None:
            sides = [
                (g, gaps[np.isin(g, some)]) for (g, gaps), some in zip(sides, among, strict=True)
            ]
        return float(min(gaps.min(initial=np.inf) for _, gaps in sides))

    def sunk(self, depth: float) -> list[np.ndarray]:
        """The groups of each side that lie deeper than this."""
        return [np.unique(group[gaps < -depth]) for group, gaps in self._gaps() or []]

    def _gaps(self) -> list[tuple[np.ndarray, np.ndarray]] | None:
        """The groups and the gaps of each side's near points. None if the step is too long."""
        found = []
        for side, memory in zip(self.sides, self.memories, strict=True):
            if (pairs := side.near(self.x, self.before, memory)) is None:
                return None
            group = pairs.point // len(side.points.shape)
            found.append((group, pairs.gap / side.points.size[group]))
        return found

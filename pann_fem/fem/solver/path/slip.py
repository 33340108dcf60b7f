"""The error that friction makes for the length of the steps, and the length that it allows.

Slip is integrated by the backward Euler method. Its error is found by step doubling: the present
state is solved for once more, as if the last two steps had been one.
"""

from collections.abc import Sequence

import numpy as np

from pann_fem.fem.solver.equilibrium.newton import Newton
from pann_fem.fem.solver.loads.contribution import Constraint
from pann_fem.fem.solver.loads.definitions import corners

# The error of a step, as a share of the forces and the displacements that the segment will reach.
TOLERANCE = 2e-4
# As shares of the segment: the first step, which has none to be compared with, and the shortest.
FIRST, SHORTEST = 1 / 16, 1 / 200
# A step is taken again if it should have been shorter by this factor.
REJECTED = 0.5
# The difference that is taken where the comparison does not converge. It rejects an even step.
UNKNOWN = 10.0 * TOLERANCE


class SlipControl:
    """Follows the steps of one segment, which ends at the time `end`.

    Attributes:
        longest: The time that the next step may take.
    """

    def __init__(self, newton: Newton, end: float) -> None:
        self._newton = newton
        self._equations = newton.equations
        self._end = end
        self.longest = np.inf
        equations = newton.equations
        if not equations.path_dependent:
            return
        notes = equations.notes.numbers
        self._greatest = notes.get("greatest", np.zeros(2))
        goes_on = notes and notes["times"][-1] == equations.time
        if goes_on and equations.time not in corners(equations.loads):
            self._times = list(notes["times"])
            self._start = notes["start"]
            self.longest = float(notes["longest"])
        else:
            self.restart()

    def restart(self) -> None:
        """The path has a corner at the present state."""
        if self._equations.path_dependent:
            self._newton.tangent.assemble_residual()
            self._times = [self._equations.time]
            self._start = np.append(self._times, self._sizes(*self._measures()))
            self.longest = FIRST * self._span if self._touches() else np.inf
            self._note()

    def accept(self) -> None:
        """The present state has been committed."""
        if self._equations.path_dependent:
            self._times = [self._times[-1], self._equations.time]
            self._note()

    def rejects(self, also: Sequence[Constraint] = ()) -> bool:
        """Whether the step that has just converged, under these constraints, was too long."""
        if not self._bears():
            self.longest = np.inf
            return False
        *first, second = np.abs(np.diff([*self._times, self._equations.time]))
        if not first:
            self.longest = min(self.longest, FIRST * self._span)
            return bool(second > 1.001 * self.longest)
        # The error of a step grows with the square of its length.
        error = self._difference(also) * second / (2.0 * first[0] or 1.0)
        wanted = second * np.sqrt(TOLERANCE / max(error, 1e-6 * TOLERANCE))
        self.longest = max(min(wanted, 2.0 * max(second, self.longest)), SHORTEST * self._span)
        return bool(self.longest < REJECTED * second)

    @property
    def _span(self) -> float:
        return float(self._end - self._start[0])

    def _note(self) -> None:
        numbers = self._times, self._start, self.longest, self._greatest
        names = "times", "start", "longest", "greatest"
        self._equations.notes.numbers = dict(zip(names, map(np.array, numbers), strict=True))

    def _touches(self) -> bool:
        """Whether faces with friction touch, even if they bear nothing yet."""
        readings = (one.reading() for one in self._equations.interfaces if one.path_dependent)
        return any(len(side.area) for one in readings for side in one.sides)

    def _bears(self) -> bool:
        """Whether they bear a load."""
        return any(
            one.path_dependent and one.reading().bears() for one in self._equations.interfaces
        )

    def _difference(self, also: Sequence[Constraint]) -> float:
        """Between the two steps and one, relative to what the segment will reach."""
        newton, equations = self._newton, self._equations
        now, fine = equations.snapshot(), self._measures()
        for one in equations.interfaces:
            one.rewind()
        failure = newton.attempt(now.time, also=also, rough=True).failure
        coarse = fine if failure else self._measures()
        equations.restore(now)
        newton.tangent.assemble_residual()
        if failure:
            return UNKNOWN
        sizes = self._sizes(*fine)
        at_start = self._start[1:]
        self._greatest = np.max([self._greatest, sizes, at_start], axis=0)
        gone = max(abs(now.time - self._start[0]) / self._span, SHORTEST)
        reach = np.maximum(self._greatest, at_start + (sizes - at_start) / gone)
        return float(np.max(self._sizes(*map(np.subtract, fine, coarse)) / (reach + 1e-300)))

    def _measures(self) -> tuple[np.ndarray, np.ndarray]:
        """The forces of the supports and the contacts, and the state."""
        report = self._newton.report()
        contacts = [one["force"] for one in report["contacts"].values()]
        forces = np.concatenate([*report.get("reactions", {}).values(), contacts])
        return forces, self._equations.snapshot().values

    def _sizes(self, forces: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.array([abs(forces).max(), np.sqrt(self._newton.dot(values, values))])

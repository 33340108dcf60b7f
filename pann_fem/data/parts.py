"""Tests on parts, as a solver hands them to the fit. Neither needs to import the other."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy

from pann_fem.data.arrays import groups
from pann_fem.law.model import Model

# From F in material axes, (n, 3, 3), t, (n, k), and some of the nine entries, (e,), to those
# entries of so many stresses, (n, e, stresses).
Stresses = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
FEW_POINTS = 8


@dataclass(frozen=True, eq=False)
class Comparison:
    """One table of m measured numbers, and what a law makes of them.

    Attributes:
        label, quantity: What it is, and the name of its numbers with their unit.
        time, axis: Of each number, (m,).
        points: Where each displacement was measured, (m, dim). None for a force.
        weight: The user's factor on its squared errors.
    """

    label: str
    quantity: str
    measured: np.ndarray
    computed: np.ndarray
    time: np.ndarray
    axis: np.ndarray
    points: np.ndarray | None
    weight: float

    @cached_property
    def is_field(self) -> bool:
        """A few points, as of an extensometer, are curves over time, as a force is."""
        return self.points is not None and len(np.unique(self.points, axis=0)) > FEW_POINTS

    @property
    def errors(self) -> np.ndarray:
        return np.asarray(self.measured - self.computed)

    @property
    def misfit(self) -> float:
        """‖computed − measured‖ / ‖measured‖."""
        return float(np.linalg.norm(self.errors) / np.linalg.norm(self.measured))

    @property
    def beyond_noise(self) -> float:
        """The part of `misfit` that is surely no noise."""
        return float(np.sqrt(self.parted()[1] / np.mean(self.measured**2)))

    def parted(self) -> tuple[float, float]:
        """The mean square of the errors in two parts: white noise, and what is surely none.

        Noise changes its sign from a point to its neighbour, and a misfit does not. A curve has too
        few numbers to tell.
        """
        errors = self.errors
        square = float(np.mean(errors**2))
        if not self.is_field:
            return 0.0, square
        smooth = np.mean(errors * errors[self._neighbours]) - 3.0 * square / np.sqrt(len(errors))
        return square - max(float(smooth), 0.0), max(float(smooth), 0.0)

    @cached_property
    def _neighbours(self) -> np.ndarray:
        assert self.points is not None
        found = np.arange(len(self.points))
        for rows in groups(np.column_stack([self.time, self.axis])):
            near = scipy.spatial.KDTree(self.points[rows]).query(self.points[rows], [2])[1]
            found[rows] = rows[np.minimum(near[:, 0], len(rows) - 1)]
        return found


@dataclass(frozen=True, eq=False)
class Solution:
    """All tests, solved with one law.

    Attributes:
        F, t: States of the sought material: (n, 3, 3) in its axes, and (n, k).
        reached: Marks all but the few of greatest strain, as at a sharp corner.
        stable: Whether all steps were.
    """

    comparisons: list[Comparison]
    F: np.ndarray
    t: np.ndarray
    reached: np.ndarray
    stable: bool


class Parts(Protocol):
    """The tests of one calibration."""

    def solve(self, model: Model) -> Solution:
        """Raises RunError if the law does not bear the loads."""

    def changes(self, stresses: Stresses) -> list[np.ndarray]:
        """For each comparison of the last solution, what each stress adds to it: (m, stresses).

        That is to first order, if the stress is added to the law's.
        """

    def mesh_error(self) -> float:
        """The greatest estimate for the last solution."""

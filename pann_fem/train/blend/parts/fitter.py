"""The fit of given terms to curves and parts together, and what the search makes of it."""

from dataclasses import dataclass

import numpy as np

from pann_fem.train.blend.coefficients import GroupedRows
from pann_fem.train.blend.fitter import Fit, Fitter
from pann_fem.train.blend.parts.equations import OverT, PartEquations
from pann_fem.train.blend.scores import Scores
from pann_fem.train.blend.terms import Terms
from pann_fem.train.levenberg import GoOn
from pann_fem.train.samples import Samples, joined

# The loss of a χ² of 1. With it, that of a good fit is as small as a fit of curves expects.
UNIT = 5e-9
# All curves together count as so many independent errors.
OF_CURVES = 30


class MixedRows(GroupedRows):
    """One group: the curves' rows with a factor, the parts' mixed, and those again, damped."""

    def __init__(self, of_curves: int, factor: float, matrix: np.ndarray, damping: float) -> None:
        self._first = of_curves
        self._factor = factor
        self._matrix = matrix
        self._damping = damping
        self.sizes = np.array([of_curves + len(matrix) + matrix.shape[1] * bool(damping)])
        self.filled = np.ones((1, self.sizes[0]), bool)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        of_curves, of_parts = np.split(values, [self._first])
        rows = [self._factor * of_curves, np.tensordot(self._matrix, of_parts, 1)]
        return np.concatenate([*rows, *[self._damping * of_parts] * bool(self._damping)])[None]


class PartFitter(Fitter):
    """The parts' samples hold the stresses of the law about which their equations are made.

    Args:
        curves, weight: The samples of plain tests, and the χ² of a unit of their loss.
        damping: The χ² of a change of the parts' stresses by their own size.
    """

    def __init__(
        self,
        states: Samples,
        equations: PartEquations,
        curves: Samples | None,
        weight: float,
        damping: float,
        over_t: OverT,
        about: Fit,
        go_on: GoOn,
    ) -> None:
        samples = states if curves is None else joined([curves, states])
        super().__init__(samples, over_t, about, go_on, one_mode=False)
        self.equations = equations
        self.count = equations.count + OF_CURVES * (curves is not None)
        first = len(self.data.y) - equations.matrix.shape[1]
        root = np.sqrt(UNIT)
        self.blocks = MixedRows(
            first, root * np.sqrt(weight), root * equations.matrix, root * np.sqrt(damping)
        )
        self._errors = np.zeros(self.blocks.filled.shape)
        self._errors[0, first : first + len(equations.errors)] = root * equations.errors
        self.undamped = slice(first + len(equations.errors))

    @property
    def floor(self) -> float:
        return UNIT * (1.0 + self.equations.floor)

    @property
    def targets(self) -> np.ndarray:
        return np.asarray(self.blocks(self.data.y) + self._errors)

    def errors(self, fit: Fit) -> np.ndarray:
        return self.errors_of(self.stresses(fit))

    def errors_of(self, stresses: np.ndarray) -> np.ndarray:
        return np.asarray(self.blocks(stresses) - self.targets)[0]

    def sizes(self, terms: Terms, C: np.ndarray) -> np.ndarray:
        """Before they are mixed, which would magnify whatever differs from the present law."""
        squares = self._corners.T**2 @ self.data.equations.columns(terms) ** 2
        return np.sqrt(squares / (self.data.y @ self.data.y)).reshape(1, -1)


@dataclass(frozen=True)
class PartScores(Scores):
    fitter: PartFitter

    @property
    def count(self) -> float:
        return self.fitter.count

    def misfit(self, fit: Fit) -> float:
        return max(fit.loss - self.fitter.floor - 0.7 * UNIT * self.fitter.equations.noise, 0.0)

"""The measured rows of each setting, as a check on the projection and as a cure for it.

A probe may lie beyond a setting's own tests, as where a cell buckles early. That setting's law is
a guess there, and a projection that follows such guesses can miss what was measured.
"""

from dataclasses import dataclass, replace

import numpy as np

from pann_fem.train.blend.batch_laws import BatchLaws, stresses
from pann_fem.train.blend.over_t.projection import SmoothCoefficients

# Beside all probes together, the measured rows count so much.
_WEIGHT = 2.0


@dataclass(frozen=True, eq=False)
class Rows:
    """Errors R c(x) − y, and rough coefficients at each x, as `project` takes them."""

    x: np.ndarray
    R: np.ndarray
    y: np.ndarray
    guess: np.ndarray

    @classmethod
    def measured(cls, laws: BatchLaws, kept: np.ndarray) -> "Rows":
        """Of the marked settings. Each has the size 1."""
        data, blocks = laws.fitter.data, laws.fitter.blocks
        R, y = blocks(data.equations.columns(laws.terms))[kept], blocks(data.y)[kept]
        size = np.linalg.norm(y, axis=1, keepdims=True) + 1e-300
        return cls(laws.x[kept], R / size[..., None], y / size, laws.coefficients[kept])

    def _of(self, law: SmoothCoefficients) -> np.ndarray:
        return stresses(self.R[..., law.terms], law.at(self.x))

    def as_stiff_as(self, law: SmoothCoefficients) -> "Rows":
        """Without each batch's own factor."""
        return replace(self, y=self.y * (self._of(law) * self.y).sum(axis=1, keepdims=True))

    def misfit(self, law: SmoothCoefficients) -> float:
        return float(np.linalg.norm(self._of(law) - self.y) / np.linalg.norm(self.y))

    def joined(self, measured: "Rows") -> "Rows":
        weight = _WEIGHT * np.linalg.norm(self.y) / np.linalg.norm(measured.y)
        count = max(self.y.shape[1], measured.y.shape[1])

        def padded(rows: np.ndarray) -> np.ndarray:
            return np.pad(rows, [(0, 0), (0, count - rows.shape[1]), (0, 0)][: rows.ndim])

        return Rows(
            np.vstack([self.x, measured.x]),
            np.vstack([padded(self.R), padded(weight * measured.R)]),
            np.vstack([padded(self.y), padded(weight * measured.y)]),
            np.vstack([self.guess, measured.guess]),
        )

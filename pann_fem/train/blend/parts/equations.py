"""The measurements of parts, linearised about a law, as equations in its stresses at a few states.

A measurement depends on the stress at every quadrature point. The solver gives its slope along a
basis of laws, which spans all that the search may try. Any law is known by its stresses at a few
hundred states, and its coordinates in the basis follow from those by least squares. So a part is a
set of samples whose errors are mixed: the loss is ‖M (stresses − present ones) − errors‖².
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import comb

from pann_fem.data.parts import Comparison
from pann_fem.train.blend.coefficients import Partition
from pann_fem.train.blend.equations import StressEquations
from pann_fem.train.blend.terms import Terms
from pann_fem.train.scales import Scales

# A misfit that is no noise counts as so many independent errors: in a field, and in a curve.
INDEPENDENT = 30, 5
# No field and no curve is taken to be known better than these shares of its greatest value.
BEST = 1e-5, 1e-3
# The loss keeps so much of the χ² that no law can remove. It sets what a neuron must gain.
MOST_FLOOR = 200.0
# The basis ends at this share of its greatest singular value, and at so many laws.
FAINTEST, MOST_LAWS = 1e-5, 240


class OverT(Partition):
    """One group whose coefficients are Bernstein polynomials in t, times a common factor.

    With several parameters they are sums of such polynomials, and with two also products.
    """

    def __init__(
        self, varies: np.ndarray, degree: int, factor: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self.centres = np.zeros((1, len(varies)))
        self._varies = varies
        self._degree = max(degree // max(int(varies.sum()), 1), 1) if varies.sum() < 3 else 1
        self._factor = factor
        self.corners = self.locate(self.centres)[1].shape[1]

    def locate(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        group = np.zeros(len(t), int)
        if not self._varies.any():
            return group, np.ones((len(t), 1))
        x, n = np.clip((t[:, self._varies, None] + 1.0) / 2.0, 0.0, 1.0), self._degree
        powers = np.arange(n + 1)
        each = comb(n, powers) * x**powers * (1.0 - x) ** (n - powers)
        weights = each[:, 0, :, None] * each[:, 1, None] if x.shape[1] == 2 else each / x.shape[1]
        return group, weights.reshape(len(t), -1) * self._factor(t)[:, None]


@dataclass(frozen=True, eq=False)
class Basis:
    """Laws whose stresses at the states are orthonormal. As `Stresses`, it gives them anywhere.

    Attributes:
        mixtures: Of the terms at the corners, for each law, (corners, terms, laws).
    """

    terms: Terms
    over_t: OverT
    scales: Scales
    mixtures: np.ndarray

    @classmethod
    def of(
        cls, terms: Terms, over_t: OverT, scales: Scales, equations: StressEquations
    ) -> tuple["Basis", np.ndarray]:
        """And its stresses in the equations' rows, (rows, laws)."""
        corners = over_t.locate(equations.t)[1]
        columns = np.nan_to_num(equations.columns(terms))
        C = (corners[..., None] * columns[:, None]).reshape(len(columns), -1)
        sizes = np.linalg.norm(C, axis=0)
        sizes = np.where(sizes > 1e-9 * np.median(sizes), sizes, np.inf)
        U, S, Vt = np.linalg.svd(C / sizes, full_matrices=False)
        count = min(int((FAINTEST * S[0] < S).sum()), MOST_LAWS)
        mixtures = Vt[:count].T / S[:count] / sizes[:, None]
        return cls(terms, over_t, scales, mixtures.reshape(over_t.corners, -1, count)), U[:, :count]

    def __call__(self, F: np.ndarray, t: np.ndarray, entries: np.ndarray) -> np.ndarray:
        kinematics = self.terms.plain.invariant_set.kinematics(F)
        A = np.stack([G.reshape(-1, 9)[:, entries] for G in kinematics.gradients], axis=-1)
        x = self.scales.scaled(t)
        q, settings = (
            one.repeat(len(entries), axis=0) for one in (np.hstack(kinematics.invariants), x)
        )
        columns = StressEquations(q, A.reshape(len(q), -1), settings).columns(self.terms)
        weights = self.over_t.locate(x)[1].repeat(len(entries), axis=0)
        pairs = zip(weights.T, self.mixtures, strict=True)
        stresses = sum(weight[:, None] * (columns @ mixture) for weight, mixture in pairs)
        return self.scales.stress * np.reshape(stresses, (len(F), len(entries), -1))


def independent(comparison: Comparison) -> int:
    return min(len(comparison.errors), INDEPENDENT[not comparison.is_field])


def variance(comparison: Comparison, kept: float = 1.0) -> float:
    """That of white noise which would leave the law as uncertain as its errors do.

    Args:
        kept: The share of the squared misfit that counts.
    """
    white, smooth = comparison.parted()
    least = BEST[not comparison.is_field] * abs(comparison.measured).max()
    excess = len(comparison.errors) / independent(comparison)
    return float(white + kept * smooth * excess + least**2) / comparison.weight


@dataclass(frozen=True, eq=False)
class PartEquations:
    """χ² = floor + ‖matrix × (change of the states' rows) − errors‖², to first order.

    Attributes:
        noise: The χ² that white noise leaves in the equations.
        count: The measured numbers, as far as the floor holds their noise.
    """

    matrix: np.ndarray
    errors: np.ndarray
    floor: float
    count: float
    noise: float

    @classmethod
    def of(
        cls,
        comparisons: Sequence[Comparison],
        changes: Sequence[np.ndarray],
        rows: np.ndarray,
        variances: list[float],
    ) -> "PartEquations":
        """From what each law of a basis changes, (m, laws), and its stresses, (rows, laws)."""
        tables = zip(comparisons, changes, variances, strict=True)
        whole = np.vstack([np.column_stack([D, one.errors]) / np.sqrt(v) for one, D, v in tables])
        R = np.linalg.qr(whole, mode="r")
        U, S, Vt = np.linalg.svd(R[:, :-1], full_matrices=False)
        # A change of all stresses by their own size must show in the measurements.
        felt = min(0.3, 1e-3 * S[0]) < S
        errors = U[:, felt].T @ R[:, -1]
        floor = max(float(R[:, -1] @ R[:, -1] - errors @ errors), 0.0)
        count = min(len(whole), MOST_FLOOR + len(errors))
        pairs = zip(comparisons, variances, strict=True)
        white = sum(len(one.errors) * one.parted()[0] / v for one, v in pairs)
        matrix = S[felt, None] * Vt[felt] @ rows.T
        return cls(matrix, errors, min(floor, MOST_FLOOR), count, white * len(errors) / len(whole))

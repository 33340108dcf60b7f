"""Step 4: from the trend back to the terms, with coefficients that are smooth functions of t."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pann_fem.law.ops import NUMPY
from pann_fem.train.blend.over_t.features import Features
from pann_fem.train.blend.terms import Terms
from pann_fem.train.levenberg import GoOn, Prior, levenberg_marquardt

# A term's own factor is softplus of its features, and levels off below this share of the stress.
_KNEE = 0.02
# The common factor is softplus too, of an argument at which that is the exponential function.
_EXPONENTIAL = -9.0
_BLOCK_ENTRIES = 2_000_000


@dataclass(frozen=True, eq=False)
class SmoothCoefficients:
    """c(t) = units × softplus(features θ), with a factor that the first `scaled` have in common.

    Attributes:
        terms: The numbers of the terms in use.
        theta: (1 + terms, features). The first row gives the common factor.
    """

    features: Features
    terms: np.ndarray
    scaled: int
    units: np.ndarray
    theta: np.ndarray

    def at(self, x: np.ndarray) -> np.ndarray:
        """Those of the terms in use, (n, terms)."""
        factors = NUMPY.softplus(self.features(x) @ self.theta.T)
        factors[:, 1 : 1 + self.scaled] *= factors[:, :1]
        return np.asarray(self.units * factors[:, 1:])

    def mixing(self, count: int) -> np.ndarray:
        """From the functions of t in a blend to the coefficients of so many terms."""
        W = np.zeros((count, len(self.theta)))
        W[self.terms, 1 + np.arange(len(self.terms))] = self.units
        return W


class ProjectionProblem:
    """Least squares in θ: at each setting x, the errors are R c(x) − y."""

    floor = 0.0

    def __init__(
        self,
        features: Features,
        x: np.ndarray,
        R: np.ndarray,
        y: np.ndarray,
        start: SmoothCoefficients,
    ) -> None:
        self._at = features(x)
        self._R = R * start.units
        self._y = y
        self.start = start
        self._scaled = np.arange(R.shape[2]) < start.scaled
        self._steps = np.append(1.0, np.full(R.shape[2], 1.0 / _KNEE))[:, None]
        self._first = start.theta * (np.arange(start.theta.shape[1]) == 0)
        self.squared = np.tile(features.nonnegative, len(start.theta))
        vector = ((start.theta - self._first) / self._steps).ravel()
        # A square at zero would sit on a saddle.
        self.vector = np.where(self.squared, np.sqrt(np.abs(vector) + 4e-4), vector)

    def theta(self, vector: np.ndarray) -> np.ndarray:
        values = np.where(self.squared, vector**2, vector).reshape(self._first.shape)
        return np.asarray(self._first + self._steps * values)

    def _factors(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The arguments of softplus, each term's own factor, and its common one."""
        z = self._at @ self.theta(vector).T
        factors = NUMPY.softplus(z)
        return z, factors[:, 1:], np.where(self._scaled, factors[:, :1], 1.0)

    def residuals(self, theta: np.ndarray, which: np.ndarray) -> np.ndarray:
        _, own, common = self._factors(theta[0])
        return np.asarray((self._R @ (own * common)[..., None])[..., 0] - self._y).reshape(1, -1)

    def jacobian(self, theta: np.ndarray, which: np.ndarray) -> Iterator[np.ndarray]:
        z, own, common = self._factors(theta[0])
        by_common = self._R @ (own * self._scaled)[..., None]
        J = np.concatenate([by_common, self._R * common[:, None]], axis=2)
        J *= (NUMPY.sigmoid(z) * self._steps.T)[:, None]
        chain = np.where(self.squared, 2.0 * theta[0], 1.0)
        step = _BLOCK_ENTRIES // (J.shape[1] * theta.size) + 1
        for rows in (slice(start, start + step) for start in range(0, len(J), step)):
            block = J[rows, ..., None] * self._at[rows, None, None]
            yield block.reshape(1, -1, theta.size) * chain

    def prior(self, tolerance: float) -> Prior:
        """A unit slope of a term's share of the stress is worth a small part of the tolerance."""
        with np.errstate(divide="ignore"):
            precision = np.tile(self.start.features.spread**-2.0, (len(self._first), 1))
        precision[0] *= 0.1
        precision = precision.ravel()
        held = np.isinf(precision)
        fixed = np.where(held, np.inf, (0.02 * tolerance) ** 2 * precision)
        relative = np.where(held | self.squared, 0.0, 0.1 * precision / len(self._at))
        quartic = np.where(self.squared & ~held, fixed, 0.0)
        return Prior(np.where(self.squared & ~held, 0.0, fixed), relative, quartic)


def project(
    terms: Terms,
    features: Features,
    x: np.ndarray,
    R: np.ndarray,
    y: np.ndarray,
    guess: np.ndarray,
    tolerance: float,
    go_on: GoOn,
) -> SmoothCoefficients:
    """The smooth coefficients that make the errors R c(x) − y least.

    Args:
        x, R, y: (n, k), (n, m, terms) and (n, m).
        guess: Rough coefficients at each x. A term without any is left out.
        tolerance: The relative error to which y is known.
    """
    size = np.linalg.norm(y)
    R, y = R / size, y / size
    stress = np.linalg.norm(y, axis=1)[:, None] + 1e-300
    loads = np.linalg.norm(R * guess[:, None], axis=1) / stress
    used = (loads.max(axis=0) > 0.01 * tolerance) | (terms.names == "stretch")
    # The resistance to a change of volume need not follow the stiffness.
    order = np.r_[np.flatnonzero(used & ~terms.of_volume), np.flatnonzero(used & terms.of_volume)]
    scaled = int((used & ~terms.of_volume).sum())
    R = R[..., order]
    guess = guess[:, order]
    if R.shape[1] > R.shape[2] + 1:
        triangles = np.linalg.qr(np.dstack([R, y]), mode="r")
        R = triangles[..., :-1]
        y = triangles[..., -1]

    sizes = np.log(guess[:, :scaled] @ np.linalg.norm(R[..., :scaled], axis=(0, 1)) + 1e-300)
    weights = np.linalg.norm(R @ guess[..., None], axis=(1, 2))
    common = features.matched(sizes[None], 30.0 * weights / weights.mean(), x)[0]
    found = []
    steps = 30 if tolerance > 1e-4 else 100
    # Where the coefficients themselves are parabolas, they are met exactly without a common factor.
    for first in (common, 0.0 * common):
        first[0] += _EXPONENTIAL - (features(x) @ first).max()
        problem = ProjectionProblem(
            features, x, R, y, _start(features, x, R, guess, order, scaled, first)
        )
        prior = problem.prior(tolerance)
        (vector,), (loss,) = levenberg_marquardt(
            problem, problem.vector[None], prior, iterations=steps, tolerance=3e-2, go_on=go_on
        )
        start = problem.start
        result = SmoothCoefficients(features, order, scaled, start.units, problem.theta(vector))
        found.append((loss + prior.value(vector, loss), result))
        if tolerance > 1e-3:
            break
    return min(found, key=lambda pair: np.nan_to_num(pair[0], nan=np.inf))[1]


def _start(
    features: Features,
    x: np.ndarray,
    R: np.ndarray,
    guess: np.ndarray,
    order: np.ndarray,
    scaled: int,
    first: np.ndarray,
) -> SmoothCoefficients:
    """With this common factor, and factors of their own that do not vary."""
    is_scaled = np.arange(len(order)) < scaled
    common = np.where(is_scaled, NUMPY.softplus(features(x) @ first)[:, None], 1.0)
    usual = (guess / common).mean(axis=0)
    whole = 1.0 / (np.linalg.norm(R * common[:, None], axis=(0, 1)) + 1e-300)
    whole[scaled:] = np.minimum(whole[scaled:], usual[scaled:].sum())
    units = _KNEE * np.minimum(whole, 1e6 * usual + 1e-6 * whole)
    factors = np.maximum(usual / units, 0.01)
    theta = np.zeros((1 + len(order), len(first)))
    theta[0], theta[1:, 0] = first, _inverse_softplus(factors)
    return SmoothCoefficients(features, order, scaled, units, theta)


def _inverse_softplus(y: np.ndarray) -> np.ndarray:
    return np.asarray(y + np.log(-np.expm1(-np.maximum(y, 1e-300))))


def project_draws(
    law: SmoothCoefficients, columns: np.ndarray, weights: np.ndarray, changes: np.ndarray
) -> np.ndarray:
    """θ of laws whose ln(stress) at the probes differs from the law's by `changes`.

    At each anchor every coefficient is multiplied by a factor, which Newton's method finds. The
    features then follow those factors.

    Args:
        columns: The stresses of the terms in use at the probes, (anchors, p, terms).
        weights: Of the probes, (p,). At an anchor, those that vary least also count most.
        changes: (draws, anchors, p).
    """
    features, x = law.features, law.features.anchors
    parts = columns * law.at(x)[:, None] + 1e-150
    shares = parts / parts.sum(axis=2, keepdims=True)
    spread = changes.std(axis=0) + 1e-9
    weights = weights / (spread + spread.min(axis=1, keepdims=True))
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    J = weights[..., None] * shares
    # What the probes leave open is changed as the rest is.
    ridge = 1e-4 * (np.eye(J.shape[2]) - 0.999 / J.shape[2])
    inverse = np.linalg.solve(J.mT @ J + ridge, J.mT * weights[:, None])
    changes = changes.transpose(1, 2, 0)
    common = weights[:, None] ** 2 @ changes
    logs = common + np.zeros((J.shape[2], 1))
    for _ in range(4):
        reached = np.log(np.maximum(shares @ np.exp(logs), 1e-3 * np.exp(common)))
        logs += np.clip(inverse @ (changes - reached), -1.0, 1.0)

    closeness = features.importance / (np.std(common[:, 0], axis=1) + 0.01)
    first = features.matched(common[:, 0].T, closeness, x, law.theta[0])
    logs[:, : law.scaled] -= (features(x) @ (first - law.theta[0]).T)[:, None]
    z = features(x) @ law.theta[1:].T
    loads = np.linalg.norm(J, axis=1)
    theta = [first]
    for j, row in enumerate(law.theta[1:]):
        factor = NUMPY.softplus(z[:, j]) + 1e-300
        steps = _KNEE * (_inverse_softplus(factor * np.exp(logs[:, j].T)) - z[:, j])
        effect = loads[:, j] * NUMPY.sigmoid(z[:, j]) / (_KNEE * factor)
        theta.append(features.matched(steps, closeness * effect, x, _KNEE * row) / _KNEE)
    return np.stack(theta, axis=1)

"""Step 3: how the stress at each probe depends on t. It has a smooth trend, and batches scatter.

Under a link, the trend is a Gaussian process: a plane, perhaps a cubic, and perhaps a smooth
remainder, in a t that may be bent. A few batches cannot tell these choices, so the result is an
average over them, each weighted by how well it explains the batches. A hypothesis is a vector of
standard normal numbers, which `_Hypotheses` turns into the choices. All probes share the
hypothesis, but each varies only as much as its own values do.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit, log_ndtr, logsumexp, ndtr

# A link is a power of the stress, where 0 stands for its logarithm. These are their odds.
_LINKS = {-1.0: 0.15, 0.0: 0.55, 1.0: 0.25, 2.0: 0.05}
# The odds that t is bent; that the trend has a cubic, or a remainder; that this is large and
# short, as of materials that are no smooth family; and that the batches do not scatter at all.
_BENT, _CUBIC, _REMAINDER, _JAGGED, _FLAWLESS = 0.65, 0.55, 0.45, 0.04, 0.12
# The mean of the exponential distribution that the scatter between batches follows.
_SCATTER = 0.11
# A batch is an outlier beyond so many deviations, and beyond the first factor from the trend.
# The second factor holds at the edge of the range or among few batches, where less is known.
_OUTLYING = 5.0
_OUTLYING_FACTORS = (6.0, 30.0)
# A bend between the batches is halved where its square is so many times the variance that the
# scatter gives the bend of a spline, beyond that of evenly spaced batches.
_SHRINKAGE = 24.0
# A stress that is known no better than this is a guess from the shape that all batches share.
_GUESS = 0.08
# Even if nothing else changes with t, such a guess may be off by this much.
_LEAST_UNCERTAINTY = 0.15
# Where the stiffness changes with t, also by this share of that change.
_OF_THE_TREND = 0.5
# For the estimate, a guess counts as no further off than this.
_TRUSTED = 3.0 * _GUESS
_JITTER, _PARTICLES = 1e-10, 256


@dataclass(frozen=True)
class Batches:
    """The stress of each batch at each probe.

    Attributes:
        x: The scaled settings, (b, k).
        value, variance: Of the logarithm of the stress, (p, b).
        weight: How much each probe tells of the hypotheses, (p,). They add up to 1.
        scatter: The standard deviation between batches, if it is known.
        straighten: Undoes a logarithmic scale of t, which is only one of the hypotheses.
    """

    x: np.ndarray
    value: np.ndarray
    variance: np.ndarray
    weight: np.ndarray
    scatter: float | None
    straighten: Callable[[np.ndarray], np.ndarray]

    def __getitem__(self, rows: np.ndarray) -> "Batches":
        return replace(
            self, x=self.x[rows], value=self.value[:, rows], variance=self.variance[:, rows]
        )

    def trusting_guesses(self) -> "Batches":
        """Where no test tells better, a probe then follows the others, and does not stay level."""
        best = self.variance.min(axis=1, keepdims=True)
        return replace(self, variance=np.minimum(self.variance, best + _TRUSTED**2))

    def error_of_guesses(self, x: np.ndarray) -> np.ndarray:
        """The standard deviation of ln(stress), (p, len(x)), where only other batches have a probe.

        The probes that all batches have cannot tell whether this one is as smooth in t as they are.
        """
        guessed = self.variance**2 / (self.variance**2 + _GUESS**4)
        guessed -= guessed.min(axis=1, keepdims=True)
        near = 1.0 / (cdist(self.x, x, "sqeuclidean") + 1e-9)
        common = self.weight @ self.value
        variance = (
            _LEAST_UNCERTAINTY**2
            + (self.value - common).var(axis=1)
            + _OF_THE_TREND**2 * common.var()
        )
        return np.asarray(np.sqrt(variance)[:, None] * (guessed @ (near / near.sum(axis=0))))

    def representatives(self, count: int) -> "Batches":
        """So many probes that stand for all, from one end of their differences to the other.

        Half of a probe's say follows how much it varies: a constant one tells nothing of a trend.
        """
        centred = self.value - self.value.mean(axis=1, keepdims=True)
        known = self.weight / (self.variance.mean(axis=1) + _GUESS**2)
        varying = known * (centred.var(axis=1) + 1e-12)
        say = 0.5 * (known / known.sum() + varying / varying.sum())
        shapes = centred - say @ centred
        main = np.linalg.svd(np.sqrt(say)[:, None] * shapes, full_matrices=False)[2][0]
        order = np.argsort(shapes @ main)
        few = order[np.searchsorted(np.cumsum(say[order]), (np.arange(count) + 0.5) / count)]
        even = np.full(count, 1.0 / count)
        return replace(self, value=self.value[few], variance=self.variance[few], weight=even)


def inner(x: np.ndarray) -> np.ndarray:
    """Which settings are no corner of the range."""
    return np.asarray(((x > x.min(axis=0) + 0.05) & (x < x.max(axis=0) - 0.05)).any(axis=1))


def usual_scatter(odds: np.ndarray, size: np.ndarray, stated: float | None) -> np.ndarray:
    """Standard deviations between batches, from a uniform and a standard normal number each."""
    if stated is not None:
        return np.full(len(odds), stated)
    slight = np.minimum(1e-4 * np.exp(2.5 * size), 0.01)
    return np.where(odds < _FLAWLESS, slight, -_SCATTER * log_ndtr(-size))


class _Hypotheses:
    """The choices that the rows of u stand for, and the batches as each of them sees them.

    Arrays have the axes (hypotheses, probes, settings).
    """

    def __init__(self, u: np.ndarray, batches: Batches) -> None:
        self.batches = batches
        k = batches.x.shape[1]
        odds = ndtr(u[:, :7]).T[..., None, None]
        sizes = u[:, 7:11].T[..., None, None]
        slope, centre, weight, length = np.moveaxis(u[:, 11:].reshape(len(u), 4, 1, k), 1, 0)
        links = np.searchsorted(np.cumsum([*_LINKS.values()])[:-1], odds[0])
        self._power = np.array([*_LINKS])[links]
        self._straight = odds[1] < 0.4
        self._bent = odds[2] < _BENT
        self._rough = odds[5] < 0.5
        self._slope = 1.8 * np.exp(0.5 * slope)
        self._centre = 2.0 * centre
        self._weight = np.exp(0.5 * (k > 1) * weight) / np.sqrt(k)
        self._cubic = (odds[3] < _CUBIC) * 0.5 * np.exp(1.1 * sizes[1])
        remainder = (odds[4] < _REMAINDER) * 0.3 * np.exp(0.9 * (sizes[0] + sizes[2]))
        jagged = odds[3] > 1.0 - _JAGGED
        self._remainder = np.where(jagged, 0.4 * np.exp(0.5 * sizes[2]), remainder)
        self._length = np.where(jagged, 0.3, 1.5) * np.exp(0.6 * (sizes[0] + (k > 1) * length))
        self.scatter = usual_scatter(odds[6, :, 0, 0], sizes[3, :, 0, 0], batches.scatter)

        self._level = batches.value.mean(axis=1, keepdims=True)
        p = self._power
        centred = batches.value - self._level
        self.gain = np.exp(p * centred)
        self.y = np.where(p == 0.0, centred, (self.gain - 1.0) / (p + (p == 0.0)))
        variance = (self.scatter[:, None, None] ** 2 + batches.variance) * self.gain**2
        self.size = self.y.std(axis=2, keepdims=True) + 0.05
        # In units of that size, as is all that follows.
        self.y /= self.size
        self.noise = variance / self.size**2 + _JITTER
        self.offset = 4.0 + 25.0 * self.noise.mean(axis=2, keepdims=True)
        K = self.covariance(batches.x, batches.x)[:, None] + self.offset[..., None]
        self.K = K + self.noise[..., None] * np.eye(len(batches.x))

    def evidence(self) -> np.ndarray:
        """The links' Jacobians are 1, since the stresses are divided by their geometric mean."""
        # A factor of K with y as one more row holds the whitened y.
        bordered = np.pad(self.K, [(0, 0), (0, 0), (0, 1), (0, 1)], constant_values=1e30)
        bordered[..., -1, :-1] = bordered[..., :-1, -1] = self.y
        root = np.linalg.cholesky(bordered)
        spreads = root.diagonal(0, 2, 3)[..., :-1] * self.size
        return -(0.5 * root[..., -1, :-1] ** 2 + np.log(spreads)).sum(axis=2) @ self.batches.weight

    def unlinked(self, y: np.ndarray) -> np.ndarray:
        """The logarithm of the stress. Well below the least gain, a link levels off."""
        p = self._power
        floor = 0.02 * self.gain.min(axis=2, keepdims=True)
        y = y * self.size
        linked = p[:, 0, 0] != 0.0
        gain = np.logaddexp(5.0, (1.0 + p[linked] * y[linked]) / floor[linked])
        y[linked] = np.log(floor[linked] * gain) / p[linked]
        return self._level + y

    def _inputs(self, x: np.ndarray) -> np.ndarray:
        x = np.where(self._straight, self.batches.straighten(x), x)
        # A step within the range, or beyond it; its tail is an exponential approach to a limit.
        slope = np.copysign(self._slope, self._centre)
        low, high, bent = (expit(slope * (at - self._centre)) for at in (-1.0, 1.0, x))
        bent = (2.0 * bent - low - high) / (high - low)
        return np.where(self._bent, np.clip(bent, -3.0, 3.0), x)

    def covariance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Of the trend, but for its offset, at two sets of settings."""
        a, b = self._inputs(a), self._inputs(b)
        plane = (a * self._weight**2) @ b.mT
        a, b = a / self._length, b / self._length
        squares = (a * a).sum(2)[:, :, None] + (b * b).sum(2)[:, None] - 2.0 * a @ b.mT
        squares = np.maximum(squares, 0.0)
        r = np.sqrt(5.0 * squares)
        rough = self._rough
        # Matérn's kernel of order 5/2, or the Gaussian one.
        kernel = np.exp(-np.where(rough, r, squares)) * (1.0 + rough * (r + r * r / 3.0))
        curved = (self._cubic * plane) ** 2 * (1.0 + 0.3 * plane)
        return 3.0 * plane + curved + self._remainder**2 * kernel

    def predicted(self, y: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """The trend that the values y imply, where it has this covariance with the batches'."""
        pulls = np.linalg.solve(self.K, y[..., None])[..., 0]
        return np.asarray(pulls @ covariance + self.offset * pulls.sum(axis=2, keepdims=True))


class Trend:
    """The posterior of the trend, as equally likely hypotheses.

    Attributes:
        left_out: For each batch, by how much the others miss its ln(stress), in the mean square.
    """

    def __init__(self, batches: Batches, rng: np.random.Generator) -> None:
        self.batches, self._rng, (b, k) = batches, rng, batches.x.shape
        few = batches.representatives(3 if b <= 30 else 2)
        particles = _PARTICLES if b <= 30 else _PARTICLES // 8
        u = rng.normal(size=(int(np.clip(3e5 / b**2, 128, 6000)), 11 + 4 * k))
        prior = _Hypotheses(u, few)
        evidence = prior.evidence()
        self.left_out = _left_out(prior, evidence)
        odds = np.exp(evidence - logsumexp(evidence))
        chosen = np.searchsorted(np.cumsum(odds), (np.arange(particles) + 0.5) / particles)
        u, evidence = u[chosen], evidence[chosen]
        # Where the data is sharp, few of the hypotheses are likely: Metropolis steps refine them.
        sweeps = 1 if 1.0 / (odds @ odds) > particles / 2 else 4 if b <= 30 else 12
        for step in (0.6, 0.2, 0.06, 0.02) * sweeps:
            some = step * (rng.uniform(size=u.shape) < 0.5)
            trial = np.sqrt(1.0 - some**2) * u + some * rng.normal(size=u.shape)
            new = _Hypotheses(trial, few).evidence()
            taken = np.log(rng.uniform(size=particles)) < new - evidence
            u[taken], evidence[taken] = trial[taken], new[taken]
        self._u = u
        self._scatter = _Hypotheses(u, few).scatter

    @property
    def scatter(self) -> float:
        """The standard deviation between batches."""
        return float(np.median(self._scatter))

    def _some(self, count: int) -> list[np.ndarray]:
        """So many, in parts that fit in memory."""
        rows = np.linspace(0, len(self._u) - 1, count).astype(int)
        parts = 1 + count * self.batches.value.size * (len(self.batches.x) + 50) // 4_000_000
        return [self._u[part] for part in np.array_split(rows, min(parts, count))]

    def estimate(self, x: np.ndarray) -> np.ndarray:
        """ln(stress), (p, len(x)): the trimmed posterior mean, with its bends shrunk.

        Two close batches would otherwise decide, by their scatter, how it bends over a wide gap.
        """
        known = self.batches.x
        both = np.vstack([known, x])
        b = len(known)
        means = []
        for u in self._some(len(self._u) // 2):
            some = _Hypotheses(u, self.batches.trusting_guesses())
            means.append(some.unlinked(some.predicted(some.y, some.covariance(known, both))))
        ranked = np.sort(np.concatenate(means), axis=0)
        middle = ranked[len(ranked) // 4 : -(len(ranked) // 4)].mean(axis=0)
        # With one parameter, these weights give straight lines and a cubic spline.
        plane = 1e3 * (1.0 + both @ known.T)
        distance = cdist(both, known)
        lines, spline = (
            np.linalg.solve(kernel[:b] + 1e-9 * np.eye(b), kernel[b:].T)
            for kernel in (plane - distance, plane + distance**3)
        )
        straight = middle[:, :b] @ lines
        if b <= np.count_nonzero(np.ptp(known, axis=0)) + 1:  # nothing shows a bend
            return np.asarray(straight)
        leverage = np.maximum(((spline - lines) ** 2).sum(axis=0) - 0.8, 0.0)
        variance = np.quantile(self._scatter, 0.9) ** 2 + self.batches.variance.mean(axis=1)
        bend = middle[:, b:] - straight
        noise = np.outer(variance, leverage)
        return np.asarray(straight + bend**3 / (bend**2 + _SHRINKAGE * noise + 1e-300))

    def draws(self, x: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Trends that the batches allow, (count, p, len(x)), each with its scatter.

        All probes take the same random numbers, so that each draw is near some law.
        """
        rng = self._rng
        b = len(self.batches.x)
        both = np.vstack([self.batches.x, x])
        trends = []
        scatters = []
        error_of_guesses = self.batches.error_of_guesses(x)
        for u in self._some(count // 2):
            some = _Hypotheses(u, self.batches)
            K = some.covariance(both, both)
            jitter = 1e-13 * len(both) * K.max(axis=(1, 2), keepdims=True) * np.eye(len(both))
            free = (np.linalg.cholesky(K + jitter) @ rng.normal(size=(len(u), len(both), 1))).mT
            free = free + np.sqrt(some.offset) * rng.normal(size=(len(u), 1, 1))
            seen = free[..., :b] + np.sqrt(some.noise) * rng.normal(size=(len(u), 1, b))
            mean, pulled = (some.predicted(y, K[:, :b, b:]) for y in (some.y, seen))
            guess = rng.normal(size=(len(u), 1, 1)) * error_of_guesses
            for sign in (1, -1):
                trends.append(some.unlinked(mean + sign * (free[..., b:] - pulled)) + sign * guess)
            scatters += [some.scatter] * 2
        return np.concatenate(trends), np.concatenate(scatters)


def _left_out(prior: _Hypotheses, evidence: np.ndarray) -> np.ndarray:
    """Each hypothesis is weighted by the other batches alone."""
    inverse = np.linalg.inv(prior.K)
    batches = prior.batches
    precision = inverse.diagonal(0, 2, 3)
    miss = (inverse @ prior.y[..., None])[..., 0] / precision
    own = 0.5 * (np.log(precision) - miss**2 * precision) + np.log(prior.gain / prior.size)
    # Of an absurd hypothesis, that difference is only rounding.
    odds = np.where(evidence[:, None] > -1e3, evidence[:, None] - batches.weight @ own, -1e9)
    odds = np.exp(odds - logsumexp(odds, axis=0))
    misses = (odds[:, None] * (batches.value - prior.unlinked(prior.y - miss))).sum(axis=0)
    # A batch is judged at the probes that its own tests fix.
    known = batches.weight[:, None] / (batches.variance + 1e-4)
    squares = np.maximum(misses**2 - batches.variance, 0.0)
    return np.asarray(np.sqrt((known * squares).sum(axis=0) / known.sum(axis=0)))


def outliers(batches: Batches, rng: np.random.Generator) -> dict[int, float]:
    """The batches that no trend explains, such as one in a wrong unit, with their ratios to it."""
    found: dict[int, float] = {}
    rows = np.arange(len(batches.x))
    stiffness = batches.representatives(1)
    while len(rows) >= 3 and 3 * (len(found) + 1) <= len(batches.x):
        x = stiffness.x[rows]
        value = stiffness.value[0, rows]
        plane = np.column_stack([np.ones(len(rows)), x])
        hat = plane @ np.linalg.solve(plane.T @ plane + 1e-3 * np.eye(plane.shape[1]), plane.T)
        residual = value - hat @ value
        own = 1.0 - hat.diagonal()
        worst = int(np.argmax(residual**2 / own * np.where(inner(x), 1.1, 1.0)))
        factor = _OUTLYING_FACTORS[int(len(rows) < 5 or not inner(x)[worst])]
        if abs(residual[worst] / own[worst]) < 0.7 * np.log(factor):
            break
        trends, scatter = Trend(stiffness[np.delete(rows, worst)], rng).draws(x[[worst]], 100)
        miss = value[worst] - np.median(trends)
        spread = np.hypot(np.ptp(np.quantile(trends, [0.16, 0.84])) / 2.0, np.median(scatter))
        if abs(miss) < max(np.log(factor), _OUTLYING * spread):
            break
        found[int(rows[worst])], rows = float(np.exp(miss)), np.delete(rows, worst)
    return found

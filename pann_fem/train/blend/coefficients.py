"""With the terms held, the coefficients of each batch follow by non-negative least squares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from pann_fem.data.arrays import groups
from pann_fem.train.blend.equations import StressEquations
from pann_fem.train.blend.memory.terms import HistoryRows, MeasuredHistories
from pann_fem.train.blend.terms import LEAST_GROWTH, Terms
from pann_fem.train.rows import Rows, rows_of
from pann_fem.train.samples import Samples


class Partition:
    """The states in groups, each of which has coefficients of its own.

    Where t varies within a group, they are linear in t: a blend of those at the faces of its box.

    Attributes:
        centres: Of the groups, (g, k).
    """

    def __init__(self, centres: np.ndarray, t: np.ndarray) -> None:
        self.centres = centres
        group = nearest(t, centres)
        self._low, self._high = np.array(
            [(t[group == g].min(axis=0), t[group == g].max(axis=0)) for g in range(len(centres))]
        ).swapaxes(0, 1)
        self.corners = 2 * t.shape[1] if (self._high > self._low).any() else 1

    def locate(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The group of each t, and the weights of its corners, (n, corners)."""
        group = nearest(t, self.centres)
        if self.corners == 1:
            return group, np.ones((len(t), 1))
        low, high = self._low[group], self._high[group]
        share = np.clip((t - low + 1e-12) / (high - low + 2e-12), 0.0, 1.0)
        return group, np.hstack([1.0 - share, share]) / t.shape[1]

    def at(self, coefficients: np.ndarray, t: np.ndarray) -> np.ndarray:
        """From (g, corners, terms) to (n, terms)."""
        group, weights = self.locate(t)
        return np.asarray(np.einsum("nc,nct->nt", weights, coefficients[group]))


def nearest(t: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return np.asarray(((centres**2).sum(axis=1) - 2.0 * t @ centres.T).argmin(axis=1))


def spread_out(t: np.ndarray, count: int) -> np.ndarray:
    return t[furthest_apart(t, count)]


def furthest_apart(t: np.ndarray, count: int) -> list[int]:
    """Up to so many rows, each as far as can be from those before it."""
    picked = [int((t**2).sum(axis=1).argmax())]
    distances = np.full(len(t), np.inf)
    while len(picked) < count:
        distances = np.minimum(distances, ((t - t[picked[-1]]) ** 2).sum(axis=1))
        if not distances.any():
            break
        picked.append(int(distances.argmax()))
    return picked


class Measurements:
    """The rows of some samples about one law, with its free faces where that law has them.

    Attributes:
        y: The weighted stresses, without those of the least growth term.
    """

    def __init__(
        self,
        samples: Samples,
        terms: Terms,
        partition: Partition,
        coefficients: np.ndarray,
        like: Rows | None = None,
        pasts: MeasuredHistories | None = None,
    ) -> None:
        self.samples = samples
        self.pasts = pasts
        self.rows = rows = rows_of(
            samples,
            terms.plain,
            lambda some: terms.local_law(partition.at(coefficients, some.t), some.t),
            like,
        )
        A = rows.A[rows.used]
        past = None
        if pasts:
            state, entry = np.nonzero(rows.counted)
            row = samples.past[state]
            measured = (row >= 0) & ~samples.free[state, entry % 3]
            past = HistoryRows(pasts, row, entry, measured * np.sqrt(samples.weight[state]))
            A[measured & pasts.out_of_phase[row]] = 0.0
        self.equations = StressEquations(rows.q[rows.state], A, samples.t[rows.state], past)
        self.y = rows.y[rows.used] - LEAST_GROWTH * self.equations.growth(terms.plain)

    @property
    def states(self) -> np.ndarray:
        """F in material axes."""
        return np.asarray(self.samples.frame @ self.rows.F @ self.samples.frame.mT)


class GroupedRows:
    """Rows by their group, padded with zeros to one length."""

    def __init__(self, group: np.ndarray, count: int) -> None:
        self.sizes = np.bincount(group, minlength=count)
        self.filled = np.arange(self.sizes.max()) < self.sizes[:, None]
        self._order = np.argsort(group, kind="stable")

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """From (rows, ...) to (groups, longest, ...)."""
        blocks = np.zeros((*self.filled.shape, *values.shape[1:]))
        blocks[self.filled] = values[self._order]
        return blocks


@dataclass(frozen=True, eq=False)
class NonNegativeFit:
    """Of min ‖C c − y‖² + ‖ridge (c − centre)‖² over c ≥ 0, in each of g groups.

    Attributes:
        C, y, ridge, c: (g, rows, n), (g, rows), (g, n) and (g, n).
    """

    C: np.ndarray
    y: np.ndarray
    ridge: np.ndarray
    c: np.ndarray

    @classmethod
    def of(
        cls, C: np.ndarray, y: np.ndarray, ridge: np.ndarray, centre: np.ndarray | float = 0.0
    ) -> "NonNegativeFit":
        n = C.shape[2]
        sizes = np.hypot(np.linalg.norm(C, axis=1), ridge) + 1e-150
        whole = np.zeros((len(C), C.shape[1] + n + 1, n + 1))
        whole[:, range(n), range(n)] = ridge / sizes + 1e-9
        whole[:, :n, n] = ridge * centre
        whole[:, n + 1 :, :n] = C / sizes[:, None]
        whole[:, n + 1 :, n] = y
        triangles = np.linalg.qr(np.nan_to_num(whole), mode="r")
        found = [nnls(R[:n, :n], R[:n, n], maxiter=50 * n)[0] for R in triangles]
        return cls(C, y, ridge, np.array(found) / sizes)

    @cached_property
    def errors(self) -> np.ndarray:
        return np.asarray((self.C @ self.c[..., None])[..., 0] - self.y)

    def projected(self, columns: np.ndarray) -> np.ndarray:
        """What the coefficients in use cannot make of these columns, (g, rows, m)."""
        basis = self._basis[:, self.c.shape[1] :]
        return np.asarray(columns - basis @ (basis.mT @ columns))

    def change_of_penalties(self, columns: np.ndarray) -> np.ndarray:
        """That of ridge × c, (g, n, m), as the coefficients make up for these columns."""
        of_ridge, of_rows = np.split(self._basis, [self.c.shape[1]], axis=1)
        return np.asarray(-of_ridge @ (of_rows.mT @ columns))

    @cached_property
    def _basis(self) -> np.ndarray:
        used = self.c > 0.0
        n = self.c.shape[1]
        ridge = np.where(used, self.ridge, 1.0)[..., None] * np.eye(n)
        return np.linalg.qr(np.concatenate([ridge, self.C * used[:, None]], axis=1))[0]


def states_per_setting(samples: Samples) -> float:
    return float(np.median([len(rows) for rows in groups(samples.t)]))

"""The plainest baseline of a fit: interpolation between the measured curves."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linprog

from pann_fem.data.dataset import Series
from pann_fem.data.response import along
from pann_fem.data.states import as_curve, series_of_test


def neighbours(levels: np.ndarray, t: np.ndarray) -> np.ndarray | None:
    """The weights, (m,), that interpolate linearly from the nearest levels; None outside them."""
    if (same := (levels == t).all(axis=1)).any():
        return same / same.sum()
    offsets = (levels - t) / np.maximum(np.ptp(np.vstack([levels, t]), axis=0), 1e-300)
    # The least second moment picks the Delaunay simplex, also where the levels lie on a line.
    best = linprog(
        (offsets**2).sum(axis=1),
        A_eq=np.vstack([offsets.T, np.ones(len(levels))]),
        b_eq=[*np.zeros(len(t)), 1.0],
    )
    return np.where(best.x > 1e-9, best.x, 0.0) if best.success else None


def interpolated(others: Sequence[Series], wanted: Series) -> np.ndarray | None:
    """P from the same test at neighbouring t, linear in log stress; NaN where one ends."""
    found = [(other.t[0], P) for other in others if (P := _same_test(other, wanted)) is not None]
    weights = neighbours(np.array([t for t, _ in found]), wanted.t[0]) if found else None
    if weights is None:
        return None
    P = np.array([P for _, P in found])[weights > 0]
    w = weights[weights > 0, None, None, None]
    one_sign = (P > 0).all(axis=0) | (P < 0).all(axis=0)
    geometric = np.sign(P[0]) * np.prod(np.abs(P) ** w, axis=0)
    return np.where(one_sign, geometric, (w * P).sum(axis=0))


def _same_test(other: Series, wanted: Series) -> np.ndarray | None:
    if other.kind != wanted.kind:
        return None
    if wanted.mode in ("tensor", "biaxial"):
        reach = np.linalg.norm(wanted.F - np.eye(3))
        same = other.F.shape == wanted.F.shape and np.linalg.norm(other.F - wanted.F) < 0.2 * reach
        return other.P if same else None
    x = as_curve(wanted)[0]
    return series_of_test(wanted.mode, x, along(other, x[:, 0])[:, None], wanted.t[0]).P

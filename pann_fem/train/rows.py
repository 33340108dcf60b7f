"""The measurements as equations that are linear in the slopes of the energy.

Each measured number is the derivative of ψ along some change dF of its state. Where faces are
free, dF includes what they do, so a row is exact for one law and right to first order near it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pann_fem.law.energy import NetworkLaw
from pann_fem.law.measures.deformation import Deformation
from pann_fem.law.measures.jet import Jet
from pann_fem.law.measures.kinematics import ENTRIES, Kinematics
from pann_fem.law.network.architecture import Architecture
from pann_fem.law.ops import NUMPY
from pann_fem.law.specimen import Specimens
from pann_fem.train.samples import Samples

# Symmetry makes a stress zero where no law can give more than this share of its state's greatest.
_SILENT = 1e-3
# The entry of P33. A measured lateral stretch takes its place.
_LAST = 8


@dataclass(frozen=True, eq=False)
class Rows:
    """The weighted errors of n states are A ∂ψ/∂q − y, with up to r of them in each.

    Attributes:
        q, A, y: (n, m), (n, r, m) and (n, r).
        counted: Which of the nine entries of each state's stress give a row, (n, 9).
        floor: The part of the loss that no law of this symmetry can remove.
        F: The states, with the stretches that free their faces.
        relaxed: Whether those depend on the law.
    """

    q: np.ndarray
    A: np.ndarray
    y: np.ndarray
    counted: np.ndarray
    floor: float
    F: np.ndarray
    relaxed: bool

    @cached_property
    def used(self) -> np.ndarray:
        """(n, r)."""
        return np.arange(self.y.shape[1]) < self.counted.sum(axis=1, keepdims=True)

    @cached_property
    def state(self) -> np.ndarray:
        """The number of each row's state."""
        return np.nonzero(self.used)[0]


def along(q: np.ndarray, A: np.ndarray) -> Deformation:
    """The states q, (n, m), with one variable, in which the slope of ψ is A · ∂ψ/∂q."""
    return Deformation([Jet(1, q[:, [a]], {0: A[:, [a]]}) for a in range(q.shape[1])], NUMPY)


def slopes_of(jets: Sequence[Jet]) -> np.ndarray:
    """The slopes of jets in that variable, as columns."""
    return NUMPY.join([jet.first.get(0, np.zeros(1)) for jet in jets])


def rows_of(
    samples: Samples,
    arch: Architecture,
    law_of: Callable[[Samples], tuple[NetworkLaw, np.ndarray]],
    like: Rows | None = None,
) -> Rows:
    """The rows about one law.

    Args:
        law_of: Gives the law, and its t, for those of the samples whose faces must be freed.
        like: The rows about a similar law. The new ones start from its states, and are the same
            in number.
    """
    n = len(samples)
    isochoric = arch.incompressible
    isotropic = arch.symmetry == "isotropic"
    F = samples.F.copy()
    y = np.nan_to_num(samples.P).reshape(n, 9)
    counted = (np.isfinite(samples.P) & ~samples.free[:, None, :]).reshape(n, 9)
    aligned = np.abs(samples.frame[:, :, 2]).max(axis=1) > 1.0 - 1e-12
    by_volume = isochoric & (isotropic | (aligned & ~samples.free[:, 1]))
    moving = samples.free[:, 2] & ~by_volume
    if moving.any():
        some = samples[moving]
        specimens = Specimens(*law_of(some), some.free, some.frame, isochoric)
        balance = specimens.balanced((like.F if like else F)[moving], 1e-7)[0]
        F[moving] = balance.F
    dF = np.eye(9) * counted[:, None, :]  # one column for each row
    if isochoric:
        dF, y = _without_pressure(dF, y * counted, Kinematics(F).cof, samples.free[:, 2])
    if moving.any():
        yielding = balance.motions @ balance.compliance
        dF[moving] -= yielding @ balance.motions.mT @ balance.A @ dF[moving]
        each = np.arange(len(some))
        axis = np.where(some.free[:, 1], 1, 2)
        miss = np.log(some.F[each, axis, axis] / balance.F[each, axis, axis])
        dF[moving, :, _LAST] = -some.lateral[:, None] * yielding[each, :, 2 * axis]
        y[moving, _LAST], counted[moving, _LAST] = some.lateral * miss, some.lateral > 0.0

    R = samples.frame
    root = np.sqrt(samples.weight)[:, None] * counted
    kinematics = arch.invariant_set.kinematics(F @ R.mT)
    gradients = np.stack([(G @ R).reshape(n, 9) for G in kinematics.gradients], axis=-1)
    q = np.hstack(kinematics.invariants)
    A = root[..., None] * dF.mT @ gradients
    y = root * y
    whole = float((y**2).sum())
    counted &= _audible(q, A, isotropic) | (samples.past >= 0)[:, None]
    counted[moving] = (like.counted if like else counted)[moving]
    rank = 3 if isotropic else 6  # of the nine stresses of a state
    if (many := counted.sum(axis=1) > rank).any():
        basis = np.linalg.svd(A[many])[0].mT
        A[many], y[many] = basis @ A[many], (basis @ y[many, :, None])[..., 0]
        counted[many] = np.arange(9) < rank
    order = np.argsort(~counted, axis=1, kind="stable")[:, : max(counted.sum(axis=1).max(), 1)]
    A = np.take_along_axis(A * counted[..., None], order[..., None], axis=1)
    y = np.take_along_axis(y * counted, order, axis=1)
    floor = max(whole - float((y**2).sum()), 0.0)
    return Rows(q, A, y, counted, floor, F, bool(moving.any()))


def _audible(q: np.ndarray, A: np.ndarray, isotropic: bool) -> np.ndarray:
    """The rows in which some law has a stress."""
    # The slope of ψ in a shear entry of C or cof C vanishes with those entries.
    shear = np.array([False] * 3 + [i != j for i, j in ENTRIES] * 2)[: q.shape[1]]
    size = (np.abs(A) * np.where(shear, np.abs(q), 1.0)[:, None]).sum(axis=2)
    return np.asarray(size > (1e-10 if isotropic else _SILENT) * size.max(axis=1, keepdims=True))


def _without_pressure(
    dF: np.ndarray, y: np.ndarray, cof: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Changes that keep the volume. The pressure frees face 3, or else fits as well as it can."""
    cof = cof.reshape(-1, 9)
    dJ = (cof[:, None] @ dF)[:, 0]
    dF[free, _LAST] -= dJ[free] / cof[free, _LAST:]
    normal = dJ * ~free[:, None] / (np.linalg.norm(dJ, axis=1, keepdims=True) + 1e-300)
    dF -= normal[:, :, None] * normal[:, None, :]
    return dF, y - normal * (normal * y).sum(axis=1, keepdims=True)

"""Energy, stress and tangent of a law in NumPy, a block of points at a time."""

import math

import numpy as np

from pann_fem.errors import InputError
from pann_fem.law.arguments import common_shape
from pann_fem.law.energy import Energy, NetworkLaw

# Small enough for the work arrays to stay in the processor's cache.
BLOCK = 2048
_UNIT_TENSORS = np.eye(9).reshape(9, 1, 3, 3)


def evaluate(law: NetworkLaw, F: np.ndarray, t: np.ndarray, order: int) -> np.ndarray:
    """The derivative of ψ in F of this order, for F (..., 3, 3) and t (..., k)."""
    result = unchecked(law, F, t, order)
    if not np.isfinite(result).all():
        limit = ", or is beyond its limit" * law.architecture.is_frozen
        raise InputError(f"F or t is so extreme that the law overflows{limit}: check their units.")
    return result


def unchecked(law: NetworkLaw, F: np.ndarray, t: np.ndarray, order: int) -> np.ndarray:
    """The same, but NaN or infinite where the law is."""
    batch = common_shape(F.shape[:-2], t.shape[:-1])
    n = math.prod(batch)
    tensor = (3, 3) * order
    with np.errstate(all="ignore"):
        one_t = law.at(t.reshape(-1)) if math.prod(t.shape[:-1]) == 1 else None
    rows = batch or (1,)
    F = np.broadcast_to(F, (*rows, 3, 3))
    t = np.broadcast_to(t, (*rows, t.shape[-1]))
    result = np.empty((n, *tensor))
    with np.errstate(all="ignore"):
        for start in range(0, n, BLOCK):
            index = np.unravel_index(np.arange(start, min(start + BLOCK, n)), rows)
            result[start : start + BLOCK] = _block(one_t or law.at(t[index]), F[index], order)
    return result.reshape(batch + tensor)[()]


def _block(energy: Energy, F: np.ndarray, order: int) -> np.ndarray:
    kinematics = energy.law.kinematics(F)
    J = kinematics.invariants[2]
    if (J <= 0.0).any():
        raise InputError(
            f"det F = {J.min():.3g}: the material would be inverted. Give an F with det F > 0."
        )
    psi = energy.jet(kinematics.invariants, order)
    if order == 0:
        return psi.value[:, 0]
    if order == 1:
        return kinematics.stress(psi)
    return np.moveaxis(kinematics.tangent(psi, _UNIT_TENSORS), 0, -1).reshape(-1, 3, 3, 3, 3)

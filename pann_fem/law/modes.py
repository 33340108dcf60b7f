"""The homogeneous tests of a laboratory, in which some faces are free of stress."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import elementwise

from pann_fem.errors import RunError

# The principal stretches are these powers of the applied one where the volume is kept.
EXPONENTS = {
    "uniaxial": (1.0, -0.5, -0.5),
    "equibiaxial": (1.0, 1.0, -2.0),
    "pure_shear": (1.0, 0.0, -1.0),
}
FREE_AXES = {"uniaxial": (1, 2), "equibiaxial": (2,), "pure_shear": (2,)}
Stress = Callable[[np.ndarray, np.ndarray], np.ndarray]


def isochoric_deformation(mode: str, stretches: np.ndarray) -> np.ndarray:
    """F, of shape (..., 3, 3), for an incompressible specimen."""
    return (np.asarray(stretches, dtype=float)[..., None] ** EXPONENTS[mode])[..., None] * np.eye(3)


def relax(stress: Stress, F: np.ndarray, t: np.ndarray, free: tuple[int, ...]) -> np.ndarray:
    """F, (n, 3, 3), with the stretches of the free axes scaled alike until their stress is zero.

    `stress` takes F and t, of shape (n, k), and returns P.
    """
    axes = list(free)

    def scaled(log_factor: np.ndarray, rows: np.ndarray) -> np.ndarray:
        trial = F[rows].copy()
        trial[:, axes, axes] *= np.exp(log_factor)[:, None]
        return trial

    def residual(log_factor: np.ndarray, row: np.ndarray) -> np.ndarray:
        rows = row.astype(int).ravel()
        P = stress(scaled(log_factor.ravel(), rows), t[rows])
        return P[:, axes[-1], axes[-1]].reshape(log_factor.shape)

    rows = np.arange(len(F))
    search = elementwise.bracket_root(residual, -1e-3, 1e-3, args=(rows,), maxiter=13)
    root = elementwise.find_root(
        residual, search.bracket, args=(rows,), tolerances={"xatol": 1e-15, "fatol": 0.0}
    )
    if not root.success.all():
        stretch = F[np.argmin(root.success), 0, 0]
        raise RunError(
            f"at a stretch of {stretch:g} no lateral stretch frees the sides of stress: "
            "stay nearer to the range of the data."
        )
    return scaled(root.x, rows)


def without_pressure(P: np.ndarray, F: np.ndarray) -> np.ndarray:
    """P less the pressure that frees the third face. Axis 3 must be a principal one."""
    pressure = P[..., 2:, 2:] * F[..., 2:, 2:]
    return P - pressure * np.linalg.inv(F).swapaxes(-1, -2)

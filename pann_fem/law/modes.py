"""The homogeneous tests of a laboratory, in which some faces are free of stress."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from pann_fem.errors import InputError, RunError, unknown
from pann_fem.law.arguments import finite_array

# The principal stretches are these powers of the applied one where the volume is kept.
EXPONENTS = {
    "uniaxial": (1.0, -0.5, -0.5),
    "equibiaxial": (1.0, 1.0, -2.0),
    "pure_shear": (1.0, 0.0, -1.0),
}
FREE_AXES = {"uniaxial": (1, 2), "equibiaxial": (2,), "pure_shear": (2,)}
MODES = (*EXPONENTS, "biaxial", "simple_shear", "volumetric", "confined")
Stress = Callable[[np.ndarray, np.ndarray], np.ndarray]
# The unit shear strains in the planes 12, 13 and 23.
SHEARS = [np.outer(a, b) + np.outer(b, a) for a, b in combinations(np.eye(3), 2)]


def isochoric_deformation(mode: str, stretches: np.ndarray) -> np.ndarray:
    """F, of shape (..., 3, 3), for an incompressible specimen."""
    return (np.asarray(stretches, dtype=float)[..., None] ** EXPONENTS[mode])[..., None] * np.eye(3)


def deformation(mode: str, x: np.ndarray) -> np.ndarray:
    """F, (n, 3, 3), in any of `MODES`. Free faces keep the volume.

    x is (n, 1): the stretch, the amount of shear, or the volume ratio; in "biaxial" it is (n, 2).
    """
    if mode in EXPONENTS:
        return isochoric_deformation(mode, x[:, 0])
    F = np.tile(np.eye(3), (len(x), 1, 1))
    if mode == "volumetric":
        return F * np.cbrt(x)[..., None]
    if mode == "biaxial":
        return F * np.column_stack([x, 1.0 / x.prod(axis=1)])[..., None]
    F[:, 0, int(mode == "simple_shear")] = x[:, 0]
    return F


def curve(mode: str, F: np.ndarray, P: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The x of `deformation`, and the stress that a test measures, in the same shape."""
    if mode == "volumetric":
        return F[:, :1, 0] ** 3, P[:, :1, 0] / F[:, :1, 0] ** 2
    if mode == "biaxial":
        return F[:, [0, 1], [0, 1]], P[:, [0, 1], [0, 1]]
    j = int(mode == "simple_shear")
    return F[:, 0, j, None], P[:, 0, j, None]


def free_axes(mode: str) -> tuple[int, ...]:
    return (2,) if mode == "biaxial" else FREE_AXES.get(mode, ())


def checked_deformations(mode: str, stretch: ArrayLike) -> np.ndarray:
    """A user's values of x for `deformation`."""
    if not isinstance(mode, str) or mode not in MODES:
        raise unknown("mode", mode, MODES)
    x = finite_array(stretch, "stretch")
    tail, shape = ((2,), "(n, 2)") if mode == "biaxial" else ((), "(n,)")
    if not x.size or not x.ndim or x.shape[1:] != tail:
        raise InputError(f"stretch must be {shape}, n > 0, not {x.shape}.")
    if mode != "simple_shear" and (x <= 0.0).any():
        raise InputError(f"a stretch must be positive, unlike {x.min():g}: give 1 + the strain.")
    return x.reshape(len(x), -1)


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

    from scipy.optimize import elementwise  # slow to import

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

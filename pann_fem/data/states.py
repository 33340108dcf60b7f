"""From what a test measures to the tensors F and P."""

import numpy as np

from pann_fem.data.dataset import Series, Setup
from pann_fem.errors import InputError
from pann_fem.law.modes import EXPONENTS, FREE_AXES

MODES = (*EXPONENTS, "biaxial", "simple_shear", "volumetric", "confined")
WITH_FREE_FACES = (*EXPONENTS, "biaxial")


def setup_of(
    mode: str, axes: str | int | None, angle: float | None, axial_stretch: float | None
) -> Setup:
    """A user's description of a test, checked, and in one spelling."""
    if axial_stretch is not None and (mode != "simple_shear" or not 1e-3 < axial_stretch < 1e3):
        raise InputError(
            "'axial_stretch' is for simple shear, and is a positive stretch such as 0.8: correct "
            "it, or leave it out."
        )
    named = None if axes is None else str(axes)
    setup = Setup(named, angle, axial_stretch or 1.0)
    frame = setup.frame
    if named and len(named) == 1 and mode not in ("uniaxial", "confined", "volumetric"):
        raise InputError(f'a {mode} test has two axes: give both, as in axes = "12".')
    # Axis 1 at 0° is the test that names no direction.
    return Setup(axial_stretch=setup.axial_stretch) if (frame == np.eye(3)).all() else setup


def lateral_by_poisson(mode: str, x: np.ndarray, ratio: float, setup: Setup) -> np.ndarray | None:
    """The stretch of the free axes, (n,), if Poisson's ratio holds between logarithmic strains."""
    if not -1.0 < ratio <= 0.5:
        raise InputError(f"'poissons_ratio' must be above -1 and at most 0.5, not {ratio:g}.")
    if ratio == 0.5 or mode in ("volumetric", "confined"):
        return None
    if mode == "simple_shear":
        return np.full(len(x), setup.axial_stretch**-ratio)
    if mode == "uniaxial":
        return x[:, 0] ** -ratio
    return x.prod(axis=1) ** (-(1 + (mode == "equibiaxial")) * ratio / (1.0 - ratio))


def series_of_test(
    mode: str,
    x: np.ndarray,
    y: np.ndarray,
    t: np.ndarray,
    lateral: np.ndarray | None = None,
    setup: Setup | None = None,
) -> Series:
    """The states of one test at the parameters t, of shape (k,).

    Args:
        x: (n, 1) stretches; (n, 2) in "biaxial"; the amount of shear in "simple_shear"; the
            volume ratio in "volumetric" and "confined".
        y: Nominal stresses, shaped like x; in "volumetric", the mean Cauchy stress.
        lateral: (n,) stretches of the stress-free directions, where they are known. In simple
            shear, of the two directions across an axial stretch; by default they keep the volume.
    """
    n = len(x)
    axes = np.arange(3)
    setup = setup or Setup()
    F = np.tile(np.eye(3), (n, 1, 1))
    P = np.full((n, 3, 3), np.nan)
    free: tuple[int, ...] = ()
    if mode == "volumetric":
        F[:, axes, axes], P[:, axes, axes] = np.cbrt(x), y * np.cbrt(x) ** 2
    elif mode == "biaxial":
        F[:, axes, axes] = np.column_stack([x, 1.0 / x.prod(axis=1)])
        P[:, axes[:2], axes[:2]], free = y, (2,)
    elif mode in EXPONENTS:
        F[:, axes, axes], P[:, 0, 0], free = x ** EXPONENTS[mode], y[:, 0], FREE_AXES[mode]
    elif mode == "simple_shear":
        F[:, 0, 0] = F[:, 2, 2] = setup.axial_stretch**-0.5 if lateral is None else lateral
        F[:, 1, 1], F[:, 0, 1], P[:, 0, 1] = setup.axial_stretch, x[:, 0], y[:, 0]
    else:
        F[:, 0, 0], P[:, 0, 0] = x[:, 0], y[:, 0]
    if lateral is not None and free:
        F[:, free, free], P[:, free, free], free = lateral[:, None], 0.0, ()
    return Series(mode, F, P, np.tile(t, (n, 1)), free, setup=setup)


def as_curve(series: Series, P: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The x and y of `series_of_test`, from the measured stresses or from others, P."""
    F = series.F
    P = series.P if P is None else P
    if series.mode == "volumetric":
        return F[:, :1, 0] ** 3, P[:, :1, 0] / F[:, :1, 0] ** 2
    if series.mode == "biaxial":
        return F[:, [0, 1], [0, 1]], P[:, [0, 1], [0, 1]]
    j = int(series.mode == "simple_shear")
    return F[:, 0, j, None], P[:, 0, j, None]

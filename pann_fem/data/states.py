"""From what a test measures to the tensors F and P."""

from dataclasses import replace

import numpy as np

from pann_fem.data.dataset import Series, Setup
from pann_fem.errors import InputError, unknown
from pann_fem.law import modes
from pann_fem.law.modes import EXPONENTS

WITH_FREE_FACES = (*EXPONENTS, "biaxial")
# The modes of DMA, by the modulus that they measure, and the strain that stands for "small".
MODULI = {"shear": "simple_shear", "youngs": "uniaxial"}
SMALL_STRAIN = 1e-3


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
    setup = setup or Setup()
    F = modes.deformation(mode, x)
    P = np.full((n, 3, 3), np.nan)
    free = modes.free_axes(mode)
    if mode == "volumetric":
        P[:, range(3), range(3)] = y * np.cbrt(x) ** 2
    elif mode == "simple_shear":
        F[:, 0, 0] = F[:, 2, 2] = setup.axial_stretch**-0.5 if lateral is None else lateral
        F[:, 1, 1] = setup.axial_stretch
        P[:, 0, 1] = y[:, 0]
    else:
        loaded = range(y.shape[1])
        P[:, loaded, loaded] = y
    if lateral is not None and free:
        F[:, free, free], P[:, free, free], free = lateral[:, None], 0.0, ()
    return Series(mode, F, P, np.tile(t, (n, 1)), free, setup=setup)


def series_of_sweep(
    modulus: str,
    hertz: np.ndarray,
    storage: np.ndarray,
    loss: np.ndarray,
    *,
    t: np.ndarray,
    label: str,
) -> Series:
    """The states of one DMA sweep at the parameters t, of shape (k,)."""
    if not isinstance(modulus, str) or modulus not in MODULI:
        raise unknown("modulus", modulus, MODULI)
    if min(hertz.min(), storage.min()) <= 0.0:
        raise InputError(
            f"{label}: a frequency or a storage modulus is not positive: give the values "
            "themselves, and not their logarithms."
        )
    x = np.full((len(hertz), 1), (modulus == "youngs") + SMALL_STRAIN)
    test = series_of_test(MODULI[modulus], x, SMALL_STRAIN * storage[:, None], t)
    return replace(test, label=label, hertz=hertz, tan_delta=loss / storage)


def as_curve(series: Series, P: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The x and y of `series_of_test`, from the measured stresses or from others, P."""
    return modes.curve(series.mode, series.F, series.P if P is None else P)

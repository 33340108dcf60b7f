"""The synthetic data of Klein, Roth, Valizadeh and Weeger (2023), generated afresh."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.synthetic.laws import ClosedForm, neo_hooke
from benchmarks.synthetic.paths import paper_paths, sample
from pann_fem.data.dataset import Dataset
from pann_fem.errors import unknown

TWO = "two-parameter"
SHEAR_MODULUS: dict[str, Callable[..., np.ndarray]] = {
    "a": lambda t: 0.5 + 2 * t,
    "b": lambda t: 8 * t**2 - 8 * t + 2.5,
    "c": lambda t: -8 * t**2 + 8 * t + 0.5,
    TWO: lambda G0, tau0: 2.5 * np.tanh(1.7 * (0.6 + 0.4 * G0) ** 2 * np.log(1.5 + 4.5 * tau0)),
}
STUDY_I, STUDY_II = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0), (0.0, 0.1, 0.9, 1.0)
ISO_CURVES = (1.4, 2.4)
_CREDIT = (
    "Synthetic data from a closed-form law: case {} of Klein, Roth, Valizadeh, Weeger (2023), "
    "'Parametrised polyconvex hyperelasticity with physics-augmented neural networks'."
)


def law(case: str, *t: np.ndarray) -> ClosedForm:
    """The true law of case "a", "b", "c" (at t) or "two-parameter" (at G0, tau0)."""
    if case not in SHEAR_MODULUS:
        raise unknown("case", case, SHEAR_MODULUS)
    mu = SHEAR_MODULUS[case](*t)
    return neo_hooke(mu, 100.0 if case == TWO else 100.0 - 2 * mu / 3)


def calibration(case: str, levels: ArrayLike | None = None, *, points: int = 101) -> Dataset:
    """Uniaxial, equibiaxial and shear paths, by default at Study I's t or on the 3 × 3 grid."""
    if levels is None:
        grid = [(G0, tau0) for G0 in (0.0, 0.5, 1.0) for tau0 in (0.0, 0.5, 1.0)]
        levels = np.array(grid if case == TWO else STUDY_I)
    return _data(case, ("uniaxial", "equibiaxial", "shear"), levels, points)


def held_out(case: str, calibrated: ArrayLike = STUDY_I) -> Dataset:
    """The test set: the mixed path at the other values of 201, or on the two iso-curves."""
    if case == TWO:
        return mixed(case, np.concatenate([iso_curve(mu) for mu in ISO_CURVES]))
    t = np.linspace(0.0, 1.0, 201)
    return mixed(case, t[~np.isclose(t[:, None], np.asarray(calibrated)).any(axis=1)])


def mixed(case: str, levels: ArrayLike) -> Dataset:
    """The mixed shear-tension path at these values of t."""
    return _data(case, ("mixed",), levels, 101)


def iso_curve(mu: float, n: int = 100) -> np.ndarray:
    """(G0, tau0), of shape (n, 2), evenly spaced in G0 where the unit square holds this μ."""
    H = np.arctanh(mu / 2.5) / 1.7
    ends = np.clip((np.sqrt(H / np.log([6.0, 1.5])) - 0.6) / 0.4, 0.0, 1.0)
    G0 = np.linspace(ends[0], ends[1], n)
    tau0 = (np.exp(H / (0.6 + 0.4 * G0) ** 2) - 1.5) / 4.5
    return np.stack([G0, np.clip(tau0, 0.0, 1.0)], axis=-1)


def _data(case: str, labels: tuple[str, ...], levels: ArrayLike, points: int) -> Dataset:
    paths = {label: path for label, path in paper_paths(points).items() if label in labels}
    names = ("G0", "tau0") if case == TWO else ("t",)
    data = sample(lambda *t: law(case, *t), paths, levels, names)
    return replace(data, credit=_CREDIT.format(case if case == TWO else case.upper()))

"""What needs no network: classical laws at each value of t, and interpolation between values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog, minimize, nnls

from pann_fem.data.arrays import groups
from pann_fem.data.dataset import Series
from pann_fem.data.response import along, free_axes, measured, with_pressure_of
from pann_fem.data.states import as_curve, series_of_test

LAWS = ("neo-Hooke", "Yeoh", "Ogden")
_OGDEN_STARTS = ((1.3, 5.0, -2.0), (2.0, 10.0, -6.0), (0.5, 3.0, -0.5))
_LARGEST_EXPONENT = 25.0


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
    if other.mode != wanted.mode:
        return None
    if wanted.mode in ("tensor", "biaxial"):
        reach = np.linalg.norm(wanted.F - np.eye(3))
        same = other.F.shape == wanted.F.shape and np.linalg.norm(other.F - wanted.F) < 0.2 * reach
        return other.P if same else None
    x = as_curve(wanted)[0]
    return series_of_test(wanted.mode, x, along(other, x[:, 0])[:, None], wanted.t[0]).P


class _States:
    """The principal stretches of a series, and the stress that each term of a law gives there."""

    def __init__(self, series: Series, volume: str) -> None:
        self.series, self.compressible = series, volume != "incompressible"
        self.coupled = volume == "coupled" and not free_axes(series)
        self.U, self.stretch, self.V = np.linalg.svd(series.F)
        self.J = self.stretch.prod(axis=1, keepdims=True)
        self.inputs = self.stretch if self.coupled else self.stretch / np.cbrt(self.J)

    def terms(self, law: str, exponents: np.ndarray) -> np.ndarray:
        """P for a unit value of each constant, the bulk modulus last: (constants, n, 3, 3)."""
        squares = self.inputs**2
        if law == "Ogden":
            alpha = exponents[:, None, None]
            tau = 2.0 * np.expm1(alpha * np.log(self.inputs)) / alpha
        else:
            powers = np.arange(3 if law == "Yeoh" else 1)[:, None, None]
            tau = (
                2.0 * (powers + 1) * (squares.sum(axis=1, keepdims=True) - 3.0) ** powers * squares
            )
            tau[0] -= 2.0  # from the term in ln J, which frees the state of rest of stress
        if not self.coupled:
            tau = tau - tau.mean(axis=-1, keepdims=True)
        resists = self.compressible and not free_axes(self.series)
        tau = np.concatenate([tau, [resists * self.J * (self.J - 1.0) * np.ones(3)]])
        P = (self.U * (tau / self.stretch)[..., None, :]) @ self.V
        return with_pressure_of(self.series, P) if free_axes(self.series) else P

    def offset(self) -> np.ndarray:
        """The part of P that no constant sets: the pressure of incompressible whole tensors."""
        zero = np.zeros_like(self.series.F)
        return zero if self.compressible else with_pressure_of(self.series, zero)


@dataclass(frozen=True, eq=False)
class Classical:
    """A classical law with its constants, (m, c), at each of m levels of t.

    ψ is Σ Cᵢ₀ (Ī1 − 3)ⁱ, or Σ 2μᵢ/αᵢ² (λ̄1^αᵢ + λ̄2^αᵢ + λ̄3^αᵢ − 3), plus K/2 (J − 1)². All levels
    share Ogden's exponents, without which the constants could not be interpolated. That is the
    "isochoric" form of `volume`; the "coupled" one has the whole stretches, −μ ln J, and λ for K.
    """

    law: str
    levels: np.ndarray
    constants: np.ndarray
    sizes: np.ndarray
    exponents: np.ndarray
    volume: str

    def stress(self, series: Series) -> np.ndarray | None:
        """P in that test; None at a t outside the levels. The stiffness interpolates in its log."""
        weights = neighbours(self.levels, series.t[0])
        if weights is None:
            return None
        constants = weights @ (self.constants / self.sizes[:, None]) * np.prod(self.sizes**weights)
        states = _States(series, self.volume)
        return np.tensordot(constants, states.terms(self.law, self.exponents), 1) + states.offset()

    def named_constants(self, level: int) -> dict[str, float]:
        *values, bulk = self.constants[level].tolist()
        names = [f"mu{i}" if self.law == "Ogden" else f"C{i}0" for i in (1, 2, 3)]
        named = dict(zip(names, values, strict=False))
        if self.law == "Ogden":
            named |= {f"alpha{i}": alpha for i, alpha in enumerate(self.exponents.tolist(), 1)}
        return named | {"isochoric": {"K": bulk}, "coupled": {"lambda": bulk}}.get(self.volume, {})


def fit_classical(law: str, curves: Sequence[Series], *, compressible: bool) -> Classical:
    """Least squares of each curve's relative error, in the better form if it is compressible."""
    forms = ("isochoric", "coupled") if compressible else ("incompressible",)
    return min((_fitted(law, curves, volume) for volume in forms), key=lambda fit: fit[1])[0]


def _fitted(law: str, curves: Sequence[Series], volume: str) -> tuple[Classical, float]:
    """The law and its misfit. Ogden's moduli are not negative."""
    states = [_States(curve, volume) for curve in curves]
    levels = groups(np.array([curve.t[0] for curve in curves]))
    norms = [np.linalg.norm(measured(curve)) for curve in curves]
    targets = [
        measured(s.series, s.series.P - s.offset()).ravel() / norm
        for s, norm in zip(states, norms, strict=True)
    ]

    def solve(exponents: np.ndarray) -> tuple[np.ndarray, float]:
        constants, misfit = [], 0.0
        for members in levels:
            blocks = [
                measured(curves[i], states[i].terms(law, exponents)) / norms[i] for i in members
            ]
            A = np.hstack([block.reshape(len(block), -1) for block in blocks]).T
            b, scale = np.concatenate([targets[i] for i in members]), np.linalg.norm(A, axis=0)
            scale[scale <= 1e-12 * scale[0]] = np.inf  # a term that this data does not reach
            x = (
                nnls(A / scale, b, maxiter=200)[0]
                if law == "Ogden"
                else np.linalg.lstsq(A / scale, b)[0]
            )
            constants.append(x / scale)
            misfit += float(np.sum((A @ constants[-1] - b) ** 2))
        return np.array(constants), misfit

    def bounded(raw: np.ndarray) -> np.ndarray:
        return np.copysign(np.clip(np.abs(raw), 1e-3, _LARGEST_EXPONENT), raw)

    exponents = np.zeros(0)
    if law == "Ogden":
        trials = (
            minimize(
                lambda raw: np.log(solve(bounded(raw))[1] + 1e-14),
                start,
                method="Nelder-Mead",
                options={"maxfev": 120, "xatol": 1e-2, "fatol": 1e-2},
            )
            for start in _OGDEN_STARTS
        )
        exponents = bounded(min(trials, key=lambda trial: trial.fun).x)
    constants, misfit = solve(exponents)
    # One yardstick for the stiffness of all levels: the stress along the first curve with shear.
    probe = next((s for s in states if s.series.mode != "volumetric"), states[0])
    P = np.tensordot(constants, probe.terms(law, exponents), 1)
    sizes = np.maximum(np.linalg.norm(P.reshape(len(P), -1), axis=1), 1e-300)
    t = np.array([curves[members[0]].t[0] for members in levels])
    return Classical(law, t, constants, sizes, exponents, volume), misfit

"""Synthetic materials with memory, integrated without any of pann-fem's own code.

They keep their volume, and are stretched along fixed axes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import erf

EXPONENTS = {
    "uniaxial": np.array([1.0, -0.5, -0.5]),
    "equibiaxial": np.array([1.0, 1.0, -2.0]),
    "pure_shear": np.array([1.0, 0.0, -1.0]),
}
History = tuple[np.ndarray, np.ndarray]
Material = Callable[[str, np.ndarray, np.ndarray], np.ndarray]


def history(corners: Sequence[tuple[float, float]], rows: int = 40) -> History:
    """Times and stretches between corners (time, stretch). A hold has more rows at its start."""
    time, stretch = np.array([(0.0, 1.0), *corners]).T
    parts = [
        start + (end - start) * np.linspace(0.0, 1.0, rows + 1)[1:] ** (3 if held else 1)
        for start, end, held in zip(time, time[1:], np.diff(stretch) == 0.0, strict=False)
    ]
    seconds = np.concatenate([[0.0], *parts])
    return seconds, np.interp(seconds, time, stretch)


def strokes(stretches: Sequence[float], rate: float, rows: int = 40) -> History:
    """From rest to each of the stretches in turn, at one rate."""
    times = np.cumsum(np.abs(np.diff([1.0, *stretches]))) / rate
    return history(list(zip(times, stretches, strict=True)), rows)


def _chain_stress(strain: np.ndarray, modulus: float, locking: float) -> np.ndarray:
    """The deviatoric Cauchy stresses of the eight-chain law, in Cohen's approximation."""
    b = np.exp(2.0 * strain)
    x, at_rest = b.mean(axis=-1, keepdims=True) / locking**2, 1.0 / locking**2
    factor = (3.0 - x) / (1.0 - x) * (1.0 - at_rest) / (3.0 - at_rest)
    return np.asarray(modulus * factor * (b - b.mean(axis=-1, keepdims=True)))


@dataclass(frozen=True)
class BergstromBoyce:
    """Two eight-chain networks. The second flows at rate × (λ − 1 + ξ)^c (τ / its modulus)^m."""

    modulus: float
    ratio: float
    rate: float
    m: float
    c: float
    locking: float = 4.0
    xi: float = 0.01

    def __call__(self, mode: str, seconds: np.ndarray, stretch: np.ndarray) -> np.ndarray:
        def strain_at(time: float | np.ndarray) -> np.ndarray:
            return np.multiply.outer(np.log(np.interp(time, seconds, stretch)), EXPONENTS[mode])

        def flow(time: float, viscous: np.ndarray) -> np.ndarray:
            stress = _chain_stress(strain_at(time) - viscous, 1.0, self.locking)
            chain = max(np.sqrt(np.exp(2.0 * viscous).mean()) - 1.0, 0.0) + self.xi
            return np.asarray(
                self.rate * chain**self.c * np.linalg.norm(stress) ** (self.m - 1) * stress
            )

        corners = np.flatnonzero(np.abs(np.diff(np.diff(stretch) / np.diff(seconds))) > 1e-9) + 1
        viscous = np.zeros((len(seconds), 3))
        for start, end in zip([0, *corners], [*corners, len(seconds) - 1], strict=True):
            times = seconds[start : end + 1]
            found = solve_ivp(
                flow, times[[0, -1]], viscous[start], "BDF", times, rtol=1e-7, atol=1e-9
            )
            viscous[start : end + 1] = found.y.T
        strain = strain_at(seconds)
        stress = _chain_stress(strain, self.modulus, self.locking)
        stress += _chain_stress(strain - viscous, self.ratio * self.modulus, self.locking)
        return np.asarray((stress[:, 0] - stress[:, 2]) / stretch)


@dataclass(frozen=True)
class OgdenRoxburgh:
    """Yeoh's law μ/2 (x + a x² + b x³) in x = I1 − 3, softened. m is in units of μ."""

    modulus: float
    r: float
    m: float
    beta: float
    a: float = -0.01
    b: float = 0.002

    def __call__(self, mode: str, seconds: np.ndarray, stretch: np.ndarray) -> np.ndarray:
        squares = stretch[:, None] ** (2.0 * EXPONENTS[mode])
        x = squares.sum(axis=1) - 3.0
        W = 0.5 * (x + self.a * x**2 + self.b * x**3)
        greatest = np.maximum.accumulate(W)
        eta = 1.0 - erf((greatest - W) / (self.m + self.beta * greatest)) / self.r
        slope = self.modulus * (1.0 + 2.0 * self.a * x + 3.0 * self.b * x**2)
        return np.asarray(eta * slope * (squares[:, 0] - squares[:, 2]) / stretch)

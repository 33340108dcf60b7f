"""Closed-form isotropic laws in NumPy, as the truth behind synthetic data.

Each constant is a number, or an array that is broadcast against the leading axes of F.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pann_fem.law import classical
from pann_fem.law.classical import Principal, coupled, kirchhoff


@dataclass(frozen=True)
class ClosedForm:
    """A law given by its energy of the principal strains."""

    psi: Callable[[Principal], np.ndarray]

    def energy(self, F: ArrayLike) -> np.ndarray:
        """ψ, of shape (...), for F of shape (..., 3, 3)."""
        return self.psi(Principal(np.log(np.linalg.svd(np.asarray(F, float), compute_uv=False))))

    def stress(self, F: ArrayLike) -> np.ndarray:
        """P, of shape (..., 3, 3)."""
        U, stretch, V = np.linalg.svd(np.asarray(F, float))
        return np.asarray(U * (kirchhoff(self.psi, np.log(stretch)) / stretch)[..., None, :] @ V)


Constant = float | np.ndarray


def neo_hooke(mu: Constant, lam: Constant) -> ClosedForm:
    """The paper's law: μ/2 (I1 − 3 − 2 ln J) + λ/2 (J − 1)²."""
    return ClosedForm(partial(coupled, classical.neo_hooke, {"shear_modulus": mu}, lame=lam))


def isochoric_neo_hooke(mu: Constant, kappa: Constant) -> ClosedForm:
    """The law of Cook's membrane: μ/2 (I1 J^(−2/3) − 3) + κ/4 (J² − 1 − 2 ln J)."""

    def psi(x: Principal) -> np.ndarray:
        volume = kappa / 4.0 * (np.exp(2.0 * x.log_J) - 1.0 - 2.0 * x.log_J)
        return np.asarray(classical.neo_hooke({"shear_modulus": mu}, x.isochoric)[0] + volume)

    return ClosedForm(psi)


def mooney_rivlin(c1: Constant, c2: Constant, lam: Constant) -> ClosedForm:
    """c1 (I1 − 3) + c2 (I2 − 3) − 2 (c1 + 2 c2) ln J + λ/2 (J − 1)², with μ = 2 (c1 + c2)."""
    return ClosedForm(partial(coupled, classical.mooney_rivlin, {"c10": c1, "c01": c2}, lame=lam))


def gent(mu: Constant, limit: Constant, lam: Constant) -> ClosedForm:
    """−μ limit/2 ln(1 − (I1 − 3)/limit) − μ ln J + λ/2 (J − 1)²."""
    return ClosedForm(
        partial(coupled, classical.gent, {"shear_modulus": mu, "jm": limit}, lame=lam)
    )


def demiray(mu: Constant, b: Constant, lam: Constant) -> ClosedForm:
    """μ/(2b) (exp(b (I1 − 3)) − 1) − μ ln J + λ/2 (J − 1)²: exponential stiffening."""
    return ClosedForm(partial(coupled, classical.demiray, {"shear_modulus": mu, "b": b}, lame=lam))

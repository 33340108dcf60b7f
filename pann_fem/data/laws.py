"""Closed-form isotropic laws in NumPy, as the truth behind synthetic data.

Each constant is a number, or an array that is broadcast against the leading axes of F.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pann_fem.law.kinematics import Kinematics

_STEP = 1e-30


@dataclass(frozen=True)
class ClosedForm:
    """A law given by ψ(I1, I2, J), which must accept complex arguments."""

    psi: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

    def energy(self, F: ArrayLike) -> np.ndarray:
        """ψ, of shape (...), for F of shape (..., 3, 3)."""
        return self.psi(*(q[..., 0] for q in Kinematics(np.asarray(F, float)).invariants))

    def stress(self, F: ArrayLike) -> np.ndarray:
        """P, of shape (..., 3, 3). A complex step differentiates ψ exactly to rounding."""
        kinematics = Kinematics(np.asarray(F, float))
        q = [invariant[..., 0] for invariant in kinematics.invariants]
        P = np.zeros(())
        for a, gradient in enumerate(kinematics.gradients):
            slope = self.psi(*(x + 1j * _STEP * (a == b) for b, x in enumerate(q))).imag / _STEP
            P = P + np.asarray(slope)[..., None, None] * gradient
        return P


Constant = float | np.ndarray


def neo_hooke(mu: Constant, lam: Constant) -> ClosedForm:
    """The paper's law: μ/2 (I1 − 3 − 2 ln J) + λ/2 (J − 1)²."""
    return mooney_rivlin(mu / 2, 0.0, lam)


def isochoric_neo_hooke(mu: Constant, kappa: Constant) -> ClosedForm:
    """The law of Cook's membrane: μ/2 (I1 J^(−2/3) − 3) + κ/4 (J² − 1 − 2 ln J)."""
    return ClosedForm(
        lambda I1, I2, J: (
            mu / 2 * (I1 * J ** (-2 / 3) - 3) + kappa / 4 * (J * J - 1 - 2 * np.log(J))
        )
    )


def mooney_rivlin(c1: Constant, c2: Constant, lam: Constant) -> ClosedForm:
    """c1 (I1 − 3) + c2 (I2 − 3) − 2 (c1 + 2 c2) ln J + λ/2 (J − 1)², with μ = 2 (c1 + c2)."""
    return _compressible(lambda I1, I2: c1 * (I1 - 3) + c2 * (I2 - 3), 2 * (c1 + 2 * c2), lam)


def gent(mu: Constant, limit: Constant, lam: Constant) -> ClosedForm:
    """−μ limit/2 ln(1 − (I1 − 3)/limit) − μ ln J + λ/2 (J − 1)²."""
    return _compressible(lambda I1, I2: -mu * limit / 2 * np.log(1 - (I1 - 3) / limit), mu, lam)


def demiray(mu: Constant, b: Constant, lam: Constant) -> ClosedForm:
    """μ/(2b) (exp(b (I1 − 3)) − 1) − μ ln J + λ/2 (J − 1)²: exponential stiffening."""
    return _compressible(lambda I1, I2: mu / (2 * b) * (np.exp(b * (I1 - 3)) - 1), mu, lam)


def _compressible(
    psi: Callable[[np.ndarray, np.ndarray], np.ndarray], rest: Constant, lam: Constant
) -> ClosedForm:
    """Add the terms in J to ψ(I1, I2), whose stress at rest is `rest` times the identity."""
    return ClosedForm(lambda I1, I2, J: psi(I1, I2) - rest * np.log(J) + lam / 2 * (J - 1) ** 2)

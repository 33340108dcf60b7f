"""The strain of a material point, and the part of it that a branch feels as elastic."""

from functools import cached_property

import numpy as np

from pann_fem.law.measures.jet import Jet
from pann_fem.law.measures.kinematics import ENTRIES
from pann_fem.law.memory import tensors
from pann_fem.law.memory.springs import Spring
from pann_fem.law.memory.tensors import Symmetric
from pann_fem.law.ops import NUMPY, Array, Ops


class Strain:
    """The right Cauchy-Green tensor C. Its entries have the shape (..., 1)."""

    def __init__(self, C: Symmetric, ops: Ops, J: Array | None = None) -> None:
        self.C = C
        self.ops = ops
        self.J = ops.sqrt(tensors.determinant(C)) if J is None else J

    @classmethod
    def of(cls, F: np.ndarray) -> "Strain":
        """In NumPy, for F of the shape (..., 3, 3)."""
        C = F.mT @ F
        entries = (C[..., i, j, None] for i, j in ENTRIES)
        return cls(tuple(x if x.any() else 0.0 for x in entries), NUMPY)

    @cached_property
    def cofactor(self) -> Symmetric:
        return tensors.cofactor(self.C)

    @cached_property
    def isochoric(self) -> Symmetric:
        return tensors.scaled(1.0 / self.ops.cbrt(self.J * self.J), self.C)


class ElasticStrain:
    """That of F Uᵢ⁻¹, where Cᵢ = Uᵢ² is the inelastic strain. Its invariants need no root.

    Attributes:
        invariants: I1 = C : Cᵢ⁻¹, I2 = cof C : Cᵢ and J. I2 is 3 if the spring does not see it.
    """

    def __init__(self, strain: Strain, inelastic: Symmetric, spring: Spring) -> None:
        self._strain = strain
        self._inelastic = inelastic
        self._spring = spring
        self._inverse = tensors.cofactor(inelastic)
        J = strain.J
        if not spring.isochoric:
            per_volume = 1.0 / tensors.determinant(inelastic)
            self._inverse = tensors.scaled(per_volume, self._inverse)
            J = J * strain.ops.sqrt(per_volume)
        I1 = tensors.inner(strain.C, self._inverse)
        I2 = tensors.inner(strain.cofactor, inelastic) if spring.sees_cofactor else 3.0
        self.invariants = (I1, I2, J)

    def energy(self, order: int = 0) -> Jet:
        """That of the spring, as a jet in the invariants."""
        return self._spring.energy(Jet.variables(self.invariants, order), self._strain.ops)

    def stress(self, psi: Jet) -> Symmetric:
        """The second Piola-Kirchhoff stress 2 ∂ψ/∂C, of a jet in the invariants."""
        strain = self._strain
        of_volume = psi.first[2] * self.invariants[2] / (strain.J * strain.J)
        parts = [(2.0 * psi.first[0], self._inverse), (of_volume, strain.cofactor)]
        if self._spring.sees_cofactor:
            parts.append((2.0 * psi.first[1], tensors.cross(strain.C, self._inelastic)))
        return tensors.mixture(*parts)

"""The base invariants q = (I1, I2, J, ...) of F, and the way from ψ(q) to stress and tangent.

Only arithmetic and indexing are used, so F, of shape (..., 3, 3), may be of any back end. Nothing
is inverted and no library determinant is called: all derivatives are finite at F = I.
"""

from collections.abc import Mapping
from functools import cached_property

from pann_fem.law.measures.jet import Jet
from pann_fem.law.ops import Array

ENTRIES = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]


def _minors(A: Array, B: Array) -> Array:
    A, B = A[..., _NEXT, :], B[..., _LAST, :]
    return A[..., _NEXT] * B[..., _LAST] - A[..., _LAST] * B[..., _NEXT]


def _cross(A: Array, B: Array) -> Array:
    """The tensor cross product, ε_ikm ε_jln A_kl B_mn. The variation of cof F is F × dF."""
    return _minors(A, B) + _minors(B, A)


def _inner(A: Array, B: Array) -> Array:
    return (A * B).sum(-1)[..., None].sum(-2)


def _times(scalar: Array, tensor: Array) -> Array:
    return scalar[..., None] * tensor


class Kinematics:
    """All that depends on F alone. Scalars have the shape (..., 1)."""

    # Each invariant at rest, and the power of λ by which it grows under F = λ I.
    REST: tuple[tuple[float, int], ...] = ((3.0, 2), (3.0, 4), (1.0, 3))

    def __init__(self, F: Array) -> None:
        self.F = F
        self.cof = cof = _minors(F, F)
        J = _inner(F[..., :1, :], cof[..., :1, :])
        self.invariants: tuple[Array, ...] = (_inner(F, F), _inner(cof, cof), J)

    @cached_property
    def gradients(self) -> tuple[Array, ...]:
        """∂q/∂F, each of shape (..., 3, 3)."""
        return 2.0 * self.F, 2.0 * _cross(self.cof, self.F), self.cof

    def stress(self, psi: Jet) -> Array:
        """P = ∂ψ/∂F."""
        return sum(_times(slope, self.gradients[a]) for a, slope in psi.first.items())

    def tangent(self, psi: Jet, dF: Array) -> Array:
        """∂P/∂F : dF."""
        dq = {a: _inner(self.gradients[a], dF) for a in sorted(psi.first)}
        dP = self._at_fixed_slopes(psi.first, dF)
        for a in dq:
            dslope = sum(psi.second.get((min(a, b), max(a, b)), 0.0) * d for b, d in dq.items())
            dP = dP + _times(dslope, self.gradients[a])
        return dP

    def _at_fixed_slopes(self, slopes: Mapping[int, Array], dF: Array) -> Array:
        """Σ ψ_a ∂²q_a/∂F² : dF, with the scalars taken in before any product with dF."""
        F2 = _times(2.0 * slopes[1], self.F)
        mixed = _times(2.0 * slopes[1], self.cof) + _times(slopes[2], self.F)
        return _times(2.0 * slopes[0], dF) + _cross(mixed, dF) + _cross(_cross(self.F, dF), F2)


def _spread(A: Array, i: int, j: int) -> Array:
    """A (eᵢ ⊗ eⱼ + eⱼ ⊗ eᵢ), the derivative in A of the entry (i, j) of AᵀA."""
    product = 0.0 * A
    product[..., i] += A[..., j]
    product[..., j] += A[..., i]
    return product


class DirectionalKinematics(Kinematics):
    """After I1, I2 and J, the entries of C = FᵀF and then those of cof C. F is in material axes."""

    REST = (*Kinematics.REST, *((float(i == j), n) for n in (2, 4) for i, j in ENTRIES))

    def __init__(self, F: Array) -> None:
        super().__init__(F)
        self.invariants += tuple(
            _inner(A[..., i : i + 1], A[..., j : j + 1]) for A in (F, self.cof) for i, j in ENTRIES
        )

    @staticmethod
    def position(entry: tuple[int, int], *, cofactor: bool) -> int:
        return 3 + len(ENTRIES) * cofactor + ENTRIES.index(entry)

    @cached_property
    def gradients(self) -> tuple[Array, ...]:
        of_C = (_spread(self.F, *entry) for entry in ENTRIES)
        of_cof = (_cross(_spread(self.cof, *entry), self.F) for entry in ENTRIES)
        return (*super().gradients, *of_C, *of_cof)

    def _at_fixed_slopes(self, slopes: Mapping[int, Array], dF: Array) -> Array:
        def weighted(A: Array, *, cofactor: bool) -> Array:
            used = {self.position(entry, cofactor=cofactor): entry for entry in ENTRIES}
            terms = (_times(slopes[a], _spread(A, *used[a])) for a in used if a in slopes)
            return sum(terms, 0.0 * A)

        dP = super()._at_fixed_slopes(slopes, dF) + weighted(dF, cofactor=False)
        dP = dP + _cross(weighted(self.cof, cofactor=True), dF)
        return dP + _cross(weighted(_cross(self.F, dF), cofactor=True), self.F)


class EntryKinematics(Kinematics):
    """After I1, I2 and J, the nine entries of F, for a law that makes its own invariants."""

    FIRST_ENTRY = 3

    def __init__(self, F: Array) -> None:
        super().__init__(F)
        self.invariants += tuple(F[..., i, j : j + 1] for i in range(3) for j in range(3))

    @cached_property
    def gradients(self) -> tuple[Array, ...]:
        units = [0.0 * self.F for _ in range(9)]
        for a, unit in enumerate(units):
            unit[..., a // 3, a % 3] += 1.0
        return (*super().gradients, *units)

    def _at_fixed_slopes(self, slopes: Mapping[int, Array], dF: Array) -> Array:
        return _cross(_times(slopes[2], self.F), dF) if 2 in slopes else 0.0 * dF

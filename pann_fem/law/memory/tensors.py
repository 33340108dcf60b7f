"""Symmetric tensors as their six entries, in any back end.

An entry that is the Python number 0.0 costs no arithmetic, so a diagonal history is cheap.
"""

from collections.abc import Iterable

from pann_fem.law.measures.kinematics import ENTRIES
from pann_fem.law.ops import Array

Symmetric = tuple[Array, ...]
IDENTITY: Symmetric = (1.0, 1.0, 1.0, 0.0, 0.0, 0.0)
PLACES = ((0, 5, 4), (5, 1, 3), (4, 3, 2))
_AXES = range(3)


def is_zero(entry: Array) -> bool:
    return isinstance(entry, float) and entry == 0.0


def dot(pairs: Iterable[tuple[Array, Array]]) -> Array:
    """The sum of the products."""
    products = [a * b for a, b in pairs if not (is_zero(a) or is_zero(b))]
    return sum(products[1:], products[0]) if products else 0.0


def entry(A: Symmetric, i: int, j: int) -> Array:
    return A[PLACES[i % 3][j % 3]]


def scaled(factor: Array, A: Symmetric) -> Symmetric:
    return tuple(dot([(factor, a)]) for a in A)


def mixture(*parts: tuple[Array, Symmetric]) -> Symmetric:
    """The sum of the tensors, each times its factor."""
    return tuple(dot((factor, A[n]) for factor, A in parts) for n in range(6))


def inner(A: Symmetric, B: Symmetric) -> Array:
    """A : B."""
    diagonal = dot(zip(A[:3], B[:3], strict=True))
    others = dot(zip(A[3:], B[3:], strict=True))
    return diagonal if is_zero(others) else diagonal + 2.0 * others


def trace(A: Symmetric) -> Array:
    return A[0] + A[1] + A[2]


def _minor(A: Symmetric, B: Symmetric, i: int, j: int) -> Array:
    along = dot([(entry(A, i + 1, j + 1), entry(B, i + 2, j + 2))])
    across = dot([(entry(A, i + 1, j + 2), entry(B, i + 2, j + 1))])
    return along if is_zero(across) else along - across


def cofactor(A: Symmetric) -> Symmetric:
    return tuple(_minor(A, A, i, j) for i, j in ENTRIES)


def cross(A: Symmetric, B: Symmetric) -> Symmetric:
    """The derivative of cof A : B in A."""
    return tuple(_minor(A, B, i, j) + _minor(B, A, i, j) for i, j in ENTRIES)


def determinant(A: Symmetric) -> Array:
    return dot((entry(A, 0, j), _minor(A, A, 0, j)) for j in _AXES)


def product(A: Symmetric, B: Symmetric, C: Symmetric) -> Symmetric:
    """A B C, where that is known to be symmetric."""
    BC = [[dot((entry(B, i, k), entry(C, k, j)) for k in _AXES) for j in _AXES] for i in _AXES]
    return tuple(dot((entry(A, i, k), BC[k][j]) for k in _AXES) for i, j in ENTRIES)

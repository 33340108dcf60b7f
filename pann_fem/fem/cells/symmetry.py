"""The symmetry of a cell, as its response shows it: so neither its mesh nor its origin matters.

Q is a symmetry if P(Q U Qᵀ) = Q P(U) Qᵀ. The tangent at rest rules out most candidates, and one
solve at a finite strain decides on each of the others that is no product of known ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
import scipy

# Two responses are alike if they differ by less than this share, as unlike meshes make them do.
ALIKE = 0.01
# The rotations that stand for a continuous group.
SAMPLES = 400


def turns(dim: int) -> np.ndarray:
    """The signed permutations of the axes, without −Q beside Q. The first is I."""
    signs = [(1, *others) for others in product((1, -1), repeat=dim - 1)]
    orders = permutations(range(dim))
    return np.array([np.eye(dim)[list(order)] * sign for order in orders for sign in signs])


def strain_basis(dim: int) -> np.ndarray:
    """An orthonormal basis of the symmetric tensors, (3 or 6, dim, dim). The normal ones lead."""
    pairs = [(i, i) for i in range(dim)] + [(i, j) for i in range(dim) for j in range(i)]
    basis = np.array([np.outer(*np.eye(dim)[[i, j]]) for i, j in pairs])
    basis = basis + basis.mT
    return np.asarray(basis / np.linalg.norm(basis, axis=(1, 2), keepdims=True))


def on_strains(Q: np.ndarray) -> np.ndarray:
    """E → Q E Qᵀ in that basis, for (..., dim, dim)."""
    basis = strain_basis(Q.shape[-1])
    return np.asarray(np.einsum("aij,...ik,bkl,...jl->...ab", basis, Q, basis, Q, optimize=True))


def _rotations(dim: int, angles: np.ndarray) -> np.ndarray:
    """About x in 3D, and in the plane in 2D."""
    Q = scipy.spatial.transform.Rotation.from_rotvec(np.outer(angles, [1, 0, 0])).as_matrix()
    return np.asarray(Q[:, 3 - dim :, 3 - dim :])


@dataclass(frozen=True)
class Symmetry:
    """A group.

    Attributes:
        members: The numbers of its `turns`.
        continuous: Whether it has all rotations about x, or in 2D all in the plane.
    """

    dim: int
    members: frozenset[int]
    continuous: bool

    def __and__(self, other: "Symmetry") -> "Symmetry":
        members = self.members & other.members
        return Symmetry(self.dim, members, self.continuous and other.continuous)

    @property
    def name(self) -> str | None:
        """The highest symmetry of a law that it has. None if it lacks a mirror across some axis."""
        fixed = {name for name in self._of_laws if self._of_laws[name] <= self.members}
        if self.continuous and "orthotropic" in fixed:
            return "isotropic" if "cubic" in fixed else "transverse"
        if self.dim == 2:
            fixed -= {"cubic"}
        return next((name for name in self._of_laws if name in fixed), None)

    @property
    def _of_laws(self) -> dict[str, frozenset[int]]:
        kept = np.diagonal(turns(self.dim), axis1=1, axis2=2) != 0.0
        marks = {
            "cubic": kept[:, :0].all(axis=1),
            "tetragonal": kept[:, 2:].all(axis=1),
            "orthotropic": kept.all(axis=1),
        }
        return {name: frozenset(np.flatnonzero(mark).tolist()) for name, mark in marks.items()}

    def operations(self) -> np.ndarray:
        """All of a finite group, and a sample of a continuous one, (n, dim, dim)."""
        own = turns(self.dim)[sorted(self.members)]
        if self.name == "isotropic" and self.dim == 3:
            return np.asarray(scipy.spatial.transform.Rotation.random(SAMPLES, rng=0).as_matrix())
        if self.name in ("isotropic", "transverse"):
            around = _rotations(self.dim, np.linspace(0.0, np.pi, SAMPLES // len(own)))
            return np.reshape(around[:, None] @ own, (-1, self.dim, self.dim))
        return own

    def unknown_to_the_law(self) -> np.ndarray:
        """One turn for each image of a path that a law of its `name` cannot infer."""
        if self.name in ("isotropic", "transverse"):
            return turns(self.dim)[:1]
        known = self._of_laws.get(self.name or "", frozenset({0}))
        firsts = {min(_product(self.dim, a, b) for a in known) for b in self.members}
        return turns(self.dim)[sorted(firsts)]


def _product(dim: int, a: int, b: int) -> int:
    every = turns(dim)
    return int(abs(np.tensordot(every, every[a] @ every[b], 2)).argmax())


def find_symmetry(
    stiffness: np.ndarray, strain: np.ndarray, stress: Callable[[np.ndarray], np.ndarray]
) -> Symmetry:
    """From the stiffness at rest in `strain_basis`, and the stress at images of one strain."""
    dim = len(strain)
    P = stress(strain)

    def holds(Q: np.ndarray) -> bool:
        turned = on_strains(Q) @ stiffness @ on_strains(Q).T
        if abs(scipy.linalg.eigvalsh(turned, stiffness) - 1.0).max() > 2.0 * ALIKE:
            return False
        miss = np.linalg.norm(stress(Q @ strain @ Q.T) - Q @ P @ Q.T)
        return bool(miss < ALIKE * np.linalg.norm(P))

    members = {0}
    for number, Q in enumerate(turns(dim)):
        if number not in members and holds(Q):
            members.add(number)
            while more := {_product(dim, a, b) for a in members for b in members} - members:
                members |= more
    return Symmetry(dim, frozenset(members), holds(_rotations(dim, np.array([0.6]))[0]))

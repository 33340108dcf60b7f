"""Points that may touch something, and their gaps and slips with the derivatives of those."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from pann_fem.fem.solver.part.faces import Faces, dot, unit

# A point touches only what faces it: the product of the two normals is below the first number, or
# below the second if the point touches already.
FACING = (-0.2, -0.1)
# A point comes into touch with a face up to the first share of a cell beyond that face's edge, and
# stays so up to the second. Without that play, Newton's method would hop between two faces.
OVERHANG = (0.005, 0.03)


@dataclass(frozen=True, eq=False)
class Points:
    """Where contact is enforced: the same q points on each face, or single nodes of an obstacle.

    Attributes:
        nodes, shape: Of each group of points, (n, a), and their shape functions, (q, a).
        areas: That the points stand for at rest, (n, q).
        size: Of the cell at each group.
        faces, normals: What the groups are; or, for single nodes, where they face.
    """

    nodes: np.ndarray
    shape: np.ndarray
    areas: np.ndarray
    size: np.ndarray
    faces: Faces | None = None
    normals: np.ndarray | None = None

    def positions(self, x: np.ndarray) -> np.ndarray:
        """(n, q, dim)"""
        return np.asarray(self.shape @ x[self.nodes])

    def directions(self, x: np.ndarray) -> np.ndarray:
        """The outward normals, (n, q, dim)."""
        if self.faces is None:
            return np.asarray(self.normals)[:, None]
        return unit(self.faces.at(x, self.faces.element.rule[0])[1])

    def facing(self, cosine: np.ndarray, touching: np.ndarray) -> np.ndarray:
        return np.asarray(cosine < np.where(touching, FACING[1], FACING[0]))


class Pairs(NamedTuple):
    """Points, by their flat index, each with the face that it is near and its foot on that."""

    point: np.ndarray
    gap: np.ndarray
    face: np.ndarray
    foot: np.ndarray

    def subset(self, chosen: np.ndarray) -> "Pairs":
        return Pairs(*(array[chosen] for array in self))


@dataclass(frozen=True, eq=False)
class Motion:
    """How m pairs move. Derivatives are in the L = k × dim displacements of each pair's k nodes.

    Attributes:
        nodes: Those of the point and then those of its foot, (m, k).
        weights: Of these nodes in the position of the point relative to its foot, (m, k).
        normal: Of what is touched, (m, dim).
        slip: Along the surface, from where the point was anchored, (m, dim).
        d_normal, d_slip: Their derivatives, (m, dim, L).
        slopes, d_foot: Where the foot slides over faces, the derivatives of the weights in the face
            coordinates, (m, dim − 1, k), and those of the coordinates, (m, dim − 1, L).
    """

    nodes: np.ndarray
    weights: np.ndarray
    normal: np.ndarray
    slip: np.ndarray
    d_normal: np.ndarray
    d_slip: np.ndarray
    slopes: np.ndarray | None = None
    d_foot: np.ndarray | None = None


class Target(Protocol):
    """What points may touch. x holds the nodes now, and `before` at the last converged step."""

    def pairs(self, x: np.ndarray, before: np.ndarray, touched: np.ndarray) -> Pairs | None:
        """The points that are near, in rising order; None if this step is too long to tell.

        `touched` is the face that each point touched last, or −1.
        """

    def motion(self, x: np.ndarray, before: np.ndarray, pairs: Pairs, lag: np.ndarray) -> Motion:
        """`lag` is the vector from each point's anchor to the point, as it was before."""


def spread(weights: np.ndarray, dim: int) -> np.ndarray:
    """The derivative of Σ weight × position, (..., dim, L), for weights (..., k)."""
    matrix = weights[..., None, :, None] * np.eye(dim)[:, None, :]
    return np.asarray(matrix.reshape(*weights.shape[:-1], dim, weights.shape[-1] * dim))


def along(vectors: np.ndarray, derivatives: np.ndarray) -> np.ndarray:
    """The component of (m, dim, L) along (m, dim)."""
    return np.asarray((vectors[:, None] @ derivatives)[:, 0])


def across(vectors: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """What is left of (m, dim), or of (m, dim, L), without its component along unit vectors."""
    if vectors.ndim == 2:
        return np.asarray(vectors - dot(vectors, direction)[:, None] * direction)
    return np.asarray(vectors - direction[:, :, None] * along(direction, vectors)[:, None])


def summed_products(
    left: np.ndarray, right: np.ndarray, dofs: np.ndarray, size: int
) -> sparse.csr_array:
    """Σ leftᵀ right over m pairs, each (r, L), in the rows and columns of their dofs, (m, L).

    Pairs between the same two faces are summed as dense blocks, which is far quicker.
    """
    order = np.lexsort(dofs.T)
    starts = np.flatnonzero(np.diff(dofs[order], axis=0, prepend=-1).any(1))
    counts = np.diff(starts, append=len(order))
    width = dofs.shape[1]
    blocks = np.empty((len(starts), width, width))
    for count in np.unique(counts):
        pairs = order[starts[counts == count, None] + np.arange(count)]
        a, b = (one[pairs].reshape(len(pairs), -1, width) for one in (left, right))
        blocks[counts == count] = a.swapaxes(1, 2) @ b
    shared = dofs[order[starts]]
    kept = blocks != 0.0
    at = (np.broadcast_to(one, blocks.shape)[kept] for one in (shared[..., None], shared[:, None]))
    return sparse.csr_array((blocks[kept], tuple(at)), (size, size))

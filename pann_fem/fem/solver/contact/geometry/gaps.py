"""Points that may touch something, and their gaps and slips with the derivatives of those."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import NamedTuple, Protocol

import numpy as np

from pann_fem.fem.solver.contact.geometry.feet import Normals
from pann_fem.fem.solver.part.faces import Faces, dot, interpolated

# A point touches only what faces it: the product of the two normals is below the first number, or
# below the second if the point touches already.
FACING = (-0.2, -0.1)
# A point comes into touch with a face up to the first share of a cell beyond that face's edge, and
# stays so up to the second. Without that play, Newton's method would hop between two faces.
OVERHANG = (0.005, 0.03)
ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Points:
    """Where contact is enforced: the same q points on each face, or single nodes of an obstacle.

    Attributes:
        nodes, shape: Of each group of points, (n, a), and their shape functions, (q, a).
        areas: That the points stand for at rest, (n, q).
        size: Of the cell at each group.
        faces, normals: What the groups are; or, for single nodes, where they face.
        rotation: From all nodes to the matrix by which those have turned, if they can.
    """

    nodes: np.ndarray
    shape: np.ndarray
    areas: np.ndarray
    size: np.ndarray
    faces: Faces | None = None
    normals: np.ndarray | None = None
    rotation: Callable[[np.ndarray], np.ndarray] | None = None

    def positions(self, x: np.ndarray, groups: np.ndarray | slice = ALL) -> np.ndarray:
        """(n, q, dim)"""
        return interpolated(self.shape, x, self.nodes[groups])

    @cached_property
    def usual_size(self) -> float:
        return float(np.median(self.size))

    def directions(self, x: np.ndarray, groups: np.ndarray | slice = ALL) -> np.ndarray:
        """The outward normals, (n, q, dim)."""
        if self.faces is None:
            normals = np.asarray(self.normals)[groups]
            return (normals @ self.rotation(x).T if self.rotation else normals)[:, None]
        return self._normals.at(x, groups)

    @cached_property
    def _normals(self) -> Normals:
        assert self.faces is not None
        return Normals(self.faces)

    def facing(self, cosine: np.ndarray, touching: np.ndarray) -> np.ndarray:
        return np.asarray(cosine < np.where(touching, FACING[1], FACING[0]))


class Pairs(NamedTuple):
    """Points, by their flat index, each with the face that it is near and its foot on that."""

    point: np.ndarray
    gap: np.ndarray
    face: np.ndarray
    foot: np.ndarray

    def subset(self, chosen: np.ndarray) -> "Pairs":
        """Those that are marked."""
        places = np.flatnonzero(chosen)
        return Pairs(*(array.take(places, axis=0) for array in self))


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
    matrix = np.zeros((*weights.shape[:-1], dim, weights.shape[-1] * dim))
    for axis in range(dim):
        matrix[..., axis, axis::dim] = weights
    return matrix


def along(vectors: np.ndarray, derivatives: np.ndarray) -> np.ndarray:
    """The component of (m, dim, L) along (m, dim)."""
    return np.asarray((vectors[:, None] @ derivatives)[:, 0])


def across(vectors: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """What is left of (m, dim), or of (m, dim, L), without its component along unit vectors."""
    if vectors.ndim == 2:
        return np.asarray(vectors - dot(vectors, direction)[:, None] * direction)
    return np.asarray(vectors - direction[:, :, None] * along(direction, vectors)[:, None])


def summed_products(
    left: np.ndarray, right: np.ndarray, group: np.ndarray, nodes: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Σ leftᵀ right over the pairs of each group, as one dense block.

    Args:
        left, right: (m, r, L). The last of their r rows are summed before they are multiplied.
        group, nodes: Of each pair; the groups rise.

    Yields:
        For groups with about as many nodes: those, filled up with −1, (n, k); and the blocks.
    """
    m, r, _ = left.shape
    dim = left.shape[2] // nodes.shape[1]
    begins = np.append(True, group[1:] != group[:-1])
    block = begins.cumsum() - 1
    keys = block[:, None] << 32 | nodes
    known = np.unique(keys)
    of_block = known >> 32
    kinds = np.ceil(2.0 * np.log2(np.maximum(np.bincount(of_block) / nodes.shape[1] / 2.0, 1.0)))
    if kinds.min() < kinds.max():  # a coarse face may lie over a great many fine ones
        for kind in np.unique(kinds):
            yield from summed_products(
                *(x[kinds[block] == kind] for x in (left, right, group, nodes))
            )
        return
    slot = np.arange(len(known)) - np.searchsorted(of_block, of_block)
    union = np.full((block[-1] + 1, slot.max() + 1), -1)
    union[of_block, slot] = known & 0xFFFFFFFF
    place = np.arange(m) - np.flatnonzero(begins)[block]
    height, width = (place.max() + 1) * (r - 1) + 1, union.shape[1] * dim
    rows = 1 + place[:, None] * (r - 1) + np.arange(r)
    rows[:, -1] = 0
    columns = slot[np.searchsorted(known, keys), None] * dim + np.arange(dim)
    at = ((block[:, None] * height + rows)[:, :, None] * width + columns.reshape(m, 1, -1)).ravel()
    shape = len(union), height, width
    a, b = (np.bincount(at, one.ravel(), prod(shape)).reshape(shape) for one in (left, right))
    yield union, a.mT @ b

"""Surfaces of linear or quadratic faces: their points and their normals."""

from dataclasses import dataclass
from functools import cache, cached_property

import basix
import numpy as np

# By the dimension of a face: into how many pieces it is cut each way, for its points.
PIECES = {1: 4, 2: 2}

# Faces continue each other if the cosine between their normals is above this.
FLUSH = 0.7


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    return np.asarray(np.einsum("...i,...i->...", a, b))


def length(a: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(dot(a, a)))


def unit(a: np.ndarray) -> np.ndarray:
    """Zero stays zero."""
    return np.asarray(a / np.maximum(length(a), 1e-300)[..., None])


def interpolated(table: np.ndarray, x: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Σ table × x over each row of nodes: from (q, a) and (n, a) to (n, q, dim)."""
    product = table @ x.take(nodes.T, axis=0).reshape(nodes.shape[1], len(nodes) * x.shape[1])
    return np.ascontiguousarray(product.reshape(len(table), len(nodes), x.shape[1]).swapaxes(0, 1))


def area_vector(tangents: np.ndarray) -> np.ndarray:
    """From one tangent in 2D or two in 3D, (..., dim − 1, dim)."""
    if tangents.shape[-1] == 2:
        return np.asarray(tangents[..., 0, ::-1] * [1.0, -1.0])
    return np.cross(tangents[..., 0, :], tangents[..., 1, :])


def dual(tangents: np.ndarray) -> np.ndarray:
    """The contravariant tangents, which turn a vector into a change of face coordinates."""
    area = area_vector(tangents)
    scaled = area / np.maximum(dot(area, area), 1e-300)[..., None]
    if tangents.shape[-1] == 2:
        return np.asarray(scaled[..., None, ::-1] * [-1.0, 1.0])
    first, second = tangents[..., 0, :], tangents[..., 1, :]
    return np.stack([np.cross(second, scaled), np.cross(scaled, first)], axis=-2)


class Element:
    """The Lagrange element of a face. With `bubble`, a triangle has one more node at its centre."""

    def __init__(self, cell: basix.CellType, degree: int, bubble: bool = False) -> None:
        self.cell = cell
        self.degree = degree
        self._basix = basix.create_element(
            basix.ElementFamily.P, cell, degree, basix.LagrangeVariant.equispaced
        )
        self.nodes = self._basix.points
        self.corners = basix.geometry(cell)
        self.dim = self.nodes.shape[1]
        self.centre = self.corners.mean(0)
        self._bubble = basix.create_element(basix.ElementFamily.bubble, cell, 3) if bubble else None
        if bubble:
            self.nodes = np.vstack([self.nodes, self.centre])

    def tabulate(self, xi: np.ndarray, order: int = 1) -> np.ndarray:
        """The shape functions and then their derivatives, (n, derivatives, nodes)."""
        if not len(xi):
            return self.tabulate(self.centre[None], order)[:0]
        table = self._basix.tabulate(order, xi := np.ascontiguousarray(xi))[..., 0]
        if self._bubble is not None:
            bubble = self._bubble.tabulate(order, xi)[..., 0]
            middle = self._basix.tabulate(0, self.centre[None]).ravel()
            table = np.concatenate([table - bubble * middle, bubble], axis=2)
        return np.ascontiguousarray(table.swapaxes(0, 1))

    @cached_property
    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and positive weights. The nodes are among them, since corners touch first."""
        if self.cell == basix.CellType.triangle:
            # The rule of degree 3 with the corners, the middles of the sides and the centre.
            shares = np.vstack([np.eye(3), (1.0 - np.eye(3)) / 2.0, np.full(3, 1.0 / 3.0)])
            points = shares @ self.nodes[self.simplices]
            weights = np.repeat([3, 8, 27], [3, 3, 1]) / 120
        else:
            # Lobatto's rule on equal pieces, so that kinks of the other surface do little harm.
            count = PIECES[self.dim]
            points, weights = basix.make_quadrature(
                self.cell, 2 * self.degree + 1, basix.QuadratureType.gll
            )
            points = (np.array(list(np.ndindex(*[count] * self.dim)))[:, None] + points) / count
        weights = np.tile(weights, len(points)) / len(points)
        points = points.reshape(-1, self.dim)
        _, first, index = np.unique(points.round(9), axis=0, return_index=True, return_inverse=True)
        return points[first], np.bincount(index.ravel(), weights)

    @cached_property
    def hats(self) -> np.ndarray:
        """The linear shape functions at the points of the rule, (q, corners)."""
        return linear_element(self.cell).tabulate(self.rule[0])[:, 0]

    @cached_property
    def rim(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes of each edge, or in 2D of each end; and 1 or −1, as it runs with the face."""
        pieces = np.array(self._basix.entity_closure_dofs[self.dim - 1])
        arms = self.nodes[pieces[:, : self.dim]] - self.centre
        return pieces, np.sign(np.linalg.det(arms))

    @cached_property
    def simplices(self) -> np.ndarray:
        """The face as segments or triangles between its nodes."""
        places = np.rint(self._basix.points * self.degree).astype(int)
        grid = {tuple(x): i for i, x in enumerate(places)}
        steps = [[[0], [1]]]
        if self.dim == 2:
            steps = [[[0, 0], [1, 0], [0, 1]], [[1, 0], [1, 1], [0, 1]]]
        pieces = [[grid.get(tuple(x), -1) for x in np.add(at, s)] for at in grid for s in steps]
        return np.array([piece for piece in pieces if min(piece) >= 0])


@cache
def linear_element(cell: basix.CellType) -> Element:
    return Element(cell, 1)


@dataclass(frozen=True, eq=False)
class Faces:
    """Faces between nodes whose positions x, (nodes, dim), are kept elsewhere.

    Attributes:
        nodes: Of each face, (n, nodes of the element).
        sign: 1 or −1, which turns a face's area vector outwards.
    """

    element: Element
    nodes: np.ndarray
    sign: np.ndarray

    def __len__(self) -> int:
        return len(self.nodes)

    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """For each piece of each face's rim: that face, and the next one, or itself if none is."""
        pieces = self.element.rim[0][:, : self.element.dim]
        ends = np.sort(self.nodes[:, pieces].reshape(-1, pieces.shape[1]))
        face = np.arange(len(self)).repeat(len(pieces))
        order = np.lexsort(ends.T)
        same = (ends[order[1:]] == ends[order[:-1]]).all(1)
        other = face.copy()
        first = order[:-1][same]
        second = order[1:][same]
        other[first], other[second] = face[second], face[first]
        return face, other

    def at(self, x: np.ndarray, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Positions and outward area vectors at the same q points of each face, (n, q, dim)."""
        table = self.element.tabulate(xi)
        frames = interpolated(table.reshape(-1, table.shape[-1]), x, self.nodes)
        frames = frames.reshape(len(self), *table.shape[:2], x.shape[1])
        return frames[:, :, 0], area_vector(frames[:, :, 1:]) * self.sign[:, None, None]

    def normal(self, face: np.ndarray, frames: np.ndarray) -> np.ndarray:
        return unit(area_vector(frames[:, 1 : self.element.dim + 1]) * self.sign[face, None])

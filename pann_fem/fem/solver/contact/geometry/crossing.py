"""The warning that the deformed surface passes through itself."""

from functools import cached_property
from itertools import combinations

import numpy as np
import scipy

from pann_fem.fem.mesh.points import point_text
from pann_fem.fem.parallel import on_root, warn
from pann_fem.fem.solver.contact.geometry.boxes import Overlaps
from pann_fem.fem.solver.part.boundary import Boundary
from pann_fem.fem.solver.part.discretisation import Discretisation
from pann_fem.fem.solver.part.faces import area_vector, dot, dual, length, unit

# The surface is first drawn inwards by between these shares of a cell, so that faces which only
# touch do not count. The share varies at random, so that no two faces lie in one plane.
INSET = (0.02, 0.04)


class CrossingWatch:
    """Looks at the whole surface, as flat pieces between its nodes. All methods are collective."""

    def __init__(self, space: Discretisation) -> None:
        self._space = space
        self._warned = False

    def observe(self, time: float) -> None:
        """Warn, once, if the surface crosses itself in the present state."""
        if not self._warned and (place := self.place()) is not None:
            self._warned = True
            warn(
                self._boundary.comm,
                f"at time {time:.4g} of the loads, the surface passes through itself near "
                f"{point_text(place)} of the undeformed part, so the results from there on are "
                "not physical. Let those faces touch, with [[contact]] in a case file or Contact() "
                "in Python; if they may already, refine the mesh there.",
            )

    def place(self) -> np.ndarray | None:
        """A point of the undeformed part where the surface now crosses itself, if there is one."""
        x = self._boundary.deformed()
        return on_root(self._boundary.comm, lambda: crossing(self._boundary, x))

    @cached_property
    def _boundary(self) -> Boundary:
        return Boundary(self._space)


def inset(boundary: Boundary, x: np.ndarray, further: float = 0.0) -> np.ndarray:
    """The nodes at x, moved a little into the part, so that faces which only touch come apart."""
    faces, (count, dim) = boundary.faces, x.shape
    size = np.full(count, np.inf)
    normals = np.zeros_like(x)
    nodes = faces.nodes.ravel()
    at_nodes = unit(faces.at(x, faces.element.nodes)[1])
    np.minimum.at(size, nodes, boundary.size.repeat(faces.nodes.shape[1]))
    for axis in range(dim):
        normals[:, axis] = np.bincount(nodes, at_nodes[..., axis].ravel(), count)
    depth = further + size * np.random.default_rng(0).uniform(*INSET, count)
    return np.asarray(x - depth[:, None] * unit(normals))


def crossing(
    boundary: Boundary,
    x: np.ndarray,
    other: tuple[np.ndarray, np.ndarray] | None = None,
    spared: np.ndarray | None = None,
    shifts: np.ndarray | None = None,
) -> np.ndarray | None:
    """A point at rest where the faces, with their nodes at x, cross each other or another surface.

    `other` is its points, and the triangles or segments between them. `spared` marks the faces
    that may cross. With `shifts`, (m, dim), there is a copy of the part at each of them.
    """
    faces = boundary.faces
    dim = x.shape[1]
    x = inset(boundary, x)
    nodes = faces.nodes if spared is None else faces.nodes[~spared]
    simplices = faces.element.simplices
    if shifts is not None:
        nodes = np.concatenate([nodes + n * len(x) for n in range(len(shifts))])
        x = (x + shifts[:, None]).reshape(-1, dim)
    if other is None:
        first, second = _near_pairs(x[nodes])
        for corner in range(len(faces.element.corners)):  # neighbours meet anyway
            apart = (nodes[first] != nodes[second, corner, None]).all(1)
            first, second = first[apart], second[apart]
        level = _share_a_level(x[nodes], first, second)
        first, second = first[level], second[level]
        theirs = x[nodes[second][:, simplices]]
    else:
        corners = other[0][other[1]]
        corners = corners[_overlap(corners, x[None])]
        if not len(corners) or not len(nodes):
            return None
        boxes = (np.stack(_box(pieces), axis=1) for pieces in (x[nodes], corners))
        first, second = Overlaps().find(*boxes)
        theirs = corners[second, None]
    own = nodes[first][:, simplices]
    if not len(own):
        return None
    crosses = np.zeros(own.shape[:2], dtype=bool)
    for i, j in np.ndindex(own.shape[1], theirs.shape[1]):
        near = np.flatnonzero(_overlap(x[own[:, i]], theirs[:, j]))
        a = x[own[near, i]]
        b = theirs[near, j]
        crosses[near, i] |= _pierces(a, b) | _pierces(b, a)
    pieces = own[crosses].reshape(-1, dim)
    return np.asarray(boundary.x[(pieces % len(boundary.x)).min()]) if len(pieces) else None


def _share_a_level(faces: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Whether pairs of faces overlap along the first one's normal, as a wall's sides do not."""
    dim = faces.shape[-1]
    normals = area_vector(faces[:, 1:dim] - faces[:, :1])[:, None]
    own = dot(faces, normals)
    other = dot(faces[second], normals[first])
    return np.asarray((other.max(1) >= own.min(1)[first]) & (other.min(1) <= own.max(1)[first]))


def _pierces(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Whether an edge of each first piece passes through the second. Both are (n, dim, dim)."""
    dim = first.shape[1]
    found = np.zeros(len(first), dtype=bool)
    sides = second[:, 1:] - second[:, :1]
    heights = dot(first - second[:, :1], area_vector(sides)[:, None])
    for a, b in combinations(range(dim), 2):
        through = np.flatnonzero(heights[:, a] * heights[:, b] < 0.0)
        share = heights[through, a] / (heights[through, a] - heights[through, b])
        point = first[through, a] + share[:, None] * (first[through, b] - first[through, a])
        shares = dot(dual(sides[through]), (point - second[through, 0])[:, None])
        found[through] |= (shares >= 0.0).all(1) & (shares.sum(1) <= 1.0)
    return found


def _overlap(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Whether the boxes around pairs of groups of points do, (n, points, dim)."""
    (low, high), (other_low, other_high) = _box(first), _box(second)
    return np.asarray(((high >= other_low) & (other_high >= low)).all(1))


def _box(groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    points = np.ascontiguousarray(groups.swapaxes(0, 1))  # NumPy is slow along a short axis
    return points.min(0), points.max(0)


def _near_pairs(faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The faces whose boxes overlap, found without ipctk, which only contact needs."""
    a, b = _within_reach(faces)
    low, high = _box(faces)
    near = ((high[a] >= low[b]) & (high[b] >= low[a])).all(1)
    return a[near], b[near]


def _within_reach(faces: np.ndarray) -> np.ndarray:
    """Pairs, (2, n), among which are all in which a face touches another that is no larger."""
    centres = faces.mean(1)
    reach = 2.0 * length(faces - centres[:, None]).max(1)
    tree = scipy.spatial.KDTree(centres)
    found = [np.zeros((2, 0), dtype=int)]
    octaves = np.frexp(reach)[1]
    for octave in np.unique(octaves):
        these = np.flatnonzero(octaves == octave)
        near = scipy.spatial.KDTree(centres[these]).sparse_distance_matrix(
            tree, reach[these].max(), output_type="ndarray"
        )
        found.append(np.array([these[near["i"]], near["j"]]))
    return np.hstack(found)

"""The rigid wall on which a roller slides: the shape that its faces have at rest, continued.

Around each vertex the wall is a quadric that is fitted to the vertices nearby, and between vertices
a blend of those. So planes, cylinders, cones and spheres are exact, however coarse their facets.
"""

from itertools import combinations_with_replacement

import basix
import numpy as np
import scipy

from pann_fem.fem.mesh.pieces import components
from pann_fem.fem.solver.part.boundary import Boundary
from pann_fem.fem.solver.part.faces import dot, length, unit

# Faces whose normals differ by more than 35° meet at an edge, and are parts of two walls.
SMOOTH = np.cos(np.radians(35.0))
# By dimension: the vertices that a quadric is fitted to, and the quadrics that are blended.
FITTED, BLENDED = {2: 7, 3: 30}, {2: 2, 3: 4}
# Of the quadrics that fit to this share, the flattest is taken.
RIDGE = 1e-7
# Coordinates in files are rounded: a wall that is plane to this share of its size is flat.
FLAT = 1e-5


class Wall:
    """Through the points, (n, dim), whose outward normals are about these."""

    def __init__(self, x: np.ndarray, normals: np.ndarray) -> None:
        self._x = x
        self._tree = scipy.spatial.KDTree(x)
        dim = x.shape[1]
        _, spreads, axes = np.linalg.svd(x - x.mean(0), full_matrices=False)
        self._normal = axes[-1] * np.sign(axes[-1] @ normals[0])
        self.flat = bool(spreads[-1] <= FLAT * spreads[0])
        if not self.flat:
            near = self._tree.query(x, min(FITTED[dim], len(x)))[1]
            self._slopes, self._curvatures = _quadrics(x[near] - x[:, None], normals)

    def distance(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the points y, (m, dim), outwards; its gradient; and the gradient of that."""
        dim = y.shape[1]
        if self.flat:
            normals = np.broadcast_to(self._normal, y.shape)
            return (y - self._x[0]) @ self._normal, normals, np.zeros((*y.shape, dim))
        reach, near = self._tree.query(y, min(BLENDED[dim] + 1, len(self._x)))
        # Each weight has fallen to nothing when its vertex gives way to another.
        weights = (1.000001 * reach[:, -1:] - reach) / (reach + 1e-6 * reach[:, -1:])
        weights = weights**2 / (weights**2).sum(1, keepdims=True)
        arms = y[:, None] - self._x[near]
        H = self._curvatures[near]
        gradients = self._slopes[near] + dot(H, arms[:, :, None])
        levels = dot(self._slopes[near] + gradients, arms) / 2.0
        normals, slopes = unit(gradients), length(gradients)
        # The root along the normal, which is the true distance from a sphere or a cylinder.
        bends = dot(normals, dot(H, normals[:, :, None]))
        roots = np.sqrt(np.maximum(slopes**2 - 2.0 * bends * levels, 0.0))
        normal = unit(np.einsum("mk,mki->mi", weights, normals))
        across = np.eye(dim) - normal[:, :, None] * normal[:, None]
        curvature = across @ np.einsum("mk,mkij->mij", weights / slopes, H) @ across
        return dot(weights, 2.0 * levels / (slopes + roots)), normal, curvature


def _quadrics(arms: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """g and H with g · a + a · H a / 2 = 0 for the arms a of each vertex, (n, k, dim)."""
    dim = arms.shape[2]
    reach = length(arms).max(1)[:, None, None]
    a = arms / reach
    normals = unit(normals)
    across = np.eye(dim) - normals[:, :, None] * normals[:, None]
    i, j = np.transpose(list(combinations_with_replacement(range(dim), 2)))
    # With these, the ridge is on the norm of H, which no rotation changes.
    scales = np.where(i == j, 1.0, np.sqrt(0.5))
    terms = np.concatenate([a @ across, a[..., i] * a[..., j] * 0.5 / scales], axis=2)
    left, values, right = np.linalg.svd(terms, full_matrices=False)
    shares = dot(left.swapaxes(1, 2), -dot(a, normals[:, None])[:, None])
    fitted = dot(right.swapaxes(1, 2), (shares * values / (values**2 + RIDGE**2))[:, None])
    H = np.zeros((len(a), dim, dim))
    H[:, i, j] = H[:, j, i] = fitted[:, dim:] * scales
    return normals + dot(across, fitted[:, None, :dim]), H / reach


def walls(boundary: Boundary) -> list[tuple[Wall, np.ndarray]]:
    """Each smooth patch of the faces as a wall, with the nodes that slide on it."""
    faces, x, element = boundary.faces, boundary.x, boundary.faces.element
    normals = unit(faces.at(x, element.nodes)[1])
    middles = unit(normals.mean(1))
    face, other = faces.neighbours()
    curved = boundary.space.domain.mesh.geometry.cmaps[0].degree > 1 and boundary.space.degree > 1
    # What two faces turn between their middles, less what curved ones turn by themselves.
    bows = np.arccos(np.clip(dot(normals, middles[:, None]).min(1), -1.0, 1.0))
    turns = np.arccos(np.clip(dot(middles[face], middles[other]), -1.0, 1.0))
    smooth = np.cos(np.maximum(turns - bows[face] - bows[other], 0.0)) > SMOOTH
    count, patch = components(np.column_stack([face, other])[smooth], len(faces))
    # The middle of a straight edge is not on the wall that the mesh stands for.
    exact = len(element.corners) + curved * len(basix.topology(element.cell)[1])
    found = []
    for mine in (patch == index for index in range(count)):
        points, index = np.unique(faces.nodes[mine, :exact], return_inverse=True)
        sums = np.zeros((len(points), x.shape[1]))
        np.add.at(sums, index.ravel(), normals[mine, :exact].reshape(-1, x.shape[1]))
        found.append((Wall(x[points], sums), np.unique(faces.nodes[mine])))
    return found

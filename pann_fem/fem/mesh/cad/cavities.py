"""The cavities of a part, whole or cut open by its planes of symmetry."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from pann_fem.fem.mesh.arrays import MeshArrays
from pann_fem.fem.mesh.pieces import components

# CAD faces may miss a plane by this share of the part's size.
ON_PLANE = 1e-7


def add_cavities(mesh: MeshArrays, covered: Sequence[str] = ()) -> None:
    """Name the walls of a mesh of simplices "cavity1" and so on, and all other faces "outside".

    A cavity is a connected wall around empty space. It may be open to planes of the bounding box,
    as a half, a quarter or an eighth is, but not to both on one axis, as a gap or a groove is.
    The largest comes first.

    Args:
        covered: The groups of faces on which another body lies. They surround no empty space.
    """
    dim = mesh.dim
    x = mesh.x[:, : mesh.dim]
    faces = np.sort(mesh.cells[:, mesh.topology[dim - 1]].reshape(-1, dim))
    faces, first, uses = np.unique(faces, axis=0, return_index=True, return_counts=True)
    faces = faces[uses == 1]
    behind = mesh.cells[:, : dim + 1].ravel()[first[uses == 1]]
    corners = x[faces]
    side = np.sign(np.linalg.det(corners - x[behind, None]))
    ends = np.array([corners.min((0, 1)), corners.max((0, 1))])
    slack = ON_PLANE * np.ptp(ends, axis=0).max()
    # By face, end and axis.
    in_plane = (abs(corners[:, :, None] - ends) <= slack).all(1)
    body = components(mesh.cells, len(x))[1][faces[:, 0]]
    bare = ~_among(faces, [mesh.groups[name, dim - 1] for name in covered])
    free = np.ones(len(faces), dtype=bool)
    found = []
    for planes in _cuts(ends, slack, in_plane, body):
        # Walls that are found already stay in: with a hole in it, a surface has no volume.
        origin = ends.mean(0)
        kept = np.ones(len(faces), dtype=bool)
        for end, axis in planes:
            origin[axis], kept = ends[end, axis], kept & ~in_plane[:, end, axis]
        wall = components(faces[kept], len(x))[1][faces[:, 0]]
        # Cones from a point of the planes add up to the volume, which is negative for a hole.
        cones = side * np.linalg.det(corners - origin)
        volumes = np.bincount(wall[kept], cones[kept])
        for index in np.flatnonzero(volumes < -1e-9 * abs(cones).sum()):
            inside = kept & (wall == index)
            if free[inside].all() and bare[inside].any():
                found.append((float(f"{volumes[index]:.2g}"), inside))
                free &= ~inside
    found.sort(key=lambda one: (one[0], *corners[one[1]].min((0, 1)).round(6)))
    for number, (_, inside) in enumerate(found, 1):
        mesh.add(f"cavity{number}", dim - 1, faces[inside])
    mesh.add("outside", dim - 1, faces[free])


def _cuts(
    ends: np.ndarray, slack: float, in_plane: np.ndarray, body: np.ndarray
) -> Iterator[list[tuple[int, int]]]:
    """The sets of planes, by end and axis, that a cavity may be open to; the smallest first.

    A slot has the shape of half a chamber, and a notch at a corner that of a quarter. So only
    their places can tell: planes of symmetry pass through the origin, and a chamber has at most
    one other plane, which cuts every body, as its mouth.
    """
    through_origin = abs(ends) <= slack
    cuts_all = np.all([in_plane[body == one].any(0) for one in np.unique(body)], axis=0)
    choices = product((None, 0, 1), repeat=ends.shape[1])
    for choice in sorted(choices, key=lambda one: -one.count(None)):
        planes = [(end, axis) for axis, end in enumerate(choice) if end is not None]
        possible = all(through_origin[plane] or cuts_all[plane] for plane in planes)
        if possible and sum(not through_origin[plane] for plane in planes) <= 1:
            yield planes


def _among(faces: np.ndarray, groups: Sequence[np.ndarray]) -> np.ndarray:
    """Which faces, by their sorted vertices, belong to one of the groups."""
    rows = np.concatenate([faces, *map(np.sort, groups)])
    index = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    return np.isin(index[: len(faces)], index[len(faces) :])

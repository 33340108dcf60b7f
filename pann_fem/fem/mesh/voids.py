"""A box with voids. Simplices are fitted to their walls; of other cells, whole ones are left out.

Where the voids repeat with the box, so does the mesh.
"""

from collections.abc import Callable
from itertools import combinations, permutations, product

import numpy as np

from pann_fem.errors import InputError
from pann_fem.fem.mesh.arrays import NODES, MeshArrays

# From points, (n, dim), to whether each lies in a void.
IsVoid = Callable[[np.ndarray], np.ndarray]
# A vertex moves onto a wall that is within this share of an edge. Other edges are split.
SNAP = 0.27
BISECTIONS = 40
# A cell with all its vertices on a wall is left out below this share of a whole one's volume.
SLIVER = 0.01


def with_voids(bounds: np.ndarray, counts: np.ndarray, kind: str, is_void: IsVoid) -> MeshArrays:
    """The box between two corners, (2, dim), with so many divisions along each axis."""
    dim = len(counts)
    places = np.indices(tuple(counts + 1)).reshape(dim, -1).T
    x = bounds[0] + places / counts * (bounds[1] - bounds[0])
    if NODES[kind][0] == dim + 1:
        x, cells = _fitted(x, _simplices(counts), bounds, is_void)
    else:
        cells = _cells(counts, np.array(list(product((0, 1), repeat=dim)))[None, :, ::-1])
        cells = cells[~is_void(x[cells].mean(axis=1))]
    if not len(cells):
        raise InputError("the void fills the whole box: let it be true only where nothing is.")
    return MeshArrays(kind, np.pad(x, ((0, 0), (0, 3 - dim))), cells)


def _cells(counts: np.ndarray, corners: np.ndarray, *, mirrored: bool = False) -> np.ndarray:
    """With these corners, (cells, vertices, dim), in each division; mirrored in every other one."""
    first = np.indices(tuple(counts)).reshape(len(counts), -1).T[:, None, None]
    places = first + (corners ^ (first % 2 * mirrored))
    return np.ravel_multi_index(
        tuple(places.reshape(-1, *corners.shape[1:]).T), tuple(counts + 1)
    ).T


def _simplices(counts: np.ndarray) -> np.ndarray:
    """Kuhn's. The mirroring gives an even number of divisions the symmetry of the box."""
    dim = len(counts)
    steps = np.eye(dim + 1, dim, -1, dtype=int).cumsum(axis=0)
    corners = np.array([steps[:, order] for order in permutations(range(dim))])
    return _cells(counts, corners, mirrored=True)


def _edges(cells: np.ndarray) -> np.ndarray:
    """Those of each simplex, (n, edges, 2), each from its lesser vertex."""
    return np.sort(cells[:, list(combinations(range(cells.shape[1]), 2))], axis=2)


def _fitted(
    x: np.ndarray, cells: np.ndarray, bounds: np.ndarray, is_void: IsVoid
) -> tuple[np.ndarray, np.ndarray]:
    whole = abs(np.linalg.det(x[cells[0, 1:]] - x[cells[0, 0]]))
    side = np.where(is_void(x), -1, 1)  # 0 will stand for the wall
    edges = _edges(cells).reshape(-1, 2)
    edges = np.unique(edges[side[edges].prod(axis=1) < 0], axis=0)
    shares = _crossings(x[edges], is_void)
    on_walls = x[edges[:, 0]] + shares[:, None] * (x[edges[:, 1]] - x[edges[:, 0]])
    moved, targets = _snapped(x, edges, shares, on_walls, bounds)
    x[moved], side[moved] = targets, 0

    crossed = side[edges].prod(axis=1) < 0
    edges, on_walls = edges[crossed], on_walls[crossed]
    # In an order that is the same on opposite faces.
    order = np.lexsort((np.round((on_walls - bounds[0]) / np.ptp(bounds, axis=0), 8) % 1.0).T)
    cells = _split(cells, edges[order], len(x))
    x = np.vstack([x, on_walls[order]])
    side = np.append(side, np.zeros(len(edges), int))

    volumes = abs(np.linalg.det(x[cells[:, 1:]] - x[cells[:, :1]]))
    on_wall = ~side[cells].any(axis=1)
    kept = side[cells].max(axis=1) > 0
    kept[on_wall] = ~is_void(x[cells[on_wall]].mean(axis=1)) & (volumes[on_wall] > SLIVER * whole)
    return x, cells[kept]


def _crossings(ends: np.ndarray, is_void: IsVoid) -> np.ndarray:
    """The share of each edge, (n, 2, dim), at which it meets the wall."""
    shares = np.zeros(len(ends))
    first = is_void(ends[:, 0])
    for stride in 0.5 ** np.arange(1, BISECTIONS):
        further = ends[:, 0] + (shares + stride)[:, None] * (ends[:, 1] - ends[:, 0])
        shares += stride * (is_void(further) == first)
    return shares


def _snapped(
    x: np.ndarray, edges: np.ndarray, shares: np.ndarray, on_walls: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The vertices that move, and where to: the nearest crossing within their faces of the box."""
    vertices = edges.T.ravel()
    shares = np.append(shares, 1.0 - shares)
    moves = (np.vstack([on_walls, on_walls]) - x[vertices]) / np.ptp(bounds, axis=0)
    moves[shares < 1e-7] = 0.0
    on_faces = np.isclose(x[vertices], bounds[:, None], 0.0, 1e-9 * np.ptp(bounds, axis=0))
    allowed = (shares < SNAP) & ~(on_faces.any(axis=0) & (moves != 0.0)).any(axis=1)
    vertices, moves = vertices[allowed], moves[allowed]
    order = np.lexsort((*moves.round(9).T, np.linalg.norm(moves, axis=1).round(9)))
    moved, first = np.unique(vertices[order], return_index=True)
    return moved, x[moved] + moves[order[first]] * np.ptp(bounds, axis=0)


def _split(cells: np.ndarray, edges: np.ndarray, count: int) -> np.ndarray:
    """Each of the edges in turn, at a new vertex. Those are numbered from `count` on."""
    total = count + len(edges)
    keys = np.append(edges @ [total, 1], total**2)
    sorter = keys.argsort()
    done = []
    while len(cells):
        own = _edges(cells) @ [total, 1]
        found = sorter[keys.searchsorted(own, sorter=sorter)]
        first = np.where(keys[found] == own, found, len(edges)).min(axis=1)
        is_whole = first == len(edges)
        done.append(cells[is_whole])
        cells, first = cells[~is_whole], first[~is_whole, None]
        halves = [np.where(cells == edges[first, end], count + first, cells) for end in (0, 1)]
        cells = np.vstack(halves)
    return np.vstack(done)

"""Periodic boundary conditions: which nodes of a cell are images of each other, and their jumps.

    u(x + L) = u(x) + (F − I) L

holds for each period L of the cell's box, where F is the mean deformation gradient.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy

from pann_fem.errors import InputError
from pann_fem.fem.mesh.domain import AXES
from pann_fem.fem.mesh.locate import nearest
from pann_fem.fem.mesh.pieces import components, pieces
from pann_fem.fem.mesh.points import point_text
from pann_fem.fem.parallel import bounds
from pann_fem.fem.solver.loads.contribution import Contribution
from pann_fem.fem.solver.loads.definitions import Load
from pann_fem.fem.solver.loads.forces import contribution_of
from pann_fem.fem.solver.part.discretisation import Discretisation
from pann_fem.fem.solver.part.solid import Solid

# A node and its image may miss each other by this share of the cell's size.
MATCH = 1e-6


@dataclass(frozen=True, eq=False)
class Periodic(Load):
    """F = exp(factor × strain). The strain may be changed in place between two solves."""

    strain: np.ndarray = field(default_factory=lambda: np.zeros((3, 3)))


@contribution_of.register(Periodic)
class Ties(Contribution):
    """Each node on the box's faces follows the first of its images. One node is pinned.

    Attributes:
        nodes: This rank's own nodes that follow another, or are pinned.
        leaders: The global unknowns of the node that each follows, (n, dim); −1 for the pin.
        periods: From there to the node, (n, dim).
        F: The mean deformation gradient, (dim, dim).
    """

    stiff = True

    def __init__(self, load: Periodic, solid: Solid) -> None:
        self.load = load
        self._space = space = solid.space
        domain, layout = space.domain, space.layout
        comm = domain.mesh.comm
        _require_matching_faces(space)
        own = np.flatnonzero(_on_faces(space, layout.x[: layout.owned]).any(axis=(0, 2)))
        dofmap = space.state.function_space.dofmap
        first = dofmap.index_map.local_range[0] * dofmap.index_map_bs
        x = np.concatenate(comm.allgather(layout.x[own]))
        dofs = np.concatenate(comm.allgather(first + layout.nodes[own].astype(np.int64)))
        order = np.lexsort(np.floor(x / (MATCH * domain.size) / 100.0 + 0.3183).T)
        leader = _first_images(space, x, order)
        _require_one_piece(space, own, leader)
        pin = order[0]
        mine = comm.scan(len(own)) - len(own) + np.arange(len(own))
        tied = (leader[mine] != mine) | (mine == pin)
        mine, self.nodes = mine[tied], own[tied]
        self.leaders = np.where(mine[:, None] == pin, -1, dofs[leader[mine]])
        self.periods = x[mine] - x[leader[mine]]
        self.F = np.eye(domain.dim)

    def set_loads(self, factor: Callable[[Load], float]) -> None:
        dim = len(self.F)
        strains, axes = np.linalg.eigh(self.load.strain[:dim, :dim])
        self.F = axes * np.exp(factor(self.load) * strains) @ axes.T

    def holds(self) -> tuple[np.ndarray, np.ndarray]:
        layout = self._space.layout
        nodes, axes = np.indices(layout.nodes[: layout.owned].shape).reshape(2, -1)
        return nodes, np.eye(len(self.F))[axes]

    def signs(self, alternating: np.ndarray) -> np.ndarray:
        """Between each node and its leader, in a mode that turns round along the marked axes."""
        crossed = abs(self.periods) > 0.5 * np.ptp(self._space.domain.bounds, axis=0)
        return np.asarray((-1.0) ** (crossed & alternating).sum(axis=1))


def _on_faces(space: Discretisation, x: np.ndarray) -> np.ndarray:
    """Whether each point lies on the lower and on the upper face across each axis, (2, n, dim)."""
    return np.asarray(abs(x - space.domain.bounds[:, None]) <= MATCH * space.domain.size)


def _require_matching_faces(space: Discretisation) -> None:
    """A node or a face needs an image, unless there is a void where that would be."""
    domain, layout = space.domain, space.layout
    comm = domain.mesh.comm
    cells, _, within = space.faces()
    faces = layout.x[layout.space.dofmap.list[cells[:, None], within]]
    own = np.vstack([faces.reshape(-1, domain.dim), faces.mean(axis=1)])
    x = np.concatenate(comm.allgather(own[_on_faces(space, own).any(axis=(0, 2))]))
    on_faces = _on_faces(space, x)
    for axis, period in enumerate(np.diag(np.ptp(domain.bounds, axis=0))):
        low, high = (x[side[:, axis]] for side in on_faces)
        for given, opposite, shift in ((low, high, period), (high, low, -period)):
            misses = scipy.spatial.KDTree(opposite).query(given + shift)[0]
            lone = given[misses > MATCH * domain.size]
            distances = nearest(domain.mesh, domain.cells(None), lone + shift, 100.0 * MATCH)[1]
            in_solid = np.isfinite(comm.allgather(distances)).any(axis=0)
            if in_solid.any():
                place = min(lone[in_solid].tolist())
                raise InputError(
                    f"the mesh is not periodic along {AXES[axis]}: at {point_text(place)} it has a "
                    f"node or a face that the opposite side lacks, at {point_text(place + shift)}. "
                    "Mesh opposite faces alike, as gmsh's Periodic Curve and Periodic Surface do."
                )
            if not (misses <= MATCH * domain.size).any():
                raise InputError(
                    f"the cell does not join its neighbour along {AXES[axis]}: let its solid "
                    "reach both faces at the same places."
                )


def _first_images(space: Discretisation, x: np.ndarray, order: np.ndarray) -> np.ndarray:
    """For each point on the faces, that among its images which is first in this order."""
    domain = space.domain
    wrapped = x - _on_faces(space, x)[1] * np.ptp(domain.bounds, axis=0)
    pairs = scipy.spatial.KDTree(wrapped).query_pairs(MATCH * domain.size, output_type="ndarray")
    group = components(pairs, len(x))[1]
    return np.asarray(order[np.unique(group[order], return_index=True)[1]][group])


def _require_one_piece(space: Discretisation, own: np.ndarray, leader: np.ndarray) -> None:
    """Pieces may be joined by way of the neighbouring cells."""
    comm, layout = space.domain.mesh.comm, space.layout
    count, piece = pieces(comm, layout.space.dofmap.index_map, layout.space.dofmap.list)
    on_faces = np.concatenate(comm.allgather(piece[own]))
    count, joined = components(np.column_stack([on_faces, on_faces[leader]]), count)
    if count > 1:
        piece = joined[piece[: layout.owned]]
        least = comm.allreduce(np.bincount(piece, minlength=count)).argmin()
        place = bounds(comm, layout.x[: layout.owned][piece == least]).mean(axis=0)
        raise InputError(
            f"the cell falls into {count} pieces, and the one around {point_text(place)} is loose: "
            "join it to the rest, or leave it out."
        )

"""The check that supports hold every piece of a mesh against rigid motion."""

from typing import Any

import numpy as np

from pann_fem.errors import InputError
from pann_fem.fem.mesh.domain import AXES
from pann_fem.fem.mesh.points import point_text
from pann_fem.fem.parallel import bounds
from pann_fem.fem.solver.part.discretisation import Discretisation

# The rigid motions of each geometry, among translations along and rotations about x, y and z.
_MOTIONS = {"3d": range(6), "axisymmetric": [1]}
_IN_PLANE = [0, 1, 5]


def require_support(space: Discretisation, held: np.ndarray, others: list[Any]) -> None:
    """Raise InputError if some piece can move freely.

    Args:
        held: Marks the prescribed components of the nodes, (n, dim).
        others: What each contribution holds: nodes and directions, or None.
    """
    comm, layout = space.domain.mesh.comm, space.layout
    count, piece = space.bodies
    motions = list(_MOTIONS.get(space.geometry, _IN_PLANE))
    nodes, component = np.nonzero(held[: layout.owned])
    pairs = [(nodes, np.eye(space.domain.dim)[component]), *filter(None, others)]
    nodes, directions = (np.concatenate(each) for each in zip(*pairs, strict=True))
    directions = np.pad(directions, ((0, 0), (0, 3 - space.domain.dim)))
    for index in range(count):
        mine = np.flatnonzero(piece[: layout.owned] == index)
        low, high = bounds(comm, layout.x[mine])
        x = layout.x[nodes[piece[nodes] == index]]
        direction = directions[piece[nodes] == index]
        arm = np.zeros_like(direction)
        arm[:, : len(low)] = (x - (low + high) / 2.0) / (high - low).max()
        work = np.hstack([direction, np.cross(arm, direction)])[:, motions]
        gram = comm.allreduce(work.T @ work)
        stiffness, modes = np.linalg.eigh(gram)
        if stiffness[0] > 1e-12 * stiffness[-1]:
            continue
        sliding = [
            AXES[m] for i, m in enumerate(motions) if m < 3 and gram[i, i] <= 1e-12 * gram.max()
        ]
        if sliding:
            motion = f"move along {' and '.join(sliding)}"
        else:
            turn = np.zeros(6)
            turn[motions] = modes[:, 0]
            motion = f"rotate about an axis along {AXES[abs(turn[3:]).argmax()]}"
        if count == 1:
            raise InputError(
                f"a support is missing: the part is free to {motion}. "
                "Prescribe a displacement that prevents this."
            )
        raise InputError(
            f"a support is missing: the mesh has {count} unconnected pieces, and the one around "
            f"{point_text((low + high) / 2.0)} is free to {motion}. Support it, or join the "
            "pieces: by bonded and tolerance for a CAD file, or else by BooleanFragments in gmsh."
        )

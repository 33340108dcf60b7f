"""What a contact takes over from a fluid on the faces that it closes.

The fluid's load stays on them, so that they open just where the whole pressure would fall below the
fluid's. The contact's own pressure is then the excess over the fluid's. Friction and the body
opposite feel the whole of it, by a factor on each face that is updated between Newton's solves.
"""

from collections.abc import Callable

import numpy as np

from pann_fem.fem.solver.contact.memory import ContactMemory
from pann_fem.fem.solver.contact.traction import Tractions
from pann_fem.fem.solver.part.boundary import Boundary
from pann_fem.fem.solver.part.faces import dot, linear_element, unit

# No fluid is in a gap below this share of a cell, beyond those that faces leave amid the contact.
SEALED = 2e-3
# A face is sealed wholly once the contact's own pressure is this share of the fluid's.
LEAST_EXCESS = 0.05
# The factors serve while the forces that they give are off by less than this share.
TOLERANCE = 2e-3
# The mean error of the fluid's edge, as a share of the face that it lies in.
EDGE_ERROR = 0.25
# Two faces make no sharp corner if the cosine between their normals is above this.
SMOOTH = 0.5


class Fluids:
    """Those that act on the faces of a contact. It is false if there is none."""

    def __init__(self, boundary: Boundary) -> None:
        self._boundary = boundary
        self._each: list[tuple[np.ndarray, Callable[[], np.ndarray]]] = []

    def __bool__(self) -> bool:
        return bool(self._each)

    def add(self, region: str, pressure: Callable[[], np.ndarray]) -> None:
        """A fluid acts on this region, with a pressure at the nodes of the layout."""
        if (faces := self._boundary.among(region)).any():
            self._each.append((faces, pressure))

    def at_corners(self) -> np.ndarray:
        """Their pressure at the corners of each face."""
        boundary = self._boundary
        corners = boundary.faces.nodes[:, : len(boundary.faces.element.corners)]
        each = [faces[:, None] * boundary.collect(at())[corners] for faces, at in self._each]
        return np.asarray(sum(each))


def sealed(
    tractions: Tractions,
    memory: ContactMemory,
    places: tuple[np.ndarray, np.ndarray],
    fluid: np.ndarray,
    areas: np.ndarray,
    forces: np.ndarray,
) -> ContactMemory | None:
    """The memory with new factors, unless the old ones serve.

    Args:
        places: The nodes now, and at the last step.
        fluid: Its pressure at the corners of each face.
        areas: Of the points, deformed.
        forces: The contact's own, on each face.
    """
    side = tractions.side
    faces = side.points.faces
    assert faces is not None
    pairs = side.near(*places, memory)
    if pairs is None:
        return None
    linear = linear_element(faces.element.cell)
    face, point = np.divmod(pairs.point, areas.shape[1])
    own = dot(fluid[face], faces.element.hats[point])
    opposite = np.zeros_like(own)
    if side.mutual:
        opposite = dot(fluid[pairs.face], linear.tabulate(pairs.foot)[:, 0])
    gaps = pairs.gap / side.points.size[face]
    roughness = gaps[tractions.enclosed()[face]].max(initial=0.0)
    closed = areas[face, point] * np.clip(1.0 - (gaps - roughness) / SEALED, 0.0, 1.0)
    # The points opposite take their own part of the greater pressure.
    part = np.maximum(abs(own), abs(opposite)) / (abs(own) + abs(opposite) + 1e-300)
    unmatched = (own - opposite) * (abs(own) > abs(opposite))

    forces = np.maximum(forces, 1e-300)
    grip, relay = (
        np.clip(np.bincount(face, closed * one, len(faces)), -forces, forces / LEAST_EXCESS)
        / forces
        for one in (own * part, unmatched)
    )
    off = (abs(grip - memory.grip) + abs(relay - memory.relay)) @ forces / 2.0
    if off <= TOLERANCE * (1.0 + abs(grip)) @ forces:
        return None
    return memory._replace(grip=grip, relay=relay)


def unresolved_forces(
    tractions: Tractions, x: np.ndarray, fluid: np.ndarray, areas: np.ndarray
) -> np.ndarray:
    """How far the force on each face may be off, since the fluid's edge lies anywhere in it.

    That is so where a closed face runs on into an open, wet one, and not at a sharp corner.
    x holds the nodes, and the last two arguments are those of `sealed`.
    """
    points = tractions.side.points
    corners = points.nodes[:, : fluid.shape[1]]
    normals = unit(points.directions(x).mean(1))
    closed = np.isin(np.arange(len(areas)), tractions.group[tractions.pressure > 0.0])
    wet = ~closed & fluid.any(1)
    of_wet = np.zeros_like(x)
    np.add.at(of_wet, corners[wet], normals[wet, None])
    at_edge = closed & (dot(unit(of_wet)[corners], normals[:, None]) > SMOOTH).any(1)
    return np.asarray(EDGE_ERROR * at_edge * abs(fluid).mean(1) * areas.sum(1))

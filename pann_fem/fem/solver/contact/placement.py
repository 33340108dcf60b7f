"""Whether an obstacle starts where it can be solved for."""

import numpy as np

from pann_fem.errors import InputError
from pann_fem.fem.mesh.points import point_text
from pann_fem.fem.parallel import warn
from pann_fem.fem.solver.contact.definitions import Obstacle
from pann_fem.fem.solver.contact.geometry import obstacles, shapes
from pann_fem.fem.solver.contact.geometry.crossing import crossing
from pann_fem.fem.solver.contact.geometry.gaps import Points
from pann_fem.fem.solver.contact.geometry.overlap import is_buried
from pann_fem.fem.solver.contact.geometry.search import BEHIND
from pann_fem.fem.solver.part.boundary import Boundary
from pann_fem.fem.solver.part.faces import length

# Beyond this many times the overlap that is pressed out, the part must be clear of the obstacle.
CLEARANCE = 1.5
# Deeper in a ball than this share of its radius, it is not clear which way a face is pressed out.
DEEPEST_IN_BALL = 0.75
# A radius below this share of a cell may fit between the points of a face.
SMALLEST = 0.25


def check_start(
    load: Obstacle,
    body: obstacles.Body,
    boundary: Boundary,
    points: Points,
    rest: np.ndarray,
    retreat: np.ndarray,
) -> None:
    """Refuse an obstacle that the part cannot be pushed out of, and warn of a tiny one.

    Args:
        rest: The nodes of the faces, followed by those of the obstacle.
        retreat: How far those of the faces were drawn back to clear it.
    """
    shape = body.target
    limit = " and than 3/4 of its radius" if isinstance(shape, shapes.Round) else ""
    facing = "that its normal points at the part" if load.normal is not None else "the way it faces"
    cure = (
        f"It may overlap the part, but by less than the part's thickness{limit}. Check its place "
        f"and {facing}, or name the region that may touch it."
    )
    if is_buried(boundary.whole(), body.outline[0]):
        raise InputError(
            f"the obstacle {load.label!r} lies wholly within the part's material, where it has "
            "no face to touch. Check its place, or mesh the hole that it sits in."
        )
    if not isinstance(shape, shapes.Shape):
        # Points that start behind the faces would never be seen to touch them.
        spared = retreat.any(1)[boundary.faces.nodes].any(1)
        if (place := crossing(boundary, boundary.x, body.outline, spared)) is not None:
            raise InputError(
                f"the obstacle {load.label!r} starts inside the part, at {point_text(place)}. "
                + cure
            )
        return
    size = np.repeat(points.size, len(points.shape))
    y = shape.relative(np.vstack([boundary.x, rest[len(boundary.x) :]]))
    gap, normal, _ = shape.distance(y, y, size)
    depth = np.where(shape.within(y, normal, 0.0 * size), -gap, -np.inf)
    drawn_back = CLEARANCE * length(retreat).max()
    deepest = DEEPEST_IN_BALL * shape.radius if isinstance(shape, shapes.Round) else np.inf
    if (depth > np.minimum(BEHIND[0] * size + drawn_back, deepest)).any():
        raise InputError(
            f"the obstacle {load.label!r} starts {depth.max():.3g} inside the part, at "
            f"{point_text(y[depth.argmax()] + shape.centre)}. {cure}"
        )
    cell = size[length(y).argmin()]
    if load.radius is not None and load.radius < SMALLEST * cell:
        warn(
            boundary.comm,
            f"the obstacle {load.label!r} has a radius of {load.radius:.3g}, but the "
            f"cells near it measure {cell:.3g}, so it may slip through them: refine the mesh.",
        )

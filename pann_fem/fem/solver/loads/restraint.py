"""Which faces of the surface the supports hold, and where they take them."""

from collections.abc import Callable, Sequence

import numpy as np

from pann_fem.fem.solver.loads.definitions import Load, Roller
from pann_fem.fem.solver.loads.supports import Supports
from pann_fem.fem.solver.part.boundary import Boundary
from pann_fem.fem.solver.part.faces import dot, unit


class Restraint:
    """Of the whole surface, on every rank. All methods are collective.

    Attributes:
        normals: Of the faces at rest, at their centres.
        clamped: Marks the faces whose displacement is all prescribed.
        sliding: Marks the others that are held along their normal, as on a plane of symmetry.
    """

    def __init__(self, supports: Supports, loads: Sequence[Load]) -> None:
        self._supports = supports
        self.boundary = Boundary(supports.space)
        boundary, faces = self.boundary, self.boundary.faces
        self.normals = unit(faces.at(boundary.x, faces.element.centre[None])[1][:, 0])
        held = boundary.collect(1 * supports.held)[faces.nodes].all(1)
        self._rollers = {x: boundary.among(x.region) for x in loads if isinstance(x, Roller)}
        self.clamped = held.all(1)
        across = abs(self.normals * ~held).max(1) < 1e-6
        self.sliding = np.any([across, *self._rollers.values()], axis=0) & ~self.clamped

    def planes(
        self, chosen: np.ndarray, factor: Callable[[Load], float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """n and d of the planes n · x = d into which these loads move some faces that are held."""
        boundary = self.boundary
        faces = self.boundary.faces
        normals = self.normals[chosen]
        nodes = faces.nodes[chosen]
        u = boundary.collect(self._supports.displacement(factor))[nodes]
        heights = dot(u, normals[:, None])
        for roller, its in self._rollers.items():
            heights[its[chosen]] = factor(roller) * roller.value
        slides = self.sliding[chosen, None, None]
        x = boundary.x[nodes] + np.where(slides, heights[..., None] * normals[:, None], u)
        frames = faces.element.tabulate(faces.element.centre[None]) @ x
        normals = faces.normal(chosen, frames)
        return normals, dot(normals, frames[:, 0])

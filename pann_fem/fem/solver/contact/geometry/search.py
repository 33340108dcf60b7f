"""Points against faces: the IPC Toolkit finds what is near, and the gap is to the curved face."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from pann_fem.fem.solver.contact.geometry.boxes import Overlaps, swept_boxes
from pann_fem.fem.solver.contact.geometry.feet import Feet
from pann_fem.fem.solver.contact.geometry.gaps import (
    FACING,
    OVERHANG,
    Motion,
    Pairs,
    Points,
    along,
    spread,
)
from pann_fem.fem.solver.part.faces import Faces, dot, dual

# A point that lay behind a face at the last step, by this share of a cell and this share of their
# distance, has not come through it: the two are on either side of a wall.
BEHIND = (0.1, 0.3)
# As `FACING`, for a point that lies flat against a face.
FLAT = (-0.9, -0.8)


@dataclass(frozen=True, eq=False)
class FaceTarget:
    """Faces of the part or of a rigid surface, which the points may touch.

    Attributes:
        blades: The nodes on its acute edges. Near them, a point touches only what it lies flat
            against: else it would be pushed out through the wrong flank.
    """

    points: Points
    faces: Faces
    blades: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))
    _overlaps: Overlaps = field(default_factory=Overlaps)

    def pairs(self, x: np.ndarray, before: np.ndarray, touched: np.ndarray) -> Pairs:
        points, faces = self.points, self.faces
        boxes = swept_boxes(points.nodes, x, before, points.size)
        others = None if points.faces is faces else swept_boxes(faces.nodes, x, before, np.zeros(1))
        near = self._overlaps.find(boxes, others)
        beside = np.zeros(len(touched), bool)
        if len(self.blades):
            distance = scipy.spatial.KDTree(x[self.blades]).query(points.positions(x))[0]
            beside = np.ravel(distance < points.size[:, None] / 2.0)
        return Pairs(*self._feet.find((x, before), points.directions(x), touched, beside, near))

    @cached_property
    def _feet(self) -> Feet:
        points = self.points
        thresholds = {"facing": FACING, "flat": FLAT, "overhang": OVERHANG, "behind": BEHIND}
        return Feet(points.nodes, points.shape, points.size, self.faces, **thresholds)

    def motion(self, x: np.ndarray, before: np.ndarray, pairs: Pairs, lag: np.ndarray) -> Motion:
        points = self.points
        faces = self.faces
        k = self.faces.element.dim
        dim = x.shape[1]
        group, which = np.divmod(pairs.point, len(points.shape))
        own = points.shape[which]
        table = faces.element.tabulate(pairs.foot, 2)
        nodes = np.hstack([points.nodes[group], faces.nodes[pairs.face]])
        weights = np.hstack([own, -table[:, 0]])
        slopes = np.concatenate([np.zeros((len(own), k, own.shape[1])), -table[:, 1 : k + 1]], 2)
        frames, earlier = (table @ y[faces.nodes[pairs.face]] for y in (x, before))
        tangents = frames[:, 1 : k + 1]
        normal = faces.normal(pairs.face, frames)
        second = np.add.outer(range(k), range(k)) + k + 1
        curvature = dot(frames[:, second], normal[:, None, None])

        # Far from the face the foot may be anywhere; the derivatives matter near it.
        close = 0.02 * points.size[group]
        gap = np.clip(pairs.gap, -close, close)[:, None, None]
        d_tangents = -spread(slopes, dim)
        tilt = (normal[:, None, None] @ d_tangents)[:, :, 0]
        metric = tangents @ tangents.swapaxes(1, 2) - gap * curvature
        d_foot = np.linalg.inv(metric) @ (tangents @ spread(weights, dim) + gap * tilt)
        d_normal = -dual(tangents).swapaxes(1, 2) @ (tilt + curvature @ d_foot)

        # In face coordinates, so that a rigid rotation of both sides is no slip.
        anchor = (own[:, None] @ before[points.nodes[group]])[:, 0] - lag
        slid = dot(dual(earlier[:, 1 : k + 1]), (earlier[:, 0] - anchor)[:, None])
        d_slip = tangents.swapaxes(1, 2) @ d_foot + np.einsum("ma,mail->mil", slid, d_tangents)
        d_slip += normal[:, :, None] * along(slid, curvature @ d_foot)[:, None]
        return Motion(
            nodes, weights, normal, along(slid, tangents), d_normal, d_slip, slopes, d_foot
        )

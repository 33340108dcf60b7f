"""Points against faces: the IPC Toolkit finds what is near, and the gap is to the curved face."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from pann_fem.fem.solver.contact.geometry.boxes import Overlaps, swept_boxes
from pann_fem.fem.solver.contact.geometry.gaps import (
    FACING,
    OVERHANG,
    Motion,
    Pairs,
    Points,
    across,
    along,
    spread,
)
from pann_fem.fem.solver.part.faces import Faces, dot, dual, length

# A point that lay behind a face at the last step, by this share of a cell and this share of their
# distance, has not come through it: the two are on either side of a wall.
BEHIND = (0.1, 0.3)
# As `FACING`, for a point that lies flat against a face.
FLAT = (-0.9, -0.8)


class Flat:
    """Each face's tangent plane at its centre. `bulge` bounds how far the face is from that."""

    def __init__(self, faces: Faces, x: np.ndarray) -> None:
        element = faces.element
        everyone = np.arange(len(faces))
        frames = element.tabulate(element.centre[None]) @ x[faces.nodes]
        self.centre = frames[:, 0]
        self.normal = faces.normal(everyone, frames)
        arms = x[faces.nodes] - frames[:, :1]
        self.duals = dual(frames[:, 1:])
        self.radius = length(arms).max(1)
        self.tangents = frames[:, 1:]
        self.bulge = 1.2 * length(arms - (element.nodes - element.centre) @ frames[:, 1:]).max(1)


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
        faces = self.faces
        element = self.faces.element
        q = len(self.points.shape)
        now, then = (self.points.positions(y).reshape(-1, x.shape[1]) for y in (x, before))
        directions = self.points.directions(x).reshape(now.shape)
        point, face, start = self._candidates(x, before, now, then, directions, touched)
        foot = faces.project(x, face, now[point], start)
        frames = faces.frames(x, face, foot)
        earlier = faces.frames(before, face, foot)
        normal = faces.normal(face, frames)
        size = self.points.size[point // q]
        gap = dot(now[point] - frames[:, 0], normal)
        kept = touched[point] == face
        beyond = np.maximum(element.beyond(foot), 0.0) * length(frames[:, 1:]).min(1)
        # Behind a valley between two faces, there is a wedge that lies over neither.
        play = size * np.where(touched[point] >= 0, OVERHANG[1], OVERHANG[0]) + abs(gap) / 4.0
        offset = then[point] - earlier[:, 0]
        height = dot(offset, faces.normal(face, earlier))
        # Neighbours meet at their common nodes, and are behind each other around a sharp edge.
        joined = (self.points.nodes[point // q, :, None] == faces.nodes[face, None]).any((1, 2))
        behind = size * np.where(joined, BEHIND[0] / 10.0, BEHIND[0]) + BEHIND[1] * length(offset)
        valid = (
            (beyond <= play)
            & (element.beyond(foot) < 0.5)
            & self.points.facing(dot(directions[point], normal), touched[point] >= 0)
            & (kept | (height > -behind))
            & ~(joined & (length(offset) < 1e-8 * size))
        )
        if len(self.blades):
            beside = scipy.spatial.KDTree(x[self.blades]).query(now[point])[0] < size / 2.0
            valid &= ~beside | (dot(directions[point], normal) < FLAT[1] * kept + FLAT[0] * ~kept)
        distance = np.where(kept & (beyond <= OVERHANG[1] * size), -1.0, np.hypot(gap, beyond))
        order = np.flatnonzero(valid)[np.lexsort((face[valid], distance[valid], point[valid]))]
        nearest = order[np.unique(point[order], return_index=True)[1]]
        return Pairs(point, gap, face, foot).subset(nearest)

    def _candidates(
        self,
        x: np.ndarray,
        before: np.ndarray,
        now: np.ndarray,
        then: np.ndarray,
        directions: np.ndarray,
        touched: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points, the faces that they may be over if those were flat, and their feet on them."""
        points, faces, element = self.points, self.faces, self.faces.element
        own = points.faces is faces
        q = len(points.shape)
        boxes = swept_boxes(points.nodes, x, before, points.size)
        others = None if own else swept_boxes(faces.nodes, x, before, np.zeros(1))
        group, face = self._overlaps.find(boxes, others)
        # An obstacle may have a great many faces, of which few are near.
        nearby, face = np.unique(face, return_inverse=True)
        faces = replace(faces, nodes=faces.nodes[nearby], sign=faces.sign[nearby])
        flat, earlier = Flat(faces, x), Flat(faces, before)
        now, then, directions = (a.reshape(-1, q, x.shape[1]) for a in (now, then, directions))
        opposed = dot(directions.mean(1)[group], flat.normal[face]) < 0.3
        group, face = group[opposed], face[opposed]

        # Whole groups: those off to the side, and those on the other side of a wall.
        middle, was = x[points.nodes].mean(1), before[points.nodes].mean(1)
        radius = length(now - middle[:, None]).max(1)[group] + flat.radius[face]
        offset = middle[group] - flat.centre[face]
        normal = flat.normal[face]
        aside = length(across(offset, normal)) > 1.1 * radius + abs(dot(offset, normal)) / 2.0
        moved = length(offset - was[group] + earlier.centre[face])
        heights = dot(
            before[points.nodes[group]] - earlier.centre[face, None], earlier.normal[face, None]
        )
        depth = BEHIND[0] * points.size[group] + BEHIND[1] * moved + earlier.bulge[face]
        chosen = ~aside & (heights.max(1) > -depth)
        group, face = group[chosen], face[chosen]

        offset = now[group] - flat.centre[face, None]
        foot = element.centre + offset @ flat.duals[face].swapaxes(1, 2)
        height = dot(offset, flat.normal[face, None])
        slack = (flat.bulge[face] + OVERHANG[1] * points.size[group])[:, None]
        width = 1.0 / length(flat.duals).max(1)[face, None]
        near = (height < slack) & (element.beyond(foot) * width < slack + abs(height) / 2.0)
        pair, which = np.nonzero(near)
        group = group[pair]
        face = face[pair]
        foot = foot[pair, which]
        offset = then[group, which] - earlier.centre[face]
        offset -= along(foot - element.centre, earlier.tangents[face])
        depth = BEHIND[0] * points.size[group] + BEHIND[1] * length(offset) + earlier.bulge[face]
        tilt = 3.0 * flat.bulge[face] / width[pair, 0]
        point = group * q + which
        near = (
            (dot(offset, earlier.normal[face]) > -depth)
            & (dot(directions[group, which], flat.normal[face]) < FACING[1] + tilt)
            & (touched[point] != nearby[face])
        )
        held = np.flatnonzero(touched >= 0)
        return (
            np.concatenate([point[near], held]),
            np.concatenate([nearby[face[near]], touched[held]]),
            np.concatenate([foot[near], np.tile(element.centre, (len(held), 1))]),
        )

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

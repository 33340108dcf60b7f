"""Obstacles whose distance has a closed form. The last node of x is how far they have moved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pann_fem.fem.solver.contact.geometry.gaps import (
    ALL,
    OVERHANG,
    Motion,
    Pairs,
    Points,
    across,
    along,
    spread,
)
from pann_fem.fem.solver.part.faces import dot, length, unit

# A step that takes a point nearer than this share of the radius to the centre is too long: from
# there, the point might be pushed out on the wrong side.
CORE = 0.4
# The gap, its gradient and the gradient of that.
Distance = tuple[np.ndarray, np.ndarray, np.ndarray]
Gaps = tuple[np.ndarray, np.ndarray]


def _outer(a: np.ndarray) -> np.ndarray:
    return np.asarray(a[..., :, None] * a[..., None, :])


@dataclass(frozen=True, eq=False)
class Shape:
    """The points are taken relative to the centre: y now, and `earlier` at the last step."""

    points: Points
    centre: np.ndarray

    def distance(self, y: np.ndarray, earlier: np.ndarray, size: np.ndarray) -> Distance:
        raise NotImplementedError

    def gaps(self, y: np.ndarray, earlier: np.ndarray, size: np.ndarray) -> Gaps:
        """Without the curvature, which most points never need."""
        return self.distance(y, earlier, size)[:2]

    def within(self, y: np.ndarray, normal: np.ndarray, play: np.ndarray) -> np.ndarray:
        """Whether the surface reaches as far as each point's foot."""
        return np.full(len(y), True)

    def overrun(self, y: np.ndarray, earlier: np.ndarray) -> bool:
        return False

    def at_rest(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gaps of any points to the unmoved shape, and its normals at their feet."""
        y = x - self.centre
        return self.distance(y, y, np.zeros(len(y)))[:2]

    def exits(self, starts: np.ndarray, ways: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """How far rays from within run until they leave it, or their `reach` if they do not."""
        far = reach.copy()
        for share in 0.5 ** np.arange(1, 50):
            nearer = far - share * reach
            far = np.where(self.at_rest(starts + nearer[:, None] * ways)[0] > 0.0, nearer, far)
        return far

    def relative(self, x: np.ndarray, groups: np.ndarray | slice = ALL) -> np.ndarray:
        """The points of these groups, (n × q, dim)."""
        return self.points.positions(self._nodes(x), groups).reshape(-1, x.shape[1])

    def _nodes(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(x - (x[-1] + self.centre))

    def _near(self, x: np.ndarray, before: np.ndarray, touched: np.ndarray) -> np.ndarray:
        """The groups that touch, or that have come within their own extent of it in this step."""
        y, earlier = self._nodes(x), self._nodes(before)
        clear = self.gaps(y, earlier, np.zeros(len(y)))[0] - length(y - earlier)
        nodes = self.points.nodes.T
        places = y.take(nodes, axis=0)
        near = clear.take(nodes).min(0) < length(places.max(0) - places.min(0))
        near[np.flatnonzero(touched >= 0) // len(self.points.shape)] = True
        return np.flatnonzero(near)

    def pairs(self, x: np.ndarray, before: np.ndarray, touched: np.ndarray) -> Pairs | None:
        points, q = self.points, len(self.points.shape)
        groups = self._near(x, before, touched)
        if not len(groups):
            return Pairs(groups, np.zeros(0), groups, x[:0])
        y, earlier = self.relative(x, groups), self.relative(before, groups)
        if self.overrun(y, earlier):
            return None
        point = (q * groups[:, None] + np.arange(q)).ravel()
        size = points.size[groups].repeat(q)
        touching = touched[point] >= 0
        gap, normal = self.gaps(y, earlier, size)
        cosine = dot(points.directions(x, groups).reshape(y.shape), normal)
        play = size * np.where(touching, OVERHANG[1], OVERHANG[0])
        chosen = points.facing(cosine, touching) & self.within(y, normal, play)
        return Pairs(point, gap, np.zeros_like(point), y).subset(chosen)

    def motion(self, x: np.ndarray, before: np.ndarray, pairs: Pairs, lag: np.ndarray) -> Motion:
        group, which = np.divmod(pairs.point, len(self.points.shape))
        nodes = np.column_stack([self.points.nodes[group], np.full(len(group), len(x) - 1)])
        weights = np.column_stack([self.points.shape[which], np.full(len(group), -1.0)])
        y = pairs.foot
        earlier = along(weights, before[nodes]) - self.centre
        _, normal, curvature = self.distance(y, earlier, self.points.size[group])
        relative = spread(weights, x.shape[1])
        way = y - earlier + lag
        d_normal = curvature @ relative
        d_slip = across(relative, normal) - dot(way, normal)[:, None, None] * d_normal
        d_slip -= normal[:, :, None] * along(way, d_normal)[:, None]
        return Motion(nodes, weights, normal, across(way, normal), d_normal, d_slip)


@dataclass(frozen=True, eq=False)
class Plane(Shape):
    normal: np.ndarray

    def distance(self, y: np.ndarray, earlier: np.ndarray, size: np.ndarray) -> Distance:
        return *self.gaps(y, earlier, size), np.zeros((*y.shape, y.shape[1]))

    def gaps(self, y: np.ndarray, earlier: np.ndarray, size: np.ndarray) -> Gaps:
        return y @ self.normal, self.normal[None].repeat(len(y), axis=0)


@dataclass(frozen=True, eq=False)
class Round(Shape):
    """A sphere, whose axis is zero, or a cylinder."""

    radius: float
    axis: np.ndarray

    def distance(self, y: np.ndarray, earlier: np.ndarray, size: np.ndarray) -> Distance:
        gap, normal = self.gaps(y, earlier, size)
        bend = 1.0 / np.maximum(gap + self.radius, CORE * self.radius)
        return gap, normal, (self._across - _outer(normal)) * bend[:, None, None]

    def gaps(self, y: np.ndarray, earlier: np.ndarray, size: np.ndarray) -> Gaps:
        arm = y @ self._across
        r = length(arm)
        return r - self.radius, arm / np.maximum(r, 1e-300)[:, None]

    @cached_property
    def _across(self) -> np.ndarray:
        return np.eye(len(self.axis)) - _outer(self.axis)

    def overrun(self, y: np.ndarray, earlier: np.ndarray) -> bool:
        start = earlier @ self._across
        way = (y - earlier) @ self._across
        share = np.clip(-dot(start, way) / np.maximum(dot(way, way), 1e-300), 0.0, 1.0)
        return bool(length(start + share[:, None] * way).min() < CORE * self.radius)


@dataclass(frozen=True, eq=False)
class Punch(Shape):
    """A round bar without end, whose flat face has this normal."""

    radius: float
    normal: np.ndarray
    edge_radius: float

    def _from_edge(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How far out and ahead of the centre of the edge's arc, and the way out from the axis."""
        height = y @ self.normal
        arm = y - height[:, None] * self.normal
        return length(arm) - self.radius + self.edge_radius, height + self.edge_radius, unit(arm)

    def distance(self, y: np.ndarray, earlier: np.ndarray, size: np.ndarray) -> Distance:
        out, ahead, way = self._from_edge(y)
        was_out, was_ahead, _ = self._from_edge(earlier)
        # Inside, a point belongs to the face or to the side by where it came from.
        facing = was_ahead > was_out - OVERHANG[1] * size
        arc = np.zeros(len(y), dtype=bool)
        if self.edge_radius:
            arc = (out > 0.0) & (ahead > 0.0)
            facing = np.where((out > 0.0) | (ahead > 0.0), out <= 0.0, facing)
        angle = np.where(arc, np.arctan2(out, ahead), np.where(facing, 0.0, np.pi / 2.0))
        cos, sin = np.cos(angle)[:, None], np.sin(angle)[:, None]
        reach = cos[:, 0] * ahead + sin[:, 0] * out
        hoop = np.eye(len(self.normal)) - _outer(self.normal) - _outer(way)
        r = np.maximum(out + self.radius - self.edge_radius, CORE * self.radius)
        bend = arc / np.maximum(reach, CORE * (self.edge_radius or self.radius))
        curvature = hoop * (sin[:, 0] / r)[:, None, None]
        curvature += _outer(cos * way - sin * self.normal) * bend[:, None, None]
        return reach - self.edge_radius, cos * self.normal + sin * way, curvature

    def within(self, y: np.ndarray, normal: np.ndarray, play: np.ndarray) -> np.ndarray:
        out, ahead, _ = self._from_edge(y)
        past = np.where(normal @ self.normal > 0.5, out, ahead)
        return np.asarray((past <= play) | (self.edge_radius > 0.0))

"""The part against a rigid obstacle, which is fixed, moved, or driven by its forces."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from pann_fem.errors import InputError
from pann_fem.fem.mesh.points import point_text
from pann_fem.fem.parallel import warn
from pann_fem.fem.solver.contact.definitions import Obstacle
from pann_fem.fem.solver.contact.geometry import obstacles, shapes
from pann_fem.fem.solver.contact.geometry.crossing import crossing
from pann_fem.fem.solver.contact.geometry.frame import Frame, TurningShape
from pann_fem.fem.solver.contact.geometry.gaps import Points
from pann_fem.fem.solver.contact.geometry.overlap import Facets
from pann_fem.fem.solver.contact.geometry.search import FaceTarget
from pann_fem.fem.solver.contact.interface import GRAZING_GAP, Interface
from pann_fem.fem.solver.contact.mobility import mobility
from pann_fem.fem.solver.contact.penalty import face_stiffness
from pann_fem.fem.solver.contact.placement import check_start
from pann_fem.fem.solver.contact.side import Side
from pann_fem.fem.solver.contact.traction import NOISE
from pann_fem.fem.solver.loads.contribution import Border
from pann_fem.fem.solver.loads.definitions import Load
from pann_fem.fem.solver.part.faces import area_vector, length, unit
from pann_fem.fem.solver.part.solid import Solid

# A point of a sharp edge stands for this share of the face that it is near.
EDGE_SHARE = 0.2
# Under a force, the obstacle is first brought up to the part, in steps of this share of its size.
APPROACH_STEP, MOST_APPROACH_STEPS = 0.05, 400


@dataclass(eq=False)
class Freedom:
    """One motion of an obstacle, as a constraint: the work of all forces along it is zero."""

    contact: "RigidContact"
    index: int
    unknown: float = 0.0
    multiplier = False

    def excess(self) -> float:
        return float(self.contact.imbalance()[self.index])

    def border(self) -> Border:
        return self.contact.border(self.index)


class RigidContact(Interface):
    """Each motion that its forces decide is a constraint. Travels count from the first touch.

    The nodes end with its `Frame` if it turns, and else with its shift. In the second case all
    of them share one row of `forces`.
    """

    load: Obstacle
    constraints: list[Freedom]

    def __init__(self, load: Obstacle, solid: Solid) -> None:
        super().__init__(load, solid, load.region)
        boundary = self.boundary
        self._count = count = len(self.rest)
        self._body = body = obstacles.body(load, boundary, self.points)
        self._force = obstacles.vector(load, "force", boundary, zero=load.force is None)
        self._move = obstacles.vector(load, "move", boundary)
        arm = float(load.radius or length(np.ptp(body.outline[0], axis=0)) / 2.0)
        geometry = boundary.space.geometry
        self._mobility = mobility(load, geometry, self._force, self._move, body.axis, arm)
        self.constraints = [Freedom(self, n) for n in range(len(self._mobility))]
        self._factor = 0.0

        has_centre = load.centre is not None
        centre = obstacles.vector(load, "centre", boundary) if has_centre else body.centroid()
        self._frame = frame = Frame(centre, arm)
        self._turns = turns = len(self._mobility.turns) > 0
        own = np.vstack([body.x, body.edge])
        last = frame.nodes if turns else frame.nodes[-1:]
        self.rest = np.vstack([boundary.x, own, last])
        self._arms = np.vstack([own - centre, last]) if turns else last
        self.columns = np.minimum(np.arange(len(self.rest)), count + len(self._arms) - 1)

        shape = body.target if isinstance(body.target, shapes.Shape) else None
        self.meetings = [
            (self.points, TurningShape(shape, frame) if shape and turns else body.target)
        ]
        if len(body.edge):
            edge = self._edge_points()
            self.meetings.append((edge, FaceTarget(edge, boundary.faces)))
        self._draw_back(shape or self._facets())
        check_start(load, body, boundary, self.points, self.rest, self._retreat)
        self._astray = False
        self._entered_at_rest = None
        if load.region is not None and not self.preloaded:
            self._entered_at_rest = self._entry(boundary.whole().x, body.outline)

        # A free body waits to be gripped if its force comes later.
        waits = load.free and not any(factor for _, factor in _first_stretch(load))
        self.always_touches = load.force is not None and not waits
        if self.always_touches:
            self.rest = self._moved(self._first_touch())
            self._refuse_pulling()

    def _refuse_pulling(self) -> None:
        """One that touches at rest may have a force that points away."""
        points, target = self.meetings[0]
        pairs = target.pairs(self.rest, self.rest, np.full(points.areas.size, -1))
        if pairs is None or self.preloaded:
            return
        pairs = pairs.subset(pairs.gap < GRAZING_GAP * points.usual_size)
        normals = target.motion(self.rest, self.rest, pairs, np.zeros((1, len(self._force)))).normal
        if len(normals) and (normals @ unit(self._force) < -0.1).all():
            raise InputError(
                f"the force of the obstacle {self.name!r} points away from the part, and an "
                "obstacle cannot pull: reverse it."
            )

    def _edge_points(self) -> Points:
        body, boundary = self._body, self.boundary
        middles = boundary.x[boundary.faces.nodes].mean(1)
        self._nearest = scipy.spatial.KDTree(middles).query(body.edge)[1]
        return Points(
            self._count + len(body.x) + np.arange(len(body.edge))[:, None],
            np.ones((1, 1)),
            EDGE_SHARE * self.points.areas[self._nearest].sum(1, keepdims=True),
            boundary.size[self._nearest],
            normals=body.edge_normals,
            rotation=self._frame.rotation if self._turns else None,
        )

    @cached_property
    def sides(self) -> list[Side]:
        stiffness = face_stiffness(self.boundary, self._solid, self.points.areas)
        friction = self.load.friction
        sides = [Side(*self.meetings[0], stiffness, friction, always=self.always_touches)]
        return sides + [
            Side(*edge, stiffness[self._nearest], friction) for edge in self.meetings[1:]
        ]

    def set_loads(self, factor: Callable[[Load], float]) -> None:
        super().set_loads(factor)
        self._factor = factor(self.load)

    @property
    def _q(self) -> np.ndarray:
        return np.array([one.unknown for one in self.constraints])

    def positions(self) -> np.ndarray:
        own = self.rest[self._count :] + self._factor * self._move + self._mobility.shift(self._q)
        if self._turns:
            own += self._arms @ self._mobility.rotation(self._q).T - self._arms
        return np.vstack([super().positions(), own])

    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        x, pieces = self._body.outline
        nodes = self.positions()
        if self._turns:
            centre = self._frame.centre
            x = centre + (x - centre) @ self._frame.rotation(nodes).T
        return x + nodes[-1], pieces

    def holds(self) -> Any:
        return None if self.constraints else super().holds()

    def report(self) -> dict[str, dict[str, Any]]:
        report = super().report()
        report["contacts"][self.name]["travel"] = float(length(self._x[-1]))
        return report | {"reactions": {self.name: self.forces[self._count :].sum(0)}}

    def warn_if_idle(self) -> None:
        if self._entered_at_rest is not None and not self._has_touched:
            self._warn_of_entry("at rest", self._entered_at_rest)
        elif self._move.any() and not self._has_touched:
            warn(
                self.boundary.comm,
                f"the obstacle {self.name!r} moves, but never touches the part: check its place, "
                "its move and its region.",
            )

    def warn_if_astray(self, time: float) -> None:
        """One that lay in such faces from the start may be meant to."""
        if self.load.region is None or self._astray or self._entered_at_rest is not None:
            return
        if (place := self._entry(self.boundary.whole().deformed(), self.outline())) is not None:
            self._astray = True
            self._warn_of_entry(f"at time {time:.4g}", place)

    def _entry(self, x: np.ndarray, outline: tuple[np.ndarray, np.ndarray]) -> np.ndarray | None:
        """Where the obstacle crosses a face that lies outside its region."""
        return crossing(self.boundary.whole(), x, outline, self.boundary.on_whole())

    def _warn_of_entry(self, when: str, place: np.ndarray) -> None:
        warn(
            self.boundary.comm,
            f"{when}, the obstacle {self.name!r} passes through the part near "
            f"{point_text(place)}, which lies outside its region: widen that, or leave it out.",
        )

    def imbalance(self) -> np.ndarray:
        """Along each of its motions, the force with which it pushes the part, less its load."""
        pushes = np.tensordot(self._modes(), self.forces[self._count :], 2)
        return np.asarray(pushes - self._factor * self._load_by_motion)

    def work(self) -> tuple[float, dict[Any, float]]:
        loads = self._factor * self._load_by_motion
        return float(loads @ self._q), dict(zip(self.constraints, loads, strict=True))

    @cached_property
    def _load_by_motion(self) -> np.ndarray:
        return np.pad(self._mobility.slides @ self._force, (0, len(self._mobility.turns)))

    def _modes(self) -> np.ndarray:
        return self._mobility.modes(self._q, self._arms)

    def border(self, index: int) -> Border:
        modes = self._modes()
        way = self._on_obstacle(modes[index])
        column, row = self._jacobian.times(way), self._jacobian.times(way, transposed=True)
        corner = np.tensordot(modes, column[self._count :], 2)
        corner += self._own_stiffness()[index]
        by_constraint = dict(zip(self.constraints, corner, strict=True))
        return Border(self._jacobian.owned(column), self._jacobian.owned(row), by_constraint)

    @cached_property
    def _face_stiffnesses(self) -> np.ndarray:
        return np.asarray(self.sides[0].stiffness * self.points.areas.sum(1))

    def _own_stiffness(self) -> np.ndarray:
        """That between its motions, beside the contact's."""
        return self._mobility.geometric_stiffness(self._q, self.forces[self._count :], self._arms)

    @property
    def _noise(self) -> float:
        """The greatest force that may be only rounding."""
        return float(NOISE * self._face_stiffnesses @ self.points.size)

    def settle(self) -> bool:
        """Under a force the nearest points stay closed, but a state in which they pull is none."""
        return super().settle() or (self.always_touches and self.reading().force() < -self._noise)

    def reaction_gradient(self, name: str, axis: int) -> tuple[np.ndarray, dict[Any, float]] | None:
        """Of a component of the obstacle's force: in this rank's unknowns, and in its motions."""
        if name != self.name:
            return None
        self.require_exact_jacobian(of_obstacle=True)
        self.entries()
        way = self._on_obstacle(np.zeros_like(self._arms) + np.eye(len(self._move))[axis])
        return self.in_unknowns(self._jacobian.times(way, transposed=True))

    def in_unknowns(self, nodal: np.ndarray) -> tuple[np.ndarray, dict[Any, float]]:
        in_motions = np.tensordot(self._modes(), nodal[self._count :], 2)
        return self._jacobian.owned(nodal), dict(zip(self.constraints, in_motions, strict=True))

    def _slide(self, rises: Mapping[Any, float]) -> np.ndarray | float:
        if not self.constraints:
            return 0.0
        moves = np.tensordot([rises.get(one, 0.0) for one in self.constraints], self._modes(), 1)
        return np.asarray(self._on_obstacle(moves)[self.columns])

    def _on_obstacle(self, vectors: np.ndarray) -> np.ndarray:
        return np.vstack([np.zeros_like(self.boundary.x), vectors])

    def _moved(self, travel: float) -> np.ndarray:
        """The nodes at rest, once it has gone so far along its force, as far as it is free to."""
        way = unit(self._mobility.shift(self._load_by_motion))
        return np.asarray(self.rest + np.outer(self.columns >= self._count, travel * way))

    def _first_touch(self) -> float:
        """The travel at which the obstacle meets the part at rest."""

        def meets(start: float, end: float) -> bool:
            x, before = self._moved(end), self._moved(start)
            found = [t.pairs(x, before, np.full(p.areas.size, -1)) for p, t in self.meetings]
            return any(pairs is None or (pairs.gap <= 0.0).any() for pairs in found)

        if meets(0.0, 0.0):
            return 0.0
        step = APPROACH_STEP * self.boundary.space.domain.size
        starts = step * np.arange(MOST_APPROACH_STEPS)
        low = next((start for start in starts if meets(start, start + step)), None)
        if low is None:
            raise InputError(
                f"the obstacle {self.name!r} does not meet the part along the line of its force: "
                "check its place, and that the force points at the part."
                + " If it is to be gripped first, let its history begin later."
                * bool(self.load.free)
            )
        for _ in range(45):
            step /= 2.0
            low += 0.0 if meets(low, low + step) else step
        return float(low + step)

    def _facets(self) -> Facets:
        """Those of a meshed obstacle that may lie within the part."""
        (x, pieces), target = self._body.outline, self._body.target
        assert isinstance(target, FaceTarget)
        part = self.boundary.space.domain.bounds
        corners = x[pieces]
        normals = unit(area_vector(corners[:, 1:] - corners[:, :1]) * target.faces.sign[:, None])
        near = ((corners.max(1) > part.min(0)) & (corners.min(1) < part.max(0))).all(1)
        return Facets(corners[near], normals[near], np.full(near.sum(), -1))


def _first_stretch(load: Obstacle) -> Sequence[Sequence[float]]:
    """The corners of its history that decide the factor just after time 0."""
    return load.history[: 1 if load.history[0][0] > 0.0 else 2]

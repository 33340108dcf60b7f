"""The part against a rigid obstacle, which is fixed, moved, or pressed by a force."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from pann_fem.errors import InputError
from pann_fem.fem.mesh.domain import point_text
from pann_fem.fem.parallel import warn
from pann_fem.fem.solver.contact.definitions import Obstacle
from pann_fem.fem.solver.contact.geometry import obstacles, shapes
from pann_fem.fem.solver.contact.geometry.crossing import crossing
from pann_fem.fem.solver.contact.geometry.gaps import Points
from pann_fem.fem.solver.contact.geometry.overlap import Facets, is_buried
from pann_fem.fem.solver.contact.geometry.search import BEHIND, FaceTarget
from pann_fem.fem.solver.contact.interface import Interface
from pann_fem.fem.solver.contact.side import Side
from pann_fem.fem.solver.loads.contribution import Border
from pann_fem.fem.solver.loads.definitions import Load
from pann_fem.fem.solver.part.faces import area_vector, length, unit
from pann_fem.fem.solver.part.solid import Solid

# A point of a sharp edge stands for this share of the face that it is near.
EDGE_SHARE = 0.2
# Beyond this many times the overlap that is pressed out, the part must be clear of the obstacle.
CLEARANCE = 1.5
# Deeper in a ball than this share of its radius, it is not clear which way a face is pressed out.
DEEPEST_IN_BALL = 0.75
# Under a force, the obstacle is first brought up to the part, in steps of this share of its size.
APPROACH_STEP, MOST_APPROACH_STEPS = 0.05, 400
# A radius below this share of a cell may fit between the points of a face.
SMALLEST = 0.25


class RigidContact(Interface):
    """Under a force, this is also a constraint, on the travel since the first touch."""

    load: Obstacle
    multiplier = False

    def __init__(self, load: Obstacle, solid: Solid) -> None:
        super().__init__(load, solid, load.region)
        boundary, count = self.boundary, len(self.rest)
        self._body = body = obstacles.body(load, boundary, self.points)
        self._force = obstacles.vector(load, "force", boundary, zero=load.force is None)
        self._move = obstacles.vector(load, "move", boundary)
        self.rest = np.vstack([boundary.x, body.x, body.edge, 0.0 * self._move])
        self.columns = np.minimum(np.arange(len(self.rest)), count)
        self.meetings = [(self.points, body.target)]
        if len(body.edge):
            self._nearest = KDTree(boundary.x[boundary.faces.nodes].mean(1)).query(body.edge)[1]
            edge = Points(
                count + len(body.x) + np.arange(len(body.edge))[:, None],
                np.ones((1, 1)),
                EDGE_SHARE * self.points.areas[self._nearest].sum(1, keepdims=True),
                boundary.size[self._nearest],
                normals=body.edge_normals,
            )
            self.meetings.append((edge, FaceTarget(edge, boundary.faces)))
        self._draw_back(body.target if isinstance(body.target, shapes.Shape) else self._facets())
        self._check_start()
        self._astray, self._entered_at_rest = False, None
        if load.region is not None and not self.preloaded:
            self._entered_at_rest = self._entry(boundary.whole().x, body.outline)
        self._factor = self.unknown = self._approach = 0.0
        if load.force is not None:
            self.constraints, self._approach = [self], self._first_touch()
            self.rest = self._moved(self._approach)

    @cached_property
    def sides(self) -> list[Side]:
        stiffness, friction = self.face_stiffness(), self.load.friction
        sides = [Side(*self.meetings[0], stiffness, friction, always=bool(self.constraints))]
        return sides + [
            Side(*edge, stiffness[self._nearest], friction) for edge in self.meetings[1:]
        ]

    def set_loads(self, factor: Callable[[Load], float]) -> None:
        super().set_loads(factor)
        self._factor = factor(self.load)

    def positions(self) -> np.ndarray:
        shift = self._factor * self._move + self.unknown * unit(self._force)
        return np.vstack([super().positions(), self.rest[len(self.boundary.x) :] + shift])

    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        x, pieces = self._body.outline
        return x + self.positions()[-1], pieces

    def holds(self) -> Any:
        return None if self.constraints else super().holds()

    def report(self) -> dict[str, dict[str, Any]]:
        report = super().report()
        report["contacts"][self.name]["travel"] = float(length(self._x[-1]))
        return report | {"reactions": {self.name: self.forces[-1].copy()}}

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

    def excess(self) -> float:
        return float(self.forces[-1] @ unit(self._force) - self._factor * length(self._force))

    def border(self) -> Border:
        way = self._on_obstacle(unit(self._force))
        column = self.matrix @ way
        return Border(self._owned(column), self._owned(way @ self.matrix), {self: way @ column})

    def reaction_gradient(self, name: str, axis: int) -> tuple[np.ndarray, dict[Any, float]] | None:
        """Of a component of the obstacle's force: in this rank's unknowns, and in the travel."""
        if name != self.name:
            return None
        self.require_exact_jacobian(of_obstacle=True)
        self.entries()
        row = self._on_obstacle(np.eye(len(self._move))[axis]) @ self.matrix
        in_travel = float(row @ self._on_obstacle(unit(self._force)))
        return self._owned(row), dict.fromkeys(self.constraints, in_travel)

    def _slide(self, rises: Mapping[Any, float]) -> np.ndarray:
        return rises.get(self, 0.0) * unit(self._force)

    def _on_obstacle(self, vector: np.ndarray) -> np.ndarray:
        return np.append(np.zeros(self.boundary.x.size), vector)

    def _owned(self, values: np.ndarray) -> np.ndarray:
        """From an array over the nodes' components to one over this rank's unknowns."""
        boundary, dofmap = self.boundary, self.boundary.space.state.function_space.dofmap
        array = np.zeros(dofmap.index_map.size_local * dofmap.index_map_bs)
        nodal = values.reshape(-1, len(self._move))
        array[boundary.space.layout.nodes[boundary.local]] = nodal[boundary.mine]
        return array

    def _moved(self, travel: float) -> np.ndarray:
        moves = self.columns == len(self.boundary.x)
        return np.asarray(self.rest + np.outer(moves, travel * unit(self._force)))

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
            )
        for _ in range(45):
            step /= 2.0
            low += 0.0 if meets(low, low + step) else step
        return float(low + step)

    def _facets(self) -> Facets:
        """Those of a meshed obstacle that may lie within the part."""
        (x, pieces), target = self._body.outline, self._body.target
        assert isinstance(target, FaceTarget)
        part, corners = self.boundary.space.domain.bounds, x[pieces]
        normals = unit(area_vector(corners[:, 1:] - corners[:, :1]) * target.faces.sign[:, None])
        near = ((corners.max(1) > part.min(0)) & (corners.min(1) < part.max(0))).all(1)
        return Facets(corners[near], normals[near], np.full(near.sum(), -1))

    def _depths(self, shape: shapes.Shape) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points at rest from the shape's centre, how deep they are in it, and their cells."""
        size = np.repeat(self.points.size, len(self.points.shape))
        y = shape.relative(np.vstack([self.boundary.x, self.rest[len(self.boundary.x) :]]))
        gap, normal, _ = shape.distance(y, y, size)
        return y, np.where(shape.within(y, normal, 0.0 * size), -gap, -np.inf), size

    def _check_start(self) -> None:
        """Refuse an obstacle that the part cannot be pushed out of, and warn of a tiny one."""
        shape, boundary = self._body.target, self.boundary
        cure = (
            "It may overlap the part, but by less than the part's thickness and than 3/4 of its "
            "radius. Check its place and the way it faces, or name the region that may touch it."
        )
        if is_buried(boundary.whole(), self._body.outline[0]):
            raise InputError(
                f"the obstacle {self.name!r} lies wholly within the part's material, where it has "
                "no face to touch. Check its place, or mesh the hole that it sits in."
            )
        if not isinstance(shape, shapes.Shape):
            # Points that start behind the faces would never be seen to touch them.
            spared = self._retreat.any(1)[boundary.faces.nodes].any(1)
            if (place := crossing(boundary, boundary.x, self._body.outline, spared)) is not None:
                raise InputError(
                    f"the obstacle {self.name!r} starts inside the part, at {point_text(place)}. "
                    + cure
                )
            return
        y, depth, size = self._depths(shape)
        drawn_back = CLEARANCE * length(self._retreat).max()
        deepest = DEEPEST_IN_BALL * shape.radius if isinstance(shape, shapes.Round) else np.inf
        if (depth > np.minimum(BEHIND[0] * size + drawn_back, deepest)).any():
            raise InputError(
                f"the obstacle {self.name!r} starts {depth.max():.3g} inside the part, at "
                f"{point_text(y[depth.argmax()] + shape.centre)}. {cure}"
            )
        cell = size[length(y).argmin()]
        if self.load.radius is not None and self.load.radius < SMALLEST * cell:
            warn(
                boundary.comm,
                f"the obstacle {self.name!r} has a radius of {self.load.radius:.3g}, but the "
                f"cells near it measure {cell:.3g}, so it may slip through them: refine the mesh.",
            )

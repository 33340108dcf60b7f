"""What a contact adds to the equations. Every rank works it out whole, and keeps its own rows."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from pann_fem.errors import InputError
from pann_fem.fem.solver.contact.clearance import Clearance
from pann_fem.fem.solver.contact.definitions import Contact, Obstacle, names
from pann_fem.fem.solver.contact.geometry import feet
from pann_fem.fem.solver.contact.geometry.boxes import toolkit
from pann_fem.fem.solver.contact.geometry.gaps import Points, Target, across
from pann_fem.fem.solver.contact.geometry.overlap import Facets, retreat
from pann_fem.fem.solver.contact.geometry.shapes import Shape
from pann_fem.fem.solver.contact.jacobian import NodalJacobian
from pann_fem.fem.solver.contact.memory import ContactMemory
from pann_fem.fem.solver.contact.penalty import hardened
from pann_fem.fem.solver.contact.reading import ContactState
from pann_fem.fem.solver.contact.resistance import SlipResistance
from pann_fem.fem.solver.contact.sealing import Fluids, sealed, unresolved_forces
from pann_fem.fem.solver.contact.side import DEEPEST_ENTRY, Side
from pann_fem.fem.solver.contact.traction import NOISE, Tractions
from pann_fem.fem.solver.loads.contribution import Contribution, DenseBlocks
from pann_fem.fem.solver.loads.definitions import Load
from pann_fem.fem.solver.part.boundary import Boundary
from pann_fem.fem.solver.part.faces import length
from pann_fem.fem.solver.part.solid import Solid

# An overlap at rest of less than this share of a cell is an error of rounding.
LEAST_OVERLAP = 1e-5
# The points of a curved face may miss a plane that it touches by this share of a cell.
GRAZING_GAP = 0.05
# The keys of a memory that a step begins with, and the prefix of those of the step before.
HISTORY = ("before", "anchored", "lag")
EARLIER = "earlier-"
FROM_THE_START = Load(history=((0.0, 1.0),))


class Interface(Contribution):
    """Faces of the part in contact, with each other or with an obstacle.

    Attributes:
        rest: The nodes of the faces, followed by any of an obstacle.
        columns: For each of those, its row in arrays of forces. An obstacle's may share one.
        always_touches: Whether a force keeps it closed from the start.
        overlap: How deep the sides lie in each other at rest.
        meetings: The points of each side, and what they may touch.
    """

    name: str
    switches = True
    always_touches = False
    _slack = NOISE
    _resistance: SlipResistance
    _has_touched: bool

    def __init__(self, load: Obstacle | Contact, solid: Solid, regions: Any) -> None:
        toolkit()  # for its error, before any work
        feet.build(solid.space.domain.mesh.comm)
        self.load = load
        self.name = load.label
        self._solid = solid
        self.path_dependent = load.friction > 0.0
        self.boundary = boundary = Boundary(solid.space, names(regions))
        faces = boundary.faces
        self.rest = boundary.x
        shape = faces.element.tabulate(faces.element.rule[0])[:, 0]
        self.points = Points(faces.nodes, shape, boundary.areas(boundary.x), boundary.size, faces)
        self.columns = np.arange(len(self.rest))
        self.meetings: list[tuple[Points, Target]] = []
        self._now: list[Tractions] = []
        self._pending: np.ndarray | None = None
        self.fluids = Fluids(boundary)

    def _draw_back(self, obstacle: Facets | Shape | None = None) -> None:
        """Let `rest` clear whatever it overlaps."""
        self._retreat, self.overlap = retreat(self.boundary, obstacle)
        self.rest = self.rest.copy()
        self.rest[: len(self._retreat)] += self._retreat
        for points, target in self.meetings:
            pairs = target.pairs(self.rest, self.rest, np.full(points.areas.size, -1))
            if pairs is not None and not self._retreat.any():
                deep = -pairs.gap > LEAST_OVERLAP * points.size[pairs.point // len(points.shape)]
                self.overlap = max(self.overlap, -pairs.gap[deep].min(initial=0.0))
        self.preloaded = self.overlap > 0.0

    def set_loads(self, factor: Callable[[Load], float]) -> None:
        self._drawn_back = 1.0 - factor(FROM_THE_START)

    def positions(self) -> np.ndarray:
        """Of all nodes, in the present state."""
        return np.asarray(self.boundary.deformed() + self._drawn_back * self._retreat)

    def outline(self) -> tuple[np.ndarray, np.ndarray] | None:
        """An obstacle where it is now: points, and the triangles or segments between them."""
        return None

    @cached_property
    def sides(self) -> list[Side]:
        raise NotImplementedError

    def add_residual(self, array: np.ndarray) -> None:
        x = self.positions()
        if self._pending is not None:
            self._predict(x, self._pending)
        found = self._tractions(x)
        self.forces = np.zeros((self.columns.max() + 1, x.shape[1]))
        if found is None:
            self.forces[:] = np.nan
        else:
            self._x = x
            self._now = found
            self.switching = any(one.changed for one in found)
            for one in found:
                one.add_residual(self.forces, self.columns)
        self.boundary.add(self.forces, array)

    def entries(self, symmetric: bool = False) -> list[DenseBlocks]:
        for one in self._now:
            one.drag = 0.0 if symmetric else self._resistance.share
        closed = (one for one in self._now if len(one.area))
        self._jacobian.blocks = [x for one in closed for x in one.jacobian(self.columns, symmetric)]
        self._in_jacobian = self._switches()
        return self._jacobian.entries()

    @cached_property
    def _jacobian(self) -> NodalJacobian:
        """As of the last `entries`. Its rows are those of `forces`."""
        return NodalJacobian(self.boundary, int(self.columns.max()) + 1)

    def in_unknowns(self, nodal: np.ndarray) -> tuple[np.ndarray, dict[Any, float]]:
        """From a gradient like `forces`, that in this rank's unknowns and in its constraints'."""
        return self._jacobian.owned(nodal), {}

    def longest_step(self, correction: np.ndarray, rises: Mapping[Any, float]) -> float:
        self._pending = self.boundary.gather(correction)
        self._linearised = self._x, self._now
        change = np.zeros_like(self._x) + self._slide(rises)
        change[: len(self._pending)] = self._pending
        self._share = min(one.first_reversal(change) for one in self._now)
        self._resistance.observe(self._now, self.switching)
        if length(self._pending).max() < DEEPEST_ENTRY * self.points.usual_size:
            return self._share
        ways = self._x, self._x + change, self._before
        clear = min(one.side.longest_step(*ways, one.pairs.point) for one in self._now)
        return min(self._share, clear)

    def is_linearised(self) -> bool:
        return not self.switching and self._in_jacobian == self._switches()

    def _switches(self) -> list[tuple[bytes, bytes, float]]:
        return [
            (one.state(), one.pairs.face.tobytes(), float(one.memory.softening))
            for one in self._now
        ]

    def resist(self) -> bool:
        return self._resistance.engage(self._now)

    def _slide(self, rises: Mapping[Any, float]) -> np.ndarray | float:
        """How a correction moves an obstacle."""
        return 0.0

    def _predict(self, x: np.ndarray, correction: np.ndarray) -> None:
        """Take up the tractions of the last linear solve, even if only a share of it was taken."""
        start, tractions = self._linearised
        self._pending = None
        change = x - start
        whole = (correction**2).sum()
        share = (change[: len(correction)] * correction).sum() / whole if whole else 1.0
        scale = 1.0 / share if 1e-3 < share < 0.999 else 1.0
        self._memories = [one.after(scale * change, self._share) for one in tractions]

    def _tractions(self, x: np.ndarray) -> list[Tractions] | None:
        if not np.isfinite(x).all():
            return None
        pairs = zip(self.sides, self._memories, strict=True)
        untouched = self._before is self.rest and not any(len(one.point) for one in self._memories)
        slack = self._slack if untouched else NOISE
        found = [side.tractions(x, self._before, memory, slack) for side, memory in pairs]
        return None if None in found else [one for one in found if one]

    def settle(self) -> bool:
        self._resistance = SlipResistance()
        pairs = zip(self._now, self._memories, strict=True)
        moved = self.reading().deformation()
        harder = [hardened(one, kept, moved) for one, kept in pairs]
        self._memories = [new or old for new, old in zip(harder, self._memories, strict=True)]
        return any(harder) or self._seal()

    def _seal(self) -> bool:
        """Take over from the fluids on the faces that are closed. False if that is done already."""
        if not self.fluids or not len(self._now[0].area):
            return False
        places = (self._x, self._before)
        areas = self.boundary.deformed_areas(self._x)
        forces = self.reading().corner_forces(whole=False, edges=False).sum(1)
        memory = sealed(
            self._now[0], self._memories[0], places, self.fluids.at_corners(), areas, forces
        )
        self._memories = [memory or self._memories[0], *self._memories[1:]]
        return memory is not None

    def unresolved_forces(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each of this rank's faces, and how far a seal's force on it may be off."""
        forces = np.zeros(len(self.points.size))
        if self.fluids:
            now = self.reading()
            areas = self.boundary.deformed_areas(now.x)
            forces = unresolved_forces(now.sides[0], now.x, self.fluids.at_corners(), areas)
        return self.boundary.in_cells(forces)

    def require_exact_jacobian(self, *, of_obstacle: bool = False) -> None:
        """Raise InputError if the factors of `sealing` act on the unknowns, or on what is asked."""
        felt = of_obstacle or self.constraints or isinstance(self.load, Contact)
        if felt and self._memories[0].relay.any():
            raise InputError(
                f"a design has no exact gradient where {self.name!r} seals a fluid off: let the "
                "pressure's region end before the faces that touch."
            )

    def travel(self, rises: Mapping[Any, float]) -> float:
        """How far these changes of the constraints' unknowns move a free body."""
        return 0.0

    def has_escaped(self, rises: Mapping[Any, float]) -> bool:
        """Whether they take one so far that it has fallen, whatever might catch it."""
        return False

    def is_adrift(self, factor: Callable[[Load], float]) -> bool:
        """Whether it is a free body that nothing holds, and that has a load under these factors."""
        return False

    def work(self) -> tuple[float, dict[Any, float]]:
        """That of a force on an obstacle, and its derivative in each constraint's unknown."""
        return 0.0, {}

    def warn_if_idle(self) -> None:
        """The loads have ended. Warn if it was meant to touch, and has not."""

    def warn_if_astray(self, time: float) -> None:
        """Warn, once, if an obstacle has entered faces that it may not touch."""

    def clearance(self) -> Clearance:
        """Wherever the state has been moved."""
        return Clearance(self.sides, self._memories, self.positions(), self._before)

    def commit(self) -> None:
        self._earlier = {key: one for key, one in self.memory().items() if key.startswith(HISTORY)}
        self._before = self.positions()
        found = self._tractions(self._before) if not self._now else self._now
        self._has_touched |= any(len(one.loaded()) for one in found or [])
        pairs = zip(found or [], self._memories, strict=True)
        self._memories = [one.committed(memory) for one, memory in pairs]

    def memory(self) -> dict[str, np.ndarray]:
        own = {"before": self._before, "touched": np.array(self._has_touched)}
        own |= {EARLIER + key: value for key, value in self._earlier.items()}
        return own | {
            f"{key}{index}": value
            for index, memory in enumerate(self._memories)
            for key, value in zip(ContactMemory._fields, memory, strict=True)
        }

    def roll_back(self, memory: Any) -> None:
        dim = self.rest.shape[1]
        self._pending = None
        self._now = []
        self._before = self.rest if memory is None else np.asarray(memory["before"])
        self._resistance = SlipResistance()
        self._earlier = {
            key.removeprefix(EARLIER): value
            for key, value in (memory or {}).items()
            if key.startswith(EARLIER)
        }
        self._has_touched = memory is not None and bool(memory.get("touched", True))
        self._memories = []
        for index, (points, _) in enumerate(self.meetings):
            fields = ContactMemory.at_rest(len(points.size), dim)._asdict().items()
            kept = (np.asarray((memory or {}).get(f"{key}{index}", none)) for key, none in fields)
            self._memories.append(ContactMemory(*kept))

    def rewind(self) -> None:
        """Take the step to the present state as if it had begun a step earlier."""
        self.roll_back(self.memory() | self._earlier)

    def seat(self) -> None:
        """Let a part that lacks a support settle on faces that it misses by a hair at rest."""
        self._slack = GRAZING_GAP

    def holds(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes that touch at rest, with each direction in which that holds them."""
        points, target = self.meetings[0]
        boundary = self.boundary
        dim = self.rest.shape[1]
        pairs = target.pairs(self.rest, self.rest, np.full(points.areas.size, -1))
        assert pairs is not None
        face = pairs.point // len(points.shape)
        drawn_back = length(self._retreat)[points.nodes].max(1)
        pairs = pairs.subset(pairs.gap < (self._slack * points.size + drawn_back)[face])
        motion = target.motion(self.rest, self.rest, pairs, np.zeros((len(pairs.gap), dim)))
        nodes = motion.nodes[np.arange(len(pairs.gap)), motion.weights.argmax(1)]
        ways = [motion.normal]
        if self.path_dependent:
            ways += [across(0.0 * motion.normal + axis, motion.normal) for axis in np.eye(dim)]
        mine = np.isin(nodes, boundary.mine)
        local = boundary.local[np.searchsorted(boundary.mine, nodes[mine])]
        return np.tile(local, len(ways)), np.concatenate([way[mine] for way in ways])

    def reading(self) -> ContactState:
        """Of the state, which may just have been restored."""
        if not self._now:
            self.add_residual(np.zeros_like(self._solid.space.state.x.array))
        return ContactState(self.boundary, self._now, self._x, self._before)

    def report(self) -> dict[str, dict[str, Any]]:
        return {"contacts": {self.name: self.reading().figures()}}

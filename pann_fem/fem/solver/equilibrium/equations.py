"""The equations of a problem, and the state in which they are."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from pann_fem.errors import InputError
from pann_fem.fem.solver.contact import Interface
from pann_fem.fem.solver.contact.wetting import Wetting
from pann_fem.fem.solver.equilibrium.past import MaterialHistory
from pann_fem.fem.solver.loads.contribution import Contribution, Setting
from pann_fem.fem.solver.loads.definitions import BEFORE_START, Displacement, Load, Rotation
from pann_fem.fem.solver.loads.forces import Fluid, contribution_of
from pann_fem.fem.solver.loads.idle import require_effect, require_names
from pann_fem.fem.solver.loads.periodicity import Ties
from pann_fem.fem.solver.loads.rigid_motion import require_support
from pann_fem.fem.solver.loads.supports import Supports
from pann_fem.fem.solver.part.solid import Solid


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A state to return to.

    Attributes:
        values: The array of the state, followed by the unknowns of the constraints.
        memory: Of each contribution. Empty at rest.
    """

    time: float
    values: np.ndarray
    memory: tuple[Any, ...] = ()

    def midway_to(self, other: "Snapshot") -> "Snapshot":
        time = (self.time + other.time) / 2.0
        values = (self.values + other.values) / 2.0
        return Snapshot(time, values, self.memory)


class StepperState(Contribution):
    """Numbers of the stepping, kept with each state so that it resumes as it would go on."""

    numbers: dict[str, Any]

    def memory(self) -> dict[str, Any]:
        return self.numbers

    def roll_back(self, memory: Any) -> None:
        self.numbers = memory or {}


class Equations:
    """The solid, its supports, and the contribution of each other load.

    Attributes:
        residuals, jacobians: The UFL forms, those of the solid first.
        segment: Two times between which no load changes course. Beyond them, loads go straight on.
        ties: Those of a periodic cell; else None.
        remembered: The past of the materials; None if all are elastic.
        force_unit: The factor and the suffix with which messages give a force.
    """

    segment: tuple[float, float] | None
    force_unit = (1.0, "")

    def __init__(self, solid: Solid, loads: tuple[Load, ...]) -> None:
        self.solid = solid
        self.space = solid.space
        self.loads = loads
        held = [load for load in loads if isinstance(load, Displacement | Rotation)]
        self.supports = Supports(self.space, held)
        self.segment = None
        self.contributions = added = [contribution_of(x, solid) for x in loads if x not in held]
        self.interfaces = [one for one in added if isinstance(one, Interface)]
        self.ties = next((one for one in added if isinstance(one, Ties)), None)
        self._require_support()
        setting = Setting(self.supports, loads, added)
        require_effect(setting)
        require_names(setting)
        for one in added:
            one.join(setting)
        fluids = [one for one in added if isinstance(one, Fluid) and self.interfaces]
        added += [Wetting(fluid, self.interfaces, setting) for fluid in fluids]
        self.path_dependent = any(one.path_dependent for one in added)
        self.notes = StepperState()
        if self.path_dependent:
            added.append(self.notes)
        self.remembered = MaterialHistory(solid) if solid.memory.regions else None
        if self.remembered:
            added.append(self.remembered)
        self.switches = any(one.switches for one in added)
        self.constraints = [constraint for one in added for constraint in one.constraints]
        self.residuals = solid.residuals + [x.residual for x in added if x.residual is not None]
        self.jacobians = solid.jacobians + [x.jacobian for x in added if x.jacobian is not None]
        self.reset()

    def _require_support(self) -> None:
        held, added = self.supports.held, self.contributions
        try:
            require_support(self.space, held, [one.holds() for one in added])
        except InputError:
            for interface in self.interfaces:
                interface.seat()
            require_support(self.space, held, [one.holds() for one in added])

    def set_time(self, time: float) -> None:
        self.set_loads(time)
        if self.remembered:
            self.remembered.set_time(time)

    def set_loads(self, time: float) -> None:
        """To those of a time. The materials stay in the step that they are in."""
        self.time = time
        self.supports.set_loads(self.factor)
        for one in self.contributions:
            one.set_loads(self.factor)

    def factor(self, load: Load) -> float:
        if self.segment is None or self.segment[0] <= self.time <= self.segment[1]:
            return load.factor(self.time)
        start, end = self.segment
        first, last = map(load.factor, self.segment)
        return first + (last - first) * (self.time - start) / (end - start)

    def snapshot(self) -> Snapshot:
        values = np.append(self.space.state.x.array, [c.unknown for c in self.constraints])
        return Snapshot(self.time, values, tuple(one.memory() for one in self.contributions))

    def restore(self, snapshot: Snapshot) -> None:
        self.move(snapshot.time, snapshot.values)
        for index, one in enumerate(self.contributions):
            one.roll_back(snapshot.memory[index] if snapshot.memory else None)

    @contextmanager
    def visiting(self, snapshot: Snapshot) -> Iterator[None]:
        """Be in that state for a while."""
        now = self.snapshot()
        self.restore(snapshot)
        try:
            yield
        finally:
            self.restore(now)

    def move(self, time: float, values: np.ndarray) -> None:
        """Set the time and the unknowns. What the contributions remember stays."""
        self.set_time(time)
        self.space.state.x.array[:], others = np.split(values, [len(self.space.state.x.array)])
        for constraint, value in zip(self.constraints, others, strict=True):
            constraint.unknown = float(value)

    def rises(self, change: np.ndarray) -> dict[Any, float]:
        """From a change of a snapshot's values, that of each constraint's unknown."""
        return dict(zip(self.constraints, change[len(self.space.state.x.array) :], strict=True))

    def reset(self) -> None:
        """Return to rest, before any load."""
        self.segment, segment = None, self.segment
        preloaded = any(one.preloaded for one in self.contributions)
        loaded_at_once = any(load.factor(0.0) for load in self.loads)
        time = BEFORE_START if preloaded or loaded_at_once else 0.0
        size = len(self.space.state.x.array) + len(self.constraints)
        self.restore(Snapshot(time, np.zeros(size)))
        self.segment = segment

    def report(self, *first: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        """The dicts of a `Step`. Loads of one name are added up."""
        total: dict[str, dict[str, Any]] = {}
        for report in (*first, *(one.report() for one in self.contributions)):
            for key, named in report.items():
                for name, value in named.items():
                    sums = total.setdefault(key, {})
                    sums[name] = sums[name] + value if name in sums else value
        return total

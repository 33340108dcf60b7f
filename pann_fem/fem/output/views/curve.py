"""The curves of a picture: those that the user asks for, or the one that best tells the solve."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pann_fem.drawing.plots import Axis
from pann_fem.errors import unknown
from pann_fem.fem.mesh.domain import AXES
from pann_fem.fem.output import tables
from pann_fem.fem.output.gauges import Row
from pann_fem.fem.output.units import Units
from pann_fem.fem.parallel import greatest
from pann_fem.fem.solver.contact import Obstacle
from pann_fem.fem.solver.loads.cavity import Cavity
from pann_fem.fem.solver.loads.definitions import Load, Roller, Rotation
from pann_fem.fem.solver.problem import Problem

# A total load below this share of a contact's force is rounding noise, as in a press fit.
NO_LOAD = 1e-5
# What changes by less than this share in a step is held.
HELD = 1e-6


@dataclass(frozen=True, eq=False)
class Curve:
    """A curve that is asked for.

    Attributes:
        x, y: Names of columns of the tables, perhaps after a minus sign; None for the usual one.
        measured: Points to draw over it, (n, 2), and what the legend calls them.
        contact, along: In place of x and y, the contact whose pressure is plotted, and the axis.
    """

    x: str | None = None
    y: str | None = None
    measured: np.ndarray | None = None
    legend: str = "measured"
    contact: str | None = None
    along: str | None = None

    def axes(self, problem: Problem, rows: Sequence[Row], units: Units) -> tuple[Axis, Axis]:
        """Collective."""
        x, y = _usual(problem, rows, units)
        if problem.equations.solid.memory.viscous:
            time = _seconds(rows)
            if self.x == "time":
                return time, _chosen(self.y, rows, units) or _what_moves(x, y, time) or y
            if self.x is None and self.y is None and self.measured is None:
                return (time, moving) if (moving := _what_moves(x, y, time)) else (x, y)
        return _chosen(self.x, rows, units) or x, _chosen(self.y, rows, units) or y


def _seconds(rows: Sequence[Row]) -> Axis:
    time = np.array([row["time"] for row in rows])
    return Axis("time (s)", time, bool(np.median(time) < 0.05 * time[-1]))


def _what_moves(x: Axis, y: Axis, time: Axis) -> Axis | None:
    """Where one is held for most of the time, the other: it relaxes, or it creeps."""
    for held, other in ((x, y), (y, x)):
        still = np.abs(np.diff(held.values)) < HELD * np.abs(held.values).max()
        if np.diff(time.values) @ still > 0.5 * time.values[-1]:
            return other
    return None


def _chosen(name: str | None, rows: Sequence[Row], units: Units) -> Axis | None:
    if name is None:
        return None
    named = tables.columns(rows)
    sign, bare = (1.0, name) if name in named or name[:1] != "-" else (-1.0, name[1:].strip())
    if bare not in named:
        if rows[-1]["iterations"]:
            raise unknown("column", bare, named, where="the curve to plot")
        named[bare] = np.zeros(len(rows))  # the solve has failed at once
    label = units.label(f"{'−' * (sign < 0)}{bare:.45}", tables.quantity(bare))
    return Axis(label, sign * named[bare])


def _usual(problem: Problem, rows: Sequence[Row], units: Units) -> tuple[Axis, Axis]:
    """That of a cavity, else of a moving obstacle or support, a pressure, or the total load."""
    comm = problem.domain.mesh.comm
    dim = problem.domain.dim
    named = tables.columns(rows)

    def axis(text: str, quantity: str, values: np.ndarray) -> Axis:
        return Axis(units.label(text, quantity), np.asarray(values))

    def vectors(key: str, name: str, size: int) -> np.ndarray:
        return np.array([row[key].get(name, [0.0] * size) for row in rows])

    def factors_of(load: Load) -> np.ndarray:
        n = problem.loads.index(load)
        return np.array(
            [r["factors"][n] if "factors" in r else load.factor(r["time"]) for r in rows]
        )

    for cavity in (one for one in problem.equations.contributions if isinstance(one, Cavity)):
        name = cavity.load.label
        ratios = named[f"{name} volume"] / cavity.at_rest
        x = axis(f"{name:.30}: volume / volume at rest", "", ratios)
        return x, axis("pressure", "pressure", named[f"{name} pressure"])
    for obstacle in (one for one in problem.loads if isinstance(one, Obstacle)):
        name = obstacle.label
        way = obstacle.force if obstacle.move is None else obstacle.move
        if way is not None and np.any(way) and f"{name} travel" in named:
            forces = vectors("reactions", name, dim) @ way / np.linalg.norm(way)
            x = axis(f"{name:.30}: travel", "length", named[f"{name} travel"])
            return x, axis("force along the travel", "force", forces)
    for support in problem.equations.supports.each:
        load, name = support.load, support.load.label
        factors = factors_of(load)
        if isinstance(load, Rotation):
            if load.angle and problem.geometry != "axisymmetric":
                torques = vectors("moments", name, 3) @ load.axis / np.linalg.norm(load.axis)
                x = axis(f"{name:.30}: angle", "angle", load.angle * factors)
                return x, axis("torque", "moment", torques)
            continue
        reach = np.array([[greatest(comm, s * u) for s in (1, -1)] for u in support.value.T])
        if reach.max() > 0.0:
            index, backwards = np.unravel_index(reach.argmax(), reach.shape)
            forces = (-1.0 if backwards else 1.0) * vectors("reactions", name, dim)[:, index]
            along = f"along {'−' * int(backwards)}{AXES[index]}"
            x = axis(f"{name:.30}: travel {along}", "length", reach.max() * factors)
            return x, axis(f"force {along}", "force", forces)
    for roller in (one for one in problem.loads if isinstance(one, Roller) and one.value):
        forces = np.linalg.norm(_along(problem, vectors("reactions", roller.label, dim)), axis=1)
        x = axis(f"{roller.label:.30}: travel", "length", abs(roller.value) * factors_of(roller))
        return x, axis("force", "force", forces)
    x = axis("greatest displacement", "length", np.array([row["displacement"] for row in rows]))
    for name in rows[-1]["pressures"]:
        return x, axis(f"{name:.30}: pressure", "pressure", named[f"{name} pressure"])
    reactions = [vectors("reactions", name, dim) for name in rows[-1]["reactions"]]
    total = _along(problem, sum(reactions, np.zeros((len(rows), dim))))
    for name in rows[-1].get("contacts", ()):
        if abs(total).max() < NO_LOAD * (forces := named[f"{name} contact_force"]).max():
            return x, axis(f"{name:.30}: normal force", "force", forces)
    # Along an arc, the load may turn against the direction that it has in the end.
    against = ("factors" in rows[-1]) & (total @ total[named["time"].argmax()] < 0.0)
    return x, axis("total load", "force", np.where(against, -1, 1) * np.linalg.norm(total, axis=1))


def _along(problem: Problem, forces: np.ndarray) -> np.ndarray:
    """Radial forces on a ring have no resultant."""
    return forces[:, 1:] if problem.geometry == "axisymmetric" else forces

"""A measured force curve, as the times of a solve and the forces at those."""

from functools import partial
from typing import Any

import numpy as np

from pann_fem._schema import checked
from pann_fem.errors import InputError, unknown
from pann_fem.fem.case.reader import Case
from pann_fem.fem.design import measurements
from pann_fem.fem.design.case import keys
from pann_fem.fem.design.case.files import MAX_TIMES, given_scale, positive_scale, read_file
from pann_fem.fem.mesh.domain import AXES
from pann_fem.fem.solver.contact import Obstacle
from pann_fem.fem.solver.loads.definitions import Displacement, Load, corners
from pann_fem.fem.solver.problem import Problem
from pann_fem.law.arguments import finite_array

USUAL_CURVE_STEPS = 10


def _travel(support: str, component: str, problem: Problem) -> tuple[Load, Any]:
    """The support or the obstacle, and its displacement at the factor 1."""
    named = {one.label: one for one in problem.loads if isinstance(one, Displacement | Obstacle)}
    axis = AXES.index(component)
    if support not in named:
        raise unknown("support", support, named)
    if isinstance(load := named[support], Obstacle):
        return load, None if load.move is None else float(load.move[axis])
    alike = [one for one in problem.loads if one.label == load.label]
    return next(
        ((one, x) for one in alike[::-1] if (x := getattr(one, AXES[axis], None)) is not None),
        (load, None),
    )


def _travel_history(section: keys.ReactionKeys, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The times and the displacements at the corners of a support's or an obstacle's history."""
    support, component = section.support, section.component
    load, value = _travel(support, component, problem)
    times, factors = finite_array(load.history, "history").T
    if isinstance(value, float) and len(times) > 1:
        moved = value * factors
        changes = np.diff(moved) * np.sign(moved[1:])
        if (changes > 0.0).all() and (moved * moved[-1] >= 0.0).all():
            return times, moved
    raise InputError(
        f"a force curve needs the {component} of {support!r} to be a number other than 0, with a "
        "history that only rises: change that, or give 'steps' and 'target' in place of the file."
    )


def read_curve(
    section: keys.ReactionKeys, case: Case, problem: Problem
) -> tuple[list[float], np.ndarray]:
    """The times at which the support has the displacements of a file, and the forces there."""
    scale = given_scale(section)
    read = partial(measurements.read_force_curve, units=case.units, length_scale=scale)
    d, f, factor, is_timed = read_file(section, "file", case, read)
    if factor is None and "force_scale" not in section:
        raise section.error(
            "the force has a unit, but the displacement or the model has none: give length_unit; "
            "or force_scale, the factor from that unit to the case's stress × area."
        )
    f = f * positive_scale(section, "force_scale", factor)
    if is_timed:
        return _timed_forces(section, problem, d, f)
    times, moved = _travel_history(section, problem)
    peak = int(np.abs(d).argmax())
    d, f = d[: peak + 1], f[: peak + 1]  # without the way back
    if not d[-1] or not f[-1]:
        raise section.error("the curve ends at no displacement or no force: check its file.")
    # Machines record compression with either sign; a support pushes the way that it moves.
    d = d * np.sign(d[-1])
    f = f * np.sign(f[-1] * moved[-1])
    if d[-1] > 1.001 * abs(moved[-1]):
        raise section.error(
            f"the curve reaches {d[-1]:g}, and the support only {abs(moved[-1]):g}: move the "
            "support as far, or give length_scale."
        )
    order = np.argsort(d, kind="stable")
    at = np.unique(d[d > abs(moved[0])])
    at = _sampled(section, at)
    return np.interp(at, np.abs(moved), times).tolist(), np.interp(at, d[order], f[order])


def _timed_forces(
    section: keys.ReactionKeys, problem: Problem, times: np.ndarray, forces: np.ndarray
) -> tuple[list[float], np.ndarray]:
    end = corners(problem.loads)[-1] or 1.0
    if (np.diff(times) <= 0.0).any() or times[-1] > 1.001 * end:
        raise section.error(
            f"the file's times must rise, and end by {end:g}, as the loads do: give the loads a "
            "history in those times, or give the file a column 'displacement'."
        )
    at = _sampled(section, times[times > 0.0])
    forces = np.interp(at, times, forces)
    return at.tolist(), forces * _sign(section, problem, at, forces)


def _sign(
    section: keys.ReactionKeys, problem: Problem, times: np.ndarray, forces: np.ndarray
) -> float:
    """That with which the force does work as its support moves against the others, if all agree."""
    labels = {one.label for one in problem.loads if isinstance(one, Displacement | Obstacle)}
    works = {}
    for label in sorted(labels | {section.support}):
        load, value = _travel(label, section.component, problem)
        if isinstance(value, float):
            works[label] = value * forces @ [load.factor(time) for time in times]
    own = works.pop(section.support, 0.0)
    return -1.0 if all(own < other for other in works.values() or [0.0]) else 1.0


def _sampled(section: keys.ReactionKeys, at: np.ndarray) -> np.ndarray:
    """The rising places of a curve's rows, or of a long curve a few evenly spaced ones."""
    count = checked(section.given.get("steps", USUAL_CURVE_STEPS), int, "steps", section.place)
    if not 1 <= count <= MAX_TIMES or not len(at):
        raise section.error(f"the curve needs from 1 to {MAX_TIMES} steps within its file's range.")
    return np.linspace(at[0], at[-1], count + 1)[1:] if len(at) > count else at

"""The terms of an objective, from the tables under [design] in a case file."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pann_fem._schema import Table, checked
from pann_fem.errors import InputError, unknown
from pann_fem.fem.case.reader import Case
from pann_fem.fem.case.sources.images import stack_files
from pann_fem.fem.design import measurements
from pann_fem.fem.design.case import keys
from pann_fem.fem.design.peaks import PeakPressure, PeakStress
from pann_fem.fem.design.points import Displacements, Profile
from pann_fem.fem.design.terms import Compliance, Reaction, Term
from pann_fem.fem.mesh.domain import AXES
from pann_fem.fem.mesh.points import point_text
from pann_fem.fem.parallel import on_root, warn
from pann_fem.fem.solver.contact import Obstacle
from pann_fem.fem.solver.loads.definitions import Displacement, Load, corners
from pann_fem.fem.solver.part.probes import lie_in
from pann_fem.fem.solver.problem import Problem
from pann_fem.law.arguments import finite_array, numbers

MAX_TIMES = 100
USUAL_CURVE_STEPS = 10
# Correlation finds a few points just beyond an edge. At least this share must lie in the mesh.
LEAST_INSIDE = 0.9
# A first frame is the reference if it has moved by less than the first share of the second frame,
# and is loaded from the other share on.
AT_REST, LOADED = 0.1, 0.25
COMMON = tuple(keys.TermKeys.model_fields)


def loads_in_use(
    case: Case, others: Sequence[keys.LoadCase], sections: Sequence[keys.TermKeys]
) -> dict[str | None, list[Load]]:
    """Those of each load case that a section names. The case's own have the name None."""
    loads: dict[Any, list[Load]] = {None: case.loads}
    for other in others:
        if other.name in loads:
            raise other.error(f"another load case is called {other.name!r}: rename one.")
        loads[other.name] = case.read_loads(other)
    for section in sections:
        if section.load_case not in loads:
            raise unknown("load_case", section.load_case, list(loads)[1:], where=section.place)
    used = {section.load_case: loads[section.load_case] for section in sections}
    for other in others:
        if other.name not in used:
            raise other.error(
                f"no term has load_case = {json.dumps(other.name)}: add one that does."
            )
    return used


def compliance(section: keys.ComplianceKeys, case: Case, problem: Problem) -> list[Term]:
    return [Compliance(problem, steps=section.steps, weight=section.weight)]


def displacements(section: keys.DisplacementsKeys, case: Case, problem: Problem) -> list[Term]:
    """One term for each time. Together they are Σ |u − target|² / Σ |target|² over all rows."""
    times: Any = None
    if "file" in section:
        section.only(*COMMON, "time", "times", "file", "length_scale", "origin")
        x, u, times = _frames(section, case, problem)
    else:
        section.only(*COMMON, "time", "file", "points", "target")
        x, u = section.needed("points"), section.needed("target")
    if times is None:
        steps = None if section.time is None else [section.time]
        return [Displacements(problem, x, u, steps=steps, weight=section.weight)]
    if "time" in section or len(np.unique(times)) > MAX_TIMES:
        raise section.error(f"it takes at most {MAX_TIMES} frames, and with those no key 'time'.")
    terms: list[Term] = []
    for time in np.unique(times):
        now = times == time
        weight = section.weight * np.nansum(u[now] ** 2) / (np.nansum(u**2) or 1.0)
        terms.append(Displacements(problem, x[now], u[now], steps=[time], weight=weight))
    return terms


def _frames(
    section: keys.DisplacementsKeys, case: Case, problem: Problem
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The rows of all files whose points lie in the mesh: x, u, and the times if there are any."""
    domain = case.domain
    scale = _given_scale(section)

    def read() -> tuple[list[Path], list[Any]]:
        files = stack_files(case.path.parent, section.needed("file"))
        options = domain.dim, scale, case.units.length
        return files, [measurements.read_displacements(path, *options) for path in files]

    files, frames = on_root(domain.mesh.comm, read)
    case.files += files
    x, u = (np.concatenate([frame[n] for frame in frames]) for n in (0, 1))
    if section.origin is not None:
        x = x + numbers(section.origin, "origin", (domain.dim,))
    times = frames[0][2]
    if "times" in section and any(len(np.unique(frame[2])) > 1 for frame in frames):
        raise section.error("the file has a column with several times: leave times out.")
    if all(frame[2] is not None for frame in frames) and "times" not in section:
        times = np.concatenate([frame[2] for frame in frames])
    elif len(frames) > 1 or "times" in section:
        times = np.repeat(_frame_times(section, frames, problem), [len(one[0]) for one in frames])
    inside = lie_in(domain, x)
    if inside.mean() < LEAST_INSIDE:
        raise section.error(
            f"{1.0 - inside.mean():.0%} of its points lie outside the mesh, as "
            f"{point_text(x[~inside][0])} does. They span {point_text(x.min(0))} to "
            f"{point_text(x.max(0))}, and the mesh {point_text(domain.bounds[0])} to "
            f"{point_text(domain.bounds[1])}: check length_scale and origin."
        )
    if not inside.all():
        where = point_text(x[~inside][0])
        count = f"{np.count_nonzero(~inside):,} of {len(x):,} points"
        warn(
            domain.mesh.comm,
            f"{section.place}: {count} lie outside the mesh, as {where} does, and are left out.",
        )
    return x[inside], u[inside], None if times is None else times[inside]


def _frame_times(
    section: keys.DisplacementsKeys, frames: list[Any], problem: Problem
) -> np.ndarray:
    if section.times is not None:
        if len(section.times) != len(frames):
            raise section.error(f"it has {len(frames)} files, and needs one of its times for each.")
        return numbers(section.times, "times", (len(frames),))
    first, second = (_motion(*frame[:2]) for frame in frames[:2])
    is_at_rest = first <= AT_REST * second
    if not is_at_rest and first < LOADED * second:
        raise section.error("its first frame may be at rest or loaded: give the frames' times.")
    end = corners(problem.loads)[-1] or 1.0
    return np.linspace(0.0, end, len(frames) + (not is_at_rest))[-len(frames) :]


def _motion(x: np.ndarray, u: np.ndarray) -> float:
    """The size of the quadratic field that is nearest to a frame, and has little of its noise."""
    basis = np.column_stack([np.ones(len(x)), x - x.mean(axis=0)])
    basis = (basis[:, :, None] * basis[:, None]).reshape(len(x), -1)
    basis /= np.linalg.norm(basis, axis=0) + 1e-300
    smooth = basis @ np.linalg.lstsq(basis, np.nan_to_num(u), rcond=1e-8)[0]
    return float(np.sqrt(np.mean(smooth**2)))


def profile(section: keys.ProfileKeys, case: Case, problem: Problem) -> list[Term]:
    def points(key: str) -> Any:
        if isinstance(given := section.needed(key), list):
            return given
        options = case.domain.dim, _given_scale(section), case.units.length
        return _read(section, key, case, lambda path: measurements.read_points(path, *options))

    time, weight = section.time, section.weight
    return [Profile(problem, points("points"), points("curve"), time=time, weight=weight)]


def force(section: keys.ReactionKeys, case: Case, problem: Problem) -> list[Term]:
    own = ("length_scale", "force_scale") if "file" in section else ("target",)
    section.only(*COMMON, "support", "component", "steps", "file", *own)
    support = section.support
    component = section.component
    axes = list(AXES[: case.domain.dim])
    if component not in axes:
        raise unknown("component", component, axes, where=section.place)
    steps: Any = section.steps
    target: Any = section.target
    if "file" in section:
        steps, target = _force_curve(section, case, problem)
    weight = section.weight
    if target is not None:
        target = finite_array(target, "target") / case.units.force
    return [Reaction(problem, support, component, steps=steps, target=target, weight=weight)]


def peak_stress(section: keys.PeakStressKeys, case: Case, problem: Problem) -> list[Term]:
    return [PeakStress(problem, **section.stated(("region", "exponent", "steps", "weight")))]


def peak_pressure(section: keys.PeakPressureKeys, case: Case, problem: Problem) -> list[Term]:
    return [PeakPressure(problem, **section.stated(("contact", "exponent", "steps", "weight")))]


READERS: dict[str, Callable[..., list[Term]]] = {
    reader.__name__: reader
    for reader in (compliance, displacements, profile, force, peak_stress, peak_pressure)
}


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


def _force_curve(
    section: keys.ReactionKeys, case: Case, problem: Problem
) -> tuple[list[float], np.ndarray]:
    """The times at which the support has the displacements of a file, and the forces there."""
    scale = _given_scale(section)
    read = partial(measurements.read_force_curve, units=case.units, length_scale=scale)
    d, f, factor, is_timed = _read(section, "file", case, read)
    if factor is None and "force_scale" not in section:
        raise section.error(
            "the force has a unit, but the displacement or the model has none: give length_unit; "
            "or force_scale, the factor from that unit to the case's stress × area."
        )
    f = f * _scale(section, "force_scale", factor)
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


def _read(section: Table, key: str, case: Case, read: Callable[[Path], Any]) -> Any:
    path = case.path.parent / section.needed(key)
    content = on_root(case.domain.mesh.comm, lambda: read(path))
    case.files.append(path)
    return content


def _given_scale(section: Table) -> float | None:
    return _scale(section) if "length_scale" in section else None


def _scale(section: Table, key: str = "length_scale", default: float | None = 1.0) -> float:
    value: Any = section.stated().get(key, default)
    if not 1e-30 < value < 1e30:
        raise section.error(f"{key} must be a positive number, not {value:g}.")
    return float(value)

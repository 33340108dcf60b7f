"""The terms of an objective, from the tables under [design] in a case file."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pann_fem.errors import unknown
from pann_fem.fem.case.reader import Case
from pann_fem.fem.design import measurements
from pann_fem.fem.design.case import keys
from pann_fem.fem.design.case.files import MAX_TIMES, given_scale, read_file
from pann_fem.fem.design.case.force_curves import read_curve
from pann_fem.fem.design.case.frames import read_frames
from pann_fem.fem.design.peaks import PeakPressure, PeakStress
from pann_fem.fem.design.points import Displacements, Profile
from pann_fem.fem.design.terms import Compliance, Reaction, Term
from pann_fem.fem.mesh.domain import AXES
from pann_fem.fem.solver.loads.definitions import Load
from pann_fem.fem.solver.problem import Problem
from pann_fem.law.arguments import finite_array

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
        x, u, times = read_frames(section, case, problem)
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


def profile(section: keys.ProfileKeys, case: Case, problem: Problem) -> list[Term]:
    def points(key: str) -> Any:
        if isinstance(given := section.needed(key), list):
            return given
        options = case.domain.dim, given_scale(section), case.units
        return read_file(section, key, case, lambda path: measurements.read_points(path, *options))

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
        steps, target = read_curve(section, case, problem)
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

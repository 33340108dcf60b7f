"""Solving a case again with laws that its models' data allow."""

import warnings
from collections.abc import Callable
from functools import partial
from numbers import Integral

from pann_fem._schema import located
from pann_fem.errors import InputError, PannWarning
from pann_fem.fem.case.reader import Case
from pann_fem.fem.material.learned import learned_parts
from pann_fem.fem.output.gauges import Gauges, Row
from pann_fem.fem.parallel import warn
from pann_fem.fem.solver.equilibrium.step import ConvergenceError, Step
from pann_fem.fem.solver.problem import Problem
from pann_fem.law.model import Model

MAX_DRAWS = 10_000
# With fewer, the outermost draws lie well inside the true 90 % band.
ENOUGH_DRAWS = 19
Models = dict[str | None, Model]


def draw_models(case: Case, count: int) -> list[Models]:
    """Regions of one model file share each draw, as they share a batch. Others are independent."""
    if not isinstance(count, Integral) or count < 0 or count == 1 or count > MAX_DRAWS:
        raise InputError(f"draws must be from 2 to {MAX_DRAWS:,}, such as 40, not {count!r:.40}.")
    if not count:
        return []
    if not case.models:
        raise case.top.error("draws need a learned model, and its materials are all plain ones.")
    learned = [one for one in case.materials if one.region in case.models]
    files = [one.file and one.file.resolve() for one in learned]
    drawn = {}
    for one, file in zip(learned, files, strict=True):
        with located(one.section):
            drawn[one.region] = case.models[one.region].draws(count, seed=files.index(file))
    if count < ENOUGH_DRAWS:
        warn(case.domain.mesh.comm, f"{count} draws give only a rough band: take 40 or more.")
    return [{region: models[n] for region, models in drawn.items()} for n in range(count)]


def solve_draws(
    case: Case, drawn: list[Models], first: Row, say: Callable[[str], None]
) -> list[list[Row]]:
    """The rows of each. `first` is the case's own first row, which serves if it is that of rest."""
    if not drawn:
        return []
    # The case's own solve has given the warnings.
    quietly = partial(warnings.catch_warnings, action="ignore", category=PannWarning)
    with quietly():
        problem = case.problem()
    gauges = Gauges(problem, case.shown["probes"], case.units)
    draws = []
    ends = []
    for number, models in enumerate(drawn, 1):
        rows = [first] if first["time"] == 0.0 and not first["iterations"] else []
        for law, region in problem.laws:
            if region in models:
                learned_parts(law)[0].use(models[region])
        with quietly():
            try:
                _solve(problem, case.steps, gauges, rows)
                say(f"draw {number} of {len(drawn)}")
            except ConvergenceError as error:
                ends.append(error.time)
                say(f"draw {number} of {len(drawn)} ends at time {error.time:.5g}")
        draws.append(rows)
    if ends:
        warn(
            case.domain.mesh.comm,
            f"{len(ends)} of {len(drawn)} draws did not converge, so the band ends before time "
            f"{min(ends):.5g}: a batch of this material may not bear the load.",
        )
    return draws


def _solve(problem: Problem, times: list[float], gauges: Gauges, rows: list[Row]) -> None:
    def note(step: Step) -> None:
        rows.append(gauges.row(step, rows[-1] if rows else None))

    problem.reset()
    problem.solve(times, on_step=note, check_range=False)

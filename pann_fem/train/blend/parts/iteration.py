"""Gauss-Newton's method: solve the parts, linearise their measurements, fit, and solve again."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pann_fem.data.parts import Solution
from pann_fem.errors import RunError
from pann_fem.train.blend.parts.laws import PartLaws
from pann_fem.train.blend.parts.linearised import Calibration, Iterate, Linearised

MOST_ITERATIONS, MOST_DAMPINGS = 25, 6
# A gain of χ² is slight below the first number, or below the second share of what is left.
SLIGHT = 1.0, 0.012
# The terms are searched for in so many iterations, and again whenever the others have settled.
SEARCHES = 3
# A bold search counts on so small a share of the squared misfits. It must gain so much deviance.
HOPED, DECISIVE = 0.005, 6.0


def iterate(
    calibration: Calibration, now: Iterate, say: Callable[[str], None]
) -> tuple[Iterate, bool]:
    """The last iterate, and whether it has settled. `now` is the last that the parts have solved.

    A step that gains far less than it promises is damped, as by Levenberg and Marquardt.
    """
    damping, search = 0.0, True
    for number in range(1, MOST_ITERATIONS + 1):
        about = Linearised(calibration, now)
        for retry in range(MOST_DAMPINGS):
            laws = _fitted(calibration, about, damping, search=search and not retry)
            promised, left, change = about.promise(laws)
            slight = max(SLIGHT[0], SLIGHT[1] * left)
            trial = _tried(calibration, laws, now)
            gained = about.chi_squared(now) - about.chi_squared(trial) if trial else -np.inf
            if trial and gained > min(0.2 * promised, promised) - slight:
                break
            damping = max(5.0 * damping, max(promised, slight) / change)
        else:
            calibration.parts.solve(now.model)
            return now, False
        now = trial
        say(f"iteration {number}: {_misfits(now.solution)}")
        settled = gained < slight
        if settled and search:
            if not (bolder := _bolder(calibration, now)):
                return now, True
            now = bolder
        search = settled or number < SEARCHES
        if settled or gained > 0.5 * promised:
            damping *= 0.0 if settled else 0.25
    return now, False


def _fitted(
    calibration: Calibration, about: Linearised, damping: float, *, search: bool
) -> PartLaws:
    laws = calibration.workers.run(partial(about.fitted, damping, search=search))
    if calibration.workers.stopped:
        raise KeyboardInterrupt
    return laws


def _bolder(calibration: Calibration, now: Iterate) -> Iterate | None:
    """A far better law, which a misfit hides while it counts as its table's own error."""
    if now.deviance() - now.deviance(HOPED) < DECISIVE:
        return None
    about = Linearised(calibration, now, HOPED)
    trial = _tried(calibration, _fitted(calibration, about, 0.0, search=True), now)
    if trial and trial.deviance() < now.deviance() - DECISIVE:
        return trial
    calibration.parts.solve(now.model)
    return None


def _tried(calibration: Calibration, laws: PartLaws, now: Iterate) -> Iterate | None:
    """None if the law fails to bear the loads, or is unstable where the last was not."""
    model = calibration.model_of(laws)
    try:
        solution = calibration.parts.solve(model)
        loss = calibration.loss_of_curves(model)
    except RunError:
        return None
    if now.solution.stable and not solution.stable:
        return None
    return Iterate(model, solution, loss, laws)


def _misfits(solution: Solution) -> str:
    return ", ".join(
        f"{'force' if one.points is None else 'displacements'} {100.0 * one.misfit:.3g} %"
        for one in solution.comparisons
    )

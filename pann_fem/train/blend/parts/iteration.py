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
            work = partial(about.fitted, damping, search=search and not retry)
            laws = calibration.workers.run(work)
            if calibration.workers.stopped:
                raise KeyboardInterrupt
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
            return now, True
        search = settled or number < SEARCHES
        if settled or gained > 0.5 * promised:
            damping *= 0.0 if settled else 0.25
    return now, False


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
        f"{'force' if one.points is None else 'field'} {100.0 * one.misfit:.3g} %"
        for one in solution.comparisons
    )

"""The way through the load histories: the times to stop at, and the segments between corners."""

from collections.abc import Generator, Sequence
from itertools import pairwise

import numpy as np

from pann_fem.errors import InputError
from pann_fem.fem.solver.equilibrium.step import Step
from pann_fem.fem.solver.loads.definitions import Load, corners
from pann_fem.fem.solver.path.arc_length import ArcLength
from pann_fem.fem.solver.path.load_control import LoadControl
from pann_fem.fem.solver.path.segment import MAX_STEPS, Path
from pann_fem.law.arguments import finite_array

STABILITIES = ("follow", "report", "off")
CONTROLS = {"load": LoadControl, "arc_length": ArcLength}


def requested_times(steps: int | Sequence[float], loads: Sequence[Load]) -> list[float]:
    """`steps` equal steps up to the end of the histories, or the given times."""
    times = finite_array(steps, "steps")
    if times.ndim == 0 and times % 1 == 0 and 1 <= times <= MAX_STEPS:
        end = corners(loads)[-1] or 1.0
        return [end * (i / int(times)) for i in range(1, int(times) + 1)]
    if times.ndim != 1 or not 0 < len(times) <= MAX_STEPS or (np.diff(times) <= 0.0).any():
        raise InputError(
            f"steps must be a count from 1 to {MAX_STEPS:,}, or a list of rising times."
        )
    if times[0] < 0.0:
        raise InputError("the times of steps must not be negative.")
    return [float(time) for time in times]


def march(path: Path, times: Sequence[float]) -> Generator[Step, None, None]:
    """Take the problem through those of the times that lie ahead, and yield every step."""
    equations = path.newton.equations
    now = equations.time
    close = 1e-12 * times[-1]
    turns = [t for t in corners(equations.loads) if now + close < t < times[-1] - close]
    for start, end in pairwise([now, *turns, times[-1]]):
        if end > start + close:
            stops = [t for t in times if start + close < t < end - close]
            last = next((t for t in times if abs(t - end) <= close), end)
            equations.segment = (start, last)
            # An overlap is pressed out by its own measure, and has no load to turn back.
            fitting = start < 0.0 and any(one.preloaded for one in equations.interfaces)
            control = CONTROLS["load" if fitting else path.control]
            try:
                for step in control(path, [*stops, last], {0.0, *times}).steps():
                    if start >= 0.0 or step.time >= 0.0:
                        yield step
            finally:
                equations.segment = None

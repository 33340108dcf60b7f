"""The law with which the solves begin: any, at the stiffness that suits the measurements."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cosine

from pann_fem.data.parts import Parts, Solution
from pann_fem.errors import InputError, RunError
from pann_fem.law.model import Model, record_of

# In the logarithm of the stiffness: the first step, the longest, and one that ends the search.
FIRST, LONGEST, SHORT = 0.3, 7.0, 0.05
MOST_SOLVES = 12
# Measurements that change by less than this share of themselves do not feel the stiffness.
UNFELT = 1e-3


def stiffer(model: Model, logarithm: float) -> Model:
    record = record_of(model)
    return Model(replace(record, stress_scale=record.stress_scale * float(np.exp(logarithm))))


def scaled_start(parts: Parts, model: Model, *, has_curves: bool) -> tuple[Model, Solution]:
    """By the secant method, on the logarithms of the factors that the computed values lack.

    Raises:
        InputError: Nothing tells the stiffness.
    """
    try:
        solution = parts.solve(model)
    except RunError:  # it may be too soft for the loads
        solution = parts.solve(model := stiffer(model, LONGEST))
    step = FIRST
    for count in range(MOST_SOLVES):
        try:
            other = parts.solve(stiffer(model, step))
        except RunError:
            step /= 2.0
            continue
        before, after = _lacking(solution), _lacking(other)
        pairs = zip(solution.comparisons, other.comparisons, strict=True)
        felt = max(
            np.linalg.norm(a.computed - b.computed) / np.linalg.norm(a.computed) for a, b in pairs
        )
        if not count and felt < UNFELT * step and not has_curves:
            raise InputError(
                "these measurements are the same for a stiff and a soft material, since only "
                "displacements are prescribed: add a [[calibrate.force]], or curves."
            )
        slopes = np.nan_to_num((before - after) / step)
        model, solution = stiffer(model, step), other
        if slopes @ slopes < 0.05:
            break
        step = float(np.clip(slopes @ np.nan_to_num(after) / (slopes @ slopes), -LONGEST, LONGEST))
        if abs(step) < SHORT:
            break
    return model, parts.solve(model)


def _lacking(solution: Solution) -> np.ndarray:
    for one in solution.comparisons:
        if not np.any(one.computed):
            raise InputError(f"{one.label} is zero in the solve: check the loads and the times.")
        if cosine(one.measured, one.computed) > 1.5:  # the distance is 1 − cos
            raise InputError(
                f"{one.label}: what was measured has the opposite sign of what is computed. A "
                "force is that on the part. Check its sign, and the directions of the axes."
            )
    return np.log(
        [np.linalg.norm(x.measured) / np.linalg.norm(x.computed) for x in solution.comparisons]
    )

"""The designed fields, each with its bounds, its limits on the mean and its printer's levels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from dolfinx import fem

from pann_fem.errors import InputError, unknown
from pann_fem.fem.material.learned import learned_parts
from pann_fem.fem.mesh.domain import Domain
from pann_fem.law.arguments import finite_array

MAX_LEVELS = 65_536


def cell_field(domain: Domain, value: Any) -> fem.Function:
    """A t with one value in each cell, as `optimise` takes it.

    `value` is a number, or a function of the points x, (3, n), taken at the cells' centres.
    """
    if not isinstance(domain, Domain):
        raise InputError("cell_field takes a Domain: wrap a dolfinx mesh as Domain(mesh).")
    t = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)), name="t")
    if callable(value):
        t.interpolate(lambda x: value(x) + np.zeros(x.shape[1]))
    else:
        t.x.array[:] = _numbers(value, "the value of a field", 1)
    return t


@dataclass(frozen=True)
class Parameter:
    """One designed field. `mean` holds the least and the greatest mean; `levels` are sorted."""

    name: str
    function: fem.Function
    low: float
    high: float
    mean: tuple[float, float]
    levels: np.ndarray | None

    def to_unit(self, t: Any) -> np.ndarray:
        return np.clip((np.asarray(t) - self.low) / (self.high - self.low), 0.0, 1.0)

    def from_unit(self, x: np.ndarray) -> np.ndarray:
        return np.clip(self.low + (self.high - self.low) * x, self.low, self.high)


def designed_parameters(t: Any, laws: list[Any], **options: Any) -> list[Parameter]:
    """Check t, a Function or a dict of them, against `bounds`, `mean` and `levels`."""
    if not isinstance(t, Mapping | fem.Function):
        raise InputError("t must be a field from cell_field, or a dict of those by name.")
    if isinstance(t, fem.Function):
        t = {next(iter(_uses(t, laws)), ("t",))[0]: t}
    for key, option in options.items():
        if not isinstance(option, Mapping):
            if option is not None and len(t) > 1:
                raise InputError(f"with several parameters, give {key} by name: {', '.join(t)}.")
            options[key] = dict.fromkeys(t, option)
        for name in options[key].keys() - t.keys():
            raise unknown("designed parameter", name, t, where=key)
    return [
        _parameter(name, function, laws, **{key: o.get(name) for key, o in options.items()})
        for name, function in t.items()
    ]


def _uses(t: fem.Function, laws: list[Any]) -> list[tuple[str, tuple[float, float]]]:
    """The name and the trained range of each parameter that t is."""
    return [
        (law.model.parameter_names[i], law.model.parameter_ranges[i])
        for law in chain(*map(learned_parts, laws))
        if law.t is not None
        for i, entry in enumerate(law.t)
        if entry == t
    ]


def _parameter(
    name: str, t: fem.Function, laws: list[Any], bounds: Any, mean: Any, levels: Any
) -> Parameter:
    element = t.ufl_element()
    if element.embedded_superdegree != 0 or element.reference_value_shape != ():
        raise InputError(f"{name!r} must have one value in each cell: make it with cell_field.")
    trained = [(-math.inf, math.inf), *(span for _, span in _uses(t, laws))]
    low = max(span[0] for span in trained)
    high = min(span[1] for span in trained)

    def inside(values: np.ndarray, what: str, where: str) -> np.ndarray:
        slack = 1e-9 * (high - low)
        if values.min() < low - slack or values.max() > high + slack:
            raise InputError(f"{what} of {name!r} must lie within {where}, {low:g} to {high:g}.")
        return np.clip(values, low, high)

    if bounds is not None:
        low, high = inside(_numbers(bounds, "bounds", 2), "the bounds", "its trained range")
    if levels is not None:
        levels = np.unique(finite_array(levels, "levels"))
        if not 2 <= len(levels) <= MAX_LEVELS:
            raise InputError(f"levels must list from 2 to {MAX_LEVELS:,} values of {name!r}.")
        levels = inside(levels, "the levels", "its range")
        low, high = levels[0], levels[-1]
    if not math.isfinite(high - low):
        raise InputError(f"{name!r} is no parameter of a model, so has no range: give it bounds.")
    if low >= high:
        raise InputError(f"{name!r} has no room between {low:g} and {high:g}: widen its range.")
    limits = _numbers((low, high) if mean is None else mean, "mean", 1, 2)
    least, greatest = inside(limits, "the mean", "its range")[[0, -1]]
    if least > greatest:
        raise InputError(f"the limits on the mean of {name!r} must rise: swap them.")
    return Parameter(name, t, float(low), float(high), (float(least), float(greatest)), levels)


def _numbers(value: Any, what: str, *counts: int) -> np.ndarray:
    array = np.atleast_1d(finite_array(value, what))
    if array.ndim != 1 or len(array) not in counts:
        wanted = " or ".join({1: "a number", 2: "a pair of numbers"}[n] for n in counts)
        raise InputError(f"{what} must be {wanted}, not {value!r:.60}.")
    return array

"""The verdict on a law that was found from tests on parts."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pann_fem.data.dataset import Dataset, Setup, merge
from pann_fem.data.parts import Comparison, Solution
from pann_fem.data.response import response
from pann_fem.errors import PannError
from pann_fem.law.checks import check
from pann_fem.law.model import Model, record_of
from pann_fem.predict.bands import band, beyond_the_data, draws_of, planned
from pann_fem.report import uncertainty
from pann_fem.report.comparison import named
from pann_fem.report.figures import figures
from pann_fem.report.judged import judged
from pann_fem.report.unmeasured import never_measured, standard_tests
from pann_fem.report.verdict.lines import Content
from pann_fem.report.verdict.on_predictions import between_settings
from pann_fem.report.verdict.on_the_data import assumptions
from pann_fem.report.verdict.on_the_parts import left_open, misfit_of_parts, solves, stiffness
from pann_fem.report.verdict.overall import OF_CURVES, verdict

# The shares of a standard test at which it is asked whether the tests have reached so far.
_SHARES = np.linspace(0.1, 1.0, 19)


def judged_on_parts(
    model: Model,
    solution: Solution,
    reached: Dataset,
    curves: Dataset | None,
    mesh_error: float,
    *,
    of_the_set_up: float,
    converged: bool,
) -> Model:
    """The model with its verdict and its errors. `reached` holds the parts' furthest states."""
    record = record_of(model)
    content = figures(curves, model, whole=False) if curves else _without_curves(model)
    has_field = any(one.points is not None for one in solution.comparisons)
    content |= {
        "tests": list(map(_compared, solution.comparisons)),
        "option_of_scatter": "scatter under [calibrate]",
        "converged": converged,
        "stable": solution.stable,
        "mesh_error": mesh_error,
        "bands": list(_bands(model, of_the_set_up)),
        "shear_moduli": model.shear_modulus(solution.t),
        "stress_unit": model.stress_unit,
        "never_measured": never_measured(merge([reached, *filter(None, [curves])]), model),
        "untested_axes": record.fit["untested_axes"],
        "volume_measured": content["volume_measured"] or has_field,
    }
    others = OF_CURVES if curves else (between_settings, assumptions)
    content["verdict"] = verdict(content, (stiffness, misfit_of_parts, solves, left_open, *others))
    return judged(model, content)


def _without_curves(model: Model) -> Content:
    record = record_of(model)
    return {
        "curves": [],
        "ranges": dict(zip(model.parameter_names, model.parameter_ranges, strict=True)),
        "incompressible": model.incompressible,
        "volume_measured": False,
        "left_out_estimate": None,
        "batch_scatter": None,
        "assumed_scatter": record.fit["assumed_scatter"],
        "confounded": record.coverage and record.coverage.confounded(model.parameter_names),
        "widest_band": uncertainty.widest_band(model, draws_of(model)),
        "checks": check(model).to_json(),
    }


def _compared(one: Comparison) -> Content:
    return {
        "label": one.label,
        "is_field": one.is_field,
        "error": one.misfit,
        "beyond_noise": one.beyond_noise,
    }


def _bands(model: Model, scatter: float) -> Iterator[Content]:
    """Of each standard test as far as it is covered, where it is widest, with this scatter."""
    record = record_of(model)
    assert record.spread
    own = replace(record.spread, scatter=np.full_like(record.spread.scatter, scatter))
    draws = draws_of(Model(replace(record, spread=own)))
    settings = uncertainty.settings(model, 3)
    for name, (mode, setup, end) in standard_tests(model).items():
        rest = float(mode != "simple_shear")
        found: list[Content] = []
        for t in settings[np.unique(np.linspace(0, len(settings) - 1, 3).astype(int))]:
            with suppress(PannError):  # no lateral stretch frees the sides
                if len(x := _covered(model, mode, rest + (end - rest) * _SHARES, t, setup)):
                    low, high = band(model, draws, mode, x[[0, len(x) // 2, -1]], t[None], setup)
                    ends = {"below": max(1.0 - low.min(), 0.0), "above": max(high.max() - 1.0, 0.0)}
                    ends |= {"end": x[-1], "strain": abs(x[-1] - rest)}
                    found.append(ends | {"test": name, "t": named(model.parameter_names, t[None])})
        yield from sorted(found, key=lambda one: one["below"] + one["above"])[-1:]


def _covered(model: Model, mode: str, x: np.ndarray, t: np.ndarray, setup: Setup) -> np.ndarray:
    excesses = beyond_the_data(model, response(model, planned(mode, x, t[None], setup)))
    return np.asarray(x[~np.any([np.zeros(len(x)), *(one.where for one in excesses)], axis=0)])

"""The error on data that a fit has not seen, for the network and for its baselines."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from pann_fem.data.dataset import Dataset, Series
from pann_fem.data.response import MAX_LEVELS, measured, relative_error, response, responses
from pann_fem.errors import PannError
from pann_fem.law.model import Model, law_of
from pann_fem.report.classical import fit_classical, laws_for
from pann_fem.report.comparison import by_batch
from pann_fem.report.interpolation import interpolated, neighbours

MAX_FOLDS = 12
# A fit with memory takes longer, so fewer batches are left out.
_FOLDS_WITH_MEMORY = 4
Refit = Callable[[Dataset], Model]


def combined(errors: Sequence[float | None]) -> float | None:
    """The root mean square of several curves' errors; None unless each has one."""
    known = [error for error in errors if error is not None]
    return float(np.sqrt(np.mean(np.square(known)))) if len(known) == len(errors) > 0 else None


def left_out(
    data: Dataset, curves: Sequence[Series], model: Model, refit: Refit | None
) -> tuple[list[dict[str, Any]], dict[str, float | None]]:
    """Leave out each batch in turn; with fewer than three of them, each mode.

    Returns a row for each, and the mean error of each method over the inner ones.
    """
    laws = laws_for(compressible=not model.incompressible)
    methods = ("network", "interpolation", *laws)

    def on_scale(curve: Series) -> Series:
        """The baselines too interpolate on a logarithmic scale of t, if the model has one."""
        return replace(curve, t=law_of(model).scaled(curve.t))

    rows = []
    folds = list(_folds(data, by_batch(data, model), curves))
    for row, rest, hidden in tqdm(folds, "leaving out", leave=False, disable=None):
        seen = [on_scale(curve) for curve in curves if not any(curve is other for other in hidden)]
        guesses = [interpolated(seen, on_scale(curve)) for curve in hidden]
        hidden, between = zip(*map(_common_part, hidden, guesses), strict=True)
        stresses: dict[str, Sequence[np.ndarray | None]] = {"interpolation": between}
        for law in laws:
            baseline = fit_classical(law, seen, compressible=not model.incompressible)
            stresses[law] = [baseline.stress(on_scale(curve)) for curve in hidden]
        stresses["network"] = [None] * len(hidden)
        try:
            if refit:
                blind = refit(rest)
                stresses["network"] = [response(blind, curve).P for curve in hidden]
        except PannError as error:
            row["failure"] = str(error)
        row["errors"] = {
            method: combined(
                [
                    None if P is None else relative_error(curve, P)
                    for curve, P in zip(hidden, stresses[method], strict=True)
                ]
            )
            for method in methods
        }
        rows.append(row)
    inner = {method: [row["errors"][method] for row in rows if row["inner"]] for method in methods}
    return rows, {method: _mean_if_known(errors) for method, errors in inner.items()}


def left_out_histories(
    data: Dataset, model: Model, refit: Refit | None
) -> tuple[list[dict[str, Any]], dict[str, float | None]]:
    """The same for a law with memory, of some inner batches. No elastic baseline follows those."""
    batched = by_batch(data, model)
    folds = [
        one for one in _folds(data, batched, batched.series) if "t" in one[0] and one[0]["inner"]
    ]
    chosen = np.linspace(0, len(folds) - 1, min(len(folds), _FOLDS_WITH_MEMORY)).round()
    rows = []
    for n in tqdm(chosen.astype(int) if refit else (), "leaving out", leave=False, disable=None):
        row, rest, hidden = folds[n]
        row["errors"] = {"network": None}
        try:
            assert refit
            pairs = zip(hidden, responses(refit(rest), hidden), strict=True)
            row["errors"]["network"] = combined([relative_error(a, b.P) for a, b in pairs])
        except PannError as error:
            row["failure"] = str(error)
        rows.append(row)
    return rows, {"network": _mean_if_known([row["errors"]["network"] for row in rows])}


def _mean_if_known(errors: list[Any]) -> float | None:
    return float(np.mean(errors)) if errors and None not in errors else None


def _folds(
    data: Dataset, batched: Dataset, curves: Sequence[Series]
) -> Iterator[tuple[dict[str, Any], Dataset, Sequence[Series]]]:
    levels = np.unique([curve.t[0] for curve in curves], axis=0)
    if len(batched.levels) > MAX_LEVELS:
        return
    if len(levels) >= 3:
        for i in np.unique(np.linspace(0, len(levels) - 1, MAX_FOLDS).round().astype(int)):
            t = levels[i]
            row = {
                "t": dict(zip(data.parameter_names, t.tolist(), strict=True)),
                "inner": neighbours(np.delete(levels, i, axis=0), t) is not None,
            }
            elsewhere = [(one.t != t).any(axis=1) for one in batched.series]
            pairs = zip(data.series, elsewhere, strict=True)
            others = [one.rows(kept) for one, kept in pairs if kept.any()]
            rest = replace(data, series=tuple(others))
            yield row, rest, [curve for curve in curves if (curve.t[0] == t).all()]
        return
    # Nothing else tells what a test of the volume does, so there is no use in leaving it out.
    modes = dict.fromkeys(c.mode for c in curves if c.mode not in ("volumetric", "confined"))
    for mode in modes if len(modes) > 1 else ():
        rest = replace(data, series=tuple(s for s in data.series if s.mode != mode))
        yield {"mode": mode, "inner": True}, rest, [c for c in curves if c.mode == mode]


def _common_part(curve: Series, P: np.ndarray | None) -> tuple[Series, np.ndarray | None]:
    """All methods are judged on the states that interpolation reaches, if those are most."""
    if P is None:
        return curve, None
    reached = np.isfinite(measured(curve, P)).all(axis=1)
    return (curve.rows(reached), P[reached]) if reached.mean() >= 0.5 else (curve, None)

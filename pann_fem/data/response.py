"""A model beside measurements: the curves to compare, the model's stresses, and their error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pann_fem.data.arrays import groups
from pann_fem.data.dataset import Dataset, Series
from pann_fem.data.findings import repeated_tests
from pann_fem.data.states import as_curve, series_of_test
from pann_fem.law import modes
from pann_fem.law.energy import NetworkLaw
from pann_fem.law.evaluate import evaluate
from pann_fem.law.history import Histories
from pann_fem.law.model import Model, law_of
from pann_fem.law.specimen import specimen_response
from pann_fem.law.timeline import FINE, Resolution
from pann_fem.law.units import conversion

POINTS = 60
MAX_LEVELS = 50  # with more values of t than these, the data is scatter and has no curves


@dataclass(frozen=True, eq=False)
class MeasuredCurve:
    """What was measured in one mode, or along one path, at one t: the tests and their mean."""

    mean: Series
    tests: tuple[Series, ...]

    @property
    def t(self) -> np.ndarray:
        return self.mean.t[0]


def thinned(series: Series, size: int = POINTS) -> Series:
    return series.rows(np.unique(np.linspace(0, len(series.F) - 1, size).round().astype(int)))


def mean_curves(data: Dataset, points: int = POINTS) -> list[MeasuredCurve]:
    """One curve for each kind of test at each t, without those of no stress. Scatter is pooled."""
    found = []
    if len(data.levels) > MAX_LEVELS:
        paths = len({series.label for series in data.series}) <= MAX_LEVELS
        kinds: dict[tuple[str, str, tuple[int, ...]], list[Series]] = {}
        for series in data.series:
            name = series.label if paths and series.mode == "tensor" else series.mode
            kinds.setdefault((name, series.kind, series.free), []).append(series)
        for (name, *_), same in kinds.items():
            F, P, t = (np.concatenate([getattr(s, key) for s in same]) for key in "FPt")
            whole = replace(same[0], F=F, P=P, t=t, label=name, energy=None, tangent=None)
            pooled = thinned(whole, 10 * POINTS)
            found.append(MeasuredCurve(pooled, (pooled,)))
    else:
        for series in data.series:
            parts = map(series.rows, groups(series.t)) if series.mode == "tensor" else ()
            found += [MeasuredCurve(thinned(part, points), (part,)) for part in parts]
        for tests in repeated_tests(data):
            if tests[0].mode == "biaxial" or len(tests) == 1:
                found += [MeasuredCurve(thinned(test, points), (test,)) for test in tests]
            else:
                found.append(MeasuredCurve(_mean(tests, points), tuple(tests)))
    return [curve for curve in found if np.nansum(np.abs(curve.mean.P))]


def along(series: Series, at: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
    """A test's stress, or other `values` of it, at the deformations `at`; NaN beyond its ends."""
    x, y = (array[:, 0] for array in as_curve(series))
    x, which = np.unique(x, return_inverse=True)
    y = np.bincount(which, y if values is None else values) / np.bincount(which)
    margin = 0.01 * np.ptp(x) + 1e-12
    return np.where((at < x[0] - margin) | (at > x[-1] + margin), np.nan, np.interp(at, x, y))


def _mean(tests: Sequence[Series], points: int) -> Series:
    """At each deformation, the mean of the tests that reach it."""
    x = np.unique(np.concatenate([as_curve(test)[0][:, 0] for test in tests]))
    x = x if len(x) <= points else np.linspace(x[0], x[-1], points)
    y = np.array([along(test, x) for test in tests])
    reached = np.isfinite(y).any(axis=0)
    x = x[reached]
    y = np.nanmean(y[:, reached], axis=0)
    first = tests[0]
    lateral = None
    if first.mode in (*modes.EXPONENTS, "simple_shear") and not any(test.free for test in tests):
        lateral = np.nanmean([along(test, x, test.F[:, 2, 2]) for test in tests], axis=0)
    mean = series_of_test(first.mode, x[:, None], y[:, None], first.t[0], lateral, first.setup)
    return replace(mean, label=first.mode)


def free_axes(series: Series) -> tuple[int, ...]:
    """The axes whose faces bear no stress, whether or not their stretch was measured."""
    return series.free or modes.free_axes(series.mode)


def with_pressure_of(series: Series, P: np.ndarray) -> np.ndarray:
    """P, (..., n, 3, 3), with the pressure of the series, which incompressibility leaves open."""
    if free_axes(series):
        return modes.without_pressure(P, series.F)
    if series.mode != "tensor":
        return P
    known = np.isfinite(np.diagonal(series.P, axis1=1, axis2=2)).sum(axis=1)[:, None, None]
    excess = np.nansum((P - series.P) * series.F, axis=(-1, -2), keepdims=True) / known
    return P - excess * np.linalg.inv(series.F).swapaxes(1, 2)


def response(model: Model, series: Series) -> Series:
    """The model's states in the same test: F with its free faces relaxed, and P."""
    if series.hertz is not None:
        return swept(model, series)
    if model.viscous or model.softens:
        return responses(model, [series])[0]
    F = series.F
    free = free_axes(series)
    isochoric = _keeps_volume(model, series)
    if model.symmetry != "isotropic":
        F, P = specimen_response(
            law_of(model), F, series.t, free, series.frame, isochoric=isochoric
        )
        return replace(series, F=F, P=with_pressure_of(series, P) if isochoric and not free else P)
    if isochoric:
        F, axes = F.copy(), list(free)
        if free:
            F[:, axes, axes] *= np.linalg.det(F)[:, None] ** (-1.0 / len(free))
        P = evaluate(replace(law_of(model), bulk_modulus=np.zeros(1)), F, series.t, 1)
        return replace(series, F=F, P=with_pressure_of(replace(series, F=F), P))
    if free:
        F = modes.relax(lambda F, t: evaluate(law_of(model), F, t, 1), F, series.t, free)
    return replace(series, F=F, P=evaluate(law_of(model), F, series.t, 1))


def _keeps_volume(model: Model, series: Series) -> bool:
    return model.incompressible and series.mode not in ("volumetric", "confined")


def responses(model: Model, tests: Sequence[Series], resolution: Resolution = FINE) -> list[Series]:
    """The `response` in each test. A law with memory goes through all of a mode side by side."""
    if not (model.viscous or model.softens):
        return [response(model, one) for one in tests]
    found: dict[Series, Series] = {}
    for mode in {one.mode for one in tests if one.hertz is None}:
        alike = [one for one in tests if one.mode == mode and one.hertz is None]
        laws = followed(law_of(model), alike, resolution)
        found |= dict(zip(alike, laws, strict=True))
    return [found.get(one) or swept(model, one) for one in tests]


def followed(law: NetworkLaw, tests: Sequence[Series], resolution: Resolution) -> list[Series]:
    """The law's states along histories of one mode. Its weights may differ from test to test."""
    isochoric = law.architecture.incompressible and tests[0].mode not in ("volumetric", "confined")
    free = free_axes(tests[0])
    lines = [one.timeline for one in tests]
    for line in lines if isochoric and free else ():
        line.F[:, free, free] *= np.linalg.det(line.F)[:, None] ** (-1.0 / len(free))
    t = np.array([one.t[0] for one in tests])
    frames = np.array([one.frame for one in tests])
    courses = Histories(law, t, frames, free, isochoric=isochoric).follow(lines, resolution)
    return [replace(one, F=own.F, P=own.P) for one, own in zip(tests, courses, strict=True)]


def swept(model: Model, sweep: Series) -> Series:
    """The model's states in a DMA sweep."""
    assert sweep.hertz is not None
    t = sweep.t[0]
    slow, fast = model.equilibrium(), model.instantaneous()
    low, high = (
        as_curve(response(one, replace(sweep, hertz=None).rows(np.arange(1))))[1][0, 0]
        for one in (slow, fast)
    )
    G = model.complex_modulus(sweep.hertz, t) - slow.shear_modulus(t)
    stress = low + (high - low) * G / (fast.shear_modulus(t) - slow.shear_modulus(t) + 1e-300)
    P = np.where(np.isfinite(sweep.P), stress.real[:, None, None], np.nan)
    return replace(sweep, P=P, tan_delta=stress.imag / stress.real)


def measured(series: Series, P: np.ndarray | None = None) -> np.ndarray:
    """The components that count of the series' stresses, or of others, P: (..., n, m)."""
    known = np.isfinite(series.P[0])
    known[free_axes(series), free_axes(series)] = False
    return (series.P if P is None else P)[..., known]


def relative_error(series: Series, P: np.ndarray) -> float:
    """‖P − measured‖ / ‖measured‖."""
    truth = measured(series)
    if series.hertz is not None:  # moduli span decades, so each row counts against its own
        return float(np.sqrt(np.mean((measured(series, P) / truth - 1.0) ** 2)))
    return float(np.linalg.norm(measured(series, P) - truth) / (np.linalg.norm(truth) or 1.0))


def in_unit_of(model: Model, data: Dataset) -> Dataset:
    """The data in the model's stress unit. Where either names none, they are taken to agree."""
    factor = 1.0
    if model.stress_unit and data.stress_unit:
        factor = conversion(data.stress_unit, model.stress_unit)
    series = tuple(one.scaled(factor) for one in data.series)
    return replace(data, series=series, stress_unit=model.stress_unit or data.stress_unit)

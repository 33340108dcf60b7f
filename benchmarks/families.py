"""The default fit between the settings of random families, beside two plain baselines."""

import time
import warnings
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial.distance import cdist

from benchmarks.paper.tasks import Result, results
from benchmarks.random_families import FIRST_UNSEEN, Family, Test, family
from benchmarks.scorecard import Scorecard
from pann_fem import Model, PannWarning
from pann_fem.train import fit

FAMILIES, DRAWS = 320, 100
BASELINES = "interpolation", "a plain Gaussian process"


def _interpolated(settings: np.ndarray, curves: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Piecewise linear in t: in the logarithm of a curve's size, and in its shape. NaN outside."""
    if len(settings) <= settings.shape[1]:
        return np.full((len(t), curves.shape[1]), np.nan)
    sizes = np.linalg.norm(curves, axis=1, keepdims=True)
    values = np.hstack([np.log(sizes), curves / sizes])
    if settings.shape[1] > 1:
        found = LinearNDInterpolator(settings, values)(t)
    else:
        order = settings[:, 0].argsort()
        columns = [
            np.interp(t[:, 0], settings[order, 0], v[order], np.nan, np.nan) for v in values.T
        ]
        found = np.transpose(columns)
    return np.asarray(np.exp(found[:, :1]) * found[:, 1:])


def _gaussian_process(settings: np.ndarray, curves: np.ndarray, t: np.ndarray) -> np.ndarray:
    """In the same quantities: a plane, a smooth remainder, and a scatter of 5 %."""
    sizes = np.linalg.norm(curves, axis=1, keepdims=True)
    values, both = np.hstack([np.log(sizes), curves / sizes]), np.vstack([settings, t])
    K = 4.0 + 4.0 * both @ settings.T + 0.25 * np.exp(-cdist(both, settings, "sqeuclidean"))
    known, mean = K[: len(settings)] + 0.05**2 * np.eye(len(settings)), values.mean(axis=0)
    found = mean + K[len(settings) :] @ np.linalg.solve(known, values - mean)
    return np.asarray(np.exp(found[:, :1]) * found[:, 1:])


def _error(found: np.ndarray, truth: np.ndarray) -> float:
    misses = np.linalg.norm(found - truth, axis=1) / np.linalg.norm(truth, axis=1)
    return float(100.0 * misses.mean())


def _stresses(model: Model, tests: list[Test], t: np.ndarray) -> list[np.ndarray]:
    """Of each test, (settings, loaded axes × points)."""
    x = np.hstack([test.stretches for test in tests]).T
    P = np.diagonal(model.stress(x[..., None] * np.eye(3), 100.0 * t[:, None]), axis1=2, axis2=3)
    P = (P - P[..., 2:] * x[:, 2:] / x).mT
    parts = np.split(P, np.cumsum([test.stretches.shape[1] for test in tests])[:-1], axis=2)
    return [P[:, : test.loaded].reshape(len(t), -1) for P, test in zip(parts, tests, strict=True)]


def _truth(case: Family, tests: list[Test]) -> list[np.ndarray]:
    return [np.array([case.stress(test, t).ravel() for t in case.between]) for test in tests]


def _band(case: Family, tests: list[Test], draws: list[Model], seed: int) -> tuple[float, float]:
    """How often it holds a new batch at three points of each test, and half its width in %."""
    if not tests:
        return np.nan, np.nan
    places = np.array([0.3, 0.6, 0.95]) * tests[0].stretches.shape[1]
    tests = [replace(test, stretches=test.stretches[:, places.astype(int)]) for test in tests]
    drawn = [np.hstack(_stresses(law, tests, case.between)) for law in draws]
    low, high = np.quantile(drawn, [0.05, 0.95], axis=0)
    batches = np.random.default_rng([seed, 1]).normal(size=(50, len(case.between), 1))
    new = np.hstack(_truth(case, tests)) * np.exp(case.scatter * batches)
    width = 100.0 * np.mean((high - low) / (abs(high) + abs(low)))
    return float(np.mean((low <= new) & (new <= high))), float(width)


def family_run(seed: int) -> Result:
    case, begun = family(seed), time.process_time()
    with warnings.catch_warnings(action="ignore", category=PannWarning):
        model = fit(case.data, symmetry=case.symmetry, progress=False)
    seconds, settings, draws = time.process_time() - begun, case.weighed, model.draws(DRAWS)
    truth, means = _truth(case, case.tests), [P.reshape(len(P), -1) for P in case.means]
    methods = {
        "model": _stresses(model, case.tests, case.between),
        BASELINES[0]: [_interpolated(settings, P, case.between) for P in means],
        BASELINES[1]: [_gaussian_process(settings, P, case.between) for P in means],
    }
    held, width = _band(case, case.tests, draws, seed)
    held_elsewhere, width_elsewhere = _band(case, case.unmeasured, draws, seed)
    return {name: np.mean([*map(_error, P, truth)]) for name, P in methods.items()} | {
        "kind": case.kind,
        "symmetry": case.symmetry,
        "settings": len(settings),
        "scatter": case.scatter,
        "seconds": seconds,
        "held": held,
        "width": width,
        "held elsewhere": held_elsewhere,
        "width elsewhere": width_elsewhere,
    }


def run(scorecard: Scorecard) -> None:
    count = 16 if scorecard.quick else FAMILIES
    summarise(
        scorecard, results(scorecard, family_run, [(4 * FIRST_UNSEEN + n,) for n in range(count)])
    )


def summarise(scorecard: Scorecard, runs: list[Result]) -> None:
    of = {key: np.array([run[key] for run in runs]) for key in runs[0]}
    whole, several = len(runs) >= FAMILIES, of["settings"] > 2
    by_settings = {f"{n} settings": of["settings"] == n for n in np.unique(of["settings"])}
    for label, some in (by_settings | {"3 settings or more": several}).items():
        for name in BASELINES:
            scorecard.record(f"{label}: mean error of {name} (%)", of[name][some].mean())
        best = min(of[name][some].mean() for name in BASELINES)
        target = best if whole and several[some].all() else None
        scorecard.record(f"{label}: mean error (%)", of["model"][some].mean(), at_most=target)
    excess = of["model"] - 2.0 * of[BASELINES[0]]
    scorecard.record("Worst error beyond twice interpolation's (points)", excess.max(), at_most=2.0)
    scorecard.record("Families over that bound", int((excess > 2.0).sum()))

    low, high, least = (85.0, 95.0, 75.0) if whole else (None, None, None)
    held = 100.0 * of["held"]
    scorecard.record("The 90 % band holds a new batch (%)", held.mean(), at_least=low, at_most=high)
    groups = by_settings | {name: of["symmetry"] == name for name in np.unique(of["symmetry"])}
    for start, end in pairwise((0, 2, 6, 12, 25)):
        some = (start <= 100.0 * of["scatter"]) & (100.0 * of["scatter"] < end)
        groups[f"scatter of {start} to {end} %"] = some
    for label, some in groups.items():
        if some.any():
            scorecard.record(f"    {label}", held[some].mean(), at_least=least)
    elsewhere = 100.0 * np.nanmean(of["held elsewhere"])
    scorecard.record("    in modes that were not measured", elsewhere, at_least=least)
    scorecard.record("Half its width (%)", of["width"].mean())
    scorecard.record("    in modes that were not measured (%)", np.nanmean(of["width elsewhere"]))
    scorecard.record("CPU time of a fit, mean (s)", of["seconds"].mean())

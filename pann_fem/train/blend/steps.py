"""The default fit, for any symmetry: ψ(F; t) = Σ cⱼ(t) termⱼ(F).

1. `search` finds the terms, and `memory` those of them that have memory.
2. `batch_laws` gives each measured setting coefficients of its own.
3. `trend` models how the stresses of those laws at fixed `probes` depend on t, and scatter.
4. `projection` turns that trend, and draws of it, back into smooth coefficients.

Where the tests are silent, `continuation` settles the law and `alternatives` widens its draws.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pann_fem.data.arrays import groups
from pann_fem.data.batches import batches
from pann_fem.law.measures.symmetry import FAMILIES
from pann_fem.law.network.scaling import unbent
from pann_fem.train import assumptions, identifiability
from pann_fem.train.blend.batch_laws import BatchLaws, stresses
from pann_fem.train.blend.candidates import Candidates
from pann_fem.train.blend.coefficients import (
    GroupedRows,
    Partition,
    nearest,
    spread_out,
    states_per_setting,
)
from pann_fem.train.blend.fitter import Fit, Fitter, neo_hooke
from pann_fem.train.blend.memory.fit import MemoryFit
from pann_fem.train.blend.memory.search import GOOD_ENOUGH
from pann_fem.train.blend.memory.shifts import Shift
from pann_fem.train.blend.memory.terms import MeasuredHistories
from pann_fem.train.blend.outcome import FittedLaws, constant_outcome, graded_outcome
from pann_fem.train.blend.over_t import trend
from pann_fem.train.blend.over_t.batches import Batches
from pann_fem.train.blend.over_t.features import Features
from pann_fem.train.blend.over_t.hypotheses import usual_scatter
from pann_fem.train.blend.over_t.own_rows import Rows
from pann_fem.train.blend.over_t.projection import project, project_draws
from pann_fem.train.blend.over_t.trend import Trend
from pann_fem.train.blend.probes import probes
from pann_fem.train.blend.scores import Scores
from pann_fem.train.blend.search import OF_COFACTOR, OF_F, SHARPEST, Search
from pann_fem.train.blend.terms import Terms
from pann_fem.train.fit_setup import FitSetup, Outcome
from pann_fem.train.samples import Samples, among, joined, rounded
from pann_fem.train.workers import Workers

# The search sees so many settings and states. More than the third number add nothing to a fit.
_SEARCH_SETTINGS, _SEARCH_STATES, _STATES = 9, 560, 8000
# The errors below which little is gained: of a rubber, and of a foam or a law with fibres, whose
# neurons cost a solve far more.
_GOOD_ENOUGH = 5e-4, 2.5e-3
# Data is strewn over t if it has fewer states at each of more settings than these, or more batches.
_FEWEST_STATES, _FEW_SETTINGS, _MOST_BATCHES = 4, 20, 300
# The draws of the trend: at most so many, and fewer if they would take more numbers than these.
_DRAWS, _STORED_NUMBERS = 80, 40_000
# A master curve's stress at a probe counts as at least this share of its greatest there.
_FAINTEST = 1e-3
# The projection has missed the measured rows beyond so many times their misfit and their scatter.
_MISSED = 2.0


def train_blend(setup: FitSetup, workers: Workers) -> Outcome:
    samples = setup.samples.evened().thinned(_STATES)
    count = batches(samples.t).max() + 1
    few = len(groups(samples.t)) <= _FEW_SETTINGS
    curves = few or states_per_setting(samples) >= _FEWEST_STATES
    untested = identifiability.untested_axes(samples, setup.law.architecture.symmetry)
    borrowed = np.zeros((len(groups(samples.t)), 2), bool)
    if curves and not setup.law.architecture.incompressible:
        samples, borrowed = assumptions.with_borrowed_moduli(samples)
    search = partial(_find_terms, setup, samples, untested, workers, by_setting=curves)
    terms = Terms(replace(setup.law.architecture, width=0))
    shift = None
    if setup.histories:
        memory = MemoryFit(setup, samples, workers.go_on)
        terms = search(memory.first(terms), memory.pasts, may_add_norms=False)[0].terms
        workers.stage("memory", 150)
        fit, fitter = search(memory.searched(terms), memory.pasts)
        terms = memory.polished(fit.terms)
        if count > 1:
            terms, shift = memory.smoothed(terms, _features(samples, terms, setup))
        fit = fitter.solved(terms)
        memory.refine_steps()
        fitter = fitter.with_pasts(memory.pasts, fit)
    else:
        fit, fitter = search(terms, None)
    workers.stage("dependence on t", 40)
    if not curves or count > _MOST_BATCHES:
        outcome = _without_batches(setup, samples, fit, fitter)
    else:
        laws = BatchLaws(samples, fit, fitter, borrowed)
        outcome = _family(setup, laws, shift) if laws.batch.any() else _one_batch(setup, laws)
    if shift and terms.architecture.all_branches:
        outcome = replace(outcome, starts=[{**one, **shift.weights()} for one in outcome.starts])
    notes = {"one_mode": fitter.one_mode, "untested_axes": untested}
    return replace(outcome, notes=outcome.notes | notes)


def _features(samples: Samples, terms: Terms, setup: FitSetup) -> Features:
    centres = np.array([samples.t[rows].mean(axis=0) for rows in groups(batches(samples.t))])
    return Features(centres, terms.plain.directions, setup.generator(1))


def _find_terms(
    setup: FitSetup,
    samples: Samples,
    untested: list[str],
    workers: Workers,
    terms: Terms,
    pasts: MeasuredHistories | None,
    *,
    by_setting: bool,
    may_add_norms: bool = True,
) -> tuple[Fit, Fitter]:
    """On a few states of a few settings, and then refined on more states of those."""
    arch = setup.law.architecture
    count = _SEARCH_SETTINGS if by_setting else min(_SEARCH_SETTINGS, len(samples) // 30 + 1)
    centres = spread_out(samples.t, count)
    every = samples
    samples = samples[among(samples.t, centres)] if by_setting else samples
    own = len(samples)
    if by_setting and arch.symmetry == "isotropic":
        samples = assumptions.with_borrowed_modes(samples)
    elif by_setting:
        samples = joined([samples, *assumptions.borrowed_directions(every, centres)])
    borrowed = len(samples) > own
    samples = replace(samples, weight=samples.weight / samples.size())
    partition = Partition(centres, samples.t)
    fit = neo_hooke(terms, samples, partition)
    foam = identifiability.is_foam(samples, arch.incompressible)
    one_mode = arch.symmetry == "isotropic" and identifiability.has_one_mode(samples) and not foam
    few = samples.thinned(_SEARCH_STATES)
    few = assumptions.with_measured_widths(few) if foam else few
    fitter = Fitter(few, partition, fit, workers.go_on, one_mode=one_mode, pasts=pasts)

    names = [name for name in FAMILIES[arch.symmetry] if identifiability.is_tested(name, untested)]
    budget = setup.iterations or 40
    enough = _GOOD_ENOUGH[foam or borrowed or arch.symmetry != "isotropic"] ** 2
    scores = Scores(fitter, GOOD_ENOUGH**2 if pasts else enough)
    candidates = Candidates(fitter, scores, names, arch.width, setup.starts, setup.generator(0))
    search = Search(fitter, scores, candidates, iterations=budget, patience=1 + foam)
    workers.stage("neurons", 20 * budget)
    higher = (OF_F, SHARPEST if foam else OF_COFACTOR)
    tries_norms = setup.may_add_norms and may_add_norms and not one_mode
    fit = search.run(fit, higher if tries_norms else ())
    workers.stage("refining", budget)
    if foam or len(few) < len(samples):
        more = samples.thinned(6 * _SEARCH_STATES)
        fitter = Fitter(more, partition, fit, workers.go_on, one_mode=one_mode, pasts=pasts)
    iterations = budget // 4 if len(few) < len(samples) else budget
    return fitter.converged(fit, iterations, 3e-3), fitter


def _one_batch(setup: FitSetup, laws: BatchLaws) -> Outcome:
    """A law that does not vary with t. How batches scatter is known only from experience."""
    rng = setup.generator(2)
    scatter = usual_scatter(rng.uniform(size=_DRAWS), rng.normal(size=_DRAWS), setup.scatter)
    # This batch is as far off the mean as the next one may be.
    scatter = np.sqrt(2.0 * scatter**2 + laws.specimen_variance(setup.samples, setup.scatter))
    fitted_laws = FittedLaws(
        laws.terms, laws.coefficients, laws.fitter.data, laws.misfit, laws.fitter.one_mode
    )
    outcome = constant_outcome(fitted_laws, scatter, setup.generator(4))
    return replace(outcome, notes={"assumed_scatter": setup.scatter is None})


def _family(setup: FitSetup, laws: BatchLaws, shift: Shift | None) -> Outcome:
    """Steps 3 and 4, for a law with several batches."""
    terms, fitter = laws.terms, laws.fitter
    shifts = shift.at(laws.x) if shift else None
    found = probes(fitter.data, terms, laws.coefficients, (0.25, 0.75), shifts)

    def columns_at(x: np.ndarray) -> np.ndarray:
        return found.equations.columns_at(terms, shift.at(x) if shift else np.zeros(len(x)))

    def master_curve(columns: np.ndarray) -> np.ndarray:
        """What the shift alone makes of ln(stress), (n, p). The trend is that of the rest."""
        if not shift:
            return np.zeros(columns.shape[:2])
        least = _FAINTEST * (own @ laws.usual).max(axis=0)
        return np.asarray(np.log(np.hypot(np.maximum(columns @ laws.usual, 0.0), least) + 1e-300))

    own = columns_at(laws.x)
    value, noise = laws.log_stresses(own)
    value -= laws.by_batch(master_curve(own)).T
    precision = found.importance / (noise.min(axis=1) + laws.misfit**2 + 1e-12)
    between_specimens = laws.specimen_variance(setup.samples, setup.scatter)
    every = Batches(
        x=laws.by_batch(laws.x),
        value=rounded(value),
        variance=rounded(np.minimum(noise, 1.0) + between_specimens),
        weight=precision / precision.sum(),
        scatter=setup.scatter,
        straighten=partial(unbent, ratios=setup.log_ratios),
    )
    wrong = trend.outliers(every, setup.generator(5))
    inside = trend.interior(every.x)
    # At the edge of the range, a sudden change may be the material's own.
    outliers = [{"t": every.x[b], "ratio": r, "used": not inside[b]} for b, r in wrong.items()]
    dropped = np.isin(np.arange(len(every.x)), [*wrong]) & inside
    known = every[~dropped]
    kept = ~dropped[laws.batch]

    fitted = Trend(known, setup.generator(2))
    directions = terms.plain.directions
    features = shift.features if shift else Features(known.x, directions, setup.generator(1))
    x = features.anchors
    used = laws.coefficients[kept]
    numbers = (1 + used.any(axis=0).sum()) * len(features.spread)
    estimate = fitted.estimate(x).T
    draws = int(np.clip(_STORED_NUMBERS // numbers, 16, _DRAWS))
    trends, scatter = fitted.draws(x, draws)
    changes = np.clip(trends.mT - estimate, -3.0, 3.0)
    # The law follows the trend most closely where that is most certain.
    inside = features.importance >= 1.0
    uncertainty = np.where(inside[:, None], np.minimum(changes.std(axis=0), 0.05), 0.05)
    tolerance = float(np.median(uncertainty[inside] @ known.weight)) + 1e-6
    weights = np.sqrt(known.weight) * (features.importance[:, None] / (uncertainty + tolerance))
    guess = used[nearest(x, laws.x[kept])]
    columns = columns_at(x)
    estimate = estimate + master_curve(columns)
    guessed = np.maximum(stresses(columns, guess), 1e-3 * np.exp(estimate))
    guess = guess * np.exp((estimate - np.log(guessed)) @ known.weight)[:, None]
    R = (weights * np.exp(-estimate))[..., None] * columns
    law = project(terms, features, x, R, weights, guess, tolerance, fitter.go_on)
    measured = Rows.measured(laws, kept)
    measured = measured if setup.scatter == 0.0 else measured.as_stiff_as(law)
    if measured.misfit(law) > _MISSED * np.hypot(laws.misfit, fitted.scatter) + _GOOD_ENOUGH[1]:
        both = Rows(x, R, weights, guess).joined(measured)
        law = project(terms, features, both.x, both.R, both.y, both.guess, tolerance, fitter.go_on)
    signed = columns if terms.memory.terms else np.abs(columns)  # a branch may pull back
    theta = project_draws(law, signed[..., law.terms], np.sqrt(known.weight), changes)

    fitted_laws = FittedLaws(terms, used, fitter.data, laws.misfit, fitter.one_mode)
    outcome = graded_outcome(fitted_laws, law, theta, scatter, setup.generator(4))
    own_columns = columns_at(known.x)
    reached = np.log(np.maximum(stresses(own_columns[..., law.terms], law.at(known.x)), 1e-300))
    reached = (reached - master_curve(own_columns)).T
    notes = _notes(fitted, np.expm1(known.weight @ (known.value - reached)), laws.misfit)
    unused = laws.x[~kept] if dropped.any() else None
    return replace(outcome, notes=notes | {"outliers": outliers}, unused=unused)


def _notes(fitted: Trend, departures: np.ndarray, misfit: float) -> dict[str, Any]:
    x = fitted.batches.x
    errors = np.hypot(fitted.left_out, misfit)
    judged = trend.interior(x) & (len(x) > 2)
    rows = zip(x, errors, judged, departures, strict=True)
    assumed = fitted.batches.scatter is None and len(x) <= x.shape[1] + 2
    notes: dict[str, Any] = {"batch_scatter": fitted.scatter, "assumed_scatter": assumed}
    notes["batches"] = [
        {"t": t, "left_out": float(error) if known else None, "departure": float(departure)}
        for t, error, known, departure in rows
    ]
    return notes | ({"left_out_error": float(errors[judged].mean())} if judged.any() else {})


def _without_batches(setup: FitSetup, samples: Samples, fit: Fit, searched: Fitter) -> Outcome:
    """Data that is strewn over t has no trend to tell from a scatter: the law meets it directly."""
    terms, partition, go_on = fit.terms, searched.partition, searched.go_on
    fitter = Fitter(
        samples, partition, fit, go_on, one_mode=searched.one_mode, pasts=searched.data.pasts
    )
    data = fitter.data
    x, setting = np.unique(data.equations.t, axis=0, return_inverse=True)
    blocks = GroupedRows(setting.ravel(), len(x))
    R = blocks(data.equations.columns(terms))
    y = blocks(data.y)
    features = _features(samples, terms, setup)
    guess = partition.at(fit.coefficients, x)
    law = project(terms, features, x, R, y, guess, 0.1 * np.sqrt(fit.loss) + 1e-6, go_on)
    errors = (R[..., law.terms] @ law.at(x)[..., None])[..., 0] - y
    misfit = float(np.linalg.norm(errors) / np.linalg.norm(y))
    scatter = np.array([misfit if setup.scatter is None else setup.scatter])
    fitted_laws = FittedLaws(terms, fit.coefficients.mean(axis=1), data, misfit, searched.one_mode)
    return graded_outcome(fitted_laws, law, law.theta[None], scatter, setup.generator(4))

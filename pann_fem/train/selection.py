"""The choice of how a blend depends on t, by leaving values of t out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pann_fem.train.blend import LINKS, SHAPES, Form
from pann_fem.train.crew import Crew
from pann_fem.train.mixtures import ITERATIONS, STIFFNESSES, Candidate, Search

MANY_LEVELS = 24
_MODERATE, _RESTARTS = 3e-3, 6
_PLAIN = {("arithmetic", "quadratic"), ("geometric", "trend")}


def select(
    search: Search, generator: Callable[[int], np.random.Generator], crew: Crew, *, many: bool
) -> Candidate:
    """The best form, fitted to all levels."""
    t = search.levels.t
    sparse = any(1 < len(np.unique(column)) <= 3 for column in t.T)
    shapes = SHAPES[-2:] if many else ("trend", "quadratic", "sigmoids") if sparse else SHAPES
    folds = search.levels.folds(3 if many else 7)
    if len(folds) < 2:
        folds = folds[:0]

    def fit(link: str) -> list[Candidate]:
        return [one for rung in search.ladder(link, shapes, folds, generator(1)) for one in rung]

    crew.stage("leaving t out", (len(LINKS) + 1) * len(STIFFNESSES) * ITERATIONS)
    found = {one.form: one for some in crew.map(fit, LINKS) for one in some}
    if crew.stopped:
        return next(iter(found.values()))
    if len(t) == 2:
        chosen = found[Form("geometric", "trend", _MODERATE)]
    elif not len(folds):
        chosen = found[Form(_smoother_link(found), "sigmoids", _MODERATE)]
    else:
        candidates = _credible(found) if sparse else list(found.values())
        doubtful = len(folds) == 2 and min(one.score for one in candidates) > _MODERATE
        chosen = _straightest(candidates) if doubtful else choose(candidates)

    rungs = search.ladder(
        chosen.form.link, [chosen.form.shape] * _RESTARTS, folds[:0], generator(2)
    )
    rivals = [chosen, *next(rung for rung in rungs if rung[0].form == chosen.form)]
    return replace(min(_calm(rivals), key=lambda one: one.cost), left_out=chosen.left_out)


def _calm(found: list[Candidate]) -> list[Candidate]:
    """Without those that meet the levels but swing wildly between them."""
    usual = np.median([one.bulge for one in found])
    return [one for one in found if one.bulge <= 1.5 * usual + 0.02]


def _smoother_link(found: dict[Form, Candidate]) -> str:
    """Arithmetic, unless the data needs much less bending under the geometric link."""
    geometric, arithmetic = (found[Form(link, "sigmoids", _MODERATE)].cost for link in LINKS)
    return "geometric" if geometric < 0.5 * arithmetic else "arithmetic"


def _credible(found: dict[Form, Candidate]) -> list[Candidate]:
    """The candidates to trust where a parameter has at most three values.

    Those fit any parabola, and on a grid the other rows give a left-out point away. So the link
    goes by smoothness, and a plain formula is believed only where it is all but exact.
    """
    link = _smoother_link(found)
    smooth = [one for form, one in found.items() if (form.link, form.shape) == (link, "sigmoids")]
    plain = [one for form, one in found.items() if (form.link, form.shape) in _PLAIN]
    bulge = min(one.bulge for one in smooth if one.form.stiffness <= _MODERATE)
    return [one for one in plain if one.score < 1e-4 and one.bulge < 1.1 * bulge] or smooth


def _straightest(found: list[Candidate]) -> Candidate:
    """Two errors of prediction are too few to choose by, so bulging counts against a form too."""
    firm = [one for one in found if one.form.stiffness >= _MODERATE]
    return min(firm, key=lambda one: one.score + 3.0 * one.misfit + one.bulge)


def choose(found: list[Candidate]) -> Candidate:
    """The one that serves best both between the measured levels and at them.

    A penalty far below the error of prediction would only let the law chase the scatter.
    """
    least = min(one.score for one in found)
    firm = [one for one in found if one.form.stiffness >= min(least / 12.0, _MODERATE)]
    least = min(one.score for one in firm)
    good = _calm([one for one in firm if one.score <= 2.0 * least])
    return min(good, key=lambda one: one.score + 2.0 * one.misfit)

"""The training of a blend: find the neurons, choose the dependence on t, and refine all."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from pann_fem.train import selection
from pann_fem.train.blend import LINKS, SHAPES, Coordinates, Form
from pann_fem.train.content import bulk_estimate, has_one_mode
from pann_fem.train.crew import Crew
from pann_fem.train.objective import Objective
from pann_fem.train.plan import Outcome, Plan
from pann_fem.train.residuals import Residuals

COARSE = 360
_MANY_LEVELS = 24


def train_blend(plan: Plan, crew: Crew) -> Outcome:
    arch, samples = plan.law.architecture, plan.samples
    coarse = Residuals(samples.thinned(COARSE), plan.law)
    varying = np.ptp(samples.t, axis=0) > 0.0
    coordinates = Coordinates(arch, varying, has_one_mode(samples))
    thetas = [coordinates.start(plan.generator(0, start)) for start in range(plan.starts)]
    coordinates.find_units(
        coarse, thetas[0], None if arch.incompressible else bulk_estimate(samples)
    )

    def objective(errors: Residuals, form: Form) -> Objective:
        unpack = partial(coordinates.weights, link=form.link)
        return Objective(errors, unpack, coordinates.layout.squared, coordinates.prior(form))

    form, budget = Form(), plan.budget(50 if varying.any() else 100)
    first = objective(coarse, form)
    crew.stage(f"{plan.starts} start(s)", plan.starts * budget)
    thetas = crew.map(lambda theta: plan.minimise(first, theta, budget, 3e-3, crew), thetas)
    theta, *others = sorted(thetas, key=first.cost)

    notes: dict[str, Any] = {"one_mode": coordinates.one_mode}
    finer = [Residuals(some, plan.law) for some in plan.refinements(COARSE)]
    if varying.any() and not crew.stopped:
        chosen = _select(plan, coordinates, finer[0], coarse, theta, crew)
        if not crew.stopped:
            form = chosen.form
            theta = np.concatenate([theta[: coordinates.n_neuron_weights], chosen.theta])
            notes["dependence_on_t"] = asdict(form)
            if chosen.left_out.size:
                notes["left_out_error"] = float(chosen.left_out.mean())

    budgets = [plan.budget(60), *(min(plan.budget(n), n) for n in (15, 3)[: len(finer)])]
    crew.stage("refining", sum(budgets))
    for errors, budget in zip([coarse, *finer], budgets, strict=True):
        theta = plan.minimise(objective(errors, form), theta, budget, 2e-3, crew)
    weights = coordinates.weights(theta, form.link)
    return Outcome([weights, *map(first.unpack, others)], notes)


def _select(
    plan: Plan,
    coordinates: Coordinates,
    fine: Residuals,
    coarse: Residuals,
    theta: np.ndarray,
    crew: Crew,
) -> selection.Candidate:
    many = len(np.unique(fine.samples.t, axis=0)) > _MANY_LEVELS
    errors = coarse if many else fine
    columns = coordinates.columns(errors, theta, coordinates.weights(theta, Form().link))
    levels = selection.Levels.of(errors, columns)
    raw = coordinates.layout.weights(theta)
    shares = raw["mix.base"] + raw["mix.W"].sum(axis=1) + 0.01
    folds, links, shapes = (
        levels.folds(3 if many else 7),
        list(LINKS),
        SHAPES[-1:] if many else SHAPES,
    )
    if len(folds) < 2:
        folds, links, shapes = (
            folds[:0],
            links[:1],
            SHAPES[-1:] if len(levels.t) > 2 else SHAPES[:1],
        )

    def fit(link: str) -> list[selection.Candidate]:
        rng = plan.generator(1)
        return selection.candidates(
            coordinates, levels, link, shapes, folds, shares, rng, crew.go_on
        )

    crew.stage("leaving t out", len(links) * len(selection.STIFFNESSES) * selection.ITERATIONS)
    found = [candidate for some in crew.map(fit, links) for candidate in some]
    return selection.choose(found) if len(folds) else found[-2]

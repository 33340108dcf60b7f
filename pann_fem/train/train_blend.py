"""The training of a blend: find the neurons, choose the dependence on t, and refine all."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from pann_fem.train import selection
from pann_fem.train.blend import Coordinates, Form
from pann_fem.train.content import bulk_estimate, has_one_mode
from pann_fem.train.crew import Crew
from pann_fem.train.mixtures import Candidate, Levels, Search
from pann_fem.train.objective import Objective
from pann_fem.train.plan import Outcome, Plan
from pann_fem.train.residuals import Residuals, Weights
from pann_fem.train.samples import Samples

COARSE = 360
# Twice the neurons are tried above this loss, and kept if they divide the cost by this factor.
_WORTH_WIDENING, _WIDER_GAIN = 3e-6, 4.0
# Above this error at left-out values, a long refinement would only chase the levels' scatter.
_SCATTER = 3e-3


@dataclass(frozen=True)
class _Starts:
    """Blends of one size that were fitted to the coarse samples, the best first."""

    coordinates: Coordinates
    objective: Objective
    thetas: list[np.ndarray]

    @property
    def cost(self) -> float:
        return self.objective.cost(self.thetas[0])

    @property
    def fall_short(self) -> bool:
        """Whether more neurons might help. The function of one variable in one mode needs none."""
        one_variable = self.coordinates.one_mode and self.coordinates.arch.incompressible
        excess = self.objective.loss(self.thetas[0]) - self.objective.floor
        return excess > _WORTH_WIDENING and not one_variable


def train_blend(plan: Plan, crew: Crew) -> Outcome:
    starts = _starts(plan, crew)
    if plan.may_widen and starts.fall_short and not crew.stopped:
        arch = replace(plan.law.architecture, width=2 * plan.law.architecture.width)
        wide = replace(plan, law=replace(plan.law, architecture=arch), starts=min(plan.starts, 2))
        wider = _starts(wide, crew)
        if _WIDER_GAIN * wider.cost < starts.cost:
            plan, starts = wide, wider
    coordinates, (theta, *others) = starts.coordinates, starts.thetas
    notes: dict[str, Any] = {"one_mode": coordinates.one_mode}
    form, ladder = Form(), [starts.objective.errors.samples, *plan.refinements(COARSE)]

    if coordinates.varying.any() and not crew.stopped:
        many = len(np.unique(plan.samples.t, axis=0)) > selection.MANY_LEVELS
        search = _search(starts, Residuals(ladder[0 if many else 1], plan.law), crew)
        chosen = selection.select(search, plan.generator, crew, many=many)
        if not crew.stopped:
            form = chosen.form
            theta = np.concatenate([theta[: coordinates.n_neuron_weights], chosen.theta])
            ladder = [s if many else _evened(s, search.levels, chosen) for s in ladder]
            notes["dependence_on_t"] = asdict(form)
            if chosen.left_out.size:
                notes["left_out_error"] = chosen.score

    budgets = [plan.budget(60), *(min(plan.budget(n), n) for n in (15, 3))][: len(ladder)]
    if notes.get("left_out_error", 0.0) > _SCATTER:
        budgets = [min(budget, 4) for budget in budgets]
    crew.stage("refining", sum(budgets))
    for samples, budget in zip(ladder, budgets, strict=True):
        if not crew.stopped:
            objective = _objective(coordinates, Residuals(samples, plan.law), form)
            theta = plan.minimise(objective, theta, budget, 2e-3, crew)
    weights: list[Weights] = [coordinates.weights(theta, form.link)]
    return Outcome(plan.law, [*weights, *map(starts.objective.unpack, others)], notes)


def _objective(coordinates: Coordinates, errors: Residuals, form: Form) -> Objective:
    unpack = partial(coordinates.weights, link=form.link)
    return Objective(errors, unpack, coordinates.layout.squared, coordinates.prior(form))


def _starts(plan: Plan, crew: Crew) -> _Starts:
    arch, samples = plan.law.architecture, plan.samples
    errors, varying = Residuals(samples.thinned(COARSE), plan.law), np.ptp(samples.t, axis=0) > 0.0
    coordinates = Coordinates(arch, varying, has_one_mode(samples))
    thetas = [coordinates.start(plan.generator(0, start)) for start in range(plan.starts)]
    bulk = None if arch.incompressible else bulk_estimate(samples)
    coordinates.find_units(errors, thetas[0], bulk)
    objective = _objective(coordinates, errors, Form())
    budget = -(-plan.budget(60 if varying.any() else 160) // 2)

    def descend(number: int) -> np.ndarray:
        first = plan.minimise(objective, thetas[number], budget, 3e-3, crew)
        again = coordinates.revived(first, plan.generator(3, number))
        return min(first, plan.minimise(objective, again, budget, 3e-3, crew), key=objective.cost)

    crew.stage(f"{arch.width} neurons", plan.starts * 2 * budget)
    thetas = crew.map(descend, range(plan.starts))
    return _Starts(coordinates, objective, sorted(thetas, key=objective.cost))


def _search(starts: _Starts, errors: Residuals, crew: Crew) -> Search:
    coordinates, theta = starts.coordinates, starts.thetas[0]
    columns = coordinates.columns(errors, theta, starts.objective.unpack(theta))
    raw = coordinates.layout.weights(theta)
    shares = raw["mix.base"] + raw["mix.W"].sum(axis=1) + 0.01
    return Search(coordinates, Levels.of(errors, columns), shares, crew.go_on)


def _evened(samples: Samples, levels: Levels, chosen: Candidate) -> Samples:
    """Weight each level by its misfit, so that no measured setting is given up for the others."""
    emphasis = np.clip(chosen.misfits / (chosen.misfit + 1e-300), 0.5, 2.0)
    level = KDTree(levels.t).query(samples.t)[1]
    return replace(samples, weight=samples.weight * (emphasis / emphasis.mean())[level])

"""The training of the paper's four types."""

import re

import numpy as np

from pann_fem.law.architecture import Architecture
from pann_fem.law.networks import weight_specs
from pann_fem.train.content import has_one_mode
from pann_fem.train.crew import Crew
from pann_fem.train.layout import Layout
from pann_fem.train.levenberg import Prior
from pann_fem.train.objective import Objective
from pann_fem.train.plan import Outcome, Plan
from pann_fem.train.residuals import Residuals
from pann_fem.train.samples import Samples

COARSE = 240


def start(layout: Layout, arch: Architecture, rng: np.random.Generator) -> np.ndarray:
    """A θ at which every neuron is in its bend, every gate is open, and t matters little."""
    entries = {}
    for name, spec in layout.specs.items():
        fan_in, noise = spec.shape[-1], rng.normal(size=spec.shape)
        if spec.guards == "polyconvexity":
            W = rng.exponential(size=spec.shape) / fan_in
        elif name.endswith(".gate.b"):
            W = 1.0 + 0.1 * noise
        elif name.endswith(".b"):
            W = noise * 0.5 - (name[0] != "t") - 3.0 * name.startswith("stretch")
        else:
            W = noise / np.sqrt(fan_in) * (0.7 if name[0] == "t" else 0.1)
        entries[name] = np.where(spec.nonnegative, np.sqrt(np.abs(W)), W)
    return layout.vector(entries)


def prior(layout: Layout, plan: Plan) -> Prior:
    """Weight decay, most of all where t enters. What the data cannot tell is held at zero.

    Without the decay, these networks meet the measured values of t and stray between them.
    """
    arch = plan.law.architecture
    of_t = [name for name in layout.specs if re.fullmatch(r"(t\d+|stretch|.*bias|.*gate)\.W", name)]
    decay = layout.vector(dict.fromkeys(of_t, 1.0), default=0.01)
    held = {}
    if has_one_mode(plan.samples):
        inputs = [name for name in layout.specs if name.endswith(".U") or name == "x0.W"]
        held |= dict.fromkeys(inputs, np.arange(arch.invariant_set.size) == 1)
    if arch.n_parameters:
        direct = ["x0.bias.W", "x0.W.gate.W", "x0.U.gate.W"] * (arch.kind in ("type2", "type3"))
        held |= dict.fromkeys(["t0.W", *direct], np.ptp(plan.samples.t, axis=0) == 0.0)
    return Prior(np.where(layout.vector(held), np.inf, 1e-7 * decay), 3e-3 * decay, 0.0 * decay)


def train_type(plan: Plan, crew: Crew) -> Outcome:
    arch = plan.law.architecture
    layout = Layout(weight_specs(arch))
    decay = prior(layout, plan)
    last = Prior(*np.zeros((3, layout.size))) if plan.plain_loss else decay

    def objective(samples: Samples, penalty: Prior) -> Objective:
        return Objective(Residuals(samples, plan.law), layout.weights, layout.squared, penalty)

    in_stages = plan.optimiser == "lm"
    first = (
        objective(plan.samples.thinned(COARSE), decay)
        if in_stages
        else objective(plan.samples, last)
    )
    thetas = [start(layout, arch, plan.generator(0, number)) for number in range(plan.starts)]
    budget = plan.budget(250)
    crew.stage(f"{plan.starts} start(s)", plan.starts * budget)
    thetas = crew.map(lambda theta: plan.minimise(first, theta, budget, 1e-3, crew), thetas)
    theta, *others = sorted(thetas, key=first.cost)
    if in_stages:
        crew.stage("refining", 10)
        for samples, most in zip(plan.refinements(COARSE), (8, 2), strict=False):
            if not crew.stopped:
                theta = objective(samples, last).lm(theta, min(most, budget), 1e-3, crew.go_on)
    return Outcome(plan.law, [layout.weights(one) for one in (theta, *others)])

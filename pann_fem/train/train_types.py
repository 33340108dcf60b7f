"""The training of the paper's four types."""

from dataclasses import replace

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
    """A little decay of all weights. What the data cannot tell is held at zero."""
    fixed = {}
    if has_one_mode(plan.samples):
        second = np.where(np.arange(plan.law.architecture.invariant_set.size) == 1, np.inf, 0.0)
        inputs = [name for name in layout.specs if name.endswith(".U") or name == "x0.W"]
        fixed |= dict.fromkeys(inputs, second)
    arch = plan.law.architecture
    if arch.n_parameters:
        constant = np.where(np.ptp(plan.samples.t, axis=0) > 0.0, 0.0, np.inf)
        direct = ["x0.bias.W", "x0.W.gate.W", "x0.U.gate.W"] * (arch.kind in ("type2", "type3"))
        fixed |= dict.fromkeys(["t0.W", *direct], constant)
    return Prior(layout.vector(fixed), np.full(layout.size, 1e-4), np.zeros(layout.size))


def train_type(plan: Plan, crew: Crew) -> Outcome:
    arch = plan.law.architecture
    layout = Layout(weight_specs(arch))
    samples = plan.samples.thinned(COARSE) if plan.optimiser == "lm" else plan.samples
    first = Objective(
        Residuals(samples, plan.law), layout.weights, layout.squared, prior(layout, plan)
    )
    thetas = [start(layout, arch, plan.generator(0, number)) for number in range(plan.starts)]
    budget = plan.budget(250)
    crew.stage(f"{plan.starts} start(s)", plan.starts * budget)
    thetas = crew.map(lambda theta: plan.minimise(first, theta, budget, 1e-3, crew), thetas)
    theta, *others = sorted(thetas, key=first.cost)
    if samples is not plan.samples:
        crew.stage("refining", 12)
        for some, budget in zip(plan.refinements(COARSE), (10, 2), strict=False):
            theta = replace(first, errors=Residuals(some, plan.law)).lm(
                theta, budget, 1e-3, crew.go_on
            )
    return Outcome(plan.law, [layout.weights(one) for one in (theta, *others)])

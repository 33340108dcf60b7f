"""What training costs: against the paper's optimisers, and as the data grows."""

import time
from collections.abc import Callable

import numpy as np

from benchmarks.paper.protocol import setup_of
from benchmarks.paper.tasks import pool
from benchmarks.scorecard import Scorecard, megabytes
from benchmarks.synthetic import paper
from pann_fem.law.network.architecture import paper_architecture
from pann_fem.law.network.layers import weight_specs
from pann_fem.train import fit
from pann_fem.train.levenberg import GoOn, Prior
from pann_fem.train.weights.layout import WeightVector
from pann_fem.train.weights.objective import Loss
from pann_fem.train.weights.residuals import Residuals
from pann_fem.train.weights.types import start


def optimisers(scorecard: Scorecard) -> None:
    """Type 1 on case A, from the same start, on all the data and the paper's loss alone."""
    arch = paper_architecture("type1", 1)
    setup, layout = setup_of("a", paper.calibration("a"), arch, 0), WeightVector(weight_specs(arch))
    errors, none = Residuals(setup.samples, setup.law), Prior(*np.zeros((3, layout.size)))
    objective = Loss(errors, layout.weights, layout.squared, none)
    theta, epochs = start(layout, arch, setup.generator(0)), 20 if scorecard.quick else 500

    def timed(minimise: Callable[[GoOn], np.ndarray], goal: float) -> tuple[float, float]:
        begun = time.process_time()
        end = minimise(lambda loss: loss > goal)
        return time.process_time() - begun, objective.loss(end)

    adam, goal = timed(lambda go_on: objective.adam(theta, epochs, setup.generator(1), go_on), 0.0)
    scorecard.record(
        f"Adam, {epochs} epochs: log10 of the loss over that of no stress", np.log10(goal)
    )
    scorecard.record(f"Adam, {epochs} epochs: CPU time (s)", adam)
    baselines: dict[str, Callable[[GoOn], np.ndarray]] = {
        "SLSQP": lambda go_on: objective.slsqp(theta, 5000, go_on),
        "Levenberg-Marquardt": lambda go_on: objective.lm(theta, 1000, 0.0, go_on),
    }
    for name, minimise in baselines.items():
        seconds, loss = timed(minimise, goal)
        seconds = seconds if loss <= goal else np.nan
        scorecard.record(f"{name}, to Adam's loss: CPU time (s)", seconds)
    scorecard.record("Adam's time over Levenberg-Marquardt's", adam / seconds, at_least=1.0)


def _cost(points: int) -> tuple[float, float]:
    """CPU seconds of a default fit, and the MiB by which it and its data raise the peak."""
    fit(paper.calibration("a", [0.0, 1.0], points=5), starts=1, iterations=1, width=4)
    before = megabytes("VmRSS")
    data = paper.calibration("c", points=points)
    begun = time.process_time()
    fit(data)
    return time.process_time() - begun, megabytes("VmHWM") - before


def scaling(scorecard: Scorecard) -> None:
    factors = (1, 10) if scorecard.quick else (1, 10, 100)
    with pool(1, max_tasks_per_child=1) as fresh:
        costs = np.array(list(fresh.map(_cost, [101 * factor for factor in factors])))
    for n, factor in enumerate(factors):
        for what, cost in zip(("CPU time (s)", "memory (MiB)"), costs.T, strict=True):
            scorecard.record(f"Default fit of {1818 * factor:,} states: {what}", cost[n])
            if n and np.isfinite(cost[n]):
                scorecard.record(
                    "    over that of a tenth of them", cost[n] / cost[n - 1], at_most=10.0
                )

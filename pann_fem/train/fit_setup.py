"""What is to be trained, on what, and how; and what comes of it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pann_fem.data.dataset import Series
from pann_fem.law.energy import NetworkLaw
from pann_fem.law.network.architecture import Architecture
from pann_fem.law.ops import NUMPY
from pann_fem.law.storage.record import Record
from pann_fem.law.storage.spread import Spread
from pann_fem.train.samples import Samples
from pann_fem.train.scales import Scales
from pann_fem.train.weights.objective import Loss
from pann_fem.train.weights.residuals import Weights
from pann_fem.train.workers import Workers


def scaled_law(arch: Architecture, samples: Samples, growth: float) -> NetworkLaw:
    """A law without weights, whose network sees inputs of order one on these samples."""
    scales = np.abs(arch.invariant_set.inputs_at(samples.F, NUMPY)).max(axis=0)
    of_J = slice(len(arch.invariant_set.norms), None)
    scales[of_J] = np.maximum(scales[of_J], 0.05)
    law = unscaled_law(arch, growth)
    return replace(law, input_scales=np.maximum(scales, 1e-8))


def unscaled_law(arch: Architecture, growth: float) -> NetworkLaw:
    """A law without weights, in the units of the samples."""
    return NetworkLaw(
        arch,
        {},
        stress_scale=np.ones(1),
        input_scales=np.ones(arch.invariant_set.size),
        t_centre=np.zeros(arch.n_parameters),
        t_radius=np.ones(arch.n_parameters),
        growth=np.array([growth]),
        bulk_modulus=np.zeros(1) if arch.incompressible else None,
    )


@dataclass(frozen=True)
class FitSetup:
    """A fit in scaled units.

    Attributes:
        law: Without weights.
        iterations: The most for each start; None leaves it to the method.
        may_add_norms: Whether a blend may take higher norms, if the data needs them.
        scatter: The standard deviation between batches, if the user has stated it.
        plain_loss: Whether the paper's types end on the loss alone, without weight decay.
        log_ratios: The scales on which the samples hold t; see `law.scaling`.
        viscous, mullins: Whether the law may have branches, and softening terms.
        histories: The tests whose rows the samples number as their past.
    """

    samples: Samples
    law: NetworkLaw
    seed: int = 0
    starts: int = 4
    optimiser: str = "lm"
    iterations: int | None = None
    may_add_norms: bool = False
    scatter: float | None = None
    plain_loss: bool = False
    log_ratios: tuple[float, ...] = ()
    viscous: bool = False
    mullins: bool = False
    histories: tuple[Series, ...] = ()

    def generator(self, *key: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *key])

    def budget(self, lm: int) -> int:
        """The iterations of each start, where Levenberg-Marquardt would need `lm`."""
        return self.iterations or {"lm": lm, "adam": 500, "slsqp": 1500}[self.optimiser]

    def minimise(
        self,
        objective: Loss,
        theta: np.ndarray,
        iterations: int,
        tolerance: float,
        workers: Workers,
    ) -> np.ndarray:
        if self.optimiser == "adam":
            return objective.adam(theta, iterations, self.generator(), workers.go_on)
        if self.optimiser == "slsqp":
            return objective.slsqp(theta, iterations, workers.go_on)
        return objective.lm(theta, iterations, tolerance, workers.go_on)

    def refinements(self, coarse: int) -> list[Samples]:
        """Ever more of the samples, after `coarse` of them; the last are all."""
        some = self.samples.thinned(8 * coarse)
        return [some, self.samples] if 2 * len(some) < len(self.samples) else [self.samples]


@dataclass(frozen=True)
class Outcome:
    """The weights of all starts, the chosen one first, and notes on it for the model file.

    Attributes:
        unused: Scaled settings whose data the law ignores.
    """

    law: NetworkLaw
    starts: list[Weights]
    notes: dict[str, Any] = field(default_factory=dict)
    spread: Spread | None = None
    unused: np.ndarray | None = None

    def record(self, names: tuple[str, ...], scales: Scales, unit: str | None) -> Record:
        """The bare law of the chosen start, in the units of the data."""
        return Record(
            self.law.architecture,
            self.starts[0],
            names,
            scales.ranges,
            stress_scale=scales.stress,
            input_scales=tuple(self.law.input_scales.tolist()),
            growth=float(self.law.growth[0]),
            stress_unit=unit,
            log_ratios=scales.log_ratios,
        )

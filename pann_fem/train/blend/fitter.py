"""Fits of given terms: their coefficients, their neurons, and the free faces that follow them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pann_fem.law.measures.symmetry import MATRIX, PLATEAU
from pann_fem.train import identifiability
from pann_fem.train.blend.coefficients import (
    GroupedRows,
    Measurements,
    NonNegativeFit,
    Partition,
    nearest,
)
from pann_fem.train.blend.memory.terms import KINDS, MeasuredHistories
from pann_fem.train.blend.memory.unknowns import MemoryUnknowns
from pann_fem.train.blend.terms import Neurons, Terms, determined_monomials
from pann_fem.train.blend.variable_projection import SLOPE_PENALTY, VariableProjection
from pann_fem.train.levenberg import GoOn, levenberg_marquardt
from pann_fem.train.samples import Samples

# The share of the loss that a term costs if it bears all the stress. So the law stays near
# neo-Hooke's, and isotropic, where the data allows it.
_COSTS = {"stretch": 0.0, "first": 0.01, MATRIX: 0.01, "second": 0.04, "higher": 0.04}
_COSTS |= dict.fromkeys(("isochoric", "quadratic", "logarithm", "growth"), 1e-4)
_COSTS |= dict.fromkeys(KINDS, 0.01)
# A term with memory also costs for its modulus, as if it bore this share of a spring's stress.
_AS_A_SPRING = 0.05
_COST_OF_FIBRES = 0.02
# One mode cannot tell ‖cof F‖ from ‖F‖. So it has this cost, unless the loss is below the second.
_COST_IN_ONE_MODE, _EXACT = 0.02, 7e-6
# The free faces follow the law after so many steps.
_STEPS_PER_BALANCE = 8


@dataclass(frozen=True, eq=False)
class Fit:
    """Terms, their coefficients in each group, (g, corners, terms), and the loss of those."""

    terms: Terms
    coefficients: np.ndarray
    loss: float

    def towards(self, other: "Fit", share: float) -> "Fit":
        def between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return a + share * (b - a)

        families = tuple(
            Neurons(a.family, *map(between, (a.W, a.bias, a.angles), (b.W, b.bias, b.angles)))
            for a, b in zip(self.terms.families, other.terms.families, strict=True)
        )
        terms = replace(self.terms, families=families)
        return Fit(terms, between(self.coefficients, other.coefficients), np.nan)


def neo_hooke(terms: Terms, samples: Samples, partition: Partition) -> Fit:
    group = nearest(samples.t, partition.centres)
    coefficients = []
    for some in (samples[group == g] for g in range(len(partition.centres))):
        mu = identifiability.rough_modulus(some) + 1e-12
        bulk = 0.0 if terms.plain.incompressible else identifiability.bulk_estimate(some) or mu
        coefficients.append(
            0.5 * mu * (terms.names == "stretch") + min(bulk, 1e6) * (terms.names == "quadratic")
        )
    return Fit(terms, np.repeat(np.array(coefficients)[:, None], partition.corners, 1), np.nan)


def costs(terms: Terms, loss: float, *, one_mode: bool) -> np.ndarray:
    """What each term costs if it bears all the stress. That fades as the fit gets exact."""
    known = _COSTS | {PLATEAU: _COSTS[MATRIX]}
    usual = loss * np.array([known.get(name, _COST_OF_FIBRES) for name in terms.names])
    guard = _COST_IN_ONE_MODE * min(loss / _EXACT, 1.0) ** 3
    return np.where(one_mode & (terms.names == "second"), guard, usual)


class Fitter:
    """Fits terms to some samples. It holds their rows about the law that was last relinearised.

    Args:
        one_mode: Whether the data cannot tell ‖cof F‖ from ‖F‖. Neurons then do not see it.
    """

    def __init__(
        self,
        samples: Samples,
        partition: Partition,
        about: Fit,
        go_on: GoOn,
        *,
        one_mode: bool,
        pasts: MeasuredHistories | None = None,
    ) -> None:
        self.partition = partition
        self.go_on = go_on
        self.one_mode = one_mode
        self.architecture = about.terms.plain
        self.data = Measurements(samples, about.terms, partition, about.coefficients, pasts=pasts)
        group, self._corners = partition.locate(self.data.equations.t)
        self.blocks = GroupedRows(group, len(partition.centres))

    def with_pasts(self, pasts: MeasuredHistories, about: Fit) -> "Fitter":
        """For the same histories, in other steps."""
        samples = self.data.samples
        return Fitter(
            samples, self.partition, about, self.go_on, one_mode=self.one_mode, pasts=pasts
        )

    @cached_property
    def turning(self) -> np.ndarray:
        """The monomials of t that an angle may follow."""
        return determined_monomials(self.architecture, self.data.samples.t)

    @property
    def floor(self) -> float:
        """The part of the loss that no law can remove."""
        return self.data.rows.floor

    @property
    def targets(self) -> np.ndarray:
        """What the columns are to meet, (g, rows)."""
        return self.blocks(self.data.y)

    def errors(self, fit: Fit) -> np.ndarray:
        return np.asarray(self.stresses(fit) - self.data.y)

    def sizes(self, terms: Terms, C: np.ndarray) -> np.ndarray:
        """Of the stresses of the terms, whose columns these are."""
        return np.asarray(np.linalg.norm(C, axis=1))

    def columns(self, columns: np.ndarray) -> np.ndarray:
        """Those of terms as those of the groups' coefficients, (g, rows, corners × terms)."""
        return self.blocks((self._corners[..., None] * columns[:, None]).reshape(len(columns), -1))

    def solution(self, terms: Terms, loss: float) -> NonNegativeFit:
        """Under the costs that the terms have at this loss."""
        C = self.columns(self.data.equations.columns(terms))
        cost = np.tile(costs(terms, loss, one_mode=self.one_mode), self.partition.corners)
        sizes = self.sizes(terms, C)
        if terms.memory.terms:  # a branch that is too fast for a setting's tests stays small there
            spring = sizes[:, np.tile(terms.names == "stretch", self.partition.corners)]
            spring = np.repeat(spring, len(terms.names), axis=1)
            sizes += _AS_A_SPRING * spring * np.tile(terms.of_memory, self.partition.corners)
        ridge = np.sqrt(cost) * sizes
        # A neuron that hardly wakes within the data must not make up for that by its coefficient.
        ridge += 1e-6 * np.tile(~np.isin(terms.names, terms.closed), self.partition.corners)
        return NonNegativeFit.of(C, self.targets, ridge)

    def solved(self, terms: Terms, loss: float | None = None) -> Fit:
        """With the best coefficients, under the costs at that loss or else at the least."""
        loss = self._fit(terms, self.solution(terms, 0.0)).loss if loss is None else loss
        return self._fit(terms, self.solution(terms, loss))

    def _fit(self, terms: Terms, solution: NonNegativeFit) -> Fit:
        coefficients = solution.c.reshape(len(solution.c), self.partition.corners, -1)
        return Fit(terms, coefficients, self.floor + float((solution.errors**2).sum()))

    def polished(
        self, terms: Terms, iterations: int, tolerance: float, memory: MemoryUnknowns | None = None
    ) -> Fit:
        """The nearest minimum. The free faces are held to first order; by default the memory is.

        Where the data leaves inputs open, an elastic law keeps its neurons as they were found.
        Sharper ones would meet its curves no better between the settings, and fail beyond them.
        """
        if (terms.families or memory) and iterations:
            problem = VariableProjection(self, terms, memory)
            stays = self.data.pasts is None and np.isinf(problem.prior.fixed).any()
            theta = levenberg_marquardt(
                problem,
                problem.start[None],
                problem.prior,
                iterations=0 if stays else iterations,
                tolerance=tolerance,
                go_on=self.go_on,
            )[0]
            terms = problem.terms(theta[0])
        return self.solved(terms)

    def converged(self, fit: Fit, iterations: int, tolerance: float) -> Fit:
        """The nearest minimum. A step that the free faces undo is shortened."""
        if not self.data.rows.relaxed:
            return self.polished(fit.terms, iterations, tolerance)
        fit = self.relinearised(fit)
        for _ in range(-(-iterations // _STEPS_PER_BALANCE) + 1):
            held = self.data
            steps = min(iterations, _STEPS_PER_BALANCE)
            goal = self.polished(fit.terms, steps, tolerance)
            if not goal.loss < (1.0 - tolerance) * fit.loss:
                break
            trials = (self.relinearised(fit.towards(goal, share)) for share in (1.0, 0.5, 0.2))
            if (better := next((one for one in trials if one.loss < fit.loss), None)) is None:
                self.data = held
                break
            fit = better
        return fit

    def without_buckling(self, fit: Fit, coefficients: np.ndarray) -> Fit:
        """With these coefficients, or as near to them as the free faces bear without buckling."""
        goal = replace(fit, coefficients=coefficients)
        if not self.data.rows.relaxed:
            return goal
        promised = self.floor + float((self.errors(goal) ** 2).sum())
        trials = (self.relinearised(fit.towards(goal, share)) for share in (1.0, 0.3))
        limit = 2.0 * max(promised, fit.loss)
        return next((one for one in trials if one.loss < limit), None) or self.relinearised(fit)

    def relinearised(self, fit: Fit) -> Fit:
        """With its true loss. The rows are about this law from now on."""
        terms, coefficients, data = fit.terms, fit.coefficients, self.data
        if data.rows.relaxed:
            self.data = Measurements(
                data.samples, terms, self.partition, coefficients, data.rows, data.pasts
            )
        errors = self.errors(fit)
        return replace(fit, loss=self.floor + float(errors @ errors))

    def stresses(self, fit: Fit) -> np.ndarray:
        equations = self.data.equations
        coefficients = self.partition.at(fit.coefficients, equations.t)
        return np.asarray((equations.columns(fit.terms) * coefficients).sum(axis=1))

    def ranges(self, terms: Terms, neurons: Neurons) -> np.ndarray:
        """Of a family's inputs in the data. One that hardly moves there has that of the strain."""
        reach = np.abs(self.data.equations.inputs(terms.plain, neurons).x).max(axis=(0, 1))
        strain = np.sqrt(np.abs(self.data.equations.q[:, 0] - 3.0).max() / 3.0)
        linear = np.arange(len(reach)) < 2 * len(neurons.family.overlaps)
        linear[-1] |= not terms.plain.incompressible
        return np.asarray(np.maximum(reach, np.where(linear, 0.3 * min(strain, 1.0), 1e-9)))

    def slope_costs(self, neurons: Neurons) -> np.ndarray:
        """For each input. A fibre follows F and not its cofactor, unless the data insists.

        After tests of one kind alone, it also follows its own stretch and not the matrix's.
        """
        inputs = np.arange(neurons.W.shape[1])
        free = self.data.samples.free
        one_kind = free.any() and (free == free[0]).all()
        foreign = (inputs % 2 == 1) | (one_kind & (inputs >= 2 * len(neurons.family.overlaps)))
        return SLOPE_PENALTY * np.where(foreign & neurons.family.directional, 30.0, 1.0)

    def seen(self, terms: Terms, neurons: Neurons) -> np.ndarray:
        """The inputs that a family's neurons may lean on.

        Strips in tension cannot tell a fibre that stiffens from one that wakes with any distortion.
        """
        inputs = np.arange(neurons.W.shape[1])
        norms = len(terms.plain.invariant_set.norms)
        if not neurons.family.directional:
            return np.asarray(~(self.one_mode & (inputs > 0) & (inputs < norms)))
        first = 2 * len(neurons.family.overlaps)
        samples = self.data.samples
        pulled = samples.free[:, 1:].all() and samples.F[:, 0, 0].min() > 0.99
        others = (inputs % 2 == 1) | (inputs >= first)
        return np.asarray(~(pulled & others & (inputs < first + 2)))

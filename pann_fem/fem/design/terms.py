"""The terms of an objective that are integrals or reactions, and what all terms have in common."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from pann_fem.errors import InputError, unknown
from pann_fem.fem.compiler.jit import compile_form
from pann_fem.fem.mesh.domain import AXES
from pann_fem.fem.solver.equilibrium.step import Step
from pann_fem.fem.solver.loads.forces import Distributed, Nodal
from pann_fem.fem.solver.path.stepping import requested_times
from pann_fem.fem.solver.problem import Problem
from pann_fem.law.arguments import finite_array, numbers

Steps = int | Sequence[float] | None


class Partials:
    """The partial derivatives of the objective at one step, to which each term adds its own.

    Attributes:
        vectors: In the state and in each t, by Function. Ghost entries are yet to be sent home.
        reactions: In the entries of the unconstrained residual, an array like the state's.
        constraints: In the unknown of each constraint.
    """

    def __init__(self, state: fem.Function, gradients: dict[fem.Function, fem.Function]) -> None:
        self.vectors = {state: fem.Function(state.function_space).x}
        self.vectors |= {t: gradient.x for t, gradient in gradients.items()}
        self.reactions = np.zeros_like(state.x.array)
        self.constraints: defaultdict[Any, float] = defaultdict(float)
        self._state = state

    def add(self, factor: float, owned: np.ndarray, by_constraint: Mapping[Any, float]) -> None:
        """A derivative in this rank's own unknowns and in those of constraints, times a factor."""
        self.vectors[self._state].array[: len(owned)] += factor * owned
        for constraint, slope in by_constraint.items():
            self.constraints[constraint] += factor * slope


class Functional:
    """A form without arguments. It, and each derivative, is compiled when it is first needed."""

    def __init__(self, form: ufl.Form) -> None:
        self._form = form
        self._compiled: dict[fem.Function | None, fem.Form] = {}

    def value(self) -> float:
        if None not in self._compiled:
            self._compiled[None] = compile_form(self._form)
        form = self._compiled[None]
        return float(form.mesh.comm.allreduce(fem.assemble_scalar(form)))

    def add_derivative(self, function: fem.Function, factor: float, array: np.ndarray) -> None:
        if function not in self._form.coefficients():
            return
        if function not in self._compiled:
            self._compiled[function] = compile_form(ufl.derivative(self._form, function))
        array += factor * fem.assemble_vector(self._compiled[function]).array


class Term:
    """A part of an objective: a sum over some steps of one problem.

    Args:
        steps: A number of equal steps, or their times, as for `Problem.solve`. By default as many
            as there are targets; without those, the last alone.
        weight: A factor on the whole term. A negative one maximises it.
    """

    misfit = False

    def __init__(self, problem: Problem, steps: Steps, weight: float, count: int | None) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"a term of an objective takes a Problem first, not {problem!r:.60}.")
        self.problem = problem
        self.weight = float(numbers(weight, "weight"))
        times = requested_times((count or 1) if steps is None else steps, problem.loads)
        # Rounded, so that terms which mean the same time share a solve.
        self.times = [float(f"{time:.10g}") for time in times]
        if count not in (None, len(times)):
            raise InputError(
                f"there are {len(times)} steps and {count} targets: give one for each."
            )

    def evaluate(self, index: int, step: Step, partials: Partials | None) -> float:
        """The weighted value at `times[index]`, which is the present state of the problem."""
        raise NotImplementedError


class _Scalar(Term):
    """One number q at each step: Σ q, or with a target, Σ (q − target)² / Σ target²."""

    def __init__(
        self, problem: Problem, steps: Steps, target: ArrayLike | None, weight: float
    ) -> None:
        self.target = None if target is None else np.atleast_1d(finite_array(target, "target"))
        if self.target is not None and (self.target.ndim != 1 or not self.target.size):
            raise InputError("target must be a number, or a list with one for each step.")
        self.misfit = self.target is not None
        super().__init__(problem, steps, weight, None if target is None else np.size(target))

    def _weighted(self, index: int, q: float) -> tuple[float, float]:
        """What q adds to the objective, and the derivative of that."""
        if self.target is None:
            return self.weight * q, self.weight
        factor = self.weight / (self.target @ self.target or 1.0)
        excess = q - self.target[index]
        return factor * excess**2, 2.0 * factor * excess


class Integral(_Scalar):
    """Any UFL functional of `problem.u`, `problem.p` and t, summed over the steps.

    With a `target` for each step, the term is Σ (value − target)² / Σ target² instead.
    """

    def __init__(
        self,
        problem: Problem,
        form: ufl.Form,
        *,
        steps: Steps = None,
        target: ArrayLike | None = None,
        weight: float = 1.0,
    ) -> None:
        super().__init__(problem, steps, target, weight)
        if not isinstance(form, ufl.Form) or form.arguments() or form.empty():
            raise InputError(
                "Integral takes a UFL form without test functions, such as "
                "inner(problem.u, problem.u) * problem.dx."
            )
        self._functional = Functional(form)

    def evaluate(self, index: int, step: Step, partials: Partials | None) -> float:
        value, slope = self._weighted(index, self._functional.value())
        for function, vector in partials.vectors.items() if partials else ():
            self._functional.add_derivative(function, slope, vector.array)
        return value


class Compliance(Integral):
    """Twice the complementary energy, 2 (f·u − stored energy): the least is the stiffest part.

    At small strain it is the work f·u of the forces, less that of the prescribed displacements.
    The force that presses an obstacle counts with that obstacle's travel.
    """

    def __init__(self, problem: Problem, *, steps: Steps = None, weight: float = 1.0) -> None:
        Term.__init__(self, problem, steps, weight, None)
        form = -2.0 * problem.energy
        for force in problem.equations.contributions:
            # A pumped cavity is prescribed, like a displacement.
            if isinstance(force, Distributed) and not force.constraints:
                form -= 2.0 * ufl.action(force.residual, problem.state)
        super().__init__(problem, form, steps=steps, weight=weight)

    def evaluate(self, index: int, step: Step, partials: Partials | None) -> float:
        state = self.problem.state
        nodal = np.zeros_like(state.x.array)
        for force in self.problem.equations.contributions:
            if isinstance(force, Nodal):
                force.add_residual(nodal)
        nodal *= -2.0 * self.weight
        if partials:
            partials.vectors[state].array[:] += nodal
        work = self.problem.domain.mesh.comm.allreduce(nodal @ state.x.array)
        for interface in self.problem.equations.interfaces:
            own, slopes = interface.work()
            work += 2.0 * self.weight * own
            if partials:
                partials.add(2.0 * self.weight, np.zeros(0), slopes)
        return super().evaluate(index, step, partials) + float(work)


class Reaction(_Scalar):
    """One component, "x", "y" or "z", of a support's or an obstacle's force, summed over the steps.

    With a `target` for each step, the term is Σ (force − target)² / Σ target² instead.
    """

    def __init__(
        self,
        problem: Problem,
        support: str,
        component: str,
        *,
        steps: Steps = None,
        target: ArrayLike | None = None,
        weight: float = 1.0,
    ) -> None:
        super().__init__(problem, steps, target, weight)
        axes: Any = tuple(AXES[: problem.domain.dim])
        if component not in axes:
            raise unknown("component", component, axes)
        self._support = support
        self._axis = axes.index(component)
        named = [one for one in problem.equations.contributions if one.name == support]
        self._obstacle = named[0] if named else None
        if named:
            return
        self._entries = problem.reaction_weights(support, self._axis)
        if not problem.domain.mesh.comm.allreduce(self._entries.sum()):
            raise InputError(
                f"the support {support!r} leaves {component} free, so that it bears no such force: "
                "name a component that it prescribes."
            )

    def evaluate(self, index: int, step: Step, partials: Partials | None) -> float:
        value, slope = self._weighted(index, self.force(step))
        if partials:
            self.add_slopes(slope, partials)
        return value

    def force(self, step: Step) -> float:
        return float(step.reactions[self._support][self._axis])

    def add_slopes(self, factor: float, partials: Partials) -> None:
        """Those of the force in the present state."""
        if self._obstacle:
            gradient = self._obstacle.reaction_gradient(self._support, self._axis)
            assert gradient is not None
            partials.add(factor, *gradient)
        else:
            partials.reactions += factor * self._entries

"""One problem at the times that its terms ask for, solved again and again, and its adjoint."""

from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la

from pann_fem.errors import InputError
from pann_fem.fem.design.terms import Functional, Partials, Term
from pann_fem.fem.mesh.domain import alone
from pann_fem.fem.solver.equilibrium.bordered import Bordered
from pann_fem.fem.solver.equilibrium.equations import Snapshot
from pann_fem.fem.solver.equilibrium.step import ConvergenceError, Step
from pann_fem.fem.solver.path.stepping import march
from pann_fem.fem.solver.problem import Problem


class SolvedCase:
    """One problem, its terms, and the state that it last had at each of their times."""

    def __init__(self, problem: Problem, terms: list[Term], purpose: str = "design") -> None:
        if problem.equations.remembered:
            raise InputError(
                f"a {purpose} has no exact gradient for a material with memory, which makes each "
                "step depend on those before: take model.equilibrium() or model.instantaneous(), "
                "or leave prony and mullins out."
            )
        if problem.equations.path_dependent:
            raise InputError(
                f"a {purpose} has no exact gradient with friction, which makes each step depend "
                "on those before: set friction = 0."
            )
        self.problem = problem
        self.terms = terms
        self.times = sorted({time for term in terms for time in term.times})
        self.states: dict[float, Snapshot] = {}
        self._unstable: set[float] = set()  # the times at which stepping found no stable state
        self._test = fem.Function(problem.state.function_space)
        residuals = problem.equations.residuals
        self._works = [Functional(alone(ufl.action(term, self._test))) for term in residuals]

    def follow(self, visit: Callable[["SolvedCase", Step], None]) -> None:
        """Visit each time in turn: from its former state while that is stable, then by steps."""
        problem = self.problem
        equations = self.problem.equations
        states = {}

        def arrive(step: Step) -> None:
            if step.requested:
                states[step.time] = equations.snapshot()
                self._unstable.discard(step.time)
                if step.stable is False:
                    self._unstable.add(step.time)
                visit(self, step)

        problem.reset()
        for time in self.times:
            before = equations.snapshot()
            was_stable = problem.path.stable
            if time > problem.time and time not in self.states:
                break
            equations.restore(self.states.get(time, before))
            try:
                step = problem.equilibrate(time)
            except ConvergenceError:
                equations.restore(before)
                if time <= problem.time:
                    raise
                break
            if step.stable is False and time > before.time and time not in self._unstable:
                equations.restore(before)
                problem.path.stable = was_stable
                break
            arrive(step)
        if ahead := self.times[len(states) :]:
            with closing(march(problem.path, ahead)) as steps:
                for step in steps:
                    arrive(step)
        self.states = states

    def add_adjoint(self, partials: Partials) -> None:
        """Add to the derivatives in t what acts through the state and the reactions."""
        test = self.adjoint(partials)
        for t, gradient in partials.vectors.items():
            self._add_work(test, t, gradient.array)

    def adjoint(self, partials: Partials) -> np.ndarray:
        """c − z, like the state's array: its work with a change of R is that of the objective."""
        state, c = self.problem.state, partials.reactions
        for interface in self.problem.equations.interfaces:
            interface.require_exact_jacobian()
        rhs = partials.vectors.pop(state)
        if self.problem.domain.mesh.comm.allreduce(int(c.any())):
            self._add_work(c, state, rhs.array)
        rhs.scatter_reverse(la.InsertMode.add)
        return np.asarray(c - self._solve(rhs.array, c, partials.constraints))

    def _add_work(self, test: np.ndarray, function: fem.Function, array: np.ndarray) -> None:
        """Add testᵀ ∂R/∂function."""
        self._test.x.array[:] = test
        for work in self._works:
            work.add_derivative(function, 1.0, array)

    def _solve(self, rhs: np.ndarray, c: np.ndarray, slopes: dict[Any, float]) -> np.ndarray:
        """z, with the unknowns of the constraints eliminated."""
        tangent = self.problem.newton.tangent
        total = self.problem.domain.mesh.comm.allreduce
        tangent.assemble_jacobian()
        constraints = self.problem.equations.constraints
        system = Bordered(tangent, constraints, transposed=True)
        rhs = rhs[: tangent.owned] + tangent.extra.times(c[: tangent.owned], transposed=True)
        excess = total(np.array([border.column @ c[: tangent.owned] for border in system.borders]))
        excess += np.array([slopes.get(constraint, 0.0) for constraint in constraints])
        self._test.x.array[: tangent.owned] = system.solve(tangent.without_held(rhs), excess)[0]
        self._test.x.scatter_forward()
        return np.array(self._test.x.array)

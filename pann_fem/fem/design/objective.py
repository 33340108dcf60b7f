"""An objective and its exact gradient in t, by the adjoint method.

The material is elastic, so each step is an equilibrium R(w, t) = 0 of its own. With K = ∂R/∂w,
and c the derivative of the objective J in the reactions, a step adds to the gradient

    ∂J/∂t + (c − z)ᵀ ∂R/∂t,   where   Kᵀ z = ∂J/∂w + Kᵀ c   on the free unknowns.

This is done right after the step, while Newton's factorisation is still at hand.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from dolfinx import fem, la

from pann_fem.errors import InputError, RunError
from pann_fem.fem.design.solved_case import SolvedCase
from pann_fem.fem.design.terms import Partials, Term
from pann_fem.fem.material.parameters import check_finite
from pann_fem.fem.solver.equilibrium.step import Step


class Objective:
    """A sum of terms, as a function of the values that t holds. All methods are collective.

    Terms may belong to several problems, which are then load cases. Each evaluation starts from
    the states of the one before, and leaves each problem at the last step that a term asks for.

    Args:
        terms: One term, or a list.
        t: The `Function` that the laws were given, on any space; or a list or dict of several.
    """

    def __init__(self, terms: Term | Sequence[Term], t: Any) -> None:
        self.terms: list[Term] = list(terms) if isinstance(terms, Sequence) else [terms]
        if not self.terms or not all(isinstance(term, Term) for term in self.terms):
            raise InputError("an objective needs terms such as Compliance(problem): give some.")
        self.t = t
        several = list(t.values()) if isinstance(t, Mapping) else t
        self._functions = list(several) if isinstance(several, list | tuple) else [t]
        if not self._functions or not all(isinstance(f, fem.Function) for f in self._functions):
            raise InputError(f"t must be a dolfinx Function, or a list or dict of them: {t!r:.60}.")
        problems = dict.fromkeys(term.problem for term in self.terms)
        self._cases = [SolvedCase(p, [a for a in self.terms if a.problem is p]) for p in problems]
        used = {f for problem in problems for f in problem.residual.coefficients()}
        if not used.issuperset(self._functions):
            raise InputError("no law depends on this t: give the very Function that Material got.")
        self.parts = [math.nan] * len(self.terms)
        self.stable = True

    def value(self) -> float:
        """Solve, and return the objective. `parts` then holds the value of each term.

        `stable` tells whether all the states that went into it were.

        Raises:
            ConvergenceError: A load could not be reached.
        """
        return self._evaluate(None)

    def value_and_gradient(self) -> tuple[float, Any]:
        """The objective, and its derivative in each degree of freedom of t, in the form of t."""
        gradients = {t: fem.Function(t.function_space, name="gradient") for t in self._functions}
        value = self._evaluate(gradients)
        for gradient in gradients.values():
            gradient.x.scatter_reverse(la.InsertMode.add)
            gradient.x.scatter_forward()
        if isinstance(self.t, Mapping):
            return value, {name: gradients[t] for name, t in self.t.items()}
        several = isinstance(self.t, list | tuple)
        return value, [gradients[t] for t in self.t] if several else gradients[self.t]

    def reset(self) -> None:
        """Let the next evaluation follow the loads from rest."""
        for case in self._cases:
            case.states.clear()

    def _evaluate(self, gradients: dict[fem.Function, fem.Function] | None) -> float:
        check_finite(self._functions, [function.name for function in self._functions])
        parts = dict.fromkeys(self.terms, 0.0)
        self.stable = True

        def visit(case: SolvedCase, step: Step) -> None:
            partials = None if gradients is None else Partials(case.problem.state, gradients)
            self.stable &= step.stable is not False
            for term in case.terms:
                if step.time in term.times:
                    parts[term] += term.evaluate(term.times.index(step.time), step, partials)
            if not math.isfinite(sum(parts.values())):
                raise RunError(
                    f"the objective is not finite at time {step.time:g}: check its form."
                )
            if partials:
                case.add_adjoint(partials)

        for case in self._cases:
            case.follow(visit)
        self.parts = [float(parts[term]) for term in self.terms]
        return float(sum(parts.values()))

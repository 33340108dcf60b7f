"""Newton's method, with a consistent tangent that is reused while corrections shrink fast."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import la

from pann_fem.fem.parallel import greatest
from pann_fem.fem.solver.equilibrium.bordered import Bordered
from pann_fem.fem.solver.equilibrium.convergence import LOOSEST, TIGHTEST, Convergence
from pann_fem.fem.solver.equilibrium.equations import Equations
from pann_fem.fem.solver.equilibrium.line_search import MAX_HALVINGS, Attempt, line_search
from pann_fem.fem.solver.equilibrium.step import Step
from pann_fem.fem.solver.equilibrium.tangent import Tangent
from pann_fem.fem.solver.equilibrium.tied import TiedTangent
from pann_fem.fem.solver.loads.contribution import Constraint

MAX_ITERATIONS = 25
# Further ones in which points of contact open or close.
MAX_SWITCHES = 25
# Of Newton's solves in one step, between which the contributions settle.
MAX_ROUNDS = 25
# The tolerance of a rough solve.
ROUGH = 1e-4
# A correction that moves a point by more than this share of the part's size may well lead to
# another equilibrium than the one on the load path.
LONGEST_MOVE = 0.5
# A Jacobian serves up to so many more corrections, each below this share of the one before. At
# a quarter, Kantorovich's theorem promises that they lead to the same root.
MAX_REUSES, CONTRACTION = 4, 0.25
# A step that takes more iterations than the first of these is solved tightly, and beyond the second
# no Jacobian is reused.
LOOSE_ITERATIONS, REUSING_ITERATIONS = 4, 8
# With contact, a Jacobian is reused after a correction below this share of the displacement.
SETTLED = 2e-3

INVERTED, DIVERGED, SINGULAR = "cells invert", "Newton's method diverges", "the linear solver fails"


class Newton:
    """Solves the equations for the state, and for the unknowns of the constraints.

    Prescribed displacements that the state does not yet meet enter the right-hand side, so the
    first iteration is a linear predictor that spreads them over the whole part.

    Attributes:
        correction: The last correction of this rank's own unknowns.
        iterations: All that it has taken, each with a Jacobian of its own.
        loosest: Of multigrid's tolerances. Rough solves would close the wrong points of contact.
    """

    def __init__(
        self, equations: Equations, tolerance: float, method: str, options: dict[str, Any]
    ) -> None:
        self.equations = equations
        self.tolerance = tolerance
        self._linear = (method, options)
        self._state = equations.space.state.x
        self._domain = equations.space.domain
        self.correction = np.zeros(len(self._state.array))
        self.iterations = 0
        self.loosest = TIGHTEST if equations.switches else LOOSEST
        self._rough = False

    @cached_property
    def tangent(self) -> Tangent:
        """Made on first use, so that all input is checked before anything is compiled."""
        return (TiedTangent if self.equations.ties else Tangent)(self.equations, *self._linear)

    @property
    def _convergence(self) -> Convergence:
        tolerance = max(self.tolerance, ROUGH * self._rough)
        return Convergence(self.equations.space, self.tangent, tolerance, self.loosest)

    def attempt(
        self,
        time: float,
        guess: np.ndarray | None = None,
        also: Sequence[Constraint] = (),
        *,
        rough: bool = False,
    ) -> Attempt:
        """Solve from the guess, with further constraints. If that fails, nothing has changed.

        A `rough` solve serves an estimate: it has few digits, and the contributions do not settle.
        """
        self._rough = rough
        equations = self.equations
        before = self.equations.snapshot()
        attempt = Attempt()
        equations.move(time, before.values if guess is None else guess)
        start = before.time if guess is None and not also else time
        try:
            if not rough:
                self.tangent.forms.forget()
            attempt.failure = self._iterate(attempt, [*equations.constraints, *also], start)
            rounds = 0
            settling = [] if rough else equations.contributions
            while not attempt.failure and any([one.settle() for one in settling]):  # noqa: C419
                attempt.failure = self._iterate(attempt, [*equations.constraints, *also])
                if (rounds := rounds + 1) > MAX_ROUNDS:
                    attempt.failure = DIVERGED
        except BaseException:
            self.__dict__.pop("tangent", None)  # an exception leaves PETSc's vectors locked
            equations.restore(before)
            raise
        self.tangent.is_outdated = equations.switches
        self.tangent.forms.are_trusted = not attempt.failure
        if attempt.failure:
            attempt.last = equations.snapshot()
            equations.restore(before)
        return attempt

    def report(self) -> dict[str, Any]:
        """The dicts of a `Step`, for the state whose residual was assembled last."""
        forces, moments = self.equations.supports.reactions(self.tangent.residual.array)
        return self.equations.report({"reactions": forces, "moments": moments})

    def accept(self, iterations: int, requested: bool, stable: bool | None) -> Step:
        """Commit the state that has just converged."""
        equations = self.equations
        report = self.report()
        for one in equations.contributions:
            one.commit()
        if equations.remembered:
            report["energies"] = equations.remembered.energies()
        u = self._greatest(np.linalg.norm(equations.space.displacement(), axis=1))
        return Step(float(equations.time), iterations, requested, u, stable=stable, **report)

    def tighten(self) -> bool:
        """Give up rough solves, which can miss the bending of a thin part. False if it had none."""
        was = self.loosest
        self.loosest = TIGHTEST
        return was > TIGHTEST and self.tangent.linear.method == "iterative"

    def rate(self, span: float, rtol: float = TIGHTEST) -> np.ndarray:
        """d values / d time at the state that has just converged; `span` is a typical step."""
        self.tangent.linearise_solution()
        column, rates = self.tangent.rates(span)
        system = Bordered(self.tangent, self.equations.constraints)
        with self.tangent.tolerating(rtol):
            return self.values_of(*system.solve(-column, -rates))

    def values_of(self, owned: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
        """An array like a snapshot's values, from this rank's own unknowns and the constraints'."""
        spread = la.vector(self._state.index_map, self._state.block_size)
        spread.array[: len(owned)] = owned
        spread.scatter_forward()
        return np.append(spread.array, unknowns)

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        """Of the displacements in two such arrays."""
        moving = self.tangent.moving
        return float(self._domain.mesh.comm.allreduce(a[moving] @ b[moving]))

    def size_of(self, values: np.ndarray) -> float:
        """The greatest component of displacement in such an array."""
        return self._greatest(values[self.tangent.moving])

    def _iterate(
        self, attempt: Attempt, constraints: Sequence[Constraint], start: float | None = None
    ) -> str | None:
        """`start` is the time at which the state was in equilibrium, if that is not the present."""
        tangent = self.tangent
        convergence = self._convergence
        switches = 0
        switched = False
        expected = np.inf
        moves: list[float] = []
        if not tangent.assemble_residual():
            return INVERTED
        while True:
            attempt.iterations += 1
            self.iterations += 1
            keeps_forms = self.equations.switches and tangent.forms.serve()
            if keeps_forms:
                tangent.update_contact()
            else:
                self._assemble_jacobian(start if attempt.iterations == 1 else None)
            rhs = -tangent.lifted_residual()
            excess = [-c.excess() for c in constraints]
            rtol = convergence.forcing(expected) if len(moves) < LOOSE_ITERATIONS else TIGHTEST
            system = Bordered(tangent, constraints)
            change, rises = self._correct(system, constraints, rhs, excess, rtol)
            if attempt.iterations == 1:
                attempt.first_correction = change
            move = self._greatest(self.correction[tangent.moving])
            reach = LONGEST_MOVE * (self._domain.size + convergence.displacement())
            if move > reach:
                if any([one.resist() for one in self.equations.contributions]):  # noqa: C419
                    continue
                if attempt.iterations == 1 and np.isfinite(move):
                    attempt.cut = float(np.clip(0.9 * reach / move, 0.01, 0.5))
                return DIVERGED if np.isfinite(move) else SINGULAR
            moves.append(convergence.size(self.correction))
            near = convergence.is_near(moves[-1], convergence.imbalance(rhs))
            near |= self.equations.switches  # with contact, stability has a Jacobian of its own
            wanted = 1.0 if switched else CONTRACTION
            if keeps_forms and len(moves) > 1 and moves[-1] > wanted * moves[-2]:
                tangent.forms.forget()
            share = line_search(self.equations, tangent, attempt, change, rises)
            if not share:
                return INVERTED
            expected = convergence.next_size(moves, rtol)
            switched = any(one.switching for one in self.equations.contributions)
            if share == 1.0 and convergence.reached(moves, expected, switched):
                return None
            if share == 1.0 and self._may_reuse(moves):
                expected, converged = self._reuse(system, constraints, moves[-1], expected, near)
                if converged:
                    return None
                switched = any(one.switching for one in self.equations.contributions)
            if switched:
                moves = moves[-1:]
                switches += 1
            lost = len(moves) > 8 and min(moves[-4:]) > 0.7 * min(moves[2:-4])
            if lost or len(moves) >= MAX_ITERATIONS or switches > MAX_SWITCHES:
                return INVERTED if attempt.halvings > 2 else DIVERGED

    def _may_reuse(self, moves: list[float]) -> bool:
        """With contact, only once the solution is close, and no point has opened or closed."""
        if not self.equations.switches:
            return len(moves) < REUSING_ITERATIONS
        close = moves[-1] < SETTLED * self._convergence.displacement()
        return close and all(one.is_linearised() for one in self.equations.contributions)

    def _assemble_jacobian(self, time: float | None) -> None:
        """With the follower loads of that time: new ones on the old stress can buckle a part."""
        now = self.equations.time
        if time is not None and time != now:
            self.equations.set_loads(time)
        self.tangent.assemble_jacobian()
        if self.equations.time != now:
            self.equations.set_loads(now)
            self.tangent.forms.forget()

    def _reuse(
        self,
        system: Bordered,
        constraints: Sequence[Constraint],
        first: float,
        expected: float,
        near: bool,
    ) -> tuple[float, bool]:
        """Further corrections with the same Jacobian, as long as each is far below the last.

        They end the solve only if that Jacobian is `near`, since stability is judged by it. Else
        they end where the next Jacobian will be. Returns the size of the next correction, and
        whether the state has converged.
        """
        tangent = self.tangent
        equations = self.equations
        convergence = self._convergence
        moves = [first]
        while len(moves) <= MAX_REUSES:
            if not near and convergence.is_near(3.0 * expected, convergence.imbalance()):
                break
            rhs = -tangent.lifted_residual()
            excess = [-c.excess() for c in constraints]
            rtol = convergence.forcing(expected) if near else self.loosest
            before = equations.snapshot()
            change, rises = self._correct(system, constraints, rhs, excess, rtol)
            if not (move := convergence.size(self.correction)) < CONTRACTION * moves[-1]:
                return move, False
            if (
                line_search(self.equations, tangent, Attempt(halvings=MAX_HALVINGS), change, rises)
                < 1.0
            ):
                equations.move(before.time, before.values)
                tangent.assemble_residual()
                return move, False
            moves.append(move)
            if not all(one.is_linearised() for one in equations.contributions):
                return move, False
            # With an old Jacobian, the rate is twice that of the first reuse.
            expected = convergence.next_size(moves, rtol) * (2.0 if len(moves) == 2 else 1.0)
            if near and convergence.reached(moves, expected):
                return expected, True
        return expected, False

    def _correct(
        self,
        system: Bordered,
        constraints: Sequence[Constraint],
        rhs: np.ndarray,
        excess: list[float],
        rtol: float,
    ) -> tuple[np.ndarray, dict[Constraint, float]]:
        with self.tangent.tolerating(rtol):
            self.correction, rise = system.solve(rhs, excess)
        change = self.values_of(self.correction, rise[: len(self.equations.constraints)])
        return change, dict(zip(constraints, rise, strict=True))

    def _greatest(self, values: np.ndarray) -> float:
        return greatest(self._domain.mesh.comm, abs(values))

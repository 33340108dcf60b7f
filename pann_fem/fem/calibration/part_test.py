"""One part under one set of loads: what is computed of its measurements, and how that changes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pann_fem.data.parts import Stresses
from pann_fem.fem.calibration.points import SoughtPoints
from pann_fem.fem.design.points import Displacements
from pann_fem.fem.design.solved_case import SolvedCase
from pann_fem.fem.design.terms import Partials, Reaction, Term
from pann_fem.fem.material.learned import learned_parts
from pann_fem.fem.solver.equilibrium.bordered import Bordered
from pann_fem.fem.solver.equilibrium.step import Step
from pann_fem.fem.solver.problem import Problem
from pann_fem.law.model import Model

# By a term and the number of one of its times: the numbers that were measured then, along axis 0.
ByFrame = dict[tuple[Term, int], np.ndarray]


@dataclass
class Solved:
    computed: ByFrame
    states: list[tuple[np.ndarray, ...]]
    stable: bool = True


class PartTest:
    """All methods are collective.

    Args:
        terms: `Displacements` and `Reaction`, each with a target.
        sought: The numbers of the problem's laws that hold the sought model.
    """

    def __init__(self, problem: Problem, terms: list[Term], sought: list[int]) -> None:
        self.problem = problem
        self.case = SolvedCase(problem, terms, "calibration")
        self._materials = {n: one for n in sought for one in learned_parts(problem.laws[n][0])}
        self._points = [SoughtPoints(problem, *pair) for pair in self._materials.items()]

    def use(self, model: Model) -> None:
        """Raises InputError if it has another architecture."""
        for material in self._materials.values():
            material.use(model)

    def _follow(self, visit: Callable[[Step, list[tuple[Term, int]]], None]) -> None:
        def at(_: SolvedCase, step: Step) -> None:
            due = [term for term in self.case.terms if step.time in term.times]
            visit(step, [(term, term.times.index(step.time)) for term in due])

        self.case.follow(at)

    def solve(self) -> Solved:
        solved = Solved({}, [])

        def visit(step: Step, frames: list[tuple[Term, int]]) -> None:
            solved.stable &= step.stable is not False
            solved.states += [points.states() for points in self._points]
            for term, index in frames:
                if isinstance(term, Reaction):
                    solved.computed[term, index] = np.array([term.force(step)])
                else:
                    solved.computed[term, index] = _seen(
                        term, index, self.problem.space.displacement()
                    )

        self._follow(visit)
        return solved

    def changes(self, stresses: Stresses) -> ByFrame:
        """A displacement takes a back-substitution for each stress, and a force one for all."""
        problem = self.problem
        found: ByFrame = {}

        def visit(_: Step, frames: list[tuple[Term, int]]) -> None:
            forces = sum(points.forces(stresses) for points in self._points)
            assert isinstance(forces, np.ndarray)
            fields = [frame for frame in frames if not isinstance(frame[0], Reaction)]
            motions = np.stack(list(self._motions(forces)), axis=-1) if fields else np.zeros(0)
            for term, index in frames:
                if isinstance(term, Reaction):
                    term.add_slopes(1.0, partials := Partials(problem.state, {}))
                    work = self.case.adjoint(partials)[: len(forces)] @ forces
                    found[term, index] = problem.domain.mesh.comm.allreduce(work)[None]
                else:
                    found[term, index] = _seen(term, index, motions)

        self._follow(visit)
        return found

    def _motions(self, forces: np.ndarray) -> Iterator[np.ndarray]:
        """Of the nodes, (n, dim), if the part's own forces rise by each of these columns."""
        newton = self.problem.newton
        tangent = newton.tangent
        tangent.assemble_jacobian()
        system = Bordered(tangent, self.problem.equations.constraints)
        for column in forces.T:
            change = newton.values_of(*system.solve(tangent.without_held(-column)))
            yield change[self.problem.layout.nodes]

    def mesh_error(self) -> float:
        """Of the step that stores the most energy."""
        peak = self.problem.peak
        peak.reset()
        for state in self.case.states.values():
            self.problem.equations.restore(state)
            peak.observe()
        peak.review()
        return peak.mesh_error.estimate if peak.mesh_error else 0.0


def _seen(term: Term, index: int, nodal: np.ndarray) -> np.ndarray:
    """The components that were measured, of values at the nodes."""
    assert isinstance(term, Displacements)
    return np.asarray(term.at_points(nodal)[~np.isnan(term.target[index])])

"""A step in time as a graph: its potential, and the state at its end.

A point's state is a row of numbers, which are all zero in a new material: the dissipated energy;
if there are branches, C − I and then Cᵢ − I of each; and W_max of each softening term. A symmetric
tensor has the order 11, 22, 33, 23, 13, 12.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pann_fem.codegen.graph import Graph, Node, Term
from pann_fem.law.measures.jet import Jet
from pann_fem.law.measures.kinematics import ENTRIES
from pann_fem.law.memory.point import Memory, Part, PointState, TimeStep
from pann_fem.law.memory.strain import Strain
from pann_fem.law.memory.tensors import IDENTITY, Symmetric
from pann_fem.law.ops import Array, Ops

# The derivatives of an energy, by the sorted positions of the entries of F.
Derivatives = dict[tuple[int, ...], Term]


@dataclass(frozen=True)
class StateLayout:
    """Where a state holds what."""

    branches: int = 0
    softening_terms: int = 0

    @property
    def size(self) -> int:
        return self.softening.stop if self.branches or self.softening_terms else 0

    @property
    def strains(self) -> slice:
        return slice(1, 1 + 6 * (self.branches + (self.branches > 0)))

    @property
    def softening(self) -> slice:
        return slice(self.strains.stop, self.strains.stop + self.softening_terms)


def through_invariants(graph: Graph, F: Sequence[Node], psi: Jet, q: Sequence[Any]) -> Derivatives:
    """An energy and its first two derivatives in F, from its jet in the invariants q."""
    d = graph.derivative
    dq = [{i: d(q[i], entry) for i in psi.first} for entry in F]

    def dot(xs: Mapping[int, Any], ys: Mapping[int, Any]) -> Term:
        return graph.total(graph.multiply(xs[i], ys[i]) for i in xs)

    curvatures = [
        {j: psi.second.get((min(i, j), max(i, j)), 0.0) for j in psi.first} for i in psi.first
    ]
    found: Derivatives = {(): psi.value}
    for a in range(len(F)):
        found[a,] = dot(psi.first, dq[a])
        row = {i: dot(each, dq[a]) for i, each in zip(psi.first, curvatures, strict=True)}
        for b in range(a, len(F)):
            bends = {i: d(slope, F[b]) for i, slope in dq[a].items()}
            found[a, b] = dot(row, dq[b]) + dot(psi.first, bends)
    return found


class TracedStep:
    """The terms with memory of one law, from the symbols of F, of dt and of the old state."""

    def __init__(
        self, graph: Graph, ops: Ops, memory: Memory, F: Sequence[Node], past: Sequence[Node]
    ) -> None:
        self._graph = graph
        self._ops = ops
        self._memory = memory
        self._F = F
        G = np.array(F, dtype=object).reshape(3, 3)
        J = graph.apply("positive", graph.total(G[0] * np.cross(G[1], G[2])))
        C = tuple(_array([graph.total(G[:, i] * G[:, j])]) for i, j in ENTRIES)
        self._strain = Strain(C, ops, _array([J]))
        dt, *state = past
        self._step = TimeStep(memory, self._unpacked(_array(state)), _array([dt]))
        self._end = self._step.end(self._strain, with_dissipation=True)

    def potential(self) -> Derivatives:
        q: list[Term] = []
        total = Jet(2, 0.0)
        for psi, elastic in self._step.parts(self._strain, 2):
            for n in range(len(psi.value)):
                own = [_entry(x, n) for x in elastic.invariants]
                q += [x for x in own if x not in q]
                first = {a: _entry(slope, n) for a, slope in psi.first.items()}
                second = {ab: _entry(x, n) for ab, x in psi.second.items()}
                variables = [Jet(2, x, {q.index(x): 1.0}) for x in own]
                total = total + Jet(2, psi.value[n], first, second).of(variables)
        return through_invariants(self._graph, self._F, total, q)

    def stored(self) -> Term:
        """The energy of the state at the end."""
        parts: list[Part] = self._memory.parts(self._end, 0)
        return self._graph.total(x for psi, _ in parts for x in psi.value)

    def state(self) -> list[Term]:
        """At the end."""
        end = self._end
        tensors = [end.strain.C, *end.inelastic] if end.inelastic else []
        strains = [x for A in tensors for x in (np.column_stack(A) - IDENTITY).flat]
        greatest = list(end.greatest) if self._memory.softening else []
        return [end.dissipated[0], *strains, *greatest]

    def _unpacked(self, state: Array) -> PointState:
        memory = self._memory
        counts = [len(one.modulus) for one in memory.branches]
        layout = StateLayout(sum(counts), len(memory.softening.modulus) if memory.softening else 0)
        rows = state[layout.strains].reshape(-1, 6) + IDENTITY
        tensors: list[Symmetric] = [
            tuple(x.T) for x in np.split(rows, np.cumsum([1, *counts[:-1]]))
        ]
        before = Strain(tensors[0], self._ops) if counts else self._strain
        inelastic = tuple(tensors[1:]) if counts else ()
        return PointState(before, inelastic, state[layout.softening], state[:1])


def _array(terms: Sequence[Any]) -> Array:
    return np.array(terms, dtype=object)


def _entry(values: Array, n: int) -> Any:
    """Of an array that may be broadcast, or of a number."""
    return np.ravel(values)[n % np.size(values)]

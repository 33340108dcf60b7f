"""The terms of a blend, and their stresses at a coefficient of 1.

The closed-form terms come first, then those with memory, and then the neurons, family by family.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from weakref import WeakKeyDictionary

import numpy as np

from pann_fem.data.arrays import groups
from pann_fem.data.batches import batches
from pann_fem.law.energy import NetworkLaw
from pann_fem.law.measures.deformation import Deformation
from pann_fem.law.measures.symmetry import Family, family
from pann_fem.law.network.architecture import Architecture
from pann_fem.law.network.fibres import activation
from pann_fem.law.network.layers import blend_terms, free_polynomials
from pann_fem.law.ops import NUMPY
from pann_fem.train.blend.memory.terms import KINDS, MemoryTerms, PastRows
from pann_fem.train.fit_setup import unscaled_law
from pann_fem.train.rows import along, nodes_of, slopes_of

# The least coefficient of the growth term. The fit adds to it.
LEAST_GROWTH = 1e-5
# The variance of an angle between two batches, over that of one batch's own; and how many of the
# batches are paired to find it.
_GREATEST_LEVERAGE, _PAIRED = 1.2, 30


@dataclass(frozen=True, eq=False)
class Neurons:
    """Those of one family.

    Attributes:
        W, bias: (n, inputs) and (n,). In a compressible law the last input is J.
        angles: The weights of each angle on `monomials`, (angles, monomials).
    """

    family: Family
    W: np.ndarray
    bias: np.ndarray
    angles: np.ndarray

    def __len__(self) -> int:
        return len(self.bias)

    def plus(self, W: np.ndarray, bias: np.ndarray | float) -> "Neurons":
        return replace(self, W=np.vstack([self.W, W]), bias=np.append(self.bias, bias))

    def without(self, which: int | slice) -> "Neurons":
        return replace(self, W=np.delete(self.W, which, 0), bias=np.delete(self.bias, which))


@dataclass(frozen=True, eq=False)
class Terms:
    """`plain` is the architecture without the families and the memory."""

    plain: Architecture
    families: tuple[Neurons, ...] = ()
    memory: MemoryTerms = field(default_factory=MemoryTerms)

    @cached_property
    def closed(self) -> tuple[str, ...]:
        higher = ("higher",) * len(self.plain.norms)
        remembering = (term.kind for term in self.memory.terms)
        return ("first", "second", *higher, *blend_terms(self.plain), *remembering)

    @cached_property
    def names(self) -> np.ndarray:
        """Of each term: its own, or that of its family."""
        neurons = chain(*([one.family.name] * len(one) for one in self.families))
        return np.array([*self.closed, *neurons])

    @cached_property
    def of_volume(self) -> np.ndarray:
        """Whether each term resists only a change of volume."""
        return np.isin(self.names, ("quadratic", "logarithm", "growth"))

    @cached_property
    def of_memory(self) -> np.ndarray:
        """Whether each term has memory."""
        return np.isin(self.names, KINDS)

    @cached_property
    def places(self) -> list[slice]:
        """Of each family's neurons among the terms."""
        ends = np.cumsum([len(self.closed), *map(len, self.families)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @property
    def architecture(self) -> Architecture:
        names = tuple(one.family.name for one in self.families)
        arch = self.memory.added_to(self.plain)
        return replace(arch, fibres=names, neurons=tuple(map(len, self.families)))

    def empty_family(self, name: str, angles: np.ndarray | float = 0.0) -> Neurons:
        one = family(self.plain.symmetry, name)
        arch = self.plain
        norms = arch.invariant_set.seen_norms(directional=one.directional)
        inputs = 2 * len(one.overlaps) + len(norms) + (not arch.incompressible)
        first = np.eye(1, monomials(arch, np.zeros((1, arch.n_parameters))).shape[1])
        constant = np.broadcast_to(angles, one.angles)[:, None] * first
        return Neurons(one, np.zeros((0, inputs)), np.zeros(0), constant)

    def host(self, name: str) -> tuple[int, Neurons]:
        """The number of a family and its neurons, whether or not it has any yet."""
        present = [(n, one) for n, one in enumerate(self.families) if one.family.name == name]
        return present[0] if present else (len(self.families), self.empty_family(name))

    def with_family(self, number: int, neurons: Neurons) -> "Terms":
        """In place of that one, or after the last. A family goes with its last neuron."""
        families = (*self.families[:number], neurons, *self.families[number + 1 :])
        return replace(self, families=tuple(filter(len, families)))

    def with_norms(self, norms: tuple[int, ...], heir: int = 2) -> "Terms":
        """With these higher norms. The weights on any other go to the norm `heir`."""
        old, new = (2, -2, *self.plain.norms), (2, -2, *norms)
        move = np.array([[(a if a in new else heir) == b for b in new] for a in old], float)
        invariants = "powers" if norms else "norms" if self.plain.norms else self.plain.invariants
        families = tuple(
            one
            if one.family.directional
            else replace(one, W=np.hstack([one.W[:, : len(old)] @ move, one.W[:, len(old) :]]))
            for one in self.families
        )
        return Terms(replace(self.plain, invariants=invariants, norms=norms), families, self.memory)

    def weights(self) -> dict[str, np.ndarray]:
        """Those of the neurons and of the memory, by their names in the model file."""
        weights = self.memory.weights()
        for i, one in enumerate(self.families):
            weights |= {f"f{i}.U": one.W, f"f{i}.bias.b": one.bias}
            if not self.plain.incompressible:
                weights |= {f"f{i}.U": one.W[:, :-1], f"f{i}.J": one.W[:, -1]}
            if one.family.angles:
                weights[f"f{i}.angle.b"] = one.angles[:, 0]
            if one.angles[:, 1:].size:
                weights[f"f{i}.angle.W"] = one.angles[:, 1:]
        return weights

    def local_law(self, coefficients: np.ndarray, t: np.ndarray) -> tuple[NetworkLaw, np.ndarray]:
        """A law without parameters that has its own coefficients at each t, and its empty t."""
        weights = self.weights() | {"mix.base": coefficients}
        for i, one in enumerate(self.families):
            weights[f"f{i}.angle.b"] = monomials(self.plain, t) @ one.angles.T
        arch = replace(self.architecture, n_parameters=0, monotone=())
        return replace(unscaled_law(arch, LEAST_GROWTH), weights=weights), t[:, :0]


def monomials(arch: Architecture, t: np.ndarray) -> np.ndarray:
    """What the angles are linear in, (n, monomials): 1, the free parameters and their products."""
    return np.hstack([np.ones((len(t), 1)), *chain(*free_polynomials(arch, t))])


def determined_monomials(arch: Architecture, t: np.ndarray) -> np.ndarray:
    """Which of them the batches at these settings fix, taken in turn.

    A polynomial in those is known between the batches as well as at them. Any other could swing
    there, unseen by the data.
    """
    centres = np.array([t[rows].mean(axis=0) for rows in groups(batches(t))])
    first, second = np.triu_indices(min(len(centres), _PAIRED))
    at, between = monomials(arch, centres), monomials(arch, (centres[first] + centres[second]) / 2)
    taken = np.zeros(at.shape[1], bool)
    for i in range(len(taken)):
        taken[i] = True
        normal = at[:, taken].T @ at[:, taken] + 1e-9 * np.eye(taken.sum())
        leverage = (between[:, taken] * np.linalg.solve(normal, between[:, taken].T).T).sum(axis=1)
        taken[i] = leverage.max() < _GREATEST_LEVERAGE
    return taken


@dataclass(frozen=True, eq=False)
class Inputs:
    """Those of a family.

    Attributes:
        x: Their values in each state, (states, members, inputs).
        dx: Their slopes in each equation, (rows, members, inputs).
        cancelled: The slopes of their counterparts, summed over the members.
        state: Of each equation.
    """

    family: Family
    x: np.ndarray
    dx: np.ndarray
    cancelled: np.ndarray
    state: np.ndarray

    def stresses(self, W: np.ndarray, bias: np.ndarray) -> np.ndarray:
        """Of each neuron, (rows, neurons)."""
        slope = activation(self.family, _times(self.x, W) + bias, NUMPY)[1][self.state]
        at_rest = activation(self.family, bias, NUMPY)[1]
        return np.einsum("rmn,rmn->rn", slope, _times(self.dx, W)) - at_rest * (
            self.cancelled @ W.T
        )

    def derivatives(self, W: np.ndarray, bias: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of those stresses in W, (rows, neurons, inputs), and in the bias."""
        _, slope, curvature = activation(self.family, _times(self.x, W) + bias, NUMPY)
        _, slope_at_rest, curvature_at_rest = activation(self.family, bias, NUMPY)
        bend = curvature[self.state] * _times(self.dx, W)
        by_W = bend.mT @ self.x[self.state] + slope[self.state].mT @ self.dx
        by_W -= slope_at_rest[:, None] * self.cancelled[:, None]
        return by_W, bend.sum(axis=1) - curvature_at_rest * (self.cancelled @ W.T)


def _times(x: np.ndarray, W: np.ndarray) -> np.ndarray:
    return (x.reshape(-1, x.shape[2]) @ W.T).reshape(*x.shape[:2], -1)


class StressEquations:
    """Stresses A · ∂ψ/∂q at the states q and the settings t. Each has a row of all three.

    A state that has no `past` is reached slowly, from rest, by a new material.
    """

    def __init__(
        self, q: np.ndarray, A: np.ndarray, t: np.ndarray, past: PastRows | None = None
    ) -> None:
        self.q, self.A, self.t = q, A, t
        self.past = past
        self.state = along(q, A)
        self._is_first = np.append(True, np.diff(np.hstack([q, t]), axis=0).any(axis=1))[: len(q)]
        self._closed: dict[Architecture, np.ndarray] = {}
        self._inputs: dict[tuple[object, ...], Inputs] = {}
        self._stresses: WeakKeyDictionary[Neurons, np.ndarray] = WeakKeyDictionary()

    def __getitem__(self, rows: np.ndarray) -> "StressEquations":
        return StressEquations(
            self.q[rows], self.A[rows], self.t[rows], self.past and self.past[rows]
        )

    def columns(self, terms: Terms) -> np.ndarray:
        """The stresses of each term, (rows, terms)."""
        remembering = self.remembering(terms.memory)
        return np.hstack([self._closed_forms(terms.plain), remembering, *self._neurons(terms)])

    def columns_at(self, terms: Terms, shifts: np.ndarray) -> np.ndarray:
        """The same for laws whose times have these shifts, (shifts, rows, terms)."""
        columns = np.tile(self.columns(terms), (len(shifts), 1, 1))
        if self.past and terms.architecture.all_branches:
            rows = self.past.row >= 0
            found = self.past[rows].columns_at(terms.memory, shifts)
            columns[np.ix_(range(len(shifts)), rows, terms.of_memory)] = found
        return columns

    def remembering(self, memory: MemoryTerms) -> np.ndarray:
        """The stresses of these terms, (rows, terms)."""
        columns = np.zeros((len(self.q), len(memory)))
        if not memory.terms:
            return columns
        if self.past:
            columns = self.past.columns(memory)
        new = self.past.row < 0 if self.past else np.ones(len(columns), bool)
        if new.any() and (soft := memory.memory(np.zeros(1)).softening):
            virgin = slopes_of([soft.spring.energy(self.state.q[:3], NUMPY)])
            columns[new, -virgin.shape[1] :] = virgin[new]
        return columns

    def inputs(self, arch: Architecture, neurons: Neurons) -> Inputs:
        one = neurons.family
        key = one.name, () if one.directional else arch.norms, neurons.angles.tobytes()
        if (found := self._inputs.pop(key, None)) is None:
            found = self._new_inputs(arch, neurons)
        self._inputs = dict([*self._inputs.items()][-24:]) | {key: found}
        return found

    def _new_inputs(self, arch: Architecture, neurons: Neurons) -> Inputs:
        angles = (monomials(arch, self.t) @ neurons.angles.T).T[..., None]
        invariants, one = arch.invariant_set, neurons.family
        tensors = one.members(list(angles))
        members = [invariants.member(node, M) for node in self._nodes(arch) for M in tensors]
        x = np.stack([np.hstack([jet.value for jet in jets]) for jets, _ in members], axis=1)
        dx = np.stack([slopes_of(jets) for jets, _ in members], axis=1)
        cancelled = sum((slopes_of(jets) for _, jets in members), 0.0 * dx[:, 0])
        return Inputs(one, x[self._is_first], dx, cancelled, np.cumsum(self._is_first) - 1)

    def _neurons(self, terms: Terms) -> Iterator[np.ndarray]:
        for one in terms.families:
            if one not in self._stresses:
                self._stresses[one] = self.inputs(terms.plain, one).stresses(one.W, one.bias)
            yield self._stresses[one]

    def _closed_forms(self, arch: Architecture) -> np.ndarray:
        if arch not in self._closed:
            first, *others = (_closed_forms(arch, node) for node in self._nodes(arch))
            self._closed[arch] = columns = sum(others, first)
            if others:  # a difference leaves a trace of a term that has no tangent
                sizes = np.linalg.norm(columns, axis=0)
                columns[:, sizes < 1e-8 * sizes.max()] = 0.0
        return self._closed[arch]

    def growth(self, arch: Architecture) -> np.ndarray:
        """The stress of the growth term, (rows,)."""
        return slopes_of([node.growth() for node in self._nodes(arch)]).sum(axis=1)

    def _nodes(self, arch: Architecture) -> list[Deformation]:
        return [self.state, *(Deformation(q, NUMPY) for q in nodes_of(arch, self.state.q)[1:])]


def _closed_forms(arch: Architecture, state: Deformation) -> np.ndarray:
    inputs, counterparts = arch.invariant_set.member(state, [])
    count = len(arch.invariant_set.norms)
    norms = [x - floor for x, floor in zip(inputs[:count], counterparts, strict=False)]
    others = [state.term(name, arch.incompressible) for name in blend_terms(arch)]
    return slopes_of([*norms, *others])

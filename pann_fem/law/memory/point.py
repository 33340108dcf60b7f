"""All that a material point remembers, and the step that carries it on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pann_fem.law.measures.jet import Jet
from pann_fem.law.memory import tensors
from pann_fem.law.memory.branches import Branches, BranchStep
from pann_fem.law.memory.softening import Softening
from pann_fem.law.memory.strain import ElasticStrain, Strain
from pann_fem.law.memory.tensors import IDENTITY, Symmetric
from pann_fem.law.ops import Array, Ops

# An energy, as a jet in the invariants of that elastic strain.
Part = tuple[Jet, ElasticStrain]


@dataclass(frozen=True)
class PointState:
    """After a step.

    Attributes:
        strain: The strain at which that step ended.
        inelastic: Cᵢ, for each kind of branch.
        greatest: W_max of the softening terms.
        dissipated: The energy per undeformed volume, since the material was new.
    """

    strain: Strain
    inelastic: tuple[Symmetric, ...]
    greatest: Array = 0.0
    dissipated: Array = 0.0


@dataclass(frozen=True)
class Memory:
    """The branches and the softening terms of a law at one t."""

    branches: tuple[Branches, ...] = ()
    softening: Softening | None = None

    @property
    def terms(self) -> list[Branches | Softening]:
        return [*self.branches, *([self.softening] if self.softening else [])]

    def times(self, factor: Array) -> "Memory":
        """With all moduli multiplied."""
        soft = self.softening
        return Memory(
            tuple(replace(one, modulus=one.modulus * factor) for one in self.branches),
            soft and replace(soft, modulus=soft.modulus * factor),
        )

    def shear_modulus(self, ops: Ops) -> Array:
        """Of a new material, in a sudden deformation."""
        return sum(ops.sum(one.modulus) for one in self.terms)

    def virgin_energy(self, q: Sequence[Jet], ops: Ops) -> Jet:
        """Of a new material in a sudden deformation, whose invariants are I1, I2 and J."""
        each = (one.spring.energy(q, ops).times(one.modulus) for one in self.terms)
        return sum((psi.summed(ops) for psi in each), Jet(q[0].order, 0.0))

    def at_rest(self, ops: Ops) -> PointState:
        return PointState(Strain(IDENTITY, ops, 1.0), (IDENTITY,) * len(self.branches))

    def parts(self, state: PointState, order: int) -> list[Part]:
        """The energies that are stored in a state."""
        found = []
        for one, inelastic in zip(self.branches, state.inelastic, strict=True):
            elastic = ElasticStrain(state.strain, inelastic, one.spring)
            found.append((elastic.energy(order).times(one.modulus), elastic))
        if self.softening:
            found.append(self.softening.potential(state.greatest, state.strain, order))
        return found

    def stress(self, state: PointState) -> Symmetric:
        """The second Piola-Kirchhoff stress of a state."""
        return total_stress(self.parts(state, 1), state.strain.ops)


def total_stress(parts: Sequence[Part], ops: Ops) -> Symmetric:
    each = (elastic.stress(psi) for psi, elastic in parts)
    summed = (tuple(x if tensors.is_zero(x) else ops.sum(x) for x in S) for S in each)
    return tensors.mixture(*((1.0, S) for S in summed))


class TimeStep:
    """A step of the length dt, from a state to a strain that is yet to be found."""

    def __init__(self, memory: Memory, state: PointState, dt: Array) -> None:
        self._softening = memory.softening
        self._state = state
        pairs = zip(memory.branches, state.inelastic, strict=True)
        self.branches = [BranchStep(one, inelastic, state.strain, dt) for one, inelastic in pairs]

    def parts(self, strain: Strain, order: int) -> list[Part]:
        """The energies whose derivative is the stress at the end of the step."""
        found = [step.potential(strain, order) for step in self.branches]
        if self._softening:
            found.append(self._softening.potential(self._state.greatest, strain, order))
        return found

    def end(self, strain: Strain, *, with_dissipation: bool = False) -> PointState:
        """The state once the step has ended at this strain."""
        old, soft, ops = self._state, self._softening, strain.ops
        inelastic = tuple(step.end(strain) for step in self.branches)
        greatest = soft.greatest(old.greatest, strain) if soft else 0.0
        if not with_dissipation:
            return PointState(strain, inelastic, greatest)
        pairs = zip(self.branches, inelastic, strict=True)
        lost = [step.dissipated(strain, new) for step, new in pairs]
        if soft:
            lost.append(soft.dissipated(greatest, ops) - soft.dissipated(old.greatest, ops))
        return PointState(strain, inelastic, greatest, sum(map(ops.sum, lost), old.dissipated))

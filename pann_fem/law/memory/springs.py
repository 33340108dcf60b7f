"""The isotropic energies of branches and of softening terms. Each has a shear modulus of 1."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from pann_fem.law.measures.deformation import Deformation, Norm
from pann_fem.law.measures.jet import Jet
from pann_fem.law.ops import Array, Ops

# What the springs of a model see: ‖F‖ alone, ‖cof F‖ too, or the volume too.
SPRINGS = ("stretch", "cofactor", "foam")
_ROOT_3 = 3.0**0.5


class Spring(Protocol):
    """Several energies side by side, along the last axis."""

    @property
    def isochoric(self) -> bool:
        """Whether they resist only a change of shape."""

    @property
    def sees_cofactor(self) -> bool: ...

    def energy(self, q: Sequence[Jet], ops: Ops) -> Jet:
        """Of the invariants I1, I2 and J."""


@dataclass(frozen=True)
class PowerSpring:
    """ψ = 3/n ((1 + d/√3)ⁿ − 1), where d is a mean of the distortions of ‖F‖ and of ‖cof F‖.

    Attributes:
        stiffening: n − 1, which is not negative. Neo-Hooke's law has n = 2.
        area: The weight of ‖cof F‖ over that of ‖F‖; None for none.
    """

    stiffening: Array
    area: Array | None = None
    isochoric = True

    @property
    def sees_cofactor(self) -> bool:
        return self.area is not None

    def energy(self, q: Sequence[Jet], ops: Ops) -> Jet:
        state = Deformation(q, ops)
        d = state.distortion(Norm(cofactor=False))
        if self.area is not None:
            d = d + state.distortion(Norm(cofactor=True)).times(self.area)
            d = d.times(1.0 / (1.0 + self.area))
        n = 1.0 + self.stiffening
        return _power(d.times(1.0 / _ROOT_3), n, ops).times(3.0 / n)


@dataclass(frozen=True)
class FoamSpring:
    """ψ = 3/(2n) ((1 + x/3)ⁿ − 1) with x = I1 − 3 − 2 ln J, whose Poisson's ratio is zero.

    Attributes:
        stiffening: n − 1, which is not negative.
    """

    stiffening: Array
    isochoric = False
    sees_cofactor = False

    def energy(self, q: Sequence[Jet], ops: Ops) -> Jet:
        I1, _, J = q
        per_J = 1.0 / J.value
        logarithm = J.through(ops.log(J.value), per_J, -per_J * per_J)
        x = I1.plus(-3.0) + logarithm.times(-2.0)
        n = 1.0 + self.stiffening
        return _power(x.times(1.0 / 3.0), n, ops).times(1.5 / n)


def _power(x: Jet, n: Array, ops: Ops) -> Jet:
    """(1 + x)ⁿ − 1."""
    base = 1.0 + x.value
    power = ops.exp(n * ops.log(base))
    if not x.order:
        return Jet(0, power - 1.0)
    slope = n * power / base
    return x.through(power - 1.0, slope, (n - 1.0) * slope / base)

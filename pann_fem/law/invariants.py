"""The sets of polyconvex invariants that feed the network, as functions of q = (I1, I2, J)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from pann_fem.law.jet import Jet
from pann_fem.law.ops import Array, Ops

SQRT3 = math.sqrt(3.0)


class Deformation:
    """The polyconvex functions of q from which an energy is put together, each zero at rest."""

    def __init__(self, q: Sequence[Array], order: int, ops: Ops) -> None:
        self.ops, self.order = ops, order
        self.I1, self.I2, self.J = (Jet.variable(a, value, order) for a, value in enumerate(q))
        self.dilatation = self.J.plus(-1.0)

    @cached_property
    def _per_J(self) -> Array:
        return 1.0 / self.J.value

    @cached_property
    def _cbrt_J(self) -> Array:
        return self.ops.cbrt(self.J.value)

    def measure(self, index: int, *, squared: bool) -> Jet:
        """‖F‖ (index 0) or ‖cof F‖ (index 1), or its square, less the value at rest."""
        I = (self.I1, self.I2)[index]
        if squared:
            return I.plus(-3.0)
        root = self.ops.sqrt(I.value)
        slope = 0.5 / root
        return I.through(root - SQRT3, slope, -2.0 * slope * slope * slope)

    def tangent(self, index: int, *, squared: bool) -> Jet:
        """The linear function of J that has the same stress at rest as `measure`."""
        return self.dilatation.times((index + 1) * (2.0 if squared else 1.0 / SQRT3))

    def floor(self, index: int, *, squared: bool) -> Jet:
        """A concave function of J that lies below `measure`, and touches it at rest.

        At a given J a measure is least under pure dilation, where it is a power of J. That power
        is concave, except for I2 = 3 J^(4/3), whose tangent serves instead.
        """
        thirds = (index + 1) * (2 if squared else 1)
        if thirds > 3:
            return self.tangent(index, squared=squared)
        power = self._cbrt_J if thirds == 1 else self._cbrt_J * self._cbrt_J
        slope = thirds / 3.0 * power * self._per_J
        least = self.J.through(power - 1.0, slope, (thirds / 3.0 - 1.0) * slope * self._per_J)
        return least.times(3.0 if squared else SQRT3)

    def distortion(self, index: int, *, squared: bool) -> Jet:
        """Equal to `measure` where J = 1, but zero under every dilation and never negative.

        Unlike the isochoric invariants it is polyconvex: a norm, less a concave function of J.
        """
        excess = self.measure(index, squared=False) + self.floor(index, squared=False).times(-1.0)
        return excess.plus(SQRT3).squared().plus(-3.0) if squared else excess

    def isochoric(self) -> Jet:
        """I1 J^(−2/3) − 3, which is convex in ‖F‖ and J together, and never negative."""
        factor, per_J = 1.0 / (self._cbrt_J * self._cbrt_J), self._per_J
        value, slope = self.I1.value * factor, -2.0 / 3.0 * per_J
        second = {(0, 1): slope * factor, (1, 1): 10.0 / 9.0 * value * per_J * per_J}
        outer = Jet(self.order, value - 3.0, {0: factor, 1: slope * value}, second)
        return outer.of([self.I1, self.J])

    def growth(self) -> Jet:
        """(J + 1/J − 2)², in a form that does not cancel near J = 1."""
        d, per_J = self.dilatation.value, self._per_J
        slope = d * (self.J.value + 1.0) * per_J * per_J
        return self.J.through(d * d * per_J, slope, 2.0 * per_J * per_J * per_J).squared()

    def logarithm(self) -> Jet:
        """J − 1 − ln J."""
        d, per_J = self.dilatation.value, self._per_J
        return self.J.through(d - self.ops.log(self.J.value), d * per_J, per_J * per_J)

    def quadratic(self) -> Jet:
        """(J − 1)² / 2."""
        return self.J.through(0.5 * self.dilatation.value**2, self.dilatation.value, 1.0)


@dataclass(frozen=True)
class InvariantSet:
    """(I1, I2, I3, −J) if `squared`, else (‖F‖, ‖cof F‖, J, −J), each less its value at rest.

    These four inputs are functions of three variables: the two measures, and J − 1. An
    incompressible model has the two distortions alone, as variables and as inputs.
    """

    squared: bool
    incompressible: bool

    @property
    def size(self) -> int:
        return 2 if self.incompressible else 4

    def variables(self, state: Deformation) -> list[Jet]:
        if self.incompressible:
            return [state.distortion(index, squared=self.squared) for index in (0, 1)]
        return [*(state.measure(index, squared=self.squared) for index in (0, 1)), state.dilatation]

    def inputs(self, values: Sequence[Array], order: int) -> list[Jet]:
        """The inputs of the network, as jets in the variables that have these values."""
        jets = [Jet.variable(index, value, order) for index, value in enumerate(values)]
        if self.incompressible:
            return jets
        *measures, d = jets
        I3 = d.through(d.value * (d.value + 2.0), 2.0 * d.value + 2.0, 2.0)
        return [*measures, I3 if self.squared else d, d.times(-1.0)]

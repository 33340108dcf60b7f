"""The polyconvex functions of the base invariants q, of which an energy is made."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from pann_fem.law.measures.jet import Jet
from pann_fem.law.measures.kinematics import DirectionalKinematics
from pann_fem.law.measures.schatten import SchattenNorms
from pann_fem.law.measures.symmetry import Tensor
from pann_fem.law.ops import Array, Ops


@dataclass(frozen=True)
class Norm:
    """The Schatten p-norm of F, or of cof F if `cofactor`; if `squared`, I1 or I2."""

    cofactor: bool
    squared: bool = False
    p: int = 2

    @property
    def at_rest(self) -> float:
        return 3.0 if self.squared else 3.0 ** (1.0 / self.p)

    @property
    def degree(self) -> int:
        """The power of λ by which it grows under F = λ I."""
        return (1 + self.cofactor) * (1 + self.squared)

    @property
    def shear_modulus(self) -> float:
        """μ at rest of a law that is this norm alone, normalised."""
        return self.at_rest * (1 + self.squared) * self.p / 6.0


class Deformation:
    """Each function is zero at rest, and is a jet in the variables of the jets q."""

    def __init__(self, q: Sequence[Jet], ops: Ops) -> None:
        self.q = q
        self.ops = ops
        self.order = q[0].order
        self.I1, self.I2, self.J = self.q[:3]
        self.dilatation = self.J.plus(-1.0)
        self._per_J = 1.0 / self.J.value
        self._norms = SchattenNorms(self.I1, self.I2, self.J, ops)

    @cached_property
    def _cbrt_J(self) -> Array:
        return self.ops.cbrt(self.J.value)

    def measure(self, norm: Norm) -> Jet:
        """The norm, less its value at rest."""
        if norm.squared:
            return (self.I2 if norm.cofactor else self.I1).plus(-3.0)
        return self._norms(norm.p, cofactor=norm.cofactor).plus(-norm.at_rest)

    def tangent(self, norm: Norm) -> Jet:
        """The linear function of J that has the same stress at rest as the norm."""
        return self.dilatation.times(norm.at_rest * norm.degree / 3.0)

    def floor(self, norm: Norm) -> Jet:
        """A concave function of J that lies below `measure`, and touches it at rest.

        At a given J a norm is least under pure dilation, where it is a power of J. That power
        is concave, except for I2 = 3 J^(4/3), whose tangent serves instead.
        """
        if norm.degree > 3:
            return self.tangent(norm)
        power, exponent = self._cbrt_J**norm.degree, norm.degree / 3.0
        slope = exponent * power * self._per_J
        least = self.J.through(power - 1.0, slope, (exponent - 1.0) * slope * self._per_J)
        return least.times(norm.at_rest)

    def stretch(self, M: Tensor, *, cofactor: bool) -> Jet:
        """√(M : C) − 1, the strain of a line along M; or with cof C, of the area normal to it."""
        at = {entry: DirectionalKinematics.position(entry, cofactor=cofactor) for entry in M}
        first, *others = (self.q[at[i, j]].times(m * (1 + (i != j))) for (i, j), m in M.items())
        return sum(others, first).sqrt(self.ops).plus(-1.0)

    @cached_property
    def root_of_volume(self) -> Jet:
        """√J − 1, which is concave."""
        return self.J.sqrt(self.ops).plus(-1.0)

    def distortion(self, norm: Norm) -> Jet:
        """Equal to `measure` where J = 1, but zero under every dilation and never negative.

        Unlike the isochoric invariants it is polyconvex: a norm, less a concave function of J.
        """
        root = replace(norm, squared=False)
        excess = self.measure(root) - self.floor(root)
        return excess.plus(root.at_rest).squared().plus(-3.0) if norm.squared else excess

    def term(self, name: str, incompressible: bool) -> Jet:
        """A closed-form term of a blend, by its name. Each is free of stress at rest, and ≥ 0."""
        if name != "stretch":
            return getattr(self, name)()
        I1 = Norm(cofactor=False, squared=True)
        return self.distortion(I1) if incompressible else self.measure(I1) - self.floor(I1)

    def isochoric(self) -> Jet:
        """I1 J^(−2/3) − 3, which is convex in ‖F‖ and J together, and never negative."""
        factor = 1.0 / (self._cbrt_J * self._cbrt_J)
        per_J = self._per_J
        value = self.I1.value * factor
        slope = -2.0 / 3.0 * per_J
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

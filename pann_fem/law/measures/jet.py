"""A scalar together with its first and second derivatives, and the chain rule on such scalars."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import TypeVar

from pann_fem.law.ops import Array, Ops

Key = TypeVar("Key")


def _collect(terms: Iterable[tuple[Key, Array]]) -> dict[Key, Array]:
    total: dict[Key, Array] = {}
    for key, term in terms:
        total[key] = total[key] + term if key in total else term
    return total


@dataclass(frozen=True)
class Jet:
    """A value and its derivatives, up to `order`, in numbered variables.

    Derivatives that vanish identically are left out, and so is `second[i, j]` for i > j. Entries
    are arrays of shape (..., 1), or plain numbers.
    """

    order: int
    value: Array
    first: dict[int, Array] = field(default_factory=dict)
    second: dict[tuple[int, int], Array] = field(default_factory=dict)

    @classmethod
    def variables(cls, values: Iterable[Array], order: int) -> list["Jet"]:
        """The independent variables that have these values."""
        return [cls(order, value, {a: 1.0} if order else {}) for a, value in enumerate(values)]

    def __add__(self, other: "Jet") -> "Jet":
        first = _collect([*self.first.items(), *other.first.items()])
        second = _collect([*self.second.items(), *other.second.items()])
        return Jet(self.order, self.value + other.value, first, second)

    def __sub__(self, other: "Jet") -> "Jet":
        return self + other.times(-1.0)

    def plus(self, constant: Array) -> "Jet":
        return Jet(self.order, self.value + constant, self.first, self.second)

    def times(self, constant: Array) -> "Jet":
        first = {key: constant * entry for key, entry in self.first.items()}
        second = {key: constant * entry for key, entry in self.second.items()}
        return Jet(self.order, constant * self.value, first, second)

    def summed(self, ops: Ops) -> "Jet":
        """Of several functions along the last axis, their sum."""
        first = {key: ops.sum(entry) for key, entry in self.first.items()}
        second = {key: ops.sum(entry) for key, entry in self.second.items()}
        return Jet(self.order, ops.sum(self.value), first, second)

    def through(self, value: Array, slope: Array, curvature: Array) -> "Jet":
        """f(self), given f, f' and f'' at `self.value`."""
        return Jet(self.order, value, {0: slope}, {(0, 0): curvature}).of([self])

    def squared(self) -> "Jet":
        return self.through(self.value * self.value, 2.0 * self.value, 2.0)

    def sqrt(self, ops: Ops) -> "Jet":
        root = ops.sqrt(self.value)
        slope = 0.5 / root
        return self.through(root, slope, -2.0 * slope * slope * slope)

    def of(self, inner: Sequence["Jet"]) -> "Jet":
        """The chain rule, where this jet's variable number a is the function `inner[a]`."""
        first = _collect(
            (i, slope * entry)
            for a, slope in self.first.items()
            for i, entry in inner[a].first.items()
        )
        if self.order < 2:
            return Jet(self.order, self.value, first)
        terms = [
            (ij, slope * entry)
            for a, slope in self.first.items()
            for ij, entry in inner[a].second.items()
        ]
        for (a, b), curvature in self.second.items():
            for left, right in [(a, b), (b, a)] if a != b else [(a, a)]:
                pairs = product(inner[left].first.items(), inner[right].first.items())
                terms += [((i, j), curvature * di * dj) for (i, di), (j, dj) in pairs if i <= j]
        return Jet(self.order, self.value, first, _collect(terms))

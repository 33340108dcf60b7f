"""A frozen energy at one t, with its gradient and its Hessian in F, in any back end.

As for the convex network, one backward sweep gives ∂ψ/∂y for every value y. Each operation
y = f(x) that is not linear then adds ∂ψ/∂y f″ ∇x ⊗ ∇x to the Hessian.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice

from pann_fem.law.measures.jet import Jet
from pann_fem.law.network.listing import ENTRIES_OF_F, Listing, Operation
from pann_fem.law.ops import Array, Ops, derivatives

Values = dict[int, Array]
# A derivative in each of the variables that a value depends on.
Gradient = dict[int, Array]
# The terms of each entry (i, j), i ≤ j.
Hessian = dict[tuple[int, int], list[Array]]


class FrozenNetwork:
    """The values of a listing that depend on t alone, and from those the energy at any F."""

    def __init__(self, listing: Listing, weights: Mapping[str, Array], t: Array, ops: Ops) -> None:
        self._listing = listing
        self._weights = weights
        self._ops = ops
        self._of_t = {len(ENTRIES_OF_F) + i: t[..., i : i + 1] for i in range(t.shape[-1])}
        self._run(
            (x for x in listing.operations if x.results[0] not in listing.varying), self._of_t
        )

    def jet(self, F: Sequence[Array], order: int, factor: Array) -> Jet:
        """ψ times a factor, as a jet in the nine entries of F, each of shape (..., 1)."""
        listing = self._listing
        values = self._of_t | dict(enumerate(F))
        self._run(listing.leading_to([listing.energy]), values)
        value = factor * values[listing.energy]
        if order == 0:
            return Jet(0, value)
        if listing.has_limits:
            # The slope of a logarithm is finite beyond its pole, but the law ends there.
            factor = factor / self._ops.step(1e300 - value * value)
        kinematics, network = listing.stages
        outer = self._adjoints(network, values, {listing.energy: factor})
        slopes = {n: outer[n] for n in listing.invariants if n in outer}
        inner = self._adjoints(kinematics, values, slopes)
        first = {a: inner[a] for a in ENTRIES_OF_F if a in inner}
        if order == 1:
            return Jet(1, value, first)

        _, in_invariants = self._bent(network, values, listing.invariants, outer)
        gradients, hessian = self._bent(kinematics, values, ENTRIES_OF_F, inner)
        curvatures = {pair: _total(terms) for pair, terms in in_invariants.items()}
        for i in listing.invariants:
            pairs = ((curvatures.get((min(i, j), max(i, j))), j) for j in listing.invariants)
            row = _combined((c, gradients[j]) for c, j in pairs if c is not None)
            _add_product(hessian, gradients[i], row)
        return Jet(2, value, first, {pair: _total(terms) for pair, terms in hessian.items()})

    def _run(self, operations: Iterable[Operation], values: Values) -> None:
        ops = self._ops
        for name, operands, results, given in operations:
            x = [values[n] for n in operands]
            match name:
                case "constant":
                    y = ops.constant([given])
                case "number":
                    y = self._weights["numbers"][..., given : given + 1]
                case "layer":
                    y = ops.matvec(self._weights[given], ops.join(x))
                case "add":
                    y = x[0] + x[1]
                case "multiply":
                    y = x[0] * x[1]
                case "reciprocal":
                    y = 1.0 / x[0]
                case _:
                    y = getattr(ops, name)(*x)
            values.update(_entries(results, y))

    def _slopes(self, operation: Operation, values: Values) -> list[tuple[Array, int]]:
        """Of an operation that is no layer, in each of its operands that depend on F."""
        x = [values[n] for n in operation.operands]
        if operation.name == "gate":
            return [(x[0], n) for n in operation.operands[1:] if n in self._listing.varying]
        if operation.name in ("add", "multiply"):
            slopes = [1.0, 1.0] if operation.name == "add" else x[::-1]
        else:
            slopes = list(islice(self._derivatives(operation, values), 1))
        pairs = zip(slopes, operation.operands, strict=False)
        return [(slope, n) for slope, n in pairs if n in self._listing.varying]

    def _derivatives(self, operation: Operation, values: Values) -> Iterator[Array]:
        x, y = values[operation.operands[0]], values[operation.results[0]]
        return derivatives(operation.name, x, y, lambda name, z: getattr(self._ops, name)(z))

    def _adjoints(self, operations: list[Operation], values: Values, seeds: Values) -> Values:
        """The derivative of Σ seed × value in each value that leads there."""
        terms = defaultdict(list, {n: [seed] for n, seed in seeds.items()})
        found: Values = {}
        for operation in reversed(operations):
            own = {n: _total(terms.pop(n)) for n in operation.results if n in terms}
            found |= own
            if own and operation.name == "layer":
                W = self._weights[operation.given].swapaxes(-1, -2)
                back = self._ops.matvec(W, self._vector(map(own.get, operation.results)))
                for n, adjoint in _entries(operation.operands, back):
                    terms[n].append(adjoint)
            elif own:
                for slope, n in self._slopes(operation, values):
                    terms[n].append(slope * own[operation.results[0]])
        return found | {n: _total(rest) for n, rest in terms.items()}

    def _bent(
        self,
        operations: list[Operation],
        values: Values,
        variables: Iterable[int],
        adjoints: Values,
    ) -> tuple[dict[int, Gradient], Hessian]:
        """The gradient of each value in the variables, and the Hessian that the operations make."""
        gradients: dict[int, Gradient] = defaultdict(dict, {n: {n: 1.0} for n in variables})
        hessian: Hessian = defaultdict(list)
        for operation in operations:
            name, operands, results, given = operation
            dx = [gradients[n] for n in operands]
            if name == "layer":
                for v in sorted(set().union(*dx)):
                    dy = self._ops.matvec(self._weights[given], self._vector(d.get(v) for d in dx))
                    for n, slope in _entries(results, dy):
                        gradients[n][v] = slope
                continue
            (n,) = results
            slopes = self._slopes(operation, values)
            gradients[n] = _combined((slope, gradients[m]) for slope, m in slopes)
            if n not in adjoints or name == "add":
                continue
            if name == "multiply":
                left = _combined([(adjoints[n], dx[0])]) if dx[1] else {}
                _add_product(hessian, left, dx[1])
                _add_product(hessian, dx[1], left)
                continue
            for bend in islice(self._derivatives(operation, values), 1, None):
                _add_product(hessian, _combined([(adjoints[n] * bend, dx[0])]), dx[0])
        return gradients, hessian

    def _vector(self, entries: Iterable[Array | None]) -> Array:
        """None is zero."""
        plain = (0.0 if x is None else x for x in entries)
        return self._ops.join([self._ops.constant([x]) if type(x) is float else x for x in plain])


def _entries(numbers: Sequence[int], vector: Array) -> list[tuple[int, Array]]:
    return [(n, vector[..., i : i + 1]) for i, n in enumerate(numbers)]


def _total(terms: list[Array]) -> Array:
    """In pairs, so that a graph stays shallow."""
    half = len(terms) // 2
    return _total(terms[:half]) + _total(terms[half:]) if half else terms[0]


def _combined(parts: Iterable[tuple[Array, Gradient]]) -> Gradient:
    """Σ factor × gradient."""
    terms = defaultdict(list)
    for factor, gradient in parts:
        for v, slope in gradient.items():
            terms[v].append(factor * slope)
    return {v: _total(own) for v, own in terms.items()}


def _add_product(hessian: Hessian, left: Gradient, right: Gradient) -> None:
    """The upper triangle of left ⊗ right."""
    for i, a in left.items():
        for j, b in right.items():
            if i <= j:
                hessian[i, j].append(a * b)

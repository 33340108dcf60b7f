"""The nodes of a trace as UFL, with one model's numbers in Constants."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import default_real_type, default_scalar_type, fem
from ufl.classes import Division, Product, Sum

from pann_fem.codegen.graph import Node, needed
from pann_fem.codegen.trace import Partial
from pann_fem.fem.compiler.processor import loops_key

Expr = Any


def scalar_type(domain: Any) -> Any:
    """That of forms on a UFL mesh: its own precision."""
    real = np.dtype(domain.ufl_coordinate_element().dtype)
    return default_scalar_type if real == default_real_type else real.type


class WeightsConstant(fem.Constant):
    """A Constant that sorts after the user's, whichever was made first.

    The order of a form's Constants is part of its key in the cache.
    """

    def __init__(self, domain: Any, values: np.ndarray) -> None:
        super().__init__(domain, np.ascontiguousarray(values, dtype=scalar_type(domain)))
        ufl.Constant.__init__(self, domain, values.shape, count=10**15 + self.count())

    def _ufl_signature_data_(self, renumbering: Any) -> str:
        """Kernels that hold these get this release's loops for this kind of processor."""
        return f"{super()._ufl_signature_data_(renumbering)} {loops_key()}"


class Lowering:
    """One model on one mesh. Without a mesh there can be no Constant, and numbers are literal.

    Attributes:
        anchors: One entry of each Constant, which a form must hold to be given its values.
    """

    def __init__(self, trace: Any, values: Sequence[np.ndarray], domain: Any) -> None:
        self.trace = trace
        arrays = _packed(values)
        if domain is None:
            vector, *matrices = (ufl.as_tensor(array.tolist()) for array in arrays)
            self._numbers = []
        else:
            vector, *matrices = self._numbers = [WeightsConstant(domain, array) for array in arrays]
        self.anchors = [numbers[(0,) * len(numbers.ufl_shape)] for numbers in self._numbers]
        scalars = (vector[i] for i in range(len(vector)))
        rest = iter(matrices)
        self._inputs: dict[Node, Expr] = {
            node: next(rest if value.ndim else scalars)
            for node, value in zip(trace.inputs, values, strict=True)
        }

    def assign(self, values: Sequence[np.ndarray]) -> None:
        """Give the Constants other values of the trace's inputs."""
        for numbers, array in zip(self._numbers, _packed(values), strict=True):
            numbers.value[...] = array

    def at(
        self, arguments: Sequence[Expr], *, differentiable: bool = False
    ) -> Callable[[Partial], Expr]:
        """The partial derivatives at these arguments, in UFL's most basic operators.

        `differentiable` gives up some speed, for expressions that UFL's own rules differentiate.
        """
        known: dict[Any, Expr] = dict(zip(self.trace.arguments, arguments, strict=True))
        known |= self._inputs
        operation = _Differentiable() if differentiable else Fast()

        def value(partial: Partial) -> Expr:
            term = self.trace.term(partial)
            for node in needed([term], known):
                known[node] = operation(node, *(known.get(x, x) for x in node.operands))
            return ufl.as_ufl(known.get(term, term))

        return value


def _packed(values: Sequence[np.ndarray]) -> list[np.ndarray]:
    """One vector of the scalars, never empty, and then the matrices."""
    return [
        np.array([v for v in values if not v.ndim] or [np.zeros(())]),
        *(v for v in values if v.ndim),
    ]


class _Differentiable:
    """The operations of a graph. Every branch is smooth, so UFL's derivatives are right at 0."""

    add = staticmethod(Sum)
    multiply = staticmethod(Product)
    divide = staticmethod(Division)
    exp, log, sqrt, erf = map(staticmethod, (ufl.exp, ufl.ln, ufl.sqrt, ufl.erf))
    sin, cos, atan = map(staticmethod, (ufl.sin, ufl.cos, ufl.atan))

    same = frozen = staticmethod(ufl.as_ufl)

    def __init__(self) -> None:
        self._decays: dict[int, tuple[Expr, Expr, Expr, Expr]] = {}

    def __call__(self, node: Node, *operands: Expr) -> Expr:
        return getattr(self, node.op)(*operands)

    def stack(self, *entries: Expr) -> Expr:
        return ufl.as_tensor(entries)

    def matvec(self, columns: Expr, x: Expr) -> Expr:
        i, j = ufl.indices(2)
        return ufl.as_vector(columns[j, i] * x[j], i)

    def entry(self, vector: Expr, index: float) -> Expr:
        return vector[int(index)]

    def step(self, z: Expr) -> Expr:
        return ufl.conditional(ufl.gt(z, 0.0), 1.0, 0.0)

    def relu(self, z: Expr) -> Expr:
        return ufl.conditional(ufl.le(z, 0.0), 0.0, z)

    def gate(self, truth: Expr, z: Expr) -> Expr:
        return ufl.conditional(ufl.gt(truth, 0.0), z, 0.0)

    def positive(self, z: Expr) -> Expr:
        return self.relu(z) / self.step(z)  # UFL has no literal for NaN, but 0/0

    def magnitude(self, z: Expr) -> Expr:
        return ufl.conditional(ufl.gt(z, 0.0), z, -z)

    def softplus(self, z: Expr) -> Expr:
        size, e, d = self._decay(z)
        return ufl.ln(d) + (0.5 * (z + size) + (e + (1.0 - d)))  # the last term makes it log1p(e)

    def sigmoid(self, z: Expr) -> Expr:
        _, e, d = self._decay(z)
        return ufl.conditional(ufl.gt(z, 0.0), 1.0, e) / d

    def _decay(self, z: Expr) -> tuple[Expr, ...]:
        """|z|, exp(−|z|) and 1 + that, which softplus and sigmoid share."""
        if id(z) not in self._decays:
            size = self.magnitude(z)
            e = ufl.exp(-size)
            self._decays[id(z)] = (z, size, e, 1.0 + e)
        return self._decays[id(z)][1:]


class Fast(_Differentiable):
    """The same values with fewer branches."""

    def magnitude(self, z: Expr) -> Expr:
        return abs(z)

    def relu(self, z: Expr) -> Expr:
        return 0.5 * (z + abs(z))

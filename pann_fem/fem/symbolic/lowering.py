"""The nodes of a trace as UFL, with one model's numbers in Constants."""

import operator
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem

from pann_fem.fem.symbolic.graph import Node, evaluate
from pann_fem.fem.symbolic.trace import Partial, Trace

Expr = Any


class _Numbers(fem.Constant):
    """A Constant that sorts after the user's, whichever was made first.

    The order of a form's Constants is part of its key in the cache.
    """

    def __init__(self, domain: Any, values: np.ndarray) -> None:
        super().__init__(domain, np.ascontiguousarray(values, dtype=default_scalar_type))
        ufl.Constant.__init__(self, domain, values.shape, count=10**15 + self.count())


class Lowering:
    """One model on one mesh. Without a mesh there can be no Constant, and numbers are literal.

    Attributes:
        anchors: One entry of each Constant, which a form must hold to be given its values.
    """

    def __init__(self, trace: Trace, values: Sequence[np.ndarray], domain: Any) -> None:
        self.trace = trace
        self.anchors: list[Expr] = []

        def constant(array: np.ndarray) -> Expr:
            if domain is None:
                return ufl.as_tensor(array.tolist())
            numbers = _Numbers(domain, array)
            self.anchors.append(numbers[(0,) * array.ndim])
            return numbers

        by_node = dict(zip(trace.inputs, values, strict=True))
        scalars = [node for node, value in by_node.items() if value.ndim == 0]
        vector = constant(np.array([by_node.pop(node) for node in scalars]))
        self._inputs: dict[Node, Expr] = {node: vector[i] for i, node in enumerate(scalars)}
        self._inputs.update({node: constant(matrix) for node, matrix in by_node.items()})

    def __call__(self, partials: Sequence[Partial], arguments: Sequence[Expr]) -> list[Expr]:
        """The partial derivatives at these arguments, in UFL's most basic operators."""
        terms = [self.trace.term(partial) for partial in partials]
        known = dict(zip(self.trace.arguments, arguments, strict=True)) | self._inputs
        return [ufl.as_ufl(value) for value in evaluate(terms, known, _operations())]


def _operations() -> dict[str, Callable[..., Expr]]:
    # Each branch of a conditional is smooth, so that even UFL's own derivatives are right at z = 0.
    @cache
    def decay(z: Expr) -> tuple[Expr, Expr, Expr]:
        """max(z, 0), exp(−|z|) and 1 + that: softplus and sigmoid share them."""
        ramp = ufl.conditional(ufl.gt(z, 0.0), z, 0.0)
        e = ufl.exp(z + -2.0 * ramp)
        return ramp, e, 1.0 + e

    def softplus(z: Expr) -> Expr:
        ramp, e, d = decay(z)
        return ramp + (ufl.ln(d) + (e + (1.0 - d)))  # the last term makes log1p(e) of ln(d)

    def sigmoid(z: Expr) -> Expr:
        _, e, d = decay(z)
        return ufl.conditional(ufl.gt(z, 0.0), 1.0, e) / d

    def step(z: Expr) -> Expr:
        return ufl.conditional(ufl.gt(z, 0.0), 1.0, 0.0)

    def relu(z: Expr) -> Expr:
        return ufl.conditional(ufl.le(z, 0.0), 0.0, z)

    return {
        "add": operator.add,
        "multiply": ufl.classes.Product,
        "divide": operator.truediv,
        "stack": lambda *entries: ufl.as_tensor(entries),
        "matvec": operator.mul,
        "entry": lambda vector, index: vector[int(index)],
        "softplus": softplus,
        "sigmoid": sigmoid,
        "relu": relu,
        "step": step,
        "positive": lambda z: relu(z) / step(z),  # C has no literal for NaN, but 0/0
        "exp": ufl.exp,
        "log": ufl.ln,
        "sqrt": ufl.sqrt,
    }

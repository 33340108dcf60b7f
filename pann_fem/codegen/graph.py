"""A graph of arithmetic in which equal expressions are one node, with its derivatives.

Literal numbers stay Python floats. A node is *fixed* if it depends on a model's numbers alone;
NumPy evaluates such nodes once, and a form sees only their values.
"""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pann_fem.law.ops import FUNCTIONS, NUMPY, derivatives

_NUMPY: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "multiply": np.multiply,
    "divide": np.divide,
    "stack": lambda *entries: np.array(entries),
    "matvec": lambda columns, x: x @ columns,
    "entry": lambda vector, index: vector[int(index)],
    "positive": lambda z: np.where(z > 0.0, z, np.nan),
    "gate": NUMPY.gate,
    "same": np.positive,  # a node of its own, in which others can be differentiated
    "frozen": np.positive,  # the same value, without derivatives
    **{name: getattr(NUMPY, name) for name in FUNCTIONS},
}


class Node:
    """An operation on earlier nodes and floats. NumPy's arrays of objects can compute with it."""

    __slots__ = ("fixed", "graph", "number", "op", "operands")

    def __init__(self, graph: "Graph", op: str, operands: tuple["Term", ...], fixed: bool) -> None:
        self.graph = graph
        self.op = op
        self.operands = operands
        self.fixed = fixed
        self.number = len(graph.nodes)

    def __add__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else self.graph.add(self, other)

    def __mul__(self, other: Any) -> Any:
        return NotImplemented if isinstance(other, np.ndarray) else self.graph.multiply(self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Any:
        return self * -1.0

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self * (1.0 / other)

    def __rtruediv__(self, other: Any) -> Any:
        return self.graph.apply("divide", 1.0, self) * other

    def __pow__(self, exponent: int) -> Any:
        if not isinstance(exponent, int) or exponent < 1:
            return NotImplemented
        return self if exponent == 1 else self * self ** (exponent - 1)


Term = Node | float


def is_fixed(term: Term) -> bool:
    return not isinstance(term, Node) or term.fixed


def needed(terms: Iterable[Term], known: Container[Any] = ()) -> list[Node]:
    """The nodes from which these terms follow, given the known ones; operands come first."""
    found: set[Node] = set()
    waiting = list(terms)
    while waiting:
        term = waiting.pop()
        if isinstance(term, Node) and term not in found and term not in known:
            found.add(term)
            waiting += term.operands
    return sorted(found, key=lambda node: node.number)


def _in_numpy(node: Node, *operands: Any) -> Any:
    return _NUMPY[node.op](*operands)


def evaluate(
    terms: Sequence[Term], known: Mapping[Node, Any], operation: Callable[..., Any] = _in_numpy
) -> list[Any]:
    """The values of terms, from those of the known nodes, by `operation(node, *operands)`."""
    values: dict[Term, Any] = dict(known.items())
    for node in needed(terms, known):
        values[node] = operation(node, *(values.get(term, term) for term in node.operands))
    return [values.get(term, term) for term in terms]


class Graph:
    """Makes nodes, and simplifies as it goes."""

    def __init__(self) -> None:
        self.nodes: dict[tuple[Any, ...], Node] = {}
        self._derivatives: dict[Node, dict[Term, Term]] = {}

    def symbol(self, *, fixed: bool) -> Node:
        node = Node(self, "symbol", (), fixed)
        return self.nodes.setdefault(("symbol", node.number), node)

    def apply(self, op: str, *operands: Term) -> Term:
        """An operation of `_NUMPY`."""
        if op != "stack" and not any(isinstance(term, Node) for term in operands):
            return float(_NUMPY[op](*operands))
        operands = tuple(term if isinstance(term, Node) else float(term) for term in operands)
        key = (op, *operands)
        if key not in self.nodes:
            self.nodes[key] = Node(self, op, operands, all(map(is_fixed, operands)))
        return self.nodes[key]

    def add(self, a: Term, b: Term) -> Term:
        a, b = sorted((a, b), key=_rank)
        return b if a == 0.0 else self.apply("add", a, b)

    def multiply(self, a: Term, b: Term) -> Term:
        a, b = sorted((a, b), key=_rank)
        if a == 0.0:
            return 0.0
        if a == 1.0:
            return b
        # Fixed factors gather, and cost nothing.
        if is_fixed(a) and isinstance(b, Node) and b.op == "multiply" and not b.fixed:
            factor, rest = b.operands
            if is_fixed(factor):
                return self.multiply(self.multiply(a, factor), rest)
        return self.apply("multiply", a, b)

    def gate(self, truth: Term, a: Term) -> Term:
        if not isinstance(truth, Node):
            return a if truth > 0.0 else 0.0
        return self.apply("gate", truth, a) if isinstance(a, Node) else truth * a

    def total(self, terms: Iterable[Term]) -> Term:
        """A sum whose depth grows only with the logarithm of its length."""
        terms = [term for term in terms if term != 0.0]
        if len(terms) < 2:
            return terms[0] if terms else 0.0
        half = len(terms) // 2
        return self.total(terms[:half]) + self.total(terms[half:])

    def derivative(self, term: Term, symbol: Node) -> Term:
        """The derivative of a term in a symbol or a "same" node that is not fixed."""
        slopes = self._derivatives.setdefault(symbol, {symbol: 1.0})
        for node in needed([term], slopes):
            d = [slopes.get(operand, 0.0) for operand in node.operands]
            slopes[node] = self._chain(node, d) if any(slope != 0.0 for slope in d) else 0.0
        return slopes.get(term, 0.0)

    def _chain(self, node: Node, d: list[Term]) -> Term:
        """The derivative of a node, given those of its operands."""
        x = node.operands
        match node.op:
            case "add":
                return d[0] + d[1]
            case "multiply":
                return d[0] * x[1] + x[0] * d[1]
            case "divide":
                return -(node * node) * d[1]
            case "stack":
                return self.apply("stack", *d)
            case "matvec":  # the matrix is fixed
                return self.apply("matvec", x[0], d[1])
            case "entry":
                return self.apply("entry", d[0], x[1])
            case "gate":
                return self.gate(x[0], d[1])
            case "frozen":
                return 0.0
            case "positive" | "same":
                return d[0]
        return next(derivatives(node.op, x[0], node, self.apply), 0.0) * d[0]


def _rank(term: Term) -> tuple[bool, int]:
    """Floats, then fixed nodes, then the others."""
    return (not term.fixed, term.number) if isinstance(term, Node) else (False, -1)

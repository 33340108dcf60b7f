"""The statements of a kernel that holds the law: FFCx's own, with the loops of `loops.h`."""

from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

from ffcx.codegeneration import lnodes as L
from ffcx.codegeneration.C.formatter import Formatter
from ufl.classes import Condition, Division, Product, Sum

from pann_fem.fem.symbolic.layers import Layer, Matvec, schedule

# Every kernel that needs `loops.h` holds this.
MARK = "// pann-fem"
_LANE = L.Symbol("lane", L.DataType.INT)


class _Line(L.Symbol):
    """A line of C, for which FFCx has no node. It prints a symbol's name as it is."""

    def __init__(self, text: str) -> None:
        self.name, self.dtype = text + "\n", L.DataType.NONE


def _lines(*texts: str) -> list[Any]:
    return [L.Statement(_Line(text)) for text in texts]


def _scalar(name: str) -> Any:
    return L.Symbol(name, L.DataType.SCALAR)


class Writer:
    """Writes FFCx's graph of scalar operations.

    `get` and `put` read and set the code by which FFCx refers to a UFL expression.
    """

    def __init__(
        self, graph: Any, get: Callable[[Any], Any], put: Callable[[Any, Any], None]
    ) -> None:
        self.graph, self.steps = graph, schedule(graph)
        self.get = lambda node: get(graph.nodes[node]["expression"])
        self.put = lambda node, code: put(graph.nodes[node]["expression"], code)
        self.text = Formatter("float64")

    def part(self, nodes: list[int]) -> Any:
        """Some of the graph, for FFCx's own way to write nodes."""
        return SimpleNamespace(nodes={node: self.graph.nodes[node] for node in nodes})

    def single(self, prefix: str, mode: str, plain: Callable[[Any, Any], list[Any]]) -> list[Any]:
        """The "piecewise" or the "varying" nodes at one point; `plain` writes the scalar ones."""
        statements = []
        for number, (nodes, layer) in enumerate(self.steps):
            name = f"{prefix}_{number}"
            statements += plain(_scalar(name), self.part(nodes))
            if layer and any(self._is(mode, node) for node in layer.outputs):
                statements += _lines(*self._layer(layer, name, 1))
        return statements

    def paired(self, points: int, definitions: list[Any], rest: Callable[[], Any]) -> list[Any]:
        """The quadrature loop, with the varying nodes of two points in one instruction.

        `definitions` gives the terminals at the point `iq`. `rest()` is what uses the targets.
        """
        terminals = [node for node in self.steps[0][0] if self._is("varying", node)]
        gather = [f"given[{i}][lane] = {self.text(self.get(n))};" for i, n in enumerate(terminals)]
        for i, node in enumerate(terminals):
            self.put(node, _scalar(f"given{i}"))
        work = [f"pann_pair given{i} = given[{i}];" for i in range(len(terminals))]
        for number, (nodes, layer) in enumerate(self.steps[1:]):
            work += [self._operation(node) for node in nodes if self._is("varying", node)]
            if layer and any(self._is("varying", node) for node in layer.outputs):
                work += self._layer(layer, f"layer{number}", 2)
        targets = [n for n, e in self.graph.nodes.items() if e.get("target") and self._is("varying", n)]
        work.append(f"const pann_pair found[] = {{{', '.join(self._input(n, 2) for n in targets)}}};")
        for i, node in enumerate(targets):
            self.put(node, _scalar("found")[i][_LANE])
        return [
            *_lines(
                f"for (int first = 0; first < {points}; first += 2) {{ {MARK}",
                f"pann_pair given[{len(terminals)}];",
                "for (int lane = 0; lane < 2; ++lane) {",
                f"const int iq = first + lane < {points} ? first + lane : first;",
            ),
            *definitions,
            *_lines(
                *gather,
                "}",
                "\n".join(work),
                f"for (int iq = first, lane = 0; lane < 2 && iq < {points}; ++iq, ++lane) {{",
            ),
            rest(),
            *_lines("}", "}"),
        ]

    def _is(self, mode: str, node: int) -> bool:
        return bool(self.graph.nodes[node]["status"] == mode)

    def _operation(self, node: int) -> str:
        """C has arithmetic on pairs. Anything else is written once for each point."""
        expression, operands = self.graph.nodes[node]["expression"], self.graph.out_edges[node]

        def code(lane: int | None) -> str:
            codes = [
                self.get(i) if lane is None or not self._is("varying", i) else _entry(self.get(i), lane)
                for i in operands
            ]
            return str(self.text(L.ufl_to_lnodes(expression, *codes)))

        name = f"pair{node}"
        self.put(node, _scalar(name))
        if isinstance(expression, Sum | Product | Division):
            return f"pann_pair {name} = {code(None)};"
        declared = f"bool {name}[]" if isinstance(expression, Condition) else f"pann_pair {name}"
        return f"{declared} = {{{code(0)}, {code(1)}}};"

    def _input(self, node: int | None, lanes: int) -> str:
        text = "0.0" if node is None else str(self.text(self.get(node)))
        single = node is None or not self._is("varying", node)
        return f"{{{text}, {text}}}" if lanes == 2 and single else text

    def _layer(self, layer: Layer, name: str, lanes: int) -> Iterator[str]:
        kind, n = "pann_pair" if lanes == 2 else "double", len(layer.inputs)
        x, y = "(const double*)x", f"(double*){name}"
        if isinstance(layer, Matvec):
            size, W = layer.rows, f"&{self.text(self.get(layer.weight))} - {layer.position}"
            call = f"pann_matvec({size}, {n}, {lanes}, {W}, {x}, {y})"
        else:
            size, softplus = 2 * n, f"{y} + {lanes * n}" if layer.softplus else "0"
            call = f"pann_activate({lanes * n}, {x}, {y}, {softplus})"
        inputs = ", ".join(self._input(node, lanes) for node in layer.inputs)
        yield f"{kind} {name}[{size}]; {MARK}"
        yield f"{{ const {kind} x[] = {{{inputs}}}; {call}; }}"
        for node, place in layer.outputs.items():
            self.put(node, _scalar(name)[place])


def _entry(pair: Any, lane: int) -> Any:
    if isinstance(pair, L.ArrayAccess):
        return L.ArrayAccess(pair.array, [*pair.indices, lane])
    return pair[lane]

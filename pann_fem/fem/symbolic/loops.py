"""Has FFCx write the layers of a network as calls of the loops in `loops.h`.

FFCx unrolls every product and calls libm for each neuron, which is slow to compile and to run. This
changes only kernels that hold the law, in C and in float64. Another release of FFCx is left
alone, and gives the same values.
"""

import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import cache, partial, wraps
from importlib import resources
from types import SimpleNamespace
from typing import Any

import ffcx.compiler
import numpy as np
from ffcx.codegeneration import lnodes as L

from pann_fem.fem.symbolic.layers import Layer, Matvec, holds_law, schedule

_MARK = "// a layer of the network"
_allowed = ContextVar("loops are allowed", default=False)


class _Line(L.Symbol):
    """A line of C. FFCx has no node for a call that returns nothing, but prints a symbol's name."""

    def __init__(self, text: str) -> None:
        self.name, self.dtype = text + "\n", L.DataType.NONE


def _lines(layer: Layer, name: str, text: Callable[[int], str]) -> Iterator[str]:
    """The C code that puts a layer's outputs into the array `name`."""
    inputs = ["0.0" if node is None else text(node) for node in layer.inputs]
    n = len(inputs)
    if isinstance(layer, Matvec):
        size, weights = layer.rows, f"&{text(layer.weight)} - {layer.position}"
        call = f"pann_matvec({size}, {n}, {weights}, x, {name})"
    else:
        size = 2 * n
        call = f"pann_activate({n}, x, {name}, {f'{name} + {n}' if layer.softplus else 0})"
    yield f"double {name}[{size}]; {_MARK}"
    yield f"{{ const double x[] = {{{', '.join(inputs)}}}; {call}; }}"


def _in_steps(
    symbol: Any,
    graph: Any,
    mode: str,
    scalars: Callable[[Any, Any], list[Any]],
    get: Callable[[Any], Any],
    put: Callable[[Any, Any], None],
) -> list[Any]:
    """The statements for the nodes of one mode, "piecewise" or "varying".

    `scalars` is FFCx's own way to write nodes; `get` and `put` reach the code of an expression.
    """
    from ffcx.codegeneration.C.formatter import Formatter

    formatter, statements = Formatter("float64"), []

    def text(node: int) -> str:
        return str(formatter(get(graph.nodes[node]["expression"])))

    for number, (nodes, layer) in enumerate(schedule(graph)):
        name = f"{symbol.name}_{number}"
        part = SimpleNamespace(nodes={node: graph.nodes[node] for node in nodes})
        statements += scalars(L.Symbol(name, symbol.dtype), part)
        if layer and mode in {graph.nodes[node]["status"] for node in layer.outputs}:
            statements += [L.Statement(_Line(line)) for line in _lines(layer, name, text)]
            for node, place in layer.outputs.items():
                put(graph.nodes[node]["expression"], L.Symbol(name, L.DataType.SCALAR)[place])
    return statements


def _for_integrals(plain: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(plain)
    def generate(self: Any, symbol: Any, F: Any, mode: str, *scope: Any) -> Any:
        if not (_allowed.get() and holds_law(F)):
            return plain(self, symbol, F, mode, *scope)
        definitions = []

        def scalars(symbol: Any, part: Any) -> Any:
            of_terminals, statements = plain(self, symbol, part, mode, *scope)
            definitions.append(of_terminals)
            return statements

        get, put = partial(self.get_var, *scope), partial(self.set_var, *scope)
        statements = _in_steps(symbol, F, mode, scalars, get, put)
        return definitions[0], statements  # the first step has all terminals

    return generate


def _for_expressions(plain: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(plain)
    def generate(self: Any, symbol: Any, F: Any, mode: str) -> Any:
        if not (_allowed.get() and holds_law(F)):
            return plain(self, symbol, F, mode)
        scalars = partial(plain, self, mode=mode)
        return _in_steps(symbol, F, mode, scalars, self.get_var, self.scope.__setitem__)

    return generate


def _with_header(plain: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(plain)
    def compile_objects(ufl_objects: Any, options: Any, *args: Any, **kwargs: Any) -> Any:
        in_c = options.get("language", "C") == "C"
        token = _allowed.set(in_c and np.dtype(options["scalar_type"]) == np.float64)
        try:
            files, suffixes = plain(ufl_objects, options, *args, **kwargs)
        finally:
            _allowed.reset(token)
        header = resources.files(__package__).joinpath("loops.h").read_text()
        return [header * (_MARK in text) + text for text in files], suffixes

    return compile_objects


@cache
def install() -> bool:
    """Take part in FFCx's code generation, if this is the FFCx that we know."""
    if sys.platform == "win32" or not ffcx.__version__.startswith("0.11."):
        return False
    from ffcx.codegeneration.expression_generator import ExpressionGenerator
    from ffcx.codegeneration.integral_generator import IntegralGenerator

    IntegralGenerator.generate_partition = _for_integrals(IntegralGenerator.generate_partition)
    ExpressionGenerator.generate_partition = _for_expressions(ExpressionGenerator.generate_partition)
    ffcx.compiler.compile_ufl_objects = _with_header(ffcx.compiler.compile_ufl_objects)
    return True

"""Has FFCx 0.11 write the law's UFL as loops, by taking part in its code generation.

By itself FFCx unrolls every product and calls libm for each neuron, which is slow to compile and to
run. Only kernels that hold the law or that ask for it change, and only in C and float64. Their
values stay the same.
"""

import gc
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from importlib import resources
from typing import Any

import ffcx.compiler
import numpy as np
from ffcx.codegeneration import lnodes as L
from ffcx.codegeneration.expression_generator import ExpressionGenerator
from ffcx.codegeneration.integral_generator import IntegralGenerator

from pann_fem.fem.compiler.blocks import Block, block_functions, contracted
from pann_fem.fem.compiler.layers import holds_law
from pann_fem.fem.compiler.processor import OPTION, vector_target
from pann_fem.fem.compiler.statements import MARK, StatementWriter, statement

_allowed = ContextVar("loops are allowed", default=False)
_asked = ContextVar("loops are asked for", default=False)
_plain_compile = ffcx.compiler.compile_ufl_objects
_plain_loop: Callable[..., Any] = IntegralGenerator.generate_quadrature_loop
_plain_block: Callable[..., Any] = IntegralGenerator.generate_block_parts
_plain_integral: Callable[..., Any] = IntegralGenerator.generate_partition
_plain_expression: Callable[..., Any] = ExpressionGenerator.generate_partition
_plain_expression_loop: Callable[..., Any] = ExpressionGenerator.generate_quadrature_loop


def install() -> None:
    ffcx.compiler.compile_ufl_objects = _compile
    IntegralGenerator.generate_quadrature_loop = _loop
    IntegralGenerator.generate_block_parts = _block
    IntegralGenerator.generate_partition = _integral
    ExpressionGenerator.generate_partition = _expression
    ExpressionGenerator.generate_quadrature_loop = _expression_points


def _compile(ufl_objects: Any, options: Any, *args: Any, **kwargs: Any) -> Any:
    in_c = options.get("language", "C") == "C"
    allowed = _allowed.set(in_c and np.dtype(options["scalar_type"]) == np.float64)
    asked = _asked.set(OPTION in options)
    collecting = gc.isenabled()
    gc.disable()  # searching FFCx's many small objects for cycles takes a fifth of its time
    try:
        files, suffixes = _plain_compile(ufl_objects, options, *args, **kwargs)
    finally:
        _allowed.reset(allowed)
        _asked.reset(asked)
        if collecting:
            gc.enable()
    start = header(vector_target())
    with_loops = [start + block_functions(text) + text if MARK in text else text for text in files]
    return with_loops, suffixes


def header(target: str) -> str:
    attribute = f'target("{target}"),' if target else ""
    loops = resources.files(__package__).joinpath("loops.h").read_text()
    return f"#define PANN_TARGET {attribute}\n{loops}"


def _is_ours(graph: Any) -> bool:
    return _allowed.get() and (_asked.get() or holds_law(graph))


def _goes_in_pairs(graph: Any, rule: Any) -> bool:
    varies = any(entry["status"] == "varying" for entry in graph.nodes.values())
    return _is_ours(graph) and varies and len(rule.points) > 1


def _writer(generator: Any, graph: Any, *scope: Any) -> StatementWriter:
    return StatementWriter(
        graph, partial(generator.get_var, *scope), partial(generator.set_var, *scope)
    )


def _loop(generator: Any, rule: Any, cell: Any) -> Any:
    blocks: list[Block] = []
    generator.blocks = blocks
    code = _points(generator, rule, cell)
    if not blocks:
        return code
    before, _, after = (
        [line for part in lines for line in part] for lines in zip(*blocks, strict=True)
    )
    return [statement("{", *before), *code, statement(*after, "}")]


def _points(generator: Any, rule: Any, cell: Any) -> Any:
    graph = generator.ir.expression.integrand[cell, rule]["factorization"]
    if not _goes_in_pairs(graph, rule) or rule.has_tensor_factors:
        return _plain_loop(generator, rule, cell)
    writer = _writer(generator, graph, rule, cell)
    terminals = writer.part(writer.terminals)
    definitions, _ = _plain_integral(generator, None, terminals, "varying", rule, cell)

    def element_tensor() -> Any:
        generator.generate_varying_partition = lambda *_: ([], [])  # that is written by now
        (loop,) = _plain_loop(generator, rule, cell)
        del generator.generate_varying_partition
        return loop.body

    return writer.paired(rule.weights.size, definitions, element_tensor)


def _block(generator: Any, rule: Any, cell: Any, blockmap: Any, terms: list[Any]) -> Any:
    sections, factors = _plain_block(generator, rule, cell, blockmap, terms)
    graph = generator.ir.expression.integrand[cell, rule]["factorization"]
    name = f"block{len(generator.blocks)}"
    if _is_ours(graph) and (code := contracted(generator, rule, cell, terms, name)):
        (section,) = sections
        section.statements = [statement(*code.within)]
        section.annotations = []
        generator.blocks.append(code)
    return sections, factors


def _integral(generator: Any, symbol: Any, graph: Any, mode: str, *scope: Any) -> Any:
    if not _is_ours(graph):
        return _plain_integral(generator, symbol, graph, mode, *scope)

    def scalars(symbol: Any, part: Any) -> Any:
        return _plain_integral(generator, symbol, part, mode, *scope)

    writer = _writer(generator, graph, *scope)
    definitions, _ = scalars(symbol, writer.part(writer.terminals))
    return definitions, writer.single(symbol.name, mode, lambda *given: scalars(*given)[1])


def _expression(generator: Any, symbol: Any, graph: Any, mode: str) -> Any:
    scalars = partial(_plain_expression, generator, mode=mode)
    if not _is_ours(graph):
        return scalars(symbol, graph)
    writer = StatementWriter(graph, generator.get_var, generator.scope.__setitem__)
    definitions = scalars(symbol, writer.part(writer.terminals))
    return definitions + writer.single(symbol.name, mode, scalars)


def _expression_points(generator: Any) -> Any:
    graph = generator.ir.expression.integrand[generator.quadrature_rule]["factorization"]
    if not _goes_in_pairs(graph, rule := generator.quadrature_rule[1]):
        return _plain_expression_loop(generator)
    writer = StatementWriter(graph, generator.get_var, generator.scope.__setitem__)
    definitions = _plain_expression(generator, None, writer.part(writer.terminals), "varying")

    def values() -> Any:
        return L.StatementList(generator.generate_dofblock_partition()[1])

    return [], writer.paired(len(rule.points), definitions, values)

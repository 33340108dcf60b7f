"""Has FFCx write the layers of a network as calls of the loops in `loops.h`.

FFCx unrolls every product and calls libm for each neuron, which is slow to compile and to run. This
changes only kernels that hold the law, in C and in float64. Another release of FFCx is left
alone, and gives the same values.
"""

import sys
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache, partial, wraps
from importlib import resources
from typing import Any

import ffcx.compiler
import numpy as np
from ffcx.codegeneration.expression_generator import ExpressionGenerator
from ffcx.codegeneration.integral_generator import IntegralGenerator

from pann_fem.fem.symbolic.layers import holds_law
from pann_fem.fem.symbolic.statements import MARK, Writer

_allowed = ContextVar("loops are allowed", default=False)
_PLAIN = IntegralGenerator.generate_partition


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

        writer = Writer(F, partial(self.get_var, *scope), partial(self.set_var, *scope))
        statements = writer.single(symbol.name, mode, scalars)
        return definitions[0], statements  # the first step has all terminals

    return generate


def _in_pairs(plain: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(plain)
    def generate(self: Any, rule: Any, domain: Any) -> Any:
        F = self.ir.expression.integrand[domain, rule]["factorization"]
        varies = any(entry["status"] == "varying" for entry in F.nodes.values())
        if not (_allowed.get() and holds_law(F) and varies and rule.weights.size > 1 and not rule.has_tensor_factors):
            return plain(self, rule, domain)
        writer = Writer(F, partial(self.get_var, rule, domain), partial(self.set_var, rule, domain))
        definitions, _ = _PLAIN(self, None, writer.part(writer.steps[0][0]), "varying", rule, domain)

        def rest() -> Any:
            self.generate_varying_partition = lambda *_: ([], [])
            (loop,) = plain(self, rule, domain)
            del self.generate_varying_partition
            return loop.body

        return writer.paired(rule.weights.size, definitions, rest)

    return generate


def _for_expressions(plain: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(plain)
    def generate(self: Any, symbol: Any, F: Any, mode: str) -> Any:
        if not (_allowed.get() and holds_law(F)):
            return plain(self, symbol, F, mode)
        writer = Writer(F, self.get_var, self.scope.__setitem__)
        return writer.single(symbol.name, mode, partial(plain, self, mode=mode))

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
        return [header * (MARK in text) + text for text in files], suffixes

    return compile_objects


@cache
def install() -> bool:
    """Take part in FFCx's code generation, if this is the FFCx that we know."""
    if sys.platform == "win32" or not ffcx.__version__.startswith("0.11."):
        return False
    IntegralGenerator.generate_quadrature_loop = _in_pairs(IntegralGenerator.generate_quadrature_loop)
    IntegralGenerator.generate_partition = _for_integrals(IntegralGenerator.generate_partition)
    ExpressionGenerator.generate_partition = _for_expressions(ExpressionGenerator.generate_partition)
    ffcx.compiler.compile_ufl_objects = _with_header(ffcx.compiler.compile_ufl_objects)
    return True

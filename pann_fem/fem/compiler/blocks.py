"""The element matrix of a kernel, as calls of `pann_block` in `loops.h`.

FFCx multiplies out each pair of derivatives for each entry. Contracting the trial functions first
takes a third of that work in 3D. What is left is one product of matrices for many points at once.
"""

import re
from collections import defaultdict
from itertools import product
from typing import Any, NamedTuple

from ffcx.codegeneration import lnodes as L
from ffcx.codegeneration.definitions import create_quadrature_index
from ffcx.ir.integral import TensorPart

from pann_fem.fem.compiler.statements import MARK, c_text

# What one call takes: tables on each side, components of each field, and points.
_TABLES, _COMPONENTS, _POINTS = 3, 4, 32
_LISTED = ("varying", "piecewise", "uniform", "fixed")  # the kinds of table that FFCx writes out


class Block(NamedTuple):
    """Lines of C, by their place relative to the quadrature loop."""

    before: list[str]
    within: list[str]
    after: list[str]


def contracted(generator: Any, rule: Any, cell: Any, terms: list[Any], name: str) -> Block | None:
    """The code that adds these terms; None unless they join one field with another.

    FFCx must have named their weighted factors.
    """
    shape = generator.ir.expression.tensor_shape
    if len(shape) != 2 or len(terms) < 2 or generator.ir.part != TensorPart.full:
        return None
    rows, columns = (_field([term.ma_data[side].tabledata for term in terms]) for side in (0, 1))
    factors = [_weighted_factor(generator, rule, term) for term in terms]
    if not rows or not columns or max(rows[2], columns[2]) > _COMPONENTS or not all(factors):
        return None
    (first_row, m, r), (first_column, n, c) = rows, columns

    iq = create_quadrature_index(rule, generator.backend.symbols.quadrature_loop_index)
    node = L.MultiIndex([L.LiteralInt(0)], [1])
    entries = defaultdict(list)
    for term, factor in zip(terms, factors, strict=True):
        test, trial = map(c_text, generator.get_arg_factors(term, 2, rule, cell, iq, [node] * 2)[0])
        row, column = (argument.tabledata.offset for argument in term.ma_data)
        entries[row - first_row, test, trial, column - first_column].append(factor)

    code = Block([], [], [])
    most = min(_POINTS, rule.weights.size)
    target = f"A + {first_row * shape[1] + first_column}, {shape[1]}"
    for tests, trials in product(*(_in_threes([key[side] for key in entries]) for side in (1, 2))):
        points = f"{name}_{len(code.before)}"
        count = f"{name}_{len(code.before)}_count"
        call = f"pann_block_{m}_{r}_{n}_{c}_{sum(map(bool, tests))}({count}, {points}, {target})"
        code.before.append(f"pann_point {points}[{most}]; int {count} = 0; {MARK}")
        keys = product(range(r), filter(None, tests), trials, range(c))
        f = ", ".join(" + ".join(entries.get(key, ["0"])) for key in keys)
        tables = ", ".join(f"&{x or these[0]}" for these in (tests, trials) for x in these)
        code.within.append(f"{{ const double *tables[] = {{{tables}}}, f[] = {{{f}}};")
        code.within.append(f"pann_keep({points} + {count}++, tables, f, sizeof f); }}")
        code.after.append(f"{call};")
        if rule.weights.size > most:
            code.within.append(f"if ({count} == {most}) {call}, {count} = 0;")
    return code


def block_functions(code: str) -> str:
    """The definitions of those that this C calls, one for each size of block."""
    sizes = sorted(set(re.findall(r"\bpann_block_([\d_]+)\(", code)))
    return "".join(f"PANN_BLOCK({one.replace('_', ', ')})\n" for one in sizes)


def _field(tables: list[Any]) -> tuple[int, int, int] | None:
    """The first entry, the nodes and the components, if these tables cover one whole field."""
    if any(table.ttype not in _LISTED or table.has_tensor_factorisation for table in tables):
        return None
    offsets = {table.offset for table in tables}
    first = min(offsets)
    nodes = tables[0].values.shape[-1]
    components = len(offsets)
    alike = all((x.values.shape[-1], x.block_size) == (nodes, components) for x in tables)
    return (first, nodes, components) if alike and max(offsets) < first + components else None


def _weighted_factor(generator: Any, rule: Any, term: Any) -> str:
    """Its name; empty if FFCx gave it none."""
    key = ("fw", rule, term.factor_indices_comp_indices[0][0], term.all_factors_piecewise)
    return c_text(generator.temp_symbols[key]) if key in generator.temp_symbols else ""


def _in_threes(tables: list[str]) -> list[list[str]]:
    """The different tables, with empty names to fill up the last three."""
    names = list(dict.fromkeys(tables))
    names += [""] * (-len(names) % _TABLES)
    return [names[start : start + _TABLES] for start in range(0, len(names), _TABLES)]

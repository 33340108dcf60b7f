"""What each patch of UFL and FFCx gains: the same work with all of them, and without that one."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any
from unittest import mock

from ffcx.codegeneration.expression_generator import ExpressionGenerator
from ffcx.codegeneration.integral_generator import IntegralGenerator
from ffcx.ir.analysis import modified_terminals
from ffcx.ir.analysis.valuenumbering import ValueNumberer

from pann_fem.fem.compiler import loops, patches

patches.installed()
_FFCX = vars(loops)
_KEEP_COLLECTING = SimpleNamespace(isenabled=gc.isenabled, disable=gc.enable, enable=gc.enable)


def _original(owner: Any, name: str) -> tuple[Any, str, Any]:
    return owner, name, getattr(owner, name).__wrapped__


# For each patch, the attribute that undoes it.
UNDO = {
    "placeholders": (patches, "installed", frozenset),
    "loops": (loops, "holds_law", lambda _: False),
    "pairs": (loops, "_points", _FFCX["_plain_loop"]),
    "matrix": (IntegralGenerator, "generate_block_parts", _FFCX["_plain_block"]),
    "expressions": (ExpressionGenerator, "generate_partition", _FFCX["_plain_expression"]),
    "collector": (loops, "gc", _KEEP_COLLECTING),
    "subexpressions": _original(ValueNumberer, "get_node_symbols"),
    "components": _original(modified_terminals, "build_component_numbering"),
}


@contextmanager
def without(patch: str) -> Iterator[None]:
    if patch == "none":
        yield
    else:
        with mock.patch.object(*UNDO[patch]):
            yield

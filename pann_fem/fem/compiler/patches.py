"""Every change that pann-fem makes to UFL and FFCx, for the whole process.

One that does not fit the installed versions is left out, and a warning says what that costs.
"""

import platform
from collections.abc import Callable
from functools import cache, partial, partialmethod, wraps
from typing import Any

import ffcx.compiler
import ufl
from mpi4py import MPI

from pann_fem.errors import RunError
from pann_fem.fem.compiler import cache as form_cache
from pann_fem.fem.compiler import rule
from pann_fem.fem.parallel import warn


def _placeholders() -> None:
    from ffcx.ir import integral
    from ufl.algorithms.apply_derivatives import GenericDerivativeRuleset, VariableRuleset
    from ufl.algorithms.estimate_degrees import SumDegreeEstimator as Estimator

    # The other rulesets defer to the first.
    for ruleset, asked in ((GenericDerivativeRuleset, False), (VariableRuleset, True)):
        table = vars(ruleset)["process"].dispatcher
        table.register(rule.Placeholder, partialmethod(rule.chain_rule, asked=asked))
        table.register(rule.Inner, rule.inner_derivative)

    of_unknown = Estimator.expr
    of_variable = Estimator.variable
    balance = integral.balance_modifiers
    Estimator.expr = lambda self, o, *degrees: (
        rule.degree(self, o) if isinstance(o, rule.Placeholder) else of_unknown(self, o, *degrees)
    )
    Estimator.variable = lambda self, o, *degrees: (
        0 if isinstance(o, rule.Inner) else of_variable(self, o, *degrees)
    )
    # Every integrand and expression passes here, right after UFL's last rewriting.
    integral.balance_modifiers = lambda expression: rule.filled(balance(expression))
    ffcx.compiler.compile_ufl_objects = partial(_explained, ffcx.compiler.compile_ufl_objects)


def _explained(compile_objects: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    try:
        return compile_objects(*args, **kwargs)
    except KeyError as error:
        if not isinstance(error.args[0], ufl.classes.Label):  # FFCx stumbles over a placeholder's
            raise
        raise RunError(
            f"FFCx {ffcx.__version__} met the law's placeholders: pann-fem's hook in "
            "ffcx.ir.integral.balance_modifiers, which fills them, was bypassed. Use FFCx 0.10 or "
            "0.11, and let no other package replace that function."
        ) from None


def _loops() -> None:
    if not ffcx.__version__.startswith("0.11.") or platform.system() == "Windows":
        raise ImportError
    from pann_fem.fem.compiler import loops

    loops.install()


def _index_subexpressions() -> None:
    """FFCx scans its whole graph for each indexed node, although it has a table of them."""
    from ffcx.ir.analysis.valuenumbering import ValueNumberer

    scan = ValueNumberer.get_node_symbols

    @wraps(scan)
    def look_up(numberer: Any, expr: Any) -> Any:
        try:
            return numberer.V_symbols[numberer.G.e2i[expr]]
        except (AttributeError, KeyError):
            return scan(numberer, expr)

    ValueNumberer.get_node_symbols = look_up


def _number_components_once() -> None:
    """FFCx numbers all entries of a Constant for each entry that is used."""
    from ffcx.ir.analysis import modified_terminals

    number = modified_terminals.build_component_numbering
    without_symmetry = cache(lambda shape: number(shape, {}))
    modified_terminals.build_component_numbering = wraps(number)(
        lambda shape, same: number(shape, same) if same else without_symmetry(tuple(shape))
    )


# Each patch, and what the user is told without it.
PATCHES: dict[str, tuple[Callable[[], None], str]] = {
    "placeholders": (
        _placeholders,
        "forms compile slowly, and each measure needs a degree, as in ufl.dx(degree=4)",
    ),
    "loops": (_loops, "assembly takes about 1.5 times as long as with FFCx 0.11 on Linux or macOS"),
    "subexpressions": (_index_subexpressions, "large networks compile slowly"),
    "components": (_number_components_once, "large networks compile slowly"),
    "cache": (form_cache.protect, "an interrupted compilation leaves a lock in the cache"),
}


@cache
def installed() -> frozenset[str]:
    """Make the patches, once, and return the names of those that fit."""
    lost = {}
    for name, (patch, loss) in PATCHES.items():
        try:
            patch()
        except (ImportError, AttributeError, KeyError):
            lost[name] = loss
    if lost:
        warn(
            MPI.COMM_WORLD,
            f"with FFCx {ffcx.__version__} and UFL {ufl.__version__} results are right, but "
            f"{'; '.join(dict.fromkeys(lost.values()))}.",
        )
    return frozenset(PATCHES.keys() - lost.keys())

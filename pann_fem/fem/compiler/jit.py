"""Compiling forms with the recommended flags, into a cache that is safe to interrupt and share."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dolfinx
import numpy as np
import ufl
from cffi import VerificationError
from dolfinx import fem
from dolfinx.jit import get_options
from ufl.classes import Label
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction
from ufl.corealg.traversal import traverse_unique_terminals

from pann_fem.errors import InputError, RunError
from pann_fem.fem.compiler import patches, processor
from pann_fem.fem.compiler.lowering import scalar_type

patches.installed()


def require_present_dolfinx() -> None:
    """`Material` also runs on dolfinx 0.10, but the solver does not."""
    if tuple(map(int, dolfinx.__version__.split(".")[:2])) < (0, 11):
        raise RunError(
            f"the solver needs dolfinx 0.11, not {dolfinx.__version__}: upgrade it, or use "
            "pann_fem.Material in a script of your own."
        )


def require_real_numbers() -> None:
    if np.issubdtype(dolfinx.default_scalar_type, np.complexfloating):
        raise InputError(
            "this dolfinx is built on a complex PETSc, and the laws are real: install the real "
            "build, as with 'conda install \"petsc=*=real*\"'."
        )


def jit_options() -> dict[str, Any]:
    """The `jit_options` that pann-fem's solver uses, for any call of dolfinx that takes them.

    None of the flags gives up NaN, which is how SNES learns of an inverted cell.
    """
    flags = ["-O3", "-g0", "-fno-math-errno", "-ffp-contract=fast"]
    if features := processor.features():
        digest = hashlib.sha256(" ".join(sorted(features)).encode()).hexdigest()[:12]
        # The flags are part of the cache's key, so another kind of processor gets its own entry.
        flags += ["-march=native", "-fno-plt", f"-DPANN_FEM_PROCESSOR={digest}"]
    return {"cffi_extra_compile_args": flags}


def compile_form(form: Any, **options: Any) -> Any:
    """`dolfinx.fem.form` with the recommended flags. `form` may be a nested list of forms."""
    flags = {**jit_options(), **(options.pop("jit_options", None) or {})}
    with _explained():
        return fem.form(form, jit_options=flags, **options)


def compile_jacobian(form: Any) -> Any:
    """With our loops for the element matrix, whatever its law."""
    return compile_form(form, form_compiler_options={processor.OPTION: processor.loops_key()})


def compile_expression(expression: Any, points: Any, **options: Any) -> Any:
    """`dolfinx.fem.Expression` with the recommended flags."""
    if domains := ufl.domain.extract_domains(expression):
        options.setdefault("dtype", scalar_type(domains[0]))
    with _explained():
        return fem.Expression(_relabelled(expression), points, jit_options=jit_options(), **options)


def _relabelled(expression: Any) -> Any:
    """With its `ufl.variable`s numbered afresh, since FFCx's key in the cache holds the numbers."""
    labels = {one for one in traverse_unique_terminals(expression) if type(one) is Label}
    new = {one: Label(10**14 + i) for i, one in enumerate(sorted(labels, key=Label.count))}

    def renumber(node: Any, *operands: Any) -> Any:
        if type(node) is Label:
            return new[node]
        return MultiFunction.reuse_if_untouched(None, node, *operands)

    return map_expr_dag(renumber, expression, compress=False) if labels else expression


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (OSError, VerificationError, RuntimeError) as error:
        # Under MPI, dolfinx turns any failure into a RuntimeError on all ranks.
        if isinstance(error, RuntimeError) and "JIT" not in str(error):
            raise
        cause = " ".join(str(error).split())
        raise RunError(
            f"cannot compile a form: {cause:.200}. It takes a C compiler, and free space in "
            f"{get_options()['cache_dir']}, which XDG_CACHE_HOME moves."
        ) from error

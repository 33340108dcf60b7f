"""Compiling forms: the recommended flags, and a cache that survives interruptions and sharing."""

import hashlib
import inspect
import os
import platform
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any

from dolfinx import fem
from ffcx.codegeneration import jit as ffcx_jit
from ffcx.ir.analysis import valuenumbering

_SCRATCH = ".pann-fem-build-"
_DAY = 86400.0


def jit_options() -> dict[str, Any]:
    """The `jit_options` that pann-fem's solver uses, for any call of dolfinx that takes them.

    None of the flags gives up NaN, which is how SNES learns of an inverted cell.
    """
    flags = ["-O3", "-g0", "-fno-math-errno", "-ffp-contract=fast"]
    if processor := _processor():
        # The flags are part of the cache's key, so another kind of processor gets its own entry.
        flags += ["-march=native", "-fno-plt", f"-DPANN_FEM_PROCESSOR={processor}"]
    return {"cffi_extra_compile_args": flags}


def compile_form(form: Any, **options: Any) -> Any:
    """`dolfinx.fem.form` with the recommended flags. `form` may be a nested list of forms."""
    flags = {**jit_options(), **(options.pop("jit_options", None) or {})}
    return fem.form(form, jit_options=flags, **options)


def compile_expression(expression: Any, points: Any, **options: Any) -> Any:
    """`dolfinx.fem.Expression` with the recommended flags."""
    return fem.Expression(expression, points, jit_options=jit_options(), **options)


@cache
def _processor() -> str | None:
    """A digest of this processor's instruction set, or None where that is unknown."""
    if platform.machine() not in ("x86_64", "aarch64"):
        return None
    try:
        with open("/proc/cpuinfo") as lines:
            features = next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return None
    return hashlib.sha256(features.encode()).hexdigest()[:12]


def protect_cache() -> bool:
    """Make FFCx build in a scratch folder and publish by renaming. Returns whether it now does.

    FFCx itself marks a build by creating its C file, and whoever finds that file waits ten seconds
    and fails: after a kill, or beside a long build of another run. Renaming needs no such lock.
    """
    look_up = getattr(ffcx_jit, "get_cached_module", None)
    build = getattr(ffcx_jit, "_compile_objects", None)
    if look_up is None or build is None:
        return False
    if hasattr(build, "__wrapped__"):
        return True
    for function in (look_up, build):
        if not {"module_name", "cache_dir"} <= inspect.signature(function).parameters.keys():
            return False
    ffcx_jit.get_cached_module = _without_lock(look_up)
    ffcx_jit._compile_objects = _in_scratch_folder(build)
    return True


def _without_lock(look_up: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(look_up)
    def finished_module(*args: Any, **kwargs: Any) -> Any:
        given = inspect.signature(look_up).bind(*args, **kwargs).arguments
        finished = Path(given["cache_dir"], given["module_name"] + ".c.cached").exists()
        return look_up(*args, **kwargs) if finished else (None, None)

    return finished_module


def _in_scratch_folder(build: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(build)
    def build_and_publish(*args: Any, **kwargs: Any) -> Any:
        call = inspect.signature(build).bind(*args, **kwargs)
        folder = Path(call.arguments["cache_dir"]).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        for left_by_a_kill in folder.glob(_SCRATCH + "*"):
            with suppress(OSError):
                if time.time() - left_by_a_kill.stat().st_mtime > _DAY:
                    shutil.rmtree(left_by_a_kill)
        with tempfile.TemporaryDirectory(
            prefix=_SCRATCH, dir=folder, ignore_cleanup_errors=True
        ) as scratch:
            call.arguments["cache_dir"] = Path(scratch)
            code = build(*call.args, **call.kwargs)
            files = [path for path in Path(scratch).iterdir() if path.is_file()]
            # The mark of a finished build goes last.
            for path in sorted(files, key=lambda path: path.suffix == ".cached"):
                if path.suffix != ".o":
                    with path.open("rb+") as file:
                        os.fsync(file.fileno())
                    path.replace(folder / path.name)
        return code

    return build_and_publish


def _index_subexpressions() -> None:
    """FFCx scans its whole graph for each indexed node, although it has a table of them."""
    scan = getattr(valuenumbering.ValueNumberer, "get_node_symbols", None)

    def look_up(numberer: Any, expr: Any) -> Any:
        try:
            return numberer.V_symbols[numberer.G.e2i[expr]]
        except (AttributeError, KeyError):
            return scan(numberer, expr)

    if scan is not None:
        valuenumbering.ValueNumberer.get_node_symbols = look_up


protect_cache()
_index_subexpressions()

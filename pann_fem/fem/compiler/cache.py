"""Makes FFCx's cache safe to interrupt and to share, for the whole process."""

import inspect
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader, ModuleSpec
from importlib.util import module_from_spec
from pathlib import Path
from typing import Any

from ffcx.codegeneration import jit as ffcx_jit

_SCRATCH = ".pann-fem-build-"
_DAY = 86400.0


def protect() -> None:
    """Make FFCx build in a scratch folder and publish by renaming.

    FFCx itself marks a build by creating its C file, and whoever finds that file waits ten seconds
    and fails: after a kill, or beside a long build of another run. Renaming needs no such lock.
    """
    look_up = ffcx_jit.get_cached_module
    build = vars(ffcx_jit)["_compile_objects"]
    needed = {"module_name", "cache_dir", "object_names"}
    for function in (look_up, build):
        if not needed <= inspect.signature(function).parameters.keys():
            raise AttributeError(function)
    ffcx_jit.get_cached_module = _without_lock(look_up)
    vars(ffcx_jit)["_compile_objects"] = _in_scratch_folder(build)


def _without_lock(look_up: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(look_up)
    def finished_module(*args: Any, **kwargs: Any) -> Any:
        given = inspect.signature(look_up).bind(*args, **kwargs).arguments
        folder, name = given["cache_dir"], given["module_name"]
        # FFCx would list the whole cache for each form.
        path = next(filter(Path.exists, (Path(folder, name + x) for x in EXTENSION_SUFFIXES)), None)
        if path is None or not Path(folder, name + ".c.cached").exists():
            return None, None
        loader = ExtensionFileLoader(name, str(path))
        module = module_from_spec(ModuleSpec(name, loader, origin=loader.path))
        loader.exec_module(module)
        return [getattr(module.lib, one) for one in given["object_names"]], module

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

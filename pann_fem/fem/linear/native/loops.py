"""The solver's own loops in C: their argument types, and their build into the forms' cache."""

import ctypes
import hashlib
import os
import shlex
import subprocess
import sysconfig
import tempfile
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx.jit import get_options
from mpi4py import MPI
from numpy.ctypeslib import ndpointer
from petsc4py import PETSc

from pann_fem.errors import RunError
from pann_fem.fem.compiler.jit import jit_options
from pann_fem.fem.linear.native.rows import CompressedRows
from pann_fem.fem.parallel import on_root, warn

# Each library is built when it is first needed.
SOURCES = {
    "matrix": ("cells.c", "tree.c", "dense.c", "stacks.c", "entries.c", "fronts.c", "solves.c"),
    "multigrid": ("blocks.c", "sweeps.c"),
    "contact": ("feet.c",),
}
_NO_MEMORY = 2
_compilers = ThreadPoolExecutor(len(SOURCES))
_builds: dict[Path, Future[str]] = {}

INT, DOUBLE, ADDRESS = ctypes.c_int, ctypes.c_double, ctypes.c_void_p
DOUBLES = ndpointer(np.float64, flags="C")
INTS = ndpointer(np.int32, flags="C")
INDICES = ndpointer(PETSc.IntType, flags="C")  # INDEX in the C files
FLAGS = ndpointer(np.uint8, flags="C")
ARRAYS = {DOUBLES, INTS, INDICES, FLAGS}


class BlockLayout(ctypes.Structure):
    """The struct `Blocks` of blocks.c."""

    _fields_ = (
        *((name, ctypes.c_ssize_t) for name in ("n", "h", "w")),
        *((name, ADDRESS) for name in ("first", "place", "start", "column")),
        *((name, ADDRESS) for name in ("high", "low", "diagonal", "inverse")),
    )


class TallyLayout(ctypes.Structure):
    """The struct `Tally` of stacks.c."""

    _fields_ = tuple(
        (name, ctypes.c_ssize_t) for name in ("negative", "sides", "factors", "unknowns")
    )


class FrontsLayout(ctypes.Structure):
    """The struct `Fronts` of stacks.c."""

    _fields_ = (
        *((name, ctypes.c_ssize_t) for name in ("n", "fronts")),
        *((name, ADDRESS) for name in ("order", "pivots", "parents", "depths")),
        *((name, ADDRESS) for name in ("firsts", "places", "others")),
        *((name, ADDRESS) for name in ("border_starts", "borders", "lengths", "diagonal")),
        *((name, ADDRESS) for name in ("restless", "restless_rows", "checksums")),
        *((name, TallyLayout) for name in ("whole", "steady")),
        ("skew", DOUBLE),
        ("stacks", ctypes.c_size_t * 28),
    )


class MeetingLayout(ctypes.Structure):
    """The struct `Meeting` of feet.c."""

    _fields_ = (
        *((name, ctypes.c_ssize_t) for name in ("dim", "groups", "q", "group_width")),
        *((name, ctypes.c_ssize_t) for name in ("faces", "face_width", "triangles")),
        *((name, ADDRESS) for name in ("group_nodes", "face_nodes")),
        *((name, ADDRESS) for name in ("shape", "size", "sign", "places", "powers", "centre")),
        *((name, ADDRESS) for name in ("facing", "flat", "overhang", "behind")),
    )


MEETING = ctypes.POINTER(MeetingLayout)
FRONTS = ctypes.POINTER(FrontsLayout)
BLOCKS = ctypes.POINTER(BlockLayout)
PATTERN = INDICES, INDICES  # where each compressed row starts, and its columns
SIGNATURES: dict[str, tuple[Any, ...]] = {
    "find_repeats": (INT, *PATTERN, FLAGS),
    "add_cells": (
        *(ADDRESS, INT, INTS, INT),  # the kernel and its entities
        *(DOUBLES, INT, DOUBLES),  # coefficients and constants
        *(INTS, INT, DOUBLES),  # the geometry
        *(INDICES, INT, INT),  # the dofs
        *(*PATTERN, FLAGS, DOUBLES),  # this rank's own rows
        *(*PATTERN, FLAGS, DOUBLES),  # the shared ones
    ),
    "add_at": (INT, INDICES, INDICES, DOUBLES, DOUBLES),
    "find_blocks": (BLOCKS, INTS, INTS, *PATTERN),
    "copy_blocks": (BLOCKS, INTS, INTS, *PATTERN, DOUBLES),
    "add_product": (BLOCKS, DOUBLES, DOUBLES),
    "add_transposed": (BLOCKS, DOUBLES, DOUBLES),
    "add_both": (BLOCKS, DOUBLES, DOUBLES, DOUBLES, DOUBLES),
    "add_rows": (INT, INTS, INTS, *PATTERN, DOUBLES, FLAGS, DOUBLE, DOUBLES, DOUBLES),
    "add_columns": (INT, INTS, INTS, *PATTERN, DOUBLES, DOUBLES, DOUBLES),
    "invert_diagonal": (BLOCKS, DOUBLES),
    "sweep_forwards": (BLOCKS, DOUBLES, DOUBLES, DOUBLES),
    "sweep_backwards": (BLOCKS, DOUBLES, DOUBLES),
    "find_fronts": (INT, *[INTS] * 7, DOUBLES),
    "list_entries": (INT, *PATTERN, *[INTS] * 4),
    "list_borders": (INT, INT, *[INTS] * 7),
    "find_diagonal": (INT, *PATTERN, INTS),
    "factorise_fronts": (FRONTS, *PATTERN, DOUBLES, DOUBLE, INT, INTS),
    "solve_fronts": (FRONTS, INT, DOUBLES, DOUBLES),
    "free_fronts": (FRONTS,),
    "find_feet": (MEETING, *[DOUBLES] * 3, INTS, FLAGS, INT, INTS, INTS, DOUBLES, DOUBLES),
    "find_normals": (*[INT] * 4, INTS, *[DOUBLES] * 4),
}


class Loops:
    """The functions of some of `SOURCES`. An argument of another type is refused. Collective.

    Raises:
        RunError: They cannot be compiled.
    """

    def __init__(self, comm: MPI.Comm, *libraries: str) -> None:
        self._functions: dict[str, Any] = {}
        for name in libraries:
            path = on_root(comm, partial(_build, name, get_options()["cache_dir"]))
            library = ctypes.CDLL(path)
            self._functions |= {x: getattr(library, x) for x in SIGNATURES if hasattr(library, x)}
        for name, function in self._functions.items():
            function.argtypes = [ADDRESS if kind in ARRAYS else kind for kind in SIGNATURES[name]]

    def __call__(self, name: str, *arguments: Any) -> None:
        # Arrays are checked here: ctypes would make an error of a Ctrl-C during its own check.
        pairs = zip(SIGNATURES[name], arguments, strict=True)
        plain = [kind.from_param(x).data if kind in ARRAYS else x for kind, x in pairs]
        status = self._functions[name](*plain)
        if status == _NO_MEMORY:
            raise MemoryError
        if status:
            raise NotImplementedError(f"{name} has no loop for blocks of this shape")

    def repeats(self, rows: CompressedRows) -> np.ndarray:
        """Marks each row that has the columns of the row before."""
        repeats = np.zeros(len(rows.starts) - 1, dtype=np.uint8)
        self("find_repeats", len(repeats), rows.starts, rows.columns, repeats)
        return repeats


def available_loops(comm: MPI.Comm, *libraries: str) -> Loops | None:
    """None, with a warning, if they cannot be compiled. dolfinx and PETSc then do their work."""
    try:
        return Loops(comm, *libraries)
    except RunError as error:
        warn(comm, f"{error} The solve goes on without them, more slowly.")
        return None


@cache
def _source(library: str) -> tuple[str, list[str], str]:
    code = "".join(
        resources.files(__package__).joinpath(name).read_text("utf-8") for name in SOURCES[library]
    )
    flags = [*jit_options()["cffi_extra_compile_args"], f"-DINDEX={np.dtype(PETSc.IntType).name}_t"]
    return code, flags, "pann_fem_loops_" + hashlib.sha1(f"{code}{flags}".encode()).hexdigest()


def prepare(comm: MPI.Comm, *libraries: str) -> None:
    """Begin to build them, while the forms are compiled."""
    for library in libraries if comm.rank == 0 else ():
        _building(library, get_options()["cache_dir"])


def _build(library: str, folder: Path) -> str:
    try:
        return _building(library, folder).result()
    except (OSError, subprocess.CalledProcessError) as error:
        cause = " ".join(str(getattr(error, "stderr", None) or error).split())
        raise RunError(
            f"cannot compile the solver's loops: {cause:.200}. It takes GCC or Clang, and free "
            f"space in {folder}, which XDG_CACHE_HOME moves."
        ) from error


def _building(library: str, folder: Path) -> Future[str]:
    """A build that has failed is not tried again in this process."""
    code, flags, name = _source(library)
    path = Path(folder, name + ".so").absolute()
    if path not in _builds:
        _builds[path] = _compilers.submit(_compile, code, flags, path)
    return _builds[path]


def _compile(code: str, flags: list[str], path: Path) -> str:
    """With the compiler that forms get."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
        with tempfile.TemporaryDirectory(prefix=".pann-fem-build-", dir=path.parent) as scratch:
            Path(scratch, "loops.c").write_text(code, "utf-8")
            command = [*compiler, *flags, "-shared", "-fPIC", "loops.c", "-o", "loops.so", "-lm"]
            subprocess.run(command, cwd=scratch, check=True, capture_output=True, text=True)
            Path(scratch, "loops.so").replace(path)
    return str(path)

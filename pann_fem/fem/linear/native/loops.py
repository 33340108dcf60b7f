"""The solver's own loops in C, and the arrays of PETSc's matrices on which they work."""

import ctypes
import hashlib
import tempfile
from dataclasses import dataclass
from functools import cache, partial
from importlib import resources
from pathlib import Path
from typing import Any

import cffi
import numpy as np
from dolfinx.jit import get_options
from mpi4py import MPI
from petsc4py import PETSc

from pann_fem.errors import RunError
from pann_fem.fem.compiler.jit import jit_options
from pann_fem.fem.parallel import on_root

PETSC = ctypes.CDLL(PETSc.__file__)
SOURCES = ("cells.c", "blocks.c", "sweeps.c")


class Loops:
    """The functions of the C files here, which are compiled into the forms' cache. Collective.

    In them, INDEX is PETSc's integer.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self._library = ctypes.CDLL(on_root(comm, partial(_build, get_options()["cache_dir"])))

    def __call__(self, name: str, *arguments: Any) -> int:
        """Contiguous arrays are passed as pointers, and integers as int."""
        given = [
            ctypes.c_void_p(a.ctypes.data) if isinstance(a, np.ndarray) else a for a in arguments
        ]
        return int(getattr(self._library, name)(*given))

    def repeats(self, rows: "Rows") -> np.ndarray:
        """Marks each row that has the columns of the row before."""
        repeats = np.zeros(len(rows.starts) - 1, dtype=np.uint8)
        self("find_repeats", len(repeats), rows.starts, rows.columns, repeats)
        return repeats


@cache
def _source() -> tuple[str, list[str], str]:
    code = "".join(
        resources.files(__package__).joinpath(name).read_text("utf-8") for name in SOURCES
    )
    flags = [*jit_options()["cffi_extra_compile_args"], f"-DINDEX={np.dtype(PETSc.IntType).name}_t"]
    return code, flags, "pann_fem_loops_" + hashlib.sha1(f"{code}{flags}".encode()).hexdigest()


def _build(folder: Path) -> str:
    code, flags, name = _source()
    path = Path(folder, name + ".so").absolute()
    try:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".pann-fem-build-", dir=folder) as scratch:
                builder = cffi.FFI()
                builder.set_source(name, code, extra_compile_args=flags)
                Path(builder.compile(scratch)).replace(path)
    except (OSError, cffi.VerificationError) as error:
        raise RunError(
            f"cannot compile the solver's loops: {error!s:.200}. It takes a C compiler, and free "
            f"space in {folder}, which XDG_CACHE_HOME moves."
        ) from error
    return str(path)


@dataclass(frozen=True, eq=False)
class Rows:
    """Compressed rows in a matrix's own memory, which are valid until its pattern changes."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def own_rows(A: PETSc.Mat) -> Rows:
    """Of an assembled AIJ matrix: the entries whose row and column this rank both owns."""
    whole = ctypes.c_void_p(A.handle)
    return _rows(whole if A.getType() == "seqaij" else _parts(A)[0], A.getLocalSize()[0])


def shared_rows(A: PETSc.Mat) -> tuple[Rows, np.ndarray]:
    """Of an MPIAIJ matrix: the other entries of this rank's rows, and their columns' numbers."""
    _, shared, numbers = _parts(A)
    rows = _rows(shared, A.getLocalSize()[0])
    return rows, _view(numbers, rows.columns.max(initial=-1) + 1, PETSc.IntType)


def _parts(A: PETSc.Mat) -> list[ctypes.c_void_p]:
    return _pointers(PETSC.MatMPIAIJGetSeqAIJ, ctypes.c_void_p(A.handle))


def _rows(handle: ctypes.c_void_p, count: int) -> Rows:
    i, j, a = _pointers(PETSC.MatSeqAIJGetCSRAndMemType, handle, None)
    starts = _view(i, count + 1, PETSc.IntType)
    return Rows(starts, _view(j, starts[-1], PETSc.IntType), _view(a, starts[-1], np.float64))


def _pointers(function: Any, handle: ctypes.c_void_p, *more: Any) -> list[ctypes.c_void_p]:
    pointers = [ctypes.c_void_p() for _ in range(3)]
    if code := function(handle, *map(ctypes.byref, pointers), *more):
        raise PETSc.Error(code)
    return pointers


def _view(pointer: ctypes.c_void_p, count: int, dtype: Any) -> np.ndarray:
    if not count:
        return np.zeros(0, dtype)
    typed = ctypes.cast(pointer, ctypes.POINTER(np.ctypeslib.as_ctypes_type(dtype)))
    return np.ctypeslib.as_array(typed, (int(count),))

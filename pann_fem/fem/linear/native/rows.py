"""The arrays inside PETSc's matrices, on which the loops in C work without a copy."""

import ctypes
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

PETSC = ctypes.CDLL(PETSc.__file__)


@dataclass(frozen=True, eq=False)
class CompressedRows:
    """Compressed rows in a matrix's own memory, which are valid until its pattern changes."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def own_rows(A: PETSc.Mat) -> CompressedRows:
    """Of an assembled AIJ matrix: the entries whose row and column this rank both owns."""
    whole = ctypes.c_void_p(A.handle)
    return _rows(whole if A.getType() == "seqaij" else _parts(A)[0], A.getLocalSize()[0])


def pattern_of(A: PETSc.Mat) -> tuple[int, int]:
    """It changes with the places of the entries, and not with their values."""
    state = ctypes.c_int64()
    PETSC.MatGetNonzeroState(ctypes.c_void_p(A.handle), ctypes.byref(state))
    return A.id, state.value


def shared_rows(A: PETSc.Mat) -> tuple[CompressedRows, np.ndarray]:
    """Of an MPIAIJ matrix: the other entries of this rank's rows, and their columns' numbers."""
    _, shared, numbers = _parts(A)
    rows = _rows(shared, A.getLocalSize()[0])
    return rows, _view(numbers, rows.columns.max(initial=-1) + 1, PETSc.IntType)


def _parts(A: PETSc.Mat) -> list[ctypes.c_void_p]:
    return _pointers(PETSC.MatMPIAIJGetSeqAIJ, ctypes.c_void_p(A.handle))


def _rows(handle: ctypes.c_void_p, count: int) -> CompressedRows:
    i, j, a = _pointers(PETSC.MatSeqAIJGetCSRAndMemType, handle, None)
    starts = _view(i, count + 1, PETSc.IntType)
    return CompressedRows(
        starts, _view(j, starts[-1], PETSc.IntType), _view(a, starts[-1], np.float64)
    )


def _pointers(function: Any, handle: ctypes.c_void_p, *more: Any) -> list[ctypes.c_void_p]:
    pointers = [ctypes.c_void_p() for _ in range(3)]
    if code := function(handle, *map(ctypes.byref, pointers), *more):
        raise PETSc.Error(code)
    return pointers


def _view(pointer: ctypes.c_void_p, count: int, dtype: Any) -> np.ndarray:
    if not count:
        return np.zeros(0, dtype)
    memory = ctypes.c_char * (int(count) * np.dtype(dtype).itemsize)
    return np.frombuffer(memory.from_address(pointer.value or 0), dtype)

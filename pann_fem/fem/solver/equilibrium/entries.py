"""Entries of the Jacobian that no form assembles, and that may lie outside its pattern."""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from pann_fem.fem.solver.loads.contribution import Entries


class ExtraEntries:
    """Holds them as a matrix of their own, in which the supports are not yet cleared."""

    def __init__(self, like: PETSc.Mat, held: np.ndarray) -> None:
        self._matrix: PETSc.Mat | None = None
        self._free, self._x, self._y = (like.createVecRight() for _ in range(3))
        self._free.array[:] = 1.0
        self._free.array[held] = 0.0

    def add_to(self, A: PETSc.Mat, entries: Sequence[Entries]) -> bool:
        """Add them to A, but for the rows and columns of the supports. True if its pattern grew."""
        if self._matrix is not None:
            self._matrix.destroy()
            self._matrix = None
        if not entries:
            return False
        rows, columns, values = (np.concatenate(each) for each in zip(*entries, strict=True))
        self._matrix = PETSc.Mat().createAIJ(A.getSizes(), A.getBlockSizes(), comm=A.comm)
        self._matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
        self._matrix.setValuesCOO(values.astype(PETSc.ScalarType))
        cleared = self._matrix.copy()
        cleared.diagonalScale(self._free, self._free)
        grows = A.comm.tompi4py().allreduce(int(_reaches_beyond(cleared, A))) > 0
        structure = PETSc.Mat.Structure
        A.axpy(1.0, cleared, structure.DIFFERENT if grows else structure.SUBSET)
        cleared.destroy()
        return grows

    def times(self, x: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        """The product with the unknowns that this rank owns."""
        if self._matrix is None:
            return np.zeros_like(x)
        self._x.array[:] = x
        (self._matrix.multTranspose if transposed else self._matrix.mult)(self._x, self._y)
        return np.array(self._y.array_r)


def _reaches_beyond(B: PETSc.Mat, A: PETSc.Mat) -> bool:
    """Whether this rank's rows of B have an entry where those of A have none."""
    starts, columns, _ = B.getValuesCSR()
    rows = np.flatnonzero(np.diff(starts))
    first = A.getOwnershipRange()[0]
    n = A.getSize()[1]
    known = [row * n + A.getRow(first + row)[0].astype(np.int64) for row in rows]
    wanted = np.repeat(rows, np.diff(starts)[rows]) * n + columns
    rising = np.concatenate([*known, [n * n]])
    return bool((rising[np.searchsorted(rising, wanted)] != wanted).any())

"""Entries of the Jacobian that no form assembles, and that may lie outside its pattern."""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from pann_fem.fem.solver.loads.contribution import DenseBlocks


class ExtraEntries:
    """Adds them to the matrix, and keeps them as they were before the supports were cleared."""

    def __init__(self, like: PETSc.Mat, held: np.ndarray) -> None:
        self._comm = like.comm.tompi4py()
        self._first = like.getOwnershipRange()[0]
        # Its last entry serves the index −1.
        self._free = np.ones(like.getSize()[0] + 1, bool)
        self._free[np.concatenate([*self._comm.allgather(self._first + held), [-1]])] = False
        self._blocks: Sequence[DenseBlocks] | None = None
        self._within_pattern: set[bytes] = set()

    def add_to(self, A: PETSc.Mat, blocks: Sequence[DenseBlocks]) -> bool:
        """Add them to A, but for the rows and columns of the supports. True if its pattern grew."""
        self._blocks = blocks
        grows = self._make_room(A, blocks)
        self._add(A, blocks)
        return grows

    def take_from(self, A: PETSc.Mat) -> None:
        """Those that were added last."""
        self._add(A, [one._replace(values=-one.values) for one in self._blocks or ()])

    def _add(self, A: PETSc.Mat, blocks: Sequence[DenseBlocks]) -> None:
        for rows, columns, values in blocks:
            if len(rows):
                free = (
                    np.where(self._free[x], x, -1).astype(PETSc.IntType) for x in (rows, columns)
                )
                A.setValuesRCV(*free, values.reshape(len(rows), -1), PETSc.InsertMode.ADD_VALUES)
        A.assemble()

    def times(self, x: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        """The product with the unknowns that this rank owns."""
        if self._blocks is None:
            return np.zeros_like(x)
        own = np.unique(np.concatenate([[-1], *(one.columns.ravel() for one in self._blocks)]))
        touched = np.unique(np.concatenate(self._comm.allgather(own)))
        mine = (touched >= self._first) & (touched < self._first + len(x))
        given, product = np.zeros((2, len(touched)))
        given[mine] = x[touched[mine] - self._first]
        given = self._comm.allreduce(given)
        for *indices, values in self._blocks:
            rows, columns = touched.searchsorted(indices[::-1] if transposed else indices)
            matrices = values.mT if transposed else values
            np.add.at(product, rows, (matrices @ given[columns, None])[..., 0])
        result = np.zeros_like(x)
        result[touched[mine] - self._first] = self._comm.allreduce(product)[mine]
        return result

    def _make_room(self, A: PETSc.Mat, blocks: Sequence[DenseBlocks]) -> bool:
        n = A.getSize()[1]
        wanted = []
        for rows, columns, _ in blocks:
            for own, others in zip(rows, columns, strict=True):
                if (key := others.tobytes()) not in self._within_pattern:
                    self._within_pattern.add(key)
                    wanted.append(np.add.outer(n * own[own >= 0], others[others >= 0]).ravel())
        missing = _missing(A, np.unique(np.concatenate(wanted))) if wanted else np.zeros(0, int)
        if not self._comm.allreduce(len(missing)):
            return False
        more = PETSc.Mat().createAIJ(A.getSizes(), A.getBlockSizes(), comm=A.comm)
        more.setPreallocationCOO(*(one.astype(PETSc.IntType) for one in np.divmod(missing, n)))
        more.setValuesCOO(np.zeros(len(missing)))
        A.axpy(1.0, more, PETSc.Mat.Structure.DIFFERENT)
        more.destroy()
        return True


def _missing(A: PETSc.Mat, wanted: np.ndarray) -> np.ndarray:
    """Those of these entries of this rank's rows that A lacks, each as n × row + column."""
    n = A.getSize()[1]
    known = [n * row + A.getRow(row)[0].astype(np.int64) for row in np.unique(wanted // n)]
    rising = np.concatenate([*known, [n * n]])
    return np.asarray(wanted[rising[np.searchsorted(rising, wanted)] != wanted])

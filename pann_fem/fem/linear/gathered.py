"""Our own factors of a matrix on any number of ranks. The first of them does the work."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from petsc4py import PETSc

from pann_fem.fem.linear.frontal import Frontal
from pann_fem.fem.linear.native.loops import Loops
from pann_fem.fem.linear.native.rows import pattern_of

T = TypeVar("T")


class Gathered:
    """A `Frontal` whose methods are collective."""

    def __init__(self, loops: Loops, comm: PETSc.Comm) -> None:
        self._frontal = Frontal(loops)
        self._comm = comm.tompi4py()
        self._whole: list[PETSc.Mat] | None = None
        self._pattern: tuple[int, int] | None = None

    def analyse(self, A: PETSc.Mat) -> float:
        """Take up the matrix. Gives the flops of its factorisation."""
        self._counts = np.diff(A.getOwnershipRanges())
        whole = A if self._comm.size == 1 else self._gather(A)
        self._on_first(lambda: self._frontal.analyse(whole))
        return self._on_first(lambda: self._frontal.flops)

    def factorise(self, skew: float) -> tuple[int | None, bool]:
        """The negative pivots, or None if it breaks down; and whether the matrix is symmetric."""
        return self._on_first(lambda: (self._frontal.factorise(skew), self._frontal.symmetric))

    def negative_of_symmetric_part(self) -> int | None:
        return self._on_first(self._frontal.negative_of_symmetric_part)

    def solve(self, b: PETSc.Vec, x: PETSc.Vec, *, transposed: bool) -> None:
        whole = np.empty(self._counts.sum() * (self._comm.rank == 0))
        self._comm.Gatherv(b.array_r, (whole, self._counts))
        if self._comm.rank == 0:
            self._frontal.solve(whole, whole, transposed=transposed)
        self._comm.Scatterv((whole, self._counts), x.array_w)

    def _gather(self, A: PETSc.Mat) -> PETSc.Mat:
        if self._comm.allreduce(int(pattern_of(A) != self._pattern)):
            self._whole, self._pattern = None, pattern_of(A)
        count = A.getSize()[0] * (self._comm.rank == 0)
        rows = PETSc.IS().createStride(count, 0, 1, comm=PETSc.COMM_SELF)
        self._whole = A.createSubMatrices([rows], [rows], self._whole)
        return self._whole[0]

    def _on_first(self, work: Callable[[], T]) -> T:
        return self._comm.bcast(work() if self._comm.rank == 0 else None)

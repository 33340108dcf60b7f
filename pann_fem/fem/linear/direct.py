"""A sparse factorisation as a PETSc preconditioner: LDLᵀ where the matrix is symmetric, else LU."""

from functools import lru_cache

import numpy as np
from petsc4py import PETSc

from pann_fem.fem.linear import garbage
from pann_fem.fem.linear.frontal import Frontal
from pann_fem.fem.linear.mumps import Packaged
from pann_fem.fem.linear.native.loops import available_loops
from pann_fem.fem.parallel import greatest

# A row counts as symmetric if it differs from its column by less than this share of its diagonal.
SKEW = 1e-11
# Our own factorisation takes up to so many flops. Beyond, MUMPS is as fast, and needs less memory.
MOST_FLOPS = 1e11


class Factors(garbage.Context):
    """The context of a Python PC.

    On one rank the factors are our own. MUMPS makes them on several, for very large matrices, where
    PETSc's options speak of it, and where ours break down.
    """

    def __init__(self, ksp: PETSc.KSP) -> None:
        self._packaged = Packaged(ksp.comm.size)
        alone = ksp.comm.size == 1 and not is_tuned(ksp)
        loops = available_loops(ksp.comm.tompi4py(), "matrix") if alone else None
        self._frontal = loops and Frontal(loops)
        self._in_use: Frontal | None = None
        self._negative: int | None = None
        self._symmetric = False

    @property
    def failure(self) -> str | None:
        """Why the last factorisation failed, if it did."""
        return None if self._in_use else self._packaged.failure

    def setUp(self, pc: PETSc.PC) -> None:
        A = pc.getOperators()[1]
        self._symmetric = is_symmetric(A)
        self._in_use = None
        if self._frontal and A.getType() == "seqaij":
            self._frontal.analyse(A)
            if self._frontal.flops > MOST_FLOPS:
                self._frontal = None
            else:
                self._negative = self._frontal.factorise(symmetric=self._symmetric)
                self._in_use = None if self._negative is None else self._frontal
        if self._in_use:
            pc.setFailedReason(PETSc.PC.FailedReason.NOERROR)
        else:
            self._packaged.factorise(pc, symmetric=self._symmetric)

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec, transposed: bool = False) -> None:
        if self._in_use:
            self._in_use.solve(b.array_r, x.array_w, transposed=transposed)
        else:
            self._packaged.solve(b, x, transposed=transposed)

    def applyTranspose(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self.apply(pc, b, x, transposed=True)

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if self._in_use:
            viewer.printfASCII(f"pann-fem's own {'L D Lt' if self._symmetric else 'L D U'}\n")
        else:
            self._packaged.view(viewer)

    def forget(self) -> None:
        """The pattern of the matrix has changed, which ours see by themselves."""
        self._packaged.forget()

    def negative_eigenvalues(self, pressures: int) -> int | None:
        """How many the factorised matrix has beyond those of its pressures. None if unknown.

        An unsymmetric matrix has none if its symmetric part has none.
        """
        if not self._in_use:
            return self._packaged.negative_eigenvalues(pressures)
        if self._symmetric and self._negative is not None:
            return self._negative - pressures
        return 0 if self._in_use.negative_of_symmetric_part() == pressures else None


def is_tuned(ksp: PETSc.KSP) -> bool:
    """Whether PETSc's options speak of its factors, or replace them."""
    options = PETSc.Options(ksp.getOptionsPrefix() or None).getAll()
    return any(name.startswith(("pc_", "mat_", "ksp_type")) for name in options)


def is_symmetric(A: PETSc.Mat) -> bool:
    """Whether A and Aᵀ do the same to a random vector, once the diagonal is scaled to one."""
    if all(A.isSymmetricKnown()):
        return True
    x, y, z = A.createVecRight(), A.createVecLeft(), A.createVecLeft()
    comm = A.comm.tompi4py()
    scale = np.sqrt(abs(A.getDiagonal().array))
    # A row without a diagonal, as of an incompressible part, takes its scale from a first product.
    for _ in range(2 if comm.allreduce(int((scale == 0.0).any())) else 1):
        scale = np.where(scale == 0.0, abs(y.array_r), scale)
        x.array[:] = _noise(comm.rank, len(scale)) / np.where(scale == 0.0, np.inf, scale)
        A.mult(x, y)
    A.multTranspose(x, z)
    skew = abs(y.array_r - z.array_r) / np.maximum(np.maximum(scale, abs(y.array_r)), 1e-300)
    return greatest(comm, skew) < SKEW


@lru_cache(maxsize=2)
def _noise(seed: int, count: int) -> np.ndarray:
    return np.random.default_rng(seed).uniform(-1.0, 1.0, count)

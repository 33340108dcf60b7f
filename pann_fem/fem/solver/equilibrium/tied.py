"""The equations of a periodic cell. The jumps across its box are prescribed, as supports are.

With S copying each leader to the nodes that follow it, u = (I + S) y. At those nodes y is the
jump, and elsewhere it is u. The equations are written in y.
"""

from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from petsc4py import PETSc

from pann_fem.fem.linear.assembly import BilinearForm
from pann_fem.fem.linear.direct.factors import Factors
from pann_fem.fem.linear.solver import factorise
from pann_fem.fem.solver.equilibrium.equations import Equations
from pann_fem.fem.solver.equilibrium.tangent import Tangent
from pann_fem.fem.solver.loads.periodicity import Ties


class TiedTangent(Tangent):
    """Its residual and its matrix are those of y, and its solves give u."""

    def __init__(self, equations: Equations, method: str, options: dict[str, Any]) -> None:
        super().__init__(equations, method, options)
        assert equations.ties
        self._ties: Ties = equations.ties
        self._whole = self.matrix
        self._tied = equations.space.layout.nodes[self._ties.nodes]
        self.held = np.sort(self._tied.ravel())
        self.free = np.setdiff1d(self.free, self.held, assume_unique=True)
        self._copy = self._copying(np.ones(len(self._tied)), [])
        kept = np.setdiff1d(np.arange(self.owned), self.held)
        self._periodic = _Projection(self._whole, self._copying(self._follows_free(), kept))
        self.matrix = self._periodic.matrix
        self.ksp.setOperators(self.matrix)

    def _follows_free(self) -> np.ndarray:
        """1 for each tied node, but 0 for the images of the pinned one."""
        first = self._whole.getOwnershipRange()[0]
        own = first + self._tied[self._ties.leaders[:, 0] < 0, 0]
        return 1.0 * (self._ties.leaders[:, 0] != np.concatenate(self._comm.allgather(own)))

    def _copying(self, factors: np.ndarray, kept: Any) -> PETSc.Mat:
        """S with a factor for each tied node, and with ones on the diagonal of the `kept` rows."""
        first = self._whole.getOwnershipRange()[0]
        follows = (self._ties.leaders >= 0) & (factors != 0.0)[:, None]
        kept = first + np.asarray(kept, int)
        rows = np.append(first + self._tied[follows], kept).astype(PETSc.IntType)
        columns = np.append(self._ties.leaders[follows], kept).astype(PETSc.IntType)
        values = np.append((factors[:, None] * follows)[follows], np.ones(len(kept)))
        return _matrix(self._whole, rows, columns, values)

    def _times(self, product: Any, array: np.ndarray) -> np.ndarray:
        self._rhs.array[:] = array[: self.owned]
        product(self._rhs, self._x)
        return np.array(self._x.array_r)

    def assemble_residual(self) -> bool:
        sound = super().assemble_residual()
        self.residual.array[: self.owned] += self._times(
            self._copy.multTranspose, self.residual.array
        )
        return sound

    def _assemble_forms(self, forms: list[BilinearForm]) -> None:
        super()._assemble_forms(forms)
        self._periodic.follow()

    def lifted_residual(self) -> np.ndarray:
        u = self._equations.space.state.x.array[: self.owned]
        gap = (
            u
            - self._times(self._copy.mult, u)
            - self._jumps(self._ties.F - np.eye(len(self._ties.F)))
        )
        return self._lifted(self.residual.array[: self.owned], gap - self.without_held(gap))

    def _jumps(self, gradient: np.ndarray) -> np.ndarray:
        jumps = np.zeros(self.owned)
        jumps[self._tied] = self._ties.periods @ gradient.T
        return jumps

    def _lifted(self, residual: np.ndarray | float, gap: np.ndarray) -> np.ndarray:
        forces = self._times(self._whole.mult, gap + self._times(self._copy.mult, gap))
        forces += self._times(self._copy.multTranspose, forces)
        return self.without_held(residual - forces, gap[self.held])

    def solve(self, rhs: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        y = super().solve(rhs, transposed=transposed)
        return np.asarray(y + self._times(self._copy.mult, y))

    def condensed(self) -> np.ndarray:
        """∂²(energy)/∂F² in the mean F, (dim, dim, dim, dim), by the last Jacobian."""
        dim = len(self._ties.F)
        gradients = np.eye(dim * dim).reshape(-1, dim, dim)
        modes = np.array([self.solve(self._lifted(0.0, self._jumps(one))) for one in gradients])
        forces = np.array([self._times(self._whole.mult, one) for one in modes])
        return np.reshape(self._comm.allreduce(modes @ forces.T), (dim,) * 4)

    def is_stable_in_two_cells(self) -> bool:
        """Whether the last Jacobian is definite in all modes that turn round from cell to cell."""
        projection, ksp, factors = self._of_two_cells
        matrix = projection.matrix
        for marks in list(product((False, True), repeat=len(self._ties.F)))[1:]:
            projection.change_basis(self._unpinned(self._ties.signs(np.array(marks))))
            projection.follow()
            self._rhs.array[:] = 0.0
            self._rhs.array[self._tied[self._ties.leaders >= 0]] = 1.0
            matrix.setDiagonal(self._rhs, PETSc.InsertMode.ADD_VALUES)
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            ksp.setOperators(matrix)
            ksp.setUp()
            if factors.negative_eigenvalues(self.pressures) != 0:
                return False
        return True

    def _unpinned(self, signs: np.ndarray) -> PETSc.Mat:
        """The basis of such modes. No rigid motion is among them."""
        followers = self._tied[self._ties.leaders >= 0]
        return self._copying(signs, np.setdiff1d(np.arange(self.owned), followers))

    @cached_property
    def _of_two_cells(self) -> tuple["_Projection", PETSc.KSP, Factors]:
        ksp = PETSc.KSP().create(self._whole.comm)
        projection = _Projection(self._whole, self._unpinned(np.ones(len(self._tied))))
        return projection, ksp, factorise(ksp)


class _Projection:
    """`matrix` is Tᵀ K T, with room on its whole diagonal."""

    def __init__(self, K: PETSc.Mat, T: PETSc.Mat) -> None:
        self._K = K
        self._T = T
        self._product = K.ptap(T)
        rows = np.arange(*K.getOwnershipRange(), dtype=PETSc.IntType)
        self.matrix = _matrix(K, rows, rows, np.zeros(len(rows)))
        self.matrix.axpy(1.0, self._product, PETSc.Mat.Structure.DIFFERENT)

    def change_basis(self, T: PETSc.Mat) -> None:
        """To one of the same pattern."""
        T.copy(self._T, PETSc.Mat.Structure.SAME)

    def follow(self) -> None:
        """Take up K's present values."""
        self._K.ptap(self._T, self._product)
        self.matrix.zeroEntries()
        self.matrix.axpy(1.0, self._product, PETSc.Mat.Structure.SUBSET)


def _matrix(
    like: PETSc.Mat, rows: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> PETSc.Mat:
    matrix = PETSc.Mat().createAIJ(like.getSizes(), like.getBlockSizes(), comm=like.comm)
    matrix.setPreallocationCOO(rows.copy(), columns.copy())
    matrix.setValuesCOO(values)
    return matrix

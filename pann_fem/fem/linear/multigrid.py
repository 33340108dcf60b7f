"""A multigrid cycle for the displacement block: down to linear elements, then algebraic.

The cycle is positive definite even where the matrix is not, as the test of stability needs.
"""

from collections.abc import Mapping
from typing import Any

import basix.ufl
import numpy as np
from dolfinx import fem
from petsc4py import PETSc
from scipy import linalg, sparse

from pann_fem.fem.linear import garbage
from pann_fem.fem.linear.blocks import Blocks, Others, nodes
from pann_fem.fem.linear.fields import Field, as_matrix
from pann_fem.fem.linear.native.loops import Loops
from pann_fem.fem.linear.smoother import Smoother

PREFIX = "pann_fem_"
COARSEST = 600
# GAMG only coarsens, so it is spared the set-up of its own smoothers.
_ALGEBRAIC = {
    "pc_gamg_coarse_eq_limit": COARSEST,
    "pc_gamg_threshold": 0.0,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "none",
    "mg_coarse_pc_type": "none",
}


def set_defaults(prefix: str, options: Mapping[str, Any]) -> None:
    """Put options into PETSc's database, where the user has not."""
    database = PETSc.Options(prefix or None)
    for key, value in options.items():
        if not database.hasName(key):
            database[key] = value
            database.hasName(key)  # marks it as used, or PETSc might complain of it at exit


class _Level:
    """A coarse matrix's smoother, and the prolongation P from it into the nodes with these rows."""

    def __init__(
        self,
        loops: Loops,
        coarse: PETSc.Mat,
        P: PETSc.Mat,
        rows: np.ndarray,
        places: np.ndarray | None,
    ) -> None:
        columns = _nodes_of(coarse)
        triangle = Blocks(loops, coarse, columns, columns, triangle=True)
        self.smoother, self._size = Smoother(coarse, triangle, Others(loops, coarse)), columns.size
        self._own, self._others = Blocks(loops, P, rows, columns, places), Others(loops, P, places)

    def restricted(self, fine: np.ndarray) -> np.ndarray:
        self._own("add_transposed", fine, coarse := np.zeros(self._size))
        self._others.add_transposed(fine, coarse)
        return coarse

    def prolong(self, coarse: np.ndarray, fine: np.ndarray) -> None:
        self._own("add_product", coarse, fine)
        self._others.add(1.0, coarse, fine)


class Multigrid:
    """A V-cycle for the rows of the displacement u in a matrix."""

    def __init__(self, loops: Loops, u: Field) -> None:
        self._u, self._loops = u, loops
        self._dim = dim = u.space.dofmap.index_map_bs
        self._x = u.space.tabulate_dof_coordinates()[: len(u.rows) // dim, :dim].copy()
        self._from_linear = None if u.linear else _from_linear(u)
        self._levels: list[_Level] = []

    def build(self, A: PETSc.Mat, free: np.ndarray) -> None:
        """For the tangent A at the present displacement. `free` tells the rows without supports."""
        u, dim, loops, self._levels = self._u, self._dim, self._loops, []
        garbage.clean_up(A.comm)
        x = self._x + u.function.x.array[u.rows].reshape(self._x.shape)
        if self._from_linear is None:
            linear, free = A.createSubMatrix(*[u.index_set(A)] * 2), free[u.rows]
            linear.setBlockSize(dim)
            levels, rows, places = [], _nodes_of(linear), u.rows
        else:
            weights, vertices = self._from_linear
            P = as_matrix(weights[: A.getLocalSize()[0]], dim * len(vertices), A.comm)
            right, left = P.createVecs()
            left.array[:] = free[: P.getLocalSize()[0]]
            x, free = x[vertices], free[u.rows].reshape(-1, dim)[vertices].ravel()
            right.array[:] = free
            P.diagonalScale(left, right)
            product = A.ptap(P)
            linear = product.copy()
            product.destroy()  # with what it keeps for a next product, half the size of A
            right.array[:] = ~free
            linear.setDiagonal(right, PETSc.InsertMode.ADD_VALUES)
            linear.setBlockSize(dim)
            levels, rows, places = [(P, linear)], nodes(np.sort(u.rows[::dim]), dim), None
        levels += _coarsen(linear, x, free)
        if not levels:  # no two free nodes are neighbours, so the mesh is its own coarsest level
            levels = [(linear.duplicate(), linear)]
            levels[0][0].shift(1.0)
        self._inverse = _Dense(levels[-1][1])
        for P, coarse in levels:
            self._levels.append(_Level(loops, coarse, P, rows, places))
            rows, places = _nodes_of(coarse), None
        for matrix in (linear, *(one for level in levels for one in level)):
            matrix.destroy()

    def apply(self, smoother: Smoother, r: np.ndarray, depth: int = 0) -> np.ndarray:
        """With the smoother of the tangent as it is now. It uses up r."""
        if depth == len(self._levels):
            return self._inverse.apply(r)
        (x, rest), level = smoother.forward(r), self._levels[depth]
        level.prolong(self.apply(level.smoother, level.restricted(rest), depth + 1), x)
        smoother.backward(r, x)
        return x


def _nodes_of(A: PETSc.Mat) -> np.ndarray:
    return np.arange(A.getLocalSize()[0], dtype=np.int32).reshape(-1, A.getBlockSize())


def _coarsen(A: PETSc.Mat, x: np.ndarray, free: np.ndarray) -> list[tuple[PETSc.Mat, PETSc.Mat]]:
    """By smoothed aggregation: each prolongation, and the matrix of the level that it starts at."""
    A.setNearNullSpace(_rigid_body_modes(A, x, free))
    gamg = PETSc.PC().create(A.comm)
    gamg.setOperators(A)
    gamg.setOptionsPrefix(PREFIX)
    gamg.setType("gamg")
    set_defaults(PREFIX, _ALGEBRAIC)
    gamg.setFromOptions()
    gamg.setUp()
    levels = [
        (gamg.getMGInterpolation(level), gamg.getMGSmoother(level - 1).getOperators()[0])
        for level in range(gamg.getMGLevels() - 1, 0, -1)
    ]
    gamg.destroy()
    return levels


class _Dense:
    """The coarsest matrix, inverted on every rank, with its eigenvalues made positive."""

    def __init__(self, A: PETSc.Mat) -> None:
        self._comm, self._mine = A.comm.tompi4py(), slice(*A.getOwnershipRange())
        starts, columns, values = A.getValuesCSR()
        mine = sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, A.getSize()[1]))
        dense = np.nan_to_num(sparse.vstack(self._comm.allgather(mine)).toarray())
        scale = np.where(np.diag(dense) == 0.0, 1.0, abs(np.diag(dense))) ** -0.5
        scale = np.outer(scale, scale)
        dense = scale * (dense + dense.T) / 2.0 + np.diag((np.diag(dense) == 0.0) + 1e-12)
        try:
            rows = linalg.cho_solve(linalg.cho_factor(dense), np.eye(len(dense))[:, self._mine]).T
        except linalg.LinAlgError:
            values, vectors = linalg.eigh(dense)
            rows = (vectors[self._mine] / np.maximum(abs(values), 1e-12)) @ vectors.T
        self._rows = scale[self._mine] * rows

    def apply(self, r: np.ndarray) -> np.ndarray:
        mine, whole = np.zeros((2, self._rows.shape[1]))
        mine[self._mine] = r
        self._comm.Allreduce(mine, whole)
        return np.asarray(self._rows @ whole)


def _rigid_body_modes(A: PETSc.Mat, x: np.ndarray, free: np.ndarray) -> PETSc.NullSpace:
    """Orthonormal translations and rotations of this rank's nodes, which lie at x, (n, dim)."""
    dim = x.shape[1]
    modes = [np.tile(axis, (len(x), 1)) for axis in np.eye(dim)]
    for i in range(dim):
        for j in range(i):
            modes.append(np.zeros_like(x))
            modes[-1][:, i], modes[-1][:, j] = x[:, j], -x[:, i]
    basis: list[PETSc.Vec] = []
    for mode in modes:
        vector = A.createVecRight()
        vector.array[:] = mode.ravel() * np.where(free, 1.0, 1e-6)
        for other in basis * 2:  # twice, for a part far from the origin
            vector.axpy(-vector.dot(other), other)
        vector.normalize()
        basis.append(vector)
    return PETSc.NullSpace().create(vectors=basis, comm=A.comm)


def _from_linear(u: Field) -> tuple[sparse.csr_array, np.ndarray]:
    """Interpolation from degree 1 into the rows of u, and the nodes at this rank's vertices.

    dolfinx's `interpolation_matrix` stores its zeros, which would fill the coarse matrix.
    """
    V, fine = u.space, u.space.dofmap
    n, dim = fine.index_map.size_local, fine.index_map_bs
    linear = basix.ufl.element("Lagrange", V.mesh.basix_cell(), 1)
    table = linear.tabulate(0, V.element.interpolation_points)[0]
    corners = fine.list[:, table.argmax(0)]
    vertices = np.unique(corners[corners < n])
    counts = V.mesh.comm.allgather(len(vertices))
    numbers = fem.Function(V).x
    numbers.array[dim * vertices] = sum(counts[: V.mesh.comm.rank]) + np.arange(len(vertices))
    numbers.scatter_forward()

    place = np.empty(n + fine.index_map.num_ghosts, dtype=np.int64)
    place[fine.list.ravel()] = np.arange(fine.list.size)
    cell, local = np.divmod(place[:n], len(table))
    nodes, corner = np.nonzero(np.abs(table[local]) > 1e-12)
    columns = numbers.array[dim * corners[cell[nodes], corner]].astype(np.int64)
    at = (u.rows.reshape(-1, dim)[nodes].ravel(), (dim * columns[:, None] + np.arange(dim)).ravel())
    shape = (u.size, dim * sum(counts))
    return sparse.csr_array((table[local[nodes], corner].repeat(dim), at), shape=shape), vertices

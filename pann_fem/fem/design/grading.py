"""From the design variables to t in the cells: smoothing, total variation and rounding.

The variables are nodal values x in [0, 1]. They are smoothed by −r² ∇²s + s = x, and a cell's t is
the mean of s over it. The first rank holds all this in the mesh's original numbering, which no
partition changes; it is a small fraction of the size of the forward problem.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse
from scipy.sparse.linalg import cg

from pann_fem.fem.jit import compile_form

# Slopes below this, in ranges per size of the part, count quadratically in the total variation.
GENTLE_SLOPE = 0.1
USUAL_SMOOTHING = 1 / 30


class Cells:
    """Moves cell values between the ranks and the first rank's array of all cells."""

    def __init__(self, V: fem.FunctionSpace) -> None:
        self._mesh, self._comm = V.mesh, V.mesh.comm
        owned = V.mesh.topology.index_map(V.mesh.topology.dim).size_local
        self._dofs = V.dofmap.list[:owned, 0]
        self._numbers = self._comm.gather(np.array(V.mesh.topology.original_cell_index[:owned]))

    def gather(self, values: np.ndarray) -> Any:
        """The rows of a cell-wise array, for all cells; None on the other ranks."""
        return self._in_order(values[self._dofs])

    def corners(self) -> Any:
        """The positions of all cells' vertices, (cells, corners, dim); None on the other ranks."""
        geometry, count = self._mesh.geometry, self._mesh.ufl_cell().num_vertices
        nodes = geometry.dofmaps[0][: len(self._dofs), :count]
        return self._in_order(geometry.x[nodes, : geometry.dim])

    def scatter(self, values: Any, function: fem.Function) -> None:
        """Put the first rank's values into a cell-wise Function."""
        parts = None if self._numbers is None else [values[numbers] for numbers in self._numbers]
        function.x.array[self._dofs] = self._comm.scatter(parts)
        function.x.scatter_forward()

    def _in_order(self, mine: np.ndarray) -> Any:
        parts = self._comm.gather(mine)
        if parts is None:
            return None
        return np.concatenate(parts)[np.argsort(np.concatenate(self._numbers))]


@dataclass(frozen=True)
class Grading:
    """The linear map from nodal variables, (k, n), to the values in the designed cells, (k, m).

    Attributes:
        cells: The numbers of the designed cells, (m,).
        volumes, shares: The part of the designed volume in each cell, (m,), and at each node, (n,).
        average, slopes: From nodal values to each cell's mean, and to its mean gradient.
    """

    cells: np.ndarray
    volumes: np.ndarray
    shares: np.ndarray
    average: sparse.csr_array
    slopes: list[sparse.csr_array]
    helmholtz: sparse.csr_array

    def smoothed(self, x: np.ndarray) -> np.ndarray:
        return np.clip(self._solve(x * self.shares), 0.0, 1.0)  # clips only the solver's error

    def in_cells(self, s: np.ndarray) -> np.ndarray:
        return np.clip(s @ self.average.T, 0.0, 1.0)

    def from_cells(self, values: np.ndarray) -> np.ndarray:
        """Variables that resemble given cell values, with the same mean."""
        return np.clip((values * self.volumes) @ self.average / self.shares, 0.0, 1.0)

    def pull_back(self, in_cells: np.ndarray, in_smoothed: np.ndarray) -> np.ndarray:
        """The derivative in x, from the derivatives in the cell values and in s."""
        return self._solve(in_cells @ self.average + in_smoothed) * self.shares

    def variation(self, s: np.ndarray) -> tuple[float, np.ndarray]:
        """The mean of |∇s| times the size of the part, and its derivative in s."""
        gradient = [s @ slope.T for slope in self.slopes]
        norm = np.sqrt(sum(component**2 for component in gradient) + GENTLE_SLOPE**2)
        pairs = zip(gradient, self.slopes, strict=True)
        derivative = sum((component / norm * self.volumes) @ slope for component, slope in pairs)
        return float(np.sum((norm - GENTLE_SLOPE) * self.volumes)), np.asarray(derivative)

    def _solve(self, rows: np.ndarray) -> np.ndarray:
        jacobi = sparse.diags_array(1.0 / self.helmholtz.diagonal())
        return np.array([cg(self.helmholtz, row, rtol=1e-13, M=jacobi)[0] for row in rows])


def build_grading(
    V: fem.FunctionSpace, region: np.ndarray, weight: Any, smoothing: float | None
) -> Grading | None:
    """The grading of this rank's cells `region`, for t on V. Collective; None but on rank 0."""
    designed = fem.Function(V)
    designed.x.array[V.dofmap.list[region, 0]] = 1.0
    mesh, dim = V.mesh, V.mesh.geometry.dim
    N = fem.functionspace(mesh, ("Lagrange", 1))
    s, v, q = ufl.TrialFunction(N), ufl.TestFunction(N), ufl.TestFunction(V)
    cell_numbers = _numbers(V, np.asarray(mesh.topology.original_cell_index)[:, None])
    corners = mesh.geometry.dofmaps[0][:, : N.dofmap.list.shape[1]]
    node_numbers = _numbers(N, np.asarray(mesh.geometry.input_global_indices)[corners])

    def collect(integrand: Any, dx: ufl.Measure, rows: np.ndarray) -> Any:
        local = fem.assemble_matrix(compile_form(designed * weight * integrand * dx))
        A = local.to_scipy(ghosted=True).tocoo()
        parts = mesh.comm.gather((A.data, rows[A.row], node_numbers[A.col]))
        if parts is None:
            return None
        data, i, j = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((data, (i, j)))

    dx = ufl.dx(mesh, degree=2)
    integrals = [collect(term * q, dx, cell_numbers) for term in (s, *ufl.grad(s))]
    # At the corners, quadrilaterals and hexahedra of any aspect couple like finite differences.
    at_corners = ufl.dx(mesh, scheme="GLL", degree=1)
    simplex = mesh.ufl_cell().is_simplex
    K = collect(ufl.inner(ufl.grad(s), ufl.grad(v)), dx if simplex else at_corners, node_numbers)
    size = mesh.comm.allreduce(fem.assemble_scalar(compile_form(designed * dx))) ** (1 / dim)
    if K is None:
        return None

    cells, nodes = (np.flatnonzero(integrals[0].sum(axis=axis) > 0.0) for axis in (1, 0))
    mass, *slopes = (A[cells][:, nodes] for A in integrals)
    volumes, total = mass.sum(axis=1), mass.sum()
    per_volume = sparse.diags_array(1.0 / volumes)
    # Without the positive couplings of obtuse cells, s provably stays within the range of x.
    K = K[nodes][:, nodes].minimum(0.0)
    K = K - sparse.diags_array(K.sum(axis=1))
    shares = mass.sum(axis=0) / total
    smoothing = USUAL_SMOOTHING * size if smoothing is None else smoothing
    return Grading(
        cells=cells,
        volumes=volumes / total,
        shares=shares,
        average=(per_volume @ mass).tocsr(),
        slopes=[(size * per_volume @ slope).tocsr() for slope in slopes],
        helmholtz=(sparse.diags_array(shares) + smoothing**2 / total * K).tocsr(),
    )


def _numbers(V: fem.FunctionSpace, by_cell: np.ndarray) -> np.ndarray:
    """A number for each of this rank's dofs, from one for each dof of each cell."""
    numbers = np.zeros(V.dofmap.index_map.size_local + V.dofmap.index_map.num_ghosts, np.int64)
    numbers[V.dofmap.list] = by_cell
    return numbers


def rounded(
    t: np.ndarray, levels: np.ndarray, volumes: np.ndarray, mean: tuple[float, float]
) -> np.ndarray:
    """Each t at the nearest of the sorted levels; or, to keep the limits on the mean, at the next.

    Cells change level in the order of how near they are to doing so, until the mean is within its
    limits or, where it is prescribed, within one cell's worth of it.
    """
    index = np.searchsorted((levels[1:] + levels[:-1]) / 2, t)
    for _ in levels:
        now = levels[index] @ volumes
        gap = np.clip(now, *mean) - now
        other = np.clip(index + int(np.sign(gap)), 0, len(levels) - 1)
        movable = np.flatnonzero(other != index)
        if abs(gap) <= 1e-12 * (levels[-1] - levels[0]) or not len(movable):
            break
        halfway = (levels[other] + levels[index]) / 2
        order = movable[np.argsort(np.abs(halfway - t)[movable], kind="stable")]
        gains = np.cumsum((np.abs(levels[other] - levels[index]) * volumes)[order])
        chosen = order[: np.searchsorted(gains, abs(gap) * (1 - 1e-12)) + 1]
        index[chosen] = other[chosen]
        if gains[-1] >= abs(gap):
            break
    return levels[index]

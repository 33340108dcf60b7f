"""The empty matrix of a space: an entry for each pair of dofs that share a cell."""

import numpy as np
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse

from pann_fem.fem.linear import garbage


def incidence(cells: np.ndarray, count: int) -> sparse.csr_array:
    """A row for each cell, which marks its numbers among so many."""
    starts = np.arange(len(cells) + 1, dtype=PETSc.IntType) * cells.shape[1]
    numbers = cells.ravel().astype(PETSc.IntType)
    return sparse.csr_array((np.ones(cells.size, bool), numbers, starts), (len(cells), count))


def global_dofs(V: fem.FunctionSpace) -> np.ndarray:
    """Of those that this rank owns, and then of its ghosts."""
    numbering, size = V.dofmap.index_map, V.dofmap.index_map_bs
    blocks = np.append(np.arange(*numbering.local_range), numbering.ghosts)
    return np.ravel(size * blocks[:, None] + np.arange(size)).astype(PETSc.IntType)


def empty_matrix(V: fem.FunctionSpace, dofs: np.ndarray) -> PETSc.Mat:
    """Assembled, for the dofs of this rank's cells, (cells, n). Those of u come first in each."""
    comm = garbage.lasting(V.mesh.comm)
    numbering = V.dofmap.index_map
    size = V.dofmap.index_map_bs
    garbage.clean_up(comm)
    low, high = (size * one for one in numbering.local_range)
    # A node stands for all its dofs, under the global number of the first.
    widths = _widths(V, dofs)
    dofs = dofs[:, widths.cumsum() - widths]
    cells = global_dofs(V)[dofs]
    if comm.size > 1:  # each cell goes to all ranks that own one of its dofs
        shared = (dofs >= high - low).any(1)
        owners = np.append(np.full(numbering.size_local, -1), numbering.owners)
        theirs = cells[shared]
        owners = owners[dofs[shared] // size]
        got = comm.alltoall([theirs[(owners == rank).any(1)] for rank in range(comm.size)])
        cells = np.vstack([cells, *got])
    first, cells = np.unique(cells, return_inverse=True)
    width = np.empty(len(first), dtype=PETSc.IntType)
    width[cells] = widths
    own = (first >= low) & (first < high)
    marks = incidence(cells, len(first))
    pairs = marks.T.tocsr() @ marks[:, own]
    parts = [
        # The transposition sorts the columns.
        _spread(pairs[these].T.tocsr(), width[own], first[these] - start, width[these])
        for these, start in ((own, low), (~own, 0))
    ]
    sizes = ((high - low, size * numbering.size_global),) * 2
    csr = tuple(parts)
    return PETSc.Mat().createAIJWithArrays(sizes, csr if comm.size > 1 else csr[0], size, comm)


def _widths(V: fem.FunctionSpace, dofs: np.ndarray) -> np.ndarray:
    """Of the nodes of a cell: how many of its dofs lie side by side, in any cell."""
    dim = V.mesh.geometry.dim
    count = V.sub(0).dofmap.list.shape[1] if V.ufl_element().is_mixed else dofs.shape[1]
    apart = (np.diff(dofs[:, :count].reshape(-1, dim)) != 1).any()
    nodes = 0 if V.mesh.comm.allreduce(int(apart)) else count // dim
    return np.repeat([dim, 1], [nodes, dofs.shape[1] - dim * nodes])


def _spread(
    pairs: sparse.csr_array, heights: np.ndarray, first: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compressed rows of zeros, with a block for each pair of nodes."""
    each = widths[pairs.indices]
    starts = np.append(0, each.cumsum()).astype(PETSc.IntType)
    columns = np.repeat((first[pairs.indices] - starts[:-1]).astype(PETSc.IntType), each)
    columns += np.arange(len(columns), dtype=PETSc.IntType)
    shape = (len(heights), (first + widths).max(initial=0))
    rows = sparse.csr_array((np.ones(len(columns), bool), columns, starts[pairs.indptr]), shape)
    rows = rows[np.repeat(np.arange(len(heights)), heights)]
    starts, columns = (one.astype(PETSc.IntType, copy=False) for one in (rows.indptr, rows.indices))
    return starts, columns, np.zeros(len(columns))

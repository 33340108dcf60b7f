"""The connected pieces of a mesh that is shared among ranks."""

from typing import Any

import numpy as np
import scipy
from dolfinx import la
from mpi4py import MPI


def components(rows: np.ndarray, size: int) -> tuple[int, np.ndarray]:
    """The number of components of `size` items, where each row joins its own; and each one's."""
    pairs = np.repeat(rows[:, 0], rows.shape[1]), rows.ravel()
    links = scipy.sparse.coo_array((np.ones(rows.size, dtype=bool), pairs), shape=(size, size))
    return scipy.sparse.csgraph.connected_components(links, directed=False)


def pieces(comm: MPI.Comm, index_map: Any, rows: np.ndarray) -> tuple[int, np.ndarray]:
    """`components` over all ranks, of the items of a dolfinx index map. Collective."""
    owners = la.vector(index_map)
    count, local = components(rows, len(owners.array))
    counts = comm.allgather(count)
    owners.array[:] = local = local + sum(counts[: comm.rank])
    owners.scatter_forward()
    shared = np.column_stack([local, owners.array])[index_map.size_local :].astype(int)
    shared = np.concatenate(comm.allgather(np.unique(shared, axis=0)))
    count, joined = components(shared, sum(counts))
    return count, joined[local]


def totals(index_map: Any, items: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum over all ranks of the values, (n, k), at each of this rank's items. Collective."""
    sums = la.vector(index_map, values.shape[1])
    table = sums.array.reshape(-1, values.shape[1])
    for column, weights in zip(table.T, values.T, strict=True):
        column[:] = np.bincount(items, weights, len(table))
    sums.scatter_reverse(la.InsertMode.add)
    sums.scatter_forward()
    return np.array(table)

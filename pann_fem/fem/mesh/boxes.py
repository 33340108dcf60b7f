"""Rectangles and blocks, and the sharing of a small mesh among ranks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from dolfinx import cpp, graph
from dolfinx import mesh as dmesh
from mpi4py import MPI

from pann_fem.errors import InputError, unknown
from pann_fem.fem.mesh.domain import CELLS, Domain
from pann_fem.law.arguments import finite_array

MAX_BOX_CELLS = 10**8


def partitioner(comm: MPI.Comm, cell_count: int) -> Any:
    """None, for dolfinx's own; that fails on a few cells, so those are simply dealt out."""
    if comm.size == 1 or cell_count > 8 * comm.size:
        return None

    def deal(_: Any, ranks: int, cell_types: Any, cells: Sequence[np.ndarray]) -> Any:
        count = len(cells[0]) // cpp.mesh.cell_num_vertices(cell_types[0])
        owners = (comm.rank + np.arange(count, dtype=np.int32)) % ranks
        return graph.adjacencylist(owners.reshape(-1, 1))._cpp_object  # noqa: SLF001

    return deal


def box(
    size: Sequence[float],
    cells: Sequence[int],
    *,
    origin: Sequence[float] | None = None,
    cell: str | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """A rectangle (two sizes) or a block (three), from `origin` on.

    Args:
        cells: The number of divisions along each axis.
        cell: "quadrilateral" or "hexahedron", the defaults, or "triangle" or "tetrahedron".
    """
    corners, counts, cell = checked_box(size, cells, origin, cell)
    create = dmesh.create_rectangle if len(counts) == 2 else dmesh.create_box
    split = partitioner(comm, int(counts.prod()))
    kind = getattr(dmesh.CellType, cell)
    return Domain(create(comm, list(corners), counts.tolist(), kind, partitioner=split))


def checked_box(
    size: Any, cells: Any, origin: Any, cell: str | None
) -> tuple[np.ndarray, np.ndarray, str]:
    """From the arguments of `box`: its two corners, its divisions, and the kind of its cells."""
    extent = finite_array(size, "size")
    counts = finite_array(cells, "cells")
    if extent.shape not in ((2,), (3,)) or extent.min() < 1e-30 or extent.max() > 1e30:
        raise InputError(f"size must be two or three positive numbers, not {size!r:.60}.")
    dim = len(extent)
    if counts.shape != (dim,) or (counts < 1).any() or (counts % 1).any():
        raise InputError(f"cells must be {dim} positive whole numbers, not {cells!r:.60}.")
    if counts.max() > MAX_BOX_CELLS or counts.prod() > MAX_BOX_CELLS:
        raise InputError(f"a box has at most {MAX_BOX_CELLS:,} cells: ask for fewer.")
    low = np.zeros(dim) if origin is None else finite_array(origin, "origin")
    if low.shape != (dim,) or (abs(low) > 1e6 * extent).any():
        raise InputError(f"origin must be {dim} numbers within 1e6 sizes of zero: move the box.")
    cell = CELLS[dim][0] if cell is None else cell
    if cell not in CELLS[dim]:
        raise unknown(f"{dim}D cell", cell, CELLS[dim])
    return np.array([low, low + extent]), counts.astype(int), cell

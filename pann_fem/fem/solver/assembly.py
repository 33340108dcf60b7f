"""The matrix of a space's cells, and assembly straight into its memory.

PETSc searches its row for each entry that dolfinx hands it, which takes longer than the integral.
"""

import ctypes

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse

from pann_fem.fem.compiler.jit import compile_form
from pann_fem.fem.compiler.processor import OPTION, loops_key
from pann_fem.fem.mesh.domain import alone
from pann_fem.fem.solver.linear import garbage
from pann_fem.fem.solver.linear.native import PETSC, Loops, own_rows


class Integral:
    """A bilinear form over one `Domain.measure`, compiled.

    Attributes:
        entities: A row for each cell, or for each facet of the boundary: its cell, and its place.
    """

    def __init__(self, form: ufl.Form) -> None:
        first = (form := alone(form)).integrals()[0]
        self.form = compile_form(form, form_compiler_options={OPTION: loops_key()})
        ((_, entities),) = first.subdomain_data()
        width = 1 if first.integral_type() == "cell" else 2
        self.entities = np.ascontiguousarray(entities, dtype=np.int32).reshape(-1, width)
        kernel = self.form.ufcx_form.form_integrals[0].tabulate_tensor_float64
        self.kernel = ctypes.c_void_p(int(self.form.module.ffi.cast("uintptr_t", kernel)))


class Assembler:
    """Adds integrals to `matrix`, but for the rows and columns of the `held` dofs."""

    def __init__(self, V: fem.FunctionSpace, held: np.ndarray) -> None:
        self._mesh, self._loops, width = V.mesh, Loops(V.mesh.comm), V.dofmap.index_map_bs
        nodes = V.dofmap.list[: V.mesh.topology.index_map(V.mesh.topology.dim).size_local]
        dofs = nodes[:, :, None].astype(PETSc.IntType) * width + np.arange(width, dtype=np.int32)
        self._dofs = dofs.reshape(len(nodes), nodes.shape[1] * width)
        self.matrix = _matrix(V, self._dofs)
        self._dofs[np.isin(self._dofs, held)] = -1
        self._repeats, self._entries = np.zeros(self.matrix.getLocalSize()[0], np.uint8), -1

    def add(self, integral: Integral) -> None:
        form, geometry, rows = integral.form, self._mesh.geometry, own_rows(self.matrix)
        if not len(entities := integral.entities):
            return
        if self._entries != len(rows.values):  # contact adds to the pattern
            self._loops(
                "find_repeats", len(self._repeats), rows.starts, rows.columns, self._repeats
            )
            self._entries = len(rows.values)
        (w,), points = fem.pack_coefficients(form).values(), geometry.dofmaps[0]
        code = self._loops(
            "add_cells",
            *(integral.kernel, len(entities), entities, entities.shape[1]),
            *(w, w.size // len(entities), fem.pack_constants(form)),
            *(points, points.shape[1], geometry.x),
            *(self._dofs, self._dofs.shape[1], len(rows.starts) - 1),
            *(rows.starts, rows.columns, self._repeats, rows.values),
            *(PETSC.MatSetValuesLocal, ctypes.c_void_p(self.matrix.handle)),
        )
        if code:
            raise PETSc.Error(code)


def _matrix(V: fem.FunctionSpace, dofs: np.ndarray) -> PETSc.Mat:
    """Assembled, with a zero for each pair of dofs that share a cell."""
    comm, numbering, width = garbage.lasting(V.mesh.comm), V.dofmap.index_map, V.dofmap.index_map_bs
    garbage.clean_up(comm)
    nodes = np.append(np.arange(*numbering.local_range), numbering.ghosts).astype(PETSc.IntType)
    first, end = (width * one for one in numbering.local_range)
    cells, known = nodes[dofs // width] * width + dofs % width, None
    if comm.size > 1:  # each cell goes to all ranks that own one of its dofs
        shared = (dofs >= end - first).any(1)
        owners = np.append(np.full(numbering.size_local, -1), numbering.owners)
        theirs, owners = cells[shared], owners[dofs[shared] // width]
        got = comm.alltoall([theirs[(owners == rank).any(1)] for rank in range(comm.size)])
        cells = np.vstack([cells, *got])
        known = np.union1d(np.arange(first, end), cells[(cells < first) | (cells >= end)])
        cells = np.searchsorted(known, cells).astype(PETSc.IntType)
    count, low = (end, 0) if known is None else (len(known), np.searchsorted(known, first))
    starts = np.arange(len(cells) + 1, dtype=PETSc.IntType) * cells.shape[1]
    ones = np.ones(cells.size, dtype=bool)
    incidence = sparse.csr_array((ones, cells.ravel(), starts), shape=(len(cells), count))
    # The last transposition sorts the columns.
    pattern = (incidence.T.tocsr() @ incidence[:, low : low + end - first]).T.tocsr()
    columns = pattern.indices if known is None else known.astype(PETSc.IntType)[pattern.indices]
    csr = tuple(one.astype(PETSc.IntType, copy=False) for one in (pattern.indptr, columns))
    del pattern
    A = PETSc.Mat().createAIJ(((end - first, None),) * 2, width, csr=csr, comm=comm)
    local = PETSc.LGMap().create(nodes, bsize=width, comm=comm)
    A.setLGMap(local, local)
    return A

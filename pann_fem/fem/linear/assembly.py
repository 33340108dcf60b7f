"""Assembly of the tangent, straight into the memory of PETSc's matrix where that is possible.

PETSc searches its row for each entry that dolfinx hands it, which takes longer than the integral.
"""

import ctypes
from collections.abc import Iterable
from typing import Protocol

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from pann_fem.fem.compiler.jit import compile_jacobian
from pann_fem.fem.linear.native.loops import Loops
from pann_fem.fem.linear.native.rows import CompressedRows, own_rows
from pann_fem.fem.linear.pattern import empty_matrix
from pann_fem.fem.linear.shared import SharedEntries
from pann_fem.fem.mesh.domain import alone


class BilinearForm:
    """A bilinear form over one `Domain.measure`, compiled.

    Attributes:
        entities: A row for each cell, or for each facet of the boundary: its cell, and its place.
    """

    def __init__(self, form: ufl.Form) -> None:
        first = (form := alone(form)).integrals()[0]
        self.form = compile_jacobian(form)
        ((_, entities),) = first.subdomain_data()
        width = 1 if first.integral_type() == "cell" else 2
        self.entities = np.ascontiguousarray(entities, dtype=np.int32).reshape(-1, width)
        kernel = self.form.ufcx_form.form_integrals[0].tabulate_tensor_float64
        self.kernel = ctypes.c_void_p(int(self.form.module.ffi.cast("uintptr_t", kernel)))


class Assembler(Protocol):
    """Assembles `matrix`, but for the rows and columns of the supports."""

    matrix: PETSc.Mat

    def assemble(self, integrals: Iterable[BilinearForm]) -> None: ...


def assembler(V: fem.FunctionSpace, supports: fem.DirichletBC, loops: Loops | None) -> Assembler:
    return _Plain(V, supports) if loops is None else _InPlace(V, supports.dof_indices()[0], loops)


def _cell_dofs(V: fem.FunctionSpace) -> np.ndarray:
    """Of this rank's own cells, (cells, n)."""
    width = V.dofmap.index_map_bs
    nodes = V.dofmap.list[: V.mesh.topology.index_map(V.mesh.topology.dim).size_local]
    dofs = nodes[:, :, None].astype(PETSc.IntType) * width + np.arange(width, dtype=np.int32)
    return dofs.reshape(len(nodes), nodes.shape[1] * width)


class _Plain:
    """By dolfinx."""

    def __init__(self, V: fem.FunctionSpace, supports: fem.DirichletBC) -> None:
        self.matrix = empty_matrix(V, _cell_dofs(V))
        self._supports = supports
        nodes = V.dofmap.index_map
        numbers = np.append(np.arange(*nodes.local_range), nodes.ghosts).astype(PETSc.IntType)
        self._numbering = PETSc.LGMap().create(numbers, V.dofmap.index_map_bs, self.matrix.comm)

    def assemble(self, integrals: Iterable[BilinearForm]) -> None:
        self.matrix.zeroEntries()
        self.matrix.setLGMap(self._numbering, self._numbering)  # a new pattern drops it
        for integral in integrals:
            petsc.assemble_matrix(self.matrix, integral.form, bcs=[self._supports], diag=0.0)
        self.matrix.assemble()


class _InPlace:
    """By the loops in C."""

    def __init__(self, V: fem.FunctionSpace, held: np.ndarray, loops: Loops) -> None:
        self._mesh = V.mesh
        self._loops = loops
        self._dofs = _cell_dofs(V)
        self.matrix = empty_matrix(V, self._dofs)
        self._shared = SharedEntries(self._loops, V, self._dofs)
        self._dofs[np.isin(self._dofs, held)] = -1
        self._entries = -1
        self._shared_repeats = self._loops.repeats(self._shared.rows)

    def assemble(self, integrals: Iterable[BilinearForm]) -> None:
        self.matrix.zeroEntries()
        own = own_rows(self.matrix)
        if self._entries != len(own.values):  # contact adds to the pattern
            self._entries = len(own.values)
            self._own_repeats = self._loops.repeats(own)
        self._shared.rows.values[:] = 0.0
        for integral in integrals:
            self._add(integral, own)
        self._shared.add_to(self.matrix)
        self.matrix.assemble()

    def _add(self, integral: BilinearForm, own: CompressedRows) -> None:
        form = integral.form
        geometry = self._mesh.geometry
        shared = self._shared.rows
        if not len(entities := integral.entities):
            return
        (w,) = fem.pack_coefficients(form).values()
        points = geometry.dofmaps[0]
        self._loops(
            "add_cells",
            *(integral.kernel, len(entities), entities, entities.shape[1]),
            *(w, w.size // len(entities), fem.pack_constants(form)),
            *(points, points.shape[1], geometry.x),
            *(self._dofs, self._dofs.shape[1], len(own.starts) - 1),
            *(own.starts, own.columns, self._own_repeats, own.values),
            *(shared.starts, shared.columns, self._shared_repeats, shared.values),
        )

"""Where the displacement and the pressure lie among the rows of a matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import exterior_facet_indices
from petsc4py import PETSc
from scipy import sparse


@dataclass(frozen=True)
class UnknownField:
    """One field of the unknown: its own space, and its `rows` among the `size` of this rank."""

    space: fem.FunctionSpace
    function: fem.Function
    rows: np.ndarray
    size: int

    @property
    def linear(self) -> bool:
        """Whether it has nodes at the vertices alone."""
        vertices = len(basix.geometry(self.space.mesh.basix_cell()))
        return bool(self.space.dofmap.dof_layout.num_dofs == vertices)

    def index_set(self, A: PETSc.Mat) -> PETSc.IS:
        rows = (A.getOwnershipRange()[0] + self.rows).astype(PETSc.IntType)
        return PETSc.IS().createGeneral(rows, comm=A.comm)

    def share_on_surface(self) -> float:
        mesh, numbering = self.space.mesh, self.space.dofmap.index_map
        dim = mesh.topology.dim
        mesh.topology.create_connectivity(dim - 1, dim)
        facets = exterior_facet_indices(mesh.topology)
        nodes = fem.locate_dofs_topological(self.space, dim - 1, facets)
        owned = np.count_nonzero(nodes < numbering.size_local)
        return float(mesh.comm.allreduce(owned) / numbering.size_global)


def collapsed(W: fem.FunctionSpace, i: int) -> tuple[fem.FunctionSpace, np.ndarray]:
    """A field of a mixed space as its own space, and the place of each of its dofs in W.

    dolfinx's `collapse` renumbers the dofs, which on quadratic cells takes as long as a load step.
    """
    V = fem.functionspace(W.mesh, W.ufl_element().sub_elements[i])
    nodes = V.dofmap.list
    numbering = V.dofmap.index_map
    width = V.dofmap.index_map_bs
    places = np.empty((numbering.size_local + numbering.num_ghosts, width), dtype=np.int32)
    places[nodes] = W.sub(i).dofmap.list.reshape(*nodes.shape, width)
    return V, places.ravel()


def split_fields(functions: Sequence[fem.Function]) -> list[UnknownField] | None:
    """The displacement, and the pressure if there is one. None for any other unknown."""
    fields = []
    start = 0
    size = sum(_owned(f.function_space) for f in functions)
    for function in functions:
        W = function.function_space
        if W.ufl_element().is_mixed:
            for i in range(W.num_sub_spaces):
                V, rows = collapsed(W, i)
                fields.append(UnknownField(V, function, start + rows[: _owned(V)], size))
        else:
            fields.append(UnknownField(W, function, start + np.arange(_owned(W)), size))
        start += _owned(W)
    V = fields[0].space
    dim = V.mesh.geometry.dim
    shapes = [tuple(field.space.value_shape) for field in fields]
    nodal = V.dofmap.index_map_bs == dim and V.element.interpolation_ident
    # A stable pressure has a lower degree than u, unlike the thickness strain of plane stress.
    first, *others = (field.space.ufl_element().embedded_superdegree for field in fields)
    if not (nodal and shapes in ([(dim,)], [(dim,), ()]) and all(p < first for p in others)):
        return None
    apart = (np.diff(fields[0].rows.reshape(-1, dim)) != 1).any()
    return None if V.mesh.comm.allreduce(int(apart)) else fields


def _owned(V: fem.FunctionSpace) -> int:
    return int(V.dofmap.index_map.size_local * V.dofmap.index_map_bs)


def as_matrix(rows: sparse.csr_array, columns: int, comm: PETSc.Comm) -> PETSc.Mat:
    """This rank's rows, with global columns of which it owns so many."""
    rows.sum_duplicates()
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return PETSc.Mat().createAIJ(((rows.shape[0], None), (columns, None)), csr=csr, comm=comm)

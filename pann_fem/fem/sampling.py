"""UFL expressions as arrays at the quadrature points, a bounded number of cells at a time."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx.mesh import Mesh

from pann_fem.fem.jit import compile_expression

CHUNK_POINTS = 2**16


def positions(mesh: Mesh, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Where the reference points, (q, dim), lie in each of the cells: (n, q, 3)."""
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    basis = element.tabulate(0, points)[0, :, :, 0]
    return np.asarray(basis @ mesh.geometry.x[mesh.geometry.dofmaps[0][cells]])


class Sampler:
    """The quadrature points of a mesh, with the deformation and the volume of each."""

    def __init__(self, mesh: Mesh, degree: int, F: Any, weight: Any = 1.0) -> None:
        self.mesh, self._F, self._weight = mesh, F, weight
        self.points, self._weights = basix.make_quadrature(mesh.basix_cell(), degree)

    def chunks(self, cells: np.ndarray) -> Iterator[np.ndarray]:
        size = max(1, CHUNK_POINTS // len(self.points))
        return (cells[start : start + size] for start in range(0, len(cells), size))

    def compile(self, *expressions: Any) -> Callable[[np.ndarray], list[np.ndarray]]:
        """A function from n cells to the values of each expression, (n, q, *shape). Collective."""
        shapes = [ufl.as_ufl(expression).ufl_shape for expression in expressions]
        entries = [
            expression[index] if shape else expression
            for expression, shape in zip(expressions, shapes, strict=True)
            for index in np.ndindex(shape)
        ]
        compiled = compile_expression(ufl.as_vector(entries), self.points, comm=self.mesh.comm)
        ends = np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1]

        def evaluate(cells: np.ndarray) -> list[np.ndarray]:
            values = compiled.eval(self.mesh, np.ascontiguousarray(cells, dtype=np.int32))
            parts = zip(np.split(values, ends, axis=-1), shapes, strict=True)
            return [part.reshape(*values.shape[:2], *shape) for part, shape in parts]

        return evaluate

    @cached_property
    def kinematics(self) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """A function from n cells to F, (n, q, 3, 3), and the volumes, (n, q). Collective."""
        scale = abs(ufl.det(ufl.Jacobian(self.mesh))) * self._weight
        compiled = self.compile(self._F, scale)

        def evaluate(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            F, scale = compiled(cells)
            return F, scale * self._weights

        return evaluate

    @cached_property
    def volume(self) -> float:
        """Of the whole undeformed part. Collective."""
        kinematics, owned = self.kinematics, self.mesh.topology.index_map(self.mesh.topology.dim)
        parts = [kinematics(cells)[1].sum() for cells in self.chunks(np.arange(owned.size_local))]
        return float(self.mesh.comm.allreduce(sum(parts)))

    def values_of(self, expression: Any) -> Callable[[np.ndarray], np.ndarray]:
        """Like `compile` for one expression, which may be the same everywhere. Collective."""
        # The position ties even a constant to the mesh.
        evaluate = self.compile(expression, ufl.SpatialCoordinate(self.mesh))
        return lambda cells: evaluate(cells)[0]

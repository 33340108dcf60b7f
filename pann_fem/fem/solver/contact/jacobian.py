"""The Jacobian of a contact by its nodes, and its way into the unknowns of the part."""

import numpy as np

from pann_fem.fem.solver.loads.contribution import DenseBlocks
from pann_fem.fem.solver.part.boundary import Boundary


class NodalJacobian:
    """The derivative of the forces at the nodes of a contact, whole on every rank.

    Arrays are (rows, dim): the nodes of the boundary, and then an obstacle's, which have no
    unknowns.

    Attributes:
        blocks: Rows, filled up with −1, (n, k); and a matrix for each k of them.
    """

    def __init__(self, boundary: Boundary, rows: int) -> None:
        self._boundary = boundary
        self.blocks: list[tuple[np.ndarray, np.ndarray]] = []
        count, dim = boundary.x.shape
        self._own, self._every = np.full((2, rows + 1, dim), -1)
        self._every[:count] = boundary.dofs
        self._own[boundary.mine] = boundary.dofs[boundary.mine]

    def entries(self) -> list[DenseBlocks]:
        """In the rows that this rank owns."""
        return [
            DenseBlocks(
                self._own[nodes].reshape(len(nodes), -1),
                self._every[nodes].reshape(len(nodes), -1),
                values,
            )
            for nodes, values in self.blocks
        ]

    def times(self, vectors: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        product = np.zeros_like(vectors)
        for nodes, values in self.blocks:
            moves = vectors[nodes].reshape(len(nodes), -1, 1)
            change = (values.mT if transposed else values) @ moves
            np.add.at(product, nodes, change.reshape(*nodes.shape, -1))
        return product

    def owned(self, vectors: np.ndarray) -> np.ndarray:
        """As an array over this rank's unknowns."""
        dofmap = self._boundary.space.state.function_space.dofmap
        array = np.zeros(dofmap.index_map.size_local * dofmap.index_map_bs)
        self._boundary.add(vectors, array)
        return array

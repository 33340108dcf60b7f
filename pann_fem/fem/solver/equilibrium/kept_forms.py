"""Whether the forms in the Jacobian may serve once more."""

from functools import cached_property

import numpy as np

from pann_fem.fem.parallel import greatest
from pann_fem.fem.solver.part.discretisation import Discretisation
from pann_fem.fem.solver.part.faces import length

# With contact, the forms are not assembled anew within this strain.
KEPT = 0.03


class KeptForms:
    """While they serve, a contact changes only its own entries. Collective.

    Attributes:
        are_trusted: Not in the solve after a failure: the stiffness may jump at any strain, as that
            of a slack fibre does.
    """

    def __init__(self, space: Discretisation) -> None:
        self._space = space
        self.are_trusted = True
        self._displacement: np.ndarray | None = None

    def __bool__(self) -> bool:
        """Whether the matrix holds forms that may serve again."""
        return self._displacement is not None

    def note(self) -> None:
        """They have just been assembled."""
        self._displacement = self._space.displacement()

    def forget(self) -> None:
        self._displacement = None

    def serve(self) -> bool:
        return self.are_trusted and self._strain() < KEPT

    def _strain(self) -> float:
        """How far the nodes of any cell have moved relative to each other since, over its width."""
        if self._displacement is None:
            return np.inf
        nodes, widths = self._cells
        moves = (self._space.displacement() - self._displacement).take(nodes, axis=0)
        return greatest(self._space.domain.mesh.comm, np.ptp(moves, axis=0) / widths[:, None])

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes, (a, cells), and the shortest way from the first corner to another."""
        layout = self._space.layout
        nodes = layout.space.dofmap.list.T.copy()
        dim = self._space.domain.dim
        corners = layout.x[nodes[: dim + 1 if self._space.domain.simplex else 2**dim]]
        return nodes, length(corners[1:] - corners[0]).min(0)

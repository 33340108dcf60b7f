"""The displacement at given points."""

from typing import Any

import numpy as np

from pann_fem.errors import InputError
from pann_fem.fem.mesh.domain import Domain
from pann_fem.fem.mesh.locate import nearest
from pann_fem.fem.mesh.points import point_text
from pann_fem.fem.solver.part.discretisation import Discretisation
from pann_fem.law.arguments import finite_array

# A point of a curved boundary may miss the mesh by this share of the nearest cell's size.
SLACK = 0.05


def lie_in(domain: Domain, x: np.ndarray) -> np.ndarray:
    """Whether each of the points, (n, dim), could be a probe. Collective."""
    misses = nearest(domain.mesh, domain.cells(None), x, SLACK)[1]
    return np.asarray(np.isfinite(domain.mesh.comm.allgather(misses)).any(axis=0))


class ProbePoints:
    """Points of the undeformed part, each kept by the rank with the nearest cell."""

    def __init__(self, space: Discretisation, points: Any) -> None:
        self._space = space
        mesh = space.domain.mesh
        dim = space.domain.dim
        given = finite_array(points, "a probe's point")
        if given.ndim not in (1, 2) or given.shape[-1] != dim or abs(given).max(initial=0) > 1e30:
            raise InputError(f"a probe's point must be {dim} coordinates, not {points!r:.60}.")
        self._shape = given.shape
        x = given.reshape(-1, dim)
        cells, miss = nearest(mesh, space.domain.cells(None), x, SLACK)
        misses = np.array(mesh.comm.allgather(miss))
        for point in x[np.isinf(misses.min(0))]:
            raise InputError(
                f"the probe at {point_text(point)} lies outside the mesh: give a point of "
                "the undeformed part."
            )
        self.mine = misses.argmin(0) == mesh.comm.rank
        self.x = np.pad(x[self.mine], ((0, 0), (0, 3 - dim)))
        self.cells = cells[self.mine]

    def displacement(self) -> np.ndarray:
        """u, in the shape of the points."""
        u = self._space.displacement_function()
        values = np.zeros((len(self.mine), self._shape[-1]))
        if len(self.x):
            values[self.mine] = u.eval(self.x, self.cells, tol=1e-10, maxit=50)
        return np.reshape(self._space.domain.mesh.comm.allreduce(values), self._shape)

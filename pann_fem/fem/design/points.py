"""The terms of an objective that compare the displacement at points with a target."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pann_fem.errors import InputError
from pann_fem.fem.design.terms import Partials, Steps, Term
from pann_fem.fem.solver.equilibrium.step import Step
from pann_fem.fem.solver.part.probes import ProbePoints
from pann_fem.fem.solver.problem import Problem
from pann_fem.law.arguments import finite_array

MAX_PAIRS = 10**7  # of a point and a segment of a profile


class _AtPoints(Term):
    """A sum of squared distances between displaced points and where they should be."""

    misfit = True
    _norm = 1.0

    def _locate(self, points: ArrayLike) -> None:
        """Keep the points, and the matrix from nodal values to those that lie on this rank."""
        problem, dim = self.problem, self.problem.domain.dim
        self.points = finite_array(points, "points")
        if self.points.ndim != 2 or self.points.shape[1] != dim or not len(self.points):
            raise InputError(f"points must be a list of {dim} coordinates each, and not empty.")
        try:
            probes = ProbePoints(problem.space, self.points)
        except InputError as error:
            raise InputError(str(error).replace("the probe", "the point")) from None
        self._mine = probes.mine
        V, geometry = problem.layout.space, problem.domain.mesh.geometry
        X = np.zeros((len(probes.x), dim))
        for row, x, cell in zip(X, probes.x, probes.cells, strict=True):
            corners = geometry.x[geometry.dofmaps[0][cell], :dim]
            row[:] = geometry.cmaps[0].pull_back(x[None, :dim], corners, tol=1e-10, maxit=50)[0]
        columns = V.dofmap.list[probes.cells]
        basis = V.element.basix_element.tabulate(0, X).ravel() if len(X) else np.zeros(0)
        rows = np.repeat(np.arange(len(X)), columns.shape[1])
        shape = (len(X), len(problem.layout.nodes))
        self._matrix = sparse.csr_array((basis, (rows, columns.ravel())), shape=shape)

    def at_points(self, nodal: np.ndarray) -> np.ndarray:
        """From values at the nodes of the layout, (nodes, ...), those at all points. Collective."""
        values = np.zeros((len(self.points), *nodal.shape[1:]))
        flat = nodal.reshape(len(nodal), values[0].size)
        values[self._mine] = (self._matrix @ flat).reshape(-1, *nodal.shape[1:])
        return np.asarray(self.problem.domain.mesh.comm.allreduce(values))

    def _excess(self, index: int, u: np.ndarray) -> np.ndarray:
        """How far this rank's points, displaced by u, are from their targets: (n, dim)."""
        raise NotImplementedError

    def evaluate(self, index: int, step: Step, partials: Partials | None) -> float:
        state, nodes = self.problem.state, self.problem.layout.nodes
        excess = self._excess(index, self._matrix @ state.x.array[nodes])
        factor = self.weight / (self._norm or 1.0)
        if partials:
            partials.vectors[state].array[nodes] += 2.0 * factor * (self._matrix.T @ excess)
        return factor * float(self.problem.domain.mesh.comm.allreduce(np.sum(excess**2)))


class Displacements(_AtPoints):
    """Σ |u − target|² / Σ |target|², over points of the undeformed part and over the steps.

    Args:
        points: (n, dim).
        target: (n, dim), or (steps, n, dim). NaN marks a component that was not measured.
    """

    def __init__(
        self,
        problem: Problem,
        points: ArrayLike,
        target: ArrayLike,
        *,
        steps: Steps = None,
        weight: float = 1.0,
    ) -> None:
        try:
            wanted = np.array(target, dtype=float, ndmin=3)
        except (TypeError, ValueError):
            raise InputError(f"target must be an array of numbers, not {target!r:.60}.") from None
        super().__init__(problem, steps, weight, len(wanted))
        self._locate(points)
        if wanted.shape[1:] != self.points.shape:
            raise InputError(
                f"target has the shape {np.shape(target)}, and points {self.points.shape}: give "
                "one displacement for each point."
            )
        if np.isnan(wanted).all() or np.nanmax(np.abs(wanted)) > 1e30:
            raise InputError("target is all NaN, or infinite somewhere: give finite displacements.")
        self.target = wanted
        self._norm = float(np.nansum(wanted**2))

    def _excess(self, index: int, u: np.ndarray) -> np.ndarray:
        return np.nan_to_num(u - self.target[index, self._mine])


class Profile(_AtPoints):
    """The squared distances of displaced points from a curve, over what they are at rest.

    Each point may end up anywhere along the curve, as the edge of a bending finger does.

    Args:
        points: Of the undeformed part, (n, dim).
        curve: The corners of a polyline, in order, (m, dim).
        time: When the points are to lie on it; by default at the end.
    """

    def __init__(
        self,
        problem: Problem,
        points: ArrayLike,
        curve: ArrayLike,
        *,
        time: float | None = None,
        weight: float = 1.0,
    ) -> None:
        super().__init__(problem, None if time is None else [time], weight, 1)
        self._locate(points)
        self._curve = curve = finite_array(curve, "curve")
        if curve.shape[1:] != self.points.shape[1:] or len(curve) < 2 or abs(curve).max() > 1e30:
            raise InputError(f"curve must be two or more points of {problem.domain.dim} numbers.")
        if len(curve) * len(self.points) > MAX_PAIRS:
            raise InputError(f"points times curve points exceed {MAX_PAIRS:,}: thin them out.")
        self._norm = float(np.sum(self._offsets(self.points) ** 2))
        if self._norm < (1e-9 * problem.domain.size) ** 2:  # they are to stay on the curve
            self._norm = len(self.points) * problem.domain.size**2

    def _excess(self, index: int, u: np.ndarray) -> np.ndarray:
        return self._offsets(self.points[self._mine] + u)

    def _offsets(self, x: np.ndarray) -> np.ndarray:
        """From the nearest point of the curve to each x."""
        segments = np.diff(self._curve, axis=0)
        offsets = x[:, None] - self._curve[:-1]
        along = np.sum(offsets * segments, -1) / np.maximum(np.sum(segments**2, -1), 1e-300)
        offsets -= np.clip(along, 0.0, 1.0)[..., None] * segments
        return np.asarray(offsets[np.arange(len(x)), np.sum(offsets**2, -1).argmin(axis=1)])

"""Solves with the Jacobian and the rows and columns of its constraints."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pann_fem.fem.solver.equilibrium.tangent import Tangent
from pann_fem.fem.solver.loads.contribution import Constraint


class Bordered:
    """The Jacobian K with a column and a row for each constraint, solved by elimination.

        [K  C] [x]   [rhs   ]
        [R  D] [s] = [excess],    (D − R K⁻¹ C) s = excess − R K⁻¹ rhs.

    Attributes:
        schur: The Schur complement D − R K⁻¹ C.
    """

    def __init__(
        self, tangent: Tangent, constraints: Sequence[Constraint], *, transposed: bool = False
    ) -> None:
        self._tangent = tangent
        self._transposed = transposed
        self._sum = tangent.matrix.comm.tompi4py().allreduce
        self.borders = borders = [constraint.border() for constraint in constraints]
        if not borders:
            self.schur = np.zeros((0, 0))
            return
        columns = [tangent.without_held(border.column, border.held) for border in borders]
        rows = [border.row for border in borders]
        corner = np.array([[b.corner.get(c, 0.0) for b in borders] for c in constraints])
        if transposed:
            columns, rows, corner = list(map(tangent.without_held, rows)), columns, corner.T
        shape = (len(borders), tangent.owned)
        self._Z = np.reshape([tangent.solve(c, transposed=transposed) for c in columns], shape).T
        self._rows = np.reshape(rows, shape)
        self.schur = corner.reshape(shape[0], shape[0]) - self._sum(self._rows @ self._Z)

    def solve(self, rhs: np.ndarray, excess: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """The solution for the state, and for the unknowns of the constraints."""
        x = self._tangent.solve(rhs, transposed=self._transposed)
        if not self.borders:
            return x, np.zeros(0)
        try:
            s = np.linalg.solve(self.schur, excess - self._sum(self._rows @ x))
        except np.linalg.LinAlgError:
            s = np.full(len(self.schur), np.nan)
        return x - self._Z @ s, s

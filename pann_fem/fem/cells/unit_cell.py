"""A periodic cell as a material: its stress, its energy and its tangent at any F."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pann_fem.errors import InputError
from pann_fem.fem.cells.response import IN_ONE_CELL, CellResponse
from pann_fem.fem.mesh.domain import Domain
from pann_fem.fem.parallel import warn
from pann_fem.fem.solver.loads.periodicity import Periodic
from pann_fem.fem.solver.problem import Problem
from pann_fem.law.arguments import finite_array

# What a cell's problem has by default. A pressure that can jump needs no ties of its own.
OPTIONS = {"stability": "report", "pressure": "discontinuous", "tolerance": 1e-10}


class UnitCell:
    """The mean response of a cell that is repeated without end. All methods are collective.

        u(x + L) = u(x) + (F − I) L,    P = ⟨P⟩,    ψ = ⟨ψ⟩,    A = ∂P/∂F

    The periods L are the sides of the mesh's bounding box, and the means are over that box with its
    voids. F has the shape (..., 3, 3), or in 2D (..., 2, 2). The cell gets there from rest, on a
    straight path in logarithmic strain. A `PannWarning` tells if it has by then lost stability,
    also in a mode of two cells or in long waves, or touches itself.

    Args:
        law: As for `Problem`, and elastic.
        geometry: By default "3d", or "plane_strain" for a 2D mesh; or "plane_stress".
        options: Those of `Problem` for the elements, such as `degree` and `mixed`.

    Raises:
        InputError: The mesh is not periodic, or a piece of it is loose.
    """

    def __init__(
        self, domain: Domain, law: Any, *, geometry: str | None = None, **options: Any
    ) -> None:
        if not isinstance(domain, Domain):
            raise InputError("a UnitCell takes a Domain: wrap a dolfinx mesh as Domain(mesh).")
        geometry = geometry or ("3d" if domain.dim == 3 else "plane_strain")
        given: dict[str, Any] = OPTIONS | options
        self.problem = Problem(domain, law, [Periodic()], geometry=geometry, **given)
        self._response = CellResponse(self.problem)

    def energy(self, F: ArrayLike) -> np.ndarray:
        """ψ, of shape (...). It is zero at rest."""
        return self._each(F, lambda R: self._response.means().energy)

    def stress(self, F: ArrayLike) -> np.ndarray:
        """The first Piola-Kirchhoff stress, in the shape of F."""
        return self._each(F, lambda R: R @ self._response.means().P[: len(R), : len(R)])

    def tangent(self, F: ArrayLike) -> np.ndarray:
        """dP_ij / dF_kl. Where a 2D cell is given a 3 × 3 F, it is NaN outside the plane."""

        def turned(R: np.ndarray) -> np.ndarray:
            dim = self.problem.domain.dim
            A = np.einsum("im,kn,mjnl->ijkl", *[R[:dim, :dim]] * 2, self._response.tangent())
            return np.pad(A, (0, len(R) - dim), constant_values=np.nan)

        return self._each(F, turned)

    def _each(self, F: ArrayLike, quantity: Callable[[np.ndarray], Any]) -> np.ndarray:
        """The cell is solved for U of F = R U, and `quantity` is given R."""
        F = self._checked(F)
        dim = self.problem.domain.dim
        found = []
        for one in F.reshape(-1, *F.shape[-2:]):
            left, stretches, right = np.linalg.svd(one)
            self._solve((right.T * np.log(stretches) @ right)[:dim, :dim])
            found.append(quantity(left @ right))
        return np.reshape(found, F.shape[:-2] + np.shape(found[0]))[()]

    def _solve(self, strain: np.ndarray) -> None:
        self._response.aim_at(strain)
        fault = self._response.fault(self.problem.solve()[-1])
        if fault not in (None, IN_ONE_CELL):  # of which the solve has told
            stretches = ", ".join(f"{x:.4g}" for x in np.exp(np.linalg.eigvalsh(strain)))
            warn(
                self.problem.domain.mesh.comm,
                f"at the stretches {stretches} or before, the cell {fault}. Its means are those of "
                "a state that a material of many cells would not have.",
            )

    def _checked(self, given: ArrayLike) -> np.ndarray:
        F = finite_array(given, "F")
        dim = self.problem.domain.dim
        is_plane = self.problem.geometry == "plane_strain" and F.shape[-2:] == (3, 3)
        is_plane = is_plane and np.allclose([F[..., 2, :], F[..., 2]], [0.0, 0.0, 1.0], atol=1e-12)
        if not F.size or (F.shape[-2:] != (dim, dim) and not is_plane):
            raise InputError(f"F of a {dim}D cell must be (..., {dim}, {dim}), not {F.shape}.")
        if (np.linalg.det(F) <= 0.0).any():
            raise InputError(
                "det F is not positive: give a deformation gradient, such as I at rest."
            )
        return F

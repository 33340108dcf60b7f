"""Plane stress for users' own scripts: the thickness is found at each point, inside the form."""

import warnings
from typing import Any

import ufl

from pann_fem.errors import InputError, PannWarning, RunError
from pann_fem.fem.compiler import patches
from pann_fem.fem.compiler.lowering import Expr
from pann_fem.fem.compiler.rule import frozen
from pann_fem.fem.material.base import size_of
from pann_fem.fem.material.law import as_law, root_of

# No step changes the logarithm of the thickness by more. After the last, what is left must be so
# small that its square, which is the error of the stress, is near rounding.
_LONGEST_STEP, _TOLERANCE = 0.5, 1e-6


class PlaneStress:
    """A thin sheet of a material whose faces are free, as a law of the 2 × 2 F in its plane.

    It needs no unknown beside the displacement, and does not lock. The sheet's plane must be a
    plane of symmetry of the material, since no transverse shear is allowed for.

    Args:
        law: A `Material`, or any object with `energy(F)` for a 3 × 3 F.
        iterations: Of Newton's method for the thickness. Where they do not suffice, the energy is
            NaN. The default is 4 for a nearly incompressible law, and else 8.
    """

    def __init__(self, law: Any, *, iterations: int | None = None) -> None:
        self._keeps_volume = as_law(law).nearly_incompressible
        if "placeholders" not in patches.installed():
            raise RunError("PlaneStress needs the UFL of dolfinx 0.10 or 0.11.")
        self.law = law
        self._iterations = (4 if self._keeps_volume else 8) if iterations is None else iterations

    def thickness(self, F: Expr) -> Expr:
        """The stretch across the sheet, at which its faces bear no stress."""
        if size_of(F) != 2:
            raise InputError("PlaneStress takes the 2 × 2 F in the plane of the sheet.")
        stretch = frozen(1.0 / (ufl.det(F) if self._keeps_volume else ufl.sqrt(ufl.det(F))))
        for _ in range(self._iterations):
            stress, stiffness = self._across(F, stretch)
            step = stress / (stiffness * stretch)
            stretch = frozen(stretch * ufl.exp(-step / ufl.sqrt(1.0 + (step / _LONGEST_STEP) ** 2)))
        # One more step is differentiated, which gives the energy three exact derivatives.
        stress, stiffness = self._across(F, stretch)
        found = ufl.conditional(ufl.lt(abs(stress), _TOLERANCE * stiffness * stretch), 1.0, 0.0)
        return stretch - stress * frozen(found / (found * stiffness))

    def deformation(self, F: Expr) -> Expr:
        """The 3 × 3 F, as `check_range` and the law's own methods take it."""
        return _with_thickness(F, self.thickness(F))

    def energy(self, F: Expr) -> Expr:
        """ψ per undeformed volume; times the sheet's thickness, it is per area."""
        return self._energy(self.deformation(F))

    def energy_of_C(self, C: Expr) -> Expr:
        """The same of the 2 × 2 C = FᵀF."""
        return self.energy(root_of(C))

    def second_piola_stress(self, F: Expr) -> Expr:
        return ufl.inv(F) * self.stress(F)

    def stress(self, F: Expr) -> Expr:
        """The first Piola-Kirchhoff stress, 2 × 2."""
        F = ufl.variable(F)
        return ufl.diff(self.energy(F), F)

    def cauchy_stress(self, F: Expr) -> Expr:
        return self.stress(F) * F.T / (ufl.det(F) * self.thickness(F))

    def _energy(self, F: Expr) -> Expr:
        with warnings.catch_warnings(action="ignore", category=PannWarning):  # of locking
            return self.law.energy(F)

    def _across(self, F: Expr, stretch: Expr) -> tuple[Expr, Expr]:
        """P33 and its derivative in F33."""
        stretch = ufl.variable(stretch)
        stress = ufl.diff(self._energy(_with_thickness(F, stretch)), stretch)
        return stress, ufl.diff(stress, stretch)


def _with_thickness(F: Expr, stretch: Expr) -> Expr:
    return ufl.as_matrix([[F[0, 0], F[0, 1], 0], [F[1, 0], F[1, 1], 0], [0, 0, stretch]])

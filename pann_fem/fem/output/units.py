"""The units in which forces are given and reported."""

from dataclasses import dataclass

from pann_fem.data.files.tables.units import Unit
from pann_fem.errors import InputError, unknown
from pann_fem.fem.mesh.domain import METRES
from pann_fem.law.units import PASCALS, conversion


@dataclass(frozen=True)
class Units:
    """The solver's forces are in stress × length². With a length unit, users' are in newtons."""

    stress: str | None = None
    length: str | None = None

    def __post_init__(self) -> None:
        if self.stress is not None and self.stress not in PASCALS:
            raise unknown("stress unit", self.stress, PASCALS)
        if self.length is not None and self.length not in METRES:
            raise unknown("length unit", self.length, METRES)
        if self.length and not self.stress:
            raise InputError(
                "length_unit gives forces in newtons only if stresses have a unit too: set "
                "stress_unit, and fit each model with one."
            )

    @property
    def force(self) -> float:
        """The solver's unit of force, in the user's."""
        return PASCALS[str(self.stress)] * METRES[self.length] ** 2 if self.length else 1.0

    @property
    def weight(self) -> float:
        """The user's unit of density × acceleration, which is N/m³ then, in the solver's."""
        return METRES[self.length] ** 3 / self.force if self.length else 1.0

    def factor(self, unit: Unit) -> float | None:
        """From a column's unit to the user's, or to seconds. None if the user has none."""
        if unit.kind == "stress":
            return unit.factor * conversion(unit.base, self.stress) if self.stress else None
        if unit.kind in ("length", "force") and not self.length:
            return None
        return unit.factor * (1e-3 / METRES[str(self.length)] if unit.kind == "length" else 1.0)

    def label(self, text: str, quantity: str) -> str:
        """The text, and the unit of the quantity in brackets if it has one."""
        stress, length = self.stress, self.length
        work = f"N {length}" if length else stress and f"{stress} × length³"
        unit = {
            "force": "N" if length else stress and f"{stress} × length²",
            "moment": work,
            "energy": work,
            "pressure": stress,
            "length": length,
            "area": length and f"{length}²",
            "volume": length and f"{length}³",
            "angle": "degrees",
        }.get(quantity)
        return f"{text} ({unit})" if unit else text

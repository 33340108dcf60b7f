"""What acts on a part. Each load is its value times the factor that its history gives."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from pann_fem.errors import InputError
from pann_fem.law.arguments import finite_array

Field = float | Callable[[np.ndarray], Any]
RAMP = ((0.0, 0.0), (1.0, 1.0))
# A load that acts at time 0 already is brought up from nothing between this time and 0.
BEFORE_START = -1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Load:
    """The options of every load.

    Attributes:
        history: Pairs (time, factor), joined by straight lines and held level beyond the ends.
            By default the factor rises from 0 to 1 as the time does.
        name: What results call the load; by default its region.
    """

    history: Sequence[Sequence[float]] = RAMP
    name: str | None = None

    def __post_init__(self) -> None:
        pairs = finite_array(self.history, "history")
        if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
            raise InputError("history must be a list of [time, factor] pairs.")
        if pairs[0, 0] < 0.0 or (np.diff(pairs[:, 0]) <= 0.0).any():
            raise InputError("the times of a history must be 0 or more, and must rise.")

    @property
    def label(self) -> str:
        return self.name or getattr(self, "region", None) or type(self).__name__.lower()

    @property
    def title(self) -> str:
        """What messages call it."""
        return f"the {type(self).__name__.lower()} of {self.label!r}"

    def factor(self, time: float) -> float:
        times, factors = np.transpose(self.history)
        lead_in = min(1.0, 1.0 - time / BEFORE_START)
        return float(np.interp(time, times, factors)) * lead_in


@dataclass(frozen=True, eq=False)
class Displacement(Load):
    """Prescribed components of u: numbers, or functions of the points x, (3, n). None is free."""

    region: str
    _: KW_ONLY
    x: Field | None = None
    y: Field | None = None
    z: Field | None = None


@dataclass(frozen=True, eq=False)
class Rotation(Load):
    """A rigid rotation of a region, by any angle in degrees, anticlockwise about the axis.

    Attributes:
        centre: A point of the axis; by default the middle of the region.
        components: The components of u that are prescribed, such as "xy"; by default all.
    """

    region: str
    angle: float
    _: KW_ONLY
    axis: Sequence[float] = (0.0, 0.0, 1.0)
    centre: Sequence[float] | None = None
    components: str | None = None


@dataclass(frozen=True, eq=False)
class Roller(Load):
    """Faces stay on a rigid wall of the shape that they have at rest, and are free to slide.

    It suits a plane of symmetry or a frictionless bore. `value` is the wall's outward travel.
    """

    region: str
    value: float = 0.0


@dataclass(frozen=True, eq=False)
class Force(Load):
    """A dead total force, spread evenly over a region of faces, cells, edges or points at rest."""

    region: str
    value: Any


@dataclass(frozen=True, eq=False)
class Traction(Load):
    """A dead force per undeformed area: numbers, or a UFL vector."""

    region: str
    value: Any


@dataclass(frozen=True, eq=False)
class Pressure(Load):
    """A pressure that follows the deformed surface: a number or a UFL scalar. Positive pushes.

        traction per undeformed area = −p cof(F) N

    It is that of a fluid, which does not act where contact seals a face, nor behind a seal.

    Attributes:
        inlet: A point at rest, or several, near the faces where the fluid enters.
    """

    region: str
    value: Any
    _: KW_ONLY
    inlet: Sequence[float] | Sequence[Sequence[float]] | None = None


@dataclass(frozen=True, eq=False)
class Gravity(Load):
    """A dead force of density × acceleration per undeformed volume, on a region or everywhere.

    Each is numbers or a UFL expression, so this serves for any body force.
    """

    acceleration: Any
    _: KW_ONLY
    density: Any
    region: str | None = None


@dataclass(frozen=True, eq=False)
class Volume(Load):
    """A cavity that is pumped to `ratio` times its volume at rest, at whatever pressure it takes.

        V(u) = ratio × V(0),    with the pressure as its Lagrange multiplier

    The region is its wall. It may be open to planes of symmetry, and have other flat openings.
    """

    region: str
    ratio: float


def corners(loads: Sequence[Load]) -> list[float]:
    """The times at which some load changes its course, from 0 on."""
    return sorted({0.0, *(float(time) for load in loads for time, _ in load.history)})

"""How to read a file: the keys of one entry of a study, with their columns, units and sizes."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

from pann_fem._schema import checked
from pann_fem.data.files.keys import Bounds, CurveKeys
from pann_fem.data.files.tables.headers import fold
from pann_fem.data.files.tables.units import EXAMPLES, Unit, unit
from pann_fem.errors import InputError, unknown
from pann_fem.law.modes import MODES

DEFORMATIONS = ("stretch", "strain", "displacement", "volume_ratio")
LOADS = ("stress", "force", "pressure")
LATERALS = ("lateral_stretch", "lateral_strain")
_UNITS = {"strain": "ratio", "stress": "stress", "force": "force", "displacement": "length"}
_UNITS |= {"time": "time", "frequency": "frequency"}
_OF_TIME = ("time", "frequency", "storage", "loss", "tan_delta")
# The keys whose values are taken as they are.
_AS_GIVEN = (
    *("mode", "sheet", "block", "header", "delimiter", "decimal", "encoding"),
    *("compression", "flip_lateral", "poissons_ratio", "axial_stretch", "axes", "angle"),
    *("tare", "slack", "preload", "branch", "cycle", "rupture", "rate", "ramp", "modulus"),
)
_EITHER = (
    *(DEFORMATIONS, LOADS, (*LATERALS, "poissons_ratio")),
    *(("area", "diameter", "width"), ("slack", "preload")),
    *(("time", "rate"), ("ramp", "rate"), ("loss", "tan_delta")),
)
_MODE_NAMES = {
    "uniaxial": "uniaxial uniax uni ut uc tension tensile compression simpletension",
    "equibiaxial": "equibiaxial equibiax equalbiaxial et eb ebt",
    "pure_shear": "pureshear planar planarshear ps",
    "biaxial": "biaxial generalbiaxial",
    "simple_shear": "simpleshear ss",
    "volumetric": "volumetric hydrostatic",
    "confined": "confined oedometric",
    "dma": "dma dmta frequencysweep",
}
_MODES = {name: mode for mode, names in _MODE_NAMES.items() for name in names.split()}


def mode_of(text: str, where: str) -> tuple[str, str]:
    """The mode that a user's word names, and "tension" or "compression" if it says so."""
    word = re.sub(r"[\W_]", "", fold(text))
    mode = _MODES.get(word) or _MODES.get(
        re.sub(r"(tension|tensile|extension|compression)$", "", word)
    )
    if mode is None:
        raise unknown("mode", text[:60], (*MODES, "dma"), where=where)
    if word == "uc" or word.endswith("compression"):
        return mode, "compression"
    return mode, "tension" * (word == "ut" or word.endswith(("tension", "tensile")))


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. Each attribute is the key of that name, and None leaves it to the file.

    Attributes:
        columns: The columns that the user named, by the key of their quantity.
        timing: Likewise those of the time and of DMA.
        units: By "strain", "stress", "force", "displacement", "time" and "frequency".
        direction: "tension" or "compression", where the name of the mode says so.
        lengths, areas: In mm and mm², for one direction or for two.
    """

    mode: str | None = None
    t: dict[str, float | str] = field(default_factory=dict)
    where: dict[str, Any] = field(default_factory=dict)
    lines: tuple[float, float] | None = None
    test: tuple[str | int, ...] = ()
    sheet: str | int | None = None
    block: int | None = None
    header: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    columns: dict[str, list[str | int]] = field(default_factory=dict)
    timing: dict[str, list[str | int]] = field(default_factory=dict)
    rate: float | str | None = None
    ramp: float | None = None
    modulus: str | None = None
    units: dict[str, Unit] = field(default_factory=dict)
    strain_measure: str | None = None
    stress_measure: str | None = None
    lengths: tuple[float, ...] = ()
    areas: tuple[float, ...] = ()
    compression: bool | None = None
    direction: str = ""
    flip_lateral: bool | None = None
    poissons_ratio: float | None = None
    axial_stretch: float | None = None
    axes: str | int | None = None
    angle: float | None = None
    tare: bool | None = None
    slack: float | bool | None = None
    preload: float | bool | None = None
    branch: str = "loading"
    cycle: int | None = None
    rupture: bool | None = None
    stretch_range: tuple[float, float] | None = None


def options(entry: CurveKeys) -> ReadOptions:
    if type(entry.lateral_stretch) is float:
        if entry.lateral_stretch != 1.0 or "poissons_ratio" in entry:
            raise entry.error(
                "a lateral stretch is 1 at rest, so it can be no other constant: name its column, "
                "or give only 'poissons_ratio'."
            )
        instead = {"lateral_stretch": False, "poissons_ratio": 0.0}
        entry = CurveKeys.read(entry.stated() | instead, entry.place)
    _check(entry)
    return ReadOptions(
        **entry.stated(_AS_GIVEN),
        t=_parameters(entry),
        where=_conditions(entry),
        test=tuple(_each(entry, "test", str | int)) if "test" in entry else (),
        lines=_range(entry, "lines"),
        columns={k: _columns(entry, k) for k in DEFORMATIONS + LOADS + LATERALS if k in entry},
        timing={key: _columns(entry, key) for key in _OF_TIME if key in entry},
        units={
            name: _unit(entry, f"{name}_unit", entry.needed(f"{name}_unit"), kind)
            for name, kind in _UNITS.items()
            if f"{name}_unit" in entry
        },
        strain_measure=_measure(entry, "strain_measure", "green"),
        stress_measure=_measure(entry, "stress_measure", "pk2"),
        lengths=_sizes(entry, "length"),
        areas=_areas(entry),
        stretch_range=_range(entry, "stretch_range"),
    )


def _check(entry: CurveKeys) -> None:
    for keys in _EITHER:
        if len(given := [key for key in keys if entry.given.get(key, False) is not False]) > 1:
            raise entry.error(f"{given[0]!r} and {given[1]!r} say the same thing: keep one.")
    if entry.mode is not None:
        mode_of(entry.mode, entry.place)
    if entry.delimiter is not None and not re.fullmatch(r'[^\w"\r\n\0.+-]', entry.delimiter):
        raise entry.error('\'delimiter\' must be one character, such as ";", "\\t" or " ".')
    if isinstance(entry.rate, float) and not 1e-12 < abs(entry.rate) < 1e12:
        raise entry.error("'rate' is that of the stretch, per second, such as 0.05.")
    if not 0.0 <= (entry.ramp or 0.0) < 1e12:
        raise entry.error("'ramp' is the seconds from rest to the first row, such as 0.5.")
    if entry.cycle == 0:
        raise entry.error("'cycle' counts from 1, or back from -1 for the last.")
    if not -1.0 < (entry.poissons_ratio or 0.0) <= 0.5:
        raise entry.error("'poissons_ratio' must be above -1 and at most 0.5.")


def _parameters(entry: CurveKeys) -> dict[str, float | str]:
    if not isinstance(given := entry.given.get("t", {}), dict):
        raise entry.error("'t' must name each parameter, as in t = { thinner = 50 }.")
    place = f"{entry.place}, [t]"
    t = {name: checked(value, float | str, name, place) for name, value in given.items()}
    if "" in t or any(isinstance(value, float) and abs(value) > 1e30 for value in t.values()):
        raise InputError(f"{place}: each parameter needs a name, and a value within 1e30.")
    return t


def _each(entry: CurveKeys, key: str, kind: Any) -> list[Any]:
    """The values of a key that holds one value or a list of them."""
    return _items(entry.given[key], kind, key, entry.place)


def _items(value: Any, kind: Any, key: str, place: str) -> list[Any]:
    if checked(value, kind | list, key, place) == []:
        raise InputError(f"{place}: the list {key!r} is empty: fill it, or leave the key out.")
    items = value if isinstance(value, list) else [value]
    return [checked(item, kind, key, place) for item in items]


def _columns(entry: CurveKeys, key: str) -> list[str | int]:
    if key in LATERALS and entry.given[key] is False:
        return []
    return _each(entry, key, str | int)


def _measure(entry: CurveKeys, key: str, third: str) -> str | None:
    if key not in entry:
        return None
    if entry.given[key] is True:  # the word without its quotes
        return "true"
    known = ("engineering", "nominal", "true", third)
    if (measure := checked(entry.given[key], str, key, entry.place)) not in known:
        raise unknown(key, measure, known, where=entry.place)
    return "nominal" if measure == "engineering" else measure


def _range(entry: CurveKeys, key: str) -> tuple[float, float] | None:
    if key not in entry:
        return None
    ends = _each(entry, key, float)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise entry.error(f"{key!r} must be [least, greatest].")
    return ends[0], ends[1]


def _conditions(entry: CurveKeys) -> dict[str, Any]:
    """By column: a list of values, or a range as a tuple."""
    conditions: dict[str, Any] = {}
    place = f"{entry.place}, [where]"
    for name, value in entry.where.items():
        if isinstance(value, dict):
            ends = Bounds.read(value, f"{place}, [{name}]")
            conditions[name] = ends.min, ends.max
        else:
            conditions[name] = _items(value, float | str, name, place)
    return conditions


def _unit(entry: CurveKeys, key: str, text: str, kind: str) -> Unit:
    scaled = re.fullmatch(r"\s*(\d*\.?\d+(?:e-?\d\d?)?)\s*(\D.*)?", text)  # such as "0.1 kPa"
    found = unit(text)
    if found is None and scaled and float(scaled[1]) and (found := unit(scaled[2] or "1")):
        found = found._replace(factor=found.factor * float(scaled[1]))
    if found is None or found.kind != kind:
        example = f'"{EXAMPLES[kind]}"' + ' or "fraction"' * (kind == "ratio")
        raise entry.error(
            f"{key!r} has the unknown unit {text!r:.40}: write one such as {example}."
        )
    return found


def _sizes(entry: CurveKeys, key: str) -> tuple[float, ...]:
    """In mm or mm², from numbers in those, or from text such as "0.5 in"."""
    sizes = []
    for value in _each(entry, key, float | str) if key in entry else []:
        if isinstance(value, str):
            match = re.fullmatch(r"\s*(\d+\.?\d*(?:e-?\d+)?|\.\d+)\s*([^\d\s.,].*)?", value)
            if not match:
                raise entry.error(f'{key!r} must be a number, or text such as "2.5 cm".')
            kind = "area" if key == "area" else "length"
            value = float(match[1]) * _unit(entry, key, match[2] or EXAMPLES[kind], kind).factor
        if not 1e-12 < value < 1e12:
            raise entry.error(f"{key!r} must be a positive size, not {value:g}.")
        sizes.append(value)
    if len(sizes) > 1 and key in ("thickness", "diameter"):
        raise entry.error(f"{key!r} takes one size: give each specimen its 'area'.")
    return tuple(sizes)


def _areas(entry: CurveKeys) -> tuple[float, ...]:
    if ("width" in entry) != ("thickness" in entry):
        raise entry.error("'width' and 'thickness' give the area together: set both, or 'area'.")
    if "width" in entry:
        return tuple(width * _sizes(entry, "thickness")[0] for width in _sizes(entry, "width"))
    return _sizes(entry, "area") or tuple(math.pi / 4 * d**2 for d in _sizes(entry, "diameter"))

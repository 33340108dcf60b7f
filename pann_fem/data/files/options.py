"""The keys of one entry of a study file, checked."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

from pann_fem._toml import Section
from pann_fem.data.files.tables.headers import fold
from pann_fem.data.files.tables.units import EXAMPLES, Unit, unit
from pann_fem.data.states import MODES
from pann_fem.errors import unknown

DEFORMATIONS = ("stretch", "strain", "displacement", "volume_ratio")
LOADS = ("stress", "force", "pressure")
LATERALS = ("lateral_stretch", "lateral_strain")
_UNITS = {"strain": "ratio", "stress": "stress", "force": "force", "displacement": "length"}
_SIZES = ("length", "area", "width", "thickness", "diameter")
FILE_KEYS: tuple[str, ...] = ("files", "t", "where", "lines", "test", "stress_unit")
FILE_KEYS += ("sheet", "block", "header", "delimiter", "decimal", "encoding")
KEYS = (
    *FILE_KEYS,
    *("mode", *DEFORMATIONS, *LOADS, *LATERALS, "strain_unit", "force_unit", "displacement_unit"),
    *("strain_measure", "stress_measure", *_SIZES, "compression", "flip_lateral"),
    *("poissons_ratio", "axial_stretch", "axes", "angle"),
    *("tare", "slack", "preload", "branch", "cycle", "rupture", "stretch_range"),
)
# The keys whose values are taken as they are, by their kinds.
_PLAIN: dict[Any, str] = {
    str: "mode delimiter encoding",
    int: "block header cycle",
    bool: "compression flip_lateral tare rupture",
    float: "poissons_ratio axial_stretch angle",
    (str, int): "sheet axes",
    (bool, float): "slack preload",
}
_EITHER = (
    *(DEFORMATIONS, LOADS, (*LATERALS, "poissons_ratio")),
    *(("area", "diameter", "width"), ("slack", "preload")),
)
_MODE_NAMES = {
    "uniaxial": "uniaxial uniax uni ut uc tension tensile compression simpletension",
    "equibiaxial": "equibiaxial equibiax equalbiaxial et eb ebt",
    "pure_shear": "pureshear planar planarshear ps",
    "biaxial": "biaxial generalbiaxial",
    "simple_shear": "simpleshear ss",
    "volumetric": "volumetric hydrostatic",
    "confined": "confined oedometric",
}
_MODES = {name: mode for mode, names in _MODE_NAMES.items() for name in names.split()}


def mode_of(text: str, where: str) -> tuple[str, str]:
    """The mode that a user's word names, and "tension" or "compression" if it says so."""
    word = re.sub(r"[\W_]", "", fold(text))
    mode = _MODES.get(word) or _MODES.get(
        re.sub(r"(tension|tensile|extension|compression)$", "", word)
    )
    if mode is None:
        raise unknown("mode", text[:60], MODES, where=where)
    if word == "uc" or word.endswith("compression"):
        return mode, "compression"
    return mode, "tension" * (word == "ut" or word.endswith(("tension", "tensile")))


@dataclass(frozen=True)
class Options:
    """How to read a file. Each attribute is the key of that name, and None leaves it to the file.

    Attributes:
        columns: The columns that the user named, by the key of their quantity.
        units: By "strain", "stress", "force" and "displacement".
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


def options(entry: Section) -> Options:
    if type(lateral := entry.values.get("lateral_stretch")) is float:
        if lateral != 1.0 or "poissons_ratio" in entry:
            raise entry.error(
                "a lateral stretch is 1 at rest, so it can be no other constant: name its column, "
                "or give only 'poissons_ratio'."
            )
        values = {**entry.values, "lateral_stretch": False, "poissons_ratio": 0.0}
        entry = Section(values, entry.where)
    get = entry.get
    for keys in _EITHER:
        if len(given := [key for key in keys if entry.values.get(key, False) is not False]) > 1:
            raise entry.error(f"{given[0]!r} and {given[1]!r} say the same thing: keep one.")
    if "mode" in entry:
        mode_of(get("mode", str), entry.where)
    if "delimiter" in entry and not re.fullmatch(r'[^\w"\r\n\0.+-]', get("delimiter", str)):
        raise entry.error('\'delimiter\' must be one character, such as ";", "\\t" or " ".')
    if get("cycle", int, 1) == 0:
        raise entry.error("'cycle' counts from 1, or back from -1 for the last.")
    if "t" in entry and not isinstance(entry.values["t"], dict):
        raise entry.error("'t' must name each parameter, as in t = { thinner = 50 }.")
    t = entry.table("t")
    values = {name: t.get(name, (float, str)) for name in t.values}
    if "" in values or any(isinstance(v, float) and abs(v) > 1e30 for v in values.values()):
        raise t.error("each parameter needs a name, and a value within 1e30.")
    if not -1.0 < get("poissons_ratio", float, 0.0) <= 0.5:
        raise entry.error("'poissons_ratio' must be above -1 and at most 0.5.")
    return Options(
        **{k: get(k, kinds) for kinds, keys in _PLAIN.items() for k in keys.split() if k in entry},
        t=values,
        where=_conditions(entry.table("where")),
        test=tuple(_each(entry, "test", (str, int))) if "test" in entry else (),
        lines=_range(entry, "lines"),
        decimal=entry.choice("decimal", (".", ","), None),
        columns={k: _columns(entry, k) for k in DEFORMATIONS + LOADS + LATERALS if k in entry},
        units={
            name: _unit(entry, f"{name}_unit", get(f"{name}_unit", str), kind)
            for name, kind in _UNITS.items()
            if f"{name}_unit" in entry
        },
        strain_measure=_measure(entry, "strain_measure", "green"),
        stress_measure=_measure(entry, "stress_measure", "pk2"),
        lengths=_sizes(entry, "length"),
        areas=_areas(entry),
        branch=entry.choice("branch", ("loading", "unloading", "mean", "all"), "loading"),
        stretch_range=_range(entry, "stretch_range"),
    )


def _each(entry: Section, key: str, kinds: tuple[type, ...]) -> list[Any]:
    """The values of a key that holds one value or a list of them."""
    value = entry.get(key, (*kinds, list))
    if value == []:
        raise entry.error(f"the list {key!r} is empty: fill it, or leave the key out.")
    values = value if isinstance(value, list) else [value]
    return [Section({key: item}, entry.where).get(key, kinds) for item in values]


def _columns(entry: Section, key: str) -> list[str | int]:
    if key in LATERALS and entry.values[key] is False:
        return []
    return _each(entry, key, (str, int))


def _measure(entry: Section, key: str, third: str) -> str | None:
    if entry.values.get(key) is True:  # the word without its quotes
        return "true"
    measure = entry.choice(key, ("engineering", "nominal", "true", third), None)
    return "nominal" if measure == "engineering" else measure


def _range(entry: Section, key: str) -> tuple[float, float] | None:
    if key not in entry:
        return None
    ends = _each(entry, key, (float,))
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise entry.error(f"{key!r} must be [least, greatest].")
    return ends[0], ends[1]


def _conditions(where: Section) -> dict[str, Any]:
    """By column: a list of values, or a range as a tuple."""
    conditions: dict[str, Any] = {}
    for name, value in where.values.items():
        if isinstance(value, dict):
            ends = where.table(name).allow("min", "max")
            conditions[name] = ends.get("min", float, -math.inf), ends.get("max", float, math.inf)
        else:
            conditions[name] = _each(where, name, (float, str))
    return conditions


def _unit(entry: Section, key: str, text: str, kind: str) -> Unit:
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


def _sizes(entry: Section, key: str) -> tuple[float, ...]:
    """In mm or mm², from numbers in those, or from text such as "0.5 in"."""
    sizes = []
    for value in _each(entry, key, (float, str)) if key in entry else []:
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


def _areas(entry: Section) -> tuple[float, ...]:
    if ("width" in entry) != ("thickness" in entry):
        raise entry.error("'width' and 'thickness' give the area together: set both, or 'area'.")
    if "width" in entry:
        return tuple(width * _sizes(entry, "thickness")[0] for width in _sizes(entry, "width"))
    return _sizes(entry, "area") or tuple(math.pi / 4 * d**2 for d in _sizes(entry, "diameter"))

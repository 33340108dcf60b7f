"""Tables of targets: displacements at points, the points of a curve, a force-displacement curve."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pann_fem.data.files.source import read_table
from pann_fem.data.files.tables.table import Table
from pann_fem.data.files.tables.units import Unit
from pann_fem.errors import InputError
from pann_fem.fem.mesh.domain import AXES
from pann_fem.fem.output.units import Units
from pann_fem.law.units import PASCALS


def read_points(path: Path, dim: int, scale: float | None, units: Units) -> np.ndarray:
    """The columns x, y and in 3D z, (n, dim), in the unit of x."""
    table = read_table(path)
    scale = scale or _to_length(table, table.find(AXES[0], "the points"), units)
    return scale * _positions(table, dim)


def read_displacements(
    path: Path, dim: int, scale: float | None, units: Units
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The points and their displacements, both (n, dim); and the times, if any.

    A displacement that is missing, as a column or as a cell, is NaN. Rows without any are left out.

    Args:
        scale: A factor on all lengths. By default they are converted, if they have a unit.
    """
    table, in_pixels = _correlated(read_table(path))
    if in_pixels and scale is None:
        raise table.error("its lengths are pixels: give length_scale, the size of a pixel.")
    u = np.full((len(table.rows), dim), np.nan)
    x_column = table.find(AXES[0], "the points")
    for i, (axis, letter) in enumerate(zip(AXES[:dim], "uvw", strict=False)):
        usual = f"u{axis}", f"d{axis}", f"displacement_{axis}", letter
        names = [name for name in usual if table.matches(name)]
        if len(names) > 1:
            raise table.error(f"both {names[0]!r} and {names[1]!r} may be u{axis}: rename one.")
        if names:
            u[:, i] = _lengths(table, table.find(names[0], "a displacement"), x_column)
    measured = np.flatnonzero(~np.isnan(u).all(axis=1))
    if not len(measured):
        wanted = ", ".join(f"u{axis}" for axis in AXES[:dim])
        raise table.error(f"it has no displacements: name their columns {wanted}.")
    table = table.take(measured)
    times = None
    if table.matches("time"):
        column = table.find("time", "the time")
        times = _complete(table, column) * _to_seconds(table, column)
    factors = np.full(dim, scale or _to_length(table, x_column, units))
    factors[1] *= -1.0 if in_pixels else 1.0
    return factors * _positions(table, dim), factors * u[measured], times


def _to_length(table: Table, column: int, units: Units) -> float:
    """The factor to the user's unit; 1 unless both they and the column have one."""
    unit = _unit(table, column, "length")
    return (units.factor(unit) if unit else None) or 1.0


def _to_seconds(table: Table, column: int) -> float:
    unit = table.headers[column].unit
    return unit.factor if unit and unit.kind == "time" else 1.0


def _correlated(table: Table) -> tuple[Table, bool]:
    """Without what image correlation adds; and whether it is in DICe's pixels, whose y points down.

    VIC and DICe mark a lost point by sigma = −1. VIC's lengths have capitals, and its pixels small
    letters. DICe's lengths, which it has only after a calibration, are those of the MODEL.
    """
    if table.matches("sigma"):
        table = table.take(np.flatnonzero(table.numbers(table.find("sigma", "a point")) != -1.0))
    names = [re.split(r"[(\[]", name)[0].strip() for name in table.names]
    words = [name.upper().replace(" ", "_") for name in names]
    if "COORDINATE_X" not in words and "MODEL_COORDINATES_X" not in words:
        pixels = [name in ("x", "y", "u", "v") and name.upper() in names for name in names]
        pairs = zip(table.names, pixels, strict=True)
        return replace(table, names=["" if is_pixel else name for name, is_pixel in pairs]), False
    if "FRAME" in words:
        raise table.error(
            "it follows one subset through time: let DICe write a file for each frame."
        )
    in_pixels = "MODEL_COORDINATES_X" not in words
    place, motion = ("COORDINATE", "") if in_pixels else ("MODEL_COORDINATES", "MODEL_")
    ours = {f"{place}_{axis.upper()}": axis for axis in AXES}
    ours |= {f"{motion}DISPLACEMENT_{axis.upper()}": f"u{axis}" for axis in AXES}
    return replace(table, names=[ours.get(word, "") for word in words]), in_pixels


class ForceCurve(NamedTuple):
    """A force over the displacement, or over the time if the table has no displacement.

    Attributes:
        factor: Turns the forces into the case's unit of force. It is 1 if the header names no unit
            of force, and None if it does but the other units are not known.
    """

    over: np.ndarray
    force: np.ndarray
    factor: float | None
    is_timed: bool


def read_force_curve(path: Path, units: Units, length_scale: float | None) -> ForceCurve:
    """Its displacements are multiplied by `length_scale`."""
    table = read_table(path)
    quantities = [header.quantity for header in table.headers]
    has_travel = "displacement" in quantities or table.matches("displacement")
    is_timed = bool(table.matches("time")) and not has_travel
    columns = [
        quantities.index(name) if quantities.count(name) == 1 else table.find(name, "a force curve")
        for name in ("time" if is_timed else "displacement", "force")
    ]
    over, force = (table.numbers(column) for column in columns)
    whole = ~np.isnan(over + force)
    if not whole.any():
        raise table.error("no row has both a displacement and a force: fill them in.")
    length = None if is_timed else _unit(table, columns[0], "length")
    if is_timed:
        scale = _to_seconds(table, columns[0])
    else:
        scale = length_scale or _to_length(table, columns[0], units)
    newtons = _unit(table, columns[1], "force")
    factor = units.factor(newtons) if newtons else 1.0
    if factor is None and newtons and length and units.stress:
        # The column of the displacement tells the unit of the mesh.
        metres = 1e-3 * length.factor / scale
        factor = newtons.factor / (PASCALS[units.stress] * metres**2)
    return ForceCurve(scale * over[whole], force[whole], factor, is_timed)


def _positions(table: Table, dim: int) -> np.ndarray:
    columns = [table.find(axis, "the points") for axis in AXES[:dim]]
    for column in columns:
        _complete(table, column)
    return np.stack([_lengths(table, column, columns[0]) for column in columns], axis=1)


def _complete(table: Table, column: int) -> np.ndarray:
    values = table.numbers(column)
    for row in np.flatnonzero(np.isnan(values)).tolist():
        raise table.error("the cell is empty: fill it in, or delete the row.", row, column)
    return values


def _lengths(table: Table, column: int, like: int) -> np.ndarray:
    """A column in the unit of another. Only known units of length can differ."""
    own, other = table.headers[column], table.headers[like]
    if own.unit and other.unit and own.unit.kind == other.unit.kind == "length":
        return table.numbers(column) * own.unit.factor / other.unit.factor
    units = {header.unit or header.odd_unit.casefold() for header in (own, other)}
    if len(units - {""}) > 1:
        raise table.error(f"its unit is not that of {table.title(like)}: convert it.", None, column)
    return table.numbers(column)


def _unit(table: Table, column: int, kind: str) -> Unit | None:
    """That which the column's header names."""
    header = table.headers[column]
    if header.unit and header.unit.kind != kind:
        raise InputError(f"{table.where}, {table.title(column)}: it must hold a {kind}.")
    return header.unit

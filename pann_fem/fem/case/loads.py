"""The loads of a case file."""

from pathlib import Path
from typing import Any

import meshio
import numpy as np

from pann_fem._files import MIB, require_file
from pann_fem._schema import located
from pann_fem.data.files.source import read_table
from pann_fem.data.files.tables.table import Table
from pann_fem.errors import InputError
from pann_fem.fem.case.load_keys import ForceKeys, HistoryFile, LoadKeys, Loads
from pann_fem.fem.case.sources.formula import Formula
from pann_fem.fem.mesh.domain import AXES, Domain
from pann_fem.fem.mesh.vtk_files import read_grid
from pann_fem.fem.output.units import Units
from pann_fem.fem.solver.contact import Contact, Obstacle
from pann_fem.fem.solver.loads.definitions import (
    Displacement,
    Force,
    Gravity,
    Load,
    Pressure,
    Roller,
    Rotation,
    Traction,
    Volume,
)
from pann_fem.law.arguments import numbers

MAX_SURFACE_BYTES = 128 * MIB
KINDS: dict[str, type[Load]] = {
    "displacement": Displacement,
    "rotation": Rotation,
    "roller": Roller,
    "force": Force,
    "traction": Traction,
    "pressure": Pressure,
    "volume": Volume,
    "gravity": Gravity,
    "obstacle": Obstacle,
    "contact": Contact,
}


def read_loads(
    parent: Loads, domain: Domain, units: Units, folder: Path, files: list[Path]
) -> list[Load]:
    """Kind by kind, as in `KINDS`, and then as in the case. What they read is added to `files`."""
    loads = []
    for key, kind in KINDS.items():
        for table in getattr(parent, key):
            with located(table):
                arguments = _arguments(table, domain, units)
                if isinstance(table.history, dict):
                    spec = HistoryFile.read(table.history, f"{table.place}, history")
                    files.append(folder / spec.file)
                    arguments["history"] = _history(files[-1], spec.column, units)
                if "file" in table:
                    files.append(folder / arguments.pop("file"))
                    x, faces = _surface(files[-1], domain.dim)
                    arguments.setdefault("shape", "surface")
                    arguments["surface"] = x * arguments.pop("scale", 1.0), faces
                if kind is Obstacle and ("shape" not in arguments or "scale" in arguments):
                    raise table.error("give a shape, or else a file and perhaps its scale.")
                loads.append(kind(**arguments))
    return loads


def _arguments(table: LoadKeys, domain: Domain, units: Units) -> dict[str, Any]:
    """A load's keys, with formulas parsed, regions checked, and forces in the solver's units."""
    arguments = table.stated()
    for axis in AXES:
        if isinstance(arguments.get(axis), str):
            arguments[axis] = Formula(arguments[axis], table.place)
    named = arguments.get("region", arguments.get("regions"))
    for name in named if isinstance(named, list) else [named]:
        domain.region(name)
    if "density" in table:
        arguments["density"] *= units.weight
    if (key := "value" if isinstance(table, ForceKeys) else "force") in table:
        arguments[key] = (numbers(arguments[key], key, (domain.dim,)) / units.force).tolist()
    return arguments


def _history(path: Path, name: str, units: Units) -> list[list[float]]:
    """It begins at rest, unless the table begins at time 0."""
    table = read_table(path)
    columns = table.find("time", "a history"), table.find(name, "the history")
    pairs = np.column_stack([table.numbers(n) * _factor(table, n, units) for n in columns])
    rows = pairs[~np.isnan(pairs).any(axis=1)].tolist()
    return rows if rows and rows[0][0] <= 0.0 else [[0.0, 0.0], *rows]


def _factor(table: Table, column: int, units: Units) -> float:
    """From the unit in a column's header to that of the case; for times, to seconds."""
    unit = table.headers[column].unit
    if unit is None or unit.kind not in ("length", "force", "stress", "time"):
        return 1.0
    if (factor := units.factor(unit)) is not None:
        return factor
    key = "stress_unit" if unit.kind == "stress" else "length_unit"
    raise table.error(f"{table.title(column)} has a unit, and the case has none: give its {key}.")


def _surface(path: Path, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Points, and the triangles between them; in 2D, the segments of the line through them."""
    if dim == 2:
        table = read_table(path)
        x = np.column_stack([table.numbers(table.find(axis, "the outline")) for axis in "xy"])
        if np.isnan(x).any():
            raise table.error("a number is missing: fill it in.", int(np.isnan(x).any(1).argmax()))
        return x, np.arange(len(x) - 1)[:, None] + [0, 1]
    kind = path.suffix.lower()[1:]
    if kind not in ("stl", "obj", "ply", "vtu", "vtk"):
        raise InputError(f"{path}: give an obstacle as an .stl, .obj, .ply, .vtu or .vtk file.")
    require_file(path, limit=MAX_SURFACE_BYTES)
    x, polygons = _polygons(path, kind)
    if not polygons or any(nodes.shape[1] not in (3, 4) for nodes in polygons):
        raise InputError(f"{path} must hold a surface of triangles or quadrilaterals: export one.")
    halves = [nodes[:, [2, 3, 0]] for nodes in polygons if nodes.shape[1] == 4]
    faces = np.concatenate([*(nodes[:, :3] for nodes in polygons), *halves])
    return x[:, :3].astype(float), faces.astype(int)


def _polygons(path: Path, kind: str) -> tuple[np.ndarray, list[np.ndarray]]:
    """The points of a file, and the nodes of its faces."""
    if kind in ("vtu", "vtk"):
        grid = read_grid(path)
        return grid.x, [block.nodes for block in grid.blocks if block.dim == 2]
    try:
        with np.errstate(over="ignore"):  # meshio tries an STL file of text as a binary one first
            found = getattr(meshio, kind).read(str(path))
    except Exception as error:  # meshio lets through whatever its parsing raises
        raise InputError(f"{path} cannot be read ({error!r:.90}): write it again.") from None
    return found.points, [block.data for block in found.cells if block.dim == 2 and len(block)]

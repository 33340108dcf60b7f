"""The loads of a case file."""

from pathlib import Path
from typing import Any

import meshio
import numpy as np

from pann_fem._files import MIB, require_file
from pann_fem._toml import Section
from pann_fem.data.files.source import read_table
from pann_fem.errors import InputError
from pann_fem.fem.case.formula import Formula
from pann_fem.fem.case.grading import located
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
# Each table's load, its required keys and its optional keys, beside `name` and `history`.
KINDS: dict[str, tuple[type[Load], dict[str, Any], dict[str, Any]]] = {
    "displacement": (Displacement, {"region": str}, dict.fromkeys(AXES, (float, str))),
    "rotation": (
        Rotation,
        {"region": str, "angle": float},
        {"axis": list, "centre": list, "components": str},
    ),
    "roller": (Roller, {"region": str}, {"value": float}),
    "force": (Force, {"region": str, "value": list}, {}),
    "traction": (Traction, {"region": str, "value": list}, {}),
    "pressure": (Pressure, {"region": str, "value": float}, {"inlet": list}),
    "volume": (Volume, {"region": str, "ratio": float}, {}),
    "gravity": (Gravity, {"acceleration": list, "density": float}, {"region": str}),
    "obstacle": (
        Obstacle,
        {},
        {"shape": str, "region": (str, list), "file": str}
        | dict.fromkeys(("centre", "normal", "axis", "move", "force"), list)
        | dict.fromkeys(("radius", "edge_radius", "friction", "scale"), float),
    ),
    "contact": (Contact, {}, {"regions": (str, list), "friction": float}),
}


def read_loads(
    parent: Section, domain: Domain, units: Units, folder: Path, files: list[Path]
) -> list[Load]:
    """Kind by kind, as in `KINDS`, and then as in the case. What they read is added to `files`."""
    loads = []
    for kind, (load, required, optional) in KINDS.items():
        optional = {**optional, "name": str, "history": list}
        for section in parent.tables(kind):
            section.allow(*required, *optional)
            given = required | {key: optional[key] for key in optional if key in section}
            values = {key: section.get(key, types) for key, types in given.items()}
            for axis in AXES:
                if isinstance(values.get(axis), str):
                    values[axis] = Formula(values[axis], section.where)
            if "density" in values:
                values["density"] *= units.weight
            with located(section):
                named = values.get("region", values.get("regions"))
                for name in named if isinstance(named, list) else [named]:
                    domain.region(name)
                if (key := "value" if load is Force else "force") in values:
                    values[key] = (numbers(values[key], key, (domain.dim,)) / units.force).tolist()
                if "file" in values:
                    files.append(folder / values.pop("file"))
                    x, faces = _surface(files[-1], domain.dim)
                    values = {"shape": "surface", **values}
                    values["surface"] = x * values.pop("scale", 1.0), faces
                if load is Obstacle and ("shape" not in values or "scale" in values):
                    raise section.error("give a shape, or else a file and perhaps its scale.")
                loads.append(load(**values))
    return loads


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

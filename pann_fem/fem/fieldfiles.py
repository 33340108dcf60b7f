"""t from a field file: values at points, in a table or a ParaView file."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator
from scipy.spatial import KDTree, QhullError

from pann_fem._files import MIB, read_bytes
from pann_fem.errors import InputError, unknown
from pann_fem.fem.domain import AXES, point_text
from pann_fem.fem.sampling import Sites

MAX_BYTES = 1024 * MIB
# The mesh may stick out of the points' bounding box by this share of its size.
OVERHANG = 0.25


def read_field(path: Path, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The points, (n, 3), and the values, (n,), of the first of the names that the file has.

    A coordinate that the file leaves out is 0.
    """
    raw = read_bytes(path, limit=MAX_BYTES)
    if path.suffix.lower() in (".vtu", ".pvtu"):
        x, values = _paraview(path, names)
    elif path.suffix.lower() in (".csv", ".tsv", ".txt"):
        x, values = _table(path, raw, names)
    else:
        raise InputError(f"{path}: a field file is a .csv, .tsv, .txt, .vtu or .pvtu file.")
    if not (abs(x) < 1e100).all() or not np.isfinite(values).all():
        raise InputError(f"{path} holds NaN or infinity: give finite numbers.")
    return x, values


def _table(path: Path, raw: bytes, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    lines = [line for line in text.splitlines() if line.strip(" \t,;")[:1] not in ("", "#")]
    if len(lines) < 2:
        raise InputError(f"{path} needs a header such as 'x,y,z,{names[0]}', and rows of numbers.")
    delimiter = next((sign for sign in "\t;," if sign in lines[0]), None)
    try:
        cells = next(csv.reader(lines[:1], delimiter=delimiter)) if delimiter else lines[0].split()
    except csv.Error as error:
        raise InputError(f"{path}: {error}. Correct its header.") from None
    header = [cell.strip().removeprefix("'").casefold() for cell in cells]
    name = next((name for name in names if name.casefold() in header), None)
    if name is None:
        raise unknown("column", names[0], cells, where=str(path))
    axes = [axis for axis in AXES if axis in header]
    wanted = [*axes, name.casefold()]
    if not axes or any(header.count(column) > 1 for column in wanted):
        raise InputError(f"{path} needs columns x, y or z and {name!r}, each at most once.")
    body = "\n".join(lines[1:])
    body = body if delimiter == "," else body.replace(",", ".")
    columns = [header.index(column) for column in wanted]
    if delimiter == "," and any(line.count(",") >= len(header) for line in lines[1:]):
        raise InputError(f"{path} has rows with more cells than its header: use decimal points.")
    try:
        rows = np.loadtxt(
            io.StringIO(body), delimiter=delimiter, usecols=columns, ndmin=2, quotechar='"'
        )
    except ValueError as error:
        raise InputError(f"{path}: {str(error).rstrip('.')}. Give a number in each cell.") from None
    x = np.zeros((len(rows), 3))
    x[:, [AXES.index(axis) for axis in axes]] = rows[:, :-1]
    return x, rows[:, -1]


def _paraview(path: Path, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    try:
        from vtkmodules import vtkCommonCore, vtkIOXML
        from vtkmodules.util.numpy_support import vtk_to_numpy
    except ImportError:
        raise InputError(f"reading {path} needs vtk: install it, or give a CSV file.") from None
    vtkCommonCore.vtkObject.GlobalWarningDisplayOff()
    kind = "P" * (path.suffix.lower() == ".pvtu")
    reader = getattr(vtkIOXML, f"vtkXML{kind}UnstructuredGridReader")()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput()
    if not grid.GetNumberOfPoints():
        raise InputError(f"{path} holds no mesh that VTK can read: write it again.")
    x = vtk_to_numpy(grid.GetPoints().GetData()).astype(float)
    at_points, at_cells = grid.GetPointData(), grid.GetCellData()
    for name in names:
        for data in (at_points, at_cells):
            if data.GetArray(name) is None or data.GetArray(name).GetNumberOfComponents() != 1:
                continue
            if data is at_cells:
                offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray())
                nodes = x[vtk_to_numpy(grid.GetCells().GetConnectivityArray())]
                x = np.add.reduceat(nodes, offsets[:-1]) / np.diff(offsets)[:, None]
            return x, vtk_to_numpy(data.GetArray(name)).astype(float)
    known = [d.GetArrayName(i) for d in (at_points, at_cells) for i in range(d.GetNumberOfArrays())]
    raise unknown("scalar field", names[0], known, where=str(path))


def interpolate(x: np.ndarray, values: np.ndarray, sites: Sites, *, linear: bool) -> np.ndarray:
    """The field at the quadrature points, (cells, q).

    Values at the vertices or the centres of this very mesh are taken as they are. The field does
    not vary along an axis on which all its points have the same coordinate.
    """
    x, first = np.unique(x, axis=0, return_index=True)
    values = values[first]
    tree, close = KDTree(x), 1e-3 * np.ptp(sites.vertices, axis=1).max(1, initial=0.0)
    distance, index = tree.query(sites.vertices)
    if linear and (distance <= close[:, None]).all() and len(x) == sites.vertex_count:
        return np.asarray(values[index] @ sites.basis.T)
    distance, index = tree.query(sites.centres)
    # A curved cell has several centres, which differ by more than rounding.
    if (distance <= 50.0 * close).all() and len(x) == sites.cell_count:
        return np.repeat(values[index, None], sites.x.shape[1], axis=1)

    varying = np.ptp(x, axis=0) > 1e-9 * np.ptp(x, axis=0).max()
    if not varying.any():
        return np.full(sites.x.shape[:2], values.mean())
    x, targets = x[:, varying], sites.x.reshape(-1, 3)[:, varying]
    low, high = x.min(0), x.max(0)
    inside = np.clip(targets, low, high)
    far = (abs(targets - inside) > OVERHANG * sites.extent[varying].max()).any(1)
    if far.any():
        raise InputError(
            f"the field has no points near {point_text(sites.x.reshape(-1, 3)[far][0])}: "
            "check that it has the units and the position of the mesh."
        )
    result = _linear(x, values, inside) if linear else np.full(len(inside), np.nan)
    beyond = np.isnan(result)
    result[beyond] = values[KDTree(x).query(inside[beyond])[1]]
    return result.reshape(sites.x.shape[:2])


def _linear(x: np.ndarray, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """NaN outside the points' convex hull."""
    x, first = np.unique(x, axis=0, return_index=True)  # in the order of a grid
    lines = [np.unique(column) for column in x.T]
    if np.prod([float(len(line)) for line in lines]) == len(x):
        grid = values[first].reshape([len(line) for line in lines])
        return np.asarray(RegularGridInterpolator(lines, grid)(targets))
    try:
        return np.asarray(LinearNDInterpolator(x, values[first], rescale=True)(targets))
    except QhullError:
        raise InputError(
            'the field\'s points lie in one slanting plane or line: set interpolation = "nearest".'
        ) from None

"""t from a field file: values at points, in a table, a ParaView file or an XDMF file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy

from pann_fem.data.files.source import read_table
from pann_fem.errors import InputError, unknown
from pann_fem.fem.mesh import vtk_files, xdmf
from pann_fem.fem.mesh.domain import AXES
from pann_fem.fem.mesh.points import point_text
from pann_fem.fem.sampling import Sites

# The mesh may stick out of the points' bounding box by this share of its size.
OVERHANG = 0.25
# Points, (n, 3), the values there, (n, k), and whether each stands for a cell.
Samples = tuple[np.ndarray, np.ndarray, bool]


def read_field(path: Path, names: Sequence[str], *, vector: bool = False) -> Samples:
    """The first of the names that the file has. A coordinate that the file leaves out is 0."""
    suffix = path.suffix.lower()
    if suffix in (".h5", ".bp", ".msh", ".pvd", ".npy", ".png", ".tif", ".tiff"):
        raise InputError(
            f"{path}: a field file is a table, or a .vtu, .pvtu, .vtk or .xdmf file. Images go "
            "under 'image'."
        )
    if suffix in vtk_files.SUFFIXES:
        x, values, by_cell = _paraview(path, names)
    elif suffix in xdmf.SUFFIXES:
        x, values, by_cell = xdmf.read_array(path, names)
    else:
        x, values, by_cell = _table(path, names, vector)
    values = values.reshape(len(x), -1)
    if values.shape[1] not in ((2, 3) if vector else (1,)):
        wanted = "a vector" if vector else "one number"
        raise InputError(f"{path}: {names[0]!r} must hold {wanted} for each node or cell.")
    if not (abs(x) < 1e100).all() or not np.isfinite(values).all():
        raise InputError(f"{path} holds NaN or infinity: give finite numbers.")
    return x, values, by_cell


def _table(path: Path, names: Sequence[str], vector: bool) -> Samples:
    table = read_table(path)
    # The components of a vector are NAME_x and so on, or NAME:0 as ParaView saves them.
    ends = (["_x", "_y", "_z"], [":0", ":1", ":2"]) if vector else ([""],)
    choices = [[name + end for end in some] for name in names for some in ends]
    wanted = next((keys for keys in choices if table.matches(keys[0])), choices[0])
    wanted = wanted[:2] + [key for key in wanted[2:] if table.matches(key)]
    axes = [axis for axis in AXES if table.matches(axis)]
    if not axes:
        raise table.error(f"it needs columns of coordinates: give it the header x,y,z,{wanted[0]}.")
    rows = np.column_stack([table.numbers(table.find(key, names[0])) for key in axes + wanted])
    if np.isnan(rows).any():
        row = int(np.isnan(rows).any(1).argmax())
        raise table.error("a number is missing: fill it in, or delete the row.", row)
    x = np.zeros((len(rows), 3))
    x[:, [AXES.index(axis) for axis in axes]] = rows[:, : len(axes)]
    return x, rows[:, len(axes) :], False


def _paraview(path: Path, names: Sequence[str]) -> Samples:
    grid = vtk_files.read_grid(path)
    known = [*grid.at_points, *grid.at_cells]
    if (name := next((name for name in names if name in known), None)) is None:
        raise unknown("field", names[0], known, where=str(path))
    return grid.samples(name)


def interpolate(x: np.ndarray, values: np.ndarray, sites: Sites, *, linear: bool) -> np.ndarray:
    """The field at the quadrature points, (cells, q, k).

    Values at the vertices or the centres of this very mesh are taken as they are. The field does
    not vary along an axis on which all its points have the same coordinate.
    """
    x, first = np.unique(x, axis=0, return_index=True)
    values, k = values[first], values.shape[1]
    tree = scipy.spatial.KDTree(x)
    close = 1e-3 * np.ptp(sites.vertices, axis=1).max(1, initial=0.0)
    distance, index = tree.query(sites.vertices)
    if linear and (distance <= close[:, None]).all() and len(x) == sites.vertex_count:
        return np.asarray(sites.basis @ values[index])
    distance, index = tree.query(sites.centres)
    # A curved cell has several centres, which differ by more than rounding.
    if (distance <= 50.0 * close).all() and len(x) == sites.cell_count:
        return np.repeat(values[index, None], sites.x.shape[1], axis=1)

    varying = np.ptp(x, axis=0) > 1e-9 * np.ptp(x, axis=0).max()
    if not varying.any():
        return np.tile(values.mean(0), (*sites.x.shape[:2], 1))
    x = x[:, varying]
    targets = sites.x.reshape(-1, 3)[:, varying]
    low, high = x.min(0), x.max(0)
    inside = np.clip(targets, low, high)
    far = (abs(targets - inside) > OVERHANG * sites.extent[varying].max()).any(1)
    if far.any():
        raise InputError(
            f"the field has no points near {point_text(sites.x.reshape(-1, 3)[far][0])}: "
            "check that it has the units and the position of the mesh."
        )
    result = _linear(x, values, inside) if linear else np.full((len(inside), k), np.nan)
    beyond = np.isnan(result[:, 0])
    result[beyond] = values[scipy.spatial.KDTree(x).query(inside[beyond])[1]]
    return result.reshape(*sites.x.shape[:2], k)


def _linear(x: np.ndarray, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """NaN outside the points' convex hull."""
    x, first = np.unique(x, axis=0, return_index=True)  # in the order of a grid
    lines = [np.unique(column) for column in x.T]
    if np.prod([float(len(line)) for line in lines]) == len(x):
        grid = values[first].reshape(*map(len, lines), -1)
        return np.asarray(scipy.interpolate.RegularGridInterpolator(lines, grid)(targets))
    try:
        return np.asarray(
            scipy.interpolate.LinearNDInterpolator(x, values[first], rescale=True)(targets)
        )
    except scipy.spatial.QhullError:
        raise InputError(
            'the field\'s points lie in one slanting plane or line: set interpolation = "nearest".'
        ) from None

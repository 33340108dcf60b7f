"""VTK files, .vtu, .pvtu and .vtk, through VTK itself."""

import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from pann_fem._files import require_file
from pann_fem.errors import InputError, RunError
from pann_fem.fem.mesh.arrays import MeshArrays
from pann_fem.fem.mesh.grids import MAX_BYTES, MAX_CELLS, CellBlock, Grid, region_names
from pann_fem.fem.mesh.xdmf import xml_tree

SUFFIXES = (".vtu", ".pvtu", ".vtk")
# VTK's numbers for the types of cells: linear, quadratic and Lagrange ones.
_TYPES = {
    "point": (1,),
    "interval": (3, 21, 68),
    "triangle": (5, 22, 69),
    "quadrilateral": (8, 9, 23, 28, 70),
    "polygon": (7,),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 72),
    "wedge": (13, 26, 32, 73),
    "pyramid": (14, 27),
    "polyhedron": (42,),
}
_KINDS = {number: kind for kind, numbers in _TYPES.items() for number in numbers}
# Pixels and voxels have their nodes in another order.
_TURNED = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}


def read_vtk(path: Path) -> MeshArrays:
    """Arrays of whole numbers, at the cells or at the points, are tags."""
    grid = read_grid(path)
    mesh = grid.mesh(path)
    tags = grid.tags()
    for one, names in zip(tags, region_names(tags), strict=True):
        sets = _sets_of_meshio(one.label, grid.at_points if one.dim is None else grid.at_cells)
        one.add_to(mesh, names | {sets[value]: value for value in one.values if sets})
    return mesh


def _sets_of_meshio(label: str, arrays: dict[str, np.ndarray]) -> list[str]:
    """It writes sets as 0, 1, … in an array "soft-stiff", or "Set-1_Set-2" if they have hyphens."""
    count = int(arrays[label].max()) + 1
    joined = [label.split(mark) for mark in "-_"] if "-" in label else []
    return next((names for names in joined if len(names) == count > 1), [])


def pieces(path: Path) -> list[Path]:
    """The files that a .pvtu file lists."""
    if path.suffix.lower() != ".pvtu":
        return []
    return [path.parent / piece.get("Source", "") for piece in xml_tree(path).iter("Piece")]


def read_grid(path: Path) -> Grid:
    """Pieces are joined, and their ghost cells are dropped."""
    arrays = _run(path)
    data: dict[str, dict[str, np.ndarray]] = {"cells": {}, "points": {}}
    for index, (place, name) in enumerate(arrays["names"].tolist()):
        data[place][name] = arrays[f"array{index}"]
    grid = Grid(arrays["x"].astype(float), _blocks(path, arrays), data["cells"], data["points"])
    grid.check(path)
    if pieces(path):
        _join(grid, arrays["piece"])
    return grid


def _blocks(path: Path, arrays: dict[str, np.ndarray]) -> list[CellBlock]:
    types = arrays["types"]
    offsets = arrays["offsets"]
    blocks = []
    sizes = np.diff(offsets)
    if len(sizes) != len(types) or (sizes < 1).any() or offsets[-1] > len(arrays["nodes"]):
        raise InputError(f"{path} has cells without nodes: write it again.")
    for code in np.unique(256 * sizes + types).tolist():
        size, number = divmod(code, 256)
        rows = np.flatnonzero((types == number) & (sizes == size))
        nodes = arrays["nodes"][offsets[rows, None] + np.arange(size)].astype(np.int64)
        if size == len(_TURNED.get(number, ())):
            nodes = nodes[:, _TURNED[number]]
        blocks.append(CellBlock(_KINDS.get(number, f"VTK type {number}"), nodes, rows))
    return blocks


def _join(grid: Grid, piece: np.ndarray) -> None:
    """Points are one if they have one place and number; without numbers, in different pieces."""
    ghosts = grid.at_cells.get("vtkGhostType")
    numbers = grid.at_points.get("vtkOriginalPointIds")
    keys = grid.x if numbers is None else np.column_stack([grid.x.round(12), numbers])
    _, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    same = np.where(piece[first[index]] == piece, np.arange(len(piece)), first[index])
    for n, (kind, nodes, rows) in enumerate(grid.blocks):
        own = np.ones(len(rows), dtype=bool) if ghosts is None else ghosts[rows] == 0
        grid.blocks[n] = CellBlock(kind, same[nodes[own]], rows[own])


def _run(path: Path) -> dict[str, np.ndarray]:
    if find_spec("vtkmodules") is None:
        raise InputError(f"reading {path} needs VTK: install vtk-base from conda-forge.")
    for file in (path, *pieces(path)):  # VTK would pass over a missing piece in silence
        require_file(file, limit=MAX_BYTES)
    try:
        with tempfile.TemporaryDirectory() as folder:
            script = Path(__file__).with_name("_run_vtk.py")
            result = Path(folder, "grid.npz")
            command: list[Any] = [sys.executable, "-P", script, path, result]
            command += [str(MAX_BYTES), str(MAX_CELLS)]
            run = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL)
            if run.returncode:
                said = run.stderr.decode(errors="replace").strip().rpartition("\n")[2]
                cause = said if run.returncode == 1 else "it is damaged, or too large"
                raise InputError(f"{path} cannot be read ({cause:.90}): write it again.")
            with np.load(result) as stored:
                return dict(stored)
    except OSError as error:
        raise RunError(f"cannot read {path} by way of a temporary copy: {error}.") from None

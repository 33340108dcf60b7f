"""Run as a script: have VTK read a file, and store the arrays.

In a process of its own, VTK can crash on a damaged file without harm. The arguments are the file,
the .npz file to write, and limits on the bytes and the cells. The exit message says what is wrong.
"""

import resource
import sys
from typing import Any

import numpy as np
from vtkmodules import vtkCommonCore, vtkFiltersCore, vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import vtk_to_numpy


def read(source: str, most_cells: int) -> Any:
    """As an unstructured grid, whatever it is in the file."""
    log = vtkCommonCore.vtkStringOutputWindow()
    vtkCommonCore.vtkOutputWindow.SetInstance(log)
    if source.lower().endswith(".vtk"):
        reader: Any = vtkIOLegacy.vtkDataSetReader()
        for kind in ("Scalars", "ColorScalars", "Vectors", "Fields"):
            getattr(reader, f"ReadAll{kind}On")()
    elif source.lower().endswith(".pvtu"):
        reader = vtkIOXML.vtkXMLPUnstructuredGridReader()
    else:
        reader = vtkIOXML.vtkXMLUnstructuredGridReader()
    reader.SetFileName(source)
    reader.Update()
    grid = reader.GetOutput()
    if log.GetOutput() or grid is None or not grid.GetNumberOfPoints():
        sys.exit("it is damaged, cut short or empty")
    if grid.GetNumberOfCells() > most_cells:
        sys.exit("it has too many cells for this machine's memory")
    if grid.IsA("vtkUnstructuredGrid"):
        return grid
    converter = vtkFiltersCore.vtkAppendFilter()
    converter.AddInputData(grid)
    converter.Update()
    return converter.GetOutput()


def pieces_of_points(source: str) -> np.ndarray:
    reader = vtkIOXML.vtkXMLPUnstructuredGridReader()
    counts = []
    reader.SetFileName(source)
    reader.UpdateInformation()
    for piece in range(reader.GetNumberOfPieces()):
        reader.UpdatePiece(piece, reader.GetNumberOfPieces(), 0)
        counts.append(reader.GetOutput().GetNumberOfPoints())
    return np.repeat(np.arange(len(counts)), counts)


def main(source: str, target: str, limit: str, most_cells: str) -> None:
    # A few bytes may unpack to any size. VTK holds the arrays twice, beside its libraries.
    most = 3 * int(limit)
    hard = resource.getrlimit(resource.RLIMIT_DATA)[1]
    resource.setrlimit(resource.RLIMIT_DATA, (most if hard < 0 else min(most, hard), hard))
    grid = read(source, int(most_cells))
    if 1024 * grid.GetActualMemorySize() > int(limit):
        sys.exit(f"it unpacks to more than {int(limit) // 2**20} MiB")
    arrays = {
        "x": vtk_to_numpy(grid.GetPoints().GetData()),
        "types": np.array([grid.GetCellType(i) for i in range(grid.GetNumberOfCells())], int),
        "offsets": vtk_to_numpy(grid.GetCells().GetOffsetsArray()),
        "nodes": vtk_to_numpy(grid.GetCells().GetConnectivityArray()),
    }
    if source.lower().endswith(".pvtu"):
        arrays["piece"] = pieces_of_points(source)
    names: list[tuple[str, str]] = []
    for place, data in (("cells", grid.GetCellData()), ("points", grid.GetPointData())):
        for values in filter(None, map(data.GetArray, range(data.GetNumberOfArrays()))):
            arrays[f"array{len(names)}"] = vtk_to_numpy(values)
            names.append((place, values.GetName() or ""))
    np.savez(target, names=np.array(names, dtype=str), **arrays)


if __name__ == "__main__":
    main(*sys.argv[1:])

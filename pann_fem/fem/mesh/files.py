"""Meshes with named regions, from mesh and CAD files."""

from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from pann_fem._files import MIB, PathLike, require_file
from pann_fem.errors import InputError, unknown
from pann_fem.fem.mesh import abaqus, vtk_files, xdmf
from pann_fem.fem.mesh.arrays import MeshArrays, distribute
from pann_fem.fem.mesh.bonds import checked_keys
from pann_fem.fem.mesh.cad import gmsh_files
from pann_fem.fem.mesh.domain import METRES, Domain
from pann_fem.law.arguments import finite_array

MAX_BYTES = 4096 * MIB
CAD = (".step", ".stp", ".brep")
XDMF = xdmf.SUFFIXES
_READERS = {
    ".msh": gmsh_files.read_msh,
    ".inp": abaqus.read_inp,
    **dict.fromkeys(vtk_files.SUFFIXES, vtk_files.read_vtk),
}


def read_mesh(
    path: PathLike,
    *,
    tags: Sequence[PathLike] = (),
    cell_size: float | None = None,
    bonded: bool | Sequence[Sequence[str]] | None = None,
    tolerance: float | None = None,
    solids: Sequence[str] | None = None,
    length_unit: str = "mm",
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """Read a .msh, .inp, VTK or .xdmf mesh, or mesh a .step or .brep file. Collective.

    Physical groups, sets and tags become regions, as do the solids, cavities and faces of a CAD
    file. `pann-fem mesh FILE` lists them.

    Args:
        tags: Further XDMF files with tags of an XDMF mesh, as meshio writes them for facets.
        cell_size: For a CAD file; by default a fifteenth of the part's diagonal.
        bonded: Whether the solids of a CAD file are fused where they touch, as they are by
            default; or the groups within which they are.
        tolerance: Gaps and overlaps below it are closed; by default 1e-5 of the diagonal.
        solids: The solids to take, as "solid1" or by their names in the file; by default all.
        length_unit: What a STEP file, which knows its own unit, is converted to.

    Raises:
        InputError: The file is missing or damaged, or its cells are of no supported kind.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix == ".geo":
        raise InputError(
            f"{path} is a gmsh script, which could run any command: mesh it yourself, with "
            f"'gmsh -3 {path}' (-2 in 2D), and name the .msh file."
        )
    if suffix not in (*_READERS, *XDMF, *CAD):
        raise InputError(f"{path}: give a {', '.join(_READERS)}, .xdmf, .step or .brep file.")
    if tags and suffix not in XDMF:
        raise InputError(f"{path} has its own regions: only an .xdmf file takes tags.")
    if cell_size is not None:
        if suffix not in CAD:
            raise InputError(f"{path} is meshed already: leave the cell size out.")
        if (size := finite_array(cell_size, "the cell size")).shape or not 1e-30 < size < 1e30:
            raise InputError(f"the cell size must be a positive number, not {cell_size!r:.60}.")
    keys = checked_keys(bonded, tolerance, solids)
    if suffix not in CAD and (given := [key for key in keys if keys[key] is not None]):
        raise InputError(
            f"{path} is meshed already, and {given[0]!r} is for the solids of a STEP or BREP "
            "file: leave it out."
        )
    if length_unit not in METRES:
        raise unknown("length unit", length_unit, METRES)

    def read() -> MeshArrays:
        require_file(path, limit=MAX_BYTES)
        if suffix in XDMF:
            return xdmf.read_xdmf([path, *map(Path, tags)])
        if suffix in CAD:
            return gmsh_files.mesh_cad(path, cell_size and float(cell_size), length_unit, keys)
        return _READERS[suffix](path)

    return distribute(comm, read)


def files_of(path: Path) -> list[Path]:
    """A mesh or field file, and all the files that it refers to."""
    suffix = path.suffix.lower()
    if suffix in XDMF:
        return [path, *xdmf.heavy_files(path)]
    return abaqus.deck_files(path) if suffix == ".inp" else [path, *vtk_files.pieces(path)]

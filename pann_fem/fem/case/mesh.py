"""The [mesh] and [[region]] tables of a case file."""

import warnings
from pathlib import Path

import numpy as np
from mpi4py import MPI

from pann_fem._schema import located
from pann_fem.errors import InputError
from pann_fem.fem.case import keys
from pann_fem.fem.case.grading import corner_pair
from pann_fem.fem.case.sources import images
from pann_fem.fem.case.sources.formula import Formula
from pann_fem.fem.mesh.arrays import MeshArrays, distribute
from pann_fem.fem.mesh.bonds import GAP
from pann_fem.fem.mesh.boxes import box, checked_box
from pann_fem.fem.mesh.domain import CELLS, Domain, Region
from pann_fem.fem.mesh.files import CAD, files_of, read_mesh
from pann_fem.fem.mesh.soundness import UNJOINED
from pann_fem.fem.mesh.voids import with_voids
from pann_fem.fem.parallel import together

# The faces of a region's box reach this share of the mesh's size further, against rounding.
SLACK = 1e-6
SOLID_KEYS = ("bonded", "tolerance", "solids")
FILE_KEYS = ("file", "tags", "cell_size", *SOLID_KEYS)
BOX_KEYS = ("box", "cells", "cell", "origin", "void")


def read_domain(top: keys.MeshFile, folder: Path, comm: MPI.Comm) -> Domain:
    mesh = top.mesh
    if ("file" in mesh) == ("box" in mesh):
        raise mesh.error('give either file = "part.msh", or box and cells.')
    with located(mesh), warnings.catch_warnings():
        if "contact" in top:  # `Case` looks again, once it knows where faces are meant to touch
            warnings.filterwarnings("ignore", f"{UNJOINED}|{GAP}")
        if "file" in mesh:
            domain = _from_file(mesh, folder, top.length_unit or "mm", comm)
        else:
            domain = _box(mesh, folder, comm)
    for region in top.region:
        with located(region):
            _add_region(domain, region)
    return domain


def _from_file(mesh: keys.Mesh, folder: Path, unit: str, comm: MPI.Comm) -> Domain:
    mesh.only(*FILE_KEYS)
    path, *tags = _named_files(mesh, folder)
    size = mesh.needed("cell_size") if path.suffix.lower() in CAD else mesh.cell_size
    solids = mesh.stated(SOLID_KEYS)
    return read_mesh(path, tags=tags, cell_size=size, length_unit=unit, comm=comm, **solids)


def _box(mesh: keys.Mesh, folder: Path, comm: MPI.Comm) -> Domain:
    if given := [key for key in SOLID_KEYS if key in mesh]:
        raise mesh.error(
            f"a box is one body, and {given[0]!r} is for the solids of a STEP or BREP "
            "file: leave it out."
        )
    mesh.only(*BOX_KEYS)
    if mesh.void is not None:
        return distribute(comm, lambda: _with_voids(mesh, folder))
    size, cells = mesh.needed("box"), mesh.needed("cells")
    return box(size, cells, origin=mesh.origin, cell=mesh.cell, comm=comm)


def _with_voids(mesh: keys.Mesh, folder: Path) -> MeshArrays:
    size = mesh.needed("box")
    if isinstance(mesh.void, str):
        formula = Formula(mesh.void, mesh.place)
        cell = mesh.cell or CELLS.get(len(size), CELLS[2])[1]
        bounds, counts, cell = checked_box(size, mesh.needed("cells"), mesh.origin, cell)
        padding = ((0, 3 - len(counts)), (0, 0))
        return with_voids(bounds, counts, cell, lambda x: formula(np.pad(x.T, padding)) != 0.0)
    spec = _void_image(mesh)
    grey = images.read_stack(images.stack_files(folder, spec.image))
    if len(size) == 2 and len(grey) > 1:
        raise spec.error(f"a 2D mesh takes one image, not a stack of {len(grey)}.")
    cells = mesh.cells or grey.shape[::-1][: len(size)]
    bounds, counts, cell = checked_box(size, cells, mesh.origin, mesh.cell)

    def is_void(x: np.ndarray) -> np.ndarray:
        shade = images.brightness(grey, bounds, x, linear=False)
        return shade < spec.stated().get("below", 0.5) if spec.above is None else shade > spec.above

    return with_voids(bounds, counts, cell, is_void)


def _void_image(mesh: keys.Mesh) -> keys.VoidImage:
    spec = keys.VoidImage.read(mesh.needed("void"), f"{mesh.place}, void")
    limits = spec.stated(("below", "above")).values()
    if len(limits) > 1 or not all(0.0 < limit < 1.0 for limit in limits):
        raise spec.error("give either below or above, between 0 for black and 1 for white.")
    return spec


def files(mesh: keys.Mesh, folder: Path) -> list[Path]:
    """The files that the mesh is read from."""
    if isinstance(mesh.void, dict):
        return images.stack_files(folder, _void_image(mesh).image)
    named = _named_files(mesh, folder) if "file" in mesh else []
    return [file for path in named for file in files_of(path)]


def _named_files(mesh: keys.Mesh, folder: Path) -> list[Path]:
    names = [mesh.needed("file"), *([mesh.tags] if isinstance(mesh.tags, str) else mesh.tags)]
    if not all(isinstance(name, str) for name in names):
        raise mesh.error("tags must be file names in quotes.")
    return [folder / name for name in names]


def _add_region(domain: Domain, region: keys.Region) -> None:
    """The entities that meet all the conditions given."""
    name, dim, comm = region.name, domain.dim, domain.mesh.comm
    if not region.stated(("of", "box", "where")):
        raise region.error("say what belongs to it, with box, where or of.")
    if name in domain.region_names:
        raise region.error(f"there is a region {name!r} already: choose another name.")
    parent = _union(domain, region) if "of" in region else None
    if parent and "kind" in region:
        raise region.error("a region is of the same kind as its 'of': leave kind out.")
    kinds = {"cells": dim, "faces": dim - 1, "edges": 1, "points": 0}
    entity_dim = parent.dim if parent else kinds[region.kind]
    low, high = np.sort(corner_pair(region, dim), axis=0) if "box" in region else domain.bounds
    formula = Formula(region.where, region.place)
    faults: list[InputError] = []

    def inside(x: np.ndarray) -> np.ndarray:
        points = x[:dim].T
        slack = SLACK * domain.size
        chosen = ((points >= low - slack) & (points <= high + slack)).all(1)
        try:
            return np.asarray(chosen & (formula(x) != 0.0))
        except InputError as error:  # on some ranks only, and inside a collective call
            faults.append(error)
            return np.asarray(chosen)

    entities = domain.locate(inside, entity_dim)
    with together(comm):
        if faults:
            raise faults[0]
    entities = np.intersect1d(entities, parent.entities) if parent else entities
    domain.add_region(name, entities, dim=entity_dim)


def _union(domain: Domain, region: keys.Region) -> Region:
    names = region.needed("of")
    parts = [domain.region(name) for name in ([names] if isinstance(names, str) else names)]
    if len({part.dim for part in parts}) != 1:
        raise region.error("'of' takes one region, or a list of regions of one kind.")
    return Region(parts[0].dim, np.concatenate([part.entities for part in parts]))

"""The deformed surface of a part as small polygons, gathered on rank 0 for a picture."""

from collections.abc import Collection

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import exterior_facet_indices

from pann_fem.drawing.surface import Surface
from pann_fem.fem.mesh.domain import Domain
from pann_fem.fem.output.contacts import contact_fields
from pann_fem.fem.output.fields import Fields
from pann_fem.fem.output.views.pictured import PICTURED
from pann_fem.fem.parallel import bounds
from pann_fem.fem.sampling import face_grid, positions
from pann_fem.fem.solver.problem import Problem

# Each facet is divided as finely as this budget of tiles allows, up to the finest division.
TILES, FINEST = 10_000, 4
# It is divided more than once only into tiles of this share of the part, which is a few pixels.
SMALLEST = 0.015


def gather_surface(problem: Problem, fields: Fields, names: Collection[str]) -> Surface | None:
    """None on all ranks but 0."""
    mesh = problem.domain.mesh
    dim = problem.domain.dim
    comm = problem.domain.mesh.comm
    if dim == 3:
        kind = fem.IntegralType.exterior_facet
        facets = exterior_facet_indices(mesh.topology)
        cells, sides = fem.compute_integration_domains(kind, mesh.topology, facets).reshape(-1, 2).T
    else:
        cells = problem.domain.cells(None)
        sides = np.zeros_like(cells)
    g = 1 + _divisions(problem.domain, cells)
    rest, u = np.zeros((2, len(cells), g * g, 3))
    values = {name: np.zeros((len(cells), g * g)) for name in names}
    at_nodes = _at_nodes(problem, names)
    sampled = _sampled(problem, fields, np.unique(cells), [n for n in names if n not in at_nodes])
    space = problem.layout.space
    nodal = problem.space.displacement()
    corners = basix.geometry(mesh.basix_cell())
    for side, vertices in enumerate(basix.topology(mesh.basix_cell())[2]):
        points = face_grid(corners[vertices], g)
        rows = np.flatnonzero(sides == side)
        rest[rows] = positions(mesh, points, cells[rows])
        basis = space.element.basix_element.tabulate(0, points)[0, :, :, 0]
        u[rows, :, :dim] = basis @ nodal[space.dofmap.list[cells[rows]]]
        for name, numbers in at_nodes.items():
            values[name][rows] = numbers[space.dofmap.list[cells[rows]]] @ basis.T
        for name in sampled:
            samples = sampled[name][np.searchsorted(np.unique(cells), cells[rows])]
            values[name][rows] = samples @ fields.extrapolation(points).T
    for name, known in (sampled | at_nodes).items():  # a fit through them overshoots
        low, high = bounds(comm, known[np.isfinite(known)][:, None])
        values[name] = np.clip(values[name], low, high)
    grids = [array.reshape(len(cells), g, g, *array.shape[2:]) for array in (rest, rest + u)]
    grids += [array.reshape(len(cells), g, g) for array in values.values()]
    if dim == 3:
        x = grids[0]
        normal = np.cross(x[:, -1, 0] - x[:, 0, 0], x[:, 0, -1] - x[:, 0, 0])
        outwards = x[:, 0, 0] - positions(mesh, corners, cells).mean(1)
        inwards = (normal * outwards).sum(-1) < 0.0
        for grid in grids:
            grid[inwards] = grid[inwards, ::-1]
    outlines = [one.outline() for one in problem.equations.interfaces]
    shapes = [np.zeros((0, dim, dim)), *(x[faces] for x, faces in filter(None, outlines))]
    obstacles = np.pad(np.concatenate(shapes), ((0, 0), (0, 0), (0, 3 - dim)))
    parts = comm.gather(grids)
    if parts is None:
        return None
    rest, deformed, *others = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return Surface(rest, deformed, dict(zip(names, others, strict=True)), obstacles)


def _divisions(domain: Domain, cells: np.ndarray) -> int:
    """Of each side of the facets of these cells."""
    mesh = domain.mesh
    count = mesh.comm.allreduce(len(cells))
    widths = mesh.h(domain.dim, np.ascontiguousarray(cells, np.int32))
    visible = mesh.comm.allreduce(widths.sum()) / count / (SMALLEST * domain.size)
    return int(np.clip(min(np.sqrt(TILES / count), max(visible, 2)), 1, FINEST))


def _sampled(
    problem: Problem, fields: Fields, cells: np.ndarray, names: Collection[str]
) -> dict[str, np.ndarray]:
    """The fields at the quadrature points of the sorted cells."""
    sampled = {name: np.zeros((len(cells), len(problem.sampler.points))) for name in names}
    for chunk, _, values in fields.chunks(cells):
        for name in names:
            numbers = PICTURED[name].value(values) if name in PICTURED else values[name]
            sampled[name][np.searchsorted(cells, chunk)] = numbers
    return sampled


def _at_nodes(problem: Problem, names: Collection[str]) -> dict[str, np.ndarray]:
    """Those of the fields that live at the nodes of the layout."""
    nodal = [name for name in names if name in PICTURED and PICTURED[name].nodal]
    if not nodal:
        return {}
    values = {"displacement": problem.space.displacement(), **contact_fields(problem)}
    return {name: PICTURED[name].value(values) for name in nodal}

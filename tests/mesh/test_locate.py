"""Points are found in their cells, in any units."""

import basix
import numpy as np
import pytest
from mpi4py import MPI

from pann_fem.fem import Displacement, NeoHooke, Problem, box
from pann_fem.fem.mesh.locate import nearest
from pann_fem.fem.sampling import positions
from tests.mesh.test_mesh_checks import KINDS, block, domain, ring

SCALES = [1e-7, 1.0, 1e4, 1e7]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("scale", SCALES)
def test_a_point_of_a_curved_cell_is_found_in_that_cell(kind, degree, scale):
    x, nodes = block(kind, 3, degree=degree)
    part = domain(kind, (scale * ring(x), nodes), degree=degree)
    corners, cells = basix.geometry(part.mesh.basix_cell()), part.cells(None)
    places = np.random.default_rng(0).dirichlet([0.5] * len(corners), 40) @ corners
    points = positions(part.mesh, places, cells).reshape(-1, 3)[:, : part.dim]
    found, distance = nearest(part.mesh, cells, points, 0.05)
    assert (distance < 0).all()
    assert np.array_equal(found, np.repeat(cells, len(places)))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scale", SCALES)
def test_the_distance_from_a_box_of_flat_cells(kind, scale):
    dim = KINDS[kind]
    size = scale * np.array([0.02, 1.0, 1.0][:dim])
    part = box(size, [2] * dim, cell=kind, comm=MPI.COMM_SELF)
    points = np.random.default_rng(0).uniform(-0.06 * scale, size + 0.06 * scale, (300, dim))
    exact = np.linalg.norm(points - np.clip(points, 0, size), axis=1)
    near = exact < 0.05 * np.linalg.norm(size / 2)
    distance = nearest(part.mesh, part.cells(None), points, 0.05)[1]
    assert 50 < near.sum() < 250
    assert np.isinf(distance[~near]).all()
    assert np.maximum(distance[near], 0) == pytest.approx(exact[near], abs=1e-10 * scale)


@pytest.mark.parametrize("kind", ["tetrahedron", "hexahedron"])
@pytest.mark.parametrize("scale", SCALES)
def test_probes_in_a_uniformly_stretched_cube(kind, scale):
    loads = [Displacement(f"{axis}min", **{axis: 0}) for axis in "xyz"]
    moves = dict(zip("xyz", (0.1, -0.05, 0.02), strict=True))
    loads += [Displacement(f"{axis}max", **{axis: u * scale}) for axis, u in moves.items()]
    law = NeoHooke(1.0, bulk_modulus=10.0)
    problem = Problem(box([scale] * 3, [3] * 3, cell=kind), law, loads, degree=1)
    problem.solve(1)
    points = np.random.default_rng(0).uniform(-0.1, 1.1, (500, 3)).clip(0, 1)
    expected = points * list(moves.values())
    assert problem.probe(scale * points) / scale == pytest.approx(expected, abs=1e-8)

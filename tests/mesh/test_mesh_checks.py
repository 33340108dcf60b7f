"""What `Domain` refuses and warns of."""

import warnings

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import mesh as dmesh
from dolfinx.fem import assemble_scalar
from mpi4py import MPI

from pann_fem import InputError, PannWarning
from pann_fem.fem import Domain, box, compile_form
from pann_fem.fem.mesh.arrays import create_domain

KINDS = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


def block(kind, count, origin=0.0, degree=1):
    """The nodes and the cells of a unit square or cube."""
    dim = KINDS[kind]
    mesh = box([1] * dim, [count] * dim, cell=kind, comm=MPI.COMM_SELF).mesh
    points = basix.ufl.element("Lagrange", kind, degree).basix_element.points
    basis = basix.ufl.element("Lagrange", kind, 1).basix_element.tabulate(0, points)[0, :, :, 0]
    x = (basis @ mesh.geometry.x[mesh.geometry.dofmaps[0]])[..., :dim] + origin
    return weld(x)


def weld(x):
    nodes, cells = np.unique(x.reshape(-1, x.shape[-1]).round(9), axis=0, return_inverse=True)
    return nodes, cells.reshape(x.shape[:2])


def domain(kind, *blocks, degree=1):
    starts = np.cumsum([0, *(len(x) for x, _ in blocks)])
    cells = np.concatenate([c + start for (_, c), start in zip(blocks, starts, strict=False)])
    x, comm = np.concatenate([x for x, _ in blocks]), MPI.COMM_WORLD
    element = basix.ufl.element("Lagrange", kind, degree, shape=(KINDS[kind],))
    return create_domain(
        comm, cells[: None if comm.rank == 0 else 0], element, x[: None if comm.rank == 0 else 0]
    )


def ring(x):
    angle = 1.5 * x[:, 1]
    return np.column_stack([(1 + x[:, :1]) * np.c_[np.cos(angle), np.sin(angle)], x[:, 2:]])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("scale", [1e-7, -1e4])
def test_a_sound_curved_mesh_passes_in_silence(kind, degree, scale):
    x, cells = block(kind, 3, degree=degree)
    with warnings.catch_warnings(action="error"):
        domain(kind, (scale * ring(x), cells), degree=degree)


@pytest.mark.parametrize("kind", KINDS)
def test_a_node_that_has_passed_its_neighbours(kind):
    x, cells = block(kind, 4)
    x[(x == 0.5).all(1), 0] = 0.83
    with pytest.raises(InputError, match=r"the cell at \(0\.[3-8]"):
        domain(kind, (x, cells))


@pytest.mark.parametrize("kind", KINDS)
def test_a_whole_layer_that_is_inside_out(kind):
    x, cells = block(kind, 4)
    x[x[:, 0] == 0.5, 0] = 0.8
    with pytest.raises(InputError, match="tangled"):
        domain(kind, (x, cells))


@pytest.mark.parametrize("kind", KINDS)
def test_a_middle_node_beyond_the_quarter_point_folds_its_cell(kind):
    x, cells = block(kind, 1, degree=2)
    node = (x == np.eye(KINDS[kind])[0] / 2).all(1)
    x[node, 0] = 0.26
    domain(kind, (x, cells), degree=2)
    x[node, 0] = 0.24
    with pytest.raises(InputError, match="folded"):
        domain(kind, (x, cells), degree=2)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("degree", [1, 2])
def test_unlike_meshes_that_touch_along_a_curve(kind, degree):
    along = np.eye(KINDS[kind])[0]

    def pair(gap):
        blocks = block(kind, 3, 0.0, degree), block(kind, 2, (1 + gap) * along, degree)
        return domain(kind, *((ring(x), cells) for x, cells in blocks), degree=degree)

    with pytest.warns(PannWarning, match="without sharing nodes"):
        pair(0.0)
    with warnings.catch_warnings(action="error"):
        pair(0.2 if degree == 1 else 0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_a_hairline_between_two_blocks(kind):
    beside = (1 + 1e-5) * np.eye(KINDS[kind])[0]
    with pytest.warns(PannWarning, match="without sharing nodes.*BooleanFragments"):
        domain(kind, block(kind, 2), block(kind, 2, beside))


@pytest.mark.parametrize("kind", KINDS)
def test_pieces_that_hang_on_a_node_or_an_edge(kind):
    dim = KINDS[kind]
    for origin in {(1, 1, 1)[:dim], (1, 1, 0)[:dim]}:
        blocks = block(kind, 3), block(kind, 3, origin)
        with pytest.warns(PannWarning, match=r"hangs on a node.* at \(1, 1"):
            domain(kind, weld(np.concatenate([x[cells] for x, cells in blocks])))


def test_the_checks_on_three_ranks(python):
    script = """
import warnings, numpy as np, pytest
from tests.mesh.test_mesh_checks import *
kind = "tetrahedron"
with warnings.catch_warnings(record=True, action="always") as said:
    x, cells = block(kind, 4)
    domain(kind, (ring(x), cells))
    domain(kind, block(kind, 1))
    domain(kind, (x, cells), block(kind, 3, (1, 0, 0)))
    domain(kind, weld(np.concatenate([x[cells], x[cells] + 1])))
test_a_whole_layer_that_is_inside_out(kind)
for one in said:
    print(one.message)
"""
    result = python("-c", script, ranks=3)
    assert result.returncode == 0, result.stderr
    touching, hanging = result.stdout.splitlines()
    assert "without sharing nodes at (1, " in touching
    assert "hangs on a node or an edge at (1, 1, 1)" in hanging


def test_a_mesh_in_single_precision_keeps_its_numbering():
    single = dmesh.create_unit_square(MPI.COMM_WORLD, 3, 2, dtype=np.float32)
    left = dmesh.locate_entities_boundary(single, 1, lambda x: x[0] == 0)
    part = Domain(single)
    assert part.mesh.geometry.x.dtype == np.float64
    assert part.region("xmin").entities.tolist() == sorted(left)
    area = assemble_scalar(compile_form(ufl.SpatialCoordinate(part.mesh)[0] * part.measure()))
    assert area == pytest.approx(0.5, abs=1e-12)


def test_a_domain_may_be_freed_while_an_error_unwinds(python):
    script = "from pann_fem.fem import box\nprint(box((1, 1), (2, 2)), 1 / 0)"
    assert "ZeroDivisionError" in python("-c", script, timeout=100).stderr

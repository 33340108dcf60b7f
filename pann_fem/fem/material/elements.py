"""The finite elements of the mixed form."""

from typing import Any

import basix
import basix.ufl
import numpy as np

from pann_fem.errors import InputError

_SIMPLICES = (basix.CellType.triangle, basix.CellType.tetrahedron)


def mixed_element(mesh: Any, degree: int = 2) -> Any:
    """A stable element (u, p) whose pressure can jump between cells, as it must where t does.

    On triangles and tetrahedra u has bubbles on the facets and, for degree 2, in the cell; take
    the quadrature degree 4. p has one degree less than u.
    """
    if degree not in (1, 2):
        raise InputError(f"degree must be 1 or 2, not {degree!r:.60}.")
    cell = mesh.basix_cell()
    if cell in _SIMPLICES:
        u = _with_bubbles(cell, degree)
        p = basix.ufl.element("DG", cell, degree - 1)
    elif degree == 1:
        u = basix.ufl.element("Lagrange", cell, 1)
        p = basix.ufl.element("DG", cell, 0)
    else:
        u = basix.ufl.element("Lagrange", cell, 2)
        variant = basix.DPCVariant.simplex_equispaced
        p = basix.ufl.element("DPC", cell, 1, dpc_variant=variant, discontinuous=True)
    return basix.ufl.mixed_element([basix.ufl.blocked_element(u, shape=(mesh.topology.dim,)), p])


def continuous_mixed_element(mesh: Any, degree: int) -> Any:
    """MINI or Taylor-Hood, on triangles and tetrahedra."""
    cell = mesh.basix_cell()
    dim = mesh.topology.dim
    u = basix.ufl.element("Lagrange", cell, degree)
    if degree == 1:
        u = basix.ufl.enriched_element([u, basix.ufl.element("Bubble", cell, dim + 1)])
    p = basix.ufl.element("Lagrange", cell, 1)
    return basix.ufl.mixed_element([basix.ufl.blocked_element(u, shape=(dim,)), p])


def _with_bubbles(cell: basix.CellType, degree: int) -> Any:
    """Crouzeix and Raviart's conforming element for degree 2, and Fortin's for degree 1.

    Some dimensions of entities have a node at each centre, and with it the product of the
    barycentric coordinates of that entity's vertices.
    """
    vertices, entities = basix.geometry(cell), basix.topology(cell)
    dim = len(entities) - 1
    with_nodes = range(dim + 1) if degree == 2 else (0, dim - 1)
    highest = max(with_nodes) + 1
    points, weights = basix.make_quadrature(cell, 2 * highest)
    barycentric = np.column_stack([1.0 - points.sum(1), points])
    span = np.array([barycentric[:, one].prod(1) for d in with_nodes for one in entities[d]])
    legendre = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, highest, points)
    counts = [int(d in with_nodes) for d in range(dim + 1)]
    pairs = list(zip(entities, counts, strict=True))
    return basix.ufl.custom_element(
        cell,
        [],
        (span * weights) @ legendre.T,
        [[vertices[one].mean(0, keepdims=True)[:n] for one in each] for each, n in pairs],
        [[np.ones((n, 1, n, 1)) for _ in each] for each, n in pairs],
        0,
        basix.MapType.identity,
        basix.SobolevSpace.H1,
        False,
        degree,
        highest,
    )

"""A smooth maximum of a contact's pressure, and its derivative in the positions of the nodes."""

import numpy as np
import scipy

from pann_fem.fem.solver.contact.reading import ContactState
from pann_fem.fem.solver.contact.traction import Tractions
from pann_fem.fem.solver.part.boundary import Boundary
from pann_fem.fem.solver.part.faces import FLUSH, Element, dot, dual, linear_element, unit


def smooth_peak(state: ContactState, n: float, columns: np.ndarray) -> tuple[float, np.ndarray]:
    """(Σ Fᵢ pᵢⁿ / Σ Fᵢ)^(1/n) over the corners of the faces, with pᵢ = Fᵢ / Aᵢ.

    Aᵢ is a corner's share of the faces around it, open ones too, so that nothing jumps as a face
    closes.

    Args:
        columns: For each node, its row in the derivative.
    """
    boundary = state.boundary
    element = boundary.faces.element
    linear = linear_element(element.cell)
    hats = element.hats
    corners = _corners(boundary)
    areas = boundary.areas(state.x)
    force, area = (
        np.bincount(corners.ravel(), one.ravel())
        for one in (state.corner_forces(whole=False), areas @ hats)
    )
    gradient = np.zeros((columns.max() + 1, state.x.shape[1]))
    if force.sum() <= 0.0:
        return 0.0, gradient

    pressure = np.maximum(force, 0.0) / area
    powers = (pressure / pressure.max()) ** n
    value = pressure.max() * (force @ powers / force.sum()) ** (1.0 / n)
    by_force = value / n * ((n + 1.0) * powers / (force @ powers) - 1.0 / force.sum())
    by_area = -value * powers * pressure / (force @ powers)
    for side in state.sides:
        nodal = _through_forces(side, by_force[corners], linear, hats, boundary)
        np.add.at(gradient, columns[side.motion.nodes], nodal)
    by_point = areas * (by_area[corners] @ hats.T)
    np.add.at(gradient, boundary.faces.nodes, _through_areas(boundary, state.x, by_point))
    return float(value), gradient


def _corners(boundary: Boundary) -> np.ndarray:
    """A number for each corner of each face. Faces share it unless an edge lies between them."""
    faces = boundary.faces
    normals = unit(faces.at(boundary.x, faces.element.centre[None])[1][:, 0])
    pairs = np.array(faces.neighbours())
    first, second = pairs[:, dot(*normals[pairs]) > FLUSH]
    links = scipy.sparse.coo_array((np.ones(len(first)), (first, second)), (len(faces),) * 2)
    patch = scipy.sparse.csgraph.connected_components(links, directed=False)[1].astype(np.int64)
    keys = patch[:, None] * len(boundary.x) + faces.nodes[:, : len(faces.element.corners)]
    return np.unique(keys, return_inverse=True)[1].reshape(keys.shape)


def _through_forces(
    side: Tractions, by_corner: np.ndarray, linear: Element, hats: np.ndarray, boundary: Boundary
) -> np.ndarray:
    """The derivative of Σ by_corner × corner force, in the nodes of each pair of one side."""
    by_point = np.zeros(len(side.area))
    through_feet: np.ndarray | float = 0.0
    on_faces = side.side.points.faces is boundary.faces
    if on_faces:
        by_point += dot(by_corner[side.group], hats[side.pairs.point % len(hats)])
    if side.side.mutual or not on_faces:
        at_feet = dot(linear.tabulate(side.pairs.foot), by_corner[side.pairs.face, None])
        by_point += at_feet[:, 0]
        slopes = side.forces(whole=False)[:, None] * at_feet[:, 1:]
        assert side.motion.d_foot is not None
        through_feet = (slopes[:, None] @ side.motion.d_foot)[:, 0]
    gradient = side.pressure_gradient(side.area * by_point) + through_feet
    return np.reshape(gradient, (*side.motion.nodes.shape, boundary.x.shape[1]))


def _through_areas(boundary: Boundary, x: np.ndarray, by_point: np.ndarray) -> np.ndarray:
    """The derivative of Σ by_point × ln area, in the nodes of each face."""
    faces = boundary.faces
    table = faces.element.tabulate(faces.element.rule[0])
    frames = np.einsum("qka,nai->nqki", table, x[faces.nodes])
    tangents = frames[:, :, 1:]
    duals = dual(tangents.reshape(-1, *tangents.shape[2:])).reshape(tangents.shape)
    gradient = np.einsum("nq,qka,nqki->nai", by_point, table[:, 1:], duals)
    if boundary.space.geometry == "axisymmetric":
        radius = frames[:, :, 0, 0]
        off_axis = radius > boundary.size[:, None] / 100
        gradient[..., 0] += np.divide(by_point, radius, 0.0 * radius, where=off_axis) @ table[:, 0]
    return np.asarray(gradient)

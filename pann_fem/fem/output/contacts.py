"""What results show of contacts: their fields, and the pressure along a surface."""

import numpy as np

from pann_fem.drawing.plots import Axis
from pann_fem.errors import unknown
from pann_fem.fem.mesh.domain import AXES
from pann_fem.fem.mesh.points import section
from pann_fem.fem.output.units import Units
from pann_fem.fem.solver.contact.reading import ContactState
from pann_fem.fem.solver.part.faces import FLUSH, dot, unit
from pann_fem.fem.solver.problem import Problem

OPEN, SLIPS, STICKS = 0.0, 1.0, 2.0


def contact_fields(problem: Problem) -> dict[str, np.ndarray]:
    """At the nodes of the layout; empty without contact. Collective."""
    readings = [one.reading() for one in problem.equations.interfaces]
    if not readings:
        return {}
    pressure = np.sum([one.nodal_pressure() for one in readings], axis=0)
    sticking = np.sum([one.nodal_sticking() for one in readings], axis=0)
    return {
        "contact_pressure": pressure,
        "contact_shear": np.sum([one.nodal_shear() for one in readings], axis=0),
        "contact_state": np.select(
            [pressure <= 0.0, sticking < pressure / 2], [OPEN, SLIPS], STICKS
        ),
    }


def pressure_profile(
    problem: Problem, name: str, along: str | None, units: Units
) -> tuple[Axis, Axis]:
    """A contact's pressure over a deformed coordinate, in pieces with NaN between. Collective.

    In 3D it is taken in the plane through the greatest pressure that holds that axis and the one
    nearest to the normal. By default the axis is that in which the contact is longest.
    """
    interfaces = {one.name: one for one in problem.equations.interfaces}
    if name not in interfaces:
        raise unknown("contact", name, interfaces, where="the curve to plot")
    if along not in (None, *AXES[: problem.domain.dim]):
        raise unknown("axis", along, AXES[: problem.domain.dim], where="the curve to plot")
    state = interfaces[name].reading()
    faces = state.boundary.faces
    pressure = state.pressures()
    normals = abs(faces.at(state.x, faces.element.centre[None])[1][state.pressed, 0]).sum(axis=0)
    if along:
        axis = AXES.index(along)
    else:
        # Face by face, or it would be the way from one jaw to the other.
        lengths = np.ptp(state.x[faces.nodes[state.pressed]], axis=1).sum(axis=0)
        # Of lengths that are alike, the first.
        axis = int(np.argmax(lengths >= 0.95 * lengths.max()))

    pieces = _pieces(state, pressure)
    if problem.domain.dim == 3:
        across = min({0, 1, 2} - {axis}, key=lambda other: normals[other])
        pieces = _section(pieces, across, state.x[pressure.argmax(), across])
    pieces = pieces[np.argsort(pieces[..., axis].min(axis=1))]
    gaps = np.full((len(pieces), 1, pieces.shape[2]), np.nan)
    points = np.concatenate([pieces, gaps], axis=1).reshape(-1, pieces.shape[2])
    return (
        Axis(units.label(f"deformed {AXES[axis]}", "length"), points[:, axis]),
        Axis(units.label(f"{name:.30}: contact pressure", "pressure"), points[:, -1]),
    )


def _pieces(state: ContactState, pressure: np.ndarray) -> np.ndarray:
    """The pressed faces and those that continue them, as simplices of (place, pressure)."""
    faces = state.boundary.faces
    corners = faces.nodes[:, : len(faces.element.corners)]
    normals = unit(faces.at(state.x, faces.element.centre[None])[1])
    of_pressed = np.zeros_like(state.x)
    np.add.at(of_pressed, corners[state.pressed], normals[state.pressed])
    corners = corners[state.pressed | (dot(unit(of_pressed)[corners], normals) > FLUSH).any(axis=1)]
    if corners.shape[1] == 4:
        corners = np.concatenate([corners[:, :3], corners[:, 1:]])
    return np.concatenate([state.x[corners], pressure[corners, None]], axis=-1)


def _section(triangles: np.ndarray, axis: int, plane: float) -> np.ndarray:
    """The segments in which a plane cuts them. One along their rim is moved just inside."""
    if len(triangles):
        low, high = triangles[..., axis].min(), triangles[..., axis].max()
        plane = np.clip(plane, low + 1e-6 * (high - low), high - 1e-6 * (high - low))
    return section(triangles, axis, plane)[0]

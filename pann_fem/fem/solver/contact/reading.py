"""What can be read off a contact in one state: its forces and pressures, and how it slides."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pann_fem.fem.solver.contact.traction import Tractions
from pann_fem.fem.solver.part.boundary import Boundary
from pann_fem.fem.solver.part.faces import dot, length, linear_element

# A contact slides as a whole if it uses this share of its friction.
GROSS_SLIP = 0.9


@dataclass(frozen=True, eq=False)
class ContactState:
    """All methods are collective.

    Attributes:
        sides: The tractions at the points of the faces, and then at an obstacle's sharp edges.
        x, before: The nodes now, and at the last step.
    """

    boundary: Boundary
    sides: list[Tractions]
    x: np.ndarray
    before: np.ndarray

    def loaded(self) -> list[np.ndarray]:
        """The groups of points of each side that bear a load."""
        return [one.loaded() for one in self.sides]

    def bears(self) -> bool:
        return any(len(groups) for groups in self.loaded())

    def force(self) -> float:
        return float(sum(one.forces().sum() for one in self.sides))

    def deformation(self) -> float:
        """How far the nodes of the faces have moved relative to each other."""
        return float(np.ptp(self.x[: len(self.boundary.x)] - self.boundary.x, axis=0).max())

    def figures(self) -> dict[str, float]:
        """Those of a `Step`."""
        faces = self.sides[0]
        if not any(len(one.area) for one in self.sides):
            return dict.fromkeys(("force", "area", "pressure", "penetration"), 0.0)
        areas = self._areas
        pressed = np.zeros(areas.shape, dtype=bool)
        pressed.flat[faces.pairs.point] = faces.pressure > 0.0
        pressed[faces.enclosed()] = True
        return {
            "force": self.force(),
            "area": float(areas[pressed].sum()) / (1 + faces.side.mutual),
            "pressure": float(self.pressures().max()),
            "penetration": float(max(one.depths().max() for one in self.sides)),
        }

    def nodal_pressure(self, *, whole: bool = True) -> np.ndarray:
        """Per deformed area, at the nodes of the layout; unless `whole`, beyond that of a fluid."""
        return self.boundary.spread(self.pressures(whole=whole))

    def nodal_shear(self) -> np.ndarray:
        """The traction of friction on the part, per deformed area, at the nodes of the layout."""
        forces = [one.area[:, None] * one.shear for one in self.sides]
        components = [
            self._per_area(self._at_corners([one[:, axis] for one in forces], opposite=-1.0))
            for axis in range(self.x.shape[1])
        ]
        return np.column_stack([self.boundary.spread(one) for one in components])

    def nodal_sticking(self) -> np.ndarray:
        """The part of `nodal_pressure` that is borne by points which stick."""
        forces = [one.forces() * one.sticks() for one in self.sides]
        return self.boundary.spread(self._per_area(self._at_corners(forces)))

    def corner_forces(self, *, whole: bool = True, edges: bool = True) -> np.ndarray:
        """The normal forces on each face, shared out among its corners."""
        sides = self.sides[: None if edges else 1]
        return self._at_corners([one.forces(whole=whole) for one in sides])

    def _at_corners(self, forces: list[np.ndarray], opposite: float = 1.0) -> np.ndarray:
        """From forces at the points of the first sides. A face that they touch gets `opposite`."""
        faces, element = self.boundary.faces, self.boundary.faces.element
        linear, hats = linear_element(element.cell), element.hats
        shared = np.zeros((len(faces), len(element.corners)))
        for one, force in zip(self.sides, forces, strict=False):
            on_faces = one.side.points.faces is faces
            if on_faces:
                np.add.at(shared, one.group, force[:, None] * hats[one.pairs.point % len(hats)])
            if one.side.mutual or not on_faces:
                at_feet = linear.tabulate(one.pairs.foot)[:, 0]
                np.add.at(shared, one.pairs.face, opposite * force[:, None] * at_feet)
        return shared

    def pressures(self, *, whole: bool = True) -> np.ndarray:
        """Per deformed area, at the nodes of the faces."""
        return np.maximum(self._per_area(self.corner_forces(whole=whole)), 0.0)

    def _per_area(self, forces: np.ndarray) -> np.ndarray:
        """At each corner of a pressed face, the mean traction around it; between them, linear."""
        faces, element = self.boundary.faces, self.boundary.faces.element
        linear = linear_element(element.cell)
        nodes = faces.nodes[self.pressed]
        count = len(self.boundary.x)
        corners = nodes[:, : len(element.corners)]
        force, area = (
            np.bincount(corners.ravel(), a[self.pressed].ravel(), count)
            for a in (forces, self._corner_areas)
        )
        tractions = np.zeros(count)
        tractions[nodes] = force[corners] / area[corners] @ linear.tabulate(element.nodes)[:, 0].T
        return tractions

    @cached_property
    def pressed(self) -> np.ndarray:
        """Marks the faces that bear a load."""
        return np.asarray(self.corner_forces().sum(1) > 0.0)

    @cached_property
    def _corner_areas(self) -> np.ndarray:
        return np.asarray(self._areas @ self.boundary.faces.element.hats)

    @cached_property
    def _areas(self) -> np.ndarray:
        return self.boundary.deformed_areas(self.x)

    def work_across_gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each of this rank's faces, and the face's force times its mean gap."""
        side = self.sides[0].side
        forces = self.corner_forces().sum(1)
        pairs = side.near(self.x, self.before, self.sides[0].memory)
        points = side.points
        assert pairs is not None
        face = pairs.point // len(points.shape)
        areas = points.areas.ravel()[pairs.point]
        gaps = np.bincount(face, areas * np.clip(pairs.gap, 0.0, self.deformation()), len(forces))
        return self.boundary.in_cells(forces * gaps / points.areas.sum(1))

    def gross_slip(self) -> float:
        """The greatest slip in this step, if the contact slides as a whole against friction."""
        if sum(one.forces() @ one.slipping for one in self.sides) <= GROSS_SLIP * self.force():
            return 0.0
        return float(max(length(one.motion.slip).max(initial=0.0) for one in self.sides))

    def ripple(self, change: np.ndarray) -> float:
        """How far a change of the state has slid the pressed faces, if by less than their size."""
        faces = self.sides[0]
        moves = self.boundary.gather(change)[self.boundary.faces.nodes[faces.group]]
        normal = faces.motion.normal[:, None]
        slid = length(moves - dot(moves, normal)[..., None] * normal).max(1, initial=0.0)
        within = slid < self.boundary.size[faces.group]
        return float(slid.max(initial=0.0)) if within.all() else 0.0

    def slip_under_edges(self, change: np.ndarray) -> float:
        """How far a change of the state moves faces along under an obstacle's sharp edges."""
        if len(self.sides) == 1 or not len((edges := self.sides[1]).area):
            return 0.0
        normal = edges.motion.normal[:, None]
        moves = self.boundary.gather(change)[self.boundary.faces.nodes[edges.pairs.face]]
        return float(length(moves - dot(moves, normal)[..., None] * normal).max())

    def spent_friction(self) -> tuple[float, np.ndarray] | None:
        """If friction has no more to give: its force, and the nodes of the faces that bear it."""
        limit = self.sides[0].side.friction * self.force()
        if not sum(one.friction_in_use() for one in self.sides) > GROSS_SLIP * limit > 0.0:
            return None
        return limit, np.unique(self.boundary.faces.nodes[self.corner_forces().sum(1) > 0.0])

"""The part, or its separate bodies, against each other."""

from functools import cached_property

import numpy as np

from pann_fem.fem.mesh.soundness import require_loose
from pann_fem.fem.solver.contact.definitions import Contact, names
from pann_fem.fem.solver.contact.geometry.search import FaceTarget
from pann_fem.fem.solver.contact.interface import Interface
from pann_fem.fem.solver.contact.penalty import face_stiffness
from pann_fem.fem.solver.contact.side import Side
from pann_fem.fem.solver.part.solid import Solid

# A face may meet the softest of all faces, and takes at most this many times that one's modulus.
GREATEST_CONTRAST = 3.0


class SelfContact(Interface):
    """Each face's points against all other faces, so that no side is the master."""

    def __init__(self, load: Contact, solid: Solid) -> None:
        require_loose(solid.space.domain, names(load.regions) or ())
        super().__init__(load, solid, load.regions)
        self.meetings = [(self.points, FaceTarget(self.points, self.boundary.faces))]
        self._draw_back()

    @cached_property
    def sides(self) -> list[Side]:
        moduli = face_stiffness(self.boundary, self._solid, self.points.areas) * self.points.size
        stiffness = np.minimum(moduli, GREATEST_CONTRAST * moduli.min()) / self.points.size
        return [Side(*self.meetings[0], stiffness, self.load.friction, mutual=True)]

"""Contact with rigid obstacles, and of the part with itself."""

from pann_fem.fem.solver.contact.definitions import Contact, Obstacle
from pann_fem.fem.solver.contact.interface import Interface
from pann_fem.fem.solver.contact.rigid_contact import RigidContact
from pann_fem.fem.solver.contact.self_contact import SelfContact
from pann_fem.fem.solver.loads.forces import contribution_of

__all__ = ["Contact", "Interface", "Obstacle"]

contribution_of.register(Obstacle, RigidContact)
contribution_of.register(Contact, SelfContact)

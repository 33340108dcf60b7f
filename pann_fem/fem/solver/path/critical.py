"""The places on a load path where stability is lost, and what is said of them."""

from dataclasses import dataclass, field

import numpy as np
from dolfinx import fem

from pann_fem.fem.mesh.points import point_text
from pann_fem.fem.parallel import where_greatest
from pann_fem.fem.solver.equilibrium.equations import Snapshot
from pann_fem.fem.solver.equilibrium.newton import Newton
from pann_fem.fem.solver.path.diagnosis import load_text

_SAID = {
    "buckling": "the part buckles at {load}, most near {place}. The solve follows the buckled "
    "shape; its mirror image may be as likely.",
    "snap": "the part snaps at {load}, most near {place}. The solve goes on from the stable state "
    'that it falls into. control = "arc_length" traces the way between.',
    "creep": "the part begins to buckle by creep at {load}, most near {place}. Any imperfection "
    "grows from here on, so its size decides when the part gives way: put the real one into the "
    "mesh or the loads.",
    "limit": "the load turns at a limit point, at {load}, with the greatest motion near {place}.",
    "crease": "the part loses stability at {load}, near {place}, as at a crease, which is finer "
    "than any mesh. The solve goes on through unstable states: treat those steps with care.",
    "unstable": "the part loses stability at {load}, most near {place}. The solve goes on through "
    "unstable states, which a real part would leave: it would bear less.",
}


@dataclass(frozen=True, eq=False)
class CriticalPoint:
    """A loss of stability, or a turn of the load.

    Attributes:
        kind: "buckling" where the solver took the buckled branch, "snap" where the part jumped,
            "limit" where arc length turned, and "crease" or "unstable" where it stayed on the path.
            "creep" is where a deflection of a viscous part was first found to grow.
        reactions, pressures: As in a `Step`, at the critical load.
        position: Where in the undeformed part the mode is greatest.
        mode: The displacement of the mode or of the jump, scaled to a greatest length of one.
    """

    kind: str
    time: float
    reactions: dict[str, np.ndarray]
    pressures: dict[str, float]
    position: np.ndarray
    message: str
    mode: fem.Function = field(repr=False)


def critical_point(
    newton: Newton, kind: str, at: Snapshot, mode: np.ndarray, goal: float
) -> CriticalPoint:
    """For the state `at`. The present state stays."""
    equations, space = newton.equations, newton.equations.space
    now = equations.snapshot()
    u = mode[space.layout.nodes]
    equations.restore(at)
    newton.tangent.assemble_residual()
    report = newton.report()
    load = load_text(equations, goal)
    equations.restore(now)
    newton.tangent.assemble_residual()
    length, position = where_greatest(
        space.domain.mesh.comm, np.linalg.norm(u, axis=1), space.layout.x
    )
    shape = fem.Function(space.layout.space, name="mode")
    shape.x.array[:] = u.ravel() / (length or 1.0)
    reactions = report.get("reactions", {})
    pressures = report.get("pressures", {})
    if reactions and not pressures:
        ring = space.geometry == "axisymmetric"  # whose radial forces have no resultant
        forces = {name: force[int(ring) :] for name, force in reactions.items()}
        sizes = {name: float(f"{np.linalg.norm(f):.3g}") for name, f in forces.items()}
        name = max(reversed(sizes), key=sizes.__getitem__)
        force = np.where(abs(forces[name]) < 1e-6 * sizes[name], 0.0, forces[name])
        factor, unit = equations.force_unit
        text = (
            f"axial force {factor * force[0]:.4g}"
            if ring
            else f"force {point_text(factor * force)}"
        )
        load += f", with the {text}{unit} of {name!r:.40} on the part"
    message = _SAID[kind].format(load=load, place=point_text(position))
    return CriticalPoint(kind, float(at.time), reactions, pressures, position, message, shape)

"""The error that viscous materials make for the length of a step, and the length that it allows.

The error is found by step doubling at the material points alone: they go to the same deformation
in two halves, by way of a state on the parabola through the last three. No further solve is needed.
"""

import numpy as np

from pann_fem.fem.solver.equilibrium.equations import Equations
from pann_fem.fem.solver.equilibrium.past import Past
from pann_fem.fem.solver.loads.definitions import corners

# The error of a step, as a share of the deviatoric stress of the viscous materials.
TOLERANCE = 1.5e-3
# That stress counts as at least this share of its greatest so far.
LEAST_OF_GREATEST = 0.03
# While it rises, it counts as up to this many times what it is.
FORESEEN = 4.0
# After a corner the path is not known. This share of a step may then be gone in half its time.
AFTER_A_CORNER = 0.75
# A step is taken again at this many times the tolerance, and grows by at most this factor.
REJECTED, GROWTH = 1.5, 3.0
# No step is shorter than this share of the time at which it ends.
SHORTEST = 1e-10
# The error of a strain below this is noise, as in a rigid motion.
NO_STRAIN = 1e-9
FOR_EVER = 1e30


class RelaxationControl:
    """Follows the steps of one segment.

    Attributes:
        longest: The time that the next step may take.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._solid = equations.solid
        self._remembered = equations.remembered if equations.solid.memory.viscous else None
        self.longest = np.inf
        self._stress = 0.0
        notes = self._remembered.past.notes if self._remembered else {}
        self._greatest = float(notes.get("greatest", 0.0))
        if notes and equations.time not in corners(equations.loads):
            self._smooth = bool(notes["smooth"])
            self._start = notes["start"]
            self.longest = float(notes["longest"])
        else:
            self._stress = float(notes.get("stress", 0.0))
            self.restart()

    def restart(self) -> None:
        """The path has a corner at the present state."""
        self._smooth = False
        self._start = np.array([self._equations.time, self._stress])
        self._note()

    def accept(self) -> None:
        """The present state has been committed."""
        self._smooth = True
        self._greatest = max(self._greatest, self._stress)
        self._note()

    def rejects(self, stop: float) -> bool:
        """Whether the step that has just converged was too long; `stop` is the next to be met."""
        if not self._remembered:
            return False
        length = float(self._solid.memory.dt.value)
        time = self._equations.time
        whole = self._stresses()
        self._stress = self._norm(whole)
        if not length:
            return False
        halved = self._in_two_halves(self._remembered.past, length)
        # What the stress will have risen to counts, or no first step could be short enough.
        begun, first = self._start
        reach = first + (self._stress - first) * (stop - begun) / (time - begun)
        reach = min(reach, FORESEEN * self._stress) if self._smooth else reach
        size = max(self._stress, reach, LEAST_OF_GREATEST * self._greatest)
        if size < 0.5 * self._greatest:  # a part that recovers bears no stress, but is strained
            size = max(size, self._norm(self._relaxed()))
        change = self._norm([a - b for a, b in zip(whole, halved, strict=True)])
        error = 2.0 * change / (TOLERANCE * size + NO_STRAIN * self._solid.viscous_stiffness)
        self.longest = length * float(np.clip(0.9 / np.sqrt(error + 1e-300), 0.1, GROWTH))
        self.longest = max(self.longest, SHORTEST * stop)
        return bool(error > REJECTED and length > 2.0 * SHORTEST * stop)

    def _relaxed(self) -> list[np.ndarray]:
        memory = self._solid.memory
        with memory.set_to(memory.variables, FOR_EVER):
            return self._stresses()

    def _note(self) -> None:
        if self._remembered:
            numbers = {"stress": self._stress, "greatest": self._greatest, "start": self._start}
            self._remembered.note(longest=self.longest, smooth=self._smooth, **numbers)

    def _in_two_halves(self, past: Past, length: float) -> list[np.ndarray]:
        memory, unknowns = self._solid.memory, self._solid.space.state.x.array
        end = unknowns.copy()
        change = end - past.unknowns
        if self._smooth and past.length:
            bend = change / length - (past.unknowns - past.before) / past.length
            unknowns[:] = end - 0.5 * change - 0.25 * length**2 * bend / (length + past.length)
        else:
            unknowns[:] = past.unknowns + AFTER_A_CORNER * change
        try:
            with memory.set_to(past.variables, length / 2.0):
                halfway = memory.advanced(memory.sample)
        finally:
            unknowns[:] = end
        with memory.set_to(halfway, length / 2.0):
            return self._stresses()

    def _stresses(self) -> list[np.ndarray]:
        """The deviatoric Kirchhoff stress, times the root of each point's volume, in a sample."""
        sampler, found = self._solid.sampler, []
        kinematics, responses = sampler.kinematics, self._solid.responses
        memory = self._solid.memory
        for (n, _, cells), rows in zip(memory.regions, memory.sample, strict=True):
            for chunk in sampler.chunks(cells[rows]):
                F, volumes = kinematics(chunk)
                stress = responses[n](chunk)[0] @ F.swapaxes(-1, -2)
                stress -= np.trace(stress, axis1=-2, axis2=-1)[..., None, None] * np.eye(3) / 3.0
                found.append(np.sqrt(volumes)[..., None, None] * stress)
        return found

    def _norm(self, stresses: list[np.ndarray]) -> float:
        mine = sum(float(np.vdot(one, one)) for one in stresses)
        total = self._solid.space.domain.mesh.comm.allreduce(mine)
        return float(np.sqrt(np.nan_to_num(total, nan=1e300)))

"""An obstacle that nothing guides: what keeps Newton's method on track while it is loose."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pann_fem.fem.mesh.domain import AXES
from pann_fem.fem.solver.contact.rigid_contact import RigidContact
from pann_fem.fem.solver.loads.contribution import DenseBlocks
from pann_fem.fem.solver.loads.definitions import Load
from pann_fem.fem.solver.part.faces import unit

# A free body has this share of a cell's stiffness in the Jacobian alone, which would else be
# singular while nothing touches it.
FLOATING = 1e-8
# A round body that bears on n faces feels their points, with a stiffness of either sign of up to
# this many times force / (radius n²). The test of stability overlooks that much.
RIPPLE = 20.0
# A correction moves it by at most the first share of a cell, and the second of how far faces move.
FLIGHT = (0.2, 5.0)
# It is in balance once what is left of its forces is below this share of those on it.
BALANCED = 1e-6
# It has fallen out if a snap takes it further than this share of its radius.
ESCAPED = 0.25
# A landing aims at steps of this share of a cell, and ends with springs as weak as this.
LANDING_STEP, WEAKEST_SPRING = 0.1, 1e-5


class Landing(NamedTuple):
    """A free body comes down on a single point, and tips. Springs let it do so little by little.

    Attributes:
        stiffness: Theirs, in that of a cell. It is 0 once the body has landed.
        anchor: The unknowns at which they are slack.
    """

    stiffness: float
    anchor: np.ndarray

    def eased(self, q: np.ndarray, cell: float) -> "Landing":
        """The next springs, after an equilibrium at q. They weaken as the body slows."""
        moved = abs(q - self.anchor).max() / (LANDING_STEP * cell)
        stiffness = self.stiffness * np.clip(moved, 0.1, 0.7)
        return Landing(float(stiffness) * bool(stiffness > WEAKEST_SPRING), q)


class FreeBody(RigidContact):
    """It moves and turns as its forces decide."""

    _landing: Landing
    _ripple = 0.0

    def imbalance(self) -> np.ndarray:
        return np.asarray(super().imbalance() + self._springs() @ (self._q - self._landing.anchor))

    def _own_stiffness(self) -> np.ndarray:
        even = FLOATING * np.median(self._face_stiffnesses) + self._ripple
        return np.asarray(super()._own_stiffness() + even * np.eye(len(self._q)) + self._springs())

    def _springs(self) -> np.ndarray:
        """The stiffness of a landing's, which act across the force."""
        way = unit(self._load_by_motion)
        across = np.eye(len(way)) - np.outer(way, way)
        return np.asarray(self._landing.stiffness * np.median(self._face_stiffnesses) * across)

    def entries(self, symmetric: bool = False) -> list[DenseBlocks]:
        self._ripple = 0.0
        if symmetric:
            state = self.reading()
            faces = max(state.pressed.sum(), 1)
            self._ripple = RIPPLE * abs(state.force()) / self._frame.arm / faces**2
        return super().entries(symmetric)

    def longest_step(self, correction: np.ndarray, rises: Mapping[Any, float]) -> float:
        """One that tips or falls goes little by little, until it meets the part."""
        allowed = FLIGHT[0] * self.points.usual_size
        allowed += FLIGHT[1] * float(abs(self.boundary.gather(correction)).max())
        share = float(allowed / max(self.travel(rises), allowed))
        shortened = {one: share * rise for one, rise in rises.items()}
        return share * super().longest_step(share * correction, shortened)

    def travel(self, rises: Mapping[Any, float]) -> float:
        return max((abs(rises[one]) for one in self.constraints), default=0.0)

    def has_escaped(self, rises: Mapping[Any, float]) -> bool:
        return self.travel(rises) > ESCAPED * self._frame.arm

    def settle(self) -> bool:
        """Newton's method heeds only the part, which the body may not even touch."""
        if super().settle():
            return True
        if self._landing.stiffness:
            self._landing = self._landing.eased(self._q, self.points.usual_size)
            return True
        allowed = BALANCED * abs(self.reading().force()) + self._noise
        return bool(abs(self.imbalance()).max(initial=0.0) > allowed)

    def commit(self) -> None:
        super().commit()
        self._landing = self._first_landing()

    def memory(self) -> dict[str, np.ndarray]:
        return super().memory() | {"landing": np.append(*self._landing)}

    def roll_back(self, memory: Any) -> None:
        super().roll_back(memory)
        self._landing = self._first_landing()
        if memory:
            self._landing = Landing(float(memory["landing"][0]), memory["landing"][1:])

    def _first_landing(self) -> Landing:
        lands = len(self.constraints) > 1 and self.always_touches and not self._has_touched
        return Landing(float(lands), self._q)

    def is_adrift(self, factor: Callable[[Load], float]) -> bool:
        return bool(self._force.any() and factor(self.load)) and not self.reading().bears()

    def report(self) -> dict[str, dict[str, Any]]:
        report = super().report()
        figures = report["contacts"][self.name]
        shift = self._x[-1]
        turn = np.degrees(self._mobility.rotation_vector(self._q))
        figures |= {f"u_{axis}": float(u) for axis, u in zip(AXES, shift, strict=False)}
        for axis in AXES if len(shift) == 3 else "z":
            figures[f"rotation_{axis}"] = float(turn[AXES.index(axis)])
        return report

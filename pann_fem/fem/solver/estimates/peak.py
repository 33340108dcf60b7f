"""The most loaded state of a solve, and the estimates of its errors."""

from contextlib import AbstractContextManager, nullcontext
from functools import cached_property

from pann_fem.fem.solver.equilibrium.equations import Equations, Snapshot
from pann_fem.fem.solver.estimates.dilatation import spurious_dilatation
from pann_fem.fem.solver.estimates.mesh_error import TOO_COARSE, Estimator, MeshError

# A later state that stores this share of the greatest energy counts as loaded as much.
AS_MUCH = 0.99
# The last state has an estimate of its own if it stores this share of the greatest energy.
STILL_LOADED = 0.02
# An assumed bulk modulus decides the result if it stores this share of the energy.
CONFINED = 0.2


class Peak:
    """Follows the steps since the part was at rest. All methods are collective.

    Attributes:
        state, energy: The step that stores the most energy, and that energy.
        mesh_error: The greatest estimate so far.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._said = set[str]()
        self.reset()

    def reset(self) -> None:
        self.state: Snapshot | None = None
        self.mesh_error: MeshError | None = None
        self.energy = 0.0
        self._last = 0.0
        self._estimated = False

    def observe(self, stored: float | None = None) -> None:
        """The present state is a step, whose stored energy may be known."""
        solid = self._equations.solid
        if self.state is None:
            self._at_rest = solid.energy_at_rest()
        self._last = solid.stored_energy() - self._at_rest if stored is None else stored
        if self.state is None or self._last >= AS_MUCH * self.energy:
            self.state = self._equations.snapshot()
            self._estimated = False
            self.energy = max(self.energy, self._last)

    @property
    def is_present(self) -> bool:
        return self.state is None or self._last >= AS_MUCH * self.energy

    def visited(self) -> AbstractContextManager[None]:
        """Put the problem into that state for a while."""
        if self.state is None or self.is_present:
            return nullcontext()
        return self._equations.visiting(self.state)

    def review(self) -> list[str]:
        """Estimate the mesh's error, there and in the present state. Returns new warnings."""
        equations = self._equations
        found = [self.mesh_error]
        cautions: dict[str, str | None] = {}
        if self.state is not None and not self._estimated:
            with self.visited():
                found.append(self._estimator.estimate(equations.time, self.energy))
                cautions["mesh"] = spurious_dilatation(equations.solid, equations.time)
                cautions["bulk modulus"] = self._confinement()
        if not self.is_present and self._last > STILL_LOADED * self.energy:
            found.append(self._estimator.estimate(equations.time, self._last))
        self.mesh_error = max(filter(None, found), key=lambda one: one.estimate, default=None)
        self._estimated = True
        if self.mesh_error and self.mesh_error.estimate > TOO_COARSE:
            cautions["mesh"] = self.mesh_error.message(equations.space.degree)
        new = {topic: text for topic, text in cautions.items() if text and topic not in self._said}
        self._said |= new.keys()
        return list(new.values())

    def _confinement(self) -> str | None:
        stored = self._equations.solid.energy_of_assumed_bulk()
        if not self._estimator.strained or stored <= CONFINED * self.energy:
            return None
        return (
            f"the part is so confined that {min(stored / self.energy, 1.0):.0%} of its energy is "
            "in a change of volume. So the result rests on the bulk modulus, which was only "
            "assumed: give bulk_modulus. Rubbers and gels have 1 to 2 GPa."
        )

    @cached_property
    def _estimator(self) -> Estimator:
        return Estimator(self._equations)

"""A part, its laws and its loads: the problem that `pann-fem solve` and users' scripts solve."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pann_fem.errors import InputError, unknown
from pann_fem.fem.compiler.jit import require_real_numbers
from pann_fem.fem.linear import METHODS
from pann_fem.fem.linear.native.loops import prepare
from pann_fem.fem.material.learned import learned_parts
from pann_fem.fem.material.ranges import RangeWatch
from pann_fem.fem.mesh.domain import Domain
from pann_fem.fem.parallel import end_all_on_uncaught_error, warn
from pann_fem.fem.solver.contact.geometry.crossing import CrossingWatch
from pann_fem.fem.solver.equilibrium.equations import Equations
from pann_fem.fem.solver.equilibrium.newton import Newton
from pann_fem.fem.solver.equilibrium.step import ConvergenceError, Step
from pann_fem.fem.solver.estimates.mesh_error import MeshError
from pann_fem.fem.solver.estimates.peak import Peak
from pann_fem.fem.solver.loads import cavity, roller  # noqa: F401  (they register their loads)
from pann_fem.fem.solver.loads.definitions import Load, corners
from pann_fem.fem.solver.part import laws
from pann_fem.fem.solver.part.discretisation import (
    Discretisation,
    check_options,
    usual_quadrature_degree,
)
from pann_fem.fem.solver.part.laws import PRESSURES
from pann_fem.fem.solver.part.probes import ProbePoints
from pann_fem.fem.solver.part.solid import Solid
from pann_fem.fem.solver.path.critical import CriticalPoint
from pann_fem.fem.solver.path.diagnosis import explain
from pann_fem.fem.solver.path.segment import Path
from pann_fem.fem.solver.path.stability import examine
from pann_fem.fem.solver.path.stepping import CONTROLS, STABILITIES, march, requested_times
from pann_fem.law.arguments import numbers
from pann_fem.law.timeline import greatest_rate


class Problem:
    """Static equilibrium of a soft part. All methods are collective.

        ∫ P(F) : ∇v dx = the virtual work of the loads,    F = I + ∇u,    P = ∂ψ/∂F

    for every v that the supports allow. The mixed form makes ∫ ψ(F, p) dx stationary in p too.
    Newton's method solves this with the consistent tangent, in load steps that adapt. With a
    viscous material the time is in seconds, and the steps also follow its error.

    Args:
        law: A `Material`, or any object with `energy(F)` for a 3 × 3 UFL F, and for the mixed form
            `mixed_energy(F, p)`. Or a dict of those by region, which covers each cell once.
        loads: Supports and forces. Where supports meet, the later one holds.
        geometry: "3d", "plane_strain", "plane_stress" or "axisymmetric" (x the radius, y the axis).
        degree: Of the displacement, 1 or 2.
        mixed: Whether the pressure is an unknown. By default, if Poisson's ratio exceeds 0.35.
        thickness: Of a plane part; 1 by default.
        tolerance: Of Newton's method, relative to the displacement.
        linear: "direct", "iterative", or "auto" to choose by size.
        petsc_options: For the KSP, without a prefix, such as {"ksp_monitor": None}.
        stability: "follow" takes the buckled branch, "report" stays on the path and says where
            it is unstable, and "off" tests nothing.
        control: "load" steps through the time. "arc_length" lets it fall past a limit point.
        pressure: Of the mixed form on triangles and tetrahedra: "continuous", "discontinuous",
            or "auto" for the latter wherever t or the material may jump.

    Attributes:
        state: The dolfinx Function of all unknowns.
        u, p, F: Its UFL views. p is None unless the form is mixed; F is 3 × 3.
        weight, dx: `f * weight * dx` integrates f over the undeformed volume.
        energy, residual, jacobian: UFL forms. The residual includes the loads at `time`.
        bcs: The supports, as dolfinx boundary conditions.

    Raises:
        InputError: A region is unknown, a support is missing, or the options do not fit.
    """

    def __init__(
        self,
        domain: Domain,
        law: Any,
        loads: Sequence[Load],
        *,
        geometry: str = "3d",
        degree: int = 2,
        mixed: bool | None = None,
        thickness: float | None = None,
        quadrature_degree: int | None = None,
        tolerance: float = 1e-8,
        linear: str = "auto",
        petsc_options: Mapping[str, Any] | None = None,
        stability: str = "follow",
        control: str = "load",
        pressure: str = "auto",
    ) -> None:
        end_all_on_uncaught_error()
        require_real_numbers()
        if not isinstance(domain, Domain):
            raise InputError("a Problem takes a Domain: wrap a dolfinx mesh as Domain(mesh).")
        if not isinstance(loads, Sequence) or not all(isinstance(one, Load) for one in loads):
            raise InputError("loads must be a list of Displacement, Traction and the like.")
        check_options(domain, geometry, degree, thickness, quadrature_degree)
        for what, name, known in (
            ("linear solver", linear, METHODS),
            ("stability", stability, STABILITIES),
            ("control", control, tuple(CONTROLS)),
            ("pressure", pressure, PRESSURES),
        ):
            if name not in known:
                raise unknown(what, name, known)
        if not 0.0 < numbers(tolerance, "tolerance") < 1.0:
            raise InputError(f"tolerance must lie between 0 and 1, not {tolerance}.")
        prepare(domain.mesh.comm, "matrix")
        self.domain = domain
        self.loads = tuple(loads)
        self.geometry = geometry
        self.degree = degree
        self.laws = laws.by_region(domain, law)
        mixed_share = laws.choose_mixed(domain, self.laws, geometry, mixed)
        self.mixed = mixed_share > 0.0
        jumps = laws.choose_jumps(domain, self.laws, self.mixed, pressure)
        self.space = space = Discretisation(domain, geometry, degree, self.mixed, thickness, jumps)
        self.state = space.state
        self.u = space.u
        self.p = space.p
        self.F = space.F
        self.weight = space.weight
        self.layout = space.layout
        order = quadrature_degree or usual_quadrature_degree(domain, degree, self.mixed)
        on_edges = order == 4 and domain.simplex and domain.dim == 3
        if on_edges and not quadrature_degree and laws.jumps_by_position(self.laws):
            # That rule has points on edges, where a condition cannot tell the sides apart.
            order = 6
        self.quadrature_degree = order
        self.dx = domain.measure(degree=order)
        solid = Solid(space, self.laws, order, mixed_share)
        if solid.memory.viscous and control == "arc_length":
            raise InputError(
                "arc length lets the time fall, which a viscous material cannot follow: take "
                'control = "load", or an elastic limit such as model.equilibrium().'
            )
        self.equations = equations = Equations(solid, self.loads)
        self.energy = solid.energy
        self.bcs = [equations.supports.bc]
        self.sampler = solid.sampler
        self.residual = sum(equations.residuals)
        self.jacobian = sum(equations.jacobians)
        self.watch = RangeWatch(self.sampler, [(one, domain.cells(at)) for one, at in self.laws])
        # Past a pressure maximum the Jacobian is indefinite, which multigrid cannot take.
        penalties = any(one.stiff for one in equations.contributions)
        needs_factors = equations.constraints or penalties or control == "arc_length"
        method = "direct" if needs_factors and linear == "auto" else linear
        self.newton = Newton(equations, tolerance, method, dict(petsc_options or {}))
        self.path = Path(self.newton, stability, control)
        self.peak = Peak(equations)
        self._crossings = CrossingWatch(space)
        self._course = [(0.0, 0.0)]  # the time and the displacement of each step

    def __del__(self) -> None:
        # mpi4py deadlocks if it frees a communicator while an exception unwinds. None does in here.
        vars(self).clear()

    @property
    def critical_points(self) -> list[CriticalPoint]:
        """Where stability was lost since the part was at rest."""
        return self.path.critical_points

    @property
    def mesh_error(self) -> MeshError | None:
        """The estimate for the most loaded step, once `solve` has ended."""
        return self.peak.mesh_error

    @property
    def time(self) -> float:
        """Where in the load histories the state is. Set it along with a stored state."""
        return self.equations.time

    @time.setter
    def time(self, time: float) -> None:
        self.equations.set_time(self._not_past(time))
        self.peak.reset()

    def _not_past(self, time: float) -> float:
        time = float(numbers(time, "time"))
        remembered = self.equations.remembered
        viscous = self.equations.solid.memory.viscous
        if remembered and viscous and max(time, 0.0) < remembered.past.time:
            raise InputError(
                f"a viscous material cannot go back from {remembered.past.time:g} s to "
                f"{time:g} s: call reset() to start anew, or let the histories go on."
            )
        return time

    def solve(
        self,
        steps: int | Sequence[float] = 1,
        *,
        on_step: Callable[[Step], object] | None = None,
        check_range: bool = True,
    ) -> list[Step]:
        """Follow the load histories from the present time on, and return all converged steps.

        Args:
            steps: A number of equal steps from time 0 to the end of the histories, or their times.
                The solver adds steps wherever it needs them.
            on_step: Called after each converged step, while the state is that step's.
            check_range: Whether to warn, once, if t or F leaves what a model was trained on.

        Raises:
            ConvergenceError: The steps could not be cut any further.
        """
        times = requested_times(steps, self.loads)
        done = []
        watch = self.watch if check_range else None
        said = len(self.critical_points)
        if watch:
            watch.check_parameters()
        try:
            with closing(march(self.path, times)) as converged:
                for step in converged:
                    done.append(step)
                    for point in self.critical_points[said:]:
                        warn(self.domain.mesh.comm, point.message)
                    said = len(self.critical_points)
                    self.peak.observe(step.energies.get("stored"))
                    self._crossings.observe(step.time)
                    for interface in self.equations.interfaces:
                        interface.warn_if_astray(step.time)
                    if watch:
                        watch.observe(step.time)
                    if on_step:
                        on_step(step)
        except ConvergenceError as error:
            error.steps = done
            self._review(watch)
            raise
        self._review(watch)
        if watch and done:
            self._warn_of_times(done)
        if done and self.time >= corners(self.loads)[-1]:
            for interface in self.equations.interfaces:
                interface.warn_if_idle()
        return done

    def _warn_of_times(self, steps: Sequence[Step]) -> None:
        if not self.equations.solid.memory.viscous:
            return
        self._course += [(max(step.time, 0.0), step.displacement) for step in steps]
        time, displacement = np.transpose(self._course)
        rate = greatest_rate(time, displacement)
        learned = (one for law, _ in self.laws for one in learned_parts(law))
        beyond = [text for one in learned for text in one.beyond_in_time(time[-1], rate)]
        if beyond:
            warn(
                self.domain.mesh.comm,
                "the solve goes beyond the times of the model's tests, with "
                f"{' and '.join(beyond[:2])}. Times are in seconds. The viscous law is "
                "extrapolated there: measure at such times.",
            )

    def _review(self, watch: RangeWatch | None) -> None:
        for message in self.peak.review():
            warn(self.domain.mesh.comm, message)
        if watch:
            watch.report()

    def equilibrate(self, time: float | None = None) -> Step:
        """One Newton solve from the present state, as after t has changed; nothing is cut.

        Raises:
            ConvergenceError: It failed, and the state is as it was.
        """
        time = self.time if time is None else self._not_past(time)
        attempt = self.newton.attempt(time)
        if attempt.failure:
            raise explain(self.newton, attempt, time)
        self.peak.reset()
        tested = self.path.stability != "off"
        self.path.stable = not examine(self.newton, with_mode=True).modes if tested else None
        return self.newton.accept(attempt.iterations, True, self.path.stable)

    def reset(self) -> None:
        """Return to rest, before any load."""
        self.equations.reset()
        self.peak.reset()
        self.path.stable = True
        self.path.critical_points = []
        self._course = [(0.0, 0.0)]

    def probe(self, points: ArrayLike) -> np.ndarray:
        """u at points of the undeformed part, (n, dim), on all ranks."""
        return ProbePoints(self.space, points).displacement()

    def reaction_weights(self, name: str, component: int) -> np.ndarray:
        """The array of a test function for which the residual is this reaction."""
        return self.equations.supports.weights(name, component)

"""The means over a periodic cell, and what keeps its state from standing for the material."""

from collections.abc import Iterator
from contextlib import closing, suppress
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from pann_fem.errors import InputError
from pann_fem.fem.parallel import on_root
from pann_fem.fem.solver.contact.geometry.crossing import crossing
from pann_fem.fem.solver.equilibrium.step import ConvergenceError, Step
from pann_fem.fem.solver.equilibrium.tied import TiedTangent
from pann_fem.fem.solver.part.boundary import Boundary
from pann_fem.fem.solver.path.stepping import march
from pann_fem.fem.solver.problem import Problem

# What ends a path, in words that follow "the cell".
TOUCHES = "touches itself"
IN_ONE_CELL = "loses stability"
IN_TWO_CELLS = "buckles in a mode of two cells"
IN_LONG_WAVES = "buckles in long waves"
UNSOLVED = "finds no equilibrium"
# The step in which a path ends is halved so often.
HALVINGS = 4
# The normals of long waves that are tried.
NORMALS = 2000


class Means(NamedTuple):
    """F and P, each 3 × 3, and ψ, over the box with its voids."""

    F: np.ndarray
    P: np.ndarray
    energy: float


class CellResponse:
    """Of a problem whose one load is `Periodic`, and which reports its stability. Collective."""

    def __init__(self, problem: Problem) -> None:
        if problem.geometry == "axisymmetric":
            raise InputError(
                "a ring is not periodic: take plane_strain or plane_stress for a cell."
            )
        if problem.equations.remembered:
            raise InputError(
                "a cell is homogenised as elastic: take model.equilibrium() or "
                "model.instantaneous() of a model with memory, or leave prony and mullins out."
            )
        assert problem.equations.ties
        self.problem = problem
        self._ties = problem.equations.ties
        self._periods = np.ptp(problem.domain.bounds, axis=0)
        thickness = 1.0 if problem.domain.dim == 3 else float(problem.weight.value)
        self._volume = thickness * self._periods.prod()
        self._energy_at_rest = problem.equations.solid.energy_at_rest()

    @property
    def _tangent(self) -> TiedTangent:
        tangent = self.problem.newton.tangent
        assert isinstance(tangent, TiedTangent)
        return tangent

    def aim_at(self, strain: np.ndarray) -> None:
        """Return to rest. At the time 1, the logarithmic strain will be this, (dim, dim)."""
        self._ties.load.strain[: len(strain), : len(strain)] = strain
        self.problem.reset()

    def means(self) -> Means:
        """Of the present state. In plane stress, F33 is the mean over the solid."""
        problem = self.problem
        solid, sampler, domain = problem.equations.solid, problem.sampler, problem.domain
        sums = np.zeros((2, 3, 3))
        kinematics = sampler.kinematics
        for response, (_, region) in zip(solid.responses, solid.laws, strict=True):
            for cells in sampler.chunks(domain.cells(region)):
                F, volumes = kinematics(cells)
                sums += [np.tensordot(volumes, one, 2) for one in (F, response(cells)[0])]
        F, P = domain.mesh.comm.allreduce(sums)
        F /= sampler.volume
        F[: domain.dim, : domain.dim] = self._ties.F
        if problem.geometry == "plane_stress":
            P[2, 2] = 0.0
        energy = solid.stored_energy() - self._energy_at_rest
        return Means(F, P / self._volume, energy / self._volume)

    def tangent(self) -> np.ndarray:
        """dP/dF of the present state, (dim, dim, dim, dim)."""
        self._tangent.assemble_jacobian()
        return np.asarray(self._tangent.condensed() / self._volume)

    def fault(self, step: Step) -> str | None:
        """Why the present state, which is that step, is not that of a material of many cells."""
        if step.stable is False or self.problem.critical_points:
            return IN_ONE_CELL
        if self._touches():
            return TOUCHES
        elliptic = is_elliptic(self.tangent())
        if not self._is_stable_in_two_cells():
            return IN_TWO_CELLS
        return None if elliptic else IN_LONG_WAVES

    def _is_stable_in_two_cells(self) -> bool:
        """By the Jacobian at hand, and if that denies it, without the mixed element's own modes."""
        tangent = self._tangent
        if tangent.is_stable_in_two_cells():
            return True
        tangent.stiffen()
        tangent.assemble_jacobian(symmetric=True)
        return tangent.is_stable_in_two_cells()

    @cached_property
    def _surface(self) -> tuple[Boundary, np.ndarray]:
        """All faces, and marks on those that lie in the box's."""
        boundary = Boundary(self.problem.space)
        x = boundary.x[boundary.faces.nodes]
        ends = self.problem.domain.bounds[:, None, None]
        return boundary, (abs(x - ends) < 1e-6 * self._periods).all(axis=2).any(axis=(0, 2))

    def _touches(self) -> bool:
        """Itself or a neighbour, since a void may lie across the box's faces."""
        boundary, in_the_box = self._surface
        if in_the_box.all():
            return False
        corners = np.array(list(product((0.0, 1.0), repeat=len(self._periods))))
        shifts = corners * self._periods @ self._ties.F.T
        x = boundary.deformed()
        return on_root(boundary.comm, lambda: crossing(boundary, x, shifts=shifts)) is not None

    def path(self, strain: np.ndarray, count: int) -> tuple[list[Means], float, str | None]:
        """So many states on the way to a strain; the share of the way that they span; and why."""
        states, share, fault = self._as_far_as_it_holds(strain, count)
        if fault and share:
            self.aim_at(share * strain)
            states = []
            with suppress(ConvergenceError):  # other steps may fail a little earlier
                states.extend(self.means() for step in self._steps(count) if step.requested)
            share *= len(states) / count
        return states, share, fault

    def _steps(self, count: int) -> Iterator[Step]:
        with closing(march(self.problem.path, [(n + 1) / count for n in range(count)])) as steps:
            yield from steps

    def _as_far_as_it_holds(
        self, strain: np.ndarray, count: int
    ) -> tuple[list[Means], float, str | None]:
        problem, equations = self.problem, self.problem.equations
        self.aim_at(strain)
        states, sound = [], equations.snapshot()
        try:
            for step in self._steps(count):
                if fault := self.fault(step):
                    break
                sound = equations.snapshot()
                states += [self.means()] if step.requested else []
            else:
                return states, 1.0, None
        except ConvergenceError:
            fault = UNSOLVED
        # The solver has closed in on its own faults already.
        beyond = problem.time if fault not in (IN_ONE_CELL, UNSOLVED) else sound.time
        for _ in range(HALVINGS * (beyond > sound.time)):
            time = (sound.time + beyond) / 2.0
            equations.restore(sound)
            if earlier := self._fault_at(time):
                fault, beyond = earlier, time
            else:
                sound = equations.snapshot()
        return states, sound.time, fault

    def _fault_at(self, time: float) -> str | None:
        try:
            return self.fault(self.problem.equilibrate(time))
        except ConvergenceError:
            return UNSOLVED


def is_elliptic(tangent: np.ndarray) -> bool:
    """Whether the acoustic tensor is positive definite for all normals."""
    normals = np.random.default_rng(0).normal(size=(NORMALS, len(tangent)))
    normals = np.vstack([normals, np.eye(len(tangent))])
    acoustic = np.einsum("ijkl,nj,nl->nik", tangent, normals, normals)
    return bool(np.isfinite(acoustic).all() and np.linalg.eigvalsh(acoustic).min() > 0.0)

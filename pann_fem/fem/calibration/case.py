"""The case file of a calibration: its sought material, its tests, and their measurements."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from pann_fem._schema import located
from pann_fem.data.parts import Comparison
from pann_fem.errors import InputError
from pann_fem.fem.calibration.keys import CalibrationFile
from pann_fem.fem.calibration.part_test import ByFrame, PartTest
from pann_fem.fem.case.grading import Field, values_at
from pann_fem.fem.case.reader import Case
from pann_fem.fem.case.variables import Variables
from pann_fem.fem.design.case import terms as readers
from pann_fem.fem.design.case.keys import DisplacementsKeys, ReactionKeys
from pann_fem.fem.design.points import Displacements
from pann_fem.fem.design.terms import Reaction, Term
from pann_fem.fem.parallel import bounds, warn
from pann_fem.fem.sampling import Sites
from pann_fem.fem.solver.contact import Obstacle
from pann_fem.fem.solver.loads.definitions import Force, Pressure, Traction
from pann_fem.law.model import Model

# Under given forces, the first solve is with a law so much stiffer than their stress.
STIFF = 1e3


@dataclass(frozen=True, eq=False)
class Measured:
    """One table under [calibrate], and its terms."""

    section: DisplacementsKeys | ReactionKeys
    terms: list[Term]

    @property
    def frames(self) -> list[tuple[Term, int]]:
        return [(term, index) for term in self.terms for index in range(len(term.times))]


class CalibrationCase:
    """All methods are collective.

    Attributes:
        start: The model that the file gives its sought material, or else a stand-in.
        is_given: Whether the file gives one.
        tests: One for each set of loads, with the law that was last used.
    """

    def __init__(self, path: Path, variables: Variables | None, comm: MPI.Comm) -> None:
        self.case = case = Case(path, keys=CalibrationFile, variables=variables, comm=comm)
        assert isinstance(case.top, CalibrationFile)
        self.keys = keys = case.top.calibrate
        sought = case.top.sought()
        self._numbers = [
            n for n, one in enumerate(case.materials) if any(one.section is x for x in sought)
        ]
        self._sought = [case.materials[n] for n in self._numbers]
        first = self._sought[0]
        assert first.model
        self.start: Model = first.model
        self.is_given = first.file is not None
        self._check()
        # So the unknowns stay the same while the law changes, and factors serve many solves.
        if case.options["geometry"] != "plane_stress" and case.options["mixed"] is None:
            case.options["mixed"] = True
        if "linear" not in case.top.solver:
            case.options["linear"] = "direct"
        self._sections: list[Any] = [*keys.displacements, *keys.force]
        self._loads = readers.loads_in_use(case, keys.load_case, self._sections)
        self._doubt_the_thickness()
        self.tests: list[PartTest] = []
        self._measured: list[Measured] = []

    def _check(self) -> None:
        keys = self.keys
        if not keys.displacements and not keys.force:
            raise self.case.top.error(
                "nothing was measured: add [[calibrate.displacements]] or [[calibrate.force]]."
            )
        for section in keys.force:
            if "file" not in section and "target" not in section:
                raise section.error("give the measured force, as a file or as a target.")
        for table in (*keys.displacements, *keys.force):
            if not table.weight > 0.0:
                raise table.error("the weight of a measurement must be positive.")
        for one in self._sought:
            assert one.model
            if (one.file, one.model.parameter_names) != (
                self._sought[0].file,
                self.start.parameter_names,
            ):
                raise one.section.error(
                    "one law is sought, and this material has another model or other parameters "
                    "than the one before: list the regions of known models under 'known'."
                )
            if one.model.viscous or one.model.softens:
                raise one.section.error("a calibration finds an elastic law: start from one.")

    def _doubt_the_thickness(self) -> None:
        case = self.case
        loads = chain(*self._loads.values())
        pushed = any(
            isinstance(one, Force) or getattr(one, "force", None) is not None for one in loads
        )
        is_plane = case.options["geometry"].startswith("plane")
        if (
            is_plane
            and case.units.length
            and "thickness" not in case.top
            and (pushed or self.keys.force)
        ):
            warn(
                case.domain.mesh.comm,
                f"{case.path} has no thickness, so the law is that of a part of 1 "
                f"{case.units.length}: give the true one.",
            )

    @property
    def bulk_modulus(self) -> float | None:
        """That which the file gives its sought material."""
        given = self._sought[0].section.bulk_modulus
        return float(given) if isinstance(given, float | int) else None

    def ranges(self) -> np.ndarray:
        """The least and the greatest value of each parameter, (2, k), at the cells' corners too."""
        domain, found = self.case.domain, []
        for one in self._sought:
            sites = Sites(domain.mesh, 4, domain.cells(one.region))
            columns = []
            for source in (one.t or {}).values():
                values = values_at(source, sites).ravel()
                if isinstance(source, Field) and source.at and not source.jumps:
                    values = np.append(values, source.at(sites.vertices.reshape(-1, 3)))
                columns.append(bounds(domain.mesh.comm, values[:, None])[:, 0])
            found.append(np.reshape(columns, (-1, 2)).T)
        ends = np.array([np.min(found, axis=(0, 1)), np.max(found, axis=(0, 1))])
        ends[abs(ends) < 1e-12 * abs(ends).max(axis=0)] = 0.0  # rounding
        return ends

    def axes_across(self) -> set[str]:
        """The material axes that lie across a plane part; "" where none does."""
        domain, found = self.case.domain, set()
        if not self.case.options["geometry"].startswith("plane"):
            return {""}
        for one in self._sought:
            given = one.axes_at(Sites(domain.mesh, 2, domain.cells(one.region)))
            found.add("" if given[..., 2].any() else "3")
        return set().union(*domain.mesh.comm.allgather(found))

    def modulus_to_start(self) -> float:
        """That of the known regions, beside which it shows most; or one that bears the loads."""
        problem = self.tests[0].problem
        domain, moduli = problem.domain, [0.0]
        for number, (law, region) in enumerate(problem.laws):
            if number not in self._numbers:
                modulus = problem.sampler.values_of(law.shear_modulus(domain.mesh))
                moduli += [
                    modulus(cells).max() for cells in problem.sampler.chunks(domain.cells(region))
                ]
        return domain.mesh.comm.allreduce(max(moduli), MPI.MAX) or STIFF * self._stress_of_loads()

    def _stress_of_loads(self) -> float:
        """About the greatest that a force or a pressure brings; 0 if there is none."""
        domain = self.case.domain
        area = domain.size ** (domain.dim - 1) * (self.case.options["thickness"] or 1.0)
        per_area = {Force: 1.0 / area, Obstacle: 1.0 / area, Pressure: 1.0, Traction: 1.0}
        stresses = [0.0]
        for load in chain(*self._loads.values()):
            factor = per_area.get(type(load), getattr(load, "density", 0.0) * domain.size)
            given = (getattr(load, key, None) for key in ("value", "force", "acceleration"))
            size = max((np.abs(one).max() for one in given if one is not None), default=0.0)
            stresses.append(factor * size * abs(np.array(load.history)[:, 1]).max())
        return float(max(stresses))

    def use(self, model: Model) -> None:
        """The forms are kept if they can be. Else new ones go on from the states of the old."""
        if self.tests:
            with suppress(InputError):  # it has other terms
                for test in self.tests:
                    test.use(model)
                return
        for one in self._sought:
            one.model = model
        old = self.tests
        self._set_up()
        for before, test in zip(old, self.tests, strict=False):
            if len(before.problem.state.x.array) == len(test.problem.state.x.array):
                test.case.states = before.case.states

    def _set_up(self) -> None:
        case = self.case
        problems = {name: case.problem(loads=loads) for name, loads in self._loads.items()}
        self._measured = []
        for section in self._sections:
            name = section.load_case
            read: Any = (
                readers.force if isinstance(section, ReactionKeys) else readers.displacements
            )
            with located(section):
                terms = [one for one in read(section, case, problems[name]) if one.times[-1] > 0.0]
                if not any(np.nansum(abs(one.target)) for one in terms):
                    raise InputError("all that it has measured is zero: check its file.")
            self._measured.append(Measured(section, terms))
        terms = [term for one in self._measured for term in one.terms]
        with located(case.top):
            self.tests = [
                PartTest(one, [term for term in terms if term.problem is one], self._numbers)
                for one in problems.values()
            ]

    def stacked(self, by_frame: ByFrame) -> list[np.ndarray]:
        """For each table, the values of all its frames, with forces in the user's unit."""
        return [
            np.concatenate([by_frame[frame] for frame in one.frames])
            * (self.case.units.force if isinstance(one.section, ReactionKeys) else 1.0)
            for one in self._measured
        ]

    def comparisons(self, computed: ByFrame) -> list[Comparison]:
        return list(map(self._compared, self._measured, self.stacked(computed)))

    def _compared(self, measured: Measured, computed: np.ndarray) -> Comparison:
        section, units = measured.section, self.case.units
        rows = []
        for term, index in measured.frames:
            assert isinstance(term, Reaction | Displacements) and term.target is not None
            target = np.atleast_2d(term.target[index])
            point, axis = np.nonzero(~np.isnan(target))
            x = term.points[point] if isinstance(term, Displacements) else None
            rows.append((target[point, axis], np.full(len(axis), term.times[index]), axis, x))
        values, time, axis = (np.concatenate([row[n] for row in rows]) for n in range(3))
        where = ", ".join(filter(None, [self.case.path.name, section.load_case]))
        if isinstance(section, ReactionKeys):
            label = f"the force of {section.support!r} along {section.component} ({where})"
            quantity = units.label(f"{section.support}: force {section.component}", "force")
            return Comparison(
                label, quantity, units.force * values, computed, time, axis, None, section.weight
            )
        label = f"the displacements{f' in {section.file}' * bool(section.file)} ({where})"
        points = np.concatenate([row[3] for row in rows])
        quantity = units.label("displacement", "length")
        return Comparison(label, quantity, values, computed, time, axis, points, section.weight)

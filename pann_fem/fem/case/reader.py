"""Case files: a part, its materials and its loads, in TOML."""

import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from pann_fem._files import PathLike
from pann_fem._schema import located, read_toml
from pann_fem.errors import InputError, noting
from pann_fem.fem.case import loads as case_loads
from pann_fem.fem.case import mesh as case_mesh
from pann_fem.fem.case.grading import GradingReader, sample
from pann_fem.fem.case.keys import CaseFile
from pann_fem.fem.case.load_keys import Loads
from pann_fem.fem.case.materials import read_materials
from pann_fem.fem.case.variables import Variables, read_with_variables
from pann_fem.fem.case.views import described, read_views
from pann_fem.fem.mesh.domain import Domain
from pann_fem.fem.mesh.soundness import check_joints
from pann_fem.fem.output.folder import claim_folder
from pann_fem.fem.output.page import SetUp
from pann_fem.fem.output.results import Results
from pann_fem.fem.output.units import Units
from pann_fem.fem.parallel import on_root, together
from pann_fem.fem.solver.contact.definitions import Contact, names
from pann_fem.fem.solver.loads.definitions import Load
from pann_fem.fem.solver.part.discretisation import (
    check_options,
    usual_quadrature_degree,
)
from pann_fem.fem.solver.part.laws import mixed_share, require_cover
from pann_fem.fem.solver.path.stepping import requested_times
from pann_fem.fem.solver.problem import Problem

VERSION = 1
_OF_OTHER_COMMANDS = {
    "design": "give a t, such as the design's t.csv",
    "calibrate": "give the material its model",
    "homogenise": "give it supports and loads",
}


class Case:
    """A case file, read and checked. Collective.

    Args:
        keys: Those of the file. With more than a solve's, as of a design, t may be left out.
        variables: In place of the values that the file gives them.

    Attributes:
        top: The file's top table.
        materials, files: Its [[material]] tables, and all files that its results depend on.
        models: The learned ones, by region; None is the whole mesh.
        options: The keyword arguments of its `Problem`.
        steps: The times at which results are wanted.
        warnings: Those that the page of its results repeats.
        folder, shown: Where results go, and the keyword arguments of their `Results`.
    """

    def __init__(
        self,
        path: PathLike,
        *,
        keys: type[CaseFile] = CaseFile,
        variables: Variables | None = None,
        comm: MPI.Comm = MPI.COMM_WORLD,
    ) -> None:
        self.path = Path(path)
        self._comm = comm
        self.warnings: list[str] = []
        with noting(self.warnings):
            self._read(keys, variables)

    def _read(self, keys: type[CaseFile], variables: Variables | None) -> None:
        path, comm = self.path, self._comm
        values = on_root(comm, lambda: read_toml(path, version=VERSION))
        for table, use in _OF_OTHER_COMMANDS.items():
            if table in values and table not in keys.model_fields:
                raise InputError(
                    f"{path} has a [{table}], which is for 'pann-fem {table}'. To solve or sweep "
                    f"the part, leave that table out, and {use}."
                )
        self.top = top = read_with_variables(keys, values, str(path), variables)
        self.domain: Domain = case_mesh.read_domain(top, self.path.parent, comm)
        with together(comm), located(top):
            self.files = case_mesh.files(top.mesh, self.path.parent)
            self.options = self._read_options()
            reader = GradingReader(self.domain, self.path.parent, top.length_unit)
            self.materials, stress = read_materials(top, reader, t_is_optional=keys.t_is_optional)
            self.files += [one.file for one in self.materials if one.file] + reader.files
            self.units = Units(stress, top.length_unit)
            self.loads = self.read_loads(top)
            self.steps = requested_times(top.steps, self.loads)
            self.shown = read_views(top, self.domain, self.path.parent, self.steps)
            self.shown |= {"stress_unit": self.units.stress, "length_unit": self.units.length}
            self.probes = {n: x for n, x in self.shown["probes"].items() if not isinstance(x, str)}
            folder = f"{self.path.stem}-results" if top.output.folder is None else top.output.folder
            self.folder = self.path.parent / folder
        with located(top):
            require_cover(self.domain, [one.region for one in self.materials], "[[material]]")
        loose = [names(load.regions) for load in self.loads if isinstance(load, Contact)]
        if loose and all(loose):
            check_joints(self.domain, [name for some in loose for name in some or ()])
        self.models = {one.region: one.model for one in self.materials if one.model}

    def read_loads(self, section: Loads) -> list[Load]:
        """The loads in a table that holds [[displacement]], [[pressure]] and so on."""
        return case_loads.read_loads(section, self.domain, self.units, self.path.parent, self.files)

    def problem(self, *, t: Any = None, loads: Sequence[Load] | None = None) -> Problem:
        """The case's problem; with this t (Functions by name) or these loads, if given."""
        with noting(self.warnings):
            return self._problem(t, loads)

    def _problem(self, t: Any, loads: Sequence[Load] | None) -> Problem:
        options = self.options

        def degree(mixed: bool) -> int:
            usual = usual_quadrature_degree(self.domain, options["degree"], mixed)
            return int(options["quadrature_degree"] or usual)

        # Fields are sampled at the quadrature points, which depend on whether the form is mixed.
        mixed = options["mixed"] is not False and options["geometry"] != "plane_stress"
        laws = {one.region: one.law(degree(mixed), t) for one in self.materials}
        in_doubt = mixed and options["mixed"] is None and degree(False) != degree(True)
        if in_doubt and not mixed_share(laws.values()):
            laws = {one.region: one.law(degree(False), t) for one in self.materials}
        with located(self.top):
            return Problem(self.domain, laws, self.loads if loads is None else loads, **options)

    def results(self, problem: Problem, folder: Path, *, force: bool, stamp: str) -> Results:
        """With the case's views, and its set-up for the page. Their summary keeps the `stamp`."""
        results = Results(problem, folder, force=force, **self.shown)
        results.warnings += self.warnings
        results.set_up = SetUp(self.path.name, described(self.top), self.inputs)
        results.notes = {"fingerprint": stamp, "variables": self.top.variables}
        return results

    def stamp(self, fingerprint: str) -> str:
        """Its fingerprint, with all that only the pictures depend on."""
        views = [self.top.given.get(key) for key in ("output", "curve")]
        return self.digest(fingerprint + json.dumps(views, default=str), self._measured)

    @property
    def _measured(self) -> list[Path]:
        return [self.path.parent / curve.measured for curve in self.top.curve if curve.measured]

    @property
    def inputs(self) -> list[Path]:
        """All files that it reads."""
        return [self.path, *self.files, *self._measured]

    def claim(self, folder: Path, *, band: bool = False, force: bool = False) -> None:
        """Refuse a folder in which its result would destroy a user's file."""
        options = {"animation": self.shown["animation"], "band": band, "force": force}
        on_root(self._comm, lambda: claim_folder(folder, reads=self.inputs, **options))

    def cell_t(self) -> dict[str, Any]:
        """By name, the mean in each cell of the parameters that the file gives, as Functions."""
        fields: dict[str, Any] = {}
        for one in self.materials:
            for name, source in one.fields.items():
                with located(one.section):
                    t = sample(source, self.domain, one.region, 2, per_cell=True)
                dofs = t.function_space.dofmap.list[self.domain.cells(one.region)]
                fields.setdefault(name, t).x.array[dofs] = t.x.array[dofs]
                fields[name].x.scatter_forward()
        return fields

    def fingerprint(self, **replaced: Any) -> str:
        """A digest of all that the results depend on, with other values under some keys."""
        topology = self.domain.mesh.topology
        dims = (0, self.domain.dim)
        meshed = [topology.index_map(d).size_global for d in dims if "cell_size" in self.top.mesh]

        given = {**self.top.given, **replaced}
        values = {key: value for key, value in given.items() if key not in ("output", "curve")}
        # Another version of gmsh gives another mesh.
        return self.digest(
            json.dumps(values, default=str), self.files, repr(meshed) if meshed else ""
        )

    def digest(self, text: str, files: Sequence[Path], end: str = "") -> str:
        """Of a text, of the content of files, and of a further text."""

        def work() -> str:
            total = hashlib.sha256(text.encode())
            for path in filter(os.path.isfile, files):
                with path.open("rb") as file:
                    total.update(hashlib.file_digest(file, "sha256").digest())
            total.update(end.encode())
            return total.hexdigest()

        return on_root(self._comm, work)

    def _read_options(self) -> dict[str, Any]:
        top = self.top
        check_options(
            self.domain, top.geometry, top.degree, top.thickness, top.solver.quadrature_degree
        )
        discretisation = top.model_dump(include={"geometry", "degree", "thickness", "mixed"})
        return discretisation | dict(top.solver)

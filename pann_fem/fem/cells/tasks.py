"""The solves of a homogenisation, each with a result in plain data: a survey, or one path."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from pann_fem._schema import located
from pann_fem.errors import InputError, PannError, PannWarning, noting
from pann_fem.fem.case.reader import Case
from pann_fem.fem.case.variables import Variables
from pann_fem.fem.cells.directions import general_strain
from pann_fem.fem.cells.keys import CellFile, HomogeniseKeys
from pann_fem.fem.cells.response import CellResponse
from pann_fem.fem.cells.symmetry import find_symmetry, strain_basis
from pann_fem.fem.cells.unit_cell import OPTIONS
from pann_fem.fem.solver.equilibrium.step import ConvergenceError
from pann_fem.fem.solver.loads.periodicity import Periodic
from pann_fem.law.arguments import numbers

MAX_PATHS, MAX_STEPS = 2000, 100
# A stiffness below this share of the greatest is none.
NO_STIFFNESS = 1e-11
# The general strain is halved up to so often, until the cell bears it.
MOST_HALVINGS = 6
Result = dict[str, Any]
# A setting, and the strain of a path; or None for its survey.
Task = tuple[Variables, list[list[float]] | None]


def read_cell(path: Path, setting: Variables, comm: MPI.Comm) -> tuple[Case, HomogeniseKeys]:
    case = Case(path, keys=CellFile, variables=setting, comm=comm)
    top = case.top
    assert isinstance(top, CellFile)
    keys = top.homogenise
    if case.loads:
        raise top.error("a cell has no supports, loads or contacts of its own: leave them out.")
    if idle := [key for key in ("stability", "control") if key in top.solver]:
        raise top.solver.error(f"a cell's paths end where it is unstable: leave {idle[0]} out.")
    with located(keys):
        low, high = numbers(keys.stretches, "stretches", (2,))
    if not 0.01 <= low < 1.0 < high <= 100.0:
        raise keys.error("stretches lists one below 1 and one above, as in [0.7, 1.5].")
    if not (
        1 <= keys.steps <= MAX_STEPS and 1 <= (1 if keys.paths is None else keys.paths) <= MAX_PATHS
    ):
        raise keys.error(f"take from 1 to {MAX_STEPS} steps, and from 1 to {MAX_PATHS:,} paths.")
    spans = np.ptp(case.domain.bounds, axis=0)
    if top.mesh.box and not np.allclose(spans, top.mesh.box, rtol=1e-6, atol=0.0):
        raise top.mesh.error("the void cuts the cell off from its neighbour: make it smaller.")
    case.options |= {key: value for key, value in OPTIONS.items() if key not in top.solver}
    return case, keys


@dataclass
class Solver:
    """Called with the number of a task, it does that. It keeps the cell of the last setting."""

    path: Path
    tasks: list[Task]
    comm: MPI.Comm = field(default_factory=lambda: MPI.COMM_WORLD)
    _setting: Variables | None = None

    def __call__(self, number: int) -> Result:
        setting, strain = self.tasks[number]
        said: list[str] = []
        with warnings.catch_warnings(action="ignore", category=PannWarning), noting(said):
            try:
                if setting != self._setting:
                    case, self._keys = read_cell(self.path, setting, self.comm)
                    with located(case.top):
                        self._cell = CellResponse(case.problem(loads=[Periodic()]))
                    self._setting = setting
                result = self._survey() if strain is None else self._follow(np.array(strain))
            except PannError as error:
                where = ", ".join(f"{name}={value:g}" for name, value in setting.items())
                error.args = (f"with {where}: {error}" if where else str(error),)
                raise
        return result | {"warnings": said}

    def _survey(self) -> Result:
        """The stiffness at rest, the symmetry, and the estimated error of the mesh."""
        cell, problem = self._cell, self._cell.problem
        dim = problem.domain.dim
        basis = strain_basis(dim)
        cell.aim_at(0.0 * basis[0])
        stiffness = np.einsum("aij,ijkl,bkl->ab", basis, cell.tangent(), basis)
        moduli = np.linalg.eigvalsh(np.nan_to_num(stiffness))
        if not moduli[0] > NO_STIFFNESS * moduli[-1]:
            raise InputError(
                "the cell gives way freely to some strain: join its solid to the neighbouring "
                "cells in all directions, and along whole faces."
            )
        strain = general_strain(stiffness, tuple(self._keys.stretches))
        for _ in range(MOST_HALVINGS):
            if not cell.path(strain, 1)[2]:
                break
            strain /= 2.0

        def stress(strain: np.ndarray) -> np.ndarray:
            cell.aim_at(strain)
            try:
                problem.solve()
            except ConvergenceError:
                return np.full(strain.shape, np.nan)
            return cell.means().P[:dim, :dim]

        symmetry = find_symmetry(stiffness, strain, stress)
        return {
            "stiffness": stiffness.tolist(),
            "turns": sorted(symmetry.members),
            # A sheet that is isotropic in its plane need not be so across it.
            "continuous": symmetry.continuous and problem.geometry != "plane_stress",
            "mesh_error": problem.mesh_error and problem.mesh_error.estimate,
        }

    def _follow(self, strain: np.ndarray) -> Result:
        cell, watch = self._cell, self._cell.problem.watch
        states, share, fault = cell.path(strain, self._keys.steps)
        watch.observe(1.0)
        watch.report()
        return {
            "strain": strain.tolist(),
            "share": share,
            "end": fault,
            "F": [one.F.tolist() for one in states],
            "P": [one.P.tolist() for one in states],
            "energy": [one.energy for one in states],
        }

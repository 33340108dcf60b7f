"""All cases of a calibration as the `Parts` of a fit. The first rank fits; others follow."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from pann_fem._schema import read_toml
from pann_fem.data.parts import Parts, Solution, Stresses
from pann_fem.errors import InputError, PannError, PannWarning, unknown
from pann_fem.fem.calibration.case import CalibrationCase
from pann_fem.fem.case.reader import VERSION
from pann_fem.fem.case.variables import Variables
from pann_fem.fem.parallel import on_root, together
from pann_fem.law.model import Model

T = TypeVar("T")


class CaseParts:
    """All methods are collective. Each variable is set in the cases that have it."""

    def __init__(self, paths: Sequence[Path], variables: Variables, comm: MPI.Comm) -> None:
        self._comm = comm
        files = on_root(comm, lambda: [read_toml(path, version=VERSION) for path in paths])
        declared = [one.get("variables", {}) for one in files]
        for name in variables:
            if not any(name in one for one in declared):
                raise unknown("variable", name, [known for one in declared for known in one])
        self.cases = [
            CalibrationCase(path, {k: v for k, v in variables.items() if k in own}, comm)
            for path, own in zip(paths, declared, strict=True)
        ]
        self.start = next((one.start for one in self.cases if one.is_given), self.cases[0].start)
        for one in self.cases:
            own, usual = ((x.parameter_names, x.stress_unit) for x in (one.start, self.start))
            if own != usual:
                raise InputError(
                    f"{one.case.path} has the parameters {list(own[0])} and the stress unit "
                    f"{own[1]}, and another case {list(usual[0])} and {usual[1]}: make them agree."
                )

    def option(self, key: str) -> Any:
        """That under [calibrate] in any of the cases."""
        given = {getattr(one.keys, key) for one in self.cases} - {None}
        if len(given) > 1:
            raise InputError(f"the cases disagree on {key!r}: give it in one of them.")
        return next(iter(given), None)

    def untested_axes(self) -> list[str]:
        """The material axis across the plane, if all parts are plane and it is the same in all."""
        across = {axis for one in self.cases for axis in one.axes_across()}
        return list(across - {""}) if len(across) == 1 else []

    def use(self, model: Model) -> None:
        """The first call reads the measurements, and says all that there is to say of them."""
        for one in self.cases:
            with warnings.catch_warnings():
                if one.tests:
                    warnings.simplefilter("ignore", PannWarning)
                one.use(model)

    def solve(self, model: Model) -> Solution:
        comparisons, states, stable = [], [], True
        self.use(model)
        for one in self.cases:
            solved = [test.solve() for test in one.tests]
            comparisons += one.comparisons({k: v for x in solved for k, v in x.computed.items()})
            states += [state for x in solved for state in x.states]
            stable &= all(x.stable for x in solved)
        F, t, reached = (np.concatenate(each) for each in zip(*states, strict=True))
        return Solution(comparisons, F, t, reached, stable)

    def changes(self, stresses: Stresses) -> list[np.ndarray]:
        found = []
        for one in self.cases:
            changes = [test.changes(stresses) for test in one.tests]
            found += one.stacked({key: value for each in changes for key, value in each.items()})
        return found

    def mesh_error(self) -> float:
        return max(test.mesh_error() for one in self.cases for test in one.tests)

    def lead(self, work: Callable[[Parts], T]) -> T:
        """Do the work on the first rank, while the others take part in its solves."""
        comm, result = self._comm, None
        if comm.size == 1:
            return work(self)
        with together(comm):
            if comm.rank == 0:
                try:
                    result = work(_Leader(self, comm))
                except PannError:
                    comm.bcast(None)
                    raise
                comm.bcast(None)
            while comm.rank > 0 and (call := comm.bcast(None)):
                with suppress(PannError):  # the first rank meets it too, and decides
                    getattr(self, call[0])(*call[1])
        return comm.bcast(result)


class _Leader:
    """Has all ranks make each call."""

    def __init__(self, parts: CaseParts, comm: MPI.Comm) -> None:
        self._parts = parts
        self._comm = comm

    def _call(self, name: str, *arguments: Any) -> Any:
        self._comm.bcast((name, arguments))
        return getattr(self._parts, name)(*arguments)

    def solve(self, model: Model) -> Solution:
        return self._call("solve", model)

    def changes(self, stresses: Stresses) -> list[np.ndarray]:
        return self._call("changes", stresses)

    def mesh_error(self) -> float:
        return self._call("mesh_error")

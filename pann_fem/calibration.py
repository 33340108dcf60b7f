"""Calibration: the solver's tests on parts, the one fit, and the verdict, put together."""

from collections.abc import Mapping, Sequence
from os import PathLike as OsPath
from pathlib import Path

import numpy as np
from mpi4py import MPI

from pann_fem._files import PathLike, replacing
from pann_fem._outputs import claim, marked
from pann_fem.data import Dataset, read
from pann_fem.data.parts import Parts
from pann_fem.data.response import in_unit_of
from pann_fem.drawing.calibration import compared
from pann_fem.drawing.style import rendered
from pann_fem.errors import InputError
from pann_fem.fem.calibration.parts import CaseParts
from pann_fem.fem.parallel import on_root, progress
from pann_fem.law.model import Model
from pann_fem.law.storage.modelfile import is_model
from pann_fem.report.calibration import judged_on_parts
from pann_fem.train.blend.parts.start import stiffer
from pann_fem.train.calibrating import Wanted, calibrate

__all__ = ["calibrate_case"]

_CREATOR = "pann-fem calibrate"


def calibrate_case(
    cases: PathLike | Sequence[PathLike],
    *,
    out: PathLike | None = None,
    variables: Mapping[str, float] | None = None,
    seed: int = 0,
    quiet: bool = False,
    force: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Model:
    """Do what `pann-fem calibrate` does, and return the model with its verdict. Collective.

    Args:
        cases: One case file with a table [calibrate], or several with tests of one material.
        out: The model file to write. The picture is written beside it, as MODEL.calibration.png.
        variables: In place of the values that the cases give them.
        seed: Of the search for the terms.
        quiet: Print no progress.
        force: Replace even an input, or a file that no calibration has written.

    Raises:
        InputError: A case or a measurement cannot be used.
        RunError: The parts cannot be solved.
    """
    paths = [Path(one) for one in ([cases] if isinstance(cases, str | OsPath) else cases)]
    if not paths or not 0 <= seed < 2**63:
        raise InputError("a calibration takes one or more cases, and a seed of 0 or more.")
    parts = CaseParts(paths, variables or {}, comm)
    wanted = _wanted(parts, seed)
    curves, files = on_root(comm, lambda: _curves(parts))
    if out is not None:
        picture = Path(out).parent / f"{Path(out).stem}.calibration.png"
        reads = [*files, *(path for one in parts.cases for path in one.case.inputs)]
        outputs = [(out, is_model), (picture, marked(_CREATOR))]
        on_root(comm, lambda: claim(outputs, reads=reads, force=force))
    say = progress(comm, quiet=quiet)

    def work(solver: Parts) -> Model:
        found = calibrate(solver, wanted, curves, say)
        comparisons = found.solution.comparisons
        model = judged_on_parts(
            found.model,
            found.solution,
            found.reached,
            curves,
            found.mesh_error,
            of_the_set_up=found.of_the_set_up,
            converged=found.converged,
        )
        if out is not None:
            model.save(out)
            with replacing(picture) as scratch:
                scratch.write_bytes(rendered(compared(comparisons), "png", 110, _CREATOR))
            say(f"Wrote {out} and {picture}.")
        return model

    return parts.lead(work)


def _wanted(parts: CaseParts, seed: int) -> Wanted:
    start = parts.start
    is_given = any(one.is_given for one in parts.cases)
    symmetry = parts.option("symmetry") or (start.symmetry if is_given else None)
    compressible = parts.option("compressible")
    if is_given and compressible == start.incompressible:
        raise InputError("the law stays as compressible as the model to start from: leave one out.")
    bulk_modulus = next(filter(None, (one.bulk_modulus for one in parts.cases)), None)
    compressible = not start.incompressible if compressible is None else compressible
    if compressible and bulk_modulus:
        raise InputError(
            "a compressible law has its bulk modulus found too: leave bulk_modulus out."
        )
    if not 0.0 <= (parts.option("scatter") or 0.0) <= 1.0:
        raise InputError("scatter is a share from 0 to 1, such as 0.05 for 5 %.")
    parts.use(start)
    if not is_given:
        start = stiffer(start, np.log(max(one.modulus_to_start() for one in parts.cases) or 1.0))
    ends = np.array([one.ranges() for one in parts.cases])
    return Wanted(
        start,
        is_given,
        ranges=np.array([ends.min(axis=(0, 1)), ends.max(axis=(0, 1))]),
        symmetry=symmetry,
        compressible=compressible,
        untested=parts.untested_axes(),
        bulk_modulus=bulk_modulus,
        scatter=parts.option("scatter"),
        seed=seed,
    )


def _curves(parts: CaseParts) -> tuple[Dataset | None, list[Path]]:
    """In the unit of the cases."""
    files = [
        one.case.path.parent / name
        for one in parts.cases
        for name in ([one.keys.curves] if isinstance(one.keys.curves, str) else one.keys.curves)
    ]
    if not files:
        return None, []
    names = parts.start.parameter_names
    data = read(list(dict.fromkeys(files)), parameters=names)
    if data.parameter_names != names:
        raise InputError(
            f"the curves have the parameters {list(data.parameter_names)}, and the material's t "
            f"has {list(names)}: name them alike, as in t = {{ thinner = 30 }}."
        )
    if bool(data.stress_unit) != bool(parts.start.stress_unit):
        raise InputError("of the case and its curves, only one names its stress unit: name both.")
    return in_unit_of(parts.start, data), [
        *files,
        *(Path(one.reading.source) for one in data.series),
    ]

"""Solving a case file, from its text to its folder of results."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from pann_fem._files import PathLike
from pann_fem._schema import located
from pann_fem.fem.case.draws import Draws
from pann_fem.fem.case.reader import Case
from pann_fem.fem.case.variables import Variables
from pann_fem.fem.mesh.bonds import bond_text
from pann_fem.fem.mesh.points import point_text
from pann_fem.fem.output import tables
from pann_fem.fem.output.gauges import Row
from pann_fem.fem.parallel import progress
from pann_fem.fem.solver.equilibrium.step import ConvergenceError, Step
from pann_fem.fem.solver.loads.definitions import Rotation
from pann_fem.fem.solver.problem import Problem

# The critical points that the last lines on the terminal repeat.
MOST_RECALLED = 5
# As a share of a cell. Curved faces with unlike meshes overlap by less.
NOTABLE_OVERLAP = 0.005


def solve_case(
    path: PathLike,
    *,
    variables: Variables | None = None,
    out: PathLike | None = None,
    fresh: bool = False,
    quiet: bool = False,
    draws: int = 0,
    force: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> dict[str, Any]:
    """Do what `pann-fem solve` does, and return the content of summary.json. Collective.

    Args:
        variables: In place of the values that the case gives them.
        out: The folder of results, in place of the case's.
        fresh: Start from rest, even if an interrupted solve of this very case could be resumed.
        quiet: Print no progress.
        draws: Solve again with this many laws drawn from the models, for a 90 % band.
        force: Replace even an input, or a file in the folder that no solve has written.

    Raises:
        InputError: The case cannot be used.
        ConvergenceError: The solve failed. The converged steps are in the folder.
    """
    case = Case(path, variables=variables, comm=comm)
    folder = case.folder if out is None else Path(out)
    return solve(case, folder, fresh=fresh, quiet=quiet, draws=draws, force=force)


def solve(
    case: Case, folder: Path, *, fresh: bool, quiet: bool, force: bool, draws: int = 0
) -> dict[str, Any]:
    """The same for a case that has been read."""
    comm = case.domain.mesh.comm
    say = progress(comm, quiet=quiet)
    case.claim(folder, band=bool(draws), force=force)
    drawn = Draws(case, draws)
    problem = case.problem()
    if case.probes:
        with located(case.top):
            problem.probe(list(case.probes.values()))
    dofmap = problem.state.function_space.dofmap
    say(
        f"{case.path}: {dofmap.index_map.size_global * dofmap.index_map_bs:,} unknowns, "
        f"{problem.geometry}, degree {problem.degree}{', mixed' * problem.mixed}, "
        f"{comm.size} rank{'s' * (comm.size > 1)}"
    )
    for line in _set_up(problem):
        say(line)
    fingerprint = case.fingerprint()
    results = case.results(problem, folder, force=force, stamp=case.stamp(fingerprint))

    def on_step(step: Step) -> None:
        results.record(step)
        if not resumed:  # what it met before is not known
            drawn.follow(problem)
        say(_progress(case, results.rows[-1]))

    try:
        with results:
            if resumed := results.resume(fingerprint, case.path, fresh=fresh):
                say(f"resuming the interrupted solve at time {problem.time:.5g}")
            problem.solve(case.steps, on_step=on_step)
            results.draws = drawn.solve(results.rows[0], say)
    except ConvergenceError as error:
        error.args = (f"{error} The converged steps are in {folder}.",)
        raise
    for point in results.critical_points[:MOST_RECALLED]:
        figures = _figures(case, point)
        say(f"{point['kind']} at time {point['time']:.5g}:{figures}; see modes.pvd")
    if problem.mesh_error:
        say(f"estimated error of the mesh: {problem.mesh_error.estimate:.1%}")
    if "band" in results.summary:
        say(_band(results.summary["band"], _shown(case, results.rows[-1])))
    say(f"done: see result.html, picture.png, result.pvd and reactions.csv in {folder}")
    return results.summary


def _set_up(problem: Problem) -> list[str]:
    """What was made of the geometry."""
    overlaps = [
        f"{one.name:.30}: an overlap of {one.overlap:.3g} at rest is pressed out before time 0"
        for one in problem.equations.interfaces
        if one.overlap > NOTABLE_OVERLAP * one.points.usual_size
    ]
    return list(filter(None, [bond_text(problem.domain.bonds), *overlaps]))


def _progress(case: Case, row: Row) -> str:
    line = f"time {row['time']:8.5g} of {case.steps[-1]:g}  {row['iterations']:3d} iterations"
    line += f"  max |u| {row['displacement']:<9.4g}"
    return line + _figures(case, row) + "  UNSTABLE" * (row["stable"] is False)


def _figures(case: Case, row: Row) -> str:
    line, length = "", case.units.length
    ring = case.options["geometry"] == "axisymmetric"
    for key, name in _shown(case, row):
        value = np.array(row[key][name])
        if key == "reactions":
            force = _without_noise(value, row[key].values())
            if ring:  # whose radial forces have no resultant
                line += f"  axial force of {name:.30} on the part {force[1] + 0.0:.4g}"
            else:
                line += f"  force of {name:.30} on the part {point_text(force)}"
            line += " N" if length else ""
        elif key == "moments":
            moment = point_text(_without_noise(value, [value]))
            line += f"  moment of {name:.30} on the part {moment}{f' N {length}' * bool(length)}"
        elif key == "pressures":
            line += f"  pressure on {name:.30} {value:.5g}"
        else:
            line += f"  {name:.30} turns {value:.4g}°"
    for name, contact in row.get("contacts", {}).items():
        # That of a press fit, or of a wall all around, has little or no resultant.
        resultant = row["reactions"].get(name, [0.0, 0.0])[ring:]
        if contact["force"] > 2.0 * _size(resultant):
            line += f"  normal force in {name:.30} {contact['force']:.4g}{' N' * bool(length)}"
    return line


def _without_noise(vector: np.ndarray, beside: Iterable[Any]) -> np.ndarray:
    return np.where(abs(vector) < 1e-7 * max(map(_size, beside)), 0.0, vector)


def _shown(case: Case, row: Row) -> list[tuple[str, str]]:
    """The pressures, the rotations, and each force that has a name or else the greatest one.

    A support that turns is shown by its moment.
    """
    turning = {load.label for load in case.loads if isinstance(load, Rotation) and load.angle}
    named = {load.name for load in case.loads} | set(row.get("contacts", ()))
    forces = [name for name in row["reactions"] if name in named]
    if not forces and not row["pressures"] and row["reactions"]:
        forces = [max(reversed(row["reactions"]), key=lambda name: _size(row["reactions"][name]))]
    return [
        *(("pressures", name) for name in row["pressures"]),
        *(("reactions", name) for name in forces),
        *(("moments", name) for name in row.get("moments", ()) if name in turning),
        *(("angles", name) for name in row.get("angles", ())),
    ]


def _size(force: np.ndarray) -> float:
    """Its length, rounded so that of two opposite forces the later one is always shown."""
    return float(f"{np.linalg.norm(force):.3g}")


def _band(band: dict[str, Any], shown: list[tuple[str, str]]) -> str:
    """Of each quantity on the terminal, the component that spreads most."""
    spans = []
    for key, name in shown:
        start = f"{name} {tables.word(key)}"
        ends = {
            n: (v[-1], band["high"][n][-1]) for n, v in band["low"].items() if n.startswith(start)
        }
        column, (low, high) = max(ends.items(), key=lambda item: np.ptp(item[1]))
        if high - low > 1e-6 * abs(high):
            spans.append(f"{column} {low:.4g} to {high:.4g}")
    return f"90 % band at time {band['time'][-1]:g}: {', '.join([*spans, 'see band.csv'])}"

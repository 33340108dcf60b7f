"""A folder of results: ParaView files, CSV tables, a JSON summary, a picture and a page."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from time import monotonic
from typing import Any

from numpy.typing import ArrayLike

from pann_fem._files import PathLike, write_text
from pann_fem.drawing.surface import VIEW
from pann_fem.errors import InputError, noting
from pann_fem.fem.material.learned import learned_parts
from pann_fem.fem.output import band, paraview
from pann_fem.fem.output.fields import Fields
from pann_fem.fem.output.folder import Folder, claim_folder, read_json
from pann_fem.fem.output.gauges import Gauges, Row
from pann_fem.fem.output.page import page, set_up_of
from pann_fem.fem.output.pictures import Pictures
from pann_fem.fem.output.resumption import KeptStates
from pann_fem.fem.output.summary import VERSION, curve_of, series, summarise, text_files
from pann_fem.fem.output.units import Units
from pann_fem.fem.output.views.curve import Curve
from pann_fem.fem.parallel import on_root, together, warn
from pann_fem.fem.solver.equilibrium.step import ConvergenceError, Step
from pann_fem.fem.solver.problem import Problem
from pann_fem.law.arguments import numbers

# The tables and the note for resuming hold all steps, so writing them after each would take a time
# that grows with the square of their number. They wait for this share of new steps, or so long.
NEW_STEPS, LONGEST_WAIT_SECONDS = 0.05, 5.0


class Results:
    """Records a solve. Collective.

        with Results(problem, "out") as results:
            problem.solve(10, on_step=results.record)

    Leaving the block writes the summary and the picture, also after a `ConvergenceError`.

    Args:
        probes: By name, points of the undeformed part, whose displacement is tabulated; or names
            of regions, whose mean displacement and rotation are.
        view: Azimuth and elevation of a 3D part's picture, in degrees.
        curves: What to plot, as pairs of names of the tables' columns, or as the name of a contact
            for its pressure along the surface. By default it is the load curve, and those.
        field: What the picture shows, such as "max_stretch", or a list of several.
        time: The picture is of the step nearest to it; by default of the most loaded one.
        animation: Whether to write animation.gif, from the requested steps.
        stress_unit: That of the laws, if they do not know it.
        length_unit: That of the mesh. With it, forces are reported in newtons.
        force: Replace even those files in the folder that no solve has written.

    Attributes:
        summary: The content of summary.json.
        rows, critical_points: Its steps and its critical points so far.
        warnings: Those that were given within the block.
        set_up, notes: What the page says was solved, and further entries of the summary.
        draws: The rows of each repetition of the solve with drawn laws, which give a band.

    Raises:
        InputError: Another process is writing to the folder, or a user's file would be lost.
    """

    def __init__(
        self,
        problem: Problem,
        folder: PathLike,
        *,
        probes: Mapping[str, ArrayLike | str] | None = None,
        view: Sequence[float] = VIEW,
        curves: Sequence[Curve | tuple[str, str] | str] = (),
        field: str | Sequence[str] = "von_mises",
        time: float | None = None,
        animation: bool = False,
        stress_unit: str | None = None,
        length_unit: str | None = None,
        force: bool = False,
    ) -> None:
        self._problem = problem
        self._comm = problem.domain.mesh.comm
        self.folder = Path(folder)
        wanted = [_curve(one) for one in curves]
        shown = [field] if isinstance(field, str) else list(field)
        self._kept = KeptStates(problem, None if time is None else float(numbers(time, "time")))
        known = [one.model.stress_unit for law, _ in problem.laws for one in learned_parts(law)]
        self._units = Units(next(filter(None, known), stress_unit), length_unit)
        self._gauges = Gauges(problem, probes or {}, self._units)
        problem.equations.force_unit = self._units.force, " N" * bool(length_unit)
        self._fields = Fields(problem)
        self._pictures = Pictures(
            problem, self._fields, self._units, wanted, view, animation, shown
        )
        on_root(self._comm, lambda: claim_folder(self.folder, animation=animation, force=force))
        with together(self._comm):
            self._folder: Any = Folder(self.folder) if self._comm.rank == 0 else None
        self._run: Path = self._comm.bcast(self._folder and self._folder.run)
        self._writer = paraview.Writer(problem, self._fields)
        self._key: str | None = None
        self._saved_steps = 0
        self._saved_at = monotonic()
        self._at_top = True  # whether no finished result stands there
        self._by_arc = problem.path.control == "arc_length"
        self._noted = list(problem.critical_points)
        self.critical_points: list[Row] = []
        self.rows: list[Row] = []
        self.draws: list[list[Row]] = []
        self.summary: dict[str, Any] = {}
        self.warnings: list[str] = []
        self.set_up = set_up_of(problem)
        self.notes: dict[str, Any] = {}
        self._stack = ExitStack()

    def __enter__(self) -> "Results":
        self._stack.enter_context(noting(self.warnings))
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        self._stack.close()
        try:
            if error is None or isinstance(error, ConvergenceError):
                self._finish(error)
        finally:
            if self._folder:
                self._folder.leave()

    def record(self, step: Step) -> None:
        """Add a converged step. ParaView gets those that were requested, or all along an arc."""
        first = not self.rows
        if first and step.time > 0.0:
            self._record_rest(step)
        self._note_critical_points()
        self._append(step)
        if first:
            self._pictures.plots(self.rows, [], [])  # for the error, if a column is misspelt
        due = self._comm.bcast(self._is_due())
        state = None
        if self._key:
            # Along an arc, only from a requested step does the path surely lead to higher loads.
            resumable = due and (step.requested or not self._by_arc)
            stem = self._run / f"state-{len(self.rows)}"
            state = self._kept.save(step.time, stem, to_resume=resumable)
        if due:
            on_root(self._comm, lambda: self._save_progress(state))

    def resume(self, key: str, case: Path, *, fresh: bool = False) -> bool:
        """Keep checkpoints under `key`, and take up the latest interrupted run that has it."""
        self._key = key
        if self._folder:
            self._folder.case = os.path.relpath(case.resolve(), self.folder.resolve())
        found = None if fresh else on_root(self._comm, self._interrupted)
        if found is None:
            return False
        run, saved = found
        try:
            self._kept.restore(run, saved)
        except InputError as error:
            warn(self._comm, f"{error} in {run}, so the solve starts again from rest.")
            return False
        self._run = run
        self.rows = saved["steps"]
        self.critical_points = saved.get("critical_points", [])
        self.warnings[:] = dict.fromkeys([*self.warnings, *saved.get("warnings", ())])
        if self._folder:
            self._folder.run = run
        return True

    def _interrupted(self) -> tuple[Path, dict[str, Any]] | None:
        found = [(run, read_json(run / "progress.json")) for run in self._folder.runs()]
        found = [f for f in found if (f[1].get("version"), f[1].get("key")) == (VERSION, self._key)]
        return max(found, key=lambda pair: len(pair[1]["steps"]), default=None)

    def _append(self, step: Step) -> None:
        self.rows.append(self._gauges.row(step, self.rows[-1] if self.rows else None))
        if step.requested or self._by_arc:
            self._write_fields()
        self._kept.follow(step.time)

    def _note_critical_points(self) -> None:
        for point in (one for one in self._problem.critical_points if one not in self._noted):
            self._noted.append(point)
            stem = self._run / f"mode-{len(self.critical_points) + 1}"
            file = f"{self._run.name}/{self._writer.write_mode(stem, point.mode)}"
            where = {"step": max(len(self.rows) - 1, 0), "file": file}
            self.critical_points.append(self._gauges.critical(point) | where)

    def _write_fields(self) -> None:
        index = len(self.rows) - 1
        name, figures = self._writer.write(self._run / f"step-{index:04d}")
        figures["stored_energy"] *= self._units.force
        self.rows[-1].update(figures, file=f"{self._run.name}/{name}")
        self._pictures.keep_frame(self._run, index)

    def _record_rest(self, like: Step) -> None:
        """Begin the series and the curves at rest."""
        problem = self._problem
        now = problem.equations.snapshot()
        problem.equations.reset()
        try:
            if problem.time == 0.0:
                zeros: dict[str, Any] = {
                    key: {name: 0.0 * abs(value) for name, value in getattr(like, key).items()}
                    for key in ("reactions", "moments")
                }
                zeros["energies"] = dict.fromkeys(like.energies, 0.0)
                report: dict[str, Any] = problem.equations.report() | zeros
                for figures in report.get("contacts", {}).values():
                    # An obstacle under a force has been brought up to the part.
                    figures.update(dict.fromkeys(("force", "area", "pressure", "penetration"), 0.0))
                stable = None if problem.path.stability == "off" else True
                self._append(replace(Step(0.0, 0, True, 0.0), stable=stable, **report))
        finally:
            problem.equations.restore(now)

    def _is_due(self) -> bool:
        """Whether to save the progress, as rank 0 knows."""
        many = len(self.rows) >= (1.0 + NEW_STEPS) * self._saved_steps
        return many or monotonic() >= self._saved_at + LONGEST_WAIT_SECONDS

    def _save_progress(self, state: dict[str, Any] | None) -> None:
        if state or not self._key:
            self._saved_steps = len(self.rows)
            self._saved_at = monotonic()
        if state:
            notes: dict[str, Any] = {"version": VERSION, "key": self._key, "steps": self.rows}
            notes["warnings"] = self.warnings
            self._folder.save_progress(notes | state | {"critical_points": self.critical_points})
        self._at_top = self._at_top and self._folder.is_free()
        if self._at_top:
            self._folder.publish(text_files(self._summarise("running"), self._by_arc))
        else:
            files = [(at, Path(file).name) for at, file in series(self.rows, self._by_arc)]
            write_text(self._run / "result.pvd", paraview.series(files))

    def _finish(self, error: ConvergenceError | None) -> None:
        if not self.rows:
            self._record_rest(Step(0.0, 0, True, 0.0))
        if not self.rows:  # a load that acts from the start has failed at once
            self.rows.append(self._gauges.row(Step(self._problem.time, 0, True, 0.0), None))
        self._note_critical_points()
        if "file" not in self.rows[-1]:
            self._write_fields()
        summary = self._summarise("failed" if error else "converged")
        if error:
            summary |= {"message": str(error), "position": error.position.tolist()}
        if draws := band.common_steps(self.rows, self.draws):
            summary["band"] = band.summary(draws)
        problem = self._problem
        end = problem.time
        chosen = self._kept.pictured
        with problem.equations.visiting(chosen) if chosen else problem.peak.visited():
            plots = self._pictures.plots(self.rows, self.critical_points, draws)
            surface = self._pictures.surface()
            summary["picture_time"] = shown = problem.time
        summary["curves"] = [curve_of(plot) for plot in plots]
        summary["warnings"] = self._comm.bcast(self.warnings)
        title = f"at time {shown:.4g}" if shown != end else ""
        title += ", under the greatest load" if title and not chosen else ""

        def publish() -> tuple[dict[str, Any], str | None]:
            assert surface is not None
            more = self._pictures.files(surface, plots, title, self._run)
            if "band" in summary:
                more["band.csv"] = band.table(summary["band"]).encode(errors="backslashreplace")
            set_up = self.set_up._replace(files=[*self.set_up.files, *self._folder.runs()])
            more["result.html"] = page(problem, set_up, summary, self._units, more)
            names = [*text_files(summary, self._by_arc), *more]
            whole = summary | {"case": self._folder.case, "files": names}
            return whole, self._folder.finish(text_files(whole, self._by_arc) | more)

        self.summary, warning = on_root(self._comm, publish)
        if warning:
            warn(self._comm, warning)

    def _summarise(self, status: str) -> dict[str, Any]:
        found = summarise(self._problem, self._units, status, self.rows, self.critical_points)
        return found | self.notes


def _curve(wanted: Curve | tuple[str, str] | str) -> Curve:
    if isinstance(wanted, str):
        return Curve(contact=wanted)
    return wanted if isinstance(wanted, Curve) else Curve(*wanted)

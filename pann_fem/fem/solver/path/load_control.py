"""Steps in time that cut and grow by themselves, and that stay on the stable path."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pann_fem.fem.solver.equilibrium.equations import Snapshot
from pann_fem.fem.solver.equilibrium.line_search import Attempt
from pann_fem.fem.solver.equilibrium.newton import SINGULAR
from pann_fem.fem.solver.equilibrium.step import Step
from pann_fem.fem.solver.path.branching import LEAST_JUMP, OVERLOAD, buckle, kick, relax
from pann_fem.fem.solver.path.creep import CreepControl
from pann_fem.fem.solver.path.diagnosis import explain, least_J
from pann_fem.fem.solver.path.prediction import Predictor
from pann_fem.fem.solver.path.segment import LoadSegment
from pann_fem.fem.solver.path.stability import examine, is_crease, is_slip_jump

# Cutting ends at this share of the time since the segment began, or at this share of all of it.
SHORTEST_OF_PROGRESS, SHORTEST_OF_SPAN = 1e-3, 1e-7
EASY_ITERATIONS = 6
# As shares of a step's displacement: how far it may be from its prediction unquestioned, and from
# the direction of that at all;
PREDICTED, UNFORESEEN = 0.2, 0.6
# from all between the tangents at its two ends, and, if the part softens, from the second alone.
BETWEEN_TANGENTS, LAST_TANGENT = 0.35, 0.6
# The shortest step is a snap if it moves this many times as far as its tangents.
SNAP = 4.0
# A step is one of sliding if the slip is this share of its greatest displacement.
SLIDING = 0.5
# The share of the segment that the step after a touch takes.
AFTER_TOUCH = 0.02


class LoadControl(LoadSegment):
    _predictor: Predictor
    _turned = -np.inf  # the time by which the path has got round its last touch

    def steps(self) -> Iterator[Step]:
        equations = self.equations
        tested = self.path.stability != "off"
        trail = [equations.snapshot()]
        self._predictor = Predictor(self.path.guide)
        length = self.longest
        rested = True
        easy = EASY_ITERATIONS * (2 if equations.switches else 1)
        corner, foreseen = np.inf, False
        creep = CreepControl(self.newton, self.stops[-1], max(self.requested))
        for stop in self.stops:
            while equations.time < stop:
                before = trail[-1]
                if tested and self.path.stable:
                    self._watch(creep)
                end = min(stop, corner)
                allowed = min(length, self.slip.longest, self.relaxation.longest, creep.longest)
                count = np.ceil((end - before.time) / allowed - 1e-6)
                time = end if count <= 1 else before.time + (end - before.time) / count
                taken, way = time - before.time, before.time - self.start
                if corner == np.inf and (touch := self._foreseen(trail, time)) is not None:
                    if self.touches.is_close(touch):
                        length = self._turn(length)
                        self._restart()
                        trail = [equations.snapshot()]
                    else:
                        corner, foreseen = touch, True
                    continue
                attempt, predicted = self._try(trail, time)
                stable = None
                suspect = bool(attempt.failure)
                if not suspect and (share := self.touches.within(before)):
                    corner = before.time + share * taken
                    foreseen = False
                    equations.restore(before)
                    continue
                if not suspect and self.relaxation.rejects(stop):
                    equations.restore(before)
                    continue
                if tested and not suspect:
                    stable = not examine(self.newton).modes
                    turning = time <= self._turned  # no prediction knows of the new contact
                    jumped = self.path.stable and not turning and self._jumped(trail, predicted)
                    if jumped and self.newton.tighten():
                        equations.restore(before)
                        continue
                    suspect = bool(jumped or (self.path.stable and not stable))
                    if self.path.stable and not stable:
                        creep.note_unstable(taken)
                shortest = max(SHORTEST_OF_PROGRESS * way, SHORTEST_OF_SPAN * self.span)
                if suspect and attempt.cut * taken >= shortest:
                    equations.restore(before)
                    length = attempt.cut * taken
                    rested = False
                    trail = trail[-1:] if attempt.failure else trail
                    continue
                if suspect:
                    trail, stable = self._pass(before, attempt, predicted, time, stop)
                    ahead = equations.time - trail[-1].time if trail else 10.0 * shortest
                    length = min(self.longest, max(ahead, shortest))
                elif self.slip.rejects():
                    equations.restore(before)
                    continue
                elif rested and attempt.iterations <= easy:
                    length = min(self.longest, max(length, 2.0 * taken))
                step = self.accept(stable)
                if equations.time >= corner:
                    corner = np.inf
                    if not foreseen:  # else the next prediction tells whether it is reached
                        trail, length = [], self._turn(length)
                if not trail:
                    self._restart()
                trail = [*(replace(one, memory=()) for one in trail[-2:]), equations.snapshot()]
                rested = True
                yield step

    def _turn(self, length: float) -> float:
        """The path has a corner here. Gives the length of the next step."""
        length = min(length, AFTER_TOUCH * self.span)
        self._turned = self.equations.time + 1.001 * length
        return length

    def _restart(self) -> None:
        """The steps so far tell nothing of the error of the next."""
        self._predictor = replace(self._predictor, buckled_at=None)
        self.slip.restart()
        self.relaxation.restart()

    def _foreseen(self, trail: list[Snapshot], time: float) -> float | None:
        if not self.equations.interfaces or not self._predictor.reaches(trail, time):
            return None
        return self.touches.foreseen(time, partial(self._predictor.extrapolated, trail))

    def _watch(self, creep: CreepControl) -> None:
        mode = creep.growing_mode()
        if mode is not None and all(one.kind != "creep" for one in self.path.critical_points):
            self.note("creep", self.equations.snapshot(), mode)

    def _try(self, trail: list[Snapshot], time: float) -> tuple[Attempt, np.ndarray]:
        """One step, from a guess; and the change predicted."""
        if (guess := self._predictor.guess(trail, time)) is not None:
            attempt = self.newton.attempt(time, guess)
            if attempt.iterations:  # else the guess has inverted cells
                return attempt, guess - trail[-1].values
        attempt = self.newton.attempt(time)
        return attempt, attempt.first_correction

    def _jumped(self, trail: list[Snapshot], predicted: np.ndarray) -> bool:
        """Whether the state that has just converged may lie on another branch than the last."""
        newton = self.newton
        before = trail[-1]
        size = self.newton.size_of
        now = self.equations.snapshot()
        change = now.values - before.values
        moved = size(change)
        taken = now.time - before.time
        if moved <= LEAST_JUMP * size(now.values) + 1e-9 * self.equations.space.domain.size:
            return False
        if len(trail) > 1 and size(change - predicted) <= PREDICTED * moved:
            return False
        if self._slides(moved):
            return False
        # Only a contact that closes may bring a motion of which the prediction had nothing.
        foreseen = self._distance(change, 0.0 * predicted, 1.5 * predicted) <= UNFORESEEN * moved
        if not foreseen and not self.equations.switches:
            return True
        last = taken * newton.rate(taken, newton.loosest)
        if not self._distance(change, last, predicted) <= BETWEEN_TANGENTS * moved:
            return True
        if not foreseen and newton.dot(change, predicted) < 0.0:
            return True
        return size(change - last) > LAST_TANGENT * moved and self._softens(before, predicted, now)

    def _slides(self, moved: float) -> bool:
        """Whether the step is mostly one of sliding, whose rate no tangent foretells."""
        slips = [one.reading().gross_slip() for one in self.equations.interfaces]
        return max(slips, default=0.0) > SLIDING * moved

    def _distance(self, point: np.ndarray, start: np.ndarray, end: np.ndarray) -> float:
        """From the straight line between two changes of the state."""
        dot = self.newton.dot
        way = end - start
        share = np.clip(dot(point - start, way) / (dot(way, way) or 1.0), 0.0, 1.0)
        return self.newton.size_of(point - start - share * way)

    def _softens(self, before: Snapshot, predicted: np.ndarray, now: Snapshot) -> bool:
        """Whether, at its first rate, the stiffness along the step would vanish within it."""
        tangent, work = self.newton.tangent, []
        reach = self.newton.size_of(now.values)
        h = 1e-2 * reach / max(reach, self.newton.size_of(predicted))
        for share in (-h, 0.0, h):
            self.equations.move(before.time, before.values + share * predicted)
            tangent.assemble_residual()
            work.append(predicted[: tangent.owned] @ tangent.residual.array[: tangent.owned])
        self.equations.restore(now)
        tangent.assemble_residual()
        back, middle, ahead = self.equations.space.domain.mesh.comm.allreduce(np.array(work))
        return bool((ahead - back) / (2.0 * h) + (ahead - 2.0 * middle + back) / h**2 < 0.0)

    def _pass(
        self,
        before: Snapshot,
        attempt: Attempt,
        predicted: np.ndarray,
        time: float,
        stop: float,
    ) -> tuple[list[Snapshot], bool | None]:
        """Get past a failed or unstable step that cannot be cut: the trail, and the stability."""
        newton = self.newton
        equations = self.equations
        way = before.time - self.start
        after = equations.snapshot()
        beyond = min(stop, time + OVERLOAD * way)
        if attempt.failure:
            error = explain(newton, attempt, max(self.requested))
            crushed = least_J(equations)[0] < 0.2
            hopeless = self.path.stability == "off" or crushed or attempt.failure == SINGULAR
            if hopeless or not self.path.stable or not self._snap(before, before, beyond):
                equations.restore(before)
                raise error
            return [], True
        change = after.values - before.values
        tangents = map(newton.size_of, (predicted, (time - before.time) * newton.rate(way or time)))
        far = newton.size_of(change) > SNAP * max(tangents)
        verdict = examine(newton, with_mode=True)
        stable, mode = not verdict.modes, verdict.mode
        if far and self._snap(before, before, beyond):
            return [], True
        kind = "snap" if far and stable else None
        critical = before
        if not stable:
            mode = change if mode is None else mode
            critical = before if far else before.midway_to(after)
            equations.restore(after)
            kind = "crease" if is_crease(newton, mode) else "unstable"
            if kind == "unstable" and self.path.stability == "follow" and not far:
                if trail := buckle(newton, before, after, mode, way, stop):
                    self.note("buckling", critical, mode)
                    self._predictor = replace(self._predictor, buckled_at=critical.time)
                    return trail[:1], True
                equations.restore(
                    Snapshot(time, after.values + kick(newton, after) * mode, after.memory)
                )
                if self._snap(critical, equations.snapshot(), beyond, mode):
                    return [], True
        equations.restore(after)
        newton.tangent.assemble_residual()
        if kind:
            self.note(kind, critical, change if mode is None else mode)
        return [] if far else [before], stable

    def _snap(
        self, critical: Snapshot, start: Snapshot, time: float, mode: np.ndarray | None = None
    ) -> bool:
        """Relax from `start` into a stable state, unless that is a crease, and say what it did."""
        newton = self.newton
        self.equations.restore(start)
        if not relax(newton, time):
            return False
        now = self.equations.snapshot()
        change, taken = now.values - critical.values, time - critical.time
        moved = newton.size_of(change)
        if (mode is None or self._slides(moved)) and is_slip_jump(newton, critical):
            return True
        if moved > SNAP * taken * newton.size_of(newton.rate(taken)):
            if is_crease(newton, change):
                return False
            self.note("snap", critical, change)
        elif mode is not None:
            self.note("buckling", critical, mode)
        return True

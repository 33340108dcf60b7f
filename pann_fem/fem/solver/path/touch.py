"""When, within a step, a contact begins to bear or ceases to: the path has a corner there."""

from collections.abc import Callable

import numpy as np

from pann_fem.fem.solver.contact import Interface
from pann_fem.fem.solver.equilibrium.equations import Snapshot
from pann_fem.fem.solver.equilibrium.newton import Newton

# Points that are within this share of a cell touch already.
TOUCHING = 1e-4
# The corner is found to this share of the segment.
CLOSE = 1e-3
# A guess that has overshot is followed by one that is shorter by this factor, and then by halves.
SHORTER = 0.9
# Faces that are clear of each other are looked at after each cell of their way, up to so often.
MOST_LOOKS = 100


class Touches:
    """Follows the steps of one segment, which takes the time `span`."""

    def __init__(self, newton: Newton, span: float) -> None:
        self._newton = newton
        self._equations = newton.equations
        self._span = span
        self._interfaces = [one for one in newton.equations.interfaces if not one.always_touches]
        self.accept()

    def accept(self) -> None:
        """The present state begins the next step."""
        self._loaded = [one.reading().loaded() for one in self._interfaces]
        self._overshot = 0

    def foreseen(self, time: float, predicted: Callable[[float], np.ndarray]) -> float | None:
        """When idle faces meet on the way that is predicted from here to that time, if they do."""
        equations = self._equations
        idle = [x for x, on in zip(self._interfaces, self._loaded, strict=True) if not _any(on)]
        if not idle:
            return None
        now = equations.snapshot()
        equations.move(time, predicted(time))
        sunk = {one: groups for one in idle if _any(groups := one.clearance().sunk(TOUCHING))}

        def is_clear(share: float) -> bool:
            between = now.time + share * (time - now.time)
            equations.move(between, predicted(between))
            return all(one.clearance().least_gap(groups) > 0.0 for one, groups in sunk.items())

        found = None
        if sunk:
            found = now.time + self._bisected(is_clear, time - now.time) * (time - now.time)
        equations.move(now.time, now.values)
        return found

    def is_close(self, time: float) -> bool:
        """Whether a corner at that time is as good as reached."""
        return abs(time - self._equations.time) <= CLOSE * self._span

    def within(self, before: Snapshot) -> float | None:
        """The share of the step from `before` to here at which it should end, if any."""
        loaded = [one.reading().loaded() for one in self._interfaces]
        changes = [
            (one, now if _any(now) else then, _any(now))
            for one, then, now in zip(self._interfaces, self._loaded, loaded, strict=True)
            if _any(then) != _any(now)
        ]
        if not changes:
            return self._grazed(before, loaded)
        now = self._equations.snapshot()
        shares = []
        for interface, points, closes in changes:
            apart, pressed = (before, now) if closes else (now, before)
            share = self._clearance(interface, points, apart, pressed.time)
            if share * abs(now.time - before.time) > CLOSE * self._span:
                share = SHORTER if share == 1.0 else share
                shares.append(share if closes else 1.0 - share)
        self._equations.restore(now)
        self._newton.tangent.assemble_residual()
        self._overshot += 1
        return min(*shares, 0.5 if self._overshot > 2 else 1.0) if shares else None

    def _grazed(self, before: Snapshot, loaded: list[list[np.ndarray]]) -> float | None:
        """A share of the step at which faces lie in each other, though clear at both its ends."""
        idle = [one for one, now in zip(self._interfaces, loaded, strict=True) if not _any(now)]
        count = min(int(max((one.clearance().swept() for one in idle), default=0.0)), MOST_LOOKS)
        if count < 2:
            return None
        equations = self._equations
        now = self._equations.snapshot()

        def is_inside(share: float) -> bool:
            time = before.time + share * (now.time - before.time)
            equations.move(time, before.values + share * (now.values - before.values))
            return any(one.clearance().least_gap() < -TOUCHING for one in idle)

        found = next(filter(is_inside, np.arange(1, count) / count), None)
        equations.restore(now)
        self._newton.tangent.assemble_residual()
        return found

    def _clearance(
        self, interface: Interface, points: list[np.ndarray], apart: Snapshot, time: float
    ) -> float:
        """For what share of the way to that time the points stay clear, along the tangent."""
        newton = self._newton
        equations = self._equations
        taken = time - apart.time
        equations.restore(apart)
        if interface.clearance().least_gap(points) < TOUCHING:
            return 0.0
        newton.tangent.assemble_residual()
        newton.tangent.assemble_jacobian()
        change = np.nan_to_num(taken * newton.rate(abs(taken)))

        def is_clear(share: float) -> bool:
            equations.move(apart.time + share * taken, apart.values + share * change)
            return interface.clearance().least_gap(points) > 0.0

        clear = self._bisected(is_clear, abs(taken))
        return 1.0 if clear > 1.0 - CLOSE else clear

    def _bisected(self, is_clear: Callable[[float], bool], taken: float) -> float:
        """The greatest share of a step that is clear."""
        clear, stride = 0.0, 1.0
        while stride > CLOSE / 2.0 or stride * taken > CLOSE * self._span / 8.0:
            stride /= 2.0
            clear += stride * is_clear(clear + stride)
        return clear


def _any(points: list[np.ndarray]) -> bool:
    return any(len(side) for side in points)

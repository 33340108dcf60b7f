"""The time of a test's rows, and the whole histories that a law with memory follows."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pann_fem.data.arrays import restarts
from pann_fem.data.files import branches, origin
from pann_fem.data.files.columns import column_unit
from pann_fem.data.files.options import ReadOptions
from pann_fem.data.files.record import Recording
from pann_fem.data.files.tables.headers import fold
from pann_fem.data.files.tables.table import Table
from pann_fem.errors import InputError

_TIME = re.compile(r"time(?!s)|zeit\b|\b(temps|tiempo|tempo|tijd|seconds?)\b|時間|时间|время")
_NO_CLOCK = re.compile(r"stamp|date|relaxation|hold|dwell|delay")
# A specimen has broken if its stress falls by this share of the peak within a few rows, for good.
_BREAK, _FEW_ROWS = 0.3, 3
_ON_THE_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
# One step of a test goes on from another if strain and stress differ by less than this share.
_JOINED = 0.05


@dataclass(frozen=True, eq=False)
class Clock:
    """What a table tells of the time of its rows.

    Attributes:
        seconds, rate: One value for each row, of the one that is known.
        columns: Those that they came from.
        said: How they were read, or why they were not.
    """

    seconds: np.ndarray | None = None
    rate: np.ndarray | None = None
    columns: tuple[int, ...] = ()
    said: str = ""

    @property
    def is_known(self) -> bool:
        return self.seconds is not None or self.rate is not None


def clock_of(table: Table, options: ReadOptions, specimen: int, specimens: int) -> Clock:
    """For one of the specimens that stand side by side. Only a key that is wrong is an error."""
    if isinstance(options.rate, str):
        column = table.find(options.rate, "'rate'")
        header = table.headers[column]
        if header.odd_unit or header.factor or (header.unit and header.unit.kind != "rate"):
            raise table.error(
                "its unit is none of a rate of stretch, such as 1/s or %/min: give 'rate' as a "
                "number, which is the speed over the specimen's length, per second.",
                column=column,
            )
        rate = np.abs(table.numbers(column, fill=True)) * (header.unit.factor if header.unit else 1)
        return Clock(None, rate, (column,), f"the time from the rate in {table.title(column)}")
    if options.rate is not None:
        rate = np.full(len(table.rows), abs(options.rate))
        return Clock(None, rate, (), f"the time from a rate of {rate[0]:g} per second")
    if named := options.timing.get("time"):
        if len(named) not in (1, specimens):
            raise table.error(f"'time' lists {len(named)} columns for {specimens} specimen(s).")
        return _read(table, table.find(named[specimen % len(named)], "'time'"), options)
    taken = [i for name in options.t.values() if isinstance(name, str) for i in table.matches(name)]
    found = [i for i in range(len(table.names)) if i not in taken and _is_time(table, i)]
    try:
        clocks = [_read(table, column, options) for column in found]
    except InputError as error:
        return Clock(
            said=f"its time cannot be read in {str(error).removeprefix(f'{table.where}, ')}"
        )
    if len(clocks) == specimens or not clocks:
        return clocks[specimen] if clocks else Clock()
    # Beside the time of the test, a machine may write that of each of its steps.
    return min(clocks, key=lambda one: int((np.diff(np.asarray(one.seconds)) < 0.0).sum()))


def _is_time(table: Table, column: int) -> bool:
    header = table.headers[column]
    name = fold(header.name)
    if header.quantity or _NO_CLOCK.search(name):
        return False
    return bool(_TIME.search(name) or (name == "t" and header.unit and header.unit.kind == "time"))


def _read(table: Table, column: int, options: ReadOptions) -> Clock:
    if all(told := list(map(_ON_THE_CLOCK.fullmatch, table.cells(column)))):
        parts = [[float(x.replace(",", ".")) for x in one.groups()] for one in told if one]
        said = f"the time from {table.title(column)}, as hours, minutes and seconds"
        return Clock(np.array(parts) @ [3600.0, 60.0, 1.0], None, (column,), said)
    unit = column_unit(table, column, "time", options)
    said = f"the time from {table.title(column)}" + ", taken as seconds" * (unit is None)
    return Clock(table.numbers(column) * (unit.factor if unit else 1.0), None, (column,), said)


def whole_records(
    record: Recording, clock: Clock, rows: np.ndarray, repeats: list[np.ndarray]
) -> list[Recording]:
    """The histories among these rows of the table, whose record that is.

    Without a clock, they are the `repeats` that the course of the strain shows.
    """
    if clock.seconds is None:
        parts = [record.part(which) for which in repeats]
        for part, which in zip(parts, repeats, strict=True):
            part.untimed = "" if clock.is_known else clock.said
            if clock.rate is not None:
                _time_by_rate(part, clock.rate[rows[which]])
    else:
        time = clock.seconds[rows]
        known = np.flatnonzero(np.isfinite(time))
        if len(known) < 2:
            missing = Clock(said="its times are missing: fill them in, or give its 'rate'.")
            return whole_records(record, missing, rows, repeats)
        parts = []
        for which in (known[part] for part in restarts(time[known], record.e[known])):
            parts.append(part := record.part(which))
            _time_by_clock(part, time[which])
    for part in parts:
        part.steps += [clock.said] * (part.time is not None)
    return parts


def _time_by_rate(record: Recording, rate: np.ndarray) -> None:
    if _holds(*record.curve):
        record.untimed = "it has a hold, whose duration no rate tells: name a column under 'time'."
    elif not (rate > 0.0).all():
        record.untimed = "its rate is zero or missing: correct it, or name a column under 'time'."
    else:
        way = np.abs(np.diff(_without_jitter(record.e), axis=0, prepend=0.0)).max(axis=1)
        record.time = np.cumsum(way / rate)


def _holds(e: np.ndarray, y: np.ndarray) -> bool:
    """Whether the strain stands still for some rows, while the stress goes on."""
    count = max(len(e) // 50, _FEW_ROWS + 1)
    if len(e) < count:
        return False
    travel = np.ptp(sliding_window_view(e, count)[:: count // 4], axis=1)
    still = travel <= 0.05 * max(travel.max(), 0.05 * np.abs(e).max())
    runs = np.flatnonzero(np.diff(np.r_[False, still, False])).reshape(-1, 2) * (count // 4)
    for rows in (slice(start, end - count // 4 + count) for start, end in runs):
        moved = np.ptp(e[rows]) / (np.abs(e).max() + 1e-300)
        parts = np.array_split(y[rows], min(len(y[rows]), 20))
        if np.ptp(list(map(np.median, parts))) > max(0.04, 10.0 * moved) * np.abs(y).max():
            return True
    return False


def _without_jitter(e: np.ndarray) -> np.ndarray:
    """Noise that turns the strain back from row to row is no way that the machine has gone."""
    steps = np.diff(e, axis=0)
    if not (steps[1:] * steps[:-1] < 0.0).sum() > max(0.1 * e.size, 20):
        return e
    e = e.copy()
    for column in e.T:
        for start, end in pairwise(branches.turns(column)):
            furthest = np.maximum if column[end] > column[start] else np.minimum
            column[start : end + 1] = furthest.accumulate(column[start : end + 1])
    return e


def _time_by_clock(record: Recording, time: np.ndarray) -> None:
    """A machine may count the time of each step of a test anew."""
    time = time.copy()
    both = np.hstack([record.e, record.y])
    for row in np.flatnonzero(np.diff(time) < 0.0)[::-1] + 1:
        anew = 0.0 <= time[row] < 0.2 * time[row - 1]
        joined = np.abs(both[row] - both[row - 1]) <= _JOINED * np.abs(both).max(axis=0)
        if not (anew and joined.all()):
            record.untimed = (
                f"its time falls after {time[row - 1]:g} s, while it is strained: name the column "
                "of the whole time under 'time', or tell tests apart with 'test' or 'lines'."
            )
            return
        time[row:] += time[row - 1]
    if np.ptp(time):
        record.time = time
    else:
        record.untimed = "its time stands still: name another column under 'time'."


def clean(record: Recording, mode: str, options: ReadOptions, start: float) -> None:
    """Count the strain from `start`, and end the record where it breaks or leaves its range."""
    if options.tare:
        origin.tare(record)
    record.e = record.e - start
    record.origin_given = (options.slack, options.preload, options.tare) != (None,) * 3
    if options.ramp is not None:
        _begin_at_rest(record, options.ramp)
    if options.cycle is not None or options.branch not in ("loading", "all"):
        record.ambiguities.append(
            "a law with memory follows the whole record, whatever 'cycle' and 'branch' say: "
            "leave them out, and end it earlier with 'lines' if need be"
        )
    if options.rupture is not False:
        last = min(_last_intact(*record.curve), _last_held(*record.curve))
        record.drop(np.arange(len(record.e)) > last, "after rupture")
    if options.stretch_range:
        x = record.e + (mode != "simple_shear")
        rest = float(mode != "simple_shear")
        low, high = options.stretch_range
        outside = (x < min(low, rest - 0.01) - 1e-12) | (x > max(high, rest + 0.01) + 1e-12)
        record.drop(np.logical_or.accumulate(outside.any(axis=1)), "outside 'stretch_range'")


def _begin_at_rest(record: Recording, ramp: float) -> None:
    if record.time is not None:
        record.time = np.append(0.0, record.time - record.time[0] + ramp)
        record.e, record.y = (np.vstack([0.0 * x[:1], x]) for x in (record.e, record.y))
        record.lateral = None if record.lateral is None else np.append(1.0, record.lateral)


def _last_held(e: np.ndarray, y: np.ndarray) -> int:
    """In a hold, a specimen has broken if a steady stress vanishes within a few rows, for good."""
    n = _FEW_ROWS
    strain, stress = np.abs(e), np.abs(y)
    to_come = np.maximum.accumulate(stress[::-1])[::-1]
    rows = np.arange(n, len(e) - n)
    steady = np.abs(stress[rows - n] - stress[rows]) < 0.1 * stress[rows]
    held = np.abs(strain[rows + n] - strain[rows - n]) < 0.02 * strain[rows]
    gone = (to_come[rows + n] < 0.1 * stress[rows]) & (stress[rows] > 0.05 * stress.max())
    found = rows[steady & held & gone]
    return int(found[-1]) if len(found) else len(e)


def _last_intact(e: np.ndarray, y: np.ndarray) -> int:
    """Unlike one that relaxes or is unloaded, a specimen that breaks is still being pulled."""
    if len(e) <= _FEW_ROWS:
        return len(e)
    sign = np.sign(y[np.abs(y).argmax()])
    strain, stress = sign * e, sign * y
    falls = stress[_FEW_ROWS:] < stress[:-_FEW_ROWS] - _BREAK * stress.max()
    pulled = strain[_FEW_ROWS:] > np.maximum.accumulate(strain)[:-_FEW_ROWS]
    for row in np.flatnonzero(falls & pulled).tolist():
        top = row + int(stress[row : row + _FEW_ROWS].argmax())
        goes_on = strain[top:].max() > 1.01 * strain[top]
        if goes_on and stress[row + _FEW_ROWS :].max() < stress[top] - _BREAK * stress.max():
            return top
    return len(e)

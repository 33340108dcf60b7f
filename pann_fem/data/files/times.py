"""The time of a test's rows, and the whole histories that a law with memory follows."""

import re
from dataclasses import dataclass

import numpy as np

from pann_fem.data.arrays import restarts
from pann_fem.data.files import origin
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
        rate = np.abs(table.numbers(column, fill=True))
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
        return Clock(said=f"its time cannot be read ({str(error).partition(', ')[2]:.120})")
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
            return whole_records(record, Clock(said="its times are missing"), rows, repeats)
        parts = []
        for which in (known[part] for part in restarts(time[known], record.e[known])):
            parts.append(part := record.part(which))
            _time_by_clock(part, time[which])
    for part in parts:
        part.steps += [clock.said] * (part.time is not None)
    return parts


def _time_by_rate(record: Recording, rate: np.ndarray) -> None:
    if not (rate > 0.0).all():
        record.untimed = "its rate is zero or missing"
        return
    way = np.abs(np.diff(record.e, axis=0, prepend=0.0)).max(axis=1)
    record.time = np.cumsum(way / rate)


def _time_by_clock(record: Recording, time: np.ndarray) -> None:
    if (back := np.diff(time) < 0.0).any():
        record.untimed = f"its time falls after {time[back.argmax()]:g} s, while it is strained"
    elif not np.ptp(time):
        record.untimed = "its time stands still"
    else:
        # A clock that was running long before the test tells nothing of how that was loaded.
        record.time = time - time[0] * (time[0] > np.ptp(time) or time[0] < 0.0)


def clean(record: Recording, mode: str, options: ReadOptions, start: float) -> None:
    """Count the strain from `start`, and end the record where it breaks or leaves its range."""
    if options.tare:
        origin.tare(record)
    record.e = record.e - start
    if options.rupture is not False:
        record.drop(np.arange(len(record.e)) > _last_intact(*record.curve), "after rupture")
    if options.stretch_range:
        x = record.e + (mode != "simple_shear")
        rest = float(mode != "simple_shear")
        low, high = options.stretch_range
        outside = (x < min(low, rest - 0.01) - 1e-12) | (x > max(high, rest + 0.01) + 1e-12)
        record.drop(np.logical_or.accumulate(outside.any(axis=1)), "outside 'stretch_range'")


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

"""A table of named columns, whose cells become numbers on demand."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pann_fem.data.files.tables import numerals
from pann_fem.data.files.tables.headers import Header, fold, parse
from pann_fem.data.files.tables.sheets import Row
from pann_fem.data.files.tables.units import Unit, unit
from pann_fem.errors import InputError, unknown

LARGEST = 1e30
_UNIT_LINE = re.compile(
    r"(?:([^\W\d_]+)[ _])?units?(?: (?:of|for) ([^\W\d_]+))?\s*[:=, ]\s*([^\s;,]+)", re.I
)


@dataclass(frozen=True, eq=False)
class Table:
    """The columns and rows of one table in a file.

    Attributes:
        where: The file and the sheet, for messages.
        names: The header of each column; empty where it has none.
        preamble: The lines of text above the header.
        decimal: The decimal mark, where the user has named it.
    """

    where: str
    names: list[str]
    rows: list[Row]
    preamble: list[str] = field(default_factory=list)
    form: str = ""
    delimiter: str = ""
    decimal: str | None = None

    def error(self, message: str, row: int | None = None, column: int | None = None) -> InputError:
        place = "" if row is None else f", line {self.rows[row].line}"
        place += "" if column is None else f", {self.title(column)}"
        return InputError(f"{self.where}{place}: {message}")

    def title(self, column: int) -> str:
        name = self.names[column]
        return f"column {column + 1}" + (f" ({name[:60]!r})" if name else "")

    def take(self, rows: np.ndarray) -> "Table":
        """The rows with these indices. They keep the decimal marks that the whole table proves."""
        part = replace(self, rows=[self.rows[i] for i in rows])
        part.__dict__["_marks"] = self._marks
        return part

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows]

    def labels(self, column: int) -> list[str]:
        """The cells of a column that names groups of rows, perhaps in the first of each only."""
        cells = [" ".join(cell.split()) for cell in self.cells(column)]
        if cells.count("") >= len(cells) / 2:
            for i in range(1, len(cells)):
                cells[i] = cells[i] or cells[i - 1]
        return cells

    @cached_property
    def headers(self) -> list[Header]:
        """Where a header names no unit and the cells do, theirs counts."""
        headers = []
        ends = replace(self, rows=self.rows[:3] + self.rows[-3:])
        for column, name in enumerate(self.names):
            suffixes = (numerals.readings(cell)[1] for cell in ends.cells(column))
            suffix = next(filter(unit, suffixes), "")
            header = parse(name)
            if suffix and header.unit is None:
                header = replace(parse(f"{name} ({suffix})"), text=name)
            headers.append(header)
        return headers

    def stated_unit(self, column: int, kind: str) -> Unit | None:
        """The unit that a line above the header gives a column, such as "Travel Unit: in"."""
        for before, after, text in _UNIT_LINE.findall("; ".join(self.preamble)):
            found = unit(text)
            meant = parse(before or after).quantity
            header = self.headers[column]
            named = meant == header.quantity or (not meant and header.unit is None)
            if found and found.kind == kind and named and (meant or not before + after):
                return found
        return None

    def matches(self, name: str) -> list[int]:
        """The columns of this name: as it is written, else in any case, else without the unit."""

        def loose(text: str) -> str:
            return re.sub(r"[\s_'-]", "", fold(text))

        found = [i for i, text in enumerate(self.names) if text == name]
        found = found or [i for i, text in enumerate(self.names) if loose(text) == loose(name)]
        bare = [(h.name, re.split(r"[(\[]", h.text)[0]) for h in self.headers]
        return found or [i for i, texts in enumerate(bare) if loose(name) in map(loose, texts)]

    def find(self, name: str | int, key: str) -> int:
        """The column that the user gave under `key`, by its name or its number from 1."""
        if isinstance(name, int):
            if not 1 <= name <= len(self.names):
                raise self.error(f"{key} is column {name}, but they are 1 to {len(self.names)}.")
            return name - 1
        found = self.matches(name)
        if not found:
            known = [text[:60] for text in self.names[:40] if text]
            raise unknown("column", name, known, where=f"{self.where}, for {key}")
        if len(found) > 1:
            raise self.error(
                f"the columns {[i + 1 for i in found]} are all named {name!r}: "
                f"give {key} by number."
            )
        return found[0]

    @cached_property
    def _marks(self) -> set[str]:
        sample = self.rows[:: len(self.rows) // 30 + 1]
        cells = (cell for row in sample for cell in row.cells)
        return numerals.decimal_marks(cell for cell in cells if not numerals.readings(cell)[1])

    def numbers(self, column: int, *, fill: bool = False) -> np.ndarray:
        """The values of a column, NaN where one is missing. `fill` reads it as `labels` does."""
        cells = self.labels(column) if fill else self.cells(column)
        pointed = self.decimal == "." or (self.decimal is None and self._marks == {"."})
        if pointed and all(map(numerals.is_simple, cells)):
            values = np.array(cells, dtype=float)
        else:
            values = self._spelled(column, cells)
        if (huge := np.abs(values) > LARGEST).any():
            row = int(huge.argmax())
            raise self.error(f"{cells[row]!r} is beyond 1e30: correct or empty it.", row, column)
        return values

    def _spelled(self, column: int, cells: list[str]) -> np.ndarray:
        read = [numerals.readings(cell) for cell in cells]
        mark = self.decimal or self._mark([values for values, _ in read])
        own = self.headers[column].unit
        first = next((suffix for _, suffix in read if suffix), "")
        result = np.full(len(cells), np.nan)
        for row, (cell, (values, suffix)) in enumerate(zip(cells, read, strict=True)):
            if not values and numerals.is_missing(cell):
                continue
            if suffix and not self.headers[column].quantity:  # a parameter, such as 30A or 5wt%
                suffix = "" if suffix == first else suffix
            if not values or (suffix and (own is None or unit(suffix) != own)):
                cause = "is not in the unit of its column" if unit(suffix) else "is not a number"
                raise self.error(f"{cell[:40]!r} {cause}: correct or empty it.", row, column)
            if self.decimal and mark not in values:
                raise self.error(f"{cell!r} contradicts the key 'decimal': correct one.", row)
            if len(set(values.values())) > 1 and mark is None:
                raise self.error(
                    f"{cell!r} may be {values['.']:g} or {values[',']:g}: in a study file, set "
                    'decimal = "." or decimal = ",".',
                    row,
                    column,
                )
            result[row] = values[mark] if mark in values else next(iter(values.values()))
        return result

    def _mark(self, read: list[dict[str, float]]) -> str | None:
        """The decimal mark for cells such as 1,234: by their column, or else by their table."""
        proven = {mark for values in read if len(values) == 1 for mark in values}
        unclear = [values for values in read if len(set(values.values())) > 1]
        if proven or not unclear:
            return proven.pop() if len(proven) == 1 else None
        written = min(unclear[0], key=lambda mark: abs(unclear[0][mark]))
        whole = [abs(v["."]) for v in read if len(v) == 2 and v["."] == v[","]]
        if self._marks == {written}:
            return written
        if len(self._marks) == 1:  # a separator of thousands, if smaller numbers go without it
            return next(iter(self._marks)) if whole else None
        grouped = self.delimiter != "," and max(whole, default=0.0) >= 100.0
        return "." if written == "." and not self._marks and not grouped else None

"""The steps of a solve as named columns, and as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pann_fem._files import csv_text
from pann_fem.fem.mesh.domain import AXES
from pann_fem.fem.output.gauges import Row

# By file, the keys of a step that it lists.
TABLES = {
    "reactions.csv": ("reactions", "moments", "pressures", "volumes", "contacts", "energies"),
    "probes.csv": ("probes", "rotations", "angles"),
}
ALL = tuple(key for keys in TABLES.values() for key in keys)
# By the word in the name of a column, what its unit is that of.
_QUANTITIES = {"u": "length", "travel": "length", "rotation": "angle"}
_WORDS = {"reactions": "force", "probes": "u", "energies": "energy"}


def columns(rows: Sequence[Row], keys: Iterable[str] = ALL) -> dict[str, np.ndarray]:
    """The time, and "NAME WORD" or "NAME WORD_x" for each number. NaN where a row lacks it."""
    lines = [dict([("time", row["time"]), *_numbers(row, keys)]) for row in rows]
    names = dict.fromkeys(["time", *(name for line in reversed(lines) for name in line)])
    return {name: np.array([line.get(name, np.nan) for line in lines], float) for name in names}


def _numbers(row: Row, keys: Iterable[str]) -> Iterator[tuple[str, float]]:
    for key in keys:
        for name, value in row.get(key, {}).items():
            if isinstance(value, list):
                yield from (
                    (f"{name} {word(key)}_{a}", v) for a, v in zip(AXES, value, strict=False)
                )
            elif isinstance(value, dict):
                for what, number in value.items():
                    own = what not in ("force", "area", "pressure")
                    yield f"{name} {what if own else f'contact_{what}'}", number
            else:
                yield f"{name} {word(key)}", value


def word(key: str) -> str:
    """What the columns call the numbers under a key of a step."""
    return _WORDS.get(key, key.removesuffix("s"))


def quantity(column: str) -> str:
    """What the column's unit is that of, for `Units.label`."""
    last = column.rpartition(" ")[2].removeprefix("contact_").partition("_")[0]
    return _QUANTITIES.get(last, last)


def table(named: Mapping[str, Any]) -> str:
    text = io.StringIO()
    rows = np.transpose(list(named.values())).tolist()
    csv.writer(text).writerows([map(csv_text, named), *rows])
    return text.getvalue()

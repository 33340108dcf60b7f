"""What the readers of measured files share: the path, the scale and the most times."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pann_fem._schema import Table
from pann_fem.fem.case.reader import Case
from pann_fem.fem.parallel import on_root

MAX_TIMES = 100


def read_file(section: Table, key: str, case: Case, read: Callable[[Path], Any]) -> Any:
    path = case.path.parent / section.needed(key)
    content = on_root(case.domain.mesh.comm, lambda: read(path))
    case.files.append(path)
    return content


def given_scale(section: Table) -> float | None:
    return positive_scale(section) if "length_scale" in section else None


def positive_scale(section: Table, key: str = "length_scale", default: float | None = 1.0) -> float:
    value: Any = section.stated().get(key, default)
    if not 1e-30 < value < 1e30:
        raise section.error(f"{key} must be a positive number, not {value:g}.")
    return float(value)

"""The load paths in a table of whole tensors."""

import re

import numpy as np

from pann_fem.data.arrays import tensors
from pann_fem.data.dataset import Dataset
from pann_fem.data.files import rows
from pann_fem.data.files.columns import column_unit
from pann_fem.data.files.options import ReadOptions
from pann_fem.data.files.tables.headers import fold
from pann_fem.data.files.tables.table import Table
from pann_fem.data.findings import two_stresses
from pann_fem.data.writer import COMPONENTS
from pann_fem.law.units import conversion

_NAMES = [letter + ij for letter in "FP" for ij in COMPONENTS]


def _components(table: Table) -> list[str]:
    """Each column's name in the form F11, which F_11, f11 and Fxx have too."""
    digits = str.maketrans("XYZ", "123")
    return [re.sub(r"[\W_]", "", fold(h.name)).upper().translate(digits) for h in table.headers]


def has_tensors(table: Table) -> bool:
    return len(set(_NAMES[:9]) & set(_components(table))) > 3


def read_tensors(table: Table, options: ReadOptions, label: str) -> Dataset:
    found = _components(table)
    for name in _NAMES:
        if found.count(name) != 1:
            raise table.error(
                f"the column {name} is {'there twice' if name in found else 'missing'}: a tensor "
                "table has each of F11 to F33 and P11 to P33 once."
            )
    columns = [found.index(name) for name in _NAMES]
    total = len(table.rows)
    table = rows.without_margins(table, columns)
    values = np.column_stack([table.numbers(column) for column in columns])
    t, t_columns = rows.parameters(table, options)
    if (gaps := np.isnan(np.column_stack([values, t]))).any():
        row, at = np.argwhere(gaps)[0]
        from_columns = [isinstance(value, str) for value in options.t.values()]
        column = columns[at] if at < 18 else t_columns[sum(from_columns[: at - 18])]
        raise table.error("the value is missing: fill it in, or delete the row.", row, column)
    units = [column_unit(table, column, "stress", options) for column in columns[9:]]
    first = next(filter(None, units), None)
    if first:
        values[:, 9:] *= [
            (u or first).factor * conversion((u or first).base, first.base) for u in units
        ]
    F, P = values[:, :9].reshape(-1, 3, 3), values[:, 9:].reshape(-1, 3, 3)
    if (inverted := np.linalg.det(F) <= 0.0).any():
        raise table.error(
            "det F is not positive: give the deformation gradient, which is the identity at rest.",
            int(inverted.argmax()),
        )
    if not np.ptp(F, axis=0).any() or not np.ptp(P, axis=0).any():
        raise table.error("F or P is the same in every row: a fit needs several loaded states.")
    paths = [name[:80] or label for name in rows.names_of_tests(table, options, t_columns)]
    data = tensors(
        F, P, t, parameters=tuple(options.t), path=paths, stress_unit=first.base if first else None
    )
    ambiguities = []
    if not options.t and not options.test:
        column = rows.unnamed_parameter(table, columns, [np.arange(len(F))])
        if column is not None:
            name = table.title(column)
            ambiguities = [f"{name} varies, but is no parameter: name it with --parameter"]
            if two_stresses(F, P, t):
                raise table.error(f"{ambiguities[0]}.")
    series = data.series
    for reading in (one.reading for one in series):
        reading.source, reading.ambiguities = table.where, ambiguities
        reading.steps.append(f"{table.form}; F and P from their 18 columns")
    if total > len(F):
        series[0].reading.dropped["incomplete"] = total - len(F)
    return data

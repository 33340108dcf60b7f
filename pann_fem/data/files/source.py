"""One file as a data set: choosing its sheets and tables, and reading each by its kind."""

from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from pann_fem._files import PathLike
from pann_fem.data.dataset import Dataset, merge
from pann_fem.data.files import rows
from pann_fem.data.files.curve_table import read_curves
from pann_fem.data.files.options import LOADS, ReadOptions, mode_of
from pann_fem.data.files.tables import layout
from pann_fem.data.files.tables.headers import fold
from pann_fem.data.files.tables.sheets import Sheet, load
from pann_fem.data.files.tables.table import Table
from pann_fem.data.files.tensor_table import has_tensors, read_tensors
from pann_fem.errors import InputError, unknown


def read_file(path: Path, sheets: list[Sheet], options: ReadOptions, label: str) -> Dataset:
    """The data in the `sheets` of the file at `path`, whose series are named after `label`."""
    found = {}
    for sheet in _chosen(path, sheets, options):
        where = f"{path}, sheet {sheet.name!r}" if sheet.name else str(path)
        tables = layout.tables(sheet, where, header=options.header, decimal=options.decimal)
        if tables:
            found[sheet.name] = _main(tables, options)
    if not found:
        raise InputError(
            f"{path} has no rows with two or more numbers: check that it is the right file, or "
            "set 'delimiter' in a study file. A workbook's formulas need their saved values."
        )
    usable = {name: table for name, table in found.items() if _usable(table, options)} or found
    if len(usable) > 1 and options.sheet is None:
        raise InputError(
            f"{path} has data in the sheets {', '.join(map(repr, list(usable)[:12]))}: in a study "
            "file, set 'sheet' to one of them, or to a pattern such as \"*\" for repeats."
        )
    parts = []
    for name, table in usable.items():
        table, dropped = rows.filtered(table, options)
        layout.check_widths(table)
        read = read_tensors if has_tensors(table) else read_curves
        parts.append(read(table, options, f"{label}, {name}" if len(found) > 1 else label))
        parts[-1].series[0].reading.dropped.update(dropped)
    return merge(parts)


def read_table(path: PathLike) -> Table:
    """The longest table of numbers in a file, whatever its columns hold."""
    found = [
        table
        for sheet in load(Path(path))
        for table in layout.tables(sheet, str(path), header=None, decimal=None)
    ]
    if not found:
        raise InputError(f"{path} has no rows with two or more numbers: check the file.")
    names = max(found, key=lambda table: len(table.rows)).names
    alike = [table for table in found if table.names == names]
    table = replace(alike[0], rows=[row for part in alike for row in part.rows])
    layout.check_widths(table)
    return table


def _chosen(path: Path, sheets: list[Sheet], options: ReadOptions) -> list[Sheet]:
    wanted = options.sheet
    if wanted is None:
        return sheets
    if isinstance(wanted, int):
        chosen = sheets[wanted - 1 : wanted] if wanted > 0 else []
    else:
        chosen = [sheet for sheet in sheets if fold(sheet.name) == fold(wanted)]
        chosen = chosen or [s for s in sheets if fnmatchcase(fold(s.name), fold(wanted))]
    if not chosen:
        raise unknown("sheet", wanted, [s.name for s in sheets if s.name], where=str(path))
    return chosen


def _usable(table: Table, options: ReadOptions) -> bool:
    """Whether the header names what a test needs."""
    if options.mode is not None and mode_of(options.mode, table.where)[0] == "dma":
        return any(header.unit and header.unit.kind == "frequency" for header in table.headers)
    named = [name for names in options.columns.values() for name in names if isinstance(name, str)]
    if named:
        return all(table.matches(name) for name in named)
    is_load = {header.quantity in LOADS for header in table.headers if header.quantity}
    return len(is_load) == 2 or has_tensors(table)


def _main(tables: list[Table], options: ReadOptions) -> Table:
    """The table of measurements, which may go on under the same header, among tables of results."""
    tables = [table for table in tables if _usable(table, options)] or tables
    if options.block is not None:
        if not 1 <= options.block <= len(tables):
            raise tables[0].error(f"it has {len(tables)} block(s) of data: correct 'block'.")
        return tables[options.block - 1]
    longest = max(tables, key=lambda table: len(table.rows))

    def names(table: Table) -> list[str]:
        return [fold(name) for name in table.names]

    alike = [table for table in tables if names(table) == names(longest)]
    for table in tables:
        is_summary = len(table.rows) <= max(len(longest.rows) / 5, 2) or not _usable(table, options)
        if table not in alike and not is_summary:
            raise table.error(
                f"this table has other columns than the one at line {longest.rows[0].line}: in a "
                f"study file, choose one with 'block', from 1 to {len(tables)}.",
                0,
            )
    form = longest.form + f", {len(alike)} blocks under one header" * (len(alike) > 1)
    return replace(alike[0], rows=[row for table in alike for row in table.rows], form=form)

"""A text file or a workbook as rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pann_fem._files import MIB, decode, read_bytes
from pann_fem.data.files.tables.numerals import holds_data, is_missing, is_number
from pann_fem.data.files.tables.units import unit
from pann_fem.errors import InputError

MAX_BYTES, MAX_UNPACKED_BYTES = 64 * MIB, 128 * MIB
MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 1_000_000, 2_000, 10_000_000
MAX_WORKBOOK_CELLS = 2_000_000
SPACES = " "
# A Strict Open XML workbook differs from the usual kind in the names of its namespaces.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_TRANSITIONAL = rb"http://schemas.openxmlformats.org/\1/2006/"
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool = False
    text: str = ""  # where spaces separate the cells, since a wider gap may separate the names


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty. A text file is one sheet without a name."""

    name: str
    rows: list[Row]
    delimiter: str
    form: str


def load(path: Path, *, encoding: str | None = None, delimiter: str | None = None) -> list[Sheet]:
    """The sheets of a file, whose kind is told by its content."""
    raw = read_bytes(path, limit=MAX_BYTES)
    if raw.startswith(b"PK\x03\x04"):
        return _workbook(path, raw)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file: save it as .xlsx or CSV.")
    text, encoding = decode(raw, path, encoding)
    text = text.rstrip("\0\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    _check_size(path, rows=text.count("\n"))
    lines = text.split("\n")
    delimiter = delimiter or _delimiter(lines)
    widths = [
        len(line.split(None, MAX_COLUMNS)) if delimiter == SPACES else line.count(delimiter) + 1
        for line in lines
    ]
    _check_size(path, columns=max(widths), cells=sum(widths))
    words = {",": "commas", ";": "semicolons", "\t": "tabs", SPACES: "spaces"}
    form = f"{encoding} text, separated by {words.get(delimiter, repr(delimiter))}"
    return [Sheet("", _rows(lines, delimiter), delimiter, form)]


def _check_size(path: Path, *, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    sizes = ("rows", rows, MAX_ROWS), ("columns", columns, MAX_COLUMNS), ("cells", cells, MAX_CELLS)
    for what, size, limit in sizes:
        if size > limit:
            raise InputError(f"{path} is past the limit of {limit:,} {what}: export fewer.")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return line.split(delimiter)


def _delimiter(lines: list[str]) -> str:
    """The separator that yields rows of numbers. A comma or a space may be part of a number."""
    filled = [line for line in lines if line.strip(" \t,;")]
    sample = [line[:2000] for line in filled[:: len(filled) // 100 + 1]]
    count, purity = {}, {}
    for delimiter in ("\t", ";", "|", SPACES, ","):
        rows = ([cell.strip() for cell in _split(line, delimiter)] for line in sample)
        data = [row for row in rows if holds_data(row)]
        cells = [cell for row in data for cell in row if cell]
        count[delimiter] = len(data)
        purity[delimiter] = sum(map(is_number, cells)) / max(len(cells), 1)
    good = [d for d in count if count[d] > 0.6 * max(count.values())]
    if good and good[0] != SPACES:
        return good[0]
    return max(good, key=purity.__getitem__, default=",")


def _records(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """A quoted cell may span lines, unless a stray quote would swallow rows of data."""
    at = 0
    while at < len(lines):
        line, span = lines[at], 1
        if line.count('"') % 2 and delimiter != SPACES:
            for extra, following in enumerate(lines[at + 1 : at + 12], 2):
                if holds_data(_split(following.partition('"')[0], delimiter)):
                    break
                if following.count('"') % 2:
                    line = " ".join(lines[at : at + extra])
                    span = extra
                    break
        plain = delimiter != SPACES and '"' not in line
        yield at + 1, line.split(delimiter) if plain else _split(line, delimiter)
        at += span


def _rows(lines: list[str], delimiter: str) -> list[Row]:
    # Between commas, a lone "% strain" is a name.
    percent = delimiter == SPACES or sum(line.startswith("%") for line in lines[:50]) > 2
    rows, marks = [], ("#", "//", "***", *"%" * percent)
    for line, cells in _records(lines, delimiter):
        cells = [cell.strip() for cell in cells]
        if any(cells):
            first = cells[0]
            marked = first.startswith(marks) and not (first[1:] and is_missing(first))
            units = first == "%" and all(map(unit, cells))
            text = lines[line - 1] if delimiter == SPACES else ""
            rows.append(Row(line, cells, marked and not units, text))
    if all(row.comment for row in rows if holds_data(row.cells)):  # specimens named #1, #2, ...
        return [row._replace(comment=False) for row in rows]
    return rows


def _workbook(path: Path, raw: bytes) -> list[Sheet]:
    import openpyxl  # slow to import, and most studies need none

    try:
        archive = _unpacked(path, raw)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
            book = openpyxl.load_workbook(archive, read_only=True, data_only=True, keep_links=False)
            sheets = []
            count = 0
            lines = 0
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # the stated ones are often wrong
                rows = []
                for line, cells in enumerate(sheet.iter_rows(), 1):
                    count = count + len(cells)
                    lines += 1
                    _check_size(path, rows=lines, columns=len(cells), cells=count)
                    if any(texts := [_text(cell) for cell in cells]):
                        rows.append(Row(line, texts))
                sheets.append(Sheet(sheet.title, rows, "", f"workbook, sheet {sheet.title!r}"))
            return sheets
    except InputError:
        raise
    except Exception:  # a damaged archive or damaged XML raises errors of a dozen kinds
        raise InputError(
            f"{path} is damaged, or an archive other than a workbook: save it as .xlsx or CSV."
        ) from None


def _unpacked(path: Path, raw: bytes) -> io.BytesIO:
    """The workbook as openpyxl reads it. What would swell in memory is refused unparsed."""
    cure = "save the sheet that you need as CSV"
    plain = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as archive, zipfile.ZipFile(plain, "w") as copy:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to more than {MAX_UNPACKED_BYTES // MIB} MiB: {cure}."
            )
        elements = 0
        for member in archive.infolist():
            with archive.open(member) as file:
                xml = file.read(member.file_size)  # whatever its stream would go on to yield
            elements += xml.count(b"<") - xml.count(b"</")
            if b"<!ENTITY" in xml:
                raise InputError(f"{path} is damaged, for it defines XML entities: {cure}.")
            copy.writestr(member.filename, _STRICT.sub(_TRANSITIONAL, xml))
    if elements > 2 * MAX_WORKBOOK_CELLS:
        raise InputError(f"{path} is past the limit of {MAX_WORKBOOK_CELLS:,} cells: {cure}.")
    return plain


def _text(cell: Any) -> str:
    """A cell as its user sees it, but with all its digits."""
    if type(cell.value) not in (int, float):
        return "" if cell.value is None else " ".join(str(cell.value).split())
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return f"{100 * cell.value:.14e}%"
    text = repr(cell.value)
    return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 is no 1234

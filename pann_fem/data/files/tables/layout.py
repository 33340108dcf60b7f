"""Finding the tables of a sheet among its titles, metadata, units and footers."""

import re
from collections import Counter
from dataclasses import dataclass

from pann_fem.data.files.tables.headers import fold, parse, qualifies
from pann_fem.data.files.tables.numerals import holds_data, is_missing, is_number
from pann_fem.data.files.tables.sheets import MAX_CELLS, SPACES, Row, Sheet
from pann_fem.data.files.tables.table import Table
from pann_fem.data.files.tables.units import unit
from pann_fem.errors import InputError

MAX_HEADINGS = 5_000
_HEADER_ROWS = 6  # how far above the numbers a header may stand
_TOTALS = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|mittelwert|median|max(imum)?|"
    r"min(imum)?|std\.?( ?dev\.?)?|stdev|sd|standard deviation|count):?"
)


@dataclass
class _Block:
    names: list[str]
    preamble: list[Row]
    rows: list[Row]


def tables(sheet: Sheet, where: str, *, header: int | None, decimal: str | None) -> list[Table]:
    """The tables of a sheet, from top to bottom. `header` is the line of the first one's names."""
    blocks: list[_Block] = []
    lead: list[Row] = []
    headings = 0
    for row in sheet.rows:
        if row.comment or row.line <= (header or 0) or not holds_data(row.cells):
            lead.append(row)
            continue
        if (lead or not blocks) and _names_a_test(row):  # with notes beside the names
            lead.append(row)
            continue
        if lead or not blocks:
            block = _begin(lead, row, sheet.delimiter, None if blocks else header)
            known = any(parse(name).quantity for name in block.names)
            # Below known names, a line of other words is a remark, unless the width changes.
            remark = blocks and not known and len(row.cells) == len(blocks[-1].rows[-1].cells)
            remark = remark and any(parse(name).quantity for name in blocks[-1].names)
            if not blocks or (any(block.names) and not remark):
                blocks.append(block)
            else:
                blocks[-1].rows += _partial(lead)
            lead, headings = [], headings + 1
            if headings > MAX_HEADINGS:
                raise InputError(
                    f"{where} has text between its rows over {MAX_HEADINGS:,} times: split it."
                )
        blocks[-1].rows.append(row)
    if blocks:
        blocks[-1].rows += _partial(lead)
    widths = [len(block.names) for block in blocks]
    widths += [len(row.cells) for block in blocks for row in block.rows]
    width = max(widths, default=0)
    if width * len(sheet.rows) > MAX_CELLS:
        raise InputError(f"{where} is past the limit of {MAX_CELLS:,} cells: export fewer.")
    found = []
    for block in blocks:
        names, rows = _aligned(block.names, _without_totals(block.rows), sheet.delimiter)
        preamble = [" ".join(row.cells)[:200] for row in block.preamble[:100]]
        found.append(Table(where, names, rows, preamble, sheet.form, sheet.delimiter, decimal))
    return [table for table in found if table.rows]


def _names_a_test(row: Row) -> bool:
    words = [cell for cell in row.cells[:40] if cell and not is_number(cell)]
    quantities = {parse(cell).quantity for cell in words}
    return bool(
        quantities & {"stress", "force"} and quantities & {"stretch", "strain", "displacement"}
    )


def _partial(rows: list[Row]) -> list[Row]:
    """Rows with one number may be data with a gap or a slip, which must not pass unseen."""
    return [r for r in rows if not r.comment and len(r.cells) > 1 and any(map(is_number, r.cells))]


def _begin(lead: list[Row], first: Row, delimiter: str, header: int | None) -> _Block:
    """The block whose first row of numbers is `first`, with the names that `lead` gives it."""
    filled = [i for i, row in enumerate(lead) if not all(map(is_missing, row.cells))]
    near = {i: _cells(lead[i], first, delimiter) for i in filled[-_HEADER_ROWS:]}
    if header is not None:
        named = [i for i, row in enumerate(lead) if row.line == header]
        near |= {i: _cells(lead[i], first, delimiter) for i in named}
    else:
        worded = [i for i, c in near.items() if _count_words(c) >= 2 and not _are_units(c)]
        score = {i: min(2, sum(bool(parse(c).quantity) for c in near[i])) for i in worded}
        named = [i for i in worded if score[i] == max(score.values())]
        named = [i for i in named if score[i] or not lead[i].comment]
        named = named or [i for i, c in near.items() if _count_words(c) >= 2 and _are_units(c)]
    if not named:
        return _Block([], lead, [])
    at = named[-1]
    names = near[at] + [""] * (len(first.cells) - len(near[at]))
    for i, cells in sorted(near.items()):
        cells = (cells + [""] * len(names))[: len(names)]
        given = [cell for cell in cells if cell]
        if abs(i - at) == 1 and given and all(map(qualifies, given)) and len(near[i]) > 1:
            upper, lower = (cells, names) if i < at else (names, cells)
            pairs = zip(_spread(upper), lower, strict=True)
            names = [f"{a} {b}".strip() if b or i > at else "" for a, b in pairs]
        elif i != at and _are_units(cells) and i >= at - 1:
            names = [
                f"{a} ({b.strip('()[]')})" if b else a for a, b in zip(names, cells, strict=True)
            ]
        elif i == at + 1 and any(cells[1:]) and not lead[i].comment and not _partial([lead[i]]):
            names = [f"{a} ({b})" if a and b else a or b for a, b in zip(names, cells, strict=True)]
    below = [row for row in _partial(lead[at + 1 :]) if not _are_units(row.cells)]
    return _Block([name.strip() for name in names], lead[:at], below)


def _count_words(cells: list[str]) -> int:
    return sum(not is_missing(cell) and not is_number(cell) for cell in cells)


def _are_units(cells: list[str]) -> bool:
    given = [cell for cell in cells if cell]
    known = [cell for cell in given if unit(cell) or cell[0] + cell[-1] in ("()", "[]")]
    if any(is_number(cell) and cell != "1" for cell in given) or not _count_words(known):
        return False
    return 2 * len(known) >= len(given) and not any(parse(cell).quantity for cell in given)


def _spread(cells: list[str]) -> list[str]:
    """A merged cell's text in each of the columns that it spans."""
    spread = cells[:1]
    for cell in cells[1:]:
        spread.append(cell or spread[-1])
    return spread


def _cells(row: Row, first: Row, delimiter: str) -> list[str]:
    """A line of text cut into as many names as `first` has cells, where that can be done."""
    cells = list(row.cells)
    if row.comment:
        cells[0] = cells[0].lstrip("#/% ")
    if not delimiter or (delimiter != SPACES and len(cells) > 1):
        return cells
    text = " ".join(cells).strip()[:20000]
    if delimiter == SPACES and not row.comment and len(cells) == len(first.cells):
        return cells
    glued: list[str] = []
    for word in re.findall(r"[(\[][^()\[\]]*[)\]]|[^\s(\[]+", text):
        last = glued[-1] if glued else ""
        suffix = word[0] in "([" or unit(word) or word == "ratio"
        if last and (qualifies(last) or (suffix and not _are_units([last]))):
            glued[-1] += f" {word}"
        else:
            glued.append(word)
    cuts = [[cell.strip() for cell in text.split(mark)] for mark in ",;\t"]
    cuts += [re.split(r"\s{2,}|\t", row.text.strip("#/% \t" if row.comment else " \t")), glued]
    fitting = (cut for cut in cuts if len(cut) == len(first.cells))
    if delimiter == SPACES and len(glued) == len(first.cells) - 1 and first.cells[0] in ("0", "1"):
        return next(fitting, glued)  # perhaps the rows are numbered
    return next(fitting, [text])


def _without_totals(rows: list[Row]) -> list[Row]:
    """A spreadsheet's totals and means stand in the last rows, each under a label of its own."""
    labels = [fold(next(cell for cell in row.cells if cell)) for row in rows[-12:]]
    start = len(rows) - len(labels)
    totals = [
        start + i
        for i, label in enumerate(labels)
        if _TOTALS.fullmatch(label) and labels.count(label) == 1
    ]
    return [row for i, row in enumerate(rows) if i not in totals]


def _aligned(names: list[str], rows: list[Row], delimiter: str) -> tuple[list[str], list[Row]]:
    """Names and rows with each cell under its own name."""
    if delimiter == "\t" and any(names):  # several tabs may stand for one
        count = sum(map(bool, names))
        if all(sum(map(bool, row.cells)) == count for row in rows):
            names = [name for name in names if name]
            rows = [Row(row.line, [cell for cell in row.cells if cell]) for row in rows]
    width = max((len(row.cells) for row in rows), default=0)
    if delimiter and len(names) == width > 2 and not names[-1] and names[0] and len(rows) > 2:
        numbers = [row.cells[0] for row in rows]
        counted = any(numbers == [str(i + s) for i in range(len(rows))] for s in (0, 1))
        if counted and all(len(row.cells) == width and row.cells[-1] for row in rows):
            names = ["", *names[:-1]]  # R and pandas write no name above the numbers of the rows
    return names + [""] * (width - len(names)), rows


def check_widths(table: Table) -> None:
    """Refuse rows whose cells may have slipped into another column."""
    data = [i for i, row in enumerate(table.rows) if holds_data(row.cells)]
    if table.delimiter not in (SPACES, ",") or not data:
        return
    usual = Counter(len(table.rows[i].cells) for i in data).most_common(1)[0][0]
    named = max((i + 1 for i, name in enumerate(table.names) if name), default=usual)
    for i in data:
        cells = table.rows[i].cells
        if table.delimiter == SPACES:
            extra = cells[usual:]
            if len(cells) < usual or (extra and (is_number(extra[0]) or is_number(cells[-1]))):
                raise _slipped(table, i, usual, "fill its gaps with NaN")
        elif len(cells) > named and re.fullmatch(r"\d+(\.\d+)?", cells[named]):
            if len(cells) != usual or not any("." in cell for cell in cells[:named]):
                raise _slipped(table, i, named, "quote numbers with a comma, or use semicolons")


def _slipped(table: Table, row: int, width: int, cure: str) -> InputError:
    count = len(table.rows[row].cells)
    return table.error(f"the row has {count} cells for {width} columns: {cure}.", row)

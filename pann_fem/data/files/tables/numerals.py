"""Numbers as people and machines write them."""

import re
from collections.abc import Iterable

_PLAIN = str.maketrans(
    "０１２３４５６７８９．，－＋％（）−–—‐‑\u00a0\u2009\u202f\u3000’",
    "0123456789.,-+%()-----    '",
    "\u200b\u200e\u200f\ufeff",
)
_NUMERAL = re.compile(
    r"(?P<sign>[-+(]?) ?(?P<digits>\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?|[.,]?\d(?:[\d.,]*\d)?\.?)"
    r"(?:[eEdD](?P<power>[-+]?\d{1,4}))?(?P<end>[-)]?) ?(?P<unit>[^\d\s.,;:|+\-_=*#][^\s,;|]*)?",
    re.ASCII,
)
_STYLES = {
    ".": re.compile(r"\d*\.?\d*|[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"\d*,?\d*|[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SIMPLE = re.compile(r"[-+]?\d+(\.\d*)?([eE][-+]?\d{1,4})?", re.ASCII)
_MISSING = re.compile(r"[-–—_.?*/ ]*|-?nan|na|n/a|n\.a\.|nd|n\.d\.|null|none|#[a-z/0]+[!?]?", re.I)


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or holds a mark that stands for no value."""
    return _MISSING.fullmatch(cell) is not None


def readings(cell: str) -> tuple[dict[str, float], str]:
    """The value of a cell under each decimal mark that can read it, and the text that follows."""
    match = _NUMERAL.fullmatch(cell.translate(_PLAIN).strip()) if len(cell) < 64 else None
    if not match or match["sign"] + match["end"] not in ("", "+", "-", "()"):
        return {}, ""
    digits = match["digits"].replace(" ", "").replace("'", "")
    sign = "" if match["sign"] + match["end"] in ("", "+") else "-"
    values = {}
    for mark, other in (".,", ",."):
        if _STYLES[mark].fullmatch(digits) and not (match["power"] and other in digits):
            plain = digits.replace(other, "").replace(mark, ".")
            values[mark] = float(f"{sign}{plain}e{match['power'] or 0}")
    return values, match["unit"] or ""


def is_number(cell: str) -> bool:
    """Whether the cell holds a number, perhaps with its unit."""
    return bool(_SIMPLE.fullmatch(cell) or (cell and readings(cell)[0]))


def is_simple(cell: str) -> bool:
    """Whether the cell is a bare number with a decimal point, or none."""
    return _SIMPLE.fullmatch(cell) is not None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the cells prove: 0,5 proves the comma, and 1,234 proves nothing."""
    found = (readings(cell)[0] for cell in cells)
    return {mark for values in found if len(values) == 1 for mark in values}


def holds_data(cells: Iterable[str]) -> bool:
    """Whether a row has at least two numbers."""
    numbers = filter(is_number, cells)
    return next(numbers, None) is not None and next(numbers, None) is not None

"""The brief HTML in which things show themselves in a notebook. All text is escaped."""

from collections.abc import Iterable, Sequence
from html import escape

from pann_fem._files import printable


def card(title: str, rows: Iterable[Sequence[object]] = (), notes: Iterable[str] = ()) -> str:
    """A title, a table without a header, and some lines below it."""
    cells = ("".join(f'<td style="text-align: left">{_text(x)}</td>' for x in row) for row in rows)
    table = "".join(f"<tr>{row}</tr>" for row in cells)
    lines = "".join(f"<p>{_text(note)}</p>" for note in notes)
    return f"<div><b>{_text(title)}</b>{table and f'<table>{table}</table>'}{lines}</div>"


def _text(value: object) -> str:
    """Notebooks would read what stands between two dollar signs as a formula."""
    return escape(printable(value)).replace("$", "<span>$</span>")

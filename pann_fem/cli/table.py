"""Tables on the terminal."""

from collections.abc import Iterable, Sequence


def print_table(head: Sequence[str], columns: Sequence[Iterable[object]]) -> None:
    cells = ([c if isinstance(c, str) else f"{c:.5g}" for c in column] for column in columns)
    rows = [head, *zip(*cells, strict=True)]
    widths = [max(len(row[i]) for row in rows) for i in range(len(head))]
    for row in rows:
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))

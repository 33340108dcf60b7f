"""What a case file wants to see: [[probe]], [[curve]] and [output]."""

from pathlib import Path
from typing import Any

import numpy as np

from pann_fem._toml import Section
from pann_fem.data.files.source import read_table
from pann_fem.fem.case.grading import located
from pann_fem.fem.mesh.domain import Domain
from pann_fem.fem.output.curve import Curve
from pann_fem.fem.output.painter import VIEW
from pann_fem.law.arguments import numbers

MOST_CURVES = 8


def read_views(top: Section, domain: Domain, folder: Path) -> dict[str, Any]:
    """Keyword arguments of `Results`."""
    output = top.table("output").allow("folder", "view", "animation")
    if len(top.tables("curve")) > MOST_CURVES:
        raise top.error(
            f"a picture has room for {MOST_CURVES} curves: plot others from the tables."
        )
    return {
        "probes": _probes(top, domain),
        "curves": [_curve(section, folder) for section in top.tables("curve")],
        "view": tuple(numbers(output.get("view", list, VIEW), "view", (2,))),
        "animation": output.get("animation", bool, False),
    }


def _probes(top: Section, domain: Domain) -> dict[str, np.ndarray | str]:
    probes: dict[str, np.ndarray | str] = {}
    for number, section in enumerate(top.tables("probe"), 1):
        region = section.allow("name", "point", "region").get("region", str, None)
        name = section.get("name", str, region or f"probe {number}")
        if name in probes:
            raise section.error(f"another probe is called {name!r}: rename one.")
        if ("point" in section) == ("region" in section):
            raise section.error("give either a point or a region.")
        with located(section):
            domain.region(region)
            probes[name] = region or numbers(section.get("point", list), "point", (domain.dim,))
    return probes


def _curve(section: Section, folder: Path) -> Curve:
    section.allow("x", "y", "measured", "columns", "scale")
    x, y = section.get("x", str, None), section.get("y", str, None)
    if "measured" not in section:
        section.allow("x", "y", "measured")
        return Curve(x, y)
    with located(section):
        table = read_table(folder / section.get("measured", str))
        wanted = section.get("columns", list, None)
        if wanted is None and len(table.names) == 2:
            wanted = [1, 2]
        if wanted is None or len(wanted) != 2 or not all(type(w) in (str, int) for w in wanted):
            raise section.error(
                "say which two columns of the measured file are x and y, by name or by number, "
                f"as in columns = [1, 2]. It has {', '.join(table.names[:20]):.300}."
            )
        found = [table.find(name, "columns") for name in wanted]
        points = np.column_stack([table.numbers(column) for column in found])
        points = points * numbers(section.get("scale", list, [1, 1]), "scale", (2,))
    # No unit is converted, so the legend says what the file calls its columns.
    names = " over ".join(table.names[column] for column in found[::-1])
    named = all(table.names[column] for column in found) and "scale" not in section
    return Curve(x, y, points[np.isfinite(points).all(1)], names if named else "measured")

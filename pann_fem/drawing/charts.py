"""Charts of stress against stretch, with their bands and legends."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from pann_fem._files import PathLike, printable, replacing
from pann_fem._outputs import marked
from pann_fem.drawing.style import logarithmic, rendered
from pann_fem.errors import InputError

EXTRAPOLATED, BAND = "extrapolated", "90 % band"
_LEGEND_ROW = 0.195  # inches
_CREATOR = "pann-fem predict"
is_plot = marked(_CREATOR)
_AXES = {
    "simple_shear": ("amount of shear", "shear stress"),
    "volumetric": ("volume ratio", "mean stress"),
}


def colours(count: int) -> np.ndarray:
    """Colours in the order of t."""
    if count > 9:  # too many to tell apart by their lightness
        return mpl.colormaps["turbo"](np.linspace(0.03, 0.97, count))
    return mpl.colormaps["viridis"](np.linspace(0.05, 0.85, count) if count > 1 else [0.3])


def panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    width = (7.0, 9.6, 10.2)[columns - 1]
    figure = Figure(figsize=(width, 3.3 * rows + 0.5), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def label(axes: Axes, mode: str, unit: str | None, title: str = "") -> None:
    x, y = _AXES.get(mode, ("stretch", "nominal stress"))
    title = printable(title or mode.replace("_", " "))[:60]
    axes.set(xlabel=x, ylabel=f"{y} ({unit})" if unit else y, title=title)


def over_frequency(axes: Axes, title: str, unit: str | None) -> None:
    label = f"{title} ({unit})" if unit else title
    axes.set(xlabel="frequency (Hz)", ylabel=label)
    logarithmic(axes, "x")
    logarithmic(axes, "y")


def curves(
    axes: Axes, x: np.ndarray, y: np.ndarray, names: Sequence[str], covered: np.ndarray
) -> None:
    """A line for each row of y, which is dashed where the data does not cover it."""
    lines = list(zip(y, names, covered, colours(len(y)), strict=True))
    for row, name, known, colour in lines:
        style: Any = {"label": f" {name}"} if known.all() else {"ls": "--", "gid": EXTRAPOLATED}
        axes.plot(x, row, color=colour, **style)
    for row, name, known, colour in lines:
        if not known.all():
            axes.plot(x, np.where(known, row, np.nan), color=colour, label=f" {name}")


def bands(axes: Axes, x: ArrayLike, lower: Any, upper: Any, shades: Any = None) -> None:
    """A band for each row of `lower` and `upper`. One that is very wide runs off the chart."""
    low, high = axes.get_ylim()
    shades = colours(len(lower)) if shades is None else shades
    for least, greatest, colour in zip(lower, upper, shades, strict=True):
        axes.fill_between(x, least, greatest, color=colour, alpha=0.2, lw=0, gid=BAND)
    bottom, top = axes.get_ylim()
    scale = axes.yaxis.get_transform()
    low, high = scale.transform([low, high])
    low, high = scale.inverted().transform([low - (high - low) / 2, high + (high - low) / 2])
    axes.set_ylim(max(bottom, low), min(top, high))


def legend(figure: Figure) -> None:
    """One legend for all panels, in as many columns as it needs."""
    entries: dict[str, Any] = {
        str(line.get_label()).strip(): line
        for axes in figure.axes
        for line in axes.get_lines()
        if not str(line.get_label()).startswith("_child") and str(line.get_label()).strip()
    }
    if "dropped" in entries:  # after the values of t
        entries["dropped"] = entries.pop("dropped")
    marks = {artist.get_gid() for axes in figure.axes for artist in axes.get_children()}
    if EXTRAPOLATED in marks:
        entries[EXTRAPOLATED] = Line2D([], [], color="0.3", ls="--")
    if BAND in marks:
        entries[BAND] = Patch(color="0.3", alpha=0.2, lw=0)
    if entries:
        width, height = figure.get_size_inches()
        columns = -(-len(entries) // int(height / _LEGEND_ROW - 1))
        figure.set_size_inches(
            width + (columns - 1) * (0.6 + 0.07 * max(map(len, entries))), height
        )
        names = [f" {name}" for name in entries]
        figure.legend(entries.values(), names, loc="outside right upper", ncols=columns)


def check_picture(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path} is to be a picture: end its name in .png, .svg or .pdf.")


def finish(figure: Figure, path: PathLike | None) -> Figure:
    """Add the legend, and save the figure if there is a path."""
    legend(figure)
    if path is not None:
        check_picture(path)
        with replacing(path) as scratch:
            scratch.write_bytes(rendered(figure, Path(path).suffix.lower()[1:], 130, _CREATOR))
    return figure

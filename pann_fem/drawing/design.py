"""A picture of a design: t on the undeformed part, and the course of the search."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pann_fem.drawing.style import logarithmic

Edges = Sequence[Sequence[int]]  # the two corners of each edge of a cell


def overview(
    edges: Edges,
    corners: np.ndarray,
    bounds: Mapping[str, tuple[float, float]],
    fields: Mapping[str, np.ndarray],
    history: Sequence[float],
    rounded: float | None,
) -> Figure:
    """A row for each field and parameter, in 3D of the three middle sections; then the search.

    Args:
        edges: Those of the reference cell.
        corners: Those of all cells, (n, c, dim).
        bounds: Those of each parameter, by name.
        fields: The value of each parameter in each cell, (k, n), for "t" and for its rounded twin.
        history: The objective at each iteration.
        rounded: The objective of the rounded design.
    """
    normals = [None] if corners.shape[-1] == 2 else [2, 1, 0]
    extent = np.ptp(corners, axis=(0, 1))
    spans = [np.delete(extent, [] if normal is None else normal) for normal in normals]
    widths = [float(np.clip(span[0] / span[1], 0.3, 8.0)) for span in spans]
    height = min(2.8, 6.0 / sum(widths)) + 0.9
    rows = [(stem, name, t[i]) for stem, t in fields.items() for i, name in enumerate(bounds)]
    figure = Figure(figsize=(8.0, height * len(rows) + 2.4), layout="constrained")
    stack: Any = figure.subfigures(len(rows) + 1, height_ratios=[height] * len(rows) + [2.4])
    *panels, last = stack
    for panel, (stem, name, values) in zip(panels, rows, strict=True):
        views = panel.subplots(1, len(normals), squeeze=False, width_ratios=widths)[0]
        for axes, normal in zip(views, normals, strict=True):
            drawn = draw_field(axes, edges, corners, values, bounds[name], normal=normal)
        panel.colorbar(drawn, ax=views).set_label(name[:40], parse_math=False)
        panel.suptitle("the design" if stem == "t" else "rounded to the levels")
    axes = last.subplots()
    axes.plot(history, ".-", label="search")
    if rounded is not None:
        axes.axhline(rounded, color="C1", linestyle="--", label="rounded")
        axes.legend(frameon=False)
    if 0.0 < 10.0 * min(history) < max(history):
        logarithmic(axes, "y")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="iteration", ylabel="objective")
    return figure


def draw_field(
    axes: Axes,
    edges: Edges,
    corners: np.ndarray,
    values: np.ndarray,
    limits: tuple[float, float],
    *,
    normal: int | None = None,
) -> Any:
    """Colour the cells, whose corners are (n, c, dim); in 3D their section normal to an axis."""
    letters = list("xyz"[: corners.shape[-1]])
    polygons = list(corners)
    if normal is not None:
        along = corners[..., normal]
        level = along.min() + 0.50001 * np.ptp(along)  # off the middle, where faces may lie
        cut = (along.min(axis=1) < level) & (along.max(axis=1) > level)
        polygons = [_section(one[np.array(edges)], normal, level) for one in corners[cut]]
        values = values[cut]
        axes.set_title(f"{letters.pop(normal)} = {round(level, 12):.3g}", fontsize="medium")
    drawn = PolyCollection([_in_turn(p) for p in polygons], edgecolors="face", linewidths=0.3)
    drawn.set(array=values, clim=limits)
    axes.add_collection(drawn)
    axes.margins(0.0)
    axes.autoscale_view()
    axes.set(aspect="equal", xlabel=letters[0], ylabel=letters[1])
    return drawn


def _section(edges: np.ndarray, normal: int, level: float) -> np.ndarray:
    """Where the edges of a cell, (e, 2, 3), cross a plane, in the plane's two coordinates."""
    heights = edges[..., normal] - level
    crossing = (heights[:, 0] > 0.0) != (heights[:, 1] > 0.0)
    a, b = edges[crossing].swapaxes(0, 1)
    h_a, h_b = heights[crossing].T[..., None]
    return np.delete(a + (b - a) * h_a / (h_a - h_b), normal, axis=1)


def _in_turn(points: np.ndarray) -> np.ndarray:
    """The corners of a convex polygon, in order."""
    return np.asarray(points[np.argsort(np.arctan2(*(points - points.mean(axis=0)).T))])

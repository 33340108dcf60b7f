"""The picture of a calibration: each measured field and force beside the computed one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pann_fem._files import printable
from pann_fem.drawing.solve import LINE
from pann_fem.drawing.style import styled

# So many tables of each kind are drawn.
MOST_FIELDS, MOST_CURVES = 4, 6


def compared(comparisons: Sequence[Any]) -> Figure:
    """A row for each component of each field in its furthest frame, and then the curves.

    Args:
        comparisons: As `data.parts.Comparison` has them.
    """
    fields = [one for one in comparisons if one.is_field][:MOST_FIELDS]
    curves = [one for one in comparisons if not one.is_field][:MOST_CURVES]
    frames = [(one, one.time == one.time[abs(one.measured).argmax()]) for one in fields]
    rows = [
        (one, now & (one.axis == a), a) for one, now in frames for a in np.unique(one.axis[now])
    ]
    count = len(rows) + -(-len(curves) // 3)
    columns = 3 if rows else min(len(curves), 3)
    with styled():
        drawn = Figure(figsize=(3.9 * columns, 3.0 * count), layout="constrained")
        for number, (one, which, axis) in enumerate(rows):
            panels = [drawn.add_subplot(count, 3, 3 * number + n) for n in (1, 2, 3)]
            _field(panels, one, which, "xyz"[axis])
        for number, one in enumerate(curves, 3 * len(rows) + 1):
            _curves(drawn.add_subplot(count, columns, number), one)
    return drawn


def _field(panels: list[Axes], one: Any, which: np.ndarray, letter: str) -> None:
    """Points in space are seen along the axis on which they spread least."""
    x = one.points[which]
    seen = np.sort(np.argsort(-x.std(axis=0), kind="stable")[:2])
    measured, computed = one.measured[which], one.computed[which]
    both = np.append(measured, computed)
    reach = abs(computed - measured).max() or 1.0
    alike = {"cmap": "viridis", "vmin": both.min(), "vmax": both.max()}
    about_zero = {"cmap": "coolwarm", "vmin": -reach, "vmax": reach}
    shown = [
        (f"measured at time {one.time[which][0]:.4g}", measured, alike),
        ("computed", computed, alike),
        ("computed − measured", computed - measured, about_zero),
    ]
    spans = np.maximum(np.ptp(x[:, seen], axis=0), 0.02 * np.ptp(x, axis=0).max() or 1.0)
    filled = min(200.0 / spans[0], 140.0 / spans[1]) ** 2 * spans.prod()  # in points squared
    for axes, (title, values, colours) in zip(panels, shown, strict=True):
        size = np.clip(filled / len(x), 2.0, 60.0)
        dots = axes.scatter(x[:, seen[0]], x[:, seen[1]], c=values, s=size, linewidths=0, **colours)
        axes.set(title=title, xlabel="xyz"[seen[0]], ylabel="xyz"[seen[1]])
        axes.set_aspect("equal", adjustable="datalim")
        axes.grid(visible=False)
        bar = axes.figure.colorbar(dots, ax=axes, label=printable(f"{letter} {one.quantity}"))
        bar.locator = MaxNLocator(5)


def _curves(axes: Axes, one: Any) -> None:
    """A force, or each component at each of a few points."""
    places = np.column_stack([one.axis, *([] if one.points is None else [one.points])])
    for number, place in enumerate(np.unique(places, axis=0)):
        rows = (places == place).all(axis=1)
        time, computed = (np.append(0.0, values[rows]) for values in (one.time, one.computed))
        hidden = "_" * bool(number)  # from the legend
        axes.plot(time, computed, color=LINE, label=f"{hidden}computed")
        marks: dict[str, Any] = {"color": "0.15", "fillstyle": "none", "label": f"{hidden}measured"}
        axes.plot(time[1:], one.measured[rows], "o", **marks)
    axes.set(xlabel="time", ylabel=printable(one.quantity))
    axes.legend()

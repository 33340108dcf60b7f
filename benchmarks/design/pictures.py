"""The pictures of the design benchmark."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import basix
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from pann_fem.drawing.design import draw_field
from pann_fem.fem.design.numbering import Numbering

STYLES = {
    "target": {"color": "0.75", "linewidth": 6},
    "best uniform t": {"color": "C1", "linestyle": "--"},
    "design": {"color": "C0"},
}


def _draw(axes: Axes, t: Any) -> Any:
    V = t.function_space
    cells, normal = Numbering(V), 1 if V.mesh.geometry.dim == 3 else None
    values = cells.gather(t.x.array)
    return draw_field(
        axes,
        basix.topology(V.mesh.basix_cell())[1],
        cells.corners(),
        values,
        (0, 100),
        normal=normal,
    )


def curves(
    path: Path,
    t: Any,
    lines: Mapping[str, np.ndarray],
    labels: tuple[str, str],
    equal: bool = False,
) -> None:
    """The designed t, above the target and what the part does."""
    width, height = np.ptp(np.vstack(list(lines.values())), axis=0)
    tall = 1.0 if equal and height < width / 3 else 2.6
    figure = Figure(figsize=(6.5, 1.7 + tall), layout="constrained")
    top, bottom = figure.subplots(2, height_ratios=(1, tall))
    figure.colorbar(_draw(top, t), label="thinner, %", aspect=8)
    for name, line in lines.items():
        bottom.plot(*line.T, label=name, **STYLES[name])  # type: ignore[arg-type]
    bottom.set(xlabel=labels[0], ylabel=labels[1], aspect="equal" if equal else "auto")
    bottom.legend(frameon=False, loc="center left", bbox_to_anchor=(1.0, 0.5))
    figure.savefig(path, dpi=100)


def fields(
    path: Path, named: Mapping[str, Any], circles: Sequence[Any] = (), wide: bool = True
) -> None:
    """Wide fields one above the other, or others side by side; with the true inclusions."""
    n = len(named)
    shape, size = ((1, n), (2.6 * n + 1.0, 3.0)) if not wide else ((n, 1), (6.5, 1.9 * n))
    figure = Figure(figsize=size, layout="constrained")
    views = figure.subplots(*shape, squeeze=False).ravel()
    for axes, (name, t) in zip(views, named.items(), strict=True):
        drawn = _draw(axes, t)
        axes.set_title(name, fontsize="medium")
    for axes, circle in zip(views, circles, strict=False):
        axes.add_patch(Circle(*circle, fill=False, color="white", linestyle="--"))
    figure.colorbar(drawn, ax=views, label="thinner, %")
    figure.savefig(path, dpi=100)

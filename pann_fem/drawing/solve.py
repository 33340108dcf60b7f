"""The picture of a solve, and its animation: the deformed part beside its curves.

Matplotlib draws them without pyplot, so it needs no display and leaves the user's back end alone.
"""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from PIL import Image

from pann_fem._files import printable
from pann_fem.drawing import painter
from pann_fem.drawing.plots import Plot
from pann_fem.drawing.style import logarithmic, rendered, styled
from pann_fem.drawing.surface import Surface

LINE = "#b5402a"
# The colours of stress end at this multiple of what three quarters of the main material stay below.
STRESS_REACH = 4.0
# A quantity that varies by less than this share of itself does not change.
STILL = 1e-6
# A field that varies by less than the first share is not shown. A stress that varies by less than
# the second is drawn in one colour, since its pattern is then that of the solver's errors.
ROUNDING, UNIFORM = 1e-9, 0.01
FRAME_MS, LAST_FRAME_MS = 160, 1200


def png(drawn: Figure, dpi: int = 110) -> bytes:
    return rendered(drawn, "png", dpi)


def picture(*arguments: Any) -> bytes:
    return png(figure(*arguments))


def load_fonts() -> None:
    """And all else that the first picture would wait for."""
    with styled():
        png(_panels(1)[0])


def figure(
    surface: Surface,
    labels: Mapping[str, str],
    results: Sequence[str],
    materials: Sequence[str],
    plots: Sequence[Plot],
    view: Sequence[float],
    title: str = "",
) -> Figure:
    """A panel for each of the results and each other field that varies, and one for each curve."""
    shown = [name for name in labels if name in results or _varies(surface.values[name])]
    with styled():
        drawn, panels = _panels(len(shown) + len(plots))
        for axes, name in zip(panels, shown, strict=False):
            if name == "material":
                _materials(axes, surface, materials, view)
            else:
                _field(axes, surface, name, labels[name], _scale(surface, name), view)
        panels[len(shown) - 1].set_title(title, fontsize="medium")
        for axes, plot in zip(panels[len(shown) :], plots, strict=True):
            _plot(axes, plot)
    return drawn


def animation(
    frames: Sequence[tuple[int, Surface]],
    name: str,
    label: str,
    plot: Plot | None,
    view: Sequence[float],
) -> bytes:
    """A GIF of one field, with one scale and one view. Each frame has the index of its step."""
    scale = _scale(max((one for _, one in frames), key=lambda one: _peak(one, name)), name)
    if name not in ("von_mises", "contact_state"):
        everywhere = np.array([one.values[name] for _, one in frames])
        scale.set_clim(np.nanmin(everywhere), np.nanmax(everywhere))
    corners = np.concatenate([painter.extent(surface, view) for _, surface in frames])
    images, places = [], None
    for index, surface in frames:
        with styled():
            drawn, (part, *beside) = _panels(2 if plot else 1)
            _field(part, surface, name, label, scale, view)
            part.update_datalim(corners)
            part.autoscale_view()
            if plot:
                _plot(beside[0], plot)
                beside[0].plot(plot.x.values[index], plot.y.values[index], "o", color="black")
            if places is None:
                drawn.draw_without_rendering()
                places = [axes.get_position() for axes in drawn.axes]
            drawn.set_layout_engine("none")
            for axes, place in zip(drawn.axes, places, strict=True):
                axes.set_position(place)
        images.append(Image.open(io.BytesIO(png(drawn, 90))).convert("RGB"))
    content = io.BytesIO()
    times = [FRAME_MS] * (len(images) - 1) + [LAST_FRAME_MS]
    images[0].save(content, "GIF", save_all=True, append_images=images[1:], duration=times, loop=0)
    return content.getvalue()


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    rows = 1 if count <= 3 else max(2, -(-count // 3))
    columns = -(-count // rows)
    drawn = Figure(figsize=(3.9 * columns, 3.7 * rows), layout="constrained")
    return drawn, [drawn.add_subplot(rows, columns, n + 1) for n in range(count)]


def _varies(values: np.ndarray, share: float = ROUNDING) -> bool:
    known = values[np.isfinite(values)]
    return bool(known.size and np.ptp(known) > share * abs(known).max())


def _peak(surface: Surface, name: str) -> float:
    return float(surface.values[name].max())


def _scale(surface: Surface, name: str) -> ScalarMappable:
    """That of stress suits the material that most of the surface has, and not a stiff layer."""
    field = surface.values[name]
    low, high = np.nanmin(field), np.nanmax(field)
    if name == "contact_state":
        low, high = 0.0, 2.0
    elif not _varies(field, UNIFORM if name == "von_mises" else ROUNDING):
        low, high = sorted([0.0, 2.0 * high or 1.0])
    elif name == "von_mises":
        x = surface.rest
        areas = np.linalg.norm(
            np.cross(x[:, -1, -1] - x[:, 0, 0], x[:, 0, -1] - x[:, -1, 0]), axis=1
        )
        material = surface.values.get("material", 0.0 * field)[:, 0, 0].round().astype(int)
        main = material == np.bincount(material, areas).argmax()
        usual = np.quantile(
            field[main].mean((1, 2)), 0.75, weights=areas[main], method="inverted_cdf"
        )
        if low < STRESS_REACH * usual < high / 2:
            high = STRESS_REACH * usual
    return ScalarMappable(Normalize(low, high), "YlOrRd" if name == "von_mises" else "viridis")


def _field(
    axes: Any, surface: Surface, name: str, label: str, scale: Any, view: Sequence[float]
) -> None:
    painter.paint(axes, surface, name, scale, view)
    bar = axes.figure.colorbar(scale, ax=axes, location="bottom", shrink=0.8, aspect=30)
    peak = np.nanmax(surface.values[name])
    beyond = f", up to {peak:.3g}" * bool(peak > 1.001 * scale.norm.vmax)
    if not _varies(surface.values[name], STILL) and name != "contact_state":
        beyond = f", {peak:.4g} throughout"
    bar.set_label(printable(label) + beyond)
    bar.formatter.set_useOffset(False)
    bar.locator = MaxNLocator(5)


def _materials(axes: Axes, surface: Surface, names: Sequence[str], view: Sequence[float]) -> None:
    colours = mpl.colormaps["Set2"](np.arange(len(names)) % 8)
    scale = ScalarMappable(Normalize(-0.5, len(names) - 0.5), ListedColormap(colours))
    painter.paint(axes, surface, "material", scale, view)
    patches = [Patch(color=colour) for colour in colours[:8]]
    texts = [f" {printable(name):.24}" for name in names[:8]]
    axes.legend(
        patches,
        texts,
        loc="upper center",
        bbox_to_anchor=(0.5, 0.0),
        ncols=3,
        columnspacing=1.0,
        handlelength=1.0,
        handletextpad=0.2,
    )


def _plot(axes: Axes, plot: Plot) -> None:
    x, y, measured = plot.x.values, plot.y.values, plot.measured
    if plot.band is not None:
        outline = np.concatenate([plot.band[0], plot.band[1, ::-1]])
        axes.fill(*outline.T, color=LINE, alpha=0.2, linewidth=0, label="90 % band")
    if plot.unstable is None:
        axes.plot(x, y, color=LINE, solid_capstyle="round")
    else:
        _steps(axes, x, y, plot.unstable)
    for kind, marker in zip(dict.fromkeys(plot.critical.values()), "Ds^vP", strict=False):
        steps = [index for index, own in plot.critical.items() if own == kind]
        name = {"unstable": "loss of stability", "limit": "limit point"}.get(kind, kind)
        axes.plot(x[steps], y[steps], marker, color="0.15", fillstyle="none", label=name)
    if measured is not None:
        size = 4.0 if len(measured) < 100 else 1.5
        legend = f" {printable(plot.legend):.50}"
        axes.plot(*measured.T, ".", markersize=size, color="0.15", label=legend)
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    axes.set(xlabel=printable(plot.x.label), ylabel=printable(plot.y.label))
    if plot.x.logarithmic:
        logarithmic(axes, "x")
    else:
        axes.locator_params(axis="x", nbins=6)


def _steps(axes: Axes, x: np.ndarray, y: np.ndarray, unstable: np.ndarray) -> None:
    axes.plot(x, np.where(unstable, np.nan, y), "o-", markersize=3.5, color=LINE)
    # An axis along which nothing changes begins at zero, or it would magnify rounding noise.
    still_x, still_y = (bool(np.ptp(one) < STILL * abs(one).max()) for one in (x, y))
    axes.update_datalim([(0.0, 0.0)], updatex=still_x, updatey=still_y)
    if unstable.any():
        near = np.convolve(unstable, np.ones(3))[1:-1] > 0.0
        axes.plot(x, np.where(near, y, np.nan), "--", color=LINE, label="unstable")

"""The pictures of predicted curves, and of the t that meets a target."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from pann_fem._files import PathLike, caption, printable
from pann_fem.drawing import charts
from pann_fem.drawing.style import logarithmic, styled

Line = tuple[np.ndarray, np.ndarray]
MOST_TESTS = 12


@dataclass(frozen=True, eq=False)
class Panel:
    """The stresses of one mode at m values of t and n stretches, each (m, n)."""

    mode: str
    title: str
    stretch: np.ndarray
    stress: np.ndarray
    covered: np.ndarray
    band: tuple[np.ndarray, np.ndarray] | None


@styled()
def curves(
    panels: Sequence[Panel], names: Sequence[str], unit: str | None, path: PathLike | None
) -> Figure:
    figure, all_axes = charts.panels(len(panels))
    for axes, panel in zip(all_axes, panels, strict=True):
        charts.label(axes, panel.mode, unit, panel.title)
        charts.curves(axes, panel.stretch, panel.stress, names, panel.covered)
        if panel.band:
            charts.bands(axes, panel.stretch, *panel.band)
    return charts.finish(figure, path)


@styled()
def matched_modulus(
    course: Line,
    parameter: str,
    label: str,
    target: float,
    answers: Sequence[Mapping[str, float]],
    path: PathLike | None,
) -> Figure:
    """The course of a modulus with one parameter, and where it meets the target."""
    figure, (axes,) = charts.panels(1)
    axes.plot(*course, label="model")
    axes.axhline(target, color="0.5", ls="--", lw=1, label="target")
    axes.plot([t[parameter] for t in answers], [target] * len(answers), "o")
    axes.set(xlabel=printable(parameter), ylabel=label, title=caption(answers[0]))
    return charts.finish(figure, path)


@styled()
def matched_curves(
    tests: Sequence[tuple[str, Line, Line]],
    t: Mapping[str, float],
    unit: str | None,
    path: PathLike | None,
) -> Figure:
    """Each test has its mode, the target's line, and the model's at t."""
    figure, all_axes = charts.panels(min(len(tests), MOST_TESTS))
    for axes, (mode, target, model) in zip(all_axes, tests, strict=False):
        charts.label(axes, mode, unit)
        axes.plot(*target, "o", ms=3, color="0.5", label="target")
        axes.plot(*model, color="C0", label=f" {caption(t)}")
        if mode == "tensor":
            axes.set_xlabel("state")
    return charts.finish(figure, path)


@dataclass(frozen=True, eq=False)
class Course:
    """A stress, or in creep a stretch, at m values of t and n times.

    Attributes:
        stretch: (n,), if the values are also to be drawn over it.
        covered, band: (m,) and (2, m, n).
    """

    mode: str
    kind: str
    seconds: np.ndarray
    values: np.ndarray
    stretch: np.ndarray | None
    covered: np.ndarray
    band: np.ndarray | None


@styled()
def course(shown: Course, names: Sequence[str], unit: str | None, path: PathLike | None) -> Figure:
    figure, all_axes = charts.panels(1 if shown.stretch is None else 2)
    rows = shown.seconds > 0.0 if shown.stretch is None else slice(None)
    covered = np.broadcast_to(shown.covered[:, None], shown.values.shape)
    for axes, x in zip(all_axes, (shown.seconds, shown.stretch), strict=False):
        assert x is not None
        charts.label(axes, shown.mode, unit, f"{shown.kind}, {shown.mode.replace('_', ' ')}")
        charts.curves(axes, x[rows], shown.values[:, rows], names, covered[:, rows])
    first = all_axes[0]
    if shown.band is not None:
        charts.bands(first, shown.seconds[rows], *shown.band[..., rows])
    if shown.kind == "creep":
        first.set_ylabel(first.get_xlabel())
    first.set_xlabel("time (s)")
    if shown.stretch is None:
        logarithmic(first, "x")
    return charts.finish(figure, path)


@styled()
def sweep(
    hertz: np.ndarray,
    moduli: Sequence[tuple[np.ndarray, np.ndarray | None]],
    covered: np.ndarray,
    names: Sequence[str],
    unit: str | None,
    path: PathLike | None,
) -> Figure:
    """G′ and G″, each with its band."""
    figure, all_axes = charts.panels(2)
    titles = "storage modulus G′", "loss modulus G″"
    for axes, title, (values, band) in zip(all_axes, titles, moduli, strict=True):
        charts.curves(axes, hertz, values, names, covered)
        charts.over_frequency(axes, title, unit)
        if band is not None:
            charts.bands(axes, hertz, *band)
    return charts.finish(figure, path)

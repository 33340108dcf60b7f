"""The pictures of predicted curves, and of the t that meets a target."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from pann_fem._files import PathLike, caption, printable
from pann_fem.drawing import charts
from pann_fem.drawing.style import styled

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

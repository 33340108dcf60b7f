"""The pictures of a report, drawn from its figures."""

import base64
import io
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pann_fem._files import caption, printable
from pann_fem.drawing import charts
from pann_fem.drawing.style import logarithmic, styled

Content = dict[str, Any]  # the JSON of a report, or a part of it
_MAX_PANELS = 18
# With more histories than these, those of one mode and one t share a panel.
_MAX_HISTORIES = 36
_DASHES: dict[str, Any] = {
    "neo-Hooke": ":",
    "Yeoh": "-",
    "Ogden": "-.",
    "hyperfoam": (0, (5, 1, 1, 1, 1, 1)),
}


def data_url(draw: Callable[[Content], Figure], content: Content) -> str:
    """As an image, an SVG can run no script, and its names cannot clash with another's."""
    svg = io.BytesIO()
    with styled():
        charts.finish(draw(content), None).savefig(svg, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _colours(rows: list[Content]) -> dict[str, np.ndarray]:
    ordered = sorted(rows, key=lambda row: list(row["t"].values()))
    names = list(dict.fromkeys(caption(row["t"]) for row in ordered))
    return dict(zip(names, charts.colours(len(names)), strict=True))


def _draw(axes: Axes, lines: Content, *style: str, **named: Any) -> None:
    axes.plot(np.array(lines["x"], float).T, np.array(lines["y"], float).T, *style, **named)


def fit(content: Content) -> Figure:
    """Data against model, a panel for each mode or load path."""
    curves, unit = content["curves"], content["stress_unit"]
    by_panel: dict[tuple[str, str], list[Content]] = {}
    for curve in curves:
        title = curve["label"] if curve["mode"] == "tensor" else curve["setup"]
        by_panel.setdefault((curve["mode"], title), []).append(curve)
        if curve.get("lateral") and curve["mode"] != "biaxial":
            by_panel.setdefault((curve["mode"], "lateral"), []).append(curve)
    shown = list(by_panel.items())[:_MAX_PANELS]
    figure, panels = charts.panels(len(shown))
    colours = _colours(curves)
    for axes, ((mode, title), members) in zip(panels, shown, strict=True):
        lateral = title == "lateral" and mode != "tensor"
        words = [mode.replace("_", " ") * (mode != "tensor"), title * (not lateral)]
        charts.label(axes, mode, unit, ", ".join(filter(None, words)))
        for curve in sorted(members, key=lambda curve: list(curve["t"].values())):
            name = caption(curve["t"])
            x = np.array(curve["mean"]["x"][0])
            colour = colours[name]
            steps = np.diff(x)
            line = "-" if (steps >= 0).all() or (steps <= 0).all() else "+"
            if lateral:
                axes.plot(x, curve["lateral"]["mean"], "o", ms=2.5, alpha=0.5, color=colour)
                axes.plot(x, curve["lateral"]["model"], line, color=colour)
                axes.set_ylabel("lateral stretch")
                continue
            size = 1.2 if len(curve["tests"]) > 3 else 3 if len(x) > 30 else 5
            for test in curve["tests"][:20]:
                _draw(axes, test, "o", ms=size, mew=0, alpha=0.5, color=colour)
            _draw(axes, curve["model"], line, lw=1.2, color=colour, label=f" {name}")
            if curve["dropped"]:
                points = np.transpose(curve["dropped"])
                axes.plot(*points, "x", ms=3, color="0.7", zorder=1, label="dropped")
            if mode == "tensor":
                counted = np.array_equal(x, np.arange(1, len(x) + 1))
                axes.set_xlabel("state" if counted else "the leading component of F")
                axes.set_ylabel(f"components of P ({unit})" if unit else "components of P")
    return figure


def histories(content: Content) -> Figure:
    """Data against model: each history over its stretch or its time, and the sweeps together."""
    curves, unit = content["curves"], content["stress_unit"]
    ordered = sorted(curves, key=lambda curve: list(curve["t"].values()))
    sweeps = [curve for curve in ordered if curve["mode"] == "dma"]
    others = [curve for curve in ordered if curve["mode"] != "dma"]
    by_panel: dict[tuple[object, ...], list[Content]] = {}
    for n, curve in enumerate(others):
        alike = caption(curve["t"]), curve["mode"], curve["setup"], _is_held(curve)
        by_panel.setdefault((n,) if len(others) <= _MAX_HISTORIES else alike, []).append(curve)
    shown = list(by_panel.values())[:_MAX_HISTORIES]
    figure, panels = charts.panels(len(shown) + 2 * bool(sweeps))
    colours = _colours(curves)
    for axes, members in zip(panels, shown, strict=False):
        first = members[0]
        test = " ".join([first["mode"].replace("_", " "), first["history"] * (len(members) == 1)])
        charts.label(axes, first["mode"], unit, ", ".join(filter(None, [test, first["setup"]])))
        for curve in members:
            _history(axes, curve, colours[caption(curve["t"])])
    for n, title in enumerate(["storage modulus", "loss modulus"] * bool(sweeps)):
        axes = panels[len(shown) + n]
        for curve in sweeps:
            name, hertz = caption(curve["t"]), curve["mean"]["x"][n]
            order = np.argsort(hertz)
            model = np.array([hertz, curve["model"]["y"][n]], float)[:, order]
            axes.plot(
                hertz, curve["mean"]["y"][n], "o", ms=3, mew=0, alpha=0.5, color=colours[name]
            )
            axes.plot(*model, lw=1.2, color=colours[name], label=f" {name}")
        charts.over_frequency(axes, title, unit)
    return figure


def _is_held(curve: Content) -> bool:
    """Whether it spends most of its time in relaxation or in creep."""
    if curve["seconds"] is None:
        return False
    waits = np.diff(curve["seconds"])
    steps = np.abs(np.diff(curve["mean"]["x"][0]))
    slow = steps * waits.sum() < 0.5 * steps.sum() * waits
    return bool(waits[slow].sum() > 0.5 * waits.sum() or not steps.any())


def _history(axes: Axes, curve: Content, colour: np.ndarray) -> None:
    data, model = curve["mean"], curve["model"]
    if _is_held(curve):
        time = np.broadcast_to(curve["seconds"], np.shape(data["x"]))
        data, model = (lines | {"x": time} for lines in (data, model))
        axes.set_xlabel("time (s)")
        if np.argmax(np.abs(data["y"][0])) < len(time[0]) / 2 < np.count_nonzero(time[0] > 0.0):
            logarithmic(axes, "x")
    elif curve["dropped"]:
        axes.plot(*np.transpose(curve["dropped"]), "x", ms=3, color="0.7", label="dropped")
    _draw(axes, data, "o", ms=3, mew=0, alpha=0.5, color=colour)
    _draw(axes, model, lw=1.2, color=colour, label=f" {caption(curve['t'])}")


def small_strains(content: Content) -> Figure:
    """The picture of `fit` for the curves that go far, up to a stretch of 2."""
    far = (curve for curve in content["curves"] if curve["near_rest"])
    near = [curve | curve["near_rest"] | {"dropped": [], "lateral": None} for curve in far]
    return fit(content | {"curves": near})


def modulus(content: Content) -> Figure:
    figure, (axes,) = charts.panels(1)
    curve, unit = content["modulus_curve"], content["stress_unit"]
    axes.plot(curve["t"], curve["shear_modulus"], color="C0", label="model")
    secants = [
        (*row["t"].values(), row["at_rest"]["secant"])
        for row in content["curves"]
        if row["at_rest"] and not row["outlier"] and content["symmetry"] == "isotropic"
    ]
    if secants:
        axes.plot(*np.transpose(secants), "o", ms=4, color="0.3", label="the data's secant")
    if curve["band"]:
        charts.bands(axes, curve["t"], curve["band"][:1], curve["band"][1:], ["C0"])
    axes.set_ylim(bottom=0.0)
    axes.set_xlabel(printable(content["parameters"][0])[:60])
    axes.set_ylabel("shear modulus at rest" + f" ({unit})" * bool(unit))
    return figure


def left_out(content: Content) -> Figure:
    figure, (axes,) = charts.panels(1)
    figure.set_size_inches(9.0, 3.4)
    folds = content["left_out"]
    for i, (method, marker) in enumerate(zip(content["left_out_mean"], "os^vDP", strict=False)):
        errors = 100 * np.array([fold["errors"][method] for fold in folds], float)
        if np.isfinite(errors).any():
            own = method == "network"
            x = np.arange(len(folds)) + 0.08 * (i - 2)
            y = np.maximum(errors, 1e-4)
            axes.plot(x, y, marker, color=f"C{i}", ms=5 + 3 * own, label=method, zorder=2 + own)
    names = [
        fold.get("mode", "").replace("_", " ") or ", ".join(f"{v:.5g}" for v in fold["t"].values())
        for fold in folds
    ]
    crowded = sum(map(len, names)) > 70
    axes.set_xticks(
        range(len(folds)), names, rotation=40 * crowded, ha="right" if crowded else "center"
    )
    axes.set_xlim(-0.5, len(folds) - 0.5)
    what = "mode" if "mode" in folds[0] else ", ".join(content["parameters"])
    axes.set(xlabel=f"{printable(what)[:60]} left out", ylabel="error (%)")
    if axes.get_lines():
        logarithmic(axes, "y")
    return figure


def unmeasured(content: Content) -> Figure:
    rows = content["unmeasured"]
    tests = list(dict.fromkeys(row["test"] for row in rows))
    colours = _colours(rows)
    figure, panels = charts.panels(len(tests))
    for axes, test in zip(panels, tests, strict=True):
        members = [row for row in rows if row["test"] == test]
        charts.label(axes, members[0]["mode"], content["stress_unit"], test)
        for row in members:
            name = caption(row["t"])
            style = "-" if row["follows_from"] else "--"
            line = row["stretch"], row["model"]
            axes.plot(*line, style, color=colours[name], label=f" {name or 'model'}")
        if members[0]["band"]:
            ends = np.array([row["band"] for row in members], float).swapaxes(0, 1)
            shades = [colours[caption(row["t"])] for row in members]
            charts.bands(axes, members[0]["stretch"], ends[0], ends[1], shades)
        low, high = axes.get_ylim()  # a classical law may run far off the chart
        stiffest = max(members, key=lambda row: abs(row["model"][-1]))
        for law, stress in stiffest["classical"].items():
            axes.plot(stiffest["stretch"], stress, ls=_DASHES[law], lw=1, color="0.35", label=law)
        axes.set_ylim(1.15 * low, 1.15 * high)
    return figure

"""What the picture and the animation of a solve show."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pann_fem.drawing import solve as drawing
from pann_fem.drawing.surface import Surface
from pann_fem.fem.output import band
from pann_fem.fem.output.curve import Curve
from pann_fem.fem.output.fields import Fields
from pann_fem.fem.output.gauges import Row
from pann_fem.fem.output.surface import gather_surface
from pann_fem.fem.output.units import Units
from pann_fem.fem.parallel import together
from pann_fem.fem.solver.problem import Problem

MOST_FRAMES = 60


@dataclass(frozen=True, eq=False)
class Pictures:
    """Gathers what is to be drawn. Only `files` is not collective, and is for rank 0."""

    problem: Problem
    fields: Fields
    units: Units
    curves: Sequence[Curve]
    view: Sequence[float]
    animation: bool

    def surface(self, *, t: bool = True) -> Surface | None:
        return gather_surface(self.problem, self.fields, self._labels(t=t))

    def keep_frame(self, run: Path, index: int) -> None:
        if self.animation:
            surface = self.surface(t=False)
            with together(self.problem.domain.mesh.comm):
                if surface:
                    surface.save(run / f"frame-{index}.npz")

    def plots(
        self, rows: Sequence[Row], critical_points: Sequence[Row], draws: Sequence[Sequence[Row]]
    ) -> list[drawing.Plot]:
        unstable = np.array([row.get("stable") is False for row in rows])
        critical = {point["step"]: point["kind"] for point in critical_points}
        plots = []
        for curve in self.curves:
            x, y = curve.axes(self.problem, rows, self.units)
            pairs = [curve.axes(self.problem, drawn, self.units) for drawn in draws]
            points = np.array([np.column_stack([x.values, y.values]) for x, y in pairs])
            outline = band.outline(points) if draws else None
            plots.append(
                drawing.Plot(x, y, unstable, critical, outline, curve.measured, curve.legend)
            )
        return plots

    def files(
        self, surface: Surface, plots: Sequence[drawing.Plot], title: str, run: Path
    ) -> dict[str, bytes]:
        labels = self._labels()
        materials = [str(region) for _, region in self.problem.laws]
        figure = drawing.figure(surface, labels, materials, plots, self.view, title)
        files = {"picture.png": drawing.png(figure)}
        if self.animation and (frames := _frames(run, steps=len(plots[0].unstable))):
            stress = labels["von_mises"]
            files["animation.gif"] = drawing.animation(frames, stress, plots[0], self.view)
        return files

    def _labels(self, *, t: bool = True) -> dict[str, str]:
        """The fields that a picture may show. Without `t`, not those that tell the grading."""
        labels = {"material": "material"} if "material" in self.fields.shapes else {}
        if t:
            labels |= {key: f"{name:.40}" for name, key in list(self.fields.t_names.items())[:2]}
        if t and "shear_modulus" in self.fields.shapes:
            labels["shear_modulus"] = self.units.label("shear modulus", "pressure")
        return labels | {"von_mises": self.units.label("von Mises stress", "pressure")}


def _frames(run: Path, steps: int) -> list[tuple[int, Surface]]:
    paths = [(index, run / f"frame-{index}.npz") for index in range(steps)]
    paths = [(index, path) for index, path in paths if path.is_file()]
    chosen = np.linspace(0, len(paths) - 1, min(len(paths), MOST_FRAMES)).round().astype(int)
    return [(paths[n][0], Surface.load(paths[n][1])) for n in chosen]

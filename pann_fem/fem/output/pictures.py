"""What the picture and the animation of a solve show."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pann_fem.drawing import studio
from pann_fem.drawing.plots import Plot
from pann_fem.drawing.surface import Surface
from pann_fem.errors import InputError, unknown
from pann_fem.fem.output import band
from pann_fem.fem.output.contacts import pressure_profile
from pann_fem.fem.output.fields import Fields
from pann_fem.fem.output.gauges import Row
from pann_fem.fem.output.units import Units
from pann_fem.fem.output.views.curve import Curve
from pann_fem.fem.output.views.pictured import PICTURED
from pann_fem.fem.output.views.surface import gather_surface
from pann_fem.fem.parallel import together
from pann_fem.fem.solver.problem import Problem

MOST_FRAMES = 60
MOST_FIELDS = 6
# Of so many contacts the pressure is plotted, unless the user chooses the curves.
MOST_PROFILES = 2


@dataclass(frozen=True, eq=False)
class Pictures:
    """Gathers what is to be drawn. Only `files` is not collective, and is for rank 0."""

    problem: Problem
    fields: Fields
    units: Units
    curves: Sequence[Curve]
    view: Sequence[float]
    animation: bool
    shown: Sequence[str]

    def __post_init__(self) -> None:
        contact = bool(self.problem.equations.interfaces)
        known = [name for name in PICTURED if contact or not name.startswith("contact")]
        if not 1 <= len(self.shown) <= MOST_FIELDS:
            raise InputError(f"a picture shows from 1 to {MOST_FIELDS} fields: name so many.")
        for name in self.shown:
            if name not in known:
                raise unknown("field", name, known, where="the picture")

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
    ) -> list[Plot]:
        """The pressures along contacts are those of the present state."""
        unstable = np.array([row.get("stable") is False for row in rows])
        critical = {point["step"]: point["kind"] for point in critical_points}
        plots = []
        for curve in self.curves or self._usual_curves():
            if curve.contact is not None:
                x, y = pressure_profile(self.problem, curve.contact, curve.along, self.units)
                plots.append(Plot(x, y, None, {}, None, curve.measured, curve.legend))
                continue
            x, y = curve.axes(self.problem, rows, self.units)
            pairs = [curve.axes(self.problem, drawn, self.units) for drawn in draws]
            points = np.array([np.column_stack([x.values, y.values]) for x, y in pairs])
            outline = band.outline(points) if draws else None
            plots.append(Plot(x, y, unstable, critical, outline, curve.measured, curve.legend))
        return plots

    def _usual_curves(self) -> list[Curve]:
        bearing = [one.name for one in self.problem.equations.interfaces if one.reading().bears()]
        return [Curve(), *(Curve(contact=name) for name in bearing[:MOST_PROFILES])]

    def files(
        self, surface: Surface, plots: Sequence[Plot], title: str, run: Path
    ) -> dict[str, bytes]:
        labels = self._labels()
        materials = [str(region) for _, region in self.problem.laws]
        picture = studio.picture(surface, labels, self.shown, materials, plots, self.view, title)
        files = {"picture.png": picture}
        name = self.shown[0]
        # Before a resumption, another field may have been asked for.
        if self.animation and (frames := [one for one in _frames(run) if name in one[1].values]):
            curve = next((plot for plot in plots if plot.unstable is not None), None)
            files["animation.gif"] = studio.animation(frames, name, labels[name], curve, self.view)
        return files

    def _labels(self, *, t: bool = True) -> dict[str, str]:
        """The fields that a picture may show. Without `t`, not those that tell the grading."""
        labels = {"material": "material"} if "material" in self.fields.shapes else {}
        if t:
            labels |= {key: f"{name:.40}" for name, key in list(self.fields.t_names.items())[:2]}
        if t and "shear_modulus" in self.fields.shapes:
            labels["shear_modulus"] = self.units.label("shear modulus", "pressure")
        for name in self.shown:
            labels[name] = self.units.label(PICTURED[name].label, PICTURED[name].quantity)
        return labels


def _frames(run: Path) -> list[tuple[int, Surface]]:
    paths = sorted((int(path.stem[6:]), path) for path in run.glob("frame-[0-9]*.npz"))
    chosen = np.linspace(0, len(paths) - 1, min(len(paths), MOST_FRAMES)).round().astype(int)
    return [(paths[n][0], Surface.load(paths[n][1])) for n in chosen]

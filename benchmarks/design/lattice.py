"""The stiffest cantilever of a beam lattice whose three parameters vary in space."""

from typing import Any

import basix
import numpy as np
import ufl
from matplotlib.figure import Figure
from scipy.optimize import minimize

import pann_fem
from benchmarks.design.gradients import taylor_rates
from benchmarks.scorecard import Scorecard
from pann_fem.drawing.design import draw_field
from pann_fem.fem import Displacement, Force, Problem, box, design
from pann_fem.fem.design.numbering import Numbering

# Each parameter stays well inside the simulated designs, and its mean is the part's budget.
BOUNDS, BUDGET = (0.15, 0.85), 0.4


def cantilever(cells: tuple[int, int], *, turned: bool = False) -> tuple[Any, dict[str, Any]]:
    """Its compliance under a force at the tip, and its fields. `turned` adds an angle."""
    model, domain = pann_fem.load("lattice"), box((4.0, 1.0), cells)
    t = {name: design.cell_field(domain, BUDGET) for name in model.parameter_names}
    fields, axes = dict(t), None
    if turned:
        fields["angle"] = angle = design.cell_field(domain, lambda x: 0.2 + 0.1 * x[0])
        c, s = ufl.cos(angle), ufl.sin(angle)
        axes = ufl.as_matrix([[c, -s], [s, c]])
    force = 1e-3 * float(model.shear_modulus([BUDGET] * 3))
    loads = [Displacement("xmin", x=0, y=0), Force("xmax", (0.0, -force))]
    law = pann_fem.Material(model, t=t, axes=axes)
    return design.Compliance(Problem(domain, law, loads, geometry="plane_strain")), fields


def _best_uniform(objective: design.Objective, fields: dict[str, Any]) -> float:
    scale = objective.value()

    def compliance(values: np.ndarray) -> tuple[float, np.ndarray]:
        for field, value in zip(fields.values(), values, strict=True):
            field.x.array[:] = value
        value, gradients = objective.value_and_gradient()
        return value / scale, np.array([g.x.array.sum() for g in gradients.values()]) / scale

    found = minimize(compliance, [BUDGET] * 3, jac=True, bounds=[(BOUNDS[0], BUDGET)] * 3)
    return float(compliance(found.x)[0] * scale)


def run(scorecard: Scorecard) -> None:
    term, fields = cantilever((6, 2), turned=True)
    rates = taylor_rates(design.Objective(term, fields))
    scorecard.record("lattice: least Taylor order, in t and the angle", rates.min(), at_least=1.9)

    term, fields = cantilever((16, 4) if scorecard.quick else (32, 8))
    uniform = _best_uniform(design.Objective(term, fields), fields)
    limits: dict[str, Any] = {
        "bounds": dict.fromkeys(fields, BOUNDS),
        "mean": dict.fromkeys(fields, (BOUNDS[0], BUDGET)),
    }
    found = design.optimise(term, fields, iterations=30, quiet=True, **limits)
    scorecard.record(
        "lattice: best uniform compliance over the design's",
        uniform / found.objective,
        at_least=1.1,
    )
    for name, mean in found.means.items():
        scorecard.record(f"lattice: mean of {name}", mean, at_most=BUDGET + 1e-6)

    figure = Figure(figsize=(6.5, 5.4), layout="constrained")
    for axes, (name, field) in zip(figure.subplots(3), fields.items(), strict=True):
        V = field.function_space
        cells = Numbering(V)
        values = cells.gather(field.x.array)
        drawn = draw_field(
            axes, basix.topology(V.mesh.basix_cell())[1], cells.corners(), values, BOUNDS
        )
        figure.colorbar(drawn)
        axes.set_title(name)
    figure.savefig(scorecard.folder / "lattice.png", dpi=100)

"""Skin that two pads pull, from the files of its correlation; and Gent's law on the same mesh."""

import shutil
from pathlib import Path
from unittest import mock

import numpy as np
from mpi4py import MPI
from scipy.optimize import minimize

from benchmarks.public_data import data_folder
from benchmarks.scorecard import Scorecard
from pann_fem import Model, RunError
from pann_fem._files import csv_table
from pann_fem.calibration import calibrate_case
from pann_fem.data.parts import Comparison
from pann_fem.fem import Gent
from pann_fem.fem.calibration.case import CalibrationCase
from pann_fem.train.blend.parts.equations import independent, variance

FILES = "displacements.csv", "pad.csv"
INNER_EDGES = 2.25, 34.25
# The publishers' sheet and pads, whose markers are taken to lie alike on both. They give no
# thickness, so stresses are those of a sheet of 1 mm.
CASE = """
geometry = "plane_stress"
thickness = 1
length_unit = "mm"
stress_unit = "kPa"
region = [
    { name = "moving", box = [[-5.75, -4.1], [2.25, 3.9]] },
    { name = "fixed", box = [[34.25, -4.1], [42.25, 3.9]] },
]

[mesh]
box = [100, 48]
cells = [50, 24]
origin = [-31.75, -24.1]
void = "(abs(y + 0.1) < 4) * (abs(abs(x - 18.25) - 20) < 4)"

[[displacement]]
region = "fixed"
y = 0

[[displacement]]
region = "fixed"
x = 1
history = { file = "travel.csv", column = "fixed" }

[[displacement]]
region = "moving"
x = 1
history = { file = "travel.csv", column = "moving" }

[[displacement]]
region = "moving"
y = 1
history = { file = "pad.csv", column = "uy" }

[[calibrate.displacements]]
file = "displacements.csv"

[[calibrate.force]]
support = "moving"
component = "x"
file = "pad.csv"
"""


def run(scorecard: Scorecard) -> None:
    """The skin between the pads strains half as much as their markers say. So the pads also move
    as the field does where it is continued to their inner edges."""
    source = data_folder("skin-dic")
    field, pad = (np.loadtxt(source / name, delimiter=",", skiprows=1) for name in FILES)
    frames = [field[field[:, 0] == time] for time in pad[1:, 0]]
    lines = [np.polyfit(frame[:, 1], frame[:, 3], 1) for frame in frames]
    travels = {
        "by the markers": np.column_stack([pad[1:, 1], 0.0 * pad[1:, 1]]),
        "by the field": np.array([np.polyval(line, INNER_EDGES) for line in lines]),
    }
    for title, travel in travels.items():
        (folder := scorecard.folder / f"skin {title}").mkdir(exist_ok=True)
        for name in FILES:
            shutil.copyfile(source / name, folder / name)
        rows = np.column_stack([pad[1:, 0], travel]).tolist()
        (folder / "travel.csv").write_text(csv_table([["time", "moving", "fixed"], *rows]))
        (path := folder / "case.toml").write_text(CASE)
        model = calibrate_case(path, out=folder / "model.json", quiet=True)
        assert model.errors
        ours = [error for _, error in model.errors["curves"]]
        for name, own, gent in zip(("field", "force"), ours, _best_gent(path, model), strict=True):
            scorecard.record(f"skin, pads {title}: misfit of the {name}, %", 100.0 * own)
            scorecard.record("the same with the best Gent law, %", 100.0 * gent.misfit)


def _best_gent(path: Path, start: Model) -> list[Comparison]:
    """By the calibration's own measure: each table's errors count against their variance."""
    part = CalibrationCase(path, None, MPI.COMM_WORLD)
    (material,) = part.case.materials

    def solved(logarithms: np.ndarray) -> list[Comparison]:
        law = Gent(*np.exp(logarithms), stress_unit="kPa")
        with mock.patch.object(material, "law", lambda *_: law):
            part.tests = []
            part.use(start)
        return part.comparisons(part.tests[0].solve().computed)

    def cost(logarithms: np.ndarray) -> float:
        try:
            tables = solved(logarithms)
        except RunError:
            return np.inf
        return sum(independent(one) * float(np.log(variance(one))) for one in tables)

    first = np.log([float(start.shear_modulus()), 5.0])
    simplex = first + np.array([[0.0, 0.0], [0.2, 0.0], [0.0, 2.0]])
    options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 0.02}
    bounds = [(None, None), (None, np.log(1e4))]
    return solved(minimize(cost, first, method="Nelder-Mead", bounds=bounds, options=options).x)

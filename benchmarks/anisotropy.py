"""Anisotropic fits with only the symmetry given: families of tissues, and buckling lattices."""

import resource
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import RBFInterpolator

from benchmarks.materials import percent, timed_fit
from benchmarks.public_data import data_folder
from benchmarks.scorecard import Scorecard
from benchmarks.tissues import GasserOgdenHolzapfel, Path, Stress, holzapfel_ogden, laboratory
from pann_fem.data import read
from pann_fem.data.dataset import Dataset
from pann_fem.data.response import relative_error, response
from pann_fem.law.checks.directions import fibre_angles

SETTINGS, UNSEEN_SETTINGS = [0.0, 1 / 3, 2 / 3, 1.0], [0.15, 0.5, 0.85]
LEFT_OUT = np.arange(0, 76, 5)
LATTICE_CREDIT = (
    "Fitted to the simulated beam lattices of Fernández, Fritzen and Weeger (2021). GitHub "
    "CPShub/sim-data, fb4e791, folder data/parametric_beam_lattice_metamaterials. CC BY 4.0."
)


@dataclass(frozen=True)
class Tissue:
    """A law, the tests that are fitted, and others that strain no fibre further than those."""

    law: Stress
    symmetry: str
    fitted: list[Path]
    unseen: list[Path]


def _biaxial(end: float, *ratios: tuple[float, float], axes: str = "12") -> list[Path]:
    return [Path("biaxial", end, axes, ratio=ratio) for ratio in ratios]


def _sheet(law: Stress, symmetry: str, strain: float) -> Tissue:
    fitted = [Path("uniaxial", 1.0 + strain, axis) for axis in "12"]
    fitted += _biaxial(1.0 + 0.6 * strain, (1, 1), (1, 0.5), (0.5, 1))
    unseen = [Path("uniaxial", 1.0 + 0.6 * strain, angle=angle) for angle in (20, 45, 70)]
    unseen += _biaxial(1.0 + 0.6 * strain, (1, 0.75), (0.25, 1))
    return Tissue(law, symmetry, fitted, [*unseen, Path("simple_shear", strain, "12")])


TISSUES = {
    "artery": _sheet(
        GasserOgdenHolzapfel((3, 6), (2.4, 6), (0.8, 2), (29, 45)), "orthotropic", 0.5
    ),
    "dispersed": _sheet(
        GasserOgdenHolzapfel((7.6, 5), (100, 200), (20, 10), (50, 40), 0.2), "orthotropic", 0.3
    ),
    "one family": _sheet(GasserOgdenHolzapfel((1, 2), (5, 3), (2, 4), None), "transverse", 0.3),
    "myocardium": Tissue(
        holzapfel_ogden,
        "orthotropic",
        [Path("simple_shear", 0.5, axes) for axes in ("12", "21", "13", "31", "23", "32")]
        + _biaxial(1.1, (1, 1), (1, 0.5), (0.5, 1)),
        [Path("uniaxial", 1.1, axis) for axis in "12"]
        + _biaxial(1.1, (1, 0.75), (0.75, 1))
        + _biaxial(1.1, (1, 1), axes="13"),
    ),
}


def run(scorecard: Scorecard) -> None:
    for name, tissue in TISSUES.items():
        if scorecard.wants(name):
            _tissue(scorecard, name, tissue)
    if scorecard.wants("lattices") and not scorecard.quick:
        _lattices(scorecard)


def _tissue(scorecard: Scorecard, name: str, tissue: Tissue) -> None:
    law, data = tissue.law, laboratory(tissue.law, tissue.fitted, SETTINGS)
    model = timed_fit(scorecard, name, data, symmetry=tissue.symmetry)
    model.save(scorecard.folder / f"{name}.json")
    for path in tissue.unseen:
        tests = [path.data(law, t).series[0] for t in UNSEEN_SETTINGS]
        error = max(relative_error(test, response(model, test).P) for test in tests)
        scorecard.record(f"{name}: {path}, worst unseen t (%)", 100.0 * error, at_most=3.0)
    if isinstance(law, GasserOgdenHolzapfel) and law.angle:
        found = [
            fibre_angles(model, np.array([t])).get("fibres 1 to 2 (deg)") for t in UNSEEN_SETTINGS
        ]
        misses = np.array(found, float) - np.interp(UNSEEN_SETTINGS, (0, 1), law.angle)
        scorecard.record(f"{name}: worst error of the angle (°)", np.abs(misses).max(), at_most=2.0)


def lattices() -> Dataset:
    data = read(data_folder("lattices") / "lattices.csv", parameters=["t1", "t2", "t3"])
    return replace(data, credit=LATTICE_CREDIT)


def _lattices(scorecard: Scorecard) -> None:
    table = np.loadtxt(data_folder("lattices") / "lattices.csv", str, delimiter=",", skiprows=1)
    table = table.reshape(87, -1, table.shape[1])
    t, pressed = table[:, 0, :3].astype(float), np.char.endswith(table[0, :, 3], "compression")
    pressed &= table[0, :, 3] != "shear_compression"  # which is a shear the other way
    F, P = (table[..., i : i + 9].astype(float).reshape(87, -1, 3, 3) for i in (4, 13))
    data, fitted = lattices(), np.setdiff1d(range(87), LEFT_OUT)
    for design in LEFT_OUT:
        data = data.split(t[design])[0]
    model = timed_fit(scorecard, "Lattices", data, 600, symmetry="cubic")
    model.save(scorecard.folder / "lattices.json")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    scorecard.record("Lattices: peak memory (GiB)", peak, at_most=4.0)
    ours, baseline = model.stress(F, t[:, None]), RBFInterpolator(t[fitted], P[fitted])(t)

    def error(
        stress: np.ndarray, designs: np.ndarray, rows: np.ndarray | slice = np.s_[:]
    ) -> float:
        return float(np.mean([percent(stress[i, rows], P[i, rows]) for i in designs]))

    scorecard.record("Lattices: fitted designs (%)", error(ours, fitted), at_most=5.0)
    scorecard.record("Lattices: left out, interpolation (%)", target := error(baseline, LEFT_OUT))
    scorecard.record("Lattices: left out (%)", error(ours, LEFT_OUT), at_most=target)
    for name, stress, designs in (
        ("fitted designs", ours, fitted),
        ("left out", ours, LEFT_OUT),
        ("left out, interpolation", baseline, LEFT_OUT),
    ):
        scorecard.record(
            f"Lattices: compression paths, {name} (%)", error(stress, designs, pressed)
        )
    factors = np.einsum("drij,drij->d", ours, P) / np.einsum("drij,drij->d", ours, ours)
    scaled = ours * factors[:, None, None, None]
    scorecard.record("Lattices: each design with its best factor (%)", error(scaled, np.arange(87)))

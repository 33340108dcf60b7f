"""The default fit: on the paper's tables, and on other laws, other shapes in t, and noise."""

import subprocess
import sys
import time
from dataclasses import replace

import numpy as np

import pann_fem
from benchmarks.paper.protocol import log_mse, stress_unit
from benchmarks.paper.tasks import Result, results
from benchmarks.scorecard import Scorecard
from benchmarks.synthetic import laws, paper, paths
from pann_fem.data import Dataset, write_tensors
from pann_fem.train import fit

TARGETS = {"a": -6.97, "b": -4.45, "c": -4.61, paper.TWO: -4.0}
FAMILIES: dict[str, paths.Family] = {
    "Mooney-Rivlin, exponential": lambda t: laws.mooney_rivlin(
        0.3 * np.exp(1.5 * t), 0.1 + 0.05 * t, 50.0
    ),
    "Gent, logistic": lambda t: laws.gent(0.5 + 2 / (1 + np.exp(4 - 7 * t)), 60 - 20 * t, 80.0),
    "stiffening, wavy": lambda t: laws.demiray(1.5 + 0.7 * np.sin(4 * t), 0.05 + 0.1 * t, 200.0),
    "Cook's law, root": lambda t: laws.isochoric_neo_hooke(np.sqrt(0.2 + t), 2.0 + t),
    "neo-Hooke, hundredfold": lambda t: laws.neo_hooke(100.0**-t, 30.0),
}
# (family, relative noise, monotone)
CASES = (
    *((name, 0.0, "") for name in FAMILIES),
    ("Mooney-Rivlin, exponential", 0.02, ""),
    ("stiffening, wavy", 0.02, ""),
    ("Gent, logistic", 0.0, "up"),
    ("neo-Hooke, hundredfold", 0.0, "down"),
)


def paper_cases(scorecard: Scorecard) -> None:
    """`pann-fem fit`, given the calibration table and the names of its parameters."""
    for case, target in TARGETS.items():
        data, table = paper.calibration(case), scorecard.folder / f"calibration-{case}.csv"
        write_tensors(table, data)
        out = scorecard.folder / f"default-{case}.json"
        names = [f"--parameter={name}" for name in data.parameter_names]
        start = time.perf_counter()
        command = [sys.executable, "-m", "pann_fem", "fit", table, "--out", out, *names]
        subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)
        label = f"Default fit, case {case if case == paper.TWO else case.upper()}"
        scorecard.record(f"{label}: wall time (s)", time.perf_counter() - start, at_most=120.0)
        error = log_mse(pann_fem.load(out), paper.held_out(case), stress_unit(case))
        scorecard.record(f"{label}, test: log10 MSE", error, at_most=target)


def _noisy(data: Dataset, noise: float) -> Dataset:
    """Normal noise on every component, in proportion to the rms norm of its path's stress."""
    rng = np.random.default_rng(0)
    sizes = [noise * np.sqrt((s.P**2).sum(axis=(1, 2)).mean()) for s in data.series]
    pairs = zip(data.series, sizes, strict=True)
    series = tuple(replace(s, P=s.P + rng.normal(0.0, size, s.P.shape)) for s, size in pairs)
    return replace(data, series=series)


def family_run(number: int) -> Result:
    name, noise, monotone = CASES[number]
    family, load = FAMILIES[name], paths.paper_paths()
    mixed = {"mixed": load.pop("mixed")}
    data = _noisy(paths.sample(family, load, paper.STUDY_I), noise)
    model = fit(data, monotone={"t": monotone} if monotone else {})
    errors: dict[str, list[float]] = {"model": [], "interpolation": []}
    for test in paths.sample(family, mixed, np.linspace(0.025, 0.975, 20)).series:
        t = test.t[0, 0]
        hats = [np.interp(t, paper.STUDY_I, unit) for unit in np.eye(len(paper.STUDY_I))]
        laws_there = np.array([family(level).stress(test.F) for level in paper.STUDY_I])
        predictions = model.stress(test.F, t), np.tensordot(hats, laws_there, 1)
        for found, P in zip(errors.values(), predictions, strict=True):
            found.append(float(np.linalg.norm(P - test.P) / np.linalg.norm(test.P)))
    means = {key: 100.0 * np.mean(found) for key, found in errors.items()}
    return means | {"passed": pann_fem.check(model).passed}


def other_laws(scorecard: Scorecard) -> None:
    """The paper's paths and values of t; tested on its mixed path, at 20 other values."""
    numbers = range(0, len(CASES), 4 if scorecard.quick else 1)
    for number, run in zip(
        numbers, results(scorecard, family_run, [(n,) for n in numbers]), strict=True
    ):
        name, noise, monotone = CASES[number]
        label = name + f", {noise:.0%} noise" * bool(noise) + f", t:{monotone}" * bool(monotone)
        scorecard.record(f"{label}: error (%)", run["model"], at_most=1.0)
        scorecard.record(f"{label}: true laws, interpolated (%)", run["interpolation"])
        scorecard.record(f"{label}: passes the checks", run["passed"], at_least=1)

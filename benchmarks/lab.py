"""Fits with default settings to four sets of public measurements.

The product reads the files for the fits. The errors are taken against the files as NumPy reads
them, so that a row which the product drops or misreads cannot improve a figure.
"""

import json
import resource
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import pann_fem
from benchmarks.public_data import data_folder
from benchmarks.scorecard import Scorecard
from pann_fem._files import write_text
from pann_fem.data import read
from pann_fem.train import fit

ECOFLEX_STRETCHES = np.linspace(0.35, 0.99, 33)
TAPE_TESTS = {0: 115, 20: 118, 40: 120, 60: 122, 80: 125}  # their ids, by temperature in °C
Curve = tuple[np.ndarray, np.ndarray]


def run(scorecard: Scorecard) -> None:
    parts = {
        "ecoflex": _ecoflex,
        "left-out": _ecoflex_left_out,
        "weighed": _ecoflex_weighed,
        "treloar": _treloar,
        "tape": _tape,
        "tension": _tension,
    }
    for name, part in parts.items():
        if scorecard.wants(name):
            part(scorecard)


def _percent(model: np.ndarray, truth: np.ndarray) -> float:
    return float(100.0 * np.linalg.norm(model - truth) / np.linalg.norm(truth))


def _r_squared(model: pann_fem.Model, mode: str, curve: Curve) -> float:
    stretch, stress = curve
    misfit = np.sum((model.nominal_stress(mode, stretch) - stress) ** 2)
    return float(1.0 - misfit / np.sum((stress - stress.mean()) ** 2))


def _ecoflex_means() -> dict[float, np.ndarray]:
    """The mean of each level's ten tests, in kPa."""
    means = {}
    for folder in data_folder("ecoflex-00-10").glob("EF10_*T"):
        files = sorted(folder.glob("*.csv"))
        tests = (np.loadtxt(f, delimiter=",", skiprows=8, usecols=(3, 4)).T for f in files)
        stresses = [np.interp(1.0 - ECOFLEX_STRETCHES, -strain, P) for strain, P in tests]
        means[float(folder.name[5:-1].replace("_", "."))] = np.mean(stresses, axis=0)
    return dict(sorted(means.items()))


def _ecoflex(scorecard: Scorecard) -> None:
    """The command as a user gives it."""
    study, out = data_folder("ecoflex-00-10") / "study.toml", scorecard.folder / "silicone.json"
    command = [sys.executable, "-m", "pann_fem", "fit", str(study), "--out", str(out)]
    start, before = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    scorecard.record(
        "Ecoflex: pann-fem fit, wall time (s)", time.perf_counter() - start, at_most=20
    )
    scorecard.record("Ecoflex: pann-fem fit, CPU time (s)", cpu)
    scorecard.record("Ecoflex: files read", len(read(study).series), at_least=90, at_most=90)
    model = pann_fem.load(out)
    for level, mean in _ecoflex_means().items():
        error = _percent(model.nominal_stress("uniaxial", ECOFLEX_STRETCHES, level), mean)
        scorecard.record(f"Ecoflex: error at {level:g} % thinner, fitted (%)", error, at_most=2.0)


def _ecoflex_left_out(scorecard: Scorecard) -> None:
    data, means = read(data_folder("ecoflex-00-10") / "study.toml"), _ecoflex_means()
    levels, errors, plain, held = list(means), [], [], []
    for i in (2, 4, 6) if scorecard.quick else range(1, len(levels) - 1):
        below, level, above = levels[i - 1 : i + 2]
        model = fit(data.split(np.array([level]))[0], progress=False)
        stress = model.nominal_stress("uniaxial", ECOFLEX_STRETCHES, level)
        errors.append(_percent(stress, means[level]))
        held.append(_in_band(model, level, means[level]))
        plain.append(_percent(-np.sqrt(np.abs(means[below] * means[above])), means[level]))
        scorecard.record(f"Ecoflex: error at {level:g} % thinner, left out (%)", errors[-1])
    target = None if scorecard.quick else 2.3  # it is set for all seven inner levels
    scorecard.record("Ecoflex: mean error, left out (%)", float(np.mean(errors)), at_most=target)
    scorecard.record(
        "Ecoflex: the same for the neighbours' geometric mean (%)", float(np.mean(plain))
    )
    scorecard.record(
        "Ecoflex: points of left-out levels in the 90 % band (%)", float(np.mean(held))
    )


def _in_band(model: pann_fem.Model, level: float, mean: np.ndarray) -> float:
    """The share of a level's mean curve that lies in the 90 % band."""
    drawn = [law.nominal_stress("uniaxial", ECOFLEX_STRETCHES, level) for law in model.draws()]
    low, high = np.quantile(drawn, [0.05, 0.95], axis=0)
    return float(100.0 * np.mean((low <= mean) & (mean <= high)))


def _ecoflex_weighed(scorecard: Scorecard) -> None:
    """Three specimens each at 0, 50 and 100 %, whose recorded t is off by up to 0.5."""
    data, means = read(data_folder("ecoflex-00-10") / "study.toml"), _ecoflex_means()
    fitted = (0.0, 50.0, 100.0)
    for seed in range(1 if scorecard.quick else 5):
        rng, series = np.random.default_rng(seed), []
        for level in fitted:
            tests = data.split(np.array([level]))[1].series
            chosen = (tests[i] for i in rng.choice(len(tests), 3, replace=False))
            series += [replace(s, t=s.t + rng.uniform(-0.5, 0.5)) for s in chosen]
        model = fit(replace(data, series=tuple(series)), progress=False)
        unseen = {t: mean for t, mean in means.items() if t not in fitted}
        stresses = {t: model.nominal_stress("uniaxial", ECOFLEX_STRETCHES, t) for t in unseen}
        worst = max(_percent(stresses[t], mean) for t, mean in unseen.items())
        scorecard.record(
            f"Ecoflex, nine specimens, choice {seed}: worst unseen level (%)", worst, at_most=12
        )


def _treloar(scorecard: Scorecard) -> None:
    folder = data_folder("treloar-1944")
    data, modes = read(folder / "study.toml"), ("uniaxial", "equibiaxial", "pure_shear")
    cases = {
        "all three fitted": (modes, modes, 0.999),
        "left out": (modes[:2], modes[2:], 0.995),
        "from uniaxial alone": (modes[:1], modes[1:], 0.9),
    }
    for case, (fitted, judged, target) in cases.items():
        part = replace(data, series=tuple(s for s in data.series if s.mode in fitted))
        model = fit(part, progress=False)
        for mode in judged:
            x, y = np.loadtxt(folder / f"{mode}_steinmann.csv", delimiter=",", skiprows=1).T
            r_squared = _r_squared(model, mode, (x, y))
            scorecard.record(f"Treloar: R², {mode}, {case}", r_squared, at_least=target)


def _study(path: Path, file: Path, *keys: str) -> Path:
    lines = ["[[curves]]", f"files = {json.dumps(str(file))}", 'mode = "uniaxial"', *keys]
    write_text(path, "\n".join(lines) + "\n")
    return path


def _to_peak(stretch: np.ndarray, stress: np.ndarray) -> Curve:
    return stretch[: stress.argmax() + 1], stress[: stress.argmax() + 1]


def _tape(scorecard: Scorecard) -> None:
    file = data_folder("vhb-tape") / "set 4 loading.csv"
    keys = 't = { kelvin = "temp" }', f"where = {{ id = {list(TAPE_TESTS.values())} }}"
    data = read(_study(scorecard.folder / "tape.toml", file, *keys, 'stress_unit = "Pa"'))
    lines = file.read_text(encoding="utf-8").replace(",", ".").splitlines()
    rows = np.loadtxt(lines, delimiter=";", skiprows=1, usecols=(0, 4, 5))
    loading = {
        celsius: _to_peak(*rows[rows[:, 0] == id_, 1:].T) for celsius, id_ in TAPE_TESTS.items()
    }
    errors: dict[str, list[float]] = {}
    for celsius, kelvin in zip((20, 40, 60), data.levels[1:-1], strict=True):
        stretch, stress = loading[celsius]
        model = fit(data.split(kelvin)[0], progress=False)
        colder, warmer = (np.interp(stretch, *loading[celsius + step]) for step in (-20, 20))
        guesses = {
            "network": model.nominal_stress("uniaxial", stretch, kelvin),
            "neighbours' geometric mean": np.sqrt(np.abs(colder * warmer)),
            "neighbours' arithmetic mean": (colder + warmer) / 2.0,
        }
        for method, guess in guesses.items():
            errors.setdefault(method, []).append(_percent(guess, stress))
            scorecard.record(f"Tape: {celsius} °C left out, {method} (%)", errors[method][-1])
    ours, *baselines = (float(np.mean(found)) for found in errors.values())
    scorecard.record("Tape: mean error, left out (%)", ours, at_most=min(baselines))


def _tension(scorecard: Scorecard) -> None:
    files = sorted(data_folder("silicones-tension").glob("*.csv"))
    scorecard.record("Tension: files found", len(files), at_least=8)
    for file in files:
        model = fit(_study(scorecard.folder / f"{file.stem}.toml", file), progress=False)
        strain, stress = np.loadtxt(file, delimiter=";", skiprows=18, usecols=(3, 4)).T
        r_squared = _r_squared(model, "uniaxial", _to_peak(1.0 + strain, stress))
        scorecard.record(f"Tension: R², {file.stem}", r_squared, at_least=0.999)

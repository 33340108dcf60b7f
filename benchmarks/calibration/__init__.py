"""Laws from parts: a plate with holes, a graded strip, an indentation, and measured skin."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.calibration import skin, synthetic
from benchmarks.calibration.synthetic import Truth
from benchmarks.scorecard import Scorecard
from pann_fem import Model, load

# The bands are those of the specimen itself, without the scatter between batches.
OWN_BANDS = "[calibrate]\nscatter = 0\n"


def run(scorecard: Scorecard) -> None:
    seeds = range(1 if scorecard.quick else 2)
    for name, truth in synthetic.LAWS.items():
        if scorecard.wants(name.lower()):
            _plate(scorecard, name, truth, seeds)
    if scorecard.wants("strip"):
        _strip(scorecard, seeds)
    if scorecard.wants("indentation"):
        _indentation(scorecard, seeds)
    if scorecard.wants("skin"):
        skin.run(scorecard)


def calibrated(folder: Path, text: str) -> tuple[Model, float]:
    """By the command, and its seconds with no form compiled."""
    (folder / "case.toml").write_text(text)
    command = [sys.executable, "-m", "pann_fem", "calibrate", "case.toml", "--out", "model.json"]
    with TemporaryDirectory() as cache, (folder / "log.txt").open("w") as log:
        env = os.environ | {"XDG_CACHE_HOME": cache, "MPLCONFIGDIR": str(folder.parent / "fonts")}
        begun = time.perf_counter()
        subprocess.run(command, cwd=folder, env=env, check=True, stdout=log, stderr=log)
        return load(folder / "model.json"), time.perf_counter() - begun


def _judged(model: Model, truth: Truth, F: np.ndarray, t: np.ndarray) -> list[float]:
    """In per cent: the error of the stress, the states that the band holds, and half its width."""
    exact, found = (synthetic.stresses(law, F, t) for law in (truth.energy, model))
    sizes = (exact**2).sum(axis=1)
    drawn = [(synthetic.stresses(law, F, t) * exact).sum(axis=1) / sizes for law in model.draws(80)]
    low, high = np.quantile(drawn, (0.05, 0.95), axis=0)
    error = np.linalg.norm(found - exact) / np.linalg.norm(exact)
    return [
        100.0 * x for x in (error, np.mean((low < 1.0) & (high > 1.0)), np.median(high - low) / 2)
    ]


def _record(scorecard: Scorecard, name: str, rows: list[list[float]], target: float) -> None:
    errors, held, widths, seconds = np.transpose(rows)
    scorecard.record(f"{name}: error of the stress, worst seed, %", errors.max(), at_most=target)
    scorecard.record(f"{name}: states that the band holds, %", held.mean(), at_least=85)
    scorecard.record(f"{name}: half the band's width, %", widths.mean())
    scorecard.record(f"{name}: seconds, cold", seconds.max(), at_most=120)


def _plate(scorecard: Scorecard, name: str, truth: Truth, seeds: range) -> None:
    rows = []
    for seed in seeds:
        folder = scorecard.folder / f"{name}-{seed}"
        tables = synthetic.measured(folder, synthetic.PLATE, truth, seed, field=True)
        model, seconds = calibrated(folder, synthetic.PLATE + OWN_BANDS + tables)
        F, x = synthetic.reached(folder)
        rows.append([*_judged(model, truth, F, x[:, :0]), seconds])
    _record(scorecard, name, rows, 2.0)


def _strip(scorecard: Scorecard, seeds: range) -> None:
    rows = []
    for seed in seeds:
        folder = scorecard.folder / f"strip-{seed}"
        tables = synthetic.measured(folder, synthetic.STRIP, synthetic.GRADED, seed, field=True)
        text = synthetic.STRIP + '[[material]]\nt = "x / 60"\n' + OWN_BANDS + tables
        model, seconds = calibrated(folder, text)
        F, x = synthetic.reached(folder)
        rows.append([*_judged(model, synthetic.GRADED, F, x[:, :1] / 60.0), seconds])
    _record(scorecard, "graded strip", rows, 5.0)


def _indentation(scorecard: Scorecard, seeds: range) -> None:
    for name in ("Mooney-Rivlin", "Gent", "Ogden"):
        errors, held = [], []
        for seed in seeds:
            folder = scorecard.folder / f"indentation-{name}-{seed}"
            truth = synthetic.LAWS[name]
            tables = synthetic.measured(folder, synthetic.INDENTATION, truth, seed, field=False)
            model = calibrated(folder, synthetic.INDENTATION + OWN_BANDS + tables)[0]
            errors.append(abs(model.shear_modulus() - 100.0))
            F, x = synthetic.reached(folder)
            held.append(_judged(model, truth, F, x[:, :0])[1])
        title = f"indentation, {name}"
        scorecard.record(f"{title}: error of the shear modulus, %", np.max(errors), at_most=3.0)
        scorecard.record(f"{title}: states that the band holds, %", np.mean(held), at_least=85)

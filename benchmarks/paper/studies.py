"""The paper's own studies: its architectures, sizes, invariants, data and loss."""

from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.paper import pictures
from benchmarks.paper.protocol import calibrate, log_mse, squared_errors, stress_unit
from benchmarks.paper.tasks import Result, results
from benchmarks.scorecard import Scorecard
from benchmarks.synthetic import paper
from pann_fem import Model
from pann_fem.data import Dataset
from pann_fem.law.network.architecture import paper_architecture

# The published log10 MSE, as (calibration, test).
STUDY_ONE = {
    "type1": {"a": (-4.54, -3.60), "b": (-4.44, -2.69), "c": (-5.24, -2.43)},
    "type2": {"a": (-4.55, -3.70), "b": (-3.26, -2.96), "c": (-4.31, -2.12)},
    "type3": {"a": (-5.42, -5.97), "b": (-4.74, -3.45), "c": (-4.13, -3.61)},
}
TWO_PARAMETER = {"best four": (-4.37, -3.23), "best": (-5.18, -3.69)}
SETS = ("calibration", "test")
PLOTTED = (("type1", 0.2), ("type1", 0.3), ("type3", 0.0), ("type3", 0.5))


def _stresses(model: Model, data: Dataset) -> Result:
    """For a picture: the data along one path, and the model's band over all its values of t."""
    P, first = np.array([model.stress(s.F, s.t) for s in data.series]), data.series[0]
    return {"F11": first.F[:, 0, 0], "data": first.P, "low": P.min(axis=0), "high": P.max(axis=0)}


def _errors(model: Model, case: str, data: Dataset, test: Dataset) -> Result:
    unit = stress_unit(case)
    return {"calibration": log_mse(model, data, unit), "test": log_mse(model, test, unit)}


def _sizes(scorecard: Scorecard) -> tuple[range, int]:
    """The seeds, and the iterations of each run."""
    return (range(1), 100) if scorecard.quick else (range(5), 250)


def _best_four(runs: list[Result]) -> list[Result]:
    """The paper drops the worst of five runs by its test error. The product never does so."""
    return sorted(runs, key=lambda run: run["test"])[:4]


def scalar_run(kind: str, case: str, seed: int, iterations: int) -> Result:
    data = paper.calibration(case)
    model = calibrate(case, data, paper_architecture(kind, 1), seed, iterations)
    over_t = np.log10(squared_errors(model, paper.mixed(case, np.linspace(0.0, 1.0, 201))))
    shown = [t for name, t in PLOTTED if (name, case) == (kind, "c")]
    stresses = {str(t): _stresses(model, paper.mixed(case, [t])) for t in shown}
    return _errors(model, case, data, paper.held_out(case)) | {"over t": over_t, "P": stresses}


def study_one(scorecard: Scorecard) -> None:
    seeds, iterations = _sizes(scorecard)
    cells = list(product(STUDY_ONE, "abc"))
    done = iter(results(scorecard, scalar_run, [(*c, s, iterations) for c in cells for s in seeds]))
    runs = {cell: [next(done) for _ in seeds] for cell in cells}
    for (kind, case), five in runs.items():
        for name, published in zip(SETS, STUDY_ONE[kind][case], strict=True):
            mean = float(np.mean([run[name] for run in _best_four(five)]))
            label = f"Study I, Type {kind[-1]}, case {case.upper()}, {name}: log10 MSE"
            scorecard.record(label, mean, at_most=published)
    curves = {cell: np.array([run["over t"] for run in _best_four(runs[cell])]) for cell in cells}
    pictures.error_over_t(scorecard.folder / "study-1-error.png", curves)
    panels = {f"Type {k[-1]}, case C, t = {t}": runs[k, "c"][0]["P"][str(t)] for k, t in PLOTTED}
    pictures.stresses(scorecard.folder / "study-1-stress.png", panels)


def edge_run(normalisation: str, iterations: int) -> Result:
    data = paper.calibration("a", paper.STUDY_II)
    arch = replace(paper_architecture("type1", 1), normalisation=normalisation)
    model = calibrate("a", data, arch, 0, iterations)
    at_rest = np.linalg.norm(model.stress(np.eye(3), np.linspace(0.0, 1.0, 201)), axis=(1, 2))
    result = _errors(model, "a", data, paper.held_out("a", paper.STUDY_II))
    return result | {"rest": at_rest.max(), "P": _stresses(model, paper.mixed("a", [0.5]))}


def study_two(scorecard: Scorecard) -> None:
    variants = {"with": "linear", "without": "none"}
    runs = results(
        scorecard, edge_run, [(name, _sizes(scorecard)[1]) for name in variants.values()]
    )
    panels = {}
    for word, run in zip(variants, runs, strict=True):
        label = f"Study II, {word} normalisation"
        for name in SETS:
            scorecard.record(f"{label}, {name}: log10 MSE", run[name])
        limit = 1e-12 if word == "with" else None
        scorecard.record(f"{label}: greatest stress at rest", run["rest"], at_most=limit)
        panels[f"{word.capitalize()} normalisation, t = 0.5"] = run["P"]
    pictures.stresses(scorecard.folder / "study-2-stress.png", panels)


def vector_run(seed: int, iterations: int) -> Result:
    case, data = paper.TWO, paper.calibration(paper.TWO)
    model = calibrate(case, data, paper_architecture("type1m", 2), seed, iterations)
    curves = {mu: paper.mixed(case, paper.iso_curve(mu)) for mu in paper.ISO_CURVES}
    stresses = {
        f"Type 1M, 100 settings with μ = {mu}": _stresses(model, curves[mu]) for mu in curves
    }
    grid = np.stack(np.meshgrid(*[np.linspace(0.0, 1.0, 41)] * 2), axis=-1)
    result = _errors(model, case, data, paper.held_out(case))
    return result | {"P": stresses, "mu": model.shear_modulus(grid)}


def two_parameter(scorecard: Scorecard) -> None:
    seeds, iterations = _sizes(scorecard)
    four = _best_four(results(scorecard, vector_run, [(seed, iterations) for seed in seeds]))
    for row, runs in zip(TWO_PARAMETER, (four, four[:1]), strict=True):
        for name, published in zip(SETS, TWO_PARAMETER[row], strict=True):
            mean = float(np.mean([run[name] for run in runs]))
            # One run stands in for the best of five only roughly.
            target = None if scorecard.quick and row == "best" else published
            scorecard.record(
                f"Two parameters, Type 1M, {row}, {name}: log10 MSE", mean, at_most=target
            )
    pictures.stresses(scorecard.folder / "two-parameter-stress.png", four[0]["P"])
    pictures.iso_curves(scorecard.folder / "two-parameter-iso-curves.png", np.array(four[0]["mu"]))

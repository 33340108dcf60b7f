"""Public measurements in time, read from their own files and fitted with default settings."""

import json
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.public_data import data_folder
from benchmarks.scorecard import Scorecard
from pann_fem import Model, data, train
from pann_fem.data.dataset import Dataset, Series
from pann_fem.data.response import responses

# Of the tape over temperature, the cycles from 0 to 80 °C that stay below a stretch of 5.
_VHB_CYCLES = [*range(103, 112), *range(114, 128)]


def _read(name: str, file: str, *keys: str) -> Dataset:
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder) / "study.toml"
        path = json.dumps(str(data_folder(name) / file))
        study.write_text("\n".join(["[[curves]]", f"files = {path}", *keys]), encoding="utf-8")
        return data.read(study)


def tape_over_temperature() -> Dataset:
    return _read(
        "vhb-tape",
        "set 4 loading.csv",
        'mode = "uniaxial"',
        't = { kelvin = "temp" }',
        'rate = "vel"',
        'stress_unit = "Pa"',
        f"where = {{ id = {_VHB_CYCLES} }}",
    )


def _fitted(scorecard: Scorecard, what: str, tests: Dataset) -> Model:
    begun = time.process_time()
    model = train.fit(tests, viscous=True)
    scorecard.record(f"{what}: the fit, CPU s", time.process_time() - begun, at_most=60)
    return model


def _whole(tests: Dataset) -> list[Series]:
    """Each test with all its rows, as the file has them."""
    found = []
    for series in tests.series:
        records = (series,) if series.records is None else series.records
        found += [replace(one, t=np.tile(series.t[0], (len(one.F), 1))) for one in records]
    return found


def _error(model: Model, tests: Sequence[Series]) -> float:
    pairs = zip(responses(model, tests), tests, strict=True)
    errors = [np.linalg.norm((a.P - b.P)[:, 0, 0]) / np.linalg.norm(b.P[:, 0, 0]) for a, b in pairs]
    return float(100.0 * np.mean(errors))


def _left_out(
    scorecard: Scorecard, what: str, tests: Dataset, is_out: Callable[[Series], bool]
) -> float:
    kept = tuple(one for one in _whole(tests) if not is_out(one))
    model = _fitted(scorecard, what, replace(tests, series=kept))
    return _error(model, [one for one in _whole(tests) if is_out(one)])


def tape_cycles(scorecard: Scorecard) -> None:
    tests = _read("tape-cycles", "cycles.csv", 'mode = "uniaxial"')
    error = _left_out(scorecard, "tape-cycles", tests, lambda one: one.F[:, 0, 0].max() < 2.9)
    scorecard.record("tape-cycles: nine left-out cycles (%)", error, at_most=8)


def gel_rates(scorecard: Scorecard) -> None:
    def is_out(one: Series) -> bool:
        rate = np.ptp(one.F[:, 0, 0]) / np.ptp(one.timeline.time)
        return bool(np.isclose(rate, [0.01, 0.06], rtol=0.1).any())

    tests = _read("gel-rates", "gel.csv", 'mode = "uniaxial"')
    error = _left_out(scorecard, "gel-rates", tests, is_out)
    scorecard.record("gel-rates: two left-out rates (%)", error, at_most=1.7)


def vhb_tape(scorecard: Scorecard) -> None:
    tests = tape_over_temperature()
    error = _error(_fitted(scorecard, "vhb-tape", tests), _whole(tests))
    scorecard.record("vhb-tape: one law (%)", error, at_most=3.5)
    errors = []
    for celsius in (20, 40, 60)[: 1 if scorecard.quick else None]:

        def is_out(one: Series, kelvin: float = celsius + 273.15) -> bool:
            return bool(np.isclose(one.t[0, 0], kelvin))

        what = f"vhb-tape without {celsius} °C"
        errors.append(_left_out(scorecard, what, tests, is_out))
        scorecard.record(f"{what}: its error there (%)", errors[-1])
    scorecard.record("vhb-tape: left-out temperatures (%)", np.mean(errors), at_most=9)


def dma(scorecard: Scorecard) -> None:
    file = "freq_user_raw.csv"
    model = _fitted(scorecard, "dma", _read("dma", file, 'mode = "dma"', 't = { celsius = "T" }'))
    table = np.loadtxt(data_folder("dma") / file, delimiter=",", skiprows=2, encoding="latin-1")
    hertz, storage, loss, celsius = table.T[:4]
    E = 3.0 * model.complex_modulus(hertz, celsius)
    for name, ratio, most in (("E′", E.real / storage, 10), ("E″", E.imag / loss, None)):
        error = 100.0 * np.sqrt(np.mean((ratio - 1.0) ** 2))
        scorecard.record(f"dma: {name}, root mean square (%)", error, at_most=most)


PARTS = {"tape-cycles": tape_cycles, "gel-rates": gel_rates, "vhb-tape": vhb_tape, "dma": dma}

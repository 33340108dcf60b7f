"""The model file: versioned JSON that holds data and nothing that runs."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from itertools import zip_longest
from typing import Any

import numpy as np

from pann_fem._files import MIB, PathLike, read_bytes, write_text
from pann_fem._outputs import marked
from pann_fem._schema import checked
from pann_fem.errors import InputError
from pann_fem.law.arguments import finite_array
from pann_fem.law.network.architecture import Architecture
from pann_fem.law.storage import keys
from pann_fem.law.storage.coverage import Coverage
from pann_fem.law.storage.record import Record
from pann_fem.law.storage.spread import Spread

FORMAT, VERSION = "pann-fem-model", 4
is_model = marked(rf'\A\{{\s*"format": ?"{FORMAT}"')
MAX_BYTES = 16 * MIB


def write(record: Record, path: PathLike) -> None:
    write_text(path, text_of(record))


def text_of(record: Record) -> str:
    """One line for each entry and for each array of weights."""
    _require_normalised(record.architecture)
    parameters = [
        {"name": name, "range": span} | ({"log_ratio": ratio} if ratio > 1.0 else {})
        for name, span, ratio in zip_longest(
            record.parameter_names, record.parameter_ranges, record.log_ratios, fillvalue=1.0
        )
    ]
    content = {
        "format": FORMAT,
        "version": VERSION,
        "credit": record.credit,
        "parameters": parameters,
        "stress_unit": record.stress_unit,
        "bulk_modulus": record.bulk_modulus,
        "architecture": asdict(record.architecture),
        "scales": {
            "stress": record.stress_scale,
            "inputs": record.input_scales,
            "growth": record.growth,
        },
        "seen": dict(record.seen),
        "coverage": record.coverage and record.coverage.to_json(),
        "seed": record.seed,
        "fit": dict(record.fit),
    }
    head = "".join(f" {_json(key)}: {_json(value)},\n" for key, value in content.items())
    rows = ",\n".join(f"  {_json(name)}: {_json(W)}" for name, W in record.weights.items())
    spread = _json(record.spread and vars(record.spread))
    return f'{{\n{head} "weights": {{\n{rows}\n }},\n "spread": {spread}\n}}\n'


def read(path: PathLike) -> Record:
    """The validated content of a model file."""
    return record_in(read_bytes(path, limit=MAX_BYTES), path)


def record_in(raw: bytes, path: PathLike) -> Record:
    """Of the bytes of a model file, which errors call by this path."""
    try:
        content = json.loads(raw, parse_constant=float)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is cut short or is no model file ({error}): "
            "restore it from a copy, or fit the model again."
        ) from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path} is no pann-fem model: name a file that 'pann-fem fit' wrote.")
    version = content.get("version")
    if type(version) is int and version > VERSION:
        raise InputError(
            f"{path} has format version {version}, and this pann-fem reads up to {VERSION}: "
            "upgrade pann-fem."
        )
    try:
        stated = {key: value for key, value in content.items() if value is not None}
        record = _parse(keys.ModelFile.read(stated, "top level"))
        record.validate()
    except InputError as error:
        raise InputError(
            f"{path} is damaged: {error} Restore it from a copy, or fit the model again."
        ) from None
    return record


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False, default=lambda a: a.tolist())


def _require_normalised(arch: Architecture) -> None:
    if arch.normalisation == "none":
        raise InputError("a law without normalisation is stressed at rest, and has no file form.")


def _numbers(value: Any, key: str) -> Any:
    return tuple(finite_array(value, repr(key)).tolist())


def _arrays(values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    return {name: finite_array(W, f"{name!r:.60}") for name, W in values.items()}


def _spread(spread: keys.SpreadKeys) -> Spread:
    scatter = np.array(_numbers(spread.scatter, "scatter"))
    return Spread(tuple(map(_arrays, spread.groups)), scatter)


def _parse(top: keys.ModelFile) -> Record:
    if top.version < 1:
        raise top.error("format versions start at 1.")
    # A field that is newer than the file keeps its default.
    arch = Architecture.of(top.architecture.stated())
    _require_normalised(arch)
    try:
        _json(top.fit)
    except (ValueError, RecursionError):
        raise top.error("'fit' holds NaN or infinity, or is nested too deeply.") from None
    covered = top.coverage
    return Record(
        architecture=arch,
        weights=_arrays(top.weights),
        parameter_names=tuple(one.name for one in top.parameters),
        parameter_ranges=tuple(_numbers(one.range, "range") for one in top.parameters),
        stress_scale=top.scales.stress,
        input_scales=_numbers(top.scales.inputs, "inputs"),
        growth=top.scales.growth,
        bulk_modulus=top.bulk_modulus,
        stress_unit=top.stress_unit,
        seen={
            name: _numbers(checked(span, list, name, f"{top.place}, [seen]"), name)
            for name, span in top.seen.items()
        },
        fit=top.fit,
        seed=top.seed,
        credit=top.credit,
        log_ratios=tuple(one.log_ratio for one in top.parameters),
        spread=None if top.spread is None else _spread(top.spread),
        coverage=None if covered is None else Coverage.from_json(covered, arch.n_parameters),
    )

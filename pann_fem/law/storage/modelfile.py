"""The model file: versioned JSON that holds data and nothing that runs."""

import json
from dataclasses import asdict, fields
from itertools import zip_longest
from typing import Any

import numpy as np

from pann_fem._files import MIB, PathLike, read_bytes, write_text
from pann_fem._outputs import marked
from pann_fem._toml import Section
from pann_fem.errors import InputError
from pann_fem.law.arguments import finite_array
from pann_fem.law.network.architecture import Architecture
from pann_fem.law.storage.coverage import Coverage
from pann_fem.law.storage.record import Record
from pann_fem.law.storage.spread import Spread

FORMAT, VERSION = "pann-fem-model", 3
is_model = marked(rf'\A\{{\s*"format": ?"{FORMAT}"')
MAX_BYTES = 16 * MIB
# The fields of an architecture that every file has.
_FIRST_FIELDS = (
    *("kind", "n_parameters", "invariants", "incompressible", "width", "depth", "t_width"),
    *("t_depth", "materials", "gates", "monotone", "normalisation"),
)


def write(record: Record, path: PathLike) -> None:
    """Write the file, one line for each entry and for each array of weights."""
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
    write_text(path, f'{{\n{head} "weights": {{\n{rows}\n }},\n "spread": {spread}\n}}\n')


def read(path: PathLike) -> Record:
    """The validated content of a model file."""
    raw = read_bytes(path, limit=MAX_BYTES)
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
        record = _parse(_section(content, "top level"))
        record.validate()
    except InputError as error:
        raise InputError(
            f"{path} is damaged: {error} Restore it from a copy, or fit the model again."
        ) from None
    return record


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False, default=lambda a: a.tolist())


def _section(values: dict[str, Any], where: str) -> Section:
    return Section({key: value for key, value in values.items() if value is not None}, where)


def _numbers(section: Section, key: str) -> Any:
    return tuple(finite_array(section.get(key, list), f"{key!r}").tolist())


def _require_normalised(arch: Architecture) -> None:
    if arch.normalisation == "none":
        raise InputError("a law without normalisation is stressed at rest, and has no file form.")


def _architecture(section: Section) -> Architecture:
    """A field that is newer than the file keeps its default."""
    section.allow(*(field.name for field in fields(Architecture)))
    keys = dict.fromkeys([*_FIRST_FIELDS, *section.values])
    entries = {key: section.get(key, (str, int, bool, list)) for key in keys}
    entries["monotone"] = section.get("monotone", list)
    plain: dict[str, Any] = {k: tuple(v) if type(v) is list else v for k, v in entries.items()}
    return Architecture(**plain)


def _arrays(section: Section) -> dict[str, np.ndarray]:
    return {name: finite_array(W, f"{name!r:.60}") for name, W in section.values.items()}


def _spread(section: Section) -> Spread:
    section.allow("groups", "scatter")
    groups = tuple(map(_arrays, section.tables("groups")))
    return Spread(groups, np.array(_numbers(section, "scatter")))


def _parse(top: Section) -> Record:
    top.allow(
        *("format", "version", "credit", "parameters", "stress_unit", "bulk_modulus"),
        *("architecture", "scales", "seen", "seed", "fit", "weights", "coverage", "spread"),
    )
    if top.get("version", int) < 1:
        raise top.error("format versions start at 1.")
    arch = _architecture(top.table("architecture"))
    _require_normalised(arch)
    parameters = [entry.allow("name", "range", "log_ratio") for entry in top.tables("parameters")]
    scales = top.table("scales").allow("stress", "inputs", "growth")
    seen, weights, fit = top.table("seen"), top.table("weights"), top.table("fit").values
    covered = top.get("coverage", dict, None)
    try:
        _json(fit)
    except (ValueError, RecursionError):
        raise top.error("'fit' holds NaN or infinity, or is nested too deeply.") from None
    return Record(
        architecture=arch,
        weights=_arrays(weights),
        parameter_names=tuple(entry.get("name", str) for entry in parameters),
        parameter_ranges=tuple(_numbers(entry, "range") for entry in parameters),
        stress_scale=scales.get("stress", float),
        input_scales=_numbers(scales, "inputs"),
        growth=scales.get("growth", float),
        bulk_modulus=top.get("bulk_modulus", float, None),
        stress_unit=top.get("stress_unit", str, None),
        seen={name: _numbers(seen, name) for name in seen.values},
        fit=fit,
        seed=top.get("seed", int, None),
        credit=top.get("credit", str, None),
        log_ratios=tuple(entry.get("log_ratio", float, 1.0) for entry in parameters),
        spread=_spread(top.table("spread")) if "spread" in top else None,
        coverage=None if covered is None else Coverage.from_json(covered, arch.n_parameters),
    )

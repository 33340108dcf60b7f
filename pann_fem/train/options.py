"""The arguments of `fit`, checked."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pann_fem import data as sources
from pann_fem.data.arrays import parameter_names
from pann_fem.data.dataset import Dataset
from pann_fem.errors import InputError, unknown
from pann_fem.law.architecture import Architecture, paper_architecture

ARCHITECTURES = ("auto", "type1", "type2", "type3", "type1m")
_DIRECTIONS = {"up": 1, "down": -1}


def dataset(data: Any, parameters: Sequence[str]) -> Dataset:
    """One data set, from a path, a Dataset, a list of those, or a tuple (F, P) or (F, P, t)."""
    names = parameter_names(parameters)
    parts = list(data) if isinstance(data, list | tuple) else [data]
    if not parts:
        raise InputError("there is no data to fit: name at least one file or data set.")
    if all(isinstance(part, str | os.PathLike) for part in parts):
        return sources.read(parts, parameters=names)
    if all(isinstance(part, str | os.PathLike | Dataset) for part in parts):
        sets = [p if isinstance(p, Dataset) else sources.read(p, parameters=names) for p in parts]
        whole = sets[0] if len(sets) == 1 else sources.merge(sets)
        if names and names != whole.parameter_names:
            raise InputError(
                f"the data has the parameters {list(whole.parameter_names)}, not {list(names)}: "
                "name them when you make the data set."
            )
        return whole
    if len(parts) in (2, 3):
        return sources.tensors(*parts, parameters=names)
    raise InputError(
        f"data must be paths, data sets from pann_fem.data, or a tuple (F, P, t), not {data!r:.60}."
    )


def whole_number(value: Any, what: str, low: int, high: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, int | np.integer)
        or not low <= value <= high
    ):
        raise InputError(
            f"{what} must be a whole number from {low} to {high:,}, not {value!r:.40}."
        )
    return int(value)


def directions(monotone: Any, names: Sequence[str]) -> tuple[int, ...]:
    """1, −1 or 0 for each parameter, from {"name": "up"} or from ["name:up", ...]."""
    if isinstance(monotone, Mapping):
        monotone = [f"{name}:{way}" for name, way in monotone.items()]
    entries = monotone if isinstance(monotone, list | tuple) else [monotone] if monotone else []
    signs: dict[str, int] = {}
    for entry in entries:
        name, _, way = str(entry).rpartition(":")
        if not name or way not in _DIRECTIONS:
            raise InputError(f"monotone takes NAME:up or NAME:down, not {entry!r:.60}.")
        if name not in names:
            raise unknown("parameter", name, names, where="monotone")
        if signs.setdefault(name, _DIRECTIONS[way]) != _DIRECTIONS[way]:
            raise InputError(f"{name!r} cannot be monotone both up and down: choose one.")
    return tuple(signs.get(name, 0) for name in names) if signs else ()


def structure(
    data: Dataset,
    kind: str,
    *,
    incompressible: bool,
    invariants: str | None,
    monotone: Any,
    width: int | None,
    depth: int | None,
) -> Architecture:
    """The architecture that the options describe."""
    if kind not in ARCHITECTURES:
        raise unknown("architecture", kind, ARCHITECTURES)
    k = len(data.parameter_names)
    if kind == "auto":
        sigmoids = 2 + k + 3 * (len(data.levels) > 10 * k) if k else 1
        arch = Architecture(
            "blend",
            k,
            "norms",
            width=4,
            depth=1,
            t_width=sigmoids,
            t_depth=1,
            normalisation="floor",
        )
    else:
        arch = paper_architecture(kind, k)
    return replace(
        arch,
        incompressible=incompressible,
        invariants=arch.invariants if invariants is None else invariants,
        monotone=directions(monotone, data.parameter_names),
        width=arch.width if width is None else whole_number(width, "width", 1, 512),
        depth=arch.depth if depth is None else whole_number(depth, "depth", 1, 16),
    )

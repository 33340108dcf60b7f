"""The arguments of `fit`, checked."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from pann_fem import data as sources
from pann_fem.data.arrays import number, parameter_names
from pann_fem.data.dataset import Dataset
from pann_fem.errors import InputError, unknown
from pann_fem.law.arguments import numbers
from pann_fem.law.measures.symmetry import SYMMETRIES
from pann_fem.law.network.architecture import (
    MAX_DEPTH,
    MAX_WIDTH,
    Architecture,
    paper_architecture,
)
from pann_fem.law.network.layers import weight_specs
from pann_fem.train.scales import Scales
from pann_fem.train.weights.objective import OPTIMISERS

ARCHITECTURES = ("auto", "type1", "type2", "type3", "type1m")
# Levenberg-Marquardt and SLSQP keep a square matrix of this many rows.
MAX_SECOND_ORDER_WEIGHTS, MAX_BLEND_WIDTH = 6000, 64
BLEND = Architecture("blend", 0, "norms", width=8, depth=1, t_depth=1, normalisation="floor")
_LIMITS = {
    "seed": (0, 2**63 - 1),
    "width": (1, MAX_WIDTH),
    "depth": (1, MAX_DEPTH),
    "starts": (1, 1000),
    "iterations": (1, 10**7),
}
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


def ranges_of(parameters: Any, data: Any) -> tuple[dict[str, tuple[float, float]], Any]:
    """Each parameter's range, which is given or else the data's; and that data set, or None."""
    stated = parameters if isinstance(parameters, Mapping) else {}
    names = parameter_names(list(stated) if stated or not parameters else parameters)
    tests = None if data is None else dataset(data, names)
    ranges = (
        {}
        if tests is None
        else dict(zip(tests.parameter_names, Scales.of(tests).ranges, strict=True))
    )
    if tests is None and names and not stated:
        raise InputError(
            f"give each parameter its range, as in parameters={{{names[0]!r}: (0, 1)}}."
        )
    for name, span in stated.items():
        low, high = numbers(span, f"the range of {name!r}", (2,)).tolist()
        ranges[name] = low, high
    return ranges, tests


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


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `fit`, where they are described."""

    parameters: Sequence[str]
    seed: int
    architecture: str
    invariants: str | None
    symmetry: str
    monotone: Any
    compressible: bool | None
    viscous: bool
    mullins: bool
    width: int | None
    depth: int | None
    optimiser: str
    scatter: float | None
    starts: int
    iterations: int | None
    progress: bool | None
    init: Any

    def __post_init__(self) -> None:
        for name, known in (
            ("architecture", ARCHITECTURES),
            ("optimiser", OPTIMISERS),
            ("symmetry", SYMMETRIES),
        ):
            if getattr(self, name) not in known:
                raise unknown(name, getattr(self, name), known)
        if self.compressible not in (None, True, False):
            raise InputError(f"compressible must be True or False, not {self.compressible!r:.40}.")
        self._check_memory()
        for name, (low, high) in _LIMITS.items():
            value = getattr(self, name)
            if value is None and name not in ("seed", "starts"):
                continue
            if (
                type(value) is bool
                or not isinstance(value, Integral)
                or not low <= int(value) <= high
            ):
                raise InputError(
                    f"{name} must be a whole number from {low} to {high:,}, not {value!r:.40}."
                )
            object.__setattr__(self, name, int(value))
        if self.symmetry != "isotropic" and self.architecture != "auto":
            raise InputError(
                f"the paper's types are isotropic: leave architecture out of a fit with "
                f"{self.symmetry} symmetry."
            )
        if self.symmetry != "isotropic" and self.invariants == "paper":
            raise InputError("the paper's invariants are for isotropic laws: leave invariants out.")
        if self.scatter is not None:
            object.__setattr__(self, "scatter", number(self.scatter, "scatter"))
            if not 0.0 <= self.scatter <= 1.0:
                raise InputError(
                    f"scatter is a share from 0 to 1, such as 0.05 for 5 %, not {self.scatter:g}."
                )

    def _check_memory(self) -> None:
        for name in ("viscous", "mullins"):
            if (value := getattr(self, name)) not in (True, False):
                raise InputError(f"{name} must be True or False, not {value!r:.40}.")
            if value and (self.architecture != "auto" or self.init is not None):
                raise InputError(
                    f"{name} is for a new fit with the default architecture: leave architecture "
                    "and init out."
                )

    def without_effect(self) -> list[str]:
        """A warning for each option that was given, and that this kind of fit has no use for."""
        blend = self.architecture == "auto" and self.init is None
        idle = {
            "depth": blend and self.depth not in (None, 1),
            "optimiser": blend and self.optimiser != "lm",
            "scatter": not blend and self.scatter is not None,
        }
        kinds = "the paper's types" if blend else "a new fit with the default architecture"
        return [f"{name} has no effect here: it is for {kinds}." for name in idle if idle[name]]

    def structure(self, data: Dataset, *, incompressible: bool) -> Architecture:
        """The architecture that these options describe for this data.

        The width of a blend is the most neurons that each of its families may take.
        """
        k = len(data.parameter_names)
        if self.architecture == "auto":
            arch = replace(BLEND, n_parameters=k, t_width=1, symmetry=self.symmetry)
        else:
            arch = paper_architecture(self.architecture, k)
            arch = replace(arch, depth=self.depth or arch.depth)
        arch = replace(
            arch,
            incompressible=incompressible,
            invariants=arch.invariants if self.invariants is None else self.invariants,
            monotone=directions(self.monotone, data.parameter_names),
            width=self.width or arch.width,
        )
        size = sum(spec.nonnegative.size for spec in weight_specs(arch).values())
        if arch.kind == "blend" and arch.width > MAX_BLEND_WIDTH:
            raise InputError(
                f"auto takes a width of at most {MAX_BLEND_WIDTH}, and needs far less."
            )
        if size > MAX_SECOND_ORDER_WEIGHTS and self.optimiser != "adam":
            raise InputError(
                f"the network has {size:,} weights, and {self.optimiser} takes at most "
                f"{MAX_SECOND_ORDER_WEIGHTS:,}: make it smaller, or use the optimiser adam."
            )
        return arch

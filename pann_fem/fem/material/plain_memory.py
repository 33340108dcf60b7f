"""A Prony series and the Mullins effect of a plain law, from a user's forms of them."""

from collections.abc import Mapping
from typing import Any

from pann_fem.errors import InputError, unknown
from pann_fem.fem.material.axes import components
from pann_fem.fem.material.parameters import scalar
from pann_fem.law.network.architecture import MAX_BRANCHES

MULLINS = ("r", "m", "beta")


def memory_constants(prony: Any, mullins: Any) -> dict[str, Any]:
    """By the names that `ClosedTrace` knows. Those that are numbers are checked."""
    return ({} if prony is None else _prony(prony)) | ({} if mullins is None else _mullins(mullins))


def _prony(given: Any) -> dict[str, Any]:
    if isinstance(given, list | tuple) and not given:
        return {}
    pairs = components(given, "prony")
    if pairs.ndim != 2 or pairs.shape[1] != 2 or len(pairs) > MAX_BRANCHES:
        raise InputError(
            f"prony lists up to {MAX_BRANCHES} pairs of a share and a time in seconds, as in "
            "[[0.5, 0.3], [0.2, 40]]."
        )
    shares, times = ([x for x in column if isinstance(x, float)] for column in pairs.T)
    if min(times, default=1.0) <= 0.0:
        raise InputError(f"a time of prony is {min(times):g}, but must be positive.")
    if min(shares, default=0.0) < 0.0 or sum(shares) >= 1.0:
        raise InputError(
            f"the shares of prony are {', '.join(f'{x:g}' for x in shares)}. Each is the part "
            "of the instantaneous modulus that relaxes, so none is negative, and together they "
            "are below 1."
        )
    constants: dict[str, Any] = {}
    for n, (share, time) in enumerate(pairs, 1):
        constants |= {f"share{n}": share, f"time{n}": time}
    return constants


def _mullins(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping) or "r" not in given:
        raise InputError("mullins needs r, and m or beta, as in { r = 2, m = 0.1, beta = 0.1 }.")
    for name in given:
        if name not in MULLINS:
            raise unknown("constant", name, MULLINS, where="mullins")
    r, m, beta = constants = [scalar(given.get(name, 0.0), name) for name in MULLINS]
    if isinstance(r, float) and r <= 1.0:
        raise InputError(
            f"r of mullins is {r:g}, but must be above 1: at most 1/r of the stress is lost."
        )
    widths = [x for x in (m, beta) if isinstance(x, float)]
    if min(widths, default=0.0) < 0.0 or widths == [0.0, 0.0]:
        raise InputError("m and beta of mullins must not be negative, nor both zero.")
    return dict(zip(MULLINS, constants, strict=True))

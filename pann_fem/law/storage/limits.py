"""The elastic laws that a law with memory has as its limits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pann_fem.law.network.layers import blend_terms, weight_specs
from pann_fem.law.storage.record import Record


def instantaneous(record: Record) -> Record:
    """Of a new material that is deformed so fast that no branch relaxes."""
    of_histories = "verdict", "errors", "relative_error"
    notes = {key: note for key, note in record.fit.items() if key not in of_histories}
    coverage = record.coverage and replace(record.coverage, timing={})
    arch = replace(record.architecture, virgin=True)
    return replace(record, architecture=arch, fit=notes, coverage=coverage)


def equilibrium(record: Record) -> Record:
    """Of a new material that is deformed so slowly that all branches relax."""
    return instantaneous(_without(record, "branches", "nonlinear_branches"))


def without_memory(record: Record) -> Record:
    """The terms that neither relax nor soften."""
    return _without(record, "branches", "nonlinear_branches", "softening_terms")


def _without(record: Record, *kinds: str) -> Record:
    """Without the first kinds of the terms with memory."""
    old = record.architecture
    none: dict[str, Any] = dict.fromkeys(kinds, 0)
    arch = replace(old, **none)
    first = old.width + len(old.invariant_set.norms) + len(blend_terms(old))
    rows = slice(first, first + old.memory_terms - arch.memory_terms)

    def kept(weights: Mapping[str, np.ndarray], axis: int) -> dict[str, np.ndarray]:
        return {
            name: np.delete(W, rows, axis) if name.startswith("mix.") else W
            for name, W in weights.items()
            if name in weight_specs(arch)
        }

    spread = record.spread
    spread = spread and replace(spread, groups=tuple(kept(group, 1) for group in spread.groups))
    return replace(record, architecture=arch, weights=kept(record.weights, 0), spread=spread)

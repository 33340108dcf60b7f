"""How the network sees t: each parameter's range as [−1, 1], evenly or on a logarithmic scale."""

from collections.abc import Sequence

import numpy as np

from pann_fem.law.ops import Array, Ops

Ranges = Sequence[tuple[float, float]]


def scaling(ranges: Ranges, ratios: Sequence[float] = ()) -> dict[str, np.ndarray]:
    """The arguments of `scaled`, for these ranges.

    A ratio above 1 asks for ln(t − t₀), where t − t₀ grows by that factor over the range.
    """
    low, high = np.reshape(ranges, (-1, 2)).astype(float).T
    arrays = {"t_centre": (low + high) / 2, "t_radius": np.where(high > low, (high - low) / 2, 1.0)}
    if (logarithmic := np.array(ratios) > 1.0).any():
        arrays |= {"t_ratio": np.where(logarithmic, ratios, 2.0), "t_bent": 1.0 * logarithmic}
    return arrays


def scaled(
    t: Array,
    ops: Ops,
    t_centre: Array,
    t_radius: Array,
    t_ratio: Array | None = None,
    t_bent: Array | None = None,
) -> Array:
    """It rises with t everywhere. `t_bent` is 1 for a parameter on a logarithmic scale, else 0."""
    x = (t - t_centre) / t_radius
    if t_ratio is None or t_bent is None:
        return x
    y = 1.0 + 0.5 * (t_ratio - 1.0) * (x + 1.0)
    # Within the range, where y ≥ 1, this is y to rounding. Below it, it stays positive.
    positive = 0.01 + ops.softplus(40.0 * (y - 0.01)) / 40.0
    return (1.0 - t_bent) * x + t_bent * (2.0 / ops.log(t_ratio) * ops.log(positive) - 1.0)


def unbent(x: np.ndarray, ratios: Sequence[float]) -> np.ndarray:
    """Scaled parameters as they would be on even scales."""
    if not (logarithmic := np.array(ratios) > 1.0).any():
        return x
    ratio = np.where(logarithmic, ratios, 2.0)
    return np.where(logarithmic, 2.0 * (ratio ** ((x + 1.0) / 2.0) - 1.0) / (ratio - 1.0) - 1.0, x)

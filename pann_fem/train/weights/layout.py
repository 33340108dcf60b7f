"""The weights as one vector θ that is free of constraints."""

from collections.abc import Mapping

import numpy as np
import torch

from pann_fem.law.network.layers import WeightSpec
from pann_fem.law.ops import NUMPY, Array, Ops
from pann_fem.train.ops import TORCH


def ops_of(array: Array) -> Ops:
    return TORCH if isinstance(array, torch.Tensor) else NUMPY


class WeightVector:
    """A weight that must not be negative is the square of its entry in θ; any other is itself."""

    def __init__(self, specs: Mapping[str, WeightSpec]) -> None:
        self.specs = dict(specs)
        self.squared = np.concatenate([spec.nonnegative.ravel() for spec in specs.values()])
        self.size = len(self.squared)
        self._sizes = [spec.nonnegative.size for spec in specs.values()]
        ends = np.cumsum(self._sizes)
        self.where = {
            name: slice(end - size, end)
            for name, size, end in zip(specs, self._sizes, ends, strict=True)
        }

    def vector(self, entries: Mapping[str, Array], default: float = 0.0) -> np.ndarray:
        """A vector like θ, from entries that are broadcast to the shapes of the weights."""
        parts = [np.broadcast_to(entries.get(n, default), s.shape) for n, s in self.specs.items()]
        return np.concatenate([part.ravel() for part in parts]).astype(float)

    def weights(self, theta: Array) -> dict[str, Array]:
        """The weights, for θ of shape (..., size), in NumPy or in torch."""
        in_torch = isinstance(theta, torch.Tensor)
        # The derivative of one split costs far less than that of many slices.
        parts = (
            theta.split(self._sizes, -1)
            if in_torch
            else [theta[..., s] for s in self.where.values()]
        )
        weights = {}
        for (name, spec), part in zip(self.specs.items(), parts, strict=True):
            W = part.reshape(*theta.shape[:-1], *spec.shape)
            mask = spec.nonnegative
            if mask.all():
                W = W * W
            elif mask.any():
                mask = mask.copy()
                W = (
                    torch.where(torch.from_numpy(mask), W * W, W)
                    if in_torch
                    else np.where(mask, W * W, W)
                )
            weights[name] = W
        return weights

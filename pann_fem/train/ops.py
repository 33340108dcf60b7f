"""The torch back end of the law."""

from collections.abc import Sequence
from dataclasses import replace

import torch

from pann_fem.law.energy import NetworkLaw
from pann_fem.law.ops import Array, Ops


def tensor(values: Array) -> torch.Tensor:
    """A float64 tensor on the CPU, whatever torch's defaults are."""
    return torch.tensor(values, dtype=torch.float64, device="cpu")


class TorchOps:
    """The operations of `law.ops.Ops` on tensors of the precision and the device of `like`."""

    sigmoid, relu = staticmethod(torch.sigmoid), staticmethod(torch.relu)
    exp = staticmethod(torch.exp)
    log = staticmethod(torch.log)
    sqrt = staticmethod(torch.sqrt)
    erf = staticmethod(torch.erf)
    sin = staticmethod(torch.sin)
    cos = staticmethod(torch.cos)
    atan = staticmethod(torch.atan)

    def __init__(self, like: torch.Tensor) -> None:
        self._dtype = like.dtype
        self._device = like.device

    def constant(self, values: Sequence[float]) -> Array:
        return torch.tensor(values, dtype=self._dtype, device=self._device)

    def matvec(self, W: Array, x: Array) -> Array:
        # Batches of such small matrices multiply faster element by element.
        return x @ W.T if W.ndim == 2 else (W * x[..., None, :]).sum(-1)

    def sum(self, x: Array) -> Array:
        return x.sum(-1, keepdim=True)

    def join(self, parts: Sequence[Array]) -> Array:
        batch = torch.broadcast_tensors(*(part[..., :1] for part in parts))[0].shape[:-1]
        return torch.cat([part.expand(*batch, -1) for part in parts], dim=-1)

    def softplus(self, z: Array) -> Array:
        # At torch's own threshold of 20 the error would be 2e-9.
        return torch.nn.functional.softplus(z, threshold=40.0)

    def cbrt(self, z: Array) -> Array:
        return z ** (1.0 / 3.0)

    def step(self, z: Array) -> Array:
        return (z > 0.0).to(z.dtype)

    def gate(self, truth: Array, z: Array) -> Array:
        return torch.where(truth > 0.0, z, 0.0)


TORCH: Ops = TorchOps(tensor([]))


def in_torch(law: NetworkLaw) -> NetworkLaw:
    """The same law, with tensors for its NumPy arrays."""
    numbers = {
        name: tensor(value)
        for name, value in vars(law).items()
        if name not in ("architecture", "weights") and value is not None
    }
    return replace(law, weights={name: tensor(W) for name, W in law.weights.items()}, **numbers)  # type: ignore[arg-type]

"""The paper's Type 1 as a user would write it in torch, with the weights of one of our models."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import linear, softplus

from pann_fem import Model
from pann_fem.law.model import record_of


def in_plain_torch(model: Model) -> Callable[[Tensor, Tensor], Tensor]:
    """For two hidden layers, and one parameter from 0 to 1."""
    record = record_of(model)
    W = {name: torch.tensor(values) for name, values in record.weights.items()}

    def network(x: Tensor, t: Tensor) -> Tensor:
        y = softplus(linear(2 * t - 1, W["t0.W"], W["t0.b"]))
        y = softplus(linear(y, W["t1.W"], W["t1.b"]))
        a = softplus(linear(x, W["x0.U"]) + linear(y, W["x0.bias.W"], W["x0.bias.b"]))
        return softplus(linear(a, W["x1.W"], W["x1.bias.b"])) @ W["out.W"][0]

    def energy(F: Tensor, t: Tensor) -> Tensor:
        C, J = F.mT @ F, torch.linalg.det(F)
        I1 = torch.einsum("...ii", C)
        I2 = 0.5 * (I1**2 - torch.einsum("...ii", C @ C))
        x = torch.stack([I1 - 3, I2 - 3, J**2 - 1, 1 - J], -1)
        rest = torch.zeros_like(x)
        slopes = torch.func.grad(lambda x: network(x, t).sum())(rest)
        pressure = slopes @ x.new_tensor([2.0, 4.0, 2.0, -1.0])
        psi = network(x, t) - network(rest, t) - pressure * (J - 1) + (J + 1 / J - 2) ** 2
        return record.stress_scale * psi

    return energy

"""Five laws that pann-fem does not have, in plain torch and with random weights.

Each takes F, (..., 3, 3), and one parameter t from 0 to 1, (..., 1).
"""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus


def _trace(A: Tensor) -> Tensor:
    return A.diagonal(dim1=-2, dim2=-1).sum(-1)


def _invariants(F: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    C = F.mT @ F
    I1 = _trace(C)
    return I1, 0.5 * (I1**2 - _trace(C @ C)), torch.linalg.det(F)


class Cann(nn.Module):
    """After Linka and Kuhl (2023): two powers of each invariant, in three activations."""

    def __init__(self) -> None:
        super().__init__()
        self.inner = nn.Parameter(0.01 * torch.rand(4, 3))
        self.outer = nn.Parameter(10.0 * torch.rand(4, 3))

    def forward(self, F: Tensor, t: Tensor) -> Tensor:
        J = torch.det(F)
        I1, I2, _ = _invariants(F * J[..., None, None] ** (-1 / 3))
        x = torch.stack([I1 - 3, I2 - 3], -1)
        z = torch.cat([x, x**2], -1)[..., None] * self.inner
        terms = torch.stack([z[..., 0], torch.exp(z[..., 1]) - 1, -torch.log(1 - z[..., 2])], -1)
        return (1 + t[..., 0]) * (self.outer * terms).sum((-2, -1)) + 10 * (J - 1) ** 2


class MixedInvariants(nn.Module):
    """After Klein et al. (2022), with tr(C G) and tr(cof C G) of a tensor G that turns with t."""

    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Parameter(torch.rand(8, 6))
        self.bias = nn.Parameter(torch.randn(8) - 6.0)
        self.last = nn.Parameter(torch.rand(8))
        self.register_buffer("sizes", torch.tensor([2.0, 0.6, 0.4]) / 3.0)

    def _network(self, F: Tensor, G: Tensor) -> Tensor:
        C = torch.einsum("...ki,...kj->...ij", F, F)
        J = torch.linalg.det(F)
        cof = (J**2)[..., None, None] * torch.linalg.inv(C)
        x = torch.stack([_trace(C), _trace(cof), J, -J, _trace(C @ G), _trace(cof @ G)], -1)
        return softplus(x @ self.first.T + self.bias) @ self.last + (J + 1 / J - 2) ** 2

    def forward(self, F: Tensor, t: Tensor) -> Tensor:
        c, s = torch.cos(t[..., 0]), torch.sin(t[..., 0])
        zero = torch.zeros_like(c)
        Q = torch.stack([c, -s, zero, s, c, zero, zero, zero, zero + 1], -1).unflatten(-1, (3, 3))
        return self._network(F, Q @ torch.diag(self.get_buffer("sizes")) @ Q.mT)


class DeepConvex(nn.Module):
    """The input-convex network of Amos et al. (2017), normalised after Linden et al. (2023)."""

    def __init__(self, width: int = 16, depth: int = 4) -> None:
        super().__init__()
        sizes = [width] * depth + [1]
        self.of_x = nn.ParameterList(torch.randn(n, 4) - 2.0 for n in sizes)
        self.onward = nn.ParameterList(torch.randn(n, width) - 3.0 for n in sizes[1:])
        self.of_t = nn.Linear(1, width)

    def _network(self, x: Tensor, t: Tensor) -> Tensor:
        z = x @ softplus(self.of_x[0]).T + self.of_t(t)
        for W, U in zip(self.onward, self.of_x[1:], strict=True):
            z = softplus(z) @ softplus(W).T + x @ softplus(U).T
        return z[..., 0]

    def forward(self, F: Tensor, t: Tensor) -> Tensor:
        I1, I2, J = _invariants(F)
        x = torch.stack([I1 - 3, I2 - 3, J**2 - 1, 1 - J], -1)
        slopes = torch.func.grad(lambda x: self._network(x, t).sum())(0 * x)
        pressure = slopes @ x.new_tensor([2.0, 4.0, 2.0, -1.0])
        at_rest = self._network(0 * x, t)
        return self._network(x, t) - at_rest - pressure * (J - 1) + (J + 1 / J - 2) ** 2


class TanhNetwork(nn.Module):
    """A plain perceptron in the entries of Green's strain, as since Shen et al. (2004)."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(7, 12), nn.Tanh(), nn.Linear(12, 12), nn.Tanh(), nn.Linear(12, 1)
        )

    def forward(self, F: Tensor, t: Tensor) -> Tensor:
        E = 0.5 * (F.mT @ F - torch.eye(3, dtype=F.dtype))
        rows, columns = torch.triu_indices(3, 3)
        I1, _, J = _invariants(F)
        rubber = I1 - 3 - 2 * torch.log(J) + torch.log(J) ** 2
        factor = self.layers(torch.cat([E[..., rows, columns], t], -1)).squeeze(-1)
        return rubber * torch.exp(0.3 * factor)


def extended_tube(F: Tensor, t: Tensor) -> Tensor:
    """Kaliske and Heinrich's (1999) law with β = 2, which needs no principal stretches."""
    I1, I2, J = _invariants(F)
    x, delta = I1 * J ** (-2 / 3) - 3, 0.1
    links = (1 - delta**2) * x / (1 - delta**2 * x) + torch.log(1 - delta**2 * x)
    tube = I2 * J ** (-4 / 3) - 3
    return (0.1 + 0.3 * t[..., 0]) * links + 0.15 * tube + 2.5 * (J**2 - 1 - 2 * torch.log(J))


LAWS: dict[str, Callable[[], Callable[[Tensor, Tensor], Tensor]]] = {
    "cann": lambda: Cann().double(),
    "mixed invariants": lambda: MixedInvariants().double(),
    "deep convex": lambda: DeepConvex().double(),
    "tanh": lambda: TanhNetwork().double(),
    "extended tube": lambda: extended_tube,
}


def own_law(name: str) -> Callable[[Tensor, Tensor], Tensor]:
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return LAWS[name]()

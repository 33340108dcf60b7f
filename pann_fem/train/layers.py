"""Building blocks for an energy of one's own, which `freeze` takes.

F has the shape (..., 3, 3). A function that is convex and non-decreasing in `distortions`, `norm`
and `stretch`, and convex in J, is polyconvex.
"""

from collections.abc import Sequence

import torch

from pann_fem.errors import InputError
from pann_fem.law.measures.deformation import Deformation, Norm
from pann_fem.law.measures.jet import Jet
from pann_fem.law.measures.kinematics import Kinematics
from pann_fem.law.measures.schatten import EXPONENTS
from pann_fem.law.network.icnn import Layer, convex_network
from pann_fem.train.ops import TorchOps

__all__ = [
    "ConvexLinear",
    "ConvexNetwork",
    "cofactor",
    "distortions",
    "invariants",
    "norm",
    "stretch",
]


def cofactor(F: torch.Tensor) -> torch.Tensor:
    """cof F = J F⁻ᵀ, without an inverse."""
    return _kinematics(F).cof


def invariants(F: torch.Tensor) -> torch.Tensor:
    """I1 = ‖F‖², I2 = ‖cof F‖² and J = det F, (..., 3)."""
    return torch.cat(_kinematics(F).invariants, dim=-1)


def norm(F: torch.Tensor, p: int) -> torch.Tensor:
    """(Σ λᵖ)^(1/p) of the principal stretches, (...), which is smooth at equal ones too.

    p is 1, 2, 4, 8, 16 or 32. Its negative takes the stretches of cof F, as in Ogden's law.
    """
    which = _norm(p)
    return _deformation(F).measure(which).value[..., 0] + which.at_rest


def distortions(F: torch.Tensor, powers: Sequence[int] = (2, -2)) -> torch.Tensor:
    """For each p, its `norm` less that of a dilation to the same volume, (..., len(powers)).

    They are polyconvex, never negative, and have neither a value nor a stress at rest.
    """
    state = _deformation(F)
    return torch.cat([state.distortion(_norm(p)).value for p in powers], dim=-1)


def stretch(F: torch.Tensor, direction: torch.Tensor | Sequence[float]) -> torch.Tensor:
    """‖F a‖ for the unit vector a along a direction, (...). Of cof F, it is that of an area."""
    a = direction.to(F) if isinstance(direction, torch.Tensor) else F.new_tensor(direction)
    if a.shape[-1:] != (3,) or (not isinstance(direction, torch.Tensor) and not any(direction)):
        raise InputError("a direction has three components, which are not all zero.")
    image = (F * a[..., None, :]).sum(-1)
    return ((image * image).sum(-1) / (a * a).sum(-1)).sqrt()


def _kinematics(F: torch.Tensor) -> Kinematics:
    if F.shape[-2:] != (3, 3):
        raise InputError(f"F must have the shape (..., 3, 3), not {tuple(F.shape)}.")
    return Kinematics(F)


def _norm(p: int) -> Norm:
    if abs(p) not in EXPONENTS:
        raise InputError(f"p must be one of {EXPONENTS} or its negative, not {p!r:.40}.")
    return Norm(cofactor=p < 0, squared=False, p=abs(p))


def _deformation(F: torch.Tensor) -> Deformation:
    return Deformation(Jet.variables(_kinematics(F).invariants, 0), TorchOps(F))


class ConvexLinear(torch.nn.Module):
    """y = W x + b, where W is the magnitude of a parameter. It keeps convex inputs convex."""

    def __init__(self, inputs: int, outputs: int, *, bias: bool = True) -> None:
        super().__init__()
        self.free = torch.nn.Parameter(torch.empty(outputs, inputs).exponential_() / inputs)
        self.bias = torch.nn.Parameter(0.5 * torch.randn(outputs) - 1.0) if bias else None

    @property
    def weight(self) -> torch.Tensor:
        """W. Unlike abs, it has a slope at zero, so that a weight can leave that."""
        return torch.where(self.free < 0.0, -self.free, self.free)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return torch.nn.functional.linear(x, self.weight, self.bias)


class ConvexNetwork(torch.nn.Module):
    """Convex and non-decreasing in x, (..., inputs), at any t, (..., parameters).

    It has `depth` layers of `width` softplus neurons. Each sees x too, and t sets its biases.
    Both should be of order one. It gives (...), which is zero where x is.
    """

    def __init__(self, inputs: int, parameters: int = 0, width: int = 8, depth: int = 2) -> None:
        super().__init__()
        sizes = [width] * depth + [1]
        self.of_x = torch.nn.ModuleList(
            ConvexLinear(inputs, n, bias=h < depth) for h, n in enumerate(sizes)
        )
        self.onward = torch.nn.ModuleList(ConvexLinear(width, n, bias=False) for n in sizes[1:])
        self._k = parameters
        self.of_t = None
        if parameters:
            self.of_t = torch.nn.Sequential(
                torch.nn.Linear(parameters, width),
                torch.nn.Softplus(threshold=40.0),
                torch.nn.Linear(width, width * depth, bias=False),
            )

    def forward(self, x: torch.Tensor, t: torch.Tensor | None = None) -> torch.Tensor:
        if (0 if t is None or not t.dim() else t.shape[-1]) != self._k:
            raise InputError(
                f"t must have the shape (..., {self._k}), one entry for each parameter."
            )
        shifts = (
            [0.0] * len(self.onward)
            if self.of_t is None
            else self.of_t(t).chunk(len(self.onward), -1)
        )
        onward = [None, *(one.weight for one in self.onward)]
        biases = [*(one.bias + shift for one, shift in zip(self.of_x, shifts, strict=False)), None]
        layers = list(map(Layer, onward, (one.weight for one in self.of_x), biases))

        def value(x: torch.Tensor) -> torch.Tensor:
            return convex_network(layers, [Jet(0, x)], TorchOps(x)).value[..., 0]

        return value(x) - value(x.new_zeros(x.shape[-1]))

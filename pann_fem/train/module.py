"""A model as a torch module, for losses and loops of one's own."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from pann_fem.errors import InputError
from pann_fem.law.arguments import common_shape, parameter_array
from pann_fem.law.model import Model, record_of
from pann_fem.law.network.layers import weight_specs
from pann_fem.train.ops import TORCH, in_torch, tensor


class Module(torch.nn.Module):
    """The law of `model`, with its weights as parameters, in float64 on the CPU.

    A weight that must not be negative is the magnitude of its parameter. So the law stays
    polyconvex, normalised and as monotone as it was, whatever an optimiser does.

    F and t are as for a `Model`, and may be tensors that require a gradient. Calling the module
    gives the stress.
    """

    def __init__(self, model: Model) -> None:
        if not isinstance(model, Model):
            raise InputError(f"Module takes a model, not {model!r:.60}: use pann_fem.load.")
        if model.viscous or model.softens:
            raise InputError("a Module has no memory: take model.equilibrium() or instantaneous().")
        super().__init__()
        self._record = record = record_of(model)
        self._law = in_torch(record.law())
        self._specs = weight_specs(record.architecture)
        # The shares of a blend's terms differ by many powers of ten: each moves by its own size.
        self._units = {
            name: tensor(np.abs(W) if name.startswith("mix.") else np.ones(W.shape))
            for name, W in record.weights.items()
        }
        self.free = torch.nn.ParameterDict(
            {
                name.replace(".", "_"): tensor(np.sign(W) if name.startswith("mix.") else W)
                for name, W in record.weights.items()
            }
        )

    def weights(self) -> dict[str, torch.Tensor]:
        """The weights as the law uses them, by their names in the model file."""
        weights = {}
        for name, spec in self._specs.items():
            free = self.free[name.replace(".", "_")] * self._units[name]
            # Unlike abs, this has a slope at zero, so that a weight can leave it.
            weights[name] = torch.where(torch.tensor(spec.nonnegative) & (free < 0.0), -free, free)
        return weights

    def energy(self, F: Any, t: Any = None) -> torch.Tensor:
        """ψ, of shape (...)."""
        return self._evaluate(F, t, 0)

    def stress(self, F: Any, t: Any = None) -> torch.Tensor:
        """The first Piola-Kirchhoff stress, of shape (..., 3, 3)."""
        return self._evaluate(F, t, 1)

    def forward(self, F: Any, t: Any = None) -> torch.Tensor:
        return self.stress(F, t)

    def export(self) -> Model:
        """A model of the present weights. It has no draws, since the old ones no longer hold."""
        weights = {name: W.detach().cpu().double().numpy() for name, W in self.weights().items()}
        return Model(replace(self._record, weights=weights, fit={}, seed=None, spread=None))

    def _evaluate(self, F: Any, t: Any, order: int) -> torch.Tensor:
        F = F.double() if isinstance(F, torch.Tensor) else tensor(F)
        if F.shape[-2:] != (3, 3):
            raise InputError(f"F must have the shape (..., 3, 3), not {tuple(F.shape)}.")
        names = self._record.parameter_names
        if isinstance(t, torch.Tensor):
            t = t.double().reshape(parameter_array(t.detach().numpy(), names).shape)
        else:
            t = tensor(parameter_array(t, names))
        batch = common_shape(tuple(F.shape[:-2]), tuple(t.shape[:-1]))
        F = F.expand(*batch, 3, 3).reshape(-1, 3, 3)
        law = replace(self._law, weights=self.weights())
        kinematics = law.kinematics(F)
        energy = law.at(t.expand(*batch, len(names)).reshape(len(F), len(names)), TORCH)
        psi = energy.jet(kinematics.invariants, order)
        found = kinematics.stress(psi) if order else psi.value
        return torch.reshape(found, batch + (3, 3) * order)

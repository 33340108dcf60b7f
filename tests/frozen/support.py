"""Torch's own derivatives of an energy."""

import numpy as np
import pytest
import torch

from tests.untrained import random_deformations

T = {"t": (0, 1)}


def neo_hooke(F):
    """μ = 1 and λ = 2."""
    log_J = torch.linalg.det(F).log()
    return 0.5 * ((F * F).sum((-1, -2)) - 3) - log_J + (torch.linalg.det(F) - 1) ** 2


def by_autograd(energy, F, t):
    """ψ, P and A at n states."""
    F = torch.tensor(F, requires_grad=True)
    psi = energy(F, torch.tensor(t).reshape(len(F), -1))
    (P,) = torch.autograd.grad(psi.sum(), F, create_graph=True)
    rows = [torch.autograd.grad(x.sum(), F, retain_graph=True)[0] for x in P.flatten(1).T]
    return [x.detach().numpy() for x in (psi, P, torch.stack(rows, 1).unflatten(1, (3, 3)))]


def assert_close(found, expected):
    assert np.asarray(found) == pytest.approx(expected, abs=1e-10 * np.abs(expected).max())


def assert_agrees(model, energy):
    F, t = random_deformations(8), np.linspace(0.0, 1.0, 8)
    methods = model.energy, model.stress, model.tangent
    for method, expected in zip(methods, by_autograd(energy, F, t), strict=True):
        assert_close(method(F, t), expected)

"""Back to torch: a model as a module, and a fit that starts from a model."""

import numpy as np
import pytest
import torch

import pann_fem
from benchmarks.synthetic import laws
from pann_fem import InputError
from pann_fem.data import curves
from pann_fem.train import Module, fit
from tests.untrained import random_deformations, random_model

F, T = random_deformations(12), np.linspace(0.0, 1.0, 12)


@pytest.mark.parametrize(
    ("kind", "k", "structure"),
    [
        ("type3", 1, {}),
        ("blend", 0, {"incompressible": True}),
        ("blend", 2, {"invariants": "powers", "norms": (4, -8)}),
        ("directional", 1, {"symmetry": "orthotropic"}),
    ],
)
def test_a_module_is_its_model(kind, k, structure):
    model, t = random_model(kind, k, **structure), np.tile(T[:, None], k)
    module, variable = Module(model), torch.tensor(F, requires_grad=True)
    np.testing.assert_allclose(module(F, t).detach(), model.stress(F, t), rtol=1e-9, atol=1e-11)
    (P,) = torch.autograd.grad(module.energy(variable, torch.tensor(t)).sum(), variable)
    np.testing.assert_allclose(P, model.stress(F, t), rtol=1e-9, atol=1e-11)
    assert (module.export().stress(F, t) == model.stress(F, t)).all()


def test_a_plain_loop_learns_and_no_step_breaks_the_law():
    module = Module(random_model("type1m", 1, width=3, t_width=2))
    P, losses = torch.tensor(laws.neo_hooke(1.0 + T, 3.0).stress(F)), []
    optimiser = torch.optim.Adam(module.parameters(), lr=0.05)
    for _ in range(60):
        optimiser.zero_grad()
        losses.append(loss := ((module(F, T) - P) ** 2).mean())
        loss.backward()
        optimiser.step()
    assert losses[-1] < 0.1 * losses[0]
    with torch.no_grad():
        for parameter in module.parameters():
            parameter -= 1.0
    assert pann_fem.check(module.export()).passed


def test_init_follows_new_data_in_another_unit_and_keeps_the_rest():
    old, x = pann_fem.load("ecoflex-00-10"), np.linspace(0.5, 0.98, 15)
    P = 1.1e-3 * old.nominal_stress("uniaxial", x, 100.0)
    data = curves("uniaxial", x, P, 100.0, parameters=["thinner"], stress_unit="MPa")
    new = fit(data, init="ecoflex-00-10", iterations=15)
    ratios = new.nominal_stress("uniaxial", 0.6, [0, 100]) / old.nominal_stress(
        "uniaxial", 0.6, [0, 100]
    )
    assert ratios == pytest.approx([1.0, 1.1], abs=0.02)
    assert (new.stress_unit, new.credit) == ("kPa", old.credit)
    assert new.covers([10.0, 100.0]).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"width": 3}, "leave width out"), ({"compressible": True}, "compressible"), ({}, "thinner")],
)
def test_init_refuses_what_does_not_suit_its_model(options, cause):
    with pytest.raises(InputError, match=cause):
        fit(curves("uniaxial", 1.1 + T, T, 5.0), init="ecoflex-00-10", **options)

"""`Module` and the building blocks under torch's own transforms."""

import numpy as np
import pytest
import torch
from torch.func import functional_call, grad, jacrev, vmap

from pann_fem import InputError, check, data, load
from pann_fem.law.measures.symmetry import SYMMETRIES
from pann_fem.train import Module, freeze, layers
from tests.frozen.support import T, assert_close
from tests.untrained import random_deformations

F = torch.tensor(random_deformations(5))
t = torch.linspace(0.0, 1.0, 5, dtype=torch.float64)
OPTIONS = [{"symmetry": name} for name in SYMMETRIES]
OPTIONS += [{"architecture": kind} for kind in ("type1", "type2", "type3", "type1m")]
OPTIONS += [{"invariants": "powers", "compressible": False, "monotone": {"t": "down"}}]


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: next(iter(options.values())))
def test_an_untrained_one_is_sound_and_takes_vmap_and_jacrev(options):
    module = Module.untrained(parameters=T, width=2, **options)
    model = module.export()
    assert [one.name for one in check(model).findings if one.status == "fail"] == []
    assert model.symmetry == options.get("symmetry", "isotropic")
    assert_close(vmap(grad(module.energy))(F, t).detach(), model.stress(F, t))
    assert_close(vmap(jacrev(module))(F, t).detach(), model.tangent(F, t))
    single = module.float()(F.float(), t.float())
    assert single.dtype == torch.float32
    assert single.detach().numpy() == pytest.approx(model.stress(F, t), rel=2e-3, abs=2e-3)
    assert module.to("meta")(F.to("meta"), t.to("meta")).device.type == "meta"


def test_gradients_in_a_dict_of_parameters_and_in_the_weights():
    module = Module.untrained(parameters={"a": (0, 1), "b": (10, 20)})
    model = module.export()
    slopes = grad(lambda t: module.energy(F, t).sum())({"b": 10.0 + t, "a": torch.tensor(0.5)})
    ahead, behind = (model.energy(F, {"a": 0.5, "b": 10.0 + t.numpy() + h}) for h in (1e-5, -1e-5))
    assert slopes["b"].detach().numpy() == pytest.approx((ahead - behind) / 2e-5, rel=1e-6)
    weights = dict(module.named_parameters())
    by_weight = grad(lambda W: functional_call(module, W, (F, [0.5, 12.0])).square().sum())(weights)
    assert all(slope.abs().max() > 0.0 for slope in by_weight.values())


@pytest.mark.parametrize(
    "make",
    [
        lambda: Module(load("ecoflex-00-10")),
        lambda: Module.untrained(symmetry="transverse", parameters=T),
    ],
)
def test_it_compiles_to_one_graph(make):
    module, found = make(), []
    compiled = torch.compile(module, fullgraph=True, backend="aot_eager")
    for function in (compiled, module):
        P = function(F, t)
        slopes = torch.autograd.grad(P.square().sum(), list(module.parameters()))
        found.append(torch.cat([x.detach().flatten() for x in (P, *slopes)]).numpy())
    assert_close(*found)


def test_an_untrained_one_learns_data_of_any_size():
    x = np.linspace(0.7, 2.0, 12)
    F = np.eye(3) * np.column_stack([x, x**-0.3, x**-0.4])[:, None]
    P = 4e5 * (F - np.linalg.inv(F).mT)
    module = Module.untrained(data.tensors(F, P, stress_unit="Pa"))
    optimiser = torch.optim.Adam(module.parameters(), lr=0.03)
    for _ in range(200):
        optimiser.zero_grad()
        (loss := (module(F) - torch.tensor(P)).norm() / np.linalg.norm(P)).backward()
        optimiser.step()
    assert loss < 0.1 and module.export().stress_unit == "Pa"


def test_wrong_options_are_refused():
    with pytest.raises(InputError, match="the paper's types are isotropic"):
        Module.untrained(architecture="type1", symmetry="cubic")


def test_the_blocks_have_their_closed_forms():
    stretches = torch.linalg.svdvals(F)
    J = stretches.prod(-1)
    assert_close(layers.norm(F, 8), stretches.norm(8, -1).numpy())
    assert_close(layers.norm(F, -1), (J[:, None] / stretches).sum(-1).numpy())
    assert_close(layers.invariants(F)[:, 1], (J[:, None] / stretches).square().sum(-1).numpy())
    assert_close(
        layers.stretch(layers.cofactor(F), [0, 2, 0]), (J * F.inverse()[:, 1].norm(dim=-1)).numpy()
    )


@pytest.mark.filterwarnings("error")
def test_a_law_from_the_blocks_passes_every_check():
    torch.manual_seed(0)
    network = layers.ConvexNetwork(3, 1)

    def energy(F, t):
        J = layers.invariants(F)[..., 2]
        return network(layers.distortions(F, (2, -2, 4)), t) + (J + 1 / J - 2)

    assert check(freeze(energy, parameters=T)).passed


def test_a_state_brings_its_whole_law(tmp_path):
    F, t = random_deformations(12), np.linspace(2.0, 5.0, 12)
    first = Module.untrained((F, 30.0 * (F - np.eye(3)), t), seed=0)
    torch.save(first.state_dict(), tmp_path / "state.pt")
    second = Module.untrained(parameters=T, seed=1)
    second.load_state_dict(torch.load(tmp_path / "state.pt"))
    assert torch.equal(second(F, 3.0), first(F, 3.0))
    assert second.export().stress(F, 3.0) == pytest.approx(first.export().stress(F, 3.0))
    with pytest.raises(InputError, match="another architecture"):
        Module.untrained(parameters=T, symmetry="cubic").load_state_dict(first.state_dict())


def test_a_column_of_t_is_not_paired_with_every_F():
    with pytest.raises(InputError, match=r"give t\[:, 0\]"):
        Module.untrained(parameters=T)(random_deformations(5), {"t": torch.zeros(5, 1)})

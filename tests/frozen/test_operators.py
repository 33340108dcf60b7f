"""What can be frozen, against torch's own autograd; and what is said of the rest."""

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional

from pann_fem import InputError, PannWarning, check
from pann_fem.train import Module, freeze, layers
from tests.frozen.support import T, assert_agrees, neo_hooke
from tests.untrained import random_deformations

pytestmark = pytest.mark.filterwarnings("ignore:the frozen law")
ACTIVATIONS = [
    *(nn.Softplus(beta=3), nn.Sigmoid(), nn.Tanh(), nn.SiLU(), nn.GELU(), nn.GELU("tanh")),
    *(nn.ELU(0.7), nn.CELU(0.5), nn.SELU(), nn.Mish(), nn.LogSigmoid(), nn.Softsign()),
    *(nn.ReLU(), nn.LeakyReLU(0.1), nn.Hardtanh(), nn.Tanhshrink(), nn.Softmax(-1)),
    *(nn.LogSoftmax(-1), torch.sin, torch.cos, torch.atan, torch.sinh, torch.cosh, torch.asinh),
    *(nn.Softplus(threshold=0.5), lambda z: z.max(-1, True).values + z.var(-1, keepdim=True) + z),
    *(torch.erf, torch.expm1, torch.abs, torch.square, lambda z: torch.tan(0.1 * z)),
    *(lambda z: torch.acos(0.1 * z), lambda z: torch.atanh(0.1 * z), lambda z: 2**z),
    *(lambda z: z.clamp(min=0) ** 2.5, lambda z: (1 + z**2).rsqrt(), lambda z: z.exp().log1p()),
    *(lambda z: torch.where(z > 0, z**3, 0.0), lambda z: torch.maximum(z, 0.5 - z)),
    *(lambda z: z.logsumexp(-1, True), lambda z: z.cumsum(-1), lambda z: z.prod(-1, True)),
    *(lambda z: z.norm(dim=-1, keepdim=True), lambda z: z.mean(-1, True), lambda z: z.flip(-1)),
    *(lambda z: functional.pad(z, (1, 0), value=2), lambda z: functional.layer_norm(z, (3,))),
]


def test_activations():
    def energy(F, t):
        z = (F.mT @ F)[..., 0, :] - 0.3 - t
        return sum(np.cos(n) * (f(z) ** 2).sum(-1) for n, f in enumerate(ACTIVATIONS, 1))

    assert_agrees(freeze(energy, parameters=T), energy)


def test_the_algebra_of_tensors():
    a = torch.tensor([0.6, 0.8, 0.0], dtype=torch.float64)

    def energy(F, t):
        C = F.transpose(-1, -2).matmul(F)
        filled = torch.zeros_like(C)
        filled[..., 0, 1] = C[..., 2, 2]
        filled[..., [1, 2], [1, 2]] += t
        filled[filled > 1.5] = 0.3
        terms = [
            torch.einsum("...ii", torch.inverse(C)),
            torch.einsum("i,...ij,j->...", a, C @ C, a),
            torch.logdet(C) + torch.linalg.slogdet(F)[1] + torch.det(C[..., :2, :2]),
            torch.linalg.cross(F[..., 0], F[..., 1]).pow(2).sum(-1),
            torch.linalg.solve(C, a.expand(*C.shape[:-1])) @ a,
            torch.linalg.matrix_norm(torch.linalg.matrix_power(C, 3)),
            (filled * C.triu() + torch.diag_embed(C[..., 0]) * torch.outer(a, a)).sum((-1, -2)),
            C.flatten(-2).chunk(3, -1)[1].unbind(-1)[2],
        ]
        return torch.stack(terms).sum(0)

    assert_agrees(freeze(energy, parameters=T), energy)


def test_a_module_in_float32_that_is_still_in_training():
    torch.manual_seed(0)
    net = nn.Sequential(
        nn.Linear(3, 8), nn.BatchNorm1d(8), nn.Dropout(), nn.Tanh(), nn.Linear(8, 1)
    )

    class Energy(nn.Module):
        def __init__(self):
            super().__init__()
            self.net = net

        def forward(self, F):
            return self.net(layers.invariants(F))

    model = freeze(Energy())
    assert net.training
    F = random_deformations(5)
    expected = Energy().double().eval()(torch.tensor(F)).detach()[:, 0]
    assert model.energy(F) == pytest.approx(expected.numpy(), rel=1e-12)


def test_a_normalisation_by_autograd():
    def energy(F, t):
        def raw(F):
            return (1 + t[..., 0]) * functional.softplus(layers.invariants(F)[..., 0] - 3) ** 2

        with torch.enable_grad():
            rest = torch.eye(3, dtype=F.dtype).expand_as(F).clone().requires_grad_()
            (P,) = torch.autograd.grad(raw(rest).sum(), rest, create_graph=True)
        return raw(F) - raw(rest) - P[..., 0, 0] * torch.det(F).log()

    model = freeze(energy, parameters=T)
    assert model.stress(np.eye(3), 0.3) == pytest.approx(np.zeros((3, 3)), abs=1e-14)
    assert model.shear_modulus(1.0) == pytest.approx(2.0 * 2.0 * np.log(2.0))


@pytest.mark.parametrize(
    "ramp", [functional.softplus, lambda z: torch.log(1 + torch.exp(z)), lambda z: z * z.tanh()]
)
def test_it_stays_finite_where_an_exponential_would_not(ramp):
    model = freeze(lambda F: ramp(100.0 * ((F * F).sum((-1, -2)) - 3)))
    F = np.diag([10.0, 1.0, 1.0])
    assert model.stress(F) == pytest.approx(200.0 * F)
    assert np.isfinite(model.tangent([F, 0.01 * np.eye(3)])).all()


@pytest.mark.parametrize(
    ("energy", "cause"),
    [
        (lambda F: torch.linalg.eigvalsh(F.mT @ F).sum(-1), "operator linalg.eigh cannot be"),
        (lambda F: torch.lgamma(F.sum((-1, -2))), "operator lgamma cannot be frozen"),
        (lambda F: neo_hooke(F) * torch.rand(len(F)), "operator rand cannot be frozen"),
        (lambda F: neo_hooke(F) if F.sum() > 0 else 0.0, "branches on the value of a tensor"),
        (lambda F: neo_hooke(F) + ((torch.det(F) - 1) ** 2).mean(), "differs from torch's by"),
        (lambda F: neo_hooke(F) + (torch.det(F) - 1).detach() ** 2, "differs from torch's by"),
        (lambda F: neo_hooke(F) + (neo_hooke(F) - 1).relu().detach(), "differs from torch's by"),
        (lambda F: torch.trace(F.T @ F), "give torch.vmap"),
        (lambda F: neo_hooke(F) + neo_hooke(F).detach(), "differs from torch's by"),
        (lambda F: neo_hooke(F).sum(), "give one ψ for each"),
        (lambda F: neo_hooke(F).sqrt(), "not finite at rest"),
        (lambda F, t: neo_hooke(F) * t[..., 0], "an entry for each of `parameters`"),
    ],
)
def test_a_refusal_names_its_cause_in_one_line(energy, cause):
    with pytest.raises(InputError, match=cause) as raised:
        freeze(energy)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("more", "failing"),
    [
        (lambda F: (F[..., 0, 1]) ** 2, "objectivity"),
        (lambda F: torch.det(F) - 1, "no stress at rest"),
        (lambda F: -20 * (torch.det(F) - 1) ** 2, "ellipticity"),
    ],
)
def test_what_fails_of_the_physics_is_warned_of(more, failing):
    with pytest.warns(PannWarning, match=f"fails the checks of .*{failing}.* within its range"):
        assert not check(freeze(lambda F: neo_hooke(F) + more(F))).passed


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("directions", "symmetry"),
    [
        ([], "isotropic"),
        ([[1, 0, 0]], "transverse"),
        ([[0, 0, 1]], "tetragonal"),
        ([[1, 2, 0], [1, -2, 0]], "orthotropic"),
        ([[1, 2, 0]], "anisotropic"),
    ],
)
def test_a_sound_law_is_not_warned_of_and_its_symmetry_is_found(directions, symmetry):
    def energy(F):
        fibres = (torch.relu(layers.stretch(F, a) - 1.2) ** 3 for a in directions)
        return neo_hooke(F) + sum(fibres)

    assert freeze(energy).symmetry == symmetry


def test_one_of_our_own_modules_freezes_to_itself():
    module = Module.untrained(parameters=T, architecture="type2", width=4)
    F = random_deformations(5)
    expected = module.export().tangent(F, 0.4)
    assert freeze(module.energy, parameters=T).tangent(F, 0.4) == pytest.approx(expected, abs=1e-10)

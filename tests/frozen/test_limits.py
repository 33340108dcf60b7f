"""Frozen laws with limits, branches and kinks."""

import numpy as np
import pytest
import torch

from pann_fem import InputError, Material, PannWarning, check, data, load, report
from pann_fem.fem import ConvergenceError, Displacement, Gent, Problem, box
from pann_fem.train import freeze, layers
from tests.frozen.support import by_autograd, neo_hooke
from tests.untrained import random_deformations

unwarned = pytest.mark.filterwarnings("error::pann_fem.PannWarning")


def excess(F):
    return (F * F).sum((-1, -2)) - 3


def gent(F, jm=2.0):
    return -jm / 2 * torch.log(1 - excess(F) / jm)


def uniaxial(stretch):
    return np.diag([stretch, stretch**-0.5, stretch**-0.5])


@pytest.mark.parametrize(
    "energy", [gent, lambda F: torch.where(excess(F) < 2, excess(F), torch.inf)]
)
@unwarned
def test_a_law_ends_at_its_limit(energy):
    model = freeze(energy, incompressible=True)
    assert model.symmetry == "isotropic" and check(model).passed
    with pytest.raises(InputError, match="beyond its limit"):
        model.stress(uniaxial(2.5))


@pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")
def test_a_solve_does_not_pass_it():
    def end(law):
        loads = [Displacement("xmin", x=0), Displacement("ymin", y=0), Displacement("xmax", x=1.5)]
        problem = Problem(box([1, 1], [1, 1]), law, loads, geometry="plane_strain", stability="off")
        with pytest.raises(ConvergenceError):
            problem.solve(3)
        return problem.time

    frozen = Material(freeze(gent, incompressible=True))
    assert end(frozen) == pytest.approx(end(Gent(1.0, 2.0)), rel=0.01)


@unwarned
def test_a_fibre_is_seen_beside_a_limit():
    def energy(F):
        return gent(F, 1.0) + torch.relu(layers.stretch(F, [1, 0, 0]) - 1.12) ** 3

    assert freeze(energy, incompressible=True).symmetry == "transverse"


@pytest.mark.filterwarnings("ignore:the frozen law")
@pytest.mark.parametrize(
    "energy",
    [
        lambda F: torch.where(excess(F) < 1, gent(F), excess(F) - 1 + np.log(2)),
        lambda F: neo_hooke(F) + torch.exp(8 * excess(F)).clamp(max=1e3),
        lambda F: torch.minimum(torch.tensor(1e12), neo_hooke(F)),
        lambda F: neo_hooke(F) - torch.asinh(-1e4 * neo_hooke(F)),
        lambda F: 1e9 * torch.expm1(1e-9 * neo_hooke(F)),
        lambda F: neo_hooke(F) + torch.relu(torch.det(F) - 1),
    ],
)
def test_a_branch_is_torchs_far_out(energy):
    model, F = freeze(energy), 1.01 * uniaxial(3.0)[None]
    expected = by_autograd(lambda F, t: energy(F), F, np.zeros((1, 0)))
    for found, truth in zip((model.energy, model.stress, model.tangent), expected, strict=True):
        assert found(F) == pytest.approx(truth, rel=1e-10, abs=1e-10)


@pytest.mark.parametrize("guard", [torch.relu, lambda x: x.clamp(min=0), torch.abs])
@unwarned
def test_a_guard_at_rest_leaves_the_moduli_alone(guard):
    assert freeze(lambda F: guard(excess(F)) / 2, incompressible=True).shear_modulus() == (
        pytest.approx(1.0)
    )

    def stiffening(F):
        J = torch.det(F)
        x = (excess(F) + 3) * J ** (-2 / 3) - 3
        return x / 2 + guard(x) ** 1.5 + 5 * (J + 1 / J - 2)

    model = freeze(stiffening)
    assert (model.shear_modulus(), model.bulk_modulus()) == pytest.approx((1, 10), rel=1e-4)
    assert np.einsum("iijj", model.tangent(np.eye(3))) == pytest.approx(90, rel=1e-4)


@unwarned
def test_fibres_that_bear_tension_alone_pass_and_are_reported(tmp_path):
    def energy(F):
        strains = (torch.relu(layers.stretch(F, a) - 1) for a in ([1, 2, 0], [3, 0, 1]))
        return neo_hooke(F) + sum(torch.expm1(2 * x**2) for x in strains)

    model, F = freeze(energy), random_deformations(12)
    assert model.symmetry == "anisotropic"
    report.write(tmp_path / "r.html", data.tensors(F, model.stress(F)), model)
    assert "compressible, anisotropic" in (tmp_path / "r.html").read_text()


def test_a_compressible_law_is_sampled_in_its_volume():
    def energy(F):
        return neo_hooke(F) - 2e3 * (torch.det(F) - 1) ** 4

    with pytest.warns(PannWarning, match="non-negative energy.* within its range"):
        freeze(energy)


def test_a_file_that_would_fill_the_memory_is_refused(tmp_path):
    freeze(neo_hooke).save(path := tmp_path / "m.json")
    layers = '["layer", 4096, 0], ' * 2000
    path.write_text(path.read_text().replace('"operations": [', f'"operations": [{layers}'))
    with pytest.raises(InputError, match="at most 100,000 values"):
        load(path)

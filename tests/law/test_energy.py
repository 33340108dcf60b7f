"""The NumPy law against finite differences, closed forms and the paper's own formulas."""

from dataclasses import replace

import numpy as np
import pytest

from pann_fem import Model
from pann_fem.law.measures.kinematics import Kinematics
from pann_fem.law.network.architecture import INVARIANTS, KINDS, paper_architecture
from pann_fem.law.network.layers import weight_specs
from tests.untrained import random_deformations, random_model, random_record

I = np.eye(3)
every_law = pytest.mark.parametrize(
    ("kind", "invariants", "incompressible", "k"),
    [
        (kind, invariants, incompressible, k)
        for kind in KINDS
        for invariants in INVARIANTS
        for incompressible in (False, True)
        for k in (0, 2)
    ],
)


def central_difference(function, F, h=1e-6):
    units = np.eye(9).reshape(9, 3, 3)
    slopes = np.stack([function(F + h * E) - function(F - h * E) for E in units], axis=-1) / (2 * h)
    return slopes.reshape(*slopes.shape[:-1], 3, 3)


@pytest.mark.parametrize(
    ("kind", "k", "count"),
    [("type1", 1, 272), ("type2", 1, 516), ("type3", 1, 580), ("type1m", 2, 280)],
)
def test_paper_sizes(kind, k, count):
    specs = weight_specs(paper_architecture(kind, k))
    assert sum(spec.nonnegative.size for spec in specs.values()) == count


@every_law
def test_derivatives_match_finite_differences(kind, invariants, incompressible, k):
    record = random_record(kind, k, invariants=invariants, incompressible=incompressible)
    model = Model(replace(record, bulk_modulus=5.0 if incompressible else None))
    F = np.concatenate([I[None], random_deformations(5, spread=0.7)])
    t = np.random.default_rng(1).uniform(size=(6, k))
    for function, derivative in [(model.energy, model.stress), (model.stress, model.tangent)]:
        exact = derivative(F, t)
        estimate = central_difference(lambda F, f=function: f(F, t), F)
        np.testing.assert_allclose(exact, estimate, atol=2e-8 * np.abs(exact).max())


@every_law
def test_rest_is_free_of_stress_and_linear_elastic(kind, invariants, incompressible, k):
    model = random_model(kind, k, invariants=invariants, incompressible=incompressible)
    t = np.random.default_rng(1).uniform(-1, 2, size=(7, k))
    mu, K = model.shear_modulus(t), model.bulk_modulus(t)
    assert np.abs(model.stress(I, t)).max() < 1e-13 * mu.max()
    assert np.abs(model.energy(I, t)).max() < 1e-13 * mu.max()
    trace = np.einsum("ij,kl", I, I)
    shear = np.einsum("ik,jl", I, I) + np.einsum("il,jk", I, I) - 2 / 3 * trace
    hooke = np.multiply.outer(K, trace) + np.multiply.outer(mu, shear)
    np.testing.assert_allclose(model.tangent(I, t), hooke, atol=1e-12 * np.abs(hooke).max())
    if incompressible:
        np.testing.assert_allclose(K, 1000 * mu)


@pytest.mark.parametrize("kind", ["type1", "type2", "type3", "type1m"])
def test_energy_is_the_formula_of_the_paper(kind):
    record = random_record(kind, 1)
    w, t = record.weights, np.array([2 * 0.3 - 1])

    def softplus(z):
        return np.log(1 + np.exp(z))

    def affine(name, y):
        return w[f"{name}.W"] @ y + w[f"{name}.b"]

    def product(name, x, y):
        return w[name] @ (x * np.maximum(affine(f"{name}.gate", y), 0) if kind == "type3" else x)

    def network(invariants):
        x0 = (invariants - [3, 3, 1, -1]) / record.input_scales
        y1 = 1 / (1 + np.exp(-affine("t0", t))) if kind == "type1m" else softplus(affine("t0", t))
        ys = [t, y1, softplus(affine("t1", y1))]
        if kind in ("type1", "type1m"):
            x1 = softplus(w["x0.U"] @ x0 + affine("x0.bias", ys[2]))
            return (w["out.W"] @ softplus(w["x1.W"] @ x1 + w["x1.bias.b"]))[0]
        x = x0
        for h, y in enumerate(ys[: 3 if kind == "type2" else 2]):
            z = product(f"x{h}.W", x, y) + product(f"x{h}.U", x0, y) + affine(f"x{h}.bias", y)
            x = softplus(z)
        return (product("out.W", x, ys[2]) + product("out.U", x0, ys[2]))[0]

    rest = np.array([3.0, 3.0, 1.0, -1.0])
    g = [(network(rest + 1e-5 * e) - network(rest - 1e-5 * e)) / 2e-5 for e in np.eye(4)]
    n = 2 * (g[0] + 2 * g[1] + g[2]) - g[3]
    F = random_deformations(1, spread=0.5)[0]
    C, J = F.T @ F, np.linalg.det(F)
    invariants = np.array([np.trace(C), (np.trace(C) ** 2 - np.trace(C @ C)) / 2, J**2, -J])
    psi = network(invariants) - network(rest) + (J + 1 / J - 2) ** 2 - n * (J - 1)
    assert Model(record).energy(F, 0.3) == pytest.approx(record.stress_scale * psi, rel=1e-7)


@pytest.mark.parametrize("incompressible", [False, True])
def test_mixed_form_leaves_about_two_mu_with_the_displacement(incompressible):
    energy = random_record("blend", 0, incompressible=incompressible).law().at(np.zeros(0))
    q = Kinematics(random_deformations(4)).invariants
    moved = energy.jet(q, 0).value - energy.jet(q, 0, mixed=True).value
    np.testing.assert_allclose(moved, energy.pressure_modulus * (q[2] - 1) ** 2 / 2)
    kept = (energy.bulk_modulus - energy.pressure_modulus) / energy.shear_modulus
    assert 1.99 * incompressible < kept < 2

"""UFL gives what NumPy gives, and what torch finds by differentiating the energy alone."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import ufl
from dolfinx import fem

from pann_fem import Material, Model, load
from pann_fem.fem.compiler import patches, rule
from pann_fem.fem.compiler.jit import jit_options
from pann_fem.law.measures.kinematics import Kinematics
from tests.material.support import QUICK, Points, assert_close, small_model
from tests.untrained import random_deformations, random_model, random_record

MODELS = {
    "type1": lambda: random_model("type1"),
    "type2": lambda: random_model("type2"),
    "type3": lambda: random_model("type3"),
    "type1m": lambda: random_model("type1m"),
    "norms": lambda: random_model("type3", 2, invariants="norms", gates="softplus", width=3),
    "no parameter": lambda: random_model("type2", 0, incompressible=True, width=3),
    "blend": lambda: random_model("blend", 2, invariants="norms", width=4, monotone=(-1, 0)),
    "powers": lambda: random_model("blend", invariants="powers", width=2, spread=0.3),
    "logarithmic t": lambda: Model(
        replace(random_record("blend", 2, width=2), log_ratios=(1, 100))
    ),
    "silicone": lambda: load("ecoflex-00-10"),
}
N_REST = 6


def states(model):
    """Rest, then ever larger deformations; t goes up to ten times its range on either side."""
    stretches = [*product((0.01, 1.0, 100.0), repeat=3), (1e-6, 1.0, 1.0)]
    F = np.concatenate(
        [
            np.tile(np.eye(3), (N_REST, 1, 1)),
            *(random_deformations(10, seed=i, spread=s) for i, s in enumerate((0.01, 0.3, 2.0))),
            np.array(stretches)[:, None, :] * np.eye(3)[[1, 2, 0]],
        ]
    )
    low, high = np.reshape(model.parameter_ranges, (-1, 2)).T
    share = np.random.default_rng(0).uniform(size=(len(F), len(low)))
    share[::4], share[1::4] = 10.0, -9.0
    return F, low + share * (high - low)


def in_ufl(model, F, t, dF, flags=QUICK):
    points = Points(len(F))
    law, F = Material(model, t=points.field(t) if t.size else None), points.field(F)
    return points.evaluate(
        law.energy(F), law.stress(F), law.tangent(F, points.field(dF)), flags=flags
    )


def in_numpy(model, F, t, dF):
    return (
        model.energy(F, t),
        model.stress(F, t),
        np.einsum("nijkl,nkl->nij", model.tangent(F, t), dF),
    )


def in_torch(model, F, t, dF):
    import torch

    from pann_fem.train import ops

    F = torch.tensor(F, requires_grad=True)
    energy = ops.in_torch(model._law).at(torch.tensor(t), ops.TORCH)
    psi = energy.jet(Kinematics(F).invariants, 0).value[:, 0]
    (P,) = torch.autograd.grad(psi.sum(), F, create_graph=True)
    (dP,) = torch.autograd.grad(P, F, torch.tensor(dF))
    return [value.detach().numpy() for value in (psi, P, dP)]


def assert_same(model, t, ours, theirs):
    """To 1e-10 at each point: of the value there or, where that is less, of the shear modulus."""
    for actual, expected in zip(ours, theirs, strict=True):
        size = np.abs(expected).reshape(len(t), -1).max(axis=1)
        error = np.abs(actual - expected).reshape(len(t), -1).max(axis=1)
        assert np.isfinite(size).all()
        assert (error <= 1e-10 * np.maximum(size, model.shear_modulus(t))).all()


@pytest.mark.parametrize("name", MODELS)
def test_three_back_ends_agree_from_rest_to_the_extremes(name):
    model = MODELS[name]()
    F, t = states(model)
    dF = np.random.default_rng(1).normal(size=F.shape)
    ours = in_ufl(model, F, t, dF, jit_options() if name in ("type1", "silicone") else QUICK)
    assert_same(model, t, ours, in_numpy(model, F, t, dF))
    assert_same(model, t, ours, in_torch(model, F, t, dF))
    stiffness = np.abs(ours[2][:N_REST]).max(axis=(1, 2))
    for at_rest in ours[:2]:
        assert (1e-14 * stiffness >= abs(at_rest[:N_REST]).T).all()


@pytest.mark.parametrize("flags", [None, jit_options()], ids=["default", "recommended"])
def test_inverted_cells_give_nan(flags):
    points = Points(4)
    F = points.field([np.diag(d) for d in [(1, 1, -0.5), (-1, -1, -1), (1, 0, 1), (1, 1, 0.5)]])
    # The paper's law has no logarithm or root that would give NaN by itself.
    law = Material(small_model(width=2), t=0.5)
    for values in points.evaluate(law.energy(F), law.stress(F), flags=flags):
        assert np.isnan(values[:3]).all() and np.isfinite(values[3]).all()


def test_plane_strain_cauchy_stress_and_moduli():
    model, points = small_model(), Points(5)
    rng = np.random.default_rng(0)
    F, t = np.tile(np.eye(3), (5, 1, 1)), rng.uniform(size=5)
    F[1:, :2, :2] += rng.uniform(-0.3, 0.3, (4, 2, 2))
    law, F2 = Material(model, t=points.field(t)), points.field(F[:, :2, :2])
    psi, P, dP, sigma, mu, K = points.evaluate(
        law.energy(F2),
        law.stress(F2),
        law.tangent(F2, F2),
        law.cauchy_stress(F2),
        law.shear_modulus(),
        law.bulk_modulus(),
    )
    expected = in_numpy(model, F, t, F * [1, 1, 0])
    assert_close(psi, expected[0])
    assert_close(P, expected[1][:, :2, :2])
    assert_close(dP, expected[2][:, :2, :2])
    assert_close(sigma, (expected[1] @ F.mT / np.linalg.det(F)[:, None, None])[:, :2, :2])
    assert_close(mu, model.shear_modulus(t))
    assert_close(K, model.bulk_modulus(t))


def test_every_form_of_t():
    model, points = small_model(2, width=2), Points(2)
    F = random_deformations(2)
    a, b = fem.Constant(points.mesh, 0.25), points.field([1.5, 1.5])
    forms = [
        np.array([0.25, 1.5]),
        {"b": b, "a": 0.25},
        (a, 3.0 * ufl.sin(np.pi / 6 + 0.0 * b) + b - 1.5),
        fem.Constant(points.mesh, [0.25, 1.5]),
        points.field([[0.25, 1.5]] * 2),
    ]
    field = points.field(F)
    for psi in points.evaluate(*(Material(model, t=t).energy(field) for t in forms)):
        assert_close(psi, model.energy(F, [0.25, 1.5]))


def test_diff_in_a_constant_that_is_wrapped_as_a_variable():
    model, points = load("ecoflex-00-10"), Points(4)
    F, t = random_deformations(4), ufl.variable(fem.Constant(points.mesh, 30.0))
    (slope,) = points.evaluate(ufl.diff(Material(model, t=t).stress(points.field(F)), t))
    assert_close(slope, (model.stress(F, 30.001) - model.stress(F, 29.999)) / 0.002, 1e-7)


def test_a_law_needs_no_mesh():
    model = small_model()
    assert_close(Material(model, t=0.3).shear_modulus()(()), model.shear_modulus(0.3))


@pytest.mark.parametrize("incompressible", [True, False])
def test_the_mixed_energy_is_the_energy_where_it_is_stationary_in_p(incompressible):
    record = random_record("blend", width=2, t_width=2, incompressible=incompressible)
    given = {"bulk_modulus": 70.0} if incompressible else {}
    model, points = Model(replace(record, **given)), Points(6)
    F, t = random_deformations(6), np.linspace(0.0, 1.0, 6)
    K, mu = model.bulk_modulus(t), model.shear_modulus(t)
    p = points.field(K * K / (K + 2.0 * mu) * (1.0 - np.linalg.det(F)))  # > 0 in compression
    law, field = Material(Model(record), t=points.field(t), **given), points.field(F)
    psi = law.mixed_energy(field, p)
    value, P, slope = points.evaluate(psi, law.stress(field, p=p), ufl.diff(psi, p))
    assert_close(value, model.energy(F, t))
    assert_close(P, model.stress(F, t))
    assert np.abs(slope).max() < 1e-14


@pytest.mark.parametrize("with_rule", [True, False], ids=["our rule", "UFL's own rules"])
def test_diff_in_the_users_variable_is_right_where_neurons_sit_at_zero(with_rule, monkeypatch):
    if not with_rule:
        monkeypatch.setattr(patches, "installed", frozenset)
    record = random_record("type1", 1, width=2, depth=1, t_width=1, t_depth=1)
    unbiased = {name: W * (".bias" not in name) for name, W in record.weights.items()}
    model, points = Model(replace(record, weights=unbiased)), Points(3)
    F = np.array([np.eye(3), np.diag([1.3, 0.8, 1.0]), np.diag([100.0, 0.01, 1.0])])
    variable = ufl.variable(points.field(F[:, :2, :2]))
    P = ufl.diff(Material(model, t=0.5).energy(variable), variable)
    assert bool(ufl.algorithms.extract_type(P, rule.Placeholder)) == with_rule
    P, A = points.evaluate(P, ufl.diff(P, variable))
    for i in range(3):
        assert_close(A[i], model.tangent(F[i], 0.5)[:2, :2, :2, :2])
    assert_close(P[:2], model.stress(F[:2], 0.5)[:, :2, :2])


@pytest.mark.parametrize("size", [{"width": 250, "depth": 1}, {"width": 1, "depth": 16}])
def test_wide_and_deep_networks_compile(size):
    model, points = small_model(spread=0.2, **size), Points(2)
    F = random_deformations(2)
    (P,) = points.evaluate(Material(model, t=0.5).stress(points.field(F)))
    assert_close(P, model.stress(F, 0.5))

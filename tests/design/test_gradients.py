import json

import numpy as np
import pytest
import ufl
from dolfinx import fem

from benchmarks.design.gradients import gathered_gradient, plane_objectives, taylor_rates
from pann_fem import InputError, RunError
from pann_fem.fem import Displacement, Problem, Traction, Volume, box, design


class NeoHooke:
    """A law of the user's own, with μ = t."""

    def __init__(self, t):
        self.mu = t

    def energy(self, F):
        return self.mu * (ufl.inner(F, F) / 2 - 1.5 - ufl.ln(ufl.det(F)))


@pytest.fixture(scope="module")
def objectives():
    return plane_objectives()


def test_each_kind_of_term_has_second_order(objectives):
    rates = {name: taylor_rates(objective).min() for name, objective in objectives.items()}
    assert rates == pytest.approx(dict.fromkeys(objectives, 2.0), abs=0.05)


def test_two_ranks_give_the_same_gradient(objectives, python):
    name = "all, over both load cases"
    expected = gathered_gradient(objectives[name])
    script = f"""if True:
        from benchmarks.design.gradients import *
        if gradient := gathered_gradient(plane_objectives()[{name!r}]):
            print(json.dumps(gradient))
    """
    done = python("-c", script, ranks=2)
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(json.loads(done.stdout), expected, rtol=1e-6)


def test_a_pumped_cavity_with_a_nodal_t_in_axisymmetry():
    tube = box((1.0, 1.0), (3, 2), origin=(1.0, 0.0))
    t = fem.Function(fem.functionspace(tube.mesh, ("Lagrange", 1)))
    t.interpolate(lambda x: x[0] + x[1])
    loads = [Displacement("ymin", y=0), Displacement("ymax", y=0), Volume("xmin", 1.5)]
    problem = Problem(tube, NeoHooke(t), loads, geometry="axisymmetric", degree=1)
    terms = [
        design.Reaction(problem, "ymax", "y"),
        design.Displacements(problem, [[2, 1]], [[0.1, 0]]),
    ]
    assert taylor_rates(design.Objective(terms, t)) == pytest.approx(2.0, abs=0.05)


@pytest.fixture(scope="module")
def bar():
    """Four cells in series. This law has Poisson's ratio 0, so P = μ (λ − 1/λ) in each."""
    domain = box((4.0, 1.0), (4, 1))
    t = design.cell_field(domain, lambda x: 0.5 + x[0])
    loads = [Displacement("xmin", x=0, y=0), Traction("xmax", (0.5, 0.0))]
    return Problem(domain, NeoHooke(t), loads, geometry="plane_strain", degree=1), t


def test_values_and_gradient_of_a_bar_in_closed_form(bar):
    problem, t = bar
    mu, P = t.x.array, 0.5
    stretch = P / (2 * mu) + np.sqrt(1 + (P / (2 * mu)) ** 2)
    psi = (stretch**2 - 1) / 2 - np.log(stretch)
    value, gradient = design.Objective(design.Compliance(problem), t).value_and_gradient()
    assert value == pytest.approx(2 * np.sum(P * (stretch - 1) - mu * psi))
    np.testing.assert_allclose(gradient.x.array, -2 * psi, rtol=1e-6)

    tip = np.sum(stretch - 1)
    terms = [
        design.Displacements(problem, [[4, 0.3], [0, 1]], [[2, np.nan], [np.nan, 0]], weight=3),
        design.Profile(problem, [[4, 1]], [[6, -5], [6, 0], [6, 0], [6, 5]]),
        design.Reaction(problem, "xmin", "x", steps=[0, 0.5, 1], target=[0, -0.25, -1]),
        design.Reaction(problem, "xmin", "x", steps=2),
    ]
    objective = design.Objective(terms, [t])
    expected = [3 * (tip - 2) ** 2 / 4, (tip - 2) ** 2 / 4, 0.25 / 1.0625, -0.75]
    assert objective.value() == pytest.approx(sum(expected))
    assert objective.parts == pytest.approx(expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda p, t: design.Objective([], t), "needs terms"),
        (lambda p, t: design.Objective(design.Compliance(p), 3.0), "dolfinx Function"),
        (lambda p, t: design.Objective(design.Compliance(p), t.copy()), "no law depends"),
        (lambda p, t: design.Compliance(t), "takes a Problem"),
        (lambda p, t: design.Compliance(p, weight=np.nan), "NaN"),
        (lambda p, t: design.Integral(p, p.u[0]), "UFL form"),
        (lambda p, t: design.Integral(p, p.residual), "without test functions"),
        (lambda p, t: design.Reaction(p, "xmn", "x"), "did you mean 'xmin'"),
        (lambda p, t: design.Reaction(p, "xmin", "z"), "unknown component"),
        (lambda p, t: design.Reaction(p, "xmin", "x", steps=3, target=[1, 2]), "3 steps and 2"),
        (lambda p, t: design.Displacements(p, [[9, 0]], [[0, 0]]), r"point at \(9, 0\) lies out"),
        (lambda p, t: design.Displacements(p, [[1, 0]], [[0, 0, 0]]), "shape"),
        (lambda p, t: design.Displacements(p, [[1, 0]], [[np.nan] * 2]), "all NaN"),
        (lambda p, t: design.Displacements(p, [], []), "not empty"),
        (lambda p, t: design.Profile(p, [[1, 0]], [[0, 0]]), "two or more"),
    ],
)
def test_bad_terms(bar, make, message):
    with pytest.raises(InputError, match=message):
        make(*bar)


def test_a_functional_that_is_not_finite_is_an_error(bar):
    problem, t = bar
    with pytest.raises(RunError, match="not finite"):
        design.Objective(design.Integral(problem, ufl.ln(-t) * problem.dx), t).value()

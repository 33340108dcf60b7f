"""The ways from a law to a residual and a tangent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from benchmarks.speed.problem import Problem
from pann_fem import Material, Model
from pann_fem.fem.material.learned import mixed_law
from pann_fem.law.ops import Array, NumpyOps


@dataclass(frozen=True)
class Forms:
    """Each `before_...` is the work in Python that must precede that form's assembly."""

    residual: Any
    tangent: Any
    before_residual: Callable[[], Any] = lambda: None
    before_tangent: Callable[[], Any] = lambda: None


def _twice(psi: Any, problem: Problem) -> Forms:
    residual = ufl.derivative(psi * problem.dx, problem.w)
    return Forms(residual, ufl.derivative(residual, problem.w))


def neo_hooke(problem: Problem, model: Model) -> Forms:
    """The law of dolfinx's tutorial, with μ a field."""
    F, p, mu = problem.F, problem.p, 0.5 + problem.t
    J = ufl.det(F)
    psi = mu / 2 * (ufl.tr(F.T * F) - 3) - mu * ufl.ln(J)
    volumetric = 2 * mu * ufl.ln(J) ** 2 if p is None else -p * (J - 1) - p**2 / (2000 * mu)
    return _twice(psi + volumetric, problem)


def holzapfel_ogden(problem: Problem, model: Model) -> Forms:
    """Their law for myocardium, with its stiffness a field, and the same axes as the network's."""
    F, f, s = problem.F, problem.axes[:, 0], problem.axes[:, 1]
    C, J = F.T * F, ufl.det(F)

    def term(a: float, b: float, x: Any) -> Any:
        return a / (2 * b) * (ufl.exp(b * x) - 1)

    psi = term(0.059, 8.0, ufl.tr(C) * J ** (-2 / 3) - 3) + term(
        0.216, 11.4, ufl.dot(f, C * s) ** 2
    )
    for a, b, axis in ((18.5, 16.0, f), (2.48, 11.1, s)):
        psi += term(a, b, ufl.max_value(ufl.dot(axis, C * axis) - 1, 0) ** 2)
    return _twice((0.5 + problem.t) * (psi + 500 * (J - 1) ** 2), problem)


def written_out(problem: Problem, model: Model) -> Forms:
    law, F, dF = Material(model, t=problem.t), problem.F, ufl.grad(problem.v)
    dP = law.tangent(F, ufl.grad(ufl.TrialFunction(problem.space)))
    return Forms(ufl.inner(law.stress(F), dF) * problem.dx, ufl.inner(dP, dF) * problem.dx)


def energy(problem: Problem, model: Model) -> Forms:
    t = [problem.t, 1.0 - problem.t, problem.t**2][: len(model.parameter_names)]
    law, F, p = Material(model, t=t, axes=problem.axes), problem.F, problem.p
    return _twice(law.energy(F) if p is None else law.mixed_energy(F, p), problem)


def _objects(expressions: Sequence[Any]) -> Array:
    return np.fromiter(expressions, dtype=object)


def _each(function: Callable[[Any], Any]) -> Any:
    return staticmethod(np.frompyfunc(function, 1, 1))


class _NaiveOps(NumpyOps):
    """The network as one would type it."""

    softplus = _each(lambda z: ufl.ln(1 + ufl.exp(z)))
    sigmoid = _each(lambda z: 1 / (1 + ufl.exp(-z)))
    relu = _each(lambda z: ufl.max_value(z, 0))
    exp, log, sqrt, cbrt = map(_each, (ufl.exp, ufl.ln, ufl.sqrt, lambda z: z ** (1 / 3)))

    def matvec(self, W: Array, x: Array) -> Array:
        return _objects([sum(row.astype(object) * x) for row in W])

    def sum(self, x: Array) -> Array:
        return _objects([sum(x)])


def naive(problem: Problem, model: Model) -> Forms:
    F, p = problem.F, problem.p
    C, J = F.T * F, ufl.det(F)
    q = [_objects([q]) for q in (ufl.tr(C), (ufl.tr(C) ** 2 - ufl.tr(C * C)) / 2, J)]
    at_t = mixed_law(model, [problem.t]).at(_objects([problem.t]), _NaiveOps())
    psi = at_t.jet(q, 0, mixed=p is not None).value[0]
    if p is not None:
        psi -= p * (J - 1) + p**2 / (2 * at_t.pressure_modulus[0])
    return _twice(psi, problem)


def frozen(problem: Problem, model: Model) -> Forms:
    from benchmarks.speed.own_network import in_plain_torch
    from pann_fem.train import freeze

    return energy(problem, freeze(in_plain_torch(model), parameters={"t": (0, 1)}))


def external(problem: Problem, model: Model) -> Forms:
    from benchmarks.speed.external import external_forms  # only these two routes load torch

    return Forms(*external_forms(problem, model))


ROUTES = {
    "neo-Hooke": neo_hooke,
    "looped": neo_hooke,  # compiled with the loops that only the law's kernels get
    "looped Holzapfel-Ogden": holzapfel_ogden,
    "stress": written_out,
    "energy": energy,
    "frozen": frozen,
    "naive": naive,
    "external": external,
}

"""The same weights in torch, batched with torch.func, through dolfinx-external-operator."""

from collections.abc import Callable
from functools import partial
from typing import Any

import basix.ufl
import dolfinx_external_operator as deo
import numpy as np
import torch
import ufl
from dolfinx import fem
from torch.func import grad, jacfwd, vmap

from benchmarks.speed.problem import Problem
from pann_fem import Model
from pann_fem.fem.material.learned import mixed_law
from pann_fem.law.measures.kinematics import Kinematics
from pann_fem.train.ops import TORCH, in_torch

# Points in a batch: torch is fastest when its work arrays stay in the processor's cache.
CHUNK = 2048


def external_forms(problem: Problem, model: Model) -> tuple[Any, ...]:
    """The residual, the tangent, and what must run before the assembly of each."""
    numbers = mixed_law(model, [problem.t])
    law, p = in_torch(numbers), problem.p

    def psi(F: Any, t: Any) -> Any:
        return law.at(t, TORCH).jet(Kinematics(F).invariants, 0, mixed=p is not None).value[0]

    def at_points(derivatives: tuple[int, int]) -> Callable[..., np.ndarray]:
        function = vmap(
            {(0, 0): grad(psi), (1, 0): jacfwd(grad(psi))}[derivatives], chunk_size=CHUNK
        )
        return lambda F, t: (
            function(torch.from_numpy(F.reshape(-1, 3, 3)), torch.from_numpy(t.reshape(-1, 1)))
            .numpy()
            .ravel()
        )

    def space(shape: tuple[int, ...]) -> Any:
        cell, degree = problem.element.cell, problem.element.quadrature
        points = basix.ufl.quadrature_element(cell, value_shape=shape, degree=degree)
        return fem.functionspace(problem.mesh, points)

    P = deo.FEMExternalOperator(
        problem.F, problem.t, function_space=space((3, 3)), external_function=at_points
    )
    residual = ufl.inner(P, ufl.grad(problem.v)) * problem.dx
    if p is not None:  # what depends on t alone is evaluated once, outside the timing
        K = fem.Function(space(()))
        K.interpolate(fem.Expression(problem.t, K.function_space.element.interpolation_points))
        K.x.array[:] = numbers.at(K.x.array[:, None]).pressure_modulus[:, 0]
        work = -p * (ufl.det(problem.F) - 1) - p**2 / (2 * K)
        residual += ufl.derivative(work * problem.dx, problem.w)
    tangent = ufl.derivative(residual, problem.w, ufl.TrialFunction(problem.space))
    forms, operators = zip(*map(deo.replace_external_operators, (residual, tangent)), strict=True)

    operands: dict[Any, np.ndarray] = {}

    def before_residual() -> None:
        operands.update(deo.evaluate_operands(operators[0]))
        deo.evaluate_external_operators(operators[0], operands)

    # The tangent is taken where the residual was, and shares its operands.
    return *forms, before_residual, partial(deo.evaluate_external_operators, operators[1], operands)

"""Tractions, pressures, gravity and total forces as terms of the residual."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from pann_fem.errors import InputError
from pann_fem.fem.compiler.jit import compile_form
from pann_fem.fem.mesh.domain import alone
from pann_fem.fem.solver.loads.contribution import Contribution
from pann_fem.fem.solver.loads.definitions import Force, Gravity, Load, Pressure, Traction, Volume
from pann_fem.fem.solver.part.solid import Solid
from pann_fem.law.arguments import numbers


@singledispatch
def contribution_of(load: Load, solid: Solid) -> Contribution:
    """What a load adds to the equations. Each kind of load registers its own."""
    raise InputError(f"a {type(load).__name__} is no load: give a Traction or the like.")


class Distributed(Contribution):
    """A load's term of the residual. Its size is a Constant, so that no value is compiled in."""

    def __init__(self, load: Traction | Pressure | Gravity | Volume, solid: Solid) -> None:
        space, domain = solid.space, solid.space.domain
        self.load = load
        self._space = space
        self._where = load.title
        self.factor = fem.Constant(domain.mesh, 0.0)
        if isinstance(load, Gravity):
            domain.cells(load.region)
        elif domain.region(load.region).dim == domain.dim:
            raise InputError(f"{self._where} needs a region of the boundary, not one of cells.")
        self.measure = domain.measure(load.region, degree=self._degree(solid))
        if isinstance(load, Gravity):
            density = self._coefficient(load.density, "density", ())
            force = density * self._coefficient(load.acceleration, "acceleration", (domain.dim,))
            force *= space.weight
        elif isinstance(load, Traction):
            force = self._coefficient(load.value, "value", (domain.dim,)) * space.weight
        else:
            value = 1.0 if isinstance(load, Volume) else load.value
            force = -self._coefficient(value, "value", ()) * space.area_vector()
        self._force = force
        self.residual = self._work(force)

    def _degree(self, solid: Solid) -> int:
        return solid.degree

    def _work(self, force: Any) -> ufl.Form:
        return -self.factor * ufl.dot(force, self._space.v) * self.measure

    def set_loads(self, factor: Callable[[Load], float]) -> None:
        self.factor.value = factor(self.load)

    def _coefficient(self, value: Any, key: str, shape: tuple[int, ...]) -> Any:
        what = f"the {key} in {self._where}"
        if not isinstance(value, ufl.core.expr.Expr):
            return fem.Constant(self._space.domain.mesh, numbers(value, what, shape))
        if value.ufl_shape != shape:
            raise InputError(f"{what} must have the shape {shape}, not {value.ufl_shape}.")
        return value


class Fluid(Distributed):
    """A pressure on a wall.

    Attributes:
        reported: False if it varies in space, or if another of its name reports the same.
    """

    load: Pressure | Volume

    def __init__(self, load: Pressure | Volume, solid: Solid) -> None:
        super().__init__(load, solid)
        self.jacobian = ufl.derivative(self.residual, solid.space.state)
        self.reported = not isinstance(self.value, ufl.core.expr.Expr)

    def _degree(self, solid: Solid) -> int:
        """Exact on triangles too, so that a closed cavity has a symmetric Jacobian."""
        space = solid.space
        if not (space.domain.simplex and space.domain.dim == 3):
            return solid.degree
        on_faces = 3 if space.jumps else space.degree  # those have bubbles
        return max(solid.degree, 3 * on_faces - 2)

    @property
    def value(self) -> Any:
        """At the factor 1: a number, or a UFL expression."""
        return self.load.value if isinstance(self.load, Pressure) else 1.0

    def confine(self, wet: fem.Function) -> None:
        """From now on, act only by this share, from 0 to 1."""
        self.residual = self._work(wet * self._force)
        self.jacobian = ufl.derivative(self.residual, self._space.state)

    def report(self) -> dict[str, dict[str, Any]]:
        if not self.reported:
            return {}
        return {"pressures": {self.load.label: float(self.factor.value * self.value)}}


class Nodal(Contribution):
    """A total force on edges or points, as forces at this rank's nodes."""

    def __init__(self, load: Force, value: np.ndarray, solid: Solid) -> None:
        self.load = load
        space = solid.space
        region = space.domain.region(load.region)
        V = space.layout.space
        mesh = space.domain.mesh
        owned = mesh.topology.index_map(region.dim).size_local
        shares = np.zeros(len(space.layout.x))
        for entity in region.entities[region.entities < owned]:
            nodes = fem.locate_dofs_topological(V, region.dim, np.array([entity]), remote=False)
            x = space.layout.x[nodes]
            distances = np.linalg.norm(x[:, None] - x, axis=-1)
            # Simpson's rule on an edge with a middle node, which is the nearest to the others.
            middle = (distances.max(1) < 0.99 * distances.max()) * 3.0 + 1.0
            shares[nodes] += (distances.max() or 1.0) * middle / middle.sum()
        self._forces = np.zeros(len(space.state.x.array))
        self._forces[space.layout.nodes] = np.outer(
            shares / mesh.comm.allreduce(shares.sum()), value
        )

    def set_loads(self, factor: Callable[[Load], float]) -> None:
        self._factor = factor(self.load)

    def add_residual(self, array: np.ndarray) -> None:
        array -= self._factor * self._forces


@contribution_of.register
def _total(load: Force, solid: Solid) -> Contribution:
    domain = solid.space.domain
    options = dict[str, Any](history=load.history, name=load.name)
    value = numbers(load.value, f"the value in the force of {load.label!r}", (domain.dim,))
    dim = domain.region(load.region).dim
    if dim < domain.dim - 1:
        return Nodal(load, value, solid)
    measure = compile_form(alone(solid.space.weight * domain.measure(load.region)))
    if not (size := domain.mesh.comm.allreduce(fem.assemble_scalar(measure))) > 0.0:
        raise InputError(f"the force of {load.label!r} has no area to act on: name other faces.")
    if dim == domain.dim:
        return Distributed(Gravity(value / size, density=1.0, region=load.region, **options), solid)
    return Distributed(Traction(load.region, value / size, **options), solid)


contribution_of.register(Traction | Gravity, Distributed)
contribution_of.register(Pressure, Fluid)

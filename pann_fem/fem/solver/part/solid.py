"""The part itself: the energy that its laws store."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la

from pann_fem.fem.compiler.jit import compile_form, compile_jacobian
from pann_fem.fem.mesh.domain import alone
from pann_fem.fem.sampling import Sampler
from pann_fem.fem.solver.part import laws
from pann_fem.fem.solver.part.discretisation import Discretisation
from pann_fem.fem.solver.part.memory import PartMemory

# In units of μ. From 2 to 50 of them, Biot's stretch comes out within 2 % on coarse meshes.
STABILISATION_MODULUS = 10.0
# In units of μ, by dimension and degree. With these, a coarse beam softens evenly with the share.
BUBBLE_MODULUS = {(2, 1): 0.15, (3, 1): 0.004, (2, 2): 2e-4, (3, 2): 1e-4}


class Solid:
    """The internal forces, with one form for each law, at the quadrature of the given degree.

    Args:
        mixed_share: Of the mixed form in the energy. The rest is the displacement form.

    Attributes:
        laws: Those that are in force: of a material with memory, that of the present step.
    """

    def __init__(
        self, space: Discretisation, by_region: laws.Laws, degree: int, mixed_share: float
    ) -> None:
        self.space = space
        self.degree = degree
        self.memory = PartMemory(space, by_region, degree)
        self.laws = by_region = self.memory.laws
        partly = 0.0 < mixed_share < 1.0
        self._share = fem.Constant(space.domain.mesh, mixed_share) if partly else None
        self._measures = [space.domain.measure(region, degree=degree) for _, region in by_region]
        self._stored = stored = [
            (self._of(law, laws.density) + self._bubble_penalty(law)) * space.weight * dx
            for (law, _), dx in zip(by_region, self._measures, strict=True)
        ]
        self.energy = sum(stored)
        self.residuals = [ufl.derivative(energy, space.state) for energy in stored]
        self.jacobians = [ufl.derivative(term, space.state) for term in self.residuals]
        self.sampler = Sampler(space.domain.mesh, degree, space.F, space.weight)

    def _of(self, law: Any, quantity: Callable[[Any, Any, Any], Any]) -> Any:
        """`laws.density` or `laws.stress` in the form that this part has."""
        space, p = self.space, self.space.p
        bulk = None if space.dilatation is None else law.pressure_modulus(space.domain.mesh)
        if bulk is not None:  # J is an unknown, so it can bear the mixed form's bulk modulus
            p = -bulk * space.dilatation
        whole = quantity(law, space.F, p)
        if self._share is None:
            return whole
        return self._share * whole + (1.0 - self._share) * quantity(law, space.F, None)

    def _bubble_penalty(self, law: Any) -> Any:
        """An energy that lets the bubbles of simplices in by the share of the mixed form.

        They cure some of those cells' stiffness in bending, so results would jump if they came at
        once. Only they have derivatives beyond the element's degree.
        """
        space, mesh = self.space, self.space.domain.mesh
        straight = mesh.ufl_domain().is_piecewise_linear_simplex_domain()
        if self._share is None or not (space.jumps and straight):
            return 0.0
        curvature = ufl.grad(space.u)
        for _ in range(space.degree):
            curvature = ufl.grad(curvature)
        curvature *= ufl.CellDiameter(mesh) ** space.degree
        modulus = BUBBLE_MODULUS[space.domain.dim, space.degree] * law.shear_modulus(mesh)
        modulus *= 1.0 / self._share - 1.0
        return modulus * ufl.inner(curvature, curvature) / 2.0

    @cached_property
    def stresses(self) -> list[Any]:
        """For each law, P as an expression."""
        return [self._of(law, laws.stress) for law, _ in self.laws]

    @cached_property
    def responses(self) -> list[Callable[[np.ndarray], list[np.ndarray]]]:
        """For each law, a function from cells to P and ψ at their quadrature points."""
        return [
            self.sampler.compile(P, self._of(law, laws.density))
            for P, (law, _) in zip(self.stresses, self.laws, strict=True)
        ]

    @cached_property
    def _energies(self) -> list[Any]:
        return [compile_form(alone(form)) for form in self._stored]

    def stored_energy(self) -> float:
        mine = sum(fem.assemble_scalar(form) for form in self._energies)
        return float(self.space.domain.mesh.comm.allreduce(mine))

    def energy_at_rest(self) -> float:
        """A user's law may have any."""
        with self._at_rest():
            return self.stored_energy()

    @contextmanager
    def _at_rest(self) -> Iterator[None]:
        values = self.space.state.x.array
        kept, values[:] = values.copy(), 0.0
        try:
            with self.memory.set_to(None, 0.0):
                yield
        finally:
            values[:] = kept

    def energy_of_assumed_bulk(self) -> float:
        """What the laws whose K is only assumed store as a change of volume."""
        space = self.space
        mesh = self.space.domain.mesh
        mine = 0.0
        for (law, _), dx in zip(self.laws, self._measures, strict=True):
            if space.p is not None and law.assumes_bulk_modulus:
                density = space.p**2 / (2.0 * law.pressure_modulus(mesh))
                mine += fem.assemble_scalar(compile_form(alone(density * space.weight * dx)))
        return float(mesh.comm.allreduce(mine))

    def moduli(self) -> dict[str, Any]:
        """Those that the pressure's rows of the Jacobian have, for a preconditioner."""
        moduli = laws.moduli(self.space.domain, self.laws) if self.space.mixed else {}
        if self._share is None:
            return moduli
        powers = {"shear_modulus": 2, "bulk_modulus": 1}
        return {name: value / self._share ** powers[name] for name, value in moduli.items()}

    def guarded_residuals(self) -> list[ufl.Form]:
        """The residuals, but NaN in an inverted cell: not every law is undefined there."""
        space = self.space
        guard = fem.Constant(space.domain.mesh, 0.0) * sum(map(ufl.sqrt, space.stretches))
        pairs = zip(self.residuals, self._measures, strict=True)
        return [term + guard * space.v[0] * dx for term, dx in pairs]

    @cached_property
    def diagonal_at_rest(self) -> np.ndarray:
        """Of the Jacobian, like the state's array: a stiffness that follows units and grading."""
        state = self.space.state.x
        diagonal = la.vector(state.index_map, state.block_size)
        with self._at_rest():
            for form in self.jacobians:
                part = fem.assemble_matrix(compile_jacobian(alone(form))).to_scipy(ghosted=True)
                diagonal.array[:] += part.diagonal()[: len(diagonal.array)]
        diagonal.scatter_reverse(la.InsertMode.add)
        diagonal.scatter_forward()
        return np.array(diagonal.array)

    @cached_property
    def viscous_stiffness(self) -> float:
        """The root of ∫ μ² dx over the materials with memory. Collective."""
        sampler, squares = self.sampler, 0.0
        kinematics = sampler.kinematics
        for n, _, cells in self.memory.regions:
            modulus = sampler.values_of(self.laws[n][0].shear_modulus(sampler.mesh))
            squares += sum(
                (kinematics(x)[1] * modulus(x) ** 2).sum() for x in sampler.chunks(cells)
            )
        return float(np.sqrt(sampler.mesh.comm.allreduce(squares)))

    def volume_errors(self) -> list[Any]:
        """For each law of the mixed form, ∂ψ/∂p: the J that the pressure allows, less J."""
        p = ufl.variable(self.space.p)
        return [ufl.diff(laws.density(law, self.space.F, p), p) for law, _ in self.laws]

    def volumetric_stabilisation(self) -> list[ufl.Form]:
        """A stiffness against changes of J that the pressure does not see, and against no others.

        Under strong compression, a mixed element gives way in such modes before the material does.
        """
        space, forms = self.space, []
        V = space.state.function_space
        p = ufl.variable(space.p)
        for (law, _), dx in zip(self.laws, self._measures, strict=True):
            volume_error = ufl.diff(laws.density(law, space.F, p), p)
            modulus = STABILISATION_MODULUS * law.shear_modulus(space.domain.mesh)
            compliance = -ufl.diff(volume_error, p)
            modulus /= 1.0 + 2.0 * modulus * compliance  # below half the bulk modulus
            test, trial = (
                ufl.derivative(volume_error, space.state, one(V))
                for one in (ufl.TestFunction, ufl.TrialFunction)
            )
            forms.append(modulus * trial * test * space.weight * dx)
        return forms

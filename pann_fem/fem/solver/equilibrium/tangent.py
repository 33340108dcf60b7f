"""The equations in numbers: their residual, their Jacobian, and solves with it."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from dolfinx import fem, la
from petsc4py import PETSc

from pann_fem.fem.compiler.jit import compile_form
from pann_fem.fem.linear import ContactSolver, LinearSolver
from pann_fem.fem.linear.assembly import BilinearForm, assembler
from pann_fem.fem.linear.direct import mumps
from pann_fem.fem.linear.native.loops import available_loops
from pann_fem.fem.mesh.domain import alone
from pann_fem.fem.parallel import greatest
from pann_fem.fem.solver.equilibrium.entries import ExtraEntries
from pann_fem.fem.solver.equilibrium.equations import Equations
from pann_fem.fem.solver.equilibrium.kept_forms import KeptForms

_numbers = itertools.count()
# Loads are linear in time, or nearly, so a difference over this share of a step is their rate.
RATE_STEP = 1e-6


class Tangent:
    """Compiles and assembles the equations. Arrays hold the unknowns that this rank owns.

    Attributes:
        residual: Unconstrained, so that it holds the reactions at the supports.
        internal: The share of the solid in it.
        held, moving, free: The prescribed unknowns, all displacements, and the free ones.
        pressures: How many there are on all ranks.
        forms: Those that the matrix holds.
        is_outdated: Whether the last solve may have ended far from where its Jacobian was made.
    """

    def __init__(self, equations: Equations, method: str, options: dict[str, Any]) -> None:
        self._equations = equations
        solid = equations.solid
        space = equations.space
        self._comm = space.domain.mesh.comm
        dofmap = space.state.function_space.dofmap
        external = equations.residuals[len(solid.residuals) :]
        self._internal = [compile_form(alone(form)) for form in solid.guarded_residuals()]
        self._external = [compile_form(alone(form)) for form in external]
        self._jacobians = list(map(BilinearForm, equations.jacobians))
        self.owned = dofmap.index_map.size_local * dofmap.index_map_bs
        self.held = equations.supports.dofs[equations.supports.dofs < self.owned]
        self.moving = space.layout.nodes[: space.layout.owned].ravel()
        self.free = np.setdiff1d(np.sort(self.moving), self.held, assume_unique=True)
        self.pressures = self._comm.allreduce(self.owned - len(self.moving)) * space.mixed
        self.residual = la.vector(dofmap.index_map, dofmap.index_map_bs)
        self._work = la.vector(dofmap.index_map, dofmap.index_map_bs)

        loops = available_loops(self._comm, "matrix")
        self._assembler = assembler(space.state.function_space, equations.supports.bc, loops)
        self.matrix = self._assembler.matrix
        self._x, self._rhs = self.matrix.createVecs()
        self.extra = ExtraEntries(self.matrix, self.held)
        self._stiffeners: list[BilinearForm] = []
        self.forms = KeptForms(space)
        self.is_outdated = True
        self._drag: tuple[np.ndarray, np.ndarray] | None = None
        self.ksp = _ksp(self.matrix.comm, options)
        self.ksp.setOperators(self.matrix)
        moduli = solid.moduli()
        kind = ContactSolver if equations.switches else LinearSolver
        self.linear = kind(self.ksp, space.state, method=method, weight=space.weight, **moduli)
        if options:
            self.ksp.setFromOptions()
        self._own_rtol = "ksp_rtol" in options

    def assemble_residual(self) -> bool:
        """Assemble at the present state. False if a cell is inverted, which makes a NaN."""
        for vector, forms in ((self.residual, self._internal), (self._work, self._external)):
            vector.array[:] = 0.0
            for form in forms:
                fem.assemble_vector(vector.array, form)
        for one in self._equations.contributions:
            one.add_residual(self._work.array)
        for vector in (self.residual, self._work):
            vector.scatter_reverse(la.InsertMode.add)
        self.internal = self.residual.array[: self.owned].copy()
        self.residual.array[:] += self._work.array
        if self._drag:
            weights, anchor = self._drag
            state = self._equations.space.state.x.array[: self.owned]
            self.residual.array[: self.owned] += weights * (state - anchor)
        return greatest(self._comm, abs(self.residual.array[: self.owned])) < 1e150

    def assemble_jacobian(self, *, symmetric: bool = False) -> None:
        """`symmetric` asks for the stiffness by which stability is judged."""
        self._assemble_forms(self._jacobians + self._stiffeners * symmetric)
        self.is_outdated = False
        if symmetric and self._stiffeners:
            self.forms.forget()
        else:
            self.forms.note()
        given = self._add_entries(symmetric)
        self._rhs.array[:] = self._drag[0] if self._drag else 0.0
        self._rhs.array[self.held] = 1.0
        self.matrix.setDiagonal(self._rhs, PETSc.InsertMode.ADD_VALUES)
        conservative = len(self._jacobians) == len(self._internal)
        if conservative and not given:
            self.matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)

    def _assemble_forms(self, forms: list[BilinearForm]) -> None:
        self._assembler.assemble(forms)

    def update_contact(self) -> None:
        """The Jacobian with the present entries of contact, and the forms as last assembled."""
        self.extra.take_from(self.matrix)
        self._add_entries(symmetric=False)

    def linearise_solution(self) -> None:
        """Hold the Jacobian of the state that has just converged, also after a test of it."""
        switches = self._equations.switches
        if switches:  # a contact that has been restored has yet to find its points
            self.assemble_residual()
        if self.is_outdated or not self.forms:
            self.assemble_jacobian()
        elif switches:
            self.update_contact()

    def _add_entries(self, symmetric: bool) -> bool:
        """Those that no form assembles. False if there are none."""
        entries = [one.entries(symmetric) for one in self._equations.contributions]
        given = [one for one in entries if one is not None]
        if given and self.extra.add_to(self.matrix, [blocks for one in given for blocks in one]):
            self.linear.forget()
        return bool(given)

    def stiffen(self) -> bool:
        """From now on, judge stability without the mixed element's own modes. False if so already.

        Linear elements are left alone, since they change J even where they only bend.
        """
        solid = self._equations.solid
        if self._stiffeners or not solid.space.mixed or solid.space.degree == 1:
            return False
        self._stiffeners = list(map(BilinearForm, solid.volumetric_stabilisation()))
        return True

    @contextmanager
    def tolerating(self, rtol: float) -> Iterator[None]:
        """Let multigrid stop at this share of the residual, unless the user has set a share."""
        usual = self.ksp.rtol
        if not self._own_rtol and self.ksp.getType() == "python":
            self.ksp.rtol = rtol
        try:
            yield
        finally:
            self.ksp.rtol = usual

    @contextmanager
    def dragged(self, weights: np.ndarray, anchor: np.ndarray) -> Iterator[None]:
        """Tie each unknown to an anchor by a spring."""
        self._drag = weights, anchor
        try:
            yield
        finally:
            self._drag = None

    def negative_eigenvalues(self) -> int | None:
        """Of the Jacobian as last assembled, beyond those of the pressures. None if unknown."""
        return self.linear.negative_eigenvalues(self.pressures)

    def rates(self, span: float) -> tuple[np.ndarray, np.ndarray]:
        """d/dtime of the lifted residual and of the excesses, with the state held."""
        equations = self._equations
        sides = []
        now = equations.time
        later = now + RATE_STEP * span
        for time in (later, now):
            equations.set_time(time)
            self.assemble_residual()
            excess = [constraint.excess() for constraint in equations.constraints]
            sides.append(np.append(self.lifted_residual(), excess))
        rates = (sides[0] - sides[1]) / (later - now)
        return rates[: self.owned], rates[self.owned :]

    def lifted_residual(self) -> np.ndarray:
        """The residual as it would be with the supports met, and at those, how far they are not."""
        supports = self._equations.supports
        state = self._equations.space.state.x.array
        lifted = self.residual.array[: self.owned].copy()
        gap = state - supports.values.x.array
        if greatest(self._comm, abs(gap[self.held])) > 0.0:
            self._work.array[:] = 0.0
            for form in (one.form for one in self._jacobians):
                fem.apply_lifting(self._work.array, [form], [[supports.bc]], [state], alpha=-1.0)
            self._work.scatter_reverse(la.InsertMode.add)
            lifted += self._work.array[: self.owned]
            lifted -= self.extra.times(gap[: self.owned] - self.without_held(gap))
        lifted[self.held] = gap[self.held]
        return lifted

    def without_held(self, array: np.ndarray, value: Any = 0.0) -> np.ndarray:
        copy = np.array(array[: self.owned])
        copy[self.held] = value
        return copy

    def solve(self, rhs: np.ndarray, *, transposed: bool = False) -> np.ndarray:
        """Solve with the Jacobian as last assembled. All NaN if the linear solver fails."""
        self._rhs.array[:] = rhs
        try:
            (self.linear.solve_transposed if transposed else self.ksp.solve)(self._rhs, self._x)
        except PETSc.Error as error:
            if error.__cause__ is not None:  # raised by Python code inside PETSc, as by Ctrl-C
                raise error.__cause__ from None
            raise
        failed = not transposed and self.ksp.getConvergedReason() < 0
        return np.full(self.owned, np.nan) if failed else np.array(self._x.array_r)


def _ksp(comm: Any, options: dict[str, Any]) -> PETSc.KSP:
    """With a prefix of its own, under which the options stand in PETSc's database."""
    ksp = PETSc.KSP().create(comm)
    ksp.setOptionsPrefix(f"pann_fem_{next(_numbers)}_")
    if options.get("pc_type") in ("lu", "cholesky") and "pc_factor_mat_solver_type" not in options:
        name = mumps.package(comm.size)
        margin = {"mat_mumps_icntl_14": mumps.MARGINS[0]} if name == "mumps" else {}
        options = {"pc_factor_mat_solver_type": name, **margin, **options}
    database = PETSc.Options(ksp.getOptionsPrefix())
    for key, value in options.items():
        database[key] = value
    return ksp

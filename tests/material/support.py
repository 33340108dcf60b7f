"""Small meshes and quick compilation for the tests of the law in UFL."""

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from mpi4py import MPI

from tests.untrained import random_model

QUICK = {"cffi_extra_compile_args": ["-O0", "-g0"]}


def small_model(k=1, **structure):
    return random_model("type1", k, **{"width": 4, "t_width": 2, "t_depth": 1, **structure})


def assemble(form):
    """A number, a vector or a dense matrix."""
    compiled = fem.form(form, jit_options=QUICK)
    if compiled.rank == 0:
        return fem.assemble_scalar(compiled)
    if compiled.rank == 1:
        return fem.assemble_vector(compiled).array.copy()
    A = petsc.assemble_matrix(compiled)
    A.assemble()
    return A.convert("dense").getDenseArray().copy()


def assert_close(actual, expected, tolerance=1e-10):
    error, size = np.abs(actual - expected).max(), np.abs(expected).max()
    assert error < tolerance * size, f"an error of {error:.3g} in values of {size:.3g}"


def difference(evaluate, values, direction, h=1e-5):
    """The central difference of `evaluate()` as `values` moves in place."""
    start, ends = values.copy(), []
    for sign in (1.0, -1.0):
        values[:] = start + sign * h * direction
        ends.append(evaluate())
    values[:] = start
    return (ends[0] - ends[1]) / (2.0 * h)


class Points:
    """A mesh with one cell for each state, on which expressions are evaluated."""

    def __init__(self, n):
        self.mesh, self.n = mesh.create_unit_interval(MPI.COMM_SELF, n), n

    def field(self, values):
        shape = np.shape(values)[1:]
        field = fem.Function(fem.functionspace(self.mesh, ("DG", 0, shape) if shape else ("DG", 0)))
        by_dof = field.x.array.reshape(self.n, -1)
        by_dof[field.function_space.dofmap.list[:, 0]] = np.reshape(values, (self.n, -1))
        return field

    def evaluate(self, *expressions, flags=QUICK):
        """The values of each expression, from one compilation."""
        entries = [e[index] for e in expressions for index in np.ndindex(e.ufl_shape)]
        compiled = fem.Expression(ufl.as_vector(entries), np.array([[0.5]]), jit_options=flags)
        values = compiled.eval(self.mesh, np.arange(self.n, dtype=np.int32)).reshape(self.n, -1)
        ends = np.cumsum([np.prod(e.ufl_shape, dtype=int) for e in expressions])
        parts = np.split(values, ends[:-1], axis=1)
        return [v.reshape(self.n, *e.ufl_shape) for v, e in zip(parts, expressions, strict=True)]


class Square:
    """A deformed square in plane strain, with a nodal t."""

    def __init__(self, degree=2, n=2):
        self.mesh = mesh.create_unit_square(MPI.COMM_SELF, n, n)
        self.V = fem.functionspace(self.mesh, ("P", degree, (2,)))
        self.u, self.t = fem.Function(self.V), fem.Function(fem.functionspace(self.mesh, ("P", 1)))
        self.u.interpolate(lambda x: 0.2 * np.sin([x[0] + 2.0 * x[1], x[0] * x[1]]))
        self.t.interpolate(lambda x: 0.1 + 0.5 * x[0] + 0.3 * x[1] ** 2)
        self.F = ufl.Identity(2) + ufl.grad(self.u)
        self.v, self.du = ufl.TestFunction(self.V), ufl.TrialFunction(self.V)

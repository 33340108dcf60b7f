"""PETSc settings for the tangent: a factorisation for small problems, multigrid for large ones."""

from pann_fem.fem.compiler.jit import require_present_dolfinx
from pann_fem.fem.linear.solver import METHODS, ContactSolver, LinearSolver

__all__ = ["METHODS", "ContactSolver", "LinearSolver"]

require_present_dolfinx()

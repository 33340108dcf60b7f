"""PETSc settings for the tangent: a factorisation for small problems, multigrid for large ones."""

from pann_fem.fem.solver.linear.solver import METHODS, ContactSolver, LinearSolver

__all__ = ["METHODS", "ContactSolver", "LinearSolver"]

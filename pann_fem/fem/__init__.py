"""Finite elements: the law in UFL, and a solver for graded parts."""

from pann_fem.fem.domain import Domain, box
from pann_fem.fem.jit import compile_form, jit_options
from pann_fem.fem.linear import LinearSolver
from pann_fem.fem.loads import Displacement, Gravity, Pressure, Rotation, Traction, Volume
from pann_fem.fem.material import Material
from pann_fem.fem.meshfiles import read_mesh
from pann_fem.fem.parameters import t_from_tags
from pann_fem.fem.problem import Problem
from pann_fem.fem.ranges import Excursion, check_range
from pann_fem.fem.results import Results
from pann_fem.fem.run import solve_case
from pann_fem.fem.stepping import ConvergenceError, Step

__all__ = [
    "ConvergenceError",
    "Displacement",
    "Domain",
    "Excursion",
    "Gravity",
    "LinearSolver",
    "Material",
    "Pressure",
    "Problem",
    "Results",
    "Rotation",
    "Step",
    "Traction",
    "Volume",
    "box",
    "check_range",
    "compile_form",
    "jit_options",
    "read_mesh",
    "solve_case",
    "t_from_tags",
]

"""Finite elements: the law in UFL, and a solver for graded parts.

Names are imported on first use, so that a script with a solver of its own loads none of ours.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pann_fem.fem.case.run import solve_case
    from pann_fem.fem.case.sweep import sweep_case
    from pann_fem.fem.cells.run import homogenise_case
    from pann_fem.fem.cells.unit_cell import UnitCell
    from pann_fem.fem.compiler.jit import compile_form, jit_options
    from pann_fem.fem.handover.slicing import slice_case
    from pann_fem.fem.linear import LinearSolver
    from pann_fem.fem.material.elements import mixed_element
    from pann_fem.fem.material.excursions import Excursion
    from pann_fem.fem.material.learned import Material
    from pann_fem.fem.material.parameters import t_from_tags
    from pann_fem.fem.material.plain import Fibres, Gent, MooneyRivlin, NeoHooke, Ogden, Yeoh
    from pann_fem.fem.material.ranges import check_range
    from pann_fem.fem.material.sheet import PlaneStress
    from pann_fem.fem.material.state import State
    from pann_fem.fem.mesh.boxes import box
    from pann_fem.fem.mesh.domain import Domain
    from pann_fem.fem.mesh.files import read_mesh
    from pann_fem.fem.output.results import Results
    from pann_fem.fem.solver.contact import Contact, Obstacle
    from pann_fem.fem.solver.equilibrium.step import ConvergenceError, Step
    from pann_fem.fem.solver.loads.definitions import (
        Displacement,
        Force,
        Gravity,
        Pressure,
        Roller,
        Rotation,
        Traction,
        Volume,
    )
    from pann_fem.fem.solver.path.critical import CriticalPoint
    from pann_fem.fem.solver.problem import Problem

__all__ = [
    "Contact",
    "ConvergenceError",
    "CriticalPoint",
    "Displacement",
    "Domain",
    "Excursion",
    "Fibres",
    "Force",
    "Gent",
    "Gravity",
    "LinearSolver",
    "Material",
    "MooneyRivlin",
    "NeoHooke",
    "Obstacle",
    "Ogden",
    "PlaneStress",
    "Pressure",
    "Problem",
    "Results",
    "Roller",
    "Rotation",
    "State",
    "Step",
    "Traction",
    "UnitCell",
    "Volume",
    "Yeoh",
    "box",
    "check_range",
    "compile_form",
    "homogenise_case",
    "jit_options",
    "mixed_element",
    "read_mesh",
    "slice_case",
    "solve_case",
    "sweep_case",
    "t_from_tags",
]
# From the lowest layer up: a name is taken from the first module that has it.
_HOMES = (
    "compiler.jit",
    "material.learned",
    "material.parameters",
    "material.ranges",
    "material.plain",
    "material.sheet",
    "material.state",
    "material.elements",
    "solver.loads.definitions",
    "mesh.domain",
    "mesh.boxes",
    "mesh.files",
    "linear",
    "solver.problem",
    "solver.contact",
    "output.results",
    "case.run",
    "case.sweep",
    "cells.unit_cell",
    "cells.run",
    "handover.slicing",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"{__name__}.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

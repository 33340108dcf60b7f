"""The timed problems. Each takes its number of cells, and gives its `Problem` and a force."""

import subprocess
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

import pann_fem
from benchmarks.reference import indentation
from benchmarks.solve import learned
from benchmarks.solve.peers import STEPS, Block
from pann_fem.fem import Displacement, Problem, Traction, Volume, box, design, read_mesh

MODEL = "ecoflex-00-10"
COMM = MPI.COMM_WORLD
Solved = tuple[Problem, float]
Law = Callable[[Any], Any]


class Rubber:
    """ψ = (Ī1 − 3) / 2 + 500 (J − 1)² in plain UFL, split as in FElupe, for the same forces."""

    bulk, nearly_incompressible = 1000.0, True

    def energy(self, F: Any) -> Any:
        return self._distortion(F) + self.bulk / 2 * (ufl.det(F) - 1) ** 2

    def mixed_energy(self, F: Any, p: Any) -> Any:
        return self._distortion(F) - p * (ufl.det(F) - 1) - p * p / (2 * self.bulk)

    def _distortion(self, F: Any) -> Any:
        return (ufl.inner(F, F) * ufl.det(F) ** (-2 / 3) - 3) / 2


def _foam(_: Any) -> Any:
    """It is solved in the displacement form, as the peers solve it."""
    return pann_fem.fem.NeoHooke(1.0, bulk_modulus=10.0)


def _graded(domain: Any, element: tuple[str, int] = ("Lagrange", 1)) -> Any:
    t = fem.Function(fem.functionspace(domain.mesh, element))
    t.interpolate(lambda x: 100.0 * np.sin(x[2] + 0.5 * x[0] * x[1]) ** 2)
    return pann_fem.Material(pann_fem.load(MODEL), t=t)


def _layered(domain: Any) -> Any:
    t = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
    t.interpolate(lambda x: 100.0 * x[2])
    return pann_fem.Material(learned.model(), t=t)


def _bonded(block: Block, cell: str, degree: int, law: Law, **options: Any) -> Solved:
    domain = box(block.size, block.cells, cell=cell)
    x, y, z = block.move
    loads = [Displacement("zmin", x=0, y=0, z=0), Displacement("zmax", x=x, y=y, z=z)]
    problem = Problem(domain, law(domain), loads, degree=degree, **options)
    return problem, problem.solve(STEPS)[-1].reactions["zmax"][2]


def cube(cell: str, degree: int, law: Law, n: int, **options: Any) -> Solved:
    return _bonded(Block.cube(n), cell, degree, law, **options)


def bent(block: Callable[[int], Block], n: int, **options: Any) -> Solved:
    return _bonded(block(n), "hexahedron", 1, _foam, mixed=False, **options)


def ball(n: int, **options: Any) -> Solved:
    """The deep indentation, with n cells along the sphere's radius."""
    problem = indentation.block(3, indentation.RADIUS / n, **options)
    return problem, -problem.solve(indentation.STEPS)[-1].reactions["sphere"][2]


@cache
def finger_mesh(chambers: int) -> tuple[Any, Path]:
    folder = tempfile.TemporaryDirectory()
    path = Path(COMM.bcast(folder.name), "finger.msh")
    if COMM.rank == 0:
        source = Path(__file__).parents[2] / "meshes" / "finger.geo"
        options = ["-3", "-v", "2", "-setnumber", "chambers", str(chambers)]
        subprocess.run(["gmsh", *options, source, "-o", path], check=True)
    COMM.barrier()
    return folder, path


def finger(chambers: int, **options: Any) -> Solved:
    """The gallery's pneumatic finger; its pressure stands for the force."""
    domain = read_mesh(finger_mesh(chambers)[1])
    t = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1)))
    t.interpolate(lambda x: np.clip(12.0 * (x[2] - 3.0), 0.0, 60.0))
    loads = [Displacement("symmetry", y=0), Displacement("root", x=0, y=0, z=0)]
    law = pann_fem.Material(pann_fem.load(MODEL), t=t)
    problem = Problem(domain, law, [*loads, Volume("chambers", ratio=2.6)], **options)
    return problem, problem.solve(10)[-1].pressures["chambers"]


def contact(n: int, **options: Any) -> Solved:
    """A quarter of a graded pad, into which a ball sinks by a fifth of its thickness."""
    from pann_fem.fem.solver.contact import Obstacle

    domain = box((1, 1, 0.5), (n, n, n // 2))
    loads: list[Any] = [Displacement("xmin", x=0), Displacement("ymin", y=0)]
    loads += [Displacement("zmin", x=0, y=0, z=0)]
    loads += [Obstacle("sphere", centre=(0, 0, 1.5), radius=1.0, move=(0, 0, -0.1))]
    problem = Problem(domain, _graded(domain), loads, **options)
    return problem, problem.solve(STEPS)[-1].reactions["zmin"][2]


def stiffest(n: int, **options: Any) -> Solved:
    """Fifteen iterations towards the stiffest cantilever; its compliance stands for the force."""
    domain = box((40, 10), (4 * n, n))
    t = design.cell_field(domain, 50.0)
    loads = [Displacement("xmin", x=0, y=0), Traction("xmax", (0, -0.05))]
    law = pann_fem.Material(pann_fem.load(MODEL), t=t)
    problem = Problem(domain, law, loads, geometry="plane_strain", **options)
    settings: dict[str, Any] = {"mean": 50.0, "smoothing": 1.0, "iterations": 15, "quiet": True}
    return problem, design.optimise(design.Compliance(problem), t, **settings).objective


# By name: the problem, and its cells along an edge.
CASES: dict[str, tuple[Callable[..., Solved], int]] = {
    "graded-Q1-16": (partial(cube, "hexahedron", 1, _graded), 16),
    "graded-Q2-8": (partial(cube, "hexahedron", 2, _graded), 8),
    "graded-Q2-12": (partial(cube, "hexahedron", 2, _graded), 12),
    "graded-P2-14": (partial(cube, "tetrahedron", 2, _graded), 14),
    "cellwise-P2-6": (partial(cube, "tetrahedron", 2, partial(_graded, element=("DG", 0))), 6),
    "rubber-Q1-16": (partial(cube, "hexahedron", 1, lambda _: Rubber()), 16),
    "rubber-Q2-8": (partial(cube, "hexahedron", 2, lambda _: Rubber()), 8),
    "foam-Q1-16": (partial(cube, "hexahedron", 1, _foam, mixed=False), 16),
    "foam-Q1-24": (partial(cube, "hexahedron", 1, _foam, mixed=False), 24),
    "learned-Q1-16": (partial(cube, "hexahedron", 1, _layered, mixed=False), 16),
    "strip": (partial(bent, Block.strip), 4),
    "sheet": (partial(bent, Block.sheet), 2),
    "ball": (ball, 12),
    "finger": (finger, 12),
    "contact": (contact, 8),
    "design": (stiffest, 16),
}

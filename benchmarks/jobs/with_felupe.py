"""Two jobs in FElupe. It takes a name and the numbers as JSON, and prints the greatest force."""

import ctypes
import json
import sys
from typing import Any

import felupe as fem
import numpy as np
from pypardiso import PyPardisoSolver
from scipy import sparse

# With longer steps at first, it stays on the flat path.
SHARES = np.append(np.linspace(0.0, 0.03, 13)[1:], np.geomspace(0.03, 1.0, 13)[1:])
PARDISO = PyPardisoSolver(mtype=-2)


def _symmetric(A: Any, b: np.ndarray) -> np.ndarray:
    return np.asarray(PARDISO.solve(sparse.triu(A, format="csr"), b)).ravel()


def sheet(size: Any, cells: Any, mu: float, bulk: float, move: float, imperfection: float) -> float:
    mesh = fem.Cube(b=size, n=tuple(np.add(cells, 1)))
    mesh = mesh.add_midpoints_edges().add_midpoints_faces().add_midpoints_volumes()
    mesh.points[:, 2] += imperfection * np.sin(np.pi * mesh.points[:, 0] / size[0]) ** 2
    field = fem.FieldContainer([fem.Field(fem.RegionTriQuadraticHexahedron(mesh), dim=3)])
    solid = fem.SolidBody(fem.NeoHooke(mu=mu, bulk=bulk), field)
    faces = {
        "root": fem.Boundary(field[0], fx=0.0),
        "guide": fem.Boundary(field[0], fx=size[0], skip=(True, False, False)),
        "move": fem.Boundary(field[0], fx=size[0], skip=(False, True, True)),
    }
    step = fem.Step([solid], ramp={faces["move"]: move * SHARES}, boundaries=faces)
    fem.Job([step]).evaluate(solver=_symmetric, verbose=0)
    return abs(float(fem.tools.force(field, solid.results.force, faces["move"])[0]))


def pad(size: Any, cells: Any, library: str, states: int, t: Any, course: Any) -> float:
    """`t` is that at both plates, and `course` lists times and moves. FElupe's axis is its x."""
    step_all = ctypes.CDLL(library).step_all
    arrays = [np.ctypeslib.ndpointer(float, flags="C")] * 6
    step_all.argtypes = [ctypes.c_long, ctypes.c_double, *arrays]
    mesh = fem.Rectangle(b=size[::-1], n=tuple(np.add(cells[::-1], 1))).add_midpoints_edges()
    region = fem.RegionQuadraticQuad(mesh, quadrature=fem.GaussLegendre(order=1, dim=2))
    field = fem.FieldContainer([fem.FieldAxisymmetric(region, dim=2)])
    heights = fem.Field(region, values=mesh.points[:, :1]).interpolate().ravel()
    at_points = np.interp(heights, [0.0, size[1]], t)
    now: dict[str, Any] = {"seconds": 0.0}

    def stress(x: Any) -> list[Any]:
        F = np.ascontiguousarray(x[0].transpose(2, 3, 0, 1))
        before = np.ascontiguousarray(x[-1].transpose(1, 2, 0))
        after, P = np.empty_like(before), np.empty_like(F)
        now["A"] = np.empty((*F.shape, 3, 3))
        step_all(F.size // 9, now["seconds"], F, at_points, before, after, P, now["A"])
        return [P.transpose(2, 3, 0, 1), after.transpose(2, 0, 1)]

    def elasticity(_: Any) -> list[Any]:
        return [np.ascontiguousarray(now["A"].transpose(2, 3, 4, 5, 0, 1))]

    solid = fem.SolidBody(fem.Material(stress, elasticity, nstatevars=states), field)
    faces = {
        "base": fem.Boundary(field[0], fx=0.0),
        "axis": fem.Boundary(field[0], fy=0.0, skip=(True, False)),
        "guide": fem.Boundary(field[0], fx=size[1], skip=(True, False)),
        "move": fem.Boundary(field[0], fx=size[1], skip=(False, True)),
    }
    times, moves = np.transpose(course)
    forces = []
    for now["seconds"], move in zip(np.diff(times, prepend=0.0), moves, strict=True):
        step = fem.Step([solid], ramp={faces["move"]: [move]}, boundaries=faces)
        fem.Job([step]).evaluate(solver=_symmetric, verbose=0, tol=1e-6)
        forces.append(fem.tools.force(field, solid.results.force, faces["move"])[0])
    return float(np.abs(forces).max())


if __name__ == "__main__":
    name, *numbers = json.loads(sys.argv[1])
    jobs: dict[str, Any] = {"sheet": sheet, "pad": pad}
    print(jobs[name](*numbers))

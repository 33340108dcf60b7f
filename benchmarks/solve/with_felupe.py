"""A bonded block in FElupe. It takes the arguments of `solve` as JSON, and prints its figures."""

import ctypes
import json
import sys
import time
from typing import Any

import felupe as fem
import numpy as np
from pypardiso import PyPardisoSolver
from scipy import sparse

STEPS = 4


def exported(library: str, t: np.ndarray) -> Any:
    """The compiled law, with a t for each cell. One call gives the stress and the tangent."""
    evaluate_all = ctypes.CDLL(library).evaluate_all
    evaluate_all.argtypes = [ctypes.c_long, *[np.ctypeslib.ndpointer(float, flags="C")] * 4]
    last = {}

    def stress(x: Any) -> list[Any]:
        F = np.ascontiguousarray(x[0].transpose(2, 3, 0, 1))
        P = np.empty_like(F)
        last["A"] = np.empty((*F.shape, 3, 3))
        evaluate_all(F.size // 9, F, np.tile(t, len(F)), P, last["A"])
        return [np.ascontiguousarray(P.transpose(2, 3, 0, 1)), x[-1]]

    def elasticity(_: Any) -> list[Any]:
        return [np.ascontiguousarray(last["A"].transpose(2, 3, 4, 5, 0, 1))]

    return fem.Material(stress, elasticity)


def solve(degree: int, bulk: float | str, size: Any, cells: Any, move: Any) -> float:
    """In place of neo-Hooke's bulk modulus, `bulk` may name the library of a learned law."""
    mesh = fem.Cube(b=size, n=tuple(np.add(cells, 1)))
    if degree == 2:
        mesh = mesh.add_midpoints_edges().add_midpoints_faces().add_midpoints_volumes()
        region = fem.RegionTriQuadraticHexahedron(mesh)
        # p and J are linear in each cell, as in pann-fem. FElupe's own are trilinear, and stiffer.
        linear = fem.Region(mesh.dual(points_per_cell=4), fem.Tetra(), region.quadrature, False)
        duals = [fem.Field(linear, values=value) for value in (0.0, 1.0)]
        field = fem.FieldContainer([fem.Field(region, dim=3), *duals])
        solid = fem.SolidBody(fem.NearlyIncompressible(fem.NeoHooke(mu=1.0), bulk=bulk), field)
    else:
        field = fem.FieldContainer([fem.Field(fem.RegionHexahedron(mesh), dim=3)])
        if isinstance(bulk, str):
            heights = mesh.points[mesh.cells, 2].mean(axis=1)
            solid = fem.SolidBody(exported(bulk, 100.0 * heights), field)
        elif bulk > 100.0:
            solid = fem.SolidBodyNearlyIncompressible(fem.NeoHooke(mu=1.0), field, bulk=bulk)
        else:
            solid = fem.SolidBody(fem.NeoHooke(mu=1.0, bulk=bulk), field)
    axis = np.abs(move).argmax()
    moving = np.arange(3) == axis
    faces = {
        "base": fem.Boundary(field[0], fz=0.0),
        "guide": fem.Boundary(field[0], fz=size[2], skip=moving),
        "move": fem.Boundary(field[0], fz=size[2], skip=~moving),
    }
    pardiso = PyPardisoSolver(mtype=-2 if degree == 2 else 2)

    def symmetric(A: Any, b: np.ndarray) -> np.ndarray:
        upper = sparse.triu(A, format="csr")
        upper.setdiag(upper.diagonal())  # PARDISO wants the zeros of the diagonal stored
        return np.asarray(pardiso.solve(upper, b)).ravel()

    ramp = {faces["move"]: move[axis] * np.arange(1, STEPS + 1) / STEPS}
    job = fem.Job([fem.Step([solid], ramp=ramp, boundaries=faces)])
    job.evaluate(solver=symmetric, verbose=0)
    return float(fem.tools.force(field, solid.results.force, faces["move"])[2])


if __name__ == "__main__":
    degree, bulk, *block = json.loads(sys.argv[1])
    solve(degree, bulk, block[0], (2, 2, 2), block[2])
    cpu, wall = time.process_time(), time.perf_counter()
    force = solve(degree, bulk, *block)
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    print(json.dumps({"cpu": cpu, "wall": wall, "force": force}))

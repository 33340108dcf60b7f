"""A bonded block in FElupe. It takes the arguments of `solve` as JSON, and prints its figures."""

import json
import sys
import time
from typing import Any

import felupe as fem
import numpy as np
from pypardiso import PyPardisoSolver
from scipy import sparse

STEPS = 4


def solve(degree: int, bulk: float, size: Any, cells: Any, move: Any) -> float:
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
        if bulk > 100.0:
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

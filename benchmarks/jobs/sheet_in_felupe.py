"""The sheet that buckles, in FElupe. It takes its numbers as JSON, and prints the last force."""

import json
import sys
from typing import Any

import felupe as fem
import numpy as np
from pypardiso import PyPardisoSolver
from scipy import sparse

# With longer steps at first, it stays on the flat path.
SHARES = np.append(np.linspace(0.0, 0.03, 13)[1:], np.geomspace(0.03, 1.0, 13)[1:])


def solve(size: Any, cells: Any, mu: float, bulk: float, move: float, imperfection: float) -> float:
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
    pardiso = PyPardisoSolver(mtype=-2)

    def symmetric(A: Any, b: np.ndarray) -> np.ndarray:
        return np.asarray(pardiso.solve(sparse.triu(A, format="csr"), b)).ravel()

    step = fem.Step([solid], ramp={faces["move"]: move * SHARES}, boundaries=faces)
    fem.Job([step]).evaluate(solver=symmetric, verbose=0)
    return abs(float(fem.tools.force(field, solid.results.force, faces["move"])[0]))


if __name__ == "__main__":
    print(solve(*json.loads(sys.argv[1])))

"""A graded block at 100,000 and at a million unknowns, on two ranks: time, memory and iterations.

Run as a module, this is the job of the ranks: `python -m benchmarks.scale FORM NX NY NZ`.
"""

import json
import resource
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from benchmarks.scorecard import Scorecard

# In kPa. None leaves it at 1 GPa.
BULK_MODULUS = {"mixed": None, "displacement": 40.0}
CELLS = {
    "mixed": ((15, 15, 16), (34, 34, 34)),
    "displacement": ((15, 16, 16), (35, 34, 34)),
}
QUICK_CELLS = ((10, 10, 10), (20, 20, 20))
GIB = 2**30


def run(scorecard: Scorecard) -> None:
    for form in CELLS:
        if scorecard.wants(form):
            measure(scorecard, form)


def measure(scorecard: Scorecard, form: str, *, beside_two_jobs: bool = False) -> None:
    sizes = QUICK_CELLS if scorecard.quick else CELLS[form]
    small, large = runs = [_launch(form, cells) for cells in sizes]
    for one in runs:
        name = f"{form}, {one['unknowns']:,} unknowns"
        scorecard.record(f"{name}: CPU seconds of both ranks", one["cpu"])
        scorecard.record(f"{name}: wall seconds", one["wall"])
        scorecard.record(f"{name}: Jacobians", one["newton"])
        scorecard.record(f"{name}: GMRES iterations in all", one["gmres"])
        scorecard.record(f"{name}: peak GiB of both ranks", one["peak"] / GIB, at_most=3.0)
        scorecard.record(f"{name}: greatest share of them on a rank", one["share"], at_most=0.6)
        scorecard.record(f"{name}: |reaction + load| / load", one["imbalance"], at_most=1e-6)
    for key, what in (("cpu", "CPU time"), ("added", "memory beyond the libraries")):
        growth = large[key] / small[key] * small["unknowns"] / large["unknowns"]
        scorecard.record(f"{form}: growth of {what}, per unknown", growth, at_most=1.3)
    if beside_two_jobs:
        with ThreadPoolExecutor(2) as pool:
            jobs = list(pool.map(lambda _: _launch(form, sizes[1], ranks=1)["wall"], range(2)))
        efficiency = sum(jobs) / 4.0 / large["wall"]
        scorecard.record(f"{name}: parallel efficiency of two ranks", efficiency, at_least=0.9)


def _launch(form: str, cells: tuple[int, ...], ranks: int = 2) -> dict[str, Any]:
    command = ["mpirun", "-n", str(ranks), sys.executable, "-m", "benchmarks.scale", form]
    done = subprocess.run([*command, *map(str, cells)], check=True, stdout=subprocess.PIPE)
    return dict(json.loads(done.stdout.splitlines()[-1]))


def _solve(form: str, cells: list[int]) -> dict[str, Any]:
    """A unit cube of quadratic tetrahedra, clamped below and sheared above, fully graded."""
    from dolfinx import fem

    import pann_fem
    from pann_fem.fem import Displacement, Problem, Traction, box

    model = pann_fem.load("ecoflex-00-10", bulk_modulus=BULK_MODULUS[form])
    ((low, high),) = model.parameter_ranges
    domain = box((1.0, 1.0, 1.0), cells, cell="tetrahedron")
    t = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1)))
    t.interpolate(lambda x: low + (high - low) * np.sin(3.0 * x[2] + 2.0 * x[0] * x[1]) ** 2)
    force = np.array([0.03, 0.0, 0.06]) * model.shear_modulus((low + high) / 2)
    loads = [Displacement("zmin", x=0, y=0, z=0), Traction("zmax", force)]
    law = pann_fem.Material(model, t=t)
    problem = Problem(domain, law, loads, mixed=form == "mixed", linear="iterative")
    steps = problem.solve(check_range=False)
    dofs = problem.state.function_space.dofmap
    unknowns = dofs.index_map.size_global * dofs.index_map_bs
    return {
        "unknowns": unknowns,
        "newton": sum(step.iterations for step in steps),
        "gmres": problem.newton.tangent.linear.iterations,
        "share": max(domain.mesh.comm.allgather(len(problem.state.x.array))) / unknowns,
        "imbalance": np.linalg.norm(steps[-1].reactions["zmin"] + force) / np.linalg.norm(force),
    }


def main(form: str, cells: list[int]) -> None:
    from mpi4py import MPI

    def used() -> np.ndarray:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        return np.array(MPI.COMM_WORLD.allreduce(np.array([time.process_time(), peak])))

    _solve(form, [3, 3, 3])  # compiles
    before, start = used(), time.perf_counter()
    figures = _solve(form, cells)
    after, wall = used(), time.perf_counter() - start
    cpu, added = after - before
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({**figures, "cpu": cpu, "wall": wall, "peak": after[1], "added": added}))


if __name__ == "__main__":
    main(sys.argv[1], [int(count) for count in sys.argv[2:]])

"""A bonded block in NGSolve. It takes the arguments of `solve` as JSON, and prints its figures."""

import json
import sys
import time
from typing import Any

import ngsolve as ng
from ngsolve.meshes import MakeStructured3DMesh

STEPS, TOLERANCE = 4, 1e-8


def solve(bulk: float, solver: str, size: Any, cells: Any, move: Any) -> tuple[float, Any]:
    """The force, and the seconds that compiling took. `solver` is "direct" or "CG"."""
    mesh = MakeStructured3DMesh(
        True, *cells, mapping=lambda *x: tuple(a * b for a, b in zip(x, size, strict=True))
    )
    displacements = ng.VectorH1(mesh, order=1, dirichlet="bottom|top")
    mixed = bulk > 100.0
    space = displacements * ng.L2(mesh, order=0, lowest_order_wb=False) if mixed else displacements
    u, p = space.TrialFunction() if mixed else (space.TrialFunction(), 0.0)
    F = ng.Id(3) + ng.Grad(u)
    J = ng.Det(F)
    psi = (ng.InnerProduct(F, F) * J ** (-2 / 3) - 3) / 2
    psi += -p * (J - 1) - p * p / (2 * bulk) if mixed else bulk / 2 * (J - 1) ** 2
    begun = time.process_time(), time.perf_counter()
    compiled = psi.Compile(realcompile=True, wait=True, maxderiv=2)
    compiling = time.process_time() - begun[0], time.perf_counter() - begun[1]
    a = ng.BilinearForm(space, symmetric=True, condense=mixed)
    a += ng.Variation(compiled * ng.dx(intrules={ng.HEX: ng.IntegrationRule(ng.HEX, 2)}))
    state, top, pushed = (ng.GridFunction(space) for _ in range(3))
    (top.components[0] if mixed else top).Set(ng.CF(tuple(move)), definedon=mesh.Boundaries("top"))
    (pushed.components[0] if mixed else pushed).Set(
        ng.CF((0, 0, 1)), definedon=mesh.Boundaries("top")
    )
    free, inverse = space.FreeDofs(mixed), None
    residual, change, last = (state.vec.CreateVector() for _ in range(3))
    last[:] = 0.0
    for step in range(STEPS):
        before = state.vec.CreateVector()
        before.data = state.vec
        state.vec.data += last  # each step but the first starts from the secant
        for iteration in range(25):
            a.Apply(state.vec, residual)
            a.AssembleLinearization(state.vec)
            lifted = (-1 / STEPS if step == iteration == 0 else 0.0) * top.vec
            if mixed:
                residual.data += a.harmonic_extension_trans * residual
            if step == iteration == 0:
                change.data = lifted
                residual.data -= a.mat * change
            if solver == "CG":
                jacobi = a.mat.CreateSmoother(free)
                inverse = ng.CGSolver(a.mat, jacobi, precision=1e-4, maxsteps=5000)
            elif inverse is None:
                inverse = a.mat.Inverse(free, inverse="sparsecholesky")
            else:
                inverse.Update()
            change.data = inverse * residual + lifted
            if mixed:
                change.data += a.harmonic_extension * change
                change.data += a.inner_solve * residual
            state.vec.data -= change
            # The error that is left is about the square of the last correction.
            if ng.Norm(change) < TOLERANCE**0.5 * ng.Norm(state.vec):
                break
        else:
            raise RuntimeError("Newton's method does not converge")
        last.data = state.vec - before
    a.Apply(state.vec, residual)
    return float(ng.InnerProduct(residual, pushed.vec)), compiling


if __name__ == "__main__":
    cores, *arguments = json.loads(sys.argv[1])
    ng.SetNumThreads(cores)
    with ng.TaskManager():
        cpu, wall = time.process_time(), time.perf_counter()
        force, (compiling_cpu, compiling_wall) = solve(*arguments)
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    print(json.dumps({"cpu": cpu - compiling_cpu, "wall": wall - compiling_wall, "force": force}))

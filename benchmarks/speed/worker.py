"""One measurement, in a process of its own: `python -m benchmarks.speed.worker TASK JSON`.

It prints its result as JSON. Times are seconds of the processor, the C compiler's included.
"""

import json
import resource
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
import ufl
from dolfinx import fem, jit
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc

from benchmarks.speed import models, patches
from benchmarks.speed.problem import ELEMENTS, Problem
from benchmarks.speed.routes import ROUTES
from pann_fem import Material, PannWarning
from pann_fem.fem.compiler import loops

_USAGE = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)


def _cpu() -> float:
    return sum(usage.ru_utime + usage.ru_stime for usage in map(resource.getrusage, _USAGE))


def _timed(work: Callable[..., Any], *arguments: Any) -> float:
    start = _cpu()
    work(*arguments)
    return _cpu() - start


def _with_our_loops(forms: list[Any], jit_options: dict[str, Any] | None) -> Any:
    """Compile forms as if they held the law. A macro gives them their own entries in the cache."""
    options, key = jit.get_options(jit_options), "cffi_extra_compile_args"
    with mock.patch.object(loops, "holds_law", return_value=True):
        return fem.form(forms, jit_options={key: [*options[key], "-DLOOPED"]})


class Assembler:
    """The compiled forms of one law on one problem."""

    def __init__(self, problem: Problem, network: str, route: str) -> None:
        model = models.model(network, incompressible=problem.element.mixed)
        self.forms = ROUTES[route](problem, model)
        compiled = _with_our_loops if route.startswith("looped") else fem.form
        self.L, self.a = compiled(
            [self.forms.residual, self.forms.tangent], jit_options=problem.flags
        )

    def residual(self, b: Any) -> None:
        self.forms.before_residual()
        with b.localForm() as local:
            local.set(0.0)
        petsc.assemble_vector(b, self.L)
        b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)

    def tangent(self, A: Any, bcs: tuple[Any, ...] = ()) -> None:
        self.forms.before_tangent()
        A.zeroEntries()
        petsc.assemble_matrix(A, self.a, bcs=bcs)
        A.assemble()


def _newton(problem: Problem, assembler: Assembler) -> dict[str, float]:
    """Newton's method with a direct solver, under a body force."""
    force = ufl.dot(ufl.as_vector([0.3, 0.05, 0.0]), problem.v) * problem.dx
    load, bc = petsc.assemble_vector(fem.form(force)), problem.clamp()
    A, b, step = petsc.create_matrix(assembler.a), load.copy(), load.copy()
    solver = PETSc.KSP().create(problem.mesh.comm)
    solver.setOperators(A)
    solver.setType("preonly")
    solver.getPC().setType("lu")
    solver.getPC().setFactorSolverType("mumps")
    start = _cpu()
    for iteration in range(20):
        assembler.residual(b)
        b.axpy(-1.0, load)
        petsc.set_bc(b, [bc])
        if b.norm() < 1e-9 * load.norm():
            return {"newton": _cpu() - start, "iterations": iteration}
        assembler.tangent(A, (bc,))
        solver.solve(b, step)
        problem.w.x.array[:] -= step.array
    raise RuntimeError("Newton's method did not converge")


def cold(element: str, n: int, network: str, route: str, solve: bool) -> dict[str, float]:
    """From the model to compiled forms, with an empty cache; then a whole solve."""
    problem = Problem(ELEMENTS[element], n)
    if route == "external":
        import benchmarks.speed.external  # noqa: F401  (loading torch is not compiling)
    if route == "frozen":
        import pann_fem.train  # noqa: F401
    start = _cpu()
    assembler = Assembler(problem, network, route)
    result = {"compile": _cpu() - start}
    if solve:
        result |= _newton(problem, assembler)
        peak = max(resource.getrusage(who).ru_maxrss for who in _USAGE)
        result["memory"] = peak / (2**20 if sys.platform == "darwin" else 2**10)
    return result


def assembly(element: str, n: int, rows: list[list[str]], rounds: int) -> list[dict[str, float]]:
    """The times of several laws, and the size of what they assemble.

    A machine's speed drifts within seconds. So each law is timed right after the first, and its
    time is the median of that ratio, times the first law's median time.
    """
    problem = Problem(ELEMENTS[element], n)
    problem.deform()
    assemblers = [Assembler(problem, *row) for row in rows]
    A, b = petsc.create_matrix(assemblers[0].a), petsc.create_vector(problem.space)

    def times(assembler: Assembler) -> np.ndarray:
        return np.array([_timed(assembler.residual, b), _timed(assembler.tangent, A)])

    norms, units = [], []
    for assembler in assemblers:
        times(assembler)
        norms.append({"norm of b": b.norm(), "norm of A": A.norm()})
    ratios: list[list[np.ndarray]] = [[np.ones(2)], *([] for _ in rows[1:])]
    for turn in range(rounds):
        for assembler, found in zip(assemblers[1:], ratios[1:], strict=True):
            if turn < 7 or found[0][1] < 2.5:  # a wide gap needs no more precision
                units.append(times(assemblers[0]))
                found.append(times(assembler) / units[-1])
    medians = [np.median(found, axis=0) * np.median(units, axis=0) for found in ratios]
    return [
        {"residual": residual, "tangent": tangent, **norm}
        for (residual, tangent), norm in zip(medians, norms, strict=True)
    ]


def gains(element: str, network: str, names: list[str], rounds: int) -> dict[str, dict[str, float]]:
    """For each patch, how many times as long the work takes without it."""
    problem = Problem(ELEMENTS[element], ELEMENTS[element].n)
    problem.deform()
    flags, cells = problem.flags or {}, np.arange(3000, dtype=np.int32)

    def build(patch: str) -> tuple[dict[str, float], dict[str, Callable[[], Any]]]:
        with tempfile.TemporaryDirectory() as cache, patches.without(patch):
            # A macro gives the module a name of its own, under which Python loads it.
            key = "cffi_extra_compile_args"
            problem.flags = {key: [*jit.get_options(flags)[key], f"-D{patch}"], "cache_dir": cache}
            start = _cpu()
            assembler = Assembler(problem, network, "energy")
            seconds = {"compile": _cpu() - start}
            P = Material(models.model(network), t=problem.t).stress(problem.F)
            stress = fem.Expression(P, np.full((4, 3), 0.2), jit_options=problem.flags)
            seconds["compile an Expression"] = _cpu() - start - seconds["compile"]
        A, b = petsc.create_matrix(assembler.a), petsc.create_vector(problem.space)

        def assemble() -> None:
            assembler.residual(b)
            assembler.tangent(A)

        return seconds, {
            "assembly": assemble,
            "evaluate an Expression": lambda: stress.eval(problem.mesh, cells),
        }

    build("none")  # the first one also traces the law and imports the compiler's modules
    (unit, ours), found = build("none"), {}
    for name in names:
        seconds, theirs = build(name)
        found[name] = {key: seconds[key] / unit[key] for key in unit}
        for key, work in theirs.items():
            ratios = [_timed(work) / _timed(ours[key]) for _ in range(rounds)]
            found[name][key] = float(np.median(ratios))
    return found


def recompilations() -> int:
    """How many of the forms for other weights and other t need code that the first did not."""
    problem, other = Problem(ELEMENTS["P1"], 1), Problem(ELEMENTS["P1"], 2)

    def module(problem: Problem, seed: int, t: Any) -> str:
        law = Material(models.model("default", seed=seed), t=t)
        return str(fem.form(ufl.derivative(law.energy(problem.F) * problem.dx, problem.w)).module)

    fields = {
        module(problem, 0, problem.t),
        module(problem, 1, problem.t),
        module(other, 2, other.t),
    }
    numbers = {module(problem, seed, t) for seed, t in enumerate((0.3, 0.0, 1.0, 7.5))}
    return len(fields) + len(numbers) - 2


def _assemblies(comm: Any, n: int) -> dict[str, Callable[[], None]]:
    """Residual plus tangent on P2, by name. The last two show what the matrix's type costs."""
    problem = Problem(replace(ELEMENTS["P2"], recommended_flags=True), n, comm)
    problem.deform()
    ours, neo_hooke = (Assembler(problem, "default", route) for route in ("energy", "neo-Hooke"))
    A, b = petsc.create_matrix(ours.a), petsc.create_vector(problem.space)
    csr = fem.create_matrix(ours.a)

    def into_petsc(assembler: Assembler) -> None:
        assembler.residual(b)
        assembler.tangent(A)

    def into_csr() -> None:
        ours.residual(b)
        csr.set_value(0.0)
        fem.assemble_matrix(csr, ours.a)
        csr.scatter_reverse()

    return {
        "default": lambda: into_petsc(ours),
        "neo-Hooke": lambda: into_petsc(neo_hooke),
        "default, into MatrixCSR": into_csr,
    }


def speed_ups(n: int, rounds: int) -> dict[str, float]:
    """The time by the clock on one rank over that on all: medians of pairs, as in `assembly`.

    The machine's limit comes from a one-rank job on each core at once, with no communication.
    """
    comm = MPI.COMM_WORLD
    alone, together = _assemblies(MPI.COMM_SELF, n), _assemblies(comm, n)

    def clock(work: Callable[[], None], *, taking_part: bool = True) -> float:
        comm.barrier()
        start = time.perf_counter()
        if taking_part:
            work()
        seconds = time.perf_counter() - start
        finished = comm.Ibarrier()
        while not finished.Test():  # a blocking wait would keep this core busy
            time.sleep(0.005)
        return float(comm.allreduce(seconds, MPI.MAX))

    ratios = defaultdict(list)
    for turn in range(rounds):
        for name, work in alone.items():
            one = clock(work, taking_part=comm.rank == turn % comm.size)
            ratios[name].append(one / clock(together[name]))
            if name == "default":
                ratios["the machine's limit"].append(comm.size * one / clock(work))
    return {name: float(np.median(found)) for name, found in ratios.items()}


def numpy_stress(network: str, points: int) -> dict[str, float]:
    """Each point has its own F and t. The memory is what is used beside those and the result."""
    rng, model = np.random.default_rng(0), models.model(network)
    F, t = np.eye(3) + rng.uniform(-0.2, 0.2, (points, 3, 3)), rng.uniform(size=points)
    seconds = _timed(model.stress, F, t)
    tracemalloc.start()
    size = model.stress(F, t).nbytes
    return {"seconds": seconds, "memory": (tracemalloc.get_traced_memory()[1] - size) / 2**20}


if __name__ == "__main__":
    warnings.simplefilter("ignore", PannWarning)
    sys.setrecursionlimit(10_000)  # UFL passes the default on the largest naive network
    answer = globals()[sys.argv[1]](**json.loads(sys.argv[2]))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(answer))

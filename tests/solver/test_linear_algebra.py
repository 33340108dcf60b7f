"""Assembly, the linear solvers and their tests of stability inside a `Problem`, and long sweeps."""

import gc
from unittest import mock

import numpy as np
import psutil
import pytest
from dolfinx.fem import petsc
from mpi4py import MPI

from pann_fem import PannWarning, RunError
from pann_fem.fem import ConvergenceError, Displacement, NeoHooke, Obstacle, Pressure, Problem, box
from pann_fem.fem.compiler.jit import compile_form
from pann_fem.fem.linear import solver
from pann_fem.fem.linear.direct import factors, mumps
from pann_fem.fem.linear.native import loops
from pann_fem.fem.linear.native.rows import CompressedRows
from pann_fem.fem.mesh.domain import alone
from pann_fem.fem.solver.equilibrium import newton

pytestmark = pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")


def pressed(size, cells, share, *, mixed=True, cell=None, loads=(), **options):
    """A block or a column, clamped at both ends."""
    law = NeoHooke(1.0, bulk_modulus=1000.0 if mixed else 5.0)
    ends = [Displacement("zmin", x=0, y=0, z=0), Displacement("zmax", x=0, y=0, z=-share * size[2])]
    return Problem(box(size, cells, cell=cell), law, [*ends, *loads], mixed=mixed, **options)


def force(problem, steps=1):
    return problem.solve(steps)[-1].reactions["zmax"][2]


def assembly_error(**options):
    """Against dolfinx's own assembly, at a random state and with a follower load."""
    problem = pressed((1, 1, 1), (3, 2, 3), 0.1, loads=[Pressure("xmax", 0.3)], **options)
    problem.time, state = 1.0, problem.state.x
    state.array[:] = np.random.default_rng(0).uniform(-0.004, 0.004, len(state.array))
    state.scatter_forward()
    tangent = problem.newton.tangent
    tangent.assemble_jacobian()
    difference = tangent.matrix.copy()
    for form, diagonal in zip(problem.equations.jacobians, (1.0, 0.0), strict=True):
        theirs = petsc.assemble_matrix(compile_form(alone(form)), problem.bcs, diag=diagonal)
        theirs.assemble()
        difference.axpy(-1.0, theirs)
    return difference.norm() / tangent.matrix.norm()


@pytest.mark.parametrize("options", [{}, {"mixed": False, "degree": 1}])
def test_the_matrix_is_that_of_dolfinx(options):
    assert assembly_error(**options) < 1e-15


def verdicts(linear, side, times=(0.1, 0.2, 0.25, 0.3, 0.6, 1.0), **options):
    """Of a straight column, from well below Euler's load to beyond its second mode."""
    problem = pressed((1, side, 12), (1, 2, 10), 0.1, linear=linear, stability="off", **options)
    found = []
    for time in times:
        problem.solve([time])
        found.append(problem.newton.tangent.negative_eigenvalues())
    return found


@pytest.mark.parametrize(
    ("side", "options"), [(1.0, {}), (1.5, {"mixed": False}), (1.0, {"degree": 1})]
)
def test_gmres_proves_stable_just_the_states_that_are(side, options):
    counts = verdicts("direct", side, **options)
    assert counts[0] == 0 < counts[-1]
    assert verdicts("iterative", side, **options) == [None if count else 0 for count in counts]


def test_multigrid_takes_the_buckled_branch():
    found = {}
    for linear in ("direct", "iterative"):
        problem = pressed((1, 1.5, 12), (1, 1, 8), 0.04, linear=linear)
        found[linear] = force(problem, 2), problem.critical_points[0].time
        assert [point.kind for point in problem.critical_points] == ["buckling"]
    assert found["iterative"][0] == pytest.approx(found["direct"][0], rel=1e-6)
    assert found["iterative"][1] == pytest.approx(found["direct"][1], rel=2e-3)


def before_and_after_buckling(degree):
    return verdicts("iterative", 1.0, (0.1, 0.6), degree=degree, tolerance=1e-3)


def test_two_ranks_assemble_and_judge_alike_and_free_their_memory(two_ranks):
    call = "assembly_error(), [before_and_after_buckling(d) for d in (1, 2)], growth_in_a_sweep(8)"
    error, found, growth = two_ranks(__file__, call)
    assert error < 1e-15
    assert growth < 100
    assert found == [[0, None]] * 2


@pytest.mark.parametrize(("degree", "cells", "most"), [(1, 8, 70), (2, 4, 45)])
def test_loose_solves_and_reused_jacobians_cost_no_accuracy(degree, cells, most, monkeypatch):
    block = ((1, 1, 1), [cells] * 3, 0.2)
    problem = pressed(*block, degree=degree, linear="iterative")
    quick = force(problem, 4)
    assert problem.newton.iterations <= 9
    assert problem.newton.tangent.linear.iterations <= 4 * most
    monkeypatch.setattr(newton, "MAX_REUSES", 0)
    plain = pressed(*block, degree=degree, linear="direct", tolerance=1e-12)
    assert quick == pytest.approx(force(plain, 4), rel=1e-8)
    assert abs(problem.state.x.array - plain.state.x.array)[problem.layout.nodes].max() < 2e-9


def test_rough_solves_cut_no_step_of_a_slender_beam():
    def bent(linear):
        loads = [Displacement("zmin", x=0, y=0, z=0), Displacement("zmax", x=1, y=0, z=0)]
        law, beam = NeoHooke(1.0, bulk_modulus=1000.0), box((1, 1, 200), (1, 1, 100))
        problem = Problem(beam, law, loads, degree=1, linear=linear)
        return [step.reactions["zmax"][0] for step in problem.solve()], problem.newton.loosest

    (forces, loosest), (expected, _) = bent("iterative"), bent("direct")
    assert loosest == newton.TIGHTEST
    assert forces == pytest.approx(expected, rel=1e-6)


def test_multigrid_takes_a_mesh_that_it_cannot_coarsen():
    def bent(linear):
        loads = [Displacement(side, x=0, y=0) for side in ("xmin", "ymin")]
        loads += [Displacement("ymax", y=0.1)]
        law, square = NeoHooke(1.0, bulk_modulus=1000.0), box((1, 1), (1, 1))
        problem = Problem(square, law, loads, geometry="plane_strain", degree=1, linear=linear)
        return problem.solve()[-1].reactions["ymax"][1]

    assert bent("iterative") == pytest.approx(bent("direct"), rel=1e-7)


def test_auto_tries_multigrid_on_bulky_parts_alone(monkeypatch):
    def method(size, cells, **options):
        return pressed(size, cells, 0.1, **options).newton.tangent.linear.method

    assert method((1, 1, 1), (6, 6, 6)) == "iterative"
    assert method((1, 1, 1), (4, 4, 4)) == method((1, 1, 30), (2, 2, 60)) == "direct"
    assert method((1, 1, 1), (6, 6, 6), petsc_options={"pc_type": "ilu"}) == "direct"
    monkeypatch.setitem(solver.DIRECT_UP_TO, 3, 4000)
    assert method((1, 1, 30), (2, 2, 60)) == "direct"


@pytest.mark.parametrize(
    ("size", "share"), [((30, 30, 1), 0.01), ((1, 1.5, 12), 0.04)], ids=["flat cells", "buckling"]
)
def test_a_trial_of_multigrid_ends_where_it_is_slow_or_in_doubt(size, share, monkeypatch):
    expected = force(pressed(size, (2, 2, 6), share))
    monkeypatch.setattr(solver, "TRIED_FROM", 0)
    monkeypatch.setattr(solver, "THIN", 1.0)
    problem = pressed(size, (2, 2, 6), share)
    assert problem.newton.tangent.linear.method == "iterative"
    assert force(problem) == pytest.approx(expected, rel=1e-7)
    assert problem.newton.tangent.linear.method == "direct"


@pytest.fixture(scope="module")
def block():
    """block(**options) is a small problem, and block.force its reaction."""

    def make(**options):
        return pressed((1, 1, 1), (3, 3, 3), 0.05, **options)

    make.force = pytest.approx(force(make()), rel=1e-7)
    return make


def test_mumps_gets_more_workspace_or_its_lack_is_named(block, monkeypatch):
    monkeypatch.setattr(factors, "MOST_FLOPS", 0)
    with pytest.raises(ConvergenceError, match="do not fit into the memory"):
        block(petsc_options={"mat_mumps_icntl_14": -90}).solve()
    monkeypatch.setattr(mumps, "MARGINS", (-90,))
    problem = block()
    with pytest.raises(ConvergenceError, match="do not fit into the memory"):
        problem.solve()
    monkeypatch.setattr(mumps, "MARGINS", (-90, 100))
    assert force(problem) == block.force
    assert problem.newton.tangent.linear.failure is None


@pytest.mark.parametrize(
    "options",
    [
        {"mat_mumps_icntl_14": 300},
        {"pc_type": "lu"},
        {"pc_type": "lu", "pc_factor_mat_solver_type": "superlu"},
        {"pc_factor_mat_solver_type": "superlu"},
        {"ksp_type": "gmres", "pc_type": "ilu", "pc_factor_levels": 2, "ksp_rtol": 1e-9},
    ],
)
def test_users_options_for_petsc_hold(block, options, capfd):
    problem = block(petsc_options={**options, "ksp_view": None})
    assert force(problem) == block.force
    assert problem.path.stable
    name = options.get("pc_factor_mat_solver_type", "petsc" if "ksp_type" in options else "mumps")
    assert f"package used to perform factorization: {name}" in capfd.readouterr().out


@pytest.mark.parametrize("name", ["superlu", "superlu_dist", "petsc"])
def test_a_petsc_without_mumps_solves_and_finds_buckling(name, block, monkeypatch):
    monkeypatch.setattr(factors, "MOST_FLOPS", 0)
    monkeypatch.setattr(mumps, "package", lambda _: name)
    assert force(block()) == block.force
    column = pressed((1, 1.5, 12), (1, 1, 6), 0.06, stability="off")
    column.solve()
    column.path.stability = "report"
    assert column.equilibrate().stable is False


def heap_in_use():
    """The resident size would also count what the allocator keeps for later."""
    gc.collect()
    heap = psutil.heap_info()
    return heap.heap_used + heap.mmap_used


def growth_in_a_sweep(count, kept=None):
    """In kB for each problem and rank, over the second half of the sweep."""
    for index in range(count):
        if index == count // 2:
            before = heap_in_use()
        problem = pressed((1, 1, 1), (3, 3, 3), 1e-5, linear=("direct", "iterative")[index % 2])
        force(problem)
        if kept is not None:
            kept.append(problem)
        del problem
    return MPI.COMM_WORLD.allreduce((heap_in_use() - before) / (count / 2) / 1e3, MPI.MAX)


def test_a_sweep_does_not_grow_in_memory():
    assert growth_in_a_sweep(24) < 30
    assert growth_in_a_sweep(4, kept=[]) > 1000


def forces_with_and_without_the_loops(degree):
    """On a rubber block that also touches a wall."""

    def solved(linear):
        loads = [Obstacle("plane", centre=(1.01, 0, 0), normal=(-1, 0, 0))]
        return force(pressed((1, 1, 1), (3, 3, 3), 0.1, degree=degree, linear=linear, loads=loads))

    def only_plain_c(library, folder, build=loops._build):
        if library != "contact":
            raise RunError("no vector extensions.")
        return build(library, folder)

    expected = solved("direct")
    with mock.patch.object(loops, "_build", only_plain_c):
        return [expected, solved("direct"), solved("iterative")]


@pytest.mark.parametrize("degree", [1, 2])
def test_dolfinx_and_petsc_serve_where_the_loops_cannot_be_built(degree, two_ranks):
    with pytest.warns(PannWarning, match="goes on without them"):
        expected, *found = forces_with_and_without_the_loops(degree)
    found += two_ranks(__file__, f"forces_with_and_without_the_loops({degree})")
    assert found == pytest.approx([expected] * 5, rel=1e-5)


def test_a_loop_refuses_an_array_of_another_type():
    starts, columns = np.array([0, 1, 2], np.int16), np.zeros(2, np.int16)
    with pytest.raises(TypeError, match="data type"):
        loops.Loops(MPI.COMM_WORLD, "matrix").repeats(CompressedRows(starts, columns, np.zeros(2)))


@pytest.mark.parametrize(
    "options", [{"pressure": "discontinuous"}, {"mixed": False, "quadrature_degree": 2}]
)
def test_a_pressure_all_round_a_held_column_has_a_symmetric_jacobian(options):
    sides = [Pressure(name, 0.3) for name in ("xmin", "xmax", "ymin", "ymax")]
    problem = pressed((1, 1, 1), (1, 1, 2), 0.1, cell="tetrahedron", loads=sides, **options)
    problem.time, state = 1.0, problem.state.x.array
    state[:] = 0.005 * np.random.default_rng(0).normal(size=len(state))
    tangent = problem.newton.tangent
    tangent.assemble_jacobian()
    assert factors.is_symmetric(tangent.matrix)

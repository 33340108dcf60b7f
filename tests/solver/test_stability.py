"""Buckling, snaps and limit points, against theory."""

import json
import warnings

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from benchmarks.reference.bench import Bench
from benchmarks.stability import exact_pressure, parts
from pann_fem import InputError, PannWarning
from pann_fem.fem import (
    ConvergenceError,
    Displacement,
    Domain,
    NeoHooke,
    Pressure,
    Problem,
    Traction,
    Volume,
    box,
    design,
)
from pann_fem.fem.solver.equilibrium.equations import Snapshot
from pann_fem.fem.solver.path.prediction import Predictor

quietly = pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")
FOOT = Displacement("ymin", x=0, y=0)


def force(state):
    return -state.reactions["ymax"][1]


@pytest.mark.parametrize("control", ["load", "arc_length"])
def test_a_perfect_column_buckles_at_eulers_load_and_follows_the_elastica(control):
    problem = parts.column(100.0, 0.3, cells=60, control=control)
    with pytest.warns(
        PannWarning, match=r"buckles at time 0\.001.*of 'ymax' on the part.*near \(.*, 50\)"
    ):
        steps = problem.solve(10)
    (point,) = problem.critical_points
    assert force(point) == pytest.approx(parts.euler(100.0), rel=0.01)
    x, mode = problem.layout.x, point.mode.x.array.reshape(-1, 2)
    assert abs(mode[:, 0]) == pytest.approx(np.sin(np.pi * x[:, 1] / 100.0) ** 2, abs=0.01)
    wanted = [step for step in steps if step.requested]
    exact = [parts.euler(100.0) * parts.elastica(0.03 * n) for n in range(1, 11)]
    assert [force(step) for step in wanted] == pytest.approx(exact, rel=0.01)
    assert all(step.stable for step in wanted)


@quietly
def test_a_top_that_may_sway_buckles_at_a_quarter_of_the_load_however_it_is_graded():
    problem = parts.column(40.0, 0.05, cells=20, sway=True, slope=(0.1, 0))
    quarter = np.exp(0.05) * parts.euler(40.0) / 4.0
    assert force(problem.solve(10)[-1]) == pytest.approx(quarter * parts.elastica(0.05), rel=0.015)


@quietly
@pytest.mark.parametrize("share", [1e-2, -5e-4, 3e-5])
@pytest.mark.parametrize("steps", [1, 7])
def test_a_column_leans_with_its_side_load(share, steps):
    side = Traction("xmin", (share * parts.euler(50.0) / 50.0, 0))
    problem = parts.column(50.0, 0.01, cells=12, loads=[side])
    problem.solve(steps)
    assert problem.probe((0.5, 25))[0] * np.sign(share) > 2.0


@quietly
@pytest.mark.parametrize("control", ["load", "arc_length"])
def test_a_buckled_column_is_held_and_then_straightens_as_it_is_unloaded(control):
    top = Displacement("ymax", x=0, y=-0.5, history=[(0, 0), (1, 1), (2, 1), (3, 0)])
    problem = parts.plane(box((1, 30), (1, 12)), [FOOT, top], control=control)
    steps = [step for step in problem.solve(3) if step.requested]
    assert [point.kind for point in problem.critical_points] == ["buckling"]
    assert steps[0].displacement == pytest.approx(steps[1].displacement)
    assert steps[0].displacement > 2.0
    assert steps[2].displacement < 1e-9


def test_report_stays_on_the_path_and_off_tests_nothing():
    problem = parts.column(20.0, 0.03, cells=16, stability="report")
    with pytest.warns(PannWarning, match="loses stability at time 0.27") as caught:
        steps = problem.solve(4)
    assert len(caught) == 1
    assert [step.stable for step in steps] == [
        step.time < problem.critical_points[0].time for step in steps
    ]
    untested = parts.column(20.0, 0.03, cells=16, stability="off").solve(4)
    assert [step.stable for step in untested] == [None] * 4
    assert force(untested[-1]) == pytest.approx(force(steps[-1]))


@quietly
@pytest.mark.parametrize(("geometry", "E"), [("plane_stress", 2.6), ("3d", 2.6)])
def test_eulers_load_in_other_geometries_and_with_two_equal_modes(geometry, E):
    dim = 3 if geometry == "3d" else 2
    free = {"z": 0} if dim == 3 else {}
    loads = [Displacement("ymin", x=0, y=0, **free), Displacement("ymax", x=0, y=-0.5, **free)]
    domain = box((1, 50, 1)[:dim], (1, 40, 1)[:dim])
    problem = Problem(domain, NeoHooke(1.0, poissons_ratio=0.3), loads, geometry=geometry)
    last = problem.solve(2)[-1]
    assert last.stable
    assert force(last) == pytest.approx(parts.euler(50.0) * E / 4.0, rel=0.025)


@quietly
def test_a_ring_under_follower_pressure_buckles_at_3_EI_over_R_cubed():
    """A dead pressure would need 4 EI / R³."""
    domain = box((1, 1), (1, 40))
    regions = {name: domain.region(name).entities for name in domain.region_names}
    x = domain.mesh.geometry.x
    r, angle = 19.5 + x[:, 0], np.pi / 2.0 * x[:, 1]
    x[:, 0], x[:, 1] = r * np.cos(angle), r * np.sin(angle)
    domain = Domain(domain.mesh)
    for name, facets in regions.items():
        domain.add_region(name, facets)
    exact = 3.0 * 4.0 / 12.0 / 20.0**3
    loads = [Displacement("ymin", y=0), Displacement("ymax", x=0), Pressure("xmax", 1.1 * exact)]
    problem = parts.plane(domain, loads)
    assert problem.solve(2)[-1].stable
    assert problem.critical_points[0].pressures["xmax"] == pytest.approx(exact, rel=0.005)


def test_a_cantilever_under_a_follower_load_is_not_taken_for_unstable():
    """Beck's column has no static instability, although the symmetric part of its matrix has."""
    dead = parts.euler(20.0) / 16.0
    problem = parts.plane(box((1, 20), (1, 12)), [FOOT, Pressure("ymax", 5.0 * dead)])
    assert all(step.stable for step in problem.solve(3))
    problem = parts.plane(box((1, 20), (1, 12)), [FOOT, Traction("ymax", (0, -1.2 * dead))])
    with pytest.warns(PannWarning, match="buckles"):
        problem.solve(3)
    assert 1.2 * problem.critical_points[0].time == pytest.approx(1.0, abs=0.02)


@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
def test_biots_stretch_is_found_and_the_solve_goes_on(cell):
    """The element's own modes, which come as early as a stretch of 0.76, are no instability."""
    loads = [Displacement("xmin", x=0), Displacement("ymin", y=0), Displacement("xmax", x=-0.5)]
    problem = parts.plane(box((1, 1), (6, 14), cell=cell), loads)
    with pytest.warns(PannWarning, match="as at a crease"):
        last = problem.solve(5)[-1]
    (point,) = problem.critical_points
    assert 1.0 - 0.5 * point.time == pytest.approx(parts.BIOT, rel=0.01)
    assert (last.time, last.stable) == (1.0, False)
    assert last.reactions["xmax"][0] == pytest.approx(0.5 - 8.0, rel=0.01)


@pytest.mark.parametrize(("rise", "kinds"), [(1.0, ["limit", "limit"]), (3.0, ["buckling"])])
def test_a_snap_is_reported_at_the_load_where_arc_length_leaves_the_stable_path(rise, kinds):
    loaded = parts.arch(rise, 4e-4 * rise)
    with pytest.warns(PannWarning, match="snaps at time"):
        end = loaded.solve(1)[-1]
    traced = parts.arch(rise, 4e-4 * rise, control="arc_length")
    with warnings.catch_warnings(action="ignore"):
        steps = traced.solve(2)
    assert [point.kind for point in traced.critical_points] == kinds
    assert loaded.critical_points[0].time == pytest.approx(traced.critical_points[0].time, rel=3e-3)
    assert steps[-1].displacement == pytest.approx(end.displacement, rel=1e-6)
    assert [step.time for step in steps if step.requested] == [0.5, 1.0]
    falling = np.diff([step.time for step in steps]) < 0.0
    assert falling.sum() > 8
    assert sum(step.stable for step, fell in zip(steps[1:], falling, strict=True) if fell) <= 1


@quietly
def test_arc_length_passes_the_pressure_maximum_of_a_thick_sphere(tmp_path):
    most = -minimize_scalar(lambda r: -exact_pressure(r), bounds=(1, 4), method="bounded").fun
    domain = Bench(tmp_path).domain("sphere", N=6)
    problem, curve = parts.sphere(domain, 2.0 * most), []

    def record(step):
        curve.append((1.0 + problem.probe((1, 0))[0], step.pressures["inner"]))

    with pytest.raises(ConvergenceError, match=r"does not return.*highest was at time 0\.5"):
        problem.solve(4, on_step=record)
    assert problem.critical_points[0].pressures["inner"] == pytest.approx(most, rel=1e-3)
    radii, pressures = np.transpose([pair for pair in curve if pair[0] < 4.0])
    assert pressures == pytest.approx([exact_pressure(r) for r in radii], rel=1e-3)
    assert pressures[-1] < 0.9 * most

    loads = [problem.loads[0], Volume("inner", 8.0)]
    pumped = Problem(domain, problem.laws[0][0], loads, geometry="axisymmetric", mixed=True)
    last = pumped.solve(3)[-1]
    assert last.pressures["inner"] < most
    assert last.stable  # a pump holds what a pressure cannot


@quietly
def test_a_design_is_judged_by_its_buckled_state():
    domain = box((1, 20), (1, 12))
    t = design.cell_field(domain, 1.0)
    loads = [FOOT, Traction("ymax", (0, -0.8 * parts.euler(20.0) / 16.0))]
    problem = Problem(domain, NeoHooke(t), loads, geometry="plane_strain")
    objective = design.Objective(design.Compliance(problem), t)
    objective.value()
    assert abs(problem.probe((0.5, 20))[0]) < 1e-6
    t.x.array[:] = 0.7  # the straight state is still an equilibrium, and is the one to start from
    objective.value()
    assert objective.stable
    assert abs(problem.probe((0.5, 20))[0]) > 5.0


def test_two_ranks_take_the_same_branch(python):
    script = """if True:
        import json
        from benchmarks.stability import parts
        problem = parts.column(30.0, 0.005, cells=12)
        problem.solve(2)
        found = [problem.critical_points[0].time, *problem.probe((0.5, 15))]
        if problem.domain.mesh.comm.rank == 0:
            print(json.dumps(found))
    """
    one, two = (json.loads(python("-c", script, ranks=n).stdout) for n in (1, 2))
    assert two == pytest.approx(one, rel=1e-5)


def test_a_displacement_in_the_wrong_unit_is_named():
    problem = parts.plane(box((0.01, 0.01), (2, 2)), [FOOT, Displacement("ymax", x=0, y=-2.0)])
    with (
        warnings.catch_warnings(action="ignore"),
        pytest.raises(ConvergenceError, match=r"move by 2, but the whole part measures 0\.0141"),
    ):
        problem.solve()


@pytest.mark.parametrize("option", ["stability", "control", "pressure"])
def test_an_unknown_option_is_refused(option):
    with pytest.raises(InputError, match=option):
        parts.column(10.0, 0.1, **{option: "on"})


def test_the_guess_beyond_a_bifurcation_is_exact_for_a_pitchfork():
    def state(time):
        return Snapshot(time, np.array([np.sqrt(time - 0.3), 1.0 + 2.0 * time]))

    trail = [state(time) for time in (0.301, 0.303, 0.31)]
    assert Predictor({}, buckled_at=0.3).guess(trail, 0.33) == pytest.approx(state(0.33).values)


@quietly
def test_a_buckled_strip_takes_few_iterations_for_each_step():
    loads = [Displacement("xmin", x=0, y=0), Displacement("xmax", x=-4, y=0)]
    law = NeoHooke(1.0, poissons_ratio=0.3)
    problem = Problem(box((40, 1), (16, 1)), law, loads, geometry="plane_strain")
    steps = problem.solve(10)
    (critical,) = problem.critical_points
    later = [step.iterations for step in steps if step.time > critical.time][2:]
    assert critical.kind == "buckling" and max(later) <= 3

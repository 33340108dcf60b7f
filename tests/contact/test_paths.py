"""The way through a contact: its first touch, arc length, and friction."""

import numpy as np
import pytest

from benchmarks.reference import contact_parts as parts
from pann_fem import PannWarning
from pann_fem.fem import (
    Contact,
    ConvergenceError,
    Displacement,
    Domain,
    Force,
    NeoHooke,
    Obstacle,
    Pressure,
    Problem,
    box,
)
from pann_fem.fem.solver.path.slip import SlipControl

pytestmark = pytest.mark.filterwarnings("error::pann_fem.PannWarning", "ignore:the mesh is too")
BASE = Displacement("ymin", x=0, y=0)


def ball(gap=0.0, height=5.0, control="load", **keys):
    keys |= {"centre": (0, height + 5 + gap), "radius": 5, "move": (0, -0.5 - gap)}
    loads = [BASE, Obstacle("sphere", **keys)]
    return parts.problem(box((8, height), (8, 4)), loads, geometry="axisymmetric", control=control)


def force(step):
    return step.reactions["sphere"][1]


@pytest.mark.parametrize("control", ["load", "arc_length"])
@pytest.mark.parametrize(("gap", "steps"), [(0.0, 5), (0.2, 10), (0.2, 1), (3.0, 4)])
def test_a_gap_changes_nothing_and_a_step_ends_at_the_touch(gap, steps, control):
    problem = ball(gap, control=control)
    found = problem.solve(steps)
    assert force(found[-1]) == pytest.approx(force(ball().solve()[-1]), rel=1e-5)
    assert not problem.critical_points
    last_free = max((step.time for step in found if not force(step)), default=0.0)
    assert last_free == pytest.approx(gap / (gap + 0.5), abs=1e-3)


def test_a_step_ends_at_the_release_too():
    found = ball(0.2, history=[(0, 0), (1, 1), (2, 0)]).solve(2)
    first_free = min(step.time for step in found if step.time > 1 and not force(step))
    assert first_free == pytest.approx(2 - 0.2 / 0.7, abs=2e-3)


def test_an_obstacle_that_never_touches_is_warned_of():
    plate = Obstacle("plane", centre=(0.5, 2), move=(0, -0.5))
    with pytest.warns(PannWarning, match="'plane' moves, but never touches"):
        parts.problem(box((1, 1), (2, 2)), [BASE, plate]).solve()


def test_friction_does_not_depend_on_the_steps_asked_for(monkeypatch):
    """The truth is Richardson's limit of even steps without control."""
    found = [force(ball(height=1.5, friction=0.6).solve(steps)[-1]) for steps in (1, 10)]
    for name in ("_touches", "_bears"):
        monkeypatch.setattr(SlipControl, name, lambda _: False)
    one, coarse, fine = (force(ball(height=1.5, friction=0.6).solve(n)[-1]) for n in (1, 30, 60))
    assert one / fine > 1.015
    assert found == pytest.approx([2 * fine - coarse] * 2, rel=0.005)


def test_friction_does_not_depend_on_the_linear_solver():
    keys = {"centre": (0, 6.5), "radius": 5, "move": (0, -0.5), "friction": 0.6}
    part = box((8, 1.5), (8, 4)), [BASE, Obstacle("sphere", **keys)]
    direct, iterative = (
        force(parts.problem(*part, geometry="axisymmetric", linear=method).solve()[-1])
        for method in ("direct", "iterative")
    )
    assert iterative == pytest.approx(direct, rel=0.002)


@pytest.mark.parametrize("drive", [{"move": (0, -0.05)}, {"force": (0, -0.3)}])
def test_a_rough_plate_can_be_taken_off_again(drive):
    there_and_back = [(0, 0), (1, 1), (2, 0)]
    plate = Obstacle("plane", centre=(1, 1), friction=0.5, history=there_and_back, **drive)
    assert parts.problem(box((2, 1), (4, 2)), [BASE, plate]).solve(2)[-1].displacement < 1e-7


def test_a_piston_presses_rubber_in_a_bore_to_a_thousand_times_its_modulus():
    piston = Obstacle("plane", centre=(0, 12), normal=(0, -1), force=(0, -1e3 * np.pi * 25))
    loads = [Displacement("ymin", y=0), Displacement("xmax", x=0), piston]
    law = NeoHooke(1.0, stress_unit="kPa")
    problem = Problem(box((5, 10), (3, 4)), law, loads, geometry="axisymmetric")
    with pytest.warns(PannWarning, match="so confined"):
        last = problem.solve(2)[-1]
    assert last.displacement == pytest.approx(10 * 1e3 / 1e6, rel=0.002)
    assert not problem.critical_points


@pytest.mark.parametrize("friction", [0.0, 0.3])
def test_a_block_that_misses_its_floor_by_a_hair_settles_on_it(friction):
    def sinks(gap):
        floor = Obstacle("plane", centre=(0, -gap), normal=(0, 1), friction=friction)
        loads = [Displacement("xmin", x=0), floor, Pressure("ymax", 0.2)]
        problem = parts.problem(box((2, 1), (4, 2)), loads)
        problem.solve()
        return -problem.probe((0, 1))[1]

    assert sinks(0.005) == pytest.approx(sinks(0.0) + 0.005, rel=0.003)


def pushed(push, *others):
    loads = [Force("ymax", (0, -0.1)), Force("xmin", (push, 0), history=[(1, 0), (2, 1)])]
    floor = Obstacle("plane", centre=(0, 0), normal=(0, 1), friction=0.5, name="floor")
    return parts.problem(box((10, 2), (8, 2)), [*loads, floor, *others])


def test_a_block_that_friction_never_holds_is_told_to_slide():
    floor = Obstacle("plane", centre=(0, 0), normal=(0, 1), friction=0.3)
    loads = [Force("ymax", (0, -0.1)), Force("xmin", (0.05, 0)), floor]
    with pytest.raises(ConvergenceError, match="slides away"):
        parts.problem(box((2, 1), (4, 2)), loads).solve(2)


def test_a_block_that_is_pushed_past_its_friction_is_told_to_slide():
    with pytest.raises(
        ConvergenceError, match=r"slides away.*'floor' holds no more than 0.05\."
    ) as e:
        pushed(0.06).solve(2)
    assert e.value.time == pytest.approx(1 + 5 / 6, abs=0.005)


def squeezed_ring(radius, cells, pressure):
    plates = [
        Obstacle("plane", centre=(radius, 0), normal=(0, 1), friction=0.1, name="floor"),
        Obstacle("plane", centre=(radius, 1), normal=(0, -1), friction=0.1, move=(0, -0.1)),
    ]
    air = Pressure("xmin", pressure, history=[(1, 0), (2, 1)])
    ring = box((1, 1), (cells, cells), origin=(radius, 0))
    return parts.problem(ring, [*plates, air], geometry="axisymmetric")


@pytest.mark.parametrize("cells", [2, 3, 6])
def test_a_ring_whose_faces_stick_on_a_line_alone_is_squeezed(cells):
    problem = squeezed_ring(20, cells, 0.0)
    smooth = 41 * np.pi * parts.uniaxial_force(0.9, 3)
    plane = 41 * np.pi * parts.uniaxial_force(0.9, 2)
    assert smooth > problem.solve([1.0])[-1].reactions["plane"][1] > 1.1 * plane
    assert problem.newton.iterations < 150


def test_the_onset_of_sliding_is_no_snap():
    """The ring's own hoop holds it once friction gives way."""
    problem = squeezed_ring(4, 3, 0.1)
    shear = problem.solve(2)[-1].reactions["floor"]
    assert -shear[0] / shear[1] == pytest.approx(0.1, rel=1e-3)
    assert problem.probe((4, 0.5))[0] > 0.3
    assert not problem.critical_points


@pytest.mark.parametrize(("degrees", "offset"), [(26, 0.0), (26, 0.3), (60, 0.0), (60, 0.1)])
def test_a_sharp_wedge_does_not_snap(degrees, offset):
    width = 5 * np.tan(np.radians(degrees / 2))
    outline = np.array([[-width, 9], [0, 4], [width, 9]]) + np.array([offset, 0])
    wedge = Obstacle("surface", surface=(outline, [[0, 1], [1, 2]]), move=(0, -0.4))
    problem = parts.problem(box((4, 2), (8, 4), origin=(-2, 2)), [BASE, wedge])
    step = problem.solve(2)[-1]
    assert step.stable
    assert not problem.critical_points
    top = np.linspace((-2, 4), (2, 4), 801)
    assert 3.5 < (top + problem.probe(top))[:, 1].min() < 3.61


def test_in_plane_stress_the_pressure_is_on_the_thickened_sheet():
    plate = Obstacle("plane", centre=(0.5, 1), move=(0, -0.2))
    law = NeoHooke(1.0)
    loads = [*parts.rollers(2), plate, Contact()]
    problem = Problem(box((1, 1), (2, 2)), law, loads, geometry="plane_stress", thickness=2)
    figures = problem.solve()[-1].contacts["plane"]
    assert figures["area"] == pytest.approx(2 / 0.8, rel=1e-3)
    assert figures["pressure"] == pytest.approx(1 / 0.8 - 0.8**2, rel=1e-3)


def test_an_obstacle_cannot_skip_the_part_in_one_step():
    def peak(steps):
        ball = Obstacle("cylinder", centre=(-5, 6.8), radius=3, move=(20, 0), name="ball")
        problem = parts.problem(box((10, 4), (10, 4)), [Displacement("ymin", x=0, y=0), ball])
        return min(step.reactions["ball"][1] for step in problem.solve(steps))

    assert peak(1) == pytest.approx(peak(4), rel=0.05) and peak(4) < -0.5


def test_a_part_cannot_skip_an_obstacle_in_one_step():
    def peak(of_part, of_ball):
        ball = Obstacle("cylinder", centre=(-3, 21.8), radius=2, move=(of_ball, 0), name="ball")
        held = [Displacement("ymin", x=of_part, y=0), Displacement("xmin", x=of_part)]
        steps = parts.problem(box((2, 20), (4, 20)), [*held, ball]).solve(1)
        return min(step.reactions["ball"][1] for step in steps)

    assert peak(-8, 0) == pytest.approx(peak(0, 8), rel=0.05) and peak(0, 8) < -0.05


@pytest.mark.parametrize("friction", [0.0, 0.001])
def test_a_snap_along_a_wall_is_no_jerk_however_large_the_cells(friction):
    """Half an arch, whose boss of one cell slides on a wall, snaps as it does on a support."""

    def snaps(side):
        mesh = box((1, 1), (20, 1)).mesh
        x, (s, y, _) = mesh.geometry.x, mesh.geometry.x.T.copy()
        x[:, 0] = np.interp(s, [0, 0.95, 1], [0, 10, 12])
        x[:, 1] = 0.3 * np.minimum(s / 0.95, 1) + (y - 0.5) * np.where(s > 0.93, 2.0, 0.2)
        arch = Domain(mesh)
        arch.add_region("end", lambda x: x[0] < 1e-6)
        arch.add_region("apex", lambda x: x[0] > 12 - 1e-6)
        stop = Obstacle("plane", centre=(11, -1.3), normal=(0, 1), name="stop")
        push = Force("apex", (0, -1e-4), history=[(1, 0), (2, 1)])
        problem = parts.problem(arch, [Displacement("end", x=0, y=0), side, stop, push])
        with pytest.warns(PannWarning, match="snaps"):
            problem.solve(10)
        return [point.time for point in problem.critical_points]

    first = [(0, 0), (1, 1), (2, 1)]
    wall = Obstacle(
        "plane", centre=(12, 0), normal=(-1, 0), move=(-0.03, 0), history=first, friction=friction
    )
    held = Displacement("apex", x=-0.03, history=first)
    assert snaps(wall) == pytest.approx(snaps(held), abs=0.02)


def test_a_plane_that_enters_a_body_far_from_its_region_is_told_of():
    domain = parts.bodies(((0, 0), (1, 1), (4, 4)), ((3, 0), (1, 1), (4, 4)))
    domain.add_region("left", lambda x: (x[1] > 0.99) & (x[0] < 1.01))
    lid = Obstacle("plane", centre=(0, 1), normal=(0, -1), move=(0, -0.05), region="left")
    with pytest.warns(PannWarning, match=r"near \(3, 1\), which lies outside its region"):
        parts.problem(domain, [BASE, lid]).solve(2)


@pytest.mark.parametrize(("height", "move"), [(7.1, -0.5), (6.8, -0.2)])
def test_an_obstacle_that_enters_faces_outside_its_region_is_told_of(height, move):
    domain = box((10, 4), (10, 4))
    domain.add_region("left", lambda x: (x[1] > 3.99) & (x[0] < 5.01))
    ball = Obstacle("cylinder", centre=(5, height), radius=3, move=(0, move), region="left")
    with pytest.warns(PannWarning, match="outside its region"):
        parts.problem(domain, [Displacement("ymin", x=0, y=0), ball]).solve(2)

"""Rigid obstacles, against closed forms and published numbers."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from benchmarks.reference import contact_parts as parts
from pann_fem import InputError, PannWarning
from pann_fem.fem import Contact, Displacement, Obstacle, Volume, box

pytestmark = pytest.mark.filterwarnings("ignore:the mesh is too coarse")
BASE = Displacement("ymin", x=0, y=0)


@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
def test_a_block_under_a_plane_gives_the_uniaxial_curve(cell):
    problem = parts.pressed_block(cell)
    dim = problem.domain.dim
    for step in problem.solve(2):
        stretch = 1 - 0.3 * step.time
        force = parts.uniaxial_force(stretch, dim)
        assert step.stable
        assert step.reactions["top"][-1] == pytest.approx(force, rel=1e-4)
        assert step.contacts["top"]["area"] == pytest.approx(1 / stretch, rel=1e-4)
        assert step.contacts["top"]["pressure"] == pytest.approx(-force * stretch, rel=2e-4)
    assert parts.unevenness(problem, 0.7) < 1e-4


@pytest.mark.parametrize(("length", "modulus"), [(1e-3, 1e6), (1e4, 1e-5)])
def test_no_unit_matters(length, modulus):
    def force(length, modulus):
        domain = box((4 * length, 2 * length), (6, 3))
        ball = Obstacle("sphere", centre=(0, 4 * length), radius=2 * length, move=(0, -length / 2))
        problem = parts.problem(
            domain, [BASE, ball], parts.rubber(domain, modulus), geometry="axisymmetric"
        )
        return problem.solve()[-1].reactions["sphere"][1] / (modulus * length**2)

    assert force(length, modulus) == pytest.approx(force(1.0, 1.0), rel=1e-6)


def test_hertz():
    step = parts.hertz().solve()[-1]
    area = np.pi * parts.HERTZ_DEPTH
    assert -step.reactions["sphere"][1] == pytest.approx(parts.HERTZ_FORCE, rel=0.004)
    assert step.contacts["sphere"]["area"] == pytest.approx(area, rel=0.03)
    peak = 1.5 * parts.HERTZ_FORCE / area
    assert step.contacts["sphere"]["pressure"] == pytest.approx(peak, rel=0.02)


def test_a_force_brings_the_obstacle_up_and_presses_it_as_far_as_a_move():
    def last(**drive):
        ball = Obstacle("sphere", centre=(0, 7), radius=2, **drive)
        problem = parts.problem(box((4, 2), (6, 3)), [BASE, ball], geometry="axisymmetric")
        return problem.solve(2)[-1]

    force = last(move=(0, -3.5)).reactions["sphere"][1]
    pressed = last(force=(0, force))
    assert pressed.stable
    assert pressed.contacts["sphere"]["travel"] == pytest.approx(3.5, rel=1e-4)
    assert pressed.reactions["ymin"][1] == pytest.approx(-force, rel=1e-6)
    released = last(force=(0, force), history=[(0, 0), (1, 1), (2, 0)])
    assert released.displacement < 1e-6


@pytest.mark.parametrize(
    "shape", [{}, {"shape": "surface", "surface": ([[0, 0], [1, 0], [1, 1]], [[0, 1], [2, 1]])}]
)
def test_the_flat_punch_of_hayes(shape):
    step = parts.flat_punch(1.0, **shape).solve()[-1]
    assert parts.hayes_factor(step) == pytest.approx(parts.HAYES[1.0], rel=0.006)


def test_the_edge_of_a_punch_does_not_cut_in_between_the_points():
    punch = Obstacle("punch", centre=(0, 2), radius=1.07, move=(0, -0.3))
    problem = parts.problem(box((4, 2), (8, 4)), [BASE, punch], geometry="axisymmetric")
    problem.solve(2)
    top = np.linspace((0, 2), (4, 2), 2001)
    x, y = (top + problem.probe(top)).T
    assert y[x < 1.07].max() - 1.7 < 0.01 * 0.5


def test_a_cylinder_and_its_triangles_agree_in_3d():
    def force(**shape):
        sides = [Displacement(f"y{end}", y=0) for end in ("min", "max")]
        loads = [Displacement("zmin", x=0, z=0), *sides, Obstacle(**shape, move=(0, 0, -0.2))]
        step = parts.problem(box((2, 0.5, 1), (4, 1, 2)), loads).solve()[-1]
        return step.reactions[shape["shape"]][2]

    angles = np.linspace(0, 2 * np.pi, 180, endpoint=False)
    x = np.array([(1 + np.sin(a), y, 2 - np.cos(a)) for a in angles for y in (-1, 2)])
    exact = force(shape="cylinder", centre=(1, 0, 2), radius=1, axis=(0, 1, 0))
    # The hull's triangles are wound either way.
    assert force(shape="surface", surface=(x, ConvexHull(x).simplices)) == pytest.approx(
        exact, 0.01
    )


def test_a_dragged_block_ends_with_coulombs_force():
    force = parts.dragged_block(2, 0.3).solve(4)[-1].reactions["plane"]
    assert -force[0] / force[1] == pytest.approx(0.3, rel=1e-6)


def test_a_disc_between_rough_plates_tends_to_the_frictionless_and_to_the_bonded_one():
    forces = [parts.disc(f).solve(2)[-1].reactions["top"][1] for f in (1e-4, 0.3, 100.0, None)]
    assert forces[0] == pytest.approx(4 * np.pi * parts.uniaxial_force(0.9, 3), rel=1e-3)
    assert forces[0] > 0.7 * forces[1] > 0.7 * 0.7 * forces[2]
    assert forces[2] == pytest.approx(forces[3], rel=0.005)


def test_friction_holds_back_what_it_has_let_slip():
    there_and_back = [(0, 0), (1, 1), (2, 0.5)]
    plate = Obstacle(
        "plane", centre=(1, 0.5), move=(0, -0.05), friction=0.2, history=there_and_back
    )
    problem = parts.problem(box((2, 0.5), (8, 2)), [*parts.rollers(2), plate])
    forces = {step.time: -step.reactions["plane"][1] for step in problem.solve(4)}
    assert forces[2.0] < 0.7 * forces[0.5]


def test_plates_alone_may_hold_a_block():
    plates = [
        Obstacle("plane", centre=(0.5, 0), name="floor"),
        Obstacle("plane", centre=(0.5, 1), move=(0, -0.2)),
    ]
    step = parts.problem(box((1, 1), (2, 2)), [Displacement("xmin", x=0), *plates]).solve()[-1]
    assert step.reactions["floor"][1] == pytest.approx(-parts.uniaxial_force(0.8, 2), rel=2e-4)
    with pytest.raises(InputError, match="free to move along x"):
        parts.problem(box((1, 1), (2, 2)), plates)


def test_a_pumped_tube_is_compressed_against_a_wall():
    """Once the wall holds the tube's outside, only the bulk modulus gives."""
    tube = box((0.2, 1), (2, 2), origin=(1, 0))
    wall = Obstacle("plane", centre=(1.3, 0.5))
    loads = [Displacement("ymin", y=0), Displacement("ymax", y=0), Volume("xmin", 1.26), wall]
    law = parts.rubber(tube, bulk=1000.0)
    step = parts.problem(tube, loads, law, geometry="axisymmetric").solve(2)[-1]
    # The wall's area falls from 0.44 π to 0.43 π.
    assert step.contacts["plane"]["pressure"] == pytest.approx(1000 * (1 - 0.43 / 0.44), rel=0.02)


def test_a_ball_cannot_leap_through_a_sheet_in_one_step():
    ball = Obstacle("sphere", centre=(0, 1.2), radius=1, move=(0, -2.6))
    loads = [Displacement("xmax", x=0, y=0), ball]
    problem = parts.problem(box((5, 0.2), (10, 1)), loads, geometry="axisymmetric")
    problem.solve(1)
    assert problem.probe((0, 0.2))[1] == pytest.approx(-2.6, abs=0.05)


def test_a_law_that_stiffens_sinks_in_no_deeper():
    domain = box((2, 0.25), (8, 2))
    ball = Obstacle("sphere", centre=(0, 4.25), radius=4, move=(0, -0.09), friction=1.0)
    step = parts.problem(domain, [BASE, ball], geometry="axisymmetric").solve(2)[-1]
    assert step.contacts["sphere"]["pressure"] > 3.0
    assert step.contacts["sphere"]["penetration"] < 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": "ball"}, "shape"),
        ({"shape": "sphere", "centre": (0, 2)}, "needs its radius"),
        ({"shape": "sphere", "centre": (0, 2), "radius": -1}, "must be positive"),
        ({"shape": "sphere", "centre": (0, 2, 0), "radius": 1}, "2 numbers"),
        ({"shape": "sphere", "centre": (0, 1.2), "radius": 1}, "starts 0.8 inside"),
        ({"shape": "sphere", "centre": (0, 3), "radius": 1, "force": (0, 1)}, "does not meet"),
        ({"shape": "plane", "centre": (0, 2), "radius": 1}, "has no radius"),
        ({"shape": "plane", "centre": (2, 2)}, "which way"),
        ({"shape": "plane", "centre": (0, 2), "normal": (0, 1)}, "inside the part"),
        ({"shape": "plane", "centre": (0.5, 2), "move": (0, 1), "force": (0, 1)}, "one of them"),
        ({"shape": "plane", "centre": (0.5, 2), "friction": -1}, "friction"),
        ({"shape": "plane", "centre": (0.5, 2), "region": "top"}, "region"),
        ({"shape": "plane", "centre": (0.5, 2), "name": "contact"}, "name of its own"),
        ({"shape": "surface", "surface": ([[0, 2], [1, 2]], [[0, 2]])}, "whole numbers"),
        (
            {"shape": "surface", "surface": ([[0.5, 2], [0.6, -1], [0.7, 2]], [[0, 1], [1, 2]])},
            "inside the part",
        ),
    ],
)
def test_bad_input_is_named(options, message):
    domain = box((1, 1), (2, 2))
    with pytest.raises(InputError, match=message):
        parts.problem(domain, [BASE, Obstacle(**options), Contact()])


def test_an_obstacle_smaller_than_a_cell_is_warned_of():
    with pytest.warns(PannWarning, match="refine the mesh"):
        parts.problem(box((1, 1), (2, 2)), [BASE, Obstacle("sphere", centre=(0.5, 2), radius=0.1)])

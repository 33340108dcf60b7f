"""What spares the solver work with contact must change no result."""

import numpy as np
import pytest

from benchmarks.reference import contact_parts as parts
from pann_fem.fem import Displacement, NeoHooke, Obstacle, Problem, box
from pann_fem.fem.solver.contact.geometry.shapes import Shape
from pann_fem.fem.solver.equilibrium import kept_forms


def test_a_touch_is_foreseen_and_no_step_is_solved_past_it():
    domain = box((1, 1), (2, 2))
    wall = Obstacle("plane", centre=(1.065, 0), normal=(-1, 0))
    loads = [Displacement("xmin", x=0.1), Displacement("ymin", y=0), wall]
    problem = parts.problem(domain, loads, parts.rubber(domain))
    attempt, tried = problem.newton.attempt, []
    problem.newton.attempt = lambda time, *guess: tried.append(time) or attempt(time, *guess)
    times = [step.time for step in problem.solve(4)]
    assert tried == times and np.abs(np.subtract(times, 0.65)).min() < 1e-3


@pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")
def test_a_stiff_skin_on_a_gel_loses_its_stability_at_one_time_for_any_steps():
    def critical_time(steps):
        domain = box((10, 4), (14, 8))
        domain.add_region("skin", lambda x: x[1] > 3.49, dim=2)
        domain.add_region("gel", lambda x: x[1] < 3.51, dim=2)
        laws = {"skin": NeoHooke(1e4, poissons_ratio=0.3), "gel": NeoHooke(1.0)}
        roller = Obstacle("cylinder", centre=(5, 6.1), radius=2, move=(0, -0.5))
        loads = [Displacement("ymin", x=0, y=0), roller]
        problem = Problem(domain, laws, loads, geometry="plane_strain", stability="report")
        problem.solve(np.linspace(0, 0.6, steps + 1)[1:])
        return problem.critical_points[0].time

    times = [critical_time(steps) for steps in (1, 2, 5)]
    assert np.ptp(times) < 2e-3 * times[0]


@pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")
@pytest.mark.parametrize("friction", [0.0, 0.4])
def test_forms_that_are_kept_while_points_close_change_no_force(friction, monkeypatch):
    def solved():
        ball = Obstacle("cylinder", centre=(5, 6), radius=2, move=(0.3, -1), friction=friction)
        loads = [Displacement("ymin", x=0, y=0), ball]
        problem = Problem(box((10, 4), (20, 8)), NeoHooke(1.0), loads, geometry="plane_strain")
        return problem.solve(3)[-1].reactions["cylinder"]

    serve, served = kept_forms.KeptForms.serve, []
    monkeypatch.setattr(
        kept_forms.KeptForms, "serve", lambda self: served.append(serve(self)) or served[-1]
    )
    kept = solved()
    assert any(served)
    monkeypatch.setattr(kept_forms, "KEPT", 0.0)
    served.clear()
    assert solved() == pytest.approx(kept, abs=1e-4 * np.linalg.norm(kept))
    assert not any(served)


def test_forms_are_kept_however_far_the_part_travels_but_not_once_it_is_strained():
    loads = [Displacement("xmin", x=0, y=0)]
    problem = Problem(box((10, 4), (5, 2)), NeoHooke(1.0), loads, geometry="plane_strain")
    forms, layout = kept_forms.KeptForms(problem.space), problem.layout
    assert not forms.serve()
    forms.note()
    for strain, serves in ((0.0, True), (0.9, True), (1.1, False)):
        problem.state.x.array[layout.nodes] = 100.0 + strain * kept_forms.KEPT * layout.x
        assert forms.serve() == serves


@pytest.mark.parametrize(
    "keys",
    [
        {"shape": "plane", "centre": (0, 0, 2), "normal": (0.3, 0, -1)},
        {"shape": "sphere", "centre": (4, 4, 5), "radius": 3},
        {"shape": "punch", "centre": (4, 4, 2), "normal": (0, 0, -1), "radius": 2.3},
    ],
)
def test_no_point_that_is_near_an_obstacle_is_overlooked(keys, monkeypatch):
    loads = [Displacement("zmin", x=0, y=0, z=0), Obstacle(**keys)]
    problem = Problem(box((12, 12, 2), (12, 12, 1)), NeoHooke(1.0), loads)
    (contact,) = problem.equations.interfaces
    points, shape = contact.meetings[0]
    x = contact.rest + 0.05 * np.random.default_rng(0).normal(size=contact.rest.shape)
    x[-1] = (0.4, 0.0, -0.5)
    arguments = x, contact.rest, np.full(points.areas.size, -1)
    some = shape.pairs(*arguments)
    looked_at = len(shape._near(*arguments))
    monkeypatch.setattr(Shape, "_near", lambda *_: np.arange(len(points.nodes)))
    every = shape.pairs(*arguments)
    assert (every.gap < 0).any() and looked_at < len(points.nodes)
    assert np.array_equal(some.point[some.gap < 0.2], every.point[every.gap < 0.2])


def test_faces_that_touched_or_that_a_ball_has_flown_through_count_as_near():
    loads = [Displacement("ymin", x=0, y=0), Obstacle("cylinder", centre=(6, 5), radius=1)]
    problem = Problem(box((12, 2), (12, 2)), NeoHooke(1.0), loads, geometry="plane_strain")
    (contact,) = problem.equations.interfaces
    (points, shape), rest = contact.meetings[0], contact.rest
    untouched = np.full(points.areas.size, -1)
    assert not len(shape.pairs(rest, rest, untouched).point)
    assert shape.pairs(rest, rest, 0 * untouched).gap.min() == pytest.approx(2.0)
    beyond = rest.copy()
    beyond[-1] = (0.0, -20.0)
    assert shape.pairs(beyond, rest, untouched) is None

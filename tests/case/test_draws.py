"""How draws are solved must not show in their results."""

import numpy as np
import pytest

from benchmarks.reference import contact_parts as parts
from pann_fem.fem import Displacement, Obstacle, box
from pann_fem.fem.case import draws
from pann_fem.fem.case.reader import Case

pytestmark = pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")
PAD = """
    geometry = "axisymmetric"
    steps = 3
    mesh = { box = [8, 4], cells = [6, 3] }
    material = { model = "ecoflex-00-10", t = "10 * y" }
    displacement = [{ region = "ymin", x = 0, y = 0 }]
    obstacle = [{ name = "ball", shape = "sphere", centre = [0, 9], radius = 5, move = [0, -1] }]
"""


def guide_of(case):
    drawn, problem = draws.Draws(case, 4), case.problem()
    problem.solve(case.steps, on_step=lambda _: drawn.follow(problem))
    return drawn._guide


def test_a_draw_is_the_same_in_any_order_and_quicker_with_the_guide(tmp_path):
    (path := tmp_path / "pad.toml").write_text(PAD)
    case = Case(path)
    alone = draws._Solver(case, draws.draw_models(case, 4), {})
    guided = draws._start(path, case.fingerprint(), 4, guide_of(case))
    first = [alone(n)[0] for n in range(4)]
    second = [guided(n)[0] for n in (3, 2, 1, 0)][::-1]
    for rows, others in zip(first, second, strict=True):
        assert others[-1]["contacts"]["ball"] == pytest.approx(rows[-1]["contacts"]["ball"], 1e-5)
    plain, quick = (sum(row["iterations"] for rows in x for row in rows) for x in (first, second))
    assert quick < plain


def test_a_path_whose_snaps_would_go_unseen_is_no_guide(tmp_path):
    (path := tmp_path / "pad.toml").write_text(PAD + 'solver = { stability = "off" }')
    assert not guide_of(Case(path))


def test_a_touch_is_foreseen_and_no_step_is_solved_past_it():
    domain = box((1, 1), (2, 2))
    wall = Obstacle("plane", centre=(1.065, 0), normal=(-1, 0))
    loads = [Displacement("xmin", x=0.1), Displacement("ymin", y=0), wall]
    problem = parts.problem(domain, loads, parts.rubber(domain))
    attempt, tried = problem.newton.attempt, []
    problem.newton.attempt = lambda time, *guess: tried.append(time) or attempt(time, *guess)
    times = [step.time for step in problem.solve(4)]
    assert tried == times and np.abs(np.subtract(times, 0.65)).min() < 1e-3

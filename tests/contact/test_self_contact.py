"""The part against itself, and the warning where it passes through itself."""

import json
import warnings

import numpy as np
import pytest

from benchmarks.design.gradients import taylor_rates
from benchmarks.reference import contact_parts as parts
from benchmarks.reference.laws import Isochoric
from pann_fem import InputError, PannWarning
from pann_fem.fem import Contact, Displacement, Obstacle, design

pytestmark = pytest.mark.filterwarnings(
    "ignore:the mesh is too coarse", "ignore:faces of the mesh touch"
)


@pytest.mark.parametrize(
    ("cell", "options", "bound"),
    [
        ("quadrilateral", {}, 2e-4),
        ("hexahedron", {}, 1e-3),
        ("tetrahedron", {"pressure": "discontinuous"}, 3e-4),
    ],
)
def test_two_blocks_with_unlike_meshes_are_pressed_evenly(cell, options, bound):
    problem = parts.stacked_blocks(cell, **options)
    step, dim = problem.solve()[-1], problem.domain.dim
    assert step.stable
    assert step.reactions["top"][-1] == pytest.approx(parts.uniaxial_force(0.85, dim), rel=1e-4)
    assert step.contacts["contact"]["force"] == pytest.approx(-step.reactions["top"][-1], rel=1e-4)
    assert step.contacts["contact"]["area"] == pytest.approx(1 / 0.85, rel=1e-3)
    assert parts.unevenness(problem, 0.85) < bound


def test_a_block_dragged_over_a_stiffer_one_ends_with_coulombs_force():
    force = parts.dragged_block(2, 0.3, base=1000.0).solve(6)[-1].reactions["top"]
    assert -force[0] / force[1] == pytest.approx(0.3, rel=0.002)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_prong_that_passes_through_the_other_is_warned_of(dim):
    problem = parts.fork(dim, None)
    with pytest.warns(
        PannWarning, match=r"at time 0\.5 .* through itself near \(([5-9]|10)"
    ) as said:
        problem.solve([0.1, 0.5, 0.6])
    assert sum("through itself" in str(one.message) for one in said) == 1


def test_a_prong_pushes_the_other_as_beams_do():
    """Two like cantilevers that meet at their tips, where the upper one is moved."""
    problem = parts.fork(2, 0.0)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*through itself")
        step = problem.solve(2)[-1]
    sunk = -problem.probe((10, 0.5))[1]
    assert sunk == pytest.approx(1.0, rel=0.03)
    assert step.contacts["contact"]["force"] == pytest.approx(3 * 4 * 0.5**3 / 12 / 1e3, rel=0.06)
    assert step.contacts["contact"]["penetration"] < 0.01


def test_two_ranks_agree_with_one(python):
    script = """if True:
        import json
        from benchmarks.reference import contact_parts as parts
        figures = parts.figures_for_ranks()
        if parts.MPI.COMM_WORLD.rank == 0:
            print(json.dumps(figures))
    """
    done = python("-c", script, ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("through itself") == 1
    np.testing.assert_allclose(json.loads(done.stdout), parts.figures_for_ranks(), rtol=1e-5)


@pytest.mark.parametrize(("dim", "friction"), [(2, 0.0), (3, 0.4)])
def test_the_jacobian_is_the_derivative_of_the_residual(dim, friction):
    up = np.eye(dim)[-1]
    ball = Obstacle(
        "sphere", centre=0.4 + 2.6 * up, radius=2, move=0.02 - 0.17 * up, friction=friction
    )
    halves = (
        (0 * up, 1 - up / 2, [2] * (dim - 1) + [1]),
        (0.1 + 0.4 * up, 0.7 - 0.2 * up, [1] * dim),
    )
    axes = "xyz"[:dim]
    domain = parts.bodies(*halves)
    domain.add_region("side", lambda x: abs(x[0] - 0.1) < 1e-9)
    held = [
        Displacement(f"{axes[-1]}min", **dict.fromkeys(axes, 0)),
        Displacement("side", **dict.fromkeys(axes[:-1], 0.02)),
    ]
    problem = parts.problem(domain, [*held, ball, Contact(friction=friction)], stability="off")
    problem.solve([0.9])
    assert problem.newton.attempt(1.0).failure is None
    state = problem.state.x.array
    start, direction = state.copy(), np.random.default_rng(0).normal(size=len(state))
    for contact in problem.equations.interfaces:
        sides = np.zeros((3, len(state)))
        for side, share in zip(sides, (-1e-11, 1e-11, 0.0), strict=True):
            state[:] = start + share * direction
            contact.add_residual(side)
        product = np.zeros(len(state) + 1)
        for rows, columns, values in contact.entries():
            np.add.at(product, rows, (values @ np.append(direction, 0.0)[columns, None])[..., 0])
        product = product[:-1]
        error = abs(product - (sides[1] - sides[0]) / 2e-11).max() / abs(product).max()
        assert error < 1e-4


def indented(**obstacle):
    domain = parts.bodies(((0, 0), (3, 1), (4, 2)), ((0, 1), (2, 0.5), (3, 1)))
    t = design.cell_field(domain, lambda x: 1 + x[0] / 3 + x[1])
    ball = Obstacle("sphere", centre=(0, 3.5), radius=2, **obstacle)
    loads = [Displacement("ymin", x=0, y=0), Displacement("xmin", x=0), ball, Contact()]
    return parts.problem(domain, loads, Isochoric(t, 1000.0)), t


@pytest.mark.parametrize("drive", [{"move": (0, -0.2)}, {"force": (0, -1.0)}])
def test_design_gradients_hold_through_frictionless_contact(drive):
    problem, t = indented(**drive)
    terms = [design.Displacements(problem, [[1, 1.5]], [[0.1, 0.1]])]
    if "move" in drive:
        terms += [design.Reaction(problem, "sphere", "y"), design.Reaction(problem, "xmin", "x")]
    for term in terms:
        assert taylor_rates(design.Objective(term, t)).min() == pytest.approx(2.0, abs=0.1)


def test_a_design_with_friction_is_refused():
    problem, t = indented(move=(0, -0.2), friction=0.1)
    with pytest.raises(InputError, match="friction"):
        design.Objective(design.Reaction(problem, "sphere", "y"), t)

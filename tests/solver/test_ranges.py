import warnings

import pytest
import ufl
from dolfinx import fem

from pann_fem import PannWarning
from pann_fem.fem import Material, box, check_range
from tests.solver.cases import STRIP, model

SEEN = {"stretch": (0.5, 1.1), "I1": (3.0, 9.0)}


def test_a_users_script_learns_how_far_and_in_what_share():
    mesh = box((1, 1), (4, 4)).mesh
    u = fem.Function(fem.functionspace(mesh, ("Lagrange", 1, (2,))))
    t = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    law, F = Material(model(seen=SEEN), t), ufl.Identity(2) + ufl.grad(u)
    u.interpolate(lambda x: -0.1 * x[:2])  # I1 is below 3, which tells of nothing new
    with warnings.catch_warnings(action="error"):
        assert check_range(law, F) == []
    u.interpolate(lambda x: [0.5 * (x[0] - 0.5) * (x[0] > 0.5), 0 * x[0]])
    t.interpolate(lambda x: 1.0 + 0.4 * (x[1] > 0.75))
    with pytest.warns(PannWarning, match=r"a reaches 1\.4 \(trained on 0 to 1\) in 25 %") as caught:
        found = check_range(law, F)
    assert len(caught) == 1
    assert [(one.name, one.found[1], one.share) for one in found] == [
        ("a", pytest.approx(1.4), pytest.approx(0.25)),
        ("stretch", pytest.approx(1.5), pytest.approx(0.5)),
    ]


def test_a_solve_says_so_once_and_tells_of_its_worst_step(case, solve, tmp_path):
    path = case(STRIP.replace("x / 2", "x").replace("x = 0.4", "x = 0.8"))
    model(seen=SEEN).save(tmp_path / "model.json")
    with warnings.catch_warnings(action="always"):
        status, _, errors = solve(path)
    of_t, of_F = errors.splitlines()
    assert status == 0
    assert "a reaches 1.9" in of_t
    assert "in 50 % of the volume" in of_t
    assert "at time 1 the deformation" in of_F

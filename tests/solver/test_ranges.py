import warnings
from dataclasses import replace

import numpy as np
import pytest
import ufl
from dolfinx import fem

from pann_fem import Model, PannWarning
from pann_fem.fem import Material, box, check_range
from pann_fem.law.storage.coverage import Coverage
from tests.solver.cases import STRIP, model
from tests.untrained import random_record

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


def test_a_number_for_t_far_outside_is_warned_of_at_once():
    with pytest.warns(PannWarning, match=r"a reaches 10 \(trained on 0 to 1\)"):
        Material(model(), t=10.0)


def test_a_speck_that_leaves_the_data_a_little_is_found_but_not_warned_of():
    mesh = box((1, 1), (40, 40)).mesh
    u = fem.Function(fem.functionspace(mesh, ("Lagrange", 1, (2,))))
    law, F = Material(model(seen=SEEN), 0.5), ufl.Identity(2) + ufl.grad(u)
    u.interpolate(lambda x: [0.09 * x[0] + 0.003 * (x[0] + x[1] > 1.99), 0 * x[0]])
    with warnings.catch_warnings(action="error"):
        (found,) = check_range(law, F)
    assert 0 < found.share < 0.001


def measured(stretches, settings, symmetry="isotropic", **structure):
    """A model that has seen these diagonal F at each setting."""
    F, t = np.array([np.diag(stretches)] * len(settings)), np.array(settings, dtype=float)
    kind = "type1" if symmetry == "isotropic" else "directional"
    record = random_record(kind, t.shape[1], symmetry=symmetry, incompressible=True, **structure)
    return Model(replace(record, coverage=Coverage.of(F, t, symmetry)))


@pytest.fixture
def square():
    mesh = box((1, 1), (4, 4)).mesh
    u = fem.Function(fem.functionspace(mesh, ("Lagrange", 1, (2,))))
    return u, ufl.Identity(2) + ufl.grad(u), fem.Function(fem.functionspace(mesh, ("DG", 0)))


def test_a_t_within_both_ranges_that_the_settings_do_not_surround(square):
    _, F, b = square
    law = Material(measured([1, 1, 1], [[0, 0], [1, 2], [0.4, 1.2]]), t=[0.5, b])
    b.x.array[:] = 1.1
    assert check_range(law, F) == []
    b.interpolate(lambda x: 1.1 - 0.9 * (x[0] > 0.75))
    with pytest.warns(PannWarning, match=r"do not surround a = 0\.5 with b = 0\.2, in 25 %"):
        assert [one.name for one in check_range(law, F)] == ["a", "b"]


def test_a_mode_that_was_never_measured(square):
    u, F, _ = square
    law = Material(measured([0.25, 2, 2], [[0], [1]]), t=0.5)
    u.interpolate(lambda x: 0.3 * x[:2])  # the shape of compression
    assert check_range(law, F) == []
    u.interpolate(lambda x: [0.5 * (x[0] - 0.5) * (x[0] > 0.5), 0 * x[0]])
    with pytest.warns(
        PannWarning, match="tension to .* 1.31, which was never measured there, in 50"
    ):
        (found,) = check_range(law, F)
    assert found.found == pytest.approx((1.0, 1.5 ** (2 / 3)))


def test_modes_are_judged_in_material_axes(square):
    u, F, _ = square
    tissue = measured([2, 0.6, 0.6], [[0], [1]], "transverse", fibres=("1",))
    u.interpolate(lambda x: [0 * x[0], 0.5 * x[1]])
    assert check_range(Material(tissue, t=0.5, axes=[0, 1]), F) == []
    with pytest.warns(PannWarning, match="extension along axis 2"):
        check_range(Material(tissue, t=0.5), F)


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

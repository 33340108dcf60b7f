"""Pitfalls of finite-element codes that the tests of the problem and of results do not meet."""

import numpy as np
import pytest
from dolfinx.fem import petsc

from benchmarks.reference.laws import foam
from benchmarks.synthetic import paper
from benchmarks.synthetic.laws import ClosedForm, isochoric_neo_hooke
from pann_fem.fem import solve_case
from tests.solver.cases import STRIP


def test_nothing_rests_on_the_helpers_whose_arguments_dolfinx_has_reordered(case, monkeypatch):
    monkeypatch.delattr(petsc, "assemble_residual")
    monkeypatch.delattr(petsc, "assemble_jacobian")
    summary = solve_case(case(), quiet=True)
    assert summary["steps"][-1]["reactions"]["xmax"][0] > 0.0


def test_no_kink_at_rest_spoils_the_first_iteration(case):
    """So a small push and a small pull meet the same stiffness, in one step and its check."""
    pull, push = (
        solve_case(case(STRIP.replace("0.4", u).replace("steps = 4", "steps = 1")), quiet=True)
        for u in ("1e-6", "-1e-6")
    )
    assert pull["iterations"] == push["iterations"] == 2
    forces = [one["steps"][-1]["reactions"]["xmax"][0] for one in (pull, push)]
    assert forces[0] == pytest.approx(-forces[1], rel=1e-5)


def test_the_truths_that_networks_are_fitted_to_are_convex_along_a_rank_one_line():
    """Polyconvexity implies that. The common neo-Hooke law with (ln J)² fails, and is not used."""
    F = np.eye(3) + np.linspace(-0.9, 9.0, 100)[:, None, None] * np.diag([1.0, 0.0, 0.0])

    def convex(law):
        return (np.diff(law.energy(F), 2) > 0.0).all()

    common = ClosedForm(lambda x: (x.I1 - 3) / 2 - x.log_J + 50.0 * x.log_J**2)
    assert not convex(common)
    assert all(map(convex, [paper.law("a", 0.25), foam(0.25), isochoric_neo_hooke(1.0, 100.0)]))

"""The parts of the optimiser that need no forward solve."""

import numpy as np
import pytest
from dolfinx import fem

from pann_fem.fem import box
from pann_fem.fem.design.grading import build_grading, rounded
from pann_fem.fem.design.search import DesignSearch, State, Trial

SHARES = np.linspace(1.0, 3.0, 20) / 40.0
WANTED = np.linspace(0.0, 0.9, 20)[None]


def search(means=(0.0, 1.0), fails=lambda x: False, start=0.5):
    """Minimise 1 + the L² distance to WANTED, squared."""
    tried = []

    def evaluate(x):
        tried.append(fails(x))
        value = 1.0 + float((x - WANTED)[0] ** 2 @ SHARES)
        return None if tried[-1] else Trial(x, value, value, 2 * (x - WANTED) * SHARES)

    state = State(start + np.zeros((1, 20)), np.zeros(1))
    x = DesignSearch(evaluate, state, SHARES, np.array([means]), lambda _: None).run(100, 1e-9)
    return x, state, sum(tried)


@pytest.mark.parametrize(
    ("means", "mean"), [((0.3, 0.3), 0.3), ((0.0, 0.4), 0.4), ((0.7, 0.9), 0.7)]
)
def test_a_limit_on_the_mean_shifts_the_optimum(means, mean):
    x, state, _ = search(means)
    assert state.converged
    assert x[0] @ SHARES == pytest.approx(mean, abs=1e-12)
    np.testing.assert_allclose(x, np.clip(WANTED + (x - WANTED)[0, 10], 0, 1), atol=2e-3)


def test_a_slack_limit_changes_nothing():
    np.testing.assert_allclose(search((0.1, 0.9))[0], WANTED, atol=1e-4)


def test_a_failed_solve_shortens_the_step():
    x, state, failures = search(fails=lambda x: (x > WANTED + 0.02).any(), start=0.9 * WANTED)
    assert failures > 0
    assert (np.diff(state.history) <= 0).all()
    np.testing.assert_allclose(x, WANTED, atol=1e-4)


def test_the_search_ends_at_a_wall_of_failures():
    x, state, failures = search(fails=lambda x: x.max() > 0.7)
    assert 0.69 < x.max() <= 0.7
    assert state.converged
    assert failures < 60


def grading_of(domain, smoothing):
    V = fem.functionspace(domain.mesh, ("DG", 0))
    return build_grading(V, domain.cells(None), 1.0, smoothing)


def test_smoothing_damps_a_wave_as_its_equation_says_on_any_mesh():
    for n in (40, 80):
        grading = grading_of(box((1.0, 3.0), (n, 1)), 0.1)
        wave = np.tile(np.cos(2 * np.pi * np.linspace(0, 1, n + 1)), 2)[None] / 2
        damped = wave / (1 + (0.2 * np.pi) ** 2)
        np.testing.assert_allclose(grading.smoothed(0.5 + wave), 0.5 + damped, atol=5e-4)


def test_smoothing_keeps_the_range_and_the_mean_on_distorted_cells():
    domain, rng = box((1.0, 1.0), (8, 8)), np.random.default_rng(0)
    domain.mesh.geometry.x[:, 0] += 3.0 * domain.mesh.geometry.x[:, 1] ** 2
    grading = grading_of(domain, 0.2)
    x = (rng.uniform(size=(5, 81)) < 0.03).astype(float)
    s = grading._solve(x * grading.shares)
    assert s.min() > -1e-12
    np.testing.assert_allclose(grading.in_cells(s) @ grading.volumes, x @ grading.shares)


def test_total_variation_and_its_derivative():
    grading = grading_of(box((2.0, 2.0), (4, 4)), 0.3)
    ramp = np.tile(np.linspace(0, 1, 5), 5)[None]
    assert grading.variation(ramp)[0] == pytest.approx(np.hypot(1, 0.1) - 0.1)
    x, h = np.random.default_rng(0).uniform(0.2, 0.8, (2, 1, 25))
    gradient = grading.pull_back(np.zeros((1, 16)), grading.variation(grading.smoothed(x))[1])
    above, below = (grading.variation(grading.smoothed(x + e * h))[0] for e in (1e-5, -1e-5))
    assert np.sum(gradient * h) == pytest.approx((above - below) / 2e-5, rel=1e-5)


def test_rounding_takes_the_nearest_level_unless_the_mean_forbids_it():
    t, volumes = np.array([0.1, 0.6, 0.7, 0.8, 3.0]), np.full(5, 0.2)
    levels = np.array([0.0, 1.0, 4.0])
    assert rounded(t, levels, volumes, (0, 4)).tolist() == [0, 1, 1, 1, 4]
    assert rounded(t, levels, volumes, (0, 1.25)).tolist() == [0, 0, 1, 1, 4]
    assert rounded(t, levels, volumes, (1.5, 4)).tolist() == [1, 1, 1, 1, 4]

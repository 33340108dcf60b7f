"""A box with voids has their volume, sound cells, and opposite faces alike."""

import numpy as np
import pytest

from pann_fem.fem.mesh.voids import with_voids


def volumes(mesh, dim):
    x = mesh.x[:, :dim][mesh.cells]
    return abs(np.linalg.det(x[:, 1:] - x[:, :1])) / (2 if dim == 2 else 6)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_a_ball_anywhere_leaves_its_volume_and_a_mesh_that_repeats(dim, seed):
    rng = np.random.default_rng(seed)
    centre, radius = rng.uniform(size=dim), rng.uniform(0.25, 0.42)

    def is_void(x):
        return np.linalg.norm((x - centre + 0.5) % 1.0 - 0.5, axis=1) < radius

    kind = "triangle" if dim == 2 else "tetrahedron"
    mesh = with_voids(np.array([[0.0] * dim, [1.0] * dim]), np.full(dim, 16), kind, is_void)
    sizes = volumes(mesh, dim)
    ball = np.pi * radius**dim * (1 if dim == 2 else 4 / 3)
    assert 1 - sizes.sum() == pytest.approx(ball, rel=0.04)
    assert sizes.min() > 1e-4 * np.median(sizes)
    x = mesh.x[np.unique(mesh.cells), :dim].round(7)
    for axis in range(dim):
        low, high = (np.unique(np.delete(x[x[:, axis] == end], axis, 1), axis=0) for end in (0, 1))
        assert low == pytest.approx(high, abs=1e-6)

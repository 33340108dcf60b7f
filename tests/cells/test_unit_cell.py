"""A periodic cell against closed forms, against itself shifted and doubled, and its refusals."""

import warnings

import numpy as np
import pytest
import ufl
from mpi4py import MPI
from scipy.optimize import fsolve

import pann_fem
from pann_fem import InputError, PannWarning
from pann_fem.fem import Material, NeoHooke, UnitCell, box
from pann_fem.fem.cells import response
from pann_fem.fem.mesh.arrays import distribute
from pann_fem.fem.mesh.voids import with_voids

F3 = np.array([[1.6, 0.3, -0.1], [0.2, 0.9, 0.25], [-0.15, 0.1, 0.8]])
pytestmark = pytest.mark.filterwarnings("ignore:the mesh is too coarse")


class Rubber:
    """A compressible neo-Hooke law, in UFL and in NumPy."""

    def __init__(self, mu, lame):
        self.mu, self.lame = mu, lame

    def energy(self, F):
        volume = ufl.ln(ufl.det(F))
        return self.mu * ((ufl.inner(F, F) - 3) / 2 - volume) + self.lame / 2 * volume**2

    def exact(self, F):
        volume, inverse = np.log(np.linalg.det(F)), np.linalg.inv(F).T
        psi = self.mu * (((F**2).sum() - 3) / 2 - volume) + self.lame / 2 * volume**2
        return psi, self.mu * (F - inverse) + self.lame * volume * inverse


def laminate(first, second, share, F):
    """The mean ψ and P. F jumps by a ⊗ n between layers across x, and P n does not."""

    def layers(a):
        jump = np.outer(a, [1, 0, 0])
        return first(F + (1 - share) * jump), second(F - share * jump)

    a = fsolve(lambda a: np.subtract(*(P[:, 0] for _, P in layers(a))), np.zeros(3), xtol=1e-11)
    return [share * one + (1 - share) * other for one, other in zip(*layers(a), strict=True)]


def layered(cells, cell=None):
    domain = box([2.0, 1.0, 0.5][: len(cells)], cells, cell=cell)
    domain.add_region("thin", lambda x: x[0] < 0.5, dim=len(cells))
    domain.add_region("thick", lambda x: x[0] > 0.5, dim=len(cells))
    return domain


def perforated(periods=1, shift=0.0, radius=0.4, divisions=10):
    def is_void(x):
        return np.hypot(*((x + shift) % 1.0 - 0.5).T) < radius

    corners = np.array([[0.0, 0.0], [periods, periods]])
    counts = np.full(2, periods * divisions)
    return distribute(MPI.COMM_WORLD, lambda: with_voids(corners, counts, "triangle", is_void))


@pytest.mark.parametrize(("cells", "cell"), [([4, 1, 1], None), ([4, 2, 1], "tetrahedron")])
def test_a_laminate_has_its_closed_form(cells, cell):
    thin, thick = Rubber(8.0, 5.0), Rubber(1.0, 3.0)
    unit = UnitCell(layered(cells, cell), {"thin": thin, "thick": thick})
    psi, P = laminate(thin.exact, thick.exact, 0.25, F3)
    np.testing.assert_allclose(unit.stress(F3), P, atol=1e-8 * abs(P).max())
    assert unit.energy(F3) == pytest.approx(psi, rel=1e-9)
    steps = 1e-5 * np.eye(9).reshape(9, 3, 3)
    ahead, behind = (
        np.array([laminate(thin.exact, thick.exact, 0.25, F3 + sign * dF)[1] for dF in steps])
        for sign in (1, -1)
    )
    A = np.moveaxis((ahead - behind) / 2e-5, 0, -1).reshape(3, 3, 3, 3)
    np.testing.assert_allclose(unit.tangent(F3), A, atol=1e-7 * abs(A).max())


def test_a_laminate_of_nearly_incompressible_silicones_in_plane_strain():
    model = pann_fem.load("ecoflex-00-10", bulk_modulus=3e4)
    laws = {"thin": Material(model, 0.0), "thick": Material(model, 60.0)}
    unit = UnitCell(layered([4, 2], "triangle"), laws)
    F = np.array([[0.7, 0.3, 0.0], [0.2, 1.515, 0.0], [0.0, 0.0, 1.0]])
    exact = [lambda F, t=t: (model.energy(F, t), model.stress(F, t)) for t in (0.0, 60.0)]
    psi, P = laminate(*exact, 0.25, F)
    assert unit.problem.mixed
    with warnings.catch_warnings(action="ignore"):  # of the tests' range
        np.testing.assert_allclose(unit.stress(F), P, atol=1e-7 * abs(P).max())
        np.testing.assert_allclose(unit.stress(F[:2, :2]), P[:2, :2], atol=1e-7 * abs(P).max())
        assert unit.energy([F, np.eye(3)]) == pytest.approx([psi, 0.0], rel=1e-7, abs=1e-10)


def test_a_uniform_cell_gives_its_own_law_even_upside_down():
    law = Rubber(2.0, 7.0)
    F = np.diag([-1.0, -1.0, 1.0]) @ F3
    P = UnitCell(box([1, 2, 3], [1, 2, 1]), law, degree=1).stress(F)
    np.testing.assert_allclose(P, law.exact(F)[1], atol=1e-10)


def test_a_sheet_thins_as_it_does_in_plane_stress():
    F = np.array([[1.5, 0.2], [0.0, 1.1]])
    unit = UnitCell(box([1, 1], [2, 2]), NeoHooke(1.0), geometry="plane_stress", thickness=3.0)
    P = F - np.linalg.inv(F).T / np.linalg.det(F) ** 2
    np.testing.assert_allclose(unit.stress(F), P, atol=1e-4)


def test_a_cell_that_is_shifted_or_doubled_gives_the_same():
    F = np.array([[1.2, 0.1], [0.0, 1.05]])
    cells = perforated(), perforated(shift=0.4), perforated(periods=2)
    first, *others = (UnitCell(domain, NeoHooke(1.0)).stress(F) for domain in cells)
    np.testing.assert_allclose(others, [first] * 2, atol=1e-8)


def test_holes_that_lie_far_apart_soften_as_the_closed_form_says():
    """Hashin's cylinders: K = (1 − f) μ / f in plane strain, for an incompressible matrix."""
    unit = UnitCell(perforated(radius=0.2, divisions=30), NeoHooke(1.0))
    f = 1.0 - unit.problem.sampler.volume
    assert f == pytest.approx(np.pi * 0.2**2, rel=0.01)
    assert unit.tangent(np.eye(2))[[0, 1], [0, 1]].trace(
        axis1=1, axis2=2
    ).mean() / 2 == pytest.approx((1 - f) / f, rel=0.003)


def test_a_square_array_of_holes_buckles_in_a_mode_of_two_cells():
    """Four cells in one periodic box have that mode among their own."""
    strain = np.diag([-0.15, 0.0])
    ends = [
        UnitCell(perforated(periods), NeoHooke(1.0))._response.path(strain, 6)[1:]
        for periods in (1, 2)
    ]
    assert [end[1] for end in ends] == [response.IN_TWO_CELLS, response.IN_ONE_CELL]
    assert 0.1 < ends[1][0] - 1 / 90 < ends[0][0] <= ends[1][0]
    with pytest.warns(PannWarning, match="buckles in a mode of two cells"):
        UnitCell(perforated(), NeoHooke(1.0)).stress(
            np.diag([np.exp(-0.15 * ends[1][0]) - 0.01, 1])
        )


def test_stiff_layers_buckle_in_long_waves_where_rosen_says():
    """Under the stress of the laminate's shear modulus across its layers."""
    laws = {"thin": NeoHooke(400.0, bulk_modulus=1e3), "thick": NeoHooke(1.0, bulk_modulus=2.0)}
    domain = box([1.0, 0.05], [4, 1])
    domain.add_region("thin", lambda x: x[0] < 0.5, dim=2)
    domain.add_region("thick", lambda x: x[0] > 0.5, dim=2)
    states, _, fault = UnitCell(domain, laws)._response.path(np.diag([0.0, -0.004]), 6)
    assert fault == response.IN_LONG_WAVES
    assert -states[-1].P[1, 1] == pytest.approx(2.0 / (1.0 + 1.0 / 400.0), rel=0.03)


@pytest.mark.parametrize("shift", [0.0, 0.5])
def test_a_path_ends_where_a_slit_closes_even_across_the_box(shift):
    def is_void(x):
        return (abs(np.add(x, [0.0, shift]) % 1.0 - 0.5) < [0.25, 0.01]).all(axis=1)

    corners = np.array([[0.0, 0.0], [1.0, 1.0]])
    domain = distribute(
        MPI.COMM_WORLD, lambda: with_voids(corners, np.array([8, 100]), "quadrilateral", is_void)
    )
    unit = UnitCell(domain, Rubber(1.0, 0.0))
    _, share, fault = unit._response.path(np.diag([0.0, -0.05]), 4)
    unit._response.aim_at(share * np.diag([0.0, -0.05]))
    unit.problem.solve()
    lips = unit.problem.probe([[0.5, (0.49 + shift) % 1.0], [0.5, (0.51 + shift) % 1.0]])[:, 1]
    closed = lips[0] - lips[1] - 2 * shift * np.expm1(-0.05 * share)
    assert fault == response.TOUCHES
    assert closed == pytest.approx(0.02, rel=0.06)


def test_a_mesh_that_is_not_periodic_is_refused_with_the_place():
    domain = box([1, 1], [4, 4], cell="triangle")
    x = domain.mesh.geometry.x
    x[(x[:, 0] == 1.0) & (x[:, 1] == 0.5), 1] = 0.52
    with pytest.raises(InputError, match=r"not periodic along x: at \(0, 0.375\)"):
        UnitCell(domain, NeoHooke(1.0))


def test_a_loose_piece_is_refused_with_its_place():
    def is_void(x):
        return abs(np.hypot(*(x - 0.5).T) - 0.3) < 0.1

    corners = np.array([[0.0, 0.0], [1.0, 1.0]])
    domain = distribute(
        MPI.COMM_WORLD, lambda: with_voids(corners, np.array([16, 16]), "triangle", is_void)
    )
    with pytest.raises(InputError, match=r"2 pieces, and the one around \(0.5, 0.5\) is loose"):
        UnitCell(domain, NeoHooke(1.0))


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: UnitCell(box([1, 1], [1, 1]), NeoHooke(1.0, prony=[[0.5, 1]])), "as elastic"),
        (lambda: UnitCell(box([1, 1], [1, 1]), NeoHooke(1.0), geometry="axisymmetric"), "ring"),
        (lambda: UnitCell(box([1, 1], [1, 1]), NeoHooke(1.0)).stress(F3), r"\(\.\.\., 2, 2\)"),
        (lambda: UnitCell(box([1, 1], [1, 1]), NeoHooke(1.0)).stress(np.diag([1, -1])), "det F"),
    ],
)
def test_what_is_no_cell_is_refused(work, message):
    with pytest.raises(InputError, match=message):
        work()


def means_and_the_end_of_a_path():
    cell, F = UnitCell(perforated(shift=0.2), NeoHooke(1.0)), np.array([[1.2, 0.1], [0.0, 1.05]])
    share = cell._response.path(np.diag([-0.15, 0.0]), 6)[1]
    return [*cell.stress(F).ravel().tolist(), *cell.tangent(F).ravel().tolist(), share]


def test_two_ranks_agree_with_one(two_ranks):
    found = two_ranks(__file__, "means_and_the_end_of_a_path()")
    np.testing.assert_allclose(found, means_and_the_end_of_a_path(), atol=1e-8)

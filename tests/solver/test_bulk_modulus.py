"""The bulk modulus that is assumed, and the form that Poisson's ratio chooses."""

import warnings

import numpy as np
import pytest
import ufl
from dolfinx import fem

from pann_fem import PannWarning, load
from pann_fem.fem import Displacement, Fibres, Material, NeoHooke, Problem, Traction, box
from pann_fem.fem.case.reader import Case

pytestmark = pytest.mark.filterwarnings("error::pann_fem.PannWarning")
SILICONE = load("ecoflex-00-10")


def value(expression):
    return float(expression(()))


@pytest.mark.parametrize(
    ("law", "mu"),
    [
        (Material(SILICONE, 50), float(SILICONE.shear_modulus(50))),
        (NeoHooke(0.002, stress_unit="MPa"), 0.002),
        (NeoHooke(7.0), 7.0),
    ],
)
def test_a_thin_bonded_disc_has_the_modulus_of_gent_and_lindley(law, mu):
    loads = [Displacement("ymin", x=0, y=0), Displacement("ymax", x=0, y=-5e-5)]
    problem = Problem(box((10, 0.5), (40, 4)), law, loads, geometry="axisymmetric")
    force = -problem.solve(check_range=False)[-1].reactions["ymax"][1]
    assert force == pytest.approx(3 * mu * (1 + 2 * 10**2) * 1e-4 * np.pi * 100, rel=0.02)


@pytest.mark.parametrize("geometry", ["plane_stress", "axisymmetric"])
def test_stiff_fibres_do_not_squeeze_their_matrix(geometry):
    k1, k2, kappa = 130.0, 500.0, 0.226

    def energy(stretch):
        I1 = stretch**2 + 2 / stretch
        E = kappa * (I1 - 3) + (1 - 3 * kappa) * (stretch**2 - 1)
        return (I1 - 3) / 2 + k1 / (2 * k2) * np.expm1(k2 * E**2)

    law = NeoHooke(1.0) + Fibres([0, 1], k1, k2, dispersion=kappa)
    loads = [Displacement("xmin", x=0), Displacement("ymin", y=0), Displacement("ymax", y=0.13)]
    problem = Problem(box((1, 1), (1, 1)), law, loads, geometry=geometry, stability="off")
    force = problem.solve(3)[-1].reactions["ymax"][1] / (np.pi if geometry[0] == "a" else 1)
    assert force == pytest.approx(energy(1.13 + 1e-20j).imag / 1e-20, rel=2e-3)


def test_which_form_has_which_modulus():
    silicone = Material(SILICONE, 50)
    assert value(silicone.bulk_modulus(mixed=True)) == pytest.approx(1e6)
    assert value(silicone.bulk_modulus()) == pytest.approx(1000 * SILICONE.shear_modulus(50))
    assert value(Material(SILICONE, 50, bulk_modulus=77).bulk_modulus(mixed=True)) == 77
    assert value(NeoHooke(5.0, stress_unit="MPa").bulk_modulus(mixed=True)) == pytest.approx(5e3)
    stated = NeoHooke(1.0, poissons_ratio=0.49, stress_unit="Pa")
    assert value(stated.bulk_modulus(mixed=True)) == pytest.approx(2.98 / 0.06)


def test_it_does_not_vary_with_the_grading(tmp_path):
    text = (
        'stress_unit = "MPa"\ngeometry = "plane_strain"\nmesh = { box = [1, 1], cells = [2, 2] }\n'
    )
    text += 'material = { law = "neo_hooke", shear_modulus = "where(x > 0.5, 3, 0.1)" }\n'
    (tmp_path / "a.toml").write_text(text + 'displacement = { region = "xmin", x = 0, y = 0 }')
    problem = Case(tmp_path / "a.toml").problem()
    mesh = problem.domain.mesh
    graded = Material(SILICONE, 100 * ufl.SpatialCoordinate(mesh)[0])
    for law, K in ((problem.laws[0][0], 3000.0), (graded, 1e6)):
        square = (law.bulk_modulus(mesh, mixed=True) / K - 1) ** 2 * problem.dx
        assert fem.assemble_scalar(fem.form(square)) < 1e-20


def test_a_part_in_which_it_decides_is_warned_of():
    walls = [Displacement(f"x{end}", x=0) for end in ("min", "max")]
    loads = [*walls, Displacement("ymin", y=0), Displacement("ymax", y=-0.001)]

    def force(law):
        problem = Problem(box((1, 1), (2, 2)), law, loads, geometry="plane_strain")
        return -problem.solve()[-1].reactions["ymax"][1]

    assert force(NeoHooke(1.0, bulk_modulus=1000.0)) == pytest.approx(1.0, rel=0.002)
    with pytest.warns(PannWarning, match="100% of its energy.*give bulk_modulus"):
        assert force(NeoHooke(0.1, stress_unit="MPa")) == pytest.approx(1.0, rel=0.002)


def test_no_result_jumps_with_poissons_ratio():
    """Linear cells lock the most. The deflection is a share of a slender cantilever's."""

    def share(nu):
        loads = [Displacement("xmin", x=0, y=0), Traction("xmax", (0, -1e-6))]
        law = NeoHooke(1.0, poissons_ratio=nu)
        problem = Problem(box((20, 1), (60, 3)), law, loads, geometry="plane_strain", degree=1)
        with warnings.catch_warnings(action="ignore"):  # of the mesh
            return problem.solve()[-1].displacement / (4e-6 * 20**3 * (1 - nu) / 2)

    shares = np.array([share(nu) for nu in np.arange(0.3, 0.4999, 0.004)])
    assert abs(np.diff(shares)).max() < 0.015
    assert abs(shares - 1).max() < 0.12


@pytest.mark.parametrize(("cell", "dim"), [("triangle", 2), ("tetrahedron", 3)])
@pytest.mark.parametrize(("degree", "cells"), [(1, (20, 2, 2)), (2, (5, 1, 1))])
def test_bubbles_come_in_gradually(cell, dim, degree, cells):
    """At once, they would double this beam's deflection on linear cells, and add 3 % on others."""

    def deflection(nu):
        clamp = Displacement("xmin", **dict.fromkeys("xyz"[:dim], 0))
        problem = Problem(
            box((10, 1, 1)[:dim], cells[:dim], cell=cell),
            NeoHooke(1.0, poissons_ratio=nu),
            [clamp, Traction("xmax", (0, -1e-6, 0)[:dim])],
            geometry="3d" if dim == 3 else "plane_strain",
            degree=degree,
            pressure="discontinuous",
        )
        with warnings.catch_warnings(action="ignore"):  # of the mesh
            return problem.solve()[-1].displacement

    for threshold in (0.35, 0.45):
        below, above = (deflection(threshold + side) for side in (-1e-4, 1e-4))
        assert above == pytest.approx(below, rel=0.003)

"""Plain laws, axes and fibres in a case file, against closed forms of homogeneous states."""

import meshio
import numpy as np
import pytest

from pann_fem import InputError
from pann_fem.fem import solve_case
from pann_fem.fem.case.reader import Case
from pann_fem.fem.material.fields import may_jump
from pann_fem.fem.sampling import Sites
from tests.case.test_results import read, series
from tests.untrained import random_model

F = np.array([[1.2, 0.1, 0], [0, 0.9, 0], [0, 0, 1]])
SHEARED = """
geometry = "plane_strain"
mixed = false
degree = 1
steps = 1
[mesh]
box = [2, 1]
cells = [1, 1]
[[region]]
name = "rim"
where = "1"
[[displacement]]
region = "rim"
x = "0.2 * x + 0.1 * y"
y = "-0.1 * y"
[[material]]
"""


def cell_fields(path):
    solve_case(path, quiet=True)
    return read(series(path.with_name("case-results"))[1.0])[3]


def test_a_graded_plain_law_with_fibres(case):
    text = """law = "neo_hooke"
shear_modulus = "1 + x"
bulk_modulus = 5
[[material.fibres]]
direction = [3, "4 + 0 * x"]
k1 = 2
"""
    fields = cell_fields(case(SHEARED + text))
    E = np.sum((F @ [0.6, 0.8, 0]) ** 2) - 1
    I1, J = np.sum(F**2), np.linalg.det(F)
    assert fields["energy"] == pytest.approx(I1 / J ** (2 / 3) - 3 + 2.5 * (J - 1) ** 2 + E**2)
    assert fields["shear_modulus"] == pytest.approx(2)
    assert fields["fibre_1"][0] == pytest.approx([0.6, 0.8, 0])


def test_the_rows_of_axes_are_the_material_axes(case, tmp_path):
    lattice = random_model("directional", 1, symmetry="orthotropic", width=1)
    lattice.save(tmp_path / "model.json")
    text = 'model = "model.json"\nt = 0.5\naxes = [["cos(1 + 0 * x)", "sin(1)", 0], [0, 0, 1]]'
    fields = cell_fields(case(SHEARED + text))
    Q = np.array([[np.cos(1), np.sin(1), 0], [0, 0, 1], [np.sin(1), -np.cos(1), 0]]).T
    sigma = lattice.stress(F @ Q, 0.5) @ (F @ Q).T / np.linalg.det(F)
    assert fields["cauchy_stress"][0] == pytest.approx(sigma.ravel())
    assert np.array([fields[f"axis_{n}"][0] for n in (1, 2, 3)]) == pytest.approx(Q.T)


@pytest.mark.parametrize("name", ["a.csv", "a.vtu"])
def test_directions_from_a_file_are_interpolated_whatever_their_signs(case, tmp_path, name):
    x = np.array([[-1, -1, 0], [3, -1, 0], [3, 2, 0], [-1, 2, 0], [1, 0.4, 0]], float)
    angle = 0.05 * x[:, 0]
    a = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle]) * [[1], [-2], [1], [3], [-1]]
    header = "x,y,z,a_x,a_y,a_z"
    np.savetxt(tmp_path / "a.csv", np.hstack([x, a]), delimiter=",", header=header, comments="")
    meshio.Mesh(x, [("vertex", np.arange(5)[:, None])], {"a": a}).write(tmp_path / "a.vtu")
    text = 'law = "yeoh"\nc10 = 1\npoissons_ratio = 0.3\n'
    text += f'fibres = [{{ k1 = 1, direction = {{ file = "{name}", column = "a" }} }}]'
    part = Case(case(SHEARED + text))
    along_x, along_y, _ = (one.x.array for one in part.materials[0].law(2).parts[1].fields)
    sites = Sites(part.domain.mesh, 2, part.domain.cells(None))
    assert np.arctan(along_y / along_x) == pytest.approx(0.05 * sites.x[0, :, 0], abs=5e-4)


@pytest.mark.parametrize(
    ("t", "jumps"),
    [
        ("0.5", False),
        ('"abs(x - 1) * max(y, 0.5)"', False),
        ('{ file = "t.csv" }', False),
        ('{ file = "t.csv", interpolation = "nearest" }', True),
        ('"0.5 * (x > 1)"', True),
        ('"floor(x) / 2"', True),
        ('{ regions = {}, default = "x / 2" }', True),
        ('{ image = "t.npy" }', True),
    ],
)
def test_the_solver_is_told_whether_t_may_jump(case, tmp_path, t, jumps):
    (tmp_path / "t.csv").write_text("x,t\n0,0\n2,1\n")
    np.save(tmp_path / "t.npy", np.eye(2))
    part = Case(case(f'{SHEARED}model = "model.json"\nt = {t}'))
    assert may_jump(part.materials[0].law(2)) == jumps


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('law = "neohooke"', "did you mean 'neo_hooke'"),
        ('law = "neo_hooke"\nshear_moduls = 1', "did you mean 'shear_modulus'"),
        ('law = "neo_hooke"\nmodel = "model.json"', "either a model or a law"),
        ('law = "mooney_rivlin"\nc10 = 1', "'c01' is missing"),
        ('law = "neo_hooke"\nshear_modulus = "1 - x"', r"at \(1\.577.*must be positive"),
        ('law = "mooney_rivlin"\nc10 = "y"\nc01 = "0.5 - x / 2"', "no positive"),
        ('law = "ogden"\nmu = [1, "x"]\nalpha = [2]', "give pairs"),
        ('law = "ogden"\nmu = []\nalpha = ["x"]', "mu"),
        (
            'law = "yeoh"\nc10 = 1\nfibres = [{ k1 = "x - 1", direction = [1, 0] }]',
            "not be negative",
        ),
        ('law = "yeoh"\nc10 = 1\nfibres = [{ k1 = 1, direction = ["x > 1", 0] }]', "no length"),
        ('model = "lattice.json"\naxes = [[1, "x", 0], [0, 1, 0]]', "perpendicular"),
        ('model = "lattice.json"\naxes = [1, 0, 0]', "one vector does not fix"),
    ],
)
def test_refusals(case, tmp_path, text, cause):
    random_model("directional", 0, symmetry="cubic", width=1).save(tmp_path / "lattice.json")
    with pytest.raises(InputError, match=cause):
        Case(case(SHEARED + text)).problem()

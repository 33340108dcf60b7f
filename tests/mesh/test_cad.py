"""STEP and BREP files, which these tests draw with gmsh."""

from pathlib import Path

import gmsh
import numpy as np
import pytest
from dolfinx import mesh
from PIL import Image

from pann_fem import InputError, PannWarning
from pann_fem.cli import main
from pann_fem.fem import read_mesh
from pann_fem.fem.case.reader import Case

pytestmark = pytest.mark.filterwarnings("error::pann_fem.PannWarning")


def draw(path, shapes):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        shapes(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


def span(domain, name):
    region = domain.region(name)
    nodes = mesh.entities_to_geometry(domain.mesh, region.dim, region.entities)
    x = domain.mesh.geometry.x[nodes.ravel(), : domain.dim]
    return np.array([x.min(0), x.max(0)]).round(6).tolist()


def half_actuator(occ):
    """A chamber that opens onto y = 0, a closed one, a gap between them, and a layer below."""
    holes = [(1, -1, 1, 2, 3, 3), (6, 1, 1, 1, 1, 1), (4, -1, 2, 1, 5, 4)]
    occ.cut([(3, occ.addBox(0, 0, 0, 8, 3, 5))], [(3, occ.addBox(*hole)) for hole in holes])
    occ.addBox(0, 0, -0.2, 8, 3, 0.2)


@pytest.mark.parametrize("name", ["part.step", "part.brep"])
def test_solids_are_joined_and_chambers_are_found(tmp_path, name):
    domain = read_mesh(draw(tmp_path / name, half_actuator), cell_size=2)
    named = [name for name in domain.region_names[6:] if not name.startswith("face")]
    assert {name: span(domain, name) for name in named} == {
        "solid1": [[0, 0, 0], [8, 3, 5]],
        "solid2": [[0, 0, -0.2], [8, 3, 0]],
        "cavity1": [[1, 0, 1], [3, 2, 4]],
        "cavity2": [[6, 1, 1], [7, 2, 2]],
        "outside": [[0, 0, -0.2], [8, 3, 5]],
    }
    faces = [span(domain, name) for name in domain.region_names if name.startswith("face")]
    assert [[4, 0, 2], [4, 3, 5]] in faces
    assert domain.mesh.geometry.cmaps[0].degree == 1


def test_an_eighth_of_a_hollow_sphere_in_metres(tmp_path):
    def shell(occ):
        outer, inner = (
            [(3, occ.addSphere(0, 0, 0, r, angle1=0, angle3=np.pi / 2))] for r in (9, 6)
        )
        occ.cut(outer, inner)

    domain = read_mesh(draw(tmp_path / "a.stp", shell), cell_size=0.003, length_unit="m")
    wall = mesh.entities_to_geometry(domain.mesh, 2, domain.region("cavity1").entities)
    assert wall.shape[1] == 6
    assert np.linalg.norm(domain.mesh.geometry.x[wall], axis=-1) == pytest.approx(0.006)
    assert "cavity2" not in domain.region_names
    with pytest.raises(InputError, match="check the length unit"):
        read_mesh(tmp_path / "a.stp", cell_size=0.003)


def test_a_drawing_with_an_inclusion_that_was_not_cut_out(tmp_path):
    def plate(occ):
        occ.cut([(2, occ.addRectangle(0, 0, 0, 6, 4))], [(2, occ.addDisk(4.5, 2, 0, 1, 1))])
        occ.addRectangle(1, 1, 0, 1, 2)

    domain = read_mesh(draw(tmp_path / "a.brep", plate), cell_size=1)
    assert span(domain, "solid2") == [[1, 1], [2, 3]]
    assert sorted([*domain.cells("solid1"), *domain.cells("solid2")]) == list(domain.cells(None))
    assert np.array(span(domain, "cavity1")) == pytest.approx(np.array([[3.5, 1], [5.5, 3]]), 0.02)


def plates(*bodies):
    """Each body is a rectangle (x, y, width, height), less the rectangles after it."""

    def shapes(occ):
        for body in bodies:
            first, *holes = [(2, occ.addRectangle(x, y, 0, w, h)) for x, y, w, h in body]
            if holes:
                occ.cut([first], holes)

    return shapes


def cavities(domain):
    return [span(domain, name) for name in domain.region_names if name.startswith("cavity")]


@pytest.mark.parametrize(
    ("bodies", "expected"),
    [
        pytest.param(
            [
                [(5, 0, 7, 20), (8, 2, 3, 6), (7, 19, 5, 1), (9, 12, 3, 1)],
                [(-12, 0, 7, 20), (-11, 2, 3, 5), (-12, 19, 5, 1), (-12, 12, 3, 1)],
            ],
            [[[8, 2], [11, 8]], [[-11, 2], [-8, 7]]],
            id="two fingers with steps and slots",
        ),
        pytest.param([[(0, 0, 6, 6), (2, 2, 4, 4)]], [], id="an L"),
        pytest.param(
            [[(0, 0, 6, 6), (0, 0, 2, 3), (5, 5, 1, 1)]], [[[0, 0], [2, 3]]], id="a notched cup"
        ),
        pytest.param([[(0, 0, 6, 6), (0, 2, 4, 4)]], [[[0, 2], [4, 6]]], id="an upright cup"),
        pytest.param([[(9, 9, 6, 6), (9, 9, 2, 3)]], [], id="an L far from the origin"),
        pytest.param(
            [[(0, 0, 4, 6), (1, 0, 2, 4)], [(6, 0, 4, 4), (7, 0, 2, 2)]],
            [[[1, 0], [3, 4]], [[7, 0], [9, 2]]],
            id="two halves side by side",
        ),
    ],
)
def test_an_outer_face_is_no_cavity(tmp_path, bodies, expected):
    assert cavities(read_mesh(draw(tmp_path / "a.brep", plates(*bodies)), cell_size=2)) == expected


def test_a_hole_that_a_loose_body_fills_is_no_cavity(tmp_path):
    matrix = [(0, 0, 12, 6), (1, 1, 2, 2), (5, 1, 4, 4)]
    shapes = plates(matrix, [(0.9, 0.9, 2.2, 2.2)], [(6, 2, 1, 1)])
    with pytest.warns(PannWarning, match="pass through each other"):
        domain = read_mesh(draw(tmp_path / "a.brep", shapes), cell_size=2, bonded=False)
    assert cavities(domain) == [[[5, 1], [9, 5]]]


def test_the_mesh_command_lists_and_draws_the_regions_of_a_case(tmp_path, capsys):
    draw(tmp_path / "part.step", half_actuator)
    text = '[mesh]\nfile = "part.step"\ncell_size = 3\n'
    text += '[[region]]\nname = "both"\nof = ["cavity1", "cavity2"]'
    (tmp_path / "case.toml").write_text(text)
    assert main(["mesh", str(tmp_path / "case.toml")]) == 0
    lines = {line.split()[0]: line.split() for line in capsys.readouterr().out.splitlines()}
    assert " ".join(lines["both"][3:]) == "1 to 7 0 to 2 1 to 4"
    assert int(lines["both"][2]) == int(lines["cavity1"][2]) + int(lines["cavity2"][2])
    with Image.open(tmp_path / "case-regions.png") as sheet:
        assert (np.ptp(np.asarray(sheet.convert("RGB")), axis=-1) > 100).mean() > 0.02
    (tmp_path / "case.toml").write_text(text.replace("cell_size = 3", ""))
    assert main(["mesh", str(tmp_path / "case.toml")]) == 2
    assert "'cell_size' is missing" in capsys.readouterr().err


def test_a_thin_curved_wall_is_meshed_without_folds(tmp_path):
    def pipe(occ):
        outer = occ.addCylinder(0, 0, 0, 6, 0, 0, 5.2, angle=np.pi)
        occ.cut([(3, outer)], [(3, occ.addCylinder(1, 0, 0, 4, 0, 0, 5))])

    domain = read_mesh(draw(tmp_path / "a.step", pipe), cell_size=5)
    wall = mesh.entities_to_geometry(domain.mesh, 2, domain.region("cavity1").entities)
    x = domain.mesh.geometry.x[wall].reshape(-1, 3)
    radii = np.linalg.norm(x[abs(x[:, 0] - 3) < 1.9, 1:], axis=1)
    assert np.median(radii) == pytest.approx(5)
    assert radii.min() > 4.9


def test_the_case_of_the_actuators_tutorial_is_sound(tmp_path, python):
    """Its solve takes too long for the manual's own test."""
    root = Path(__file__).parents[2]
    python(root / "meshes" / "actuator.py", cwd=tmp_path)
    page = (root / "docs" / "actuator.md").read_text()
    (tmp_path / "a.toml").write_text(page.split("file=actuator.toml")[1].split("```")[0])
    problem = Case(tmp_path / "a.toml").problem()
    assert span(problem.domain, "tip") == [[22.2, 0, -0.2], [22.2, 7, 0]]
    assert span(problem.domain, "cavity1") == [[1.2, 0, 1.5], [21, 5, 10]]
    assert problem.space.jumps


def test_a_film_counts_by_its_surface_towards_the_limit_on_cells(tmp_path):
    film = draw(tmp_path / "film.step", lambda occ: occ.addBox(0, 0, 0, 1000, 1000, 0.01))
    with pytest.raises(InputError, match="would be more than"):
        read_mesh(film, cell_size=0.4)

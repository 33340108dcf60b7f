"""Solids of a CAD file that are bonded, loose, left out, or a hair apart."""

import re
from pathlib import Path

import numpy as np
import pytest
import ufl
from dolfinx import mesh
from dolfinx.fem import assemble_scalar

from pann_fem import InputError, PannWarning
from pann_fem.cli import main
from pann_fem.fem import box, compile_form, read_mesh
from pann_fem.fem.case.reader import Case
from pann_fem.fem.mesh.bonds import bond_text
from pann_fem.fem.mesh.soundness import check_joints, require_loose
from tests.mesh.test_cad import draw, span

pytestmark = pytest.mark.filterwarnings("error::pann_fem.PannWarning")
BOTH = (("solid1", "solid2"),)
MATERIAL = '[[material]]\nlaw = "neo_hooke"\nshear_modulus = 1\npoissons_ratio = 0.3\n'


def nodes(domain, name):
    found = mesh.entities_to_geometry(domain.mesh, domain.dim, domain.region(name).entities)
    return set(found.ravel().tolist())


def joined(domain, first="solid1", second="solid2"):
    return len(nodes(domain, first) & nodes(domain, second)) >= domain.dim


def measure(domain, name):
    one = ufl.SpatialCoordinate(domain.mesh)[0] ** 0
    return assemble_scalar(compile_form(one * domain.measure(name)))


def strips(*spans):
    """Each 20 long, from one height to another."""
    return lambda occ: [occ.addRectangle(0, low, 0, 20, high - low) for low, high in spans]


def layers(gap):
    return lambda occ: (occ.addBox(0, 0, 0, 20, 4, 2), occ.addBox(3, 0, 2 + gap, 9, 3, 1))


def sleeve(gap):
    def shapes(occ):
        occ.addCylinder(0, 0, 0, 0, 0, 6, 3)
        outer, bore = ([(3, occ.addCylinder(0, 0, 1, 0, 0, 3, r))] for r in (5, 3 + gap))
        occ.cut(outer, bore)

    return shapes


def rings(gap):
    def shapes(occ):
        occ.addDisk(0, 0, 0, 3, 3)
        occ.cut(*([(2, occ.addDisk(0, 0, 0, r, r))] for r in (5, 3 + gap)))

    return shapes


def press_fit(gap):
    return lambda occ: (occ.addRectangle(5, 0, 0, 5 - gap, 2), occ.addRectangle(10, 0, 0, 5, 2))


def case_of(path, keys="", tables=""):
    text = f'geometry = "plane_strain"\n[mesh]\nfile = "{path.name}"\ncell_size = 2\n{keys}\n'
    path.with_suffix(".toml").write_text(text + MATERIAL + tables)
    return path.with_suffix(".toml")


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """Four strips that share their edges in the file."""

    def shapes(occ):
        occ.fragment([(2, tag) for tag in strips((0, 1), (1, 2), (2, 3), (3, 4))(occ)], [])

    return draw(tmp_path_factory.mktemp("stack") / "stack.brep", shapes)


@pytest.mark.parametrize(("shapes", "gap"), [(layers, 1e-5), (sleeve, -1e-5)])
def test_a_hairline_closes_by_itself(tmp_path, shapes, gap):
    domain = read_mesh(draw(tmp_path / "a.step", shapes(gap)), cell_size=4)
    assert joined(domain)
    assert domain.bonds == BOTH


def test_layers_a_hair_apart_are_pulled_as_one_block(tmp_path):
    """Closing moves their corners, yet all of each side must stay in its plane."""

    def shapes(occ):
        occ.addRectangle(0, 0, 0, 20, 2)
        occ.addRectangle(1e-5, 2 + 1e-5, 0, 20, 1)

    path = case_of(draw(tmp_path / "a.brep", shapes))
    held = [("xmin", "x = 0"), ("ymin", "y = 0"), ("ymax", "y = 0.003")]
    tables = "".join(f'[[displacement]]\nregion = "{name}"\n{value}\n' for name, value in held)
    path.write_text(f"steps = 1\n{path.read_text()}{tables}")
    problem = Case(path).problem()
    assert np.array(span(problem.domain, "xmin")) == pytest.approx(np.diag([0, 3]), abs=1e-4)
    force = list(problem.solve())[-1].reactions["ymax"][1]
    assert force == pytest.approx(2.6 / (1 - 0.3**2) * 0.001 * 20, rel=3e-3)


@pytest.mark.parametrize(
    ("shapes", "gap", "said"),
    [
        (layers, 0.05, "a gap of 0.05 parts solid1 and solid2.*bonded = false"),
        (sleeve, 0.01, "a gap of 0.01 parts solid1 and solid2"),
        (rings, 0.02, "a gap of 0.02 parts solid1 and solid2"),
        (layers, -0.01, "solid1 and solid2 leaves a sliver about 0.01 thick"),
        (press_fit, -0.1, "sliver.*press fit, set bonded = false"),
    ],
)
def test_a_flaw_is_told_once_with_a_tolerance_that_works(tmp_path, shapes, gap, said):
    path = draw(tmp_path / "a.brep", shapes(gap))
    with pytest.warns(PannWarning, match=said) as told:
        read_mesh(path, cell_size=4)
    (message,) = [str(one.message) for one in told]
    tolerance = float(re.search(r"tolerance = (\S+) under \[mesh\]", message)[1])
    assert joined(read_mesh(path, cell_size=4, tolerance=tolerance))


def test_a_clearance_and_a_roller_near_a_plate_are_no_flaws(tmp_path):
    def shapes(occ):
        strips((0, 2), (-1.3, -0.3))(occ)
        occ.addDisk(10, 4.05, 0, 2, 2)

    assert read_mesh(draw(tmp_path / "a.brep", shapes), cell_size=2).bonds == ()


def test_a_gap_is_settled_by_contact_or_by_unbonding(tmp_path):
    path = draw(tmp_path / "a.brep", strips((0, 2), (2.05, 3), (5, 6)))
    Case(case_of(path, "bonded = false"))
    domain = Case(case_of(path, tables='[[contact]]\nregions = ["solid1", "solid2"]')).domain
    with pytest.warns(PannWarning, match="a gap of 0.05"):
        check_joints(domain, ["solid1", "solid3"])


def test_no_tolerance_is_offered_or_taken_that_would_swallow_a_wall(tmp_path):
    def shapes(occ):
        body, fin = occ.addRectangle(0, 0, 0, 20, 2), occ.addRectangle(19, 1.95, 0, 5, 0.05)
        occ.fuse([(2, body)], [(2, fin)])
        occ.addRectangle(0, 2.1, 0, 24, 1)

    path = draw(tmp_path / "a.brep", shapes)
    with pytest.warns(PannWarning, match="meet in the CAD model"):
        read_mesh(path, cell_size=2)
    with pytest.raises(InputError, match=r"swallow solid1, .* 0.05 thick.* below 0.025"):
        read_mesh(path, tolerance=0.2)


def test_groups_share_nodes_only_within_themselves(stack):
    with pytest.warns(PannWarning, match=r"at \(.*, 2\).*\[\[contact\]\].*'bonded'"):
        domain = read_mesh(stack, cell_size=2, bonded=[["solid1", "solid2"], ["solid4", "solid3"]])
    assert joined(domain)
    assert joined(domain, "solid3", "solid4")
    assert not nodes(domain, "solid2") & nodes(domain, "solid3")
    assert bond_text(domain.bonds) == "bonded: solid1 + solid2, solid3 + solid4"
    require_loose(domain, ["solid1", "solid2"])


def test_loose_solids_that_overlap_keep_their_shapes(tmp_path):
    def shapes(occ):
        occ.addBox(0, 0, 0, 9, 9, 9)
        occ.addBox(4, 4, 4, 1, 1, 1)

    with pytest.warns(PannWarning, match="pass through each other"):
        domain = read_mesh(draw(tmp_path / "a.step", shapes), cell_size=2, bonded=False)
    assert [measure(domain, name) for name in BOTH[0]] == pytest.approx([729, 1])
    assert not nodes(domain, "solid1") & nodes(domain, "solid2")
    assert bond_text(domain.bonds) == ""
    check_joints(domain, BOTH[0])


def test_solids_keep_their_numbers_and_go_by_their_names(tmp_path, capsys):
    path = draw(tmp_path / "a.step", strips((0, 1), (1, 2), (2, 3)))
    path.write_text(re.sub(r"Open CASCADE STEP translator [\d.]+ \d+\.3", "Lid", path.read_text()))
    assert main(["mesh", str(case_of(path, 'solids = ["Lid", "solid2"]'))]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[1] == "bonded: solid2 + solid3"
    heights = {line.split()[0]: line[-6:] for line in lines if re.match(r"solid|Lid", line)}
    assert heights == {"solid2": "1 to 2", "solid3": "2 to 3", "Lid": "2 to 3"}


def refusals(path):
    """Which lists of regions `require_loose` refuses, and the bonds, on each rank."""
    domain, refused = read_mesh(path, cell_size=2), []
    domain.add_region("lower", lambda x: x[1] < 2, dim=2)
    domain.add_region("left", lambda x: x[0] < 10, dim=2)
    for regions in ("solid2 solid3", "lower", "solid1 solid3", "left", "outside solid1"):
        try:
            require_loose(domain, regions.split())
        except InputError as error:
            assert "bonded = false" in str(error)
            refused.append([regions, str(error)[:17]])
    return domain.mesh.comm.allgather([refused, bond_text(domain.bonds)])


def test_contact_between_bonded_solids_is_refused_on_all_ranks(stack, two_ranks):
    refused = [["solid2 solid3", "solid2 and solid3"], ["lower", "solid1 and solid2"]]
    expected = [refused, "bonded: solid1 + solid2 + solid3 + solid4"]
    assert two_ranks(Path(__file__), f"refusals({str(stack)!r})") == [expected] * 2


def test_a_stated_bond_is_not_refused(stack):
    require_loose(read_mesh(stack, cell_size=2, bonded=True), BOTH[0])
    assert box([1, 1], [1, 1]).bonds == ()


def test_many_bonds_make_a_short_line():
    def text(pairs):
        return bond_text([(f"solid{a}", f"solid{b}") for a, b in pairs])

    assert text((n, n + 1) for n in range(1, 30)).endswith("solid11 + solid12 + 18 more")
    assert text((n, n + 1) for n in range(1, 30, 2)).endswith("solid11 + solid12, and 9 more")


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"solids": ["solid5"]}, "unknown solid 'solid5': choose from solid1 to solid4"),
        ({"bonded": [["solid1", "solid2"], ["solid2"]]}, "solid2 is in two groups"),
        ({"bonded": [["solid1", "solid2"]], "solids": ["solid1"]}, "solid2, which 'solids' leaves"),
        ({"tolerance": 0.6}, "could swallow solid1"),
        ({"tolerance": -1}, "0 or more"),
        ({"tolerance": "fine"}, "'tolerance' must be"),
        *(({"bonded": bad}, "true, false or groups") for bad in ([], [[]], ["solid1"], 0, "no")),
        *(({"solids": bad}, "list of one or more names") for bad in ([], [1], "solid1")),
    ],
)
def test_bad_keys(stack, keys, said):
    with pytest.raises(InputError, match=said):
        read_mesh(stack, **keys)


@pytest.mark.parametrize("source", ['file = "a.msh"', "box = [1, 1]\ncells = [1, 1]"])
def test_the_keys_are_for_cad_files(tmp_path, source):
    (tmp_path / "a.toml").write_text(f"[mesh]\n{source}\nbonded = false")
    with pytest.raises(InputError, match="'bonded' is for the solids of a STEP or BREP file"):
        Case(tmp_path / "a.toml")

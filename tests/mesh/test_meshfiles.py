import warnings

import meshio
import numpy as np
import pytest
from dolfinx import io, mesh

from benchmarks.reference.bench import Bench
from pann_fem import InputError, PannWarning
from pann_fem.fem import box, read_mesh
from pann_fem.fem.case.reader import Case

SQUARE = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
4
0 1 "corner"
1 2 "bottom"
2 3 "all"
2 4 "lower half"
$EndPhysicalNames
$Nodes
5
10 0 0 0
20 1 0 0
30 1 1 0
40 0 1 0
50 7 7 0
$EndNodes
$Elements
5
1 15 2 1 1 30
2 1 2 2 1 10 20
3 2 2 3 1 10 20 30
4 2 2 4 1 10 20 30
5 2 2 3 2 10 30 40
$EndElements
"""


def centres(domain, name):
    region = domain.region(name)
    return mesh.compute_midpoints(domain.mesh, region.dim, region.entities)


def test_gmsh_groups_of_any_dimension_that_overlap(tmp_path):
    (tmp_path / "square.msh").write_text(SQUARE, newline="\r\n")
    domain = read_mesh(tmp_path / "square.msh")
    assert domain.bounds.tolist() == [[0, 0], [1, 1]]
    assert centres(domain, "corner").tolist() == [[1, 1, 0]]
    assert centres(domain, "bottom").tolist() == [[0.5, 0, 0]]
    assert centres(domain, "lower half") == pytest.approx(np.array([[2, 1, 0]]) / 3)
    assert len(centres(domain, "all")) == 2


def counts(domain):
    names = [name for name in domain.region_names if name[1:] not in ("min", "max")]
    return {name: (domain.region(name).dim, len(domain.region(name).entities)) for name in names}


FORMAT_1 = """$NOD
4
1 0 0 0
2 1 0 0
3 1 1 0
4 0 1 0
$ENDNOD
$ELM
3
1 1 2 1 2 1 2
2 2 3 1 3 1 2 3
3 2 4 1 3 1 3 4
$ENDELM
"""
GROUPS = {"corner": (0, 1), "bottom": (1, 1), "all": (2, 2), "lower half": (2, 1)}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (FORMAT_1.encode(), {"2": (1, 1), "3": (2, 1), "4": (2, 1)}),
        (f"$Comments\nmade by hand\n$EndComments\n{SQUARE}".encode("utf-8-sig"), GROUPS),
        (
            SQUARE.replace("lower half", "untere Hälfte").encode("cp1252"),
            {name.replace("lower half", "untere Hälfte"): size for name, size in GROUPS.items()},
        ),
        (
            SQUARE.replace("lower half", "all").replace("3 2 2 3 1", "3 2 2 4 1").encode(),
            {"corner": (0, 1), "bottom": (1, 1), "all": (2, 2)},
        ),
    ],
    ids=["format 1", "comments", "Windows-1252", "one name twice"],
)
def test_gmsh_files_of_other_writers(tmp_path, content, expected):
    (tmp_path / "a.msh").write_bytes(content)
    assert counts(read_mesh(tmp_path / "a.msh")) == expected


def two_squares(**data):
    x = np.array([[0, 0, 0], [1, 0, 0], [2, 0, 0], [0, 1, 0], [1, 1, 0], [2, 1, 0]], float)
    cells = [("quad", [[0, 1, 4, 3], [1, 2, 5, 4]]), ("line", [[0, 3], [2, 5], [1, 2]])]
    return meshio.Mesh(x, cells, **data)


@pytest.mark.parametrize("binary", [False, True])
def test_physical_tags_without_elementary_ones(tmp_path, binary):
    tags = {"gmsh:physical": [[1, 2], [11, 12, 12]], "gmsh:geometrical": [[0, 0], [0, 0, 0]]}
    names = {"soft": [1, 2], "stiff": [2, 2], "left": [11, 1], "right": [12, 1]}
    two_squares(cell_data=tags, field_data=names).write(tmp_path / "a.msh", "gmsh22", binary=binary)
    domain = read_mesh(tmp_path / "a.msh")
    assert counts(domain) == {"soft": (2, 1), "stiff": (2, 1), "left": (1, 1), "right": (1, 2)}
    assert centres(domain, "stiff").tolist() == [[1.5, 0.5, 0]]


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk"])
def test_vtk_arrays_of_whole_numbers_are_regions(tmp_path, name):
    tags = {"id": [[1, 2], [2, 7, 7]], "weight": [[0.5, 1.0], [0.0, 0.0, 0.0]]}
    nodes = {"held": np.array([5, -1, -1, 5, -1, -1])}
    two_squares(cell_data=tags, point_data=nodes).write(tmp_path / name)
    domain = read_mesh(tmp_path / name)
    assert counts(domain) == {
        **dict.fromkeys(["id:1", "1", "2d:id:2"], (2, 1)),
        **dict.fromkeys(["1d:id:2", "held:5", "5", "held"], (1, 1)),
        **dict.fromkeys(["id:7", "7"], (1, 2)),
    }
    assert centres(domain, "held").tolist() == [[0, 0.5, 0]]


@pytest.mark.parametrize("name", ["a.vtu", "a.inp"])
def test_the_sets_that_meshio_writes(tmp_path, name):
    none = np.zeros(0, int)
    sets = {"soft": [[0], none], "stiff": [[1], none], "ends": [none, [0, 1]]}
    two_squares(cell_sets={k: list(map(np.array, v)) for k, v in sets.items()}).write(
        tmp_path / name
    )
    domain = read_mesh(tmp_path / name)
    expected = {"soft": (2, 1), "stiff": (2, 1), "ends": (1, 2)}
    if name == "a.vtu":  # there the sets are an array of tags, which has its usual names too
        tags = {"0": (2, 1), "1": (2, 1), "2": (1, 2)}
        expected |= tags | {f"soft-stiff-ends:{tag}": found for tag, found in tags.items()}
        expected["soft-stiff-ends"] = (1, 2)
    assert counts(domain) == expected
    assert centres(domain, "stiff").tolist() == [[1.5, 0.5, 0]]


def test_hexahedra_of_20_nodes_keep_their_curved_shape(tmp_path):
    def bend(x):
        return x + 0.1 * np.roll(x, 1, axis=-1) ** 2

    corners = np.array([[0, 0, 0], [2, 0, 0], [2, 2, 0], [0, 2, 0]])
    low, high = corners, np.add(corners, (0, 0, 2))
    middles = [(ring + np.roll(ring, -1, axis=0)) // 2 for ring in (low, high)]
    one = np.concatenate([low, high, *middles, (low + high) // 2])
    x, cells = np.unique([*one, *np.add(one, (2, 0, 0))], axis=0, return_inverse=True)
    meshio.Mesh(bend(x), [("hexahedron20", cells.reshape(2, 20))]).write(tmp_path / "a.inp")
    found = read_mesh(tmp_path / "a.inp").mesh.geometry.x
    expected = bend(np.array(list(np.ndindex(5, 3, 3))))
    assert np.unique(found.round(9), axis=0) == pytest.approx(np.unique(expected.round(9), axis=0))
    assert len(found) == 45


def test_curved_tetrahedra_keep_their_regions(tmp_path):
    domain = Bench(tmp_path).domain("phantom", h=5)
    distances = np.linalg.norm(centres(domain, "inclusion") - (0, 0, 17), axis=1)
    assert distances.max() < 7
    assert centres(domain, "pad")[:, 2] == pytest.approx(30)


def test_xdmf_tags_become_regions(tmp_path):
    source = box((2, 1, 1), (2, 1, 1))
    with io.XDMFFile(source.mesh.comm, tmp_path / "part.xdmf", "w") as file:
        file.write_mesh(source.mesh)
        cells = source.locate(lambda x: x[0] > 1, 3).astype(np.int32)
        ends = np.concatenate([source.region(name).entities for name in ("xmin", "xmax")])
        order = np.argsort(ends)
        for name, dim, entities, values in (
            ("insert", 3, cells, [1]),
            ("faces", 2, ends[order], np.array([1, 7])[order]),
        ):
            tags = mesh.meshtags(source.mesh, dim, entities, np.array(values, np.int32))
            tags.name = name
            file.write_meshtags(tags, source.mesh.geometry)
    domain = read_mesh(tmp_path / "part.xdmf")
    found = {name: centres(domain, name)[0, 0] for name in domain.region_names[6:]}
    assert found == {"insert:1": 1.5, "insert": 1.5, "faces:1": 0, "faces:7": 2, "7": 2}
    (tmp_path / "part.h5").unlink()
    with pytest.raises(InputError, match=r"needs the HDF5 file 'part\.h5'"):
        read_mesh(tmp_path / "part.xdmf")


def test_a_mesh_file_runs_no_script(tmp_path):
    mark = tmp_path / "mark"
    script = f'Printf("ran") > "{mark}";\n'
    for name in ("part.geo", "script.msh", "square.msh.opt"):
        (tmp_path / name).write_text(script)
    (tmp_path / "square.msh").write_text(SQUARE)
    (tmp_path / "header.msh").write_text(f"$MeshFormat;\n{script}")
    for name in ("part.geo", "script.msh", "header.msh"):
        with pytest.raises(InputError):
            read_mesh(tmp_path / name)
    read_mesh(tmp_path / "square.msh")
    assert not mark.exists()


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.msh", SQUARE[:200], "damaged|no cells|fails"),
        ("a.msh", SQUARE.replace("40 0 1 0", "40 0 1 1"), "Physical Volume"),
        ("a.msh", SQUARE.replace("5 2 2 3 2 10 30 40", "5 3 2 3 2 10 30 50 40"), "mixes"),
        ("a.msh", SQUARE.replace("40 0 1 0", "40 0.5 0.5 0"), "no volume"),
        ("a.xdmf", "<Xdmf>", "not valid XML"),
        ("a.xdmf", "<Xdmf/>", "holds no mesh"),
        ("a.xdmf", "<Xdmf><Domain><Grid><Topology/></Grid></Domain></Xdmf>", "cannot be read"),
        ("a.stl", "solid", r"give a \.msh"),
        ("a.vtu", "<VTKFile>", "cannot be read"),
        ("a.inp", "*Heading", "no cells"),
        ("a.step", "ISO-10303-21;", "damaged|no solid"),
    ],
    ids=range(11),
)
def test_refusals(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_mesh(tmp_path / name)


def test_contact_excuses_only_the_faces_that_it_covers(case, tmp_path):
    x = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], float)
    squares = meshio.Mesh([*x, *(x + np.array([1, 0]))], [("quad", np.arange(8).reshape(2, 4))])
    squares.write(tmp_path / "a.inp")
    text = (
        'geometry = "plane_strain"\n[mesh]\nfile = "a.inp"\n[[material]]\nlaw = "yeoh"\nc10 = 1\n'
    )
    text += '[[region]]\nname = "seam"\nwhere = "x == 1"\n'
    text += '[[region]]\nname = "both"\nkind = "cells"\nwhere = "1"\n[[contact]]\n'
    with warnings.catch_warnings(action="error"):
        for regions in ("", 'regions = ["seam"]', 'regions = "both"'):
            Case(case(text + regions))
    with pytest.warns(PannWarning, match=r"without sharing nodes at \(1, 0.5\)"):
        Case(case(text + 'regions = ["ymax"]'))

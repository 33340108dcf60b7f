import numpy as np
import pytest
from dolfinx import io, mesh

from benchmarks.reference.bench import Bench
from pann_fem import InputError
from pann_fem.fem import box, read_mesh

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
    ],
    ids=range(8),
)
def test_refusals(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_mesh(tmp_path / name)

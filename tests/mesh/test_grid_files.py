"""VTK and XDMF files, as dolfinx, VTK and meshio write them."""

import basix.ufl
import h5py
import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem, io, mesh
from mpi4py import MPI
from vtkmodules import vtkCommonDataModel, vtkFiltersCore, vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk

from pann_fem import InputError
from pann_fem.fem import box, read_mesh
from pann_fem.fem.mesh import vtk_files

pytestmark = pytest.mark.filterwarnings("error::pann_fem.PannWarning")


def volume(domain, region=None):
    one = fem.Constant(domain.mesh, 1.0)
    return domain.mesh.comm.allreduce(fem.assemble_scalar(fem.form(one * domain.measure(region))))


def write_by_dolfinx(folder, cell):
    """A quadratic function, for which dolfinx writes Lagrange cells."""
    source = box((3, 2, 1), (3, 3, 2), cell=cell).mesh
    u = fem.Function(fem.functionspace(source, ("Lagrange", 2)))
    with io.VTKFile(source.comm, f"{folder}/u.pvd", "w") as file:
        file.write_function(u)


@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron"])
def test_the_pieces_that_dolfinx_writes_are_joined(tmp_path, two_ranks, cell):
    two_ranks(__file__, f"write_by_dolfinx({str(tmp_path)!r}, {cell!r})")
    domain = read_mesh(next(tmp_path.glob("*.pvtu")))
    assert len(domain.mesh.geometry.x) == 7 * 7 * 5
    assert volume(domain) == pytest.approx(6.0)
    assert len(domain.region_names) == 6


def voxels():
    image = vtkCommonDataModel.vtkImageData()
    image.SetDimensions(4, 3, 2)
    labels = numpy_to_vtk(np.array([1, 1, 2] * 2, np.uint8), deep=True)
    labels.SetName("label")
    labels.GetRange()  # which makes VTK write a block of METADATA
    image.GetCellData().SetScalars(labels)
    converter = vtkFiltersCore.vtkAppendFilter()
    converter.AddInputData(image)
    converter.Update()
    return converter.GetOutput()


def write_by_vtk(path, *settings):
    xml = path.suffix == ".vtu"
    writer = vtkIOXML.vtkXMLUnstructuredGridWriter() if xml else vtkIOLegacy.vtkDataSetWriter()
    for name in settings:
        getattr(writer, name)()
    writer.SetFileName(str(path))
    writer.SetInputData(voxels())
    writer.Write()


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("a.vtk", ()),
        ("a.vtk", ["SetFileTypeToBinary"]),
        ("a.vtu", ["EncodeAppendedDataOff", "SetCompressorTypeToLZ4"]),
    ],
)
def test_what_paraview_saves(tmp_path, name, settings):
    write_by_vtk(tmp_path / name, *settings)
    domain = read_mesh(tmp_path / name)
    assert [volume(domain, f"label:{n}") for n in (1, 2)] == pytest.approx([4, 2])


@pytest.mark.parametrize("name", ["a.vtk", "a.vtu"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    write_by_vtk(path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:-150])
    with pytest.raises(InputError, match="write it again"):
        read_mesh(path)


X = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]], float)
SOLID = [("tetra", [[0, 1, 2, 3], [1, 2, 3, 4]])]


@pytest.mark.parametrize("data_format", ["HDF", "XML", "Binary"])
def test_a_mixed_topology_from_meshio(tmp_path, data_format):
    cells = [("triangle", [[0, 1, 2]]), ("line", [[0, 3]]), *SOLID]
    tags = {"physical": [[5], [6], [1, 2]], "entity": [[1], [1], [1, 1]]}
    meshio.xdmf.write(tmp_path / "my-part.xdmf", meshio.Mesh(X, cells, {}, tags), data_format)
    domain = read_mesh(tmp_path / "my-part.xdmf")
    found = [volume(domain, name) for name in ("1", "my-part:2", "5", "3d:entity:1")]
    assert found == pytest.approx([1 / 6, 1 / 3, 1 / 2, 1 / 2])
    assert domain.region("6").dim == 1


def test_tags_must_be_on_the_points_of_their_mesh(tmp_path):
    meshio.Mesh(X, SOLID).write(tmp_path / "a.xdmf")
    for x, name in ((X, "same.xdmf"), (X[1:], "pruned.xdmf")):
        meshio.Mesh(x, [("triangle", [[0, 1, 2]])], {}, {"tag": [[3]]}).write(tmp_path / name)
    domain = read_mesh(tmp_path / "a.xdmf", tags=[tmp_path / "same.xdmf"])
    assert volume(domain, "same") == pytest.approx(0.5)
    with pytest.raises(InputError, match="other points"):
        read_mesh(tmp_path / "a.xdmf", tags=[tmp_path / "pruned.xdmf"])


def test_curved_cells_from_dolfinx_keep_their_shape(tmp_path):
    element = box((1, 1, 1), (1, 1, 1)).mesh.basix_cell()
    element = basix.ufl.element("Lagrange", element, 2, shape=(3,))
    x = element.basix_element.points.copy()
    x[:, 2] *= 1 + x[:, 0] ** 2
    source = mesh.create_mesh(MPI.COMM_SELF, np.arange(27)[None], ufl.Mesh(element), x)
    with io.XDMFFile(source.comm, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(source)
    assert volume(read_mesh(tmp_path / "a.xdmf")) == pytest.approx(4 / 3)


@pytest.mark.parametrize("name", ["a.vtu", "a.xdmf", "a.inp", "a.msh"])
def test_cells_that_share_half_an_edge_are_refused(tmp_path, name):
    x = [[0, 0], [1, 0], [0, 1], [0.5, 0], [0.5, 0.5], [0, 0.5], [1, 1], [1, 0.5], [0.5, 1], [1, 0]]
    cells = [("triangle6", [[0, 1, 2, 3, 4, 5], [9, 6, 2, 7, 8, 4]])]
    kind = "gmsh22" if name == "a.msh" else None
    meshio.Mesh(np.pad(x, ((0, 0), (0, 1))), cells).write(tmp_path / name, kind)
    with pytest.raises(InputError, match="shares only some nodes of an edge"):
        read_mesh(tmp_path / name)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ([[0, 1, 2, 3], [1, 2, 3, 4], [1, 2, 3, 4]], "is there twice"),
        ([[0, 1, 2, 2]], "has a node twice"),
        ([[0, 1, 2, 9]], "nodes that it lacks"),
    ],
)
def test_broken_connectivity_is_refused(tmp_path, cells, cause):
    meshio.Mesh(X, [("tetra", cells)]).write(tmp_path / "a.xdmf")
    with pytest.raises(InputError, match=cause):
        read_mesh(tmp_path / "a.xdmf")


def test_limits_hold_for_the_unpacked_arrays(tmp_path, monkeypatch):
    meshio.Mesh(X, SOLID).write(tmp_path / "a.xdmf")
    with h5py.File(tmp_path / "a.h5", "a") as file:
        del file["data0"]
        file.create_dataset("data0", (10**10, 3), float, chunks=True)
    with pytest.raises(InputError, match="unpacks to over"):
        read_mesh(tmp_path / "a.xdmf")

    meshio.Mesh(np.pad(X, ((0, 3 * 10**6), (0, 0))), SOLID).write(tmp_path / "a.vtu")
    monkeypatch.setattr(vtk_files, "MAX_BYTES", 2**26)
    with pytest.raises(InputError, match=r"unpacks to more|too large|damaged"):
        read_mesh(tmp_path / "a.vtu")


def inline_grid(x, cells, tags=None):
    def item(values, kind):
        text = " ".join(map(str, np.ravel(values)))
        return f'<DataItem DataType="{kind}" Dimensions="{np.size(values)}">{text}</DataItem>'

    values = "" if tags is None else f'<Attribute Center="Cell">{item(tags, "Int")}</Attribute>'
    topology = f'<Topology Type="Tetrahedron">{item(cells, "Int")}</Topology>'
    return f'<Grid Name="g">{topology}<Geometry>{item(x, "Float")}</Geometry>{values}</Grid>'


def test_further_grids_may_have_tags_but_no_cells_of_their_own(tmp_path):
    def read(*grids):
        text = f'<Xdmf><Domain><Grid GridType="Tree">{"".join(grids)}</Grid></Domain></Xdmf>'
        (tmp_path / "a.xdmf").write_text(text)
        return read_mesh(tmp_path / "a.xdmf")

    first, second = SOLID[0][1]
    domain = read(inline_grid(X, [first], [-1]), inline_grid(X, [], []))
    assert volume(domain, "g:-1") == pytest.approx(1 / 6)
    for other in (inline_grid(X, [second]), inline_grid(X + 5, [first])):
        with pytest.raises(InputError, match="several blocks"):
            read(inline_grid(X, [first]), other)
    with pytest.raises(InputError, match="cut short"):
        read(inline_grid(X, [first]).replace('Dimensions="4"', 'Dimensions="8"'))


def test_pieces_without_numbers_are_joined_where_they_meet(tmp_path):
    for n, cell in enumerate(SOLID[0][1]):
        meshio.Mesh(X[cell], [("tetra", [[0, 1, 2, 3]])]).write(tmp_path / f"{n}.vtu")
    (tmp_path / "a.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid><PPoints>'
        '<PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
        '<Piece Source="0.vtu"/><Piece Source="1.vtu"/></PUnstructuredGrid></VTKFile>'
    )
    assert len(read_mesh(tmp_path / "a.pvtu").mesh.geometry.x) == 5

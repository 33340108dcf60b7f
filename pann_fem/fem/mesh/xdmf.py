"""XDMF files, with their numbers in the XML, in HDF5 or in raw files."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from pann_fem._files import MIB, read_bytes, require_file
from pann_fem.errors import InputError, unknown
from pann_fem.fem.mesh.arrays import MeshArrays
from pann_fem.fem.mesh.connectivity import entity_keys
from pann_fem.fem.mesh.grids import MAX_BYTES, CellBlock, Grid, Tags, region_names

SUFFIXES = (".xdmf", ".xmf")
MAX_XML_BYTES = 512 * MIB
# Of the first array of a grid, which is there to be tags.
MOST_TAGS = 10_000
# By the first letters of a topology's name: its kind, and its nodes unless the file tells them.
_TOPOLOGIES = {
    "polyv": ("point", 1),
    "polyl": ("interval", 2),
    "edge": ("interval", 3),
    "polyg": ("polygon", 0),
    "tri": ("triangle", 3),
    "quad": ("quadrilateral", 4),
    "tet": ("tetrahedron", 4),
    "hex": ("hexahedron", 8),
    "wedge": ("wedge", 6),
    "pyr": ("pyramid", 5),
}
# The same by the numbers in a mixed topology. Where the nodes are 0, their count follows.
_MIXED = {
    1: ("point", 0),
    2: ("interval", 0),
    3: ("polygon", 0),
    4: ("triangle", 3),
    5: ("quadrilateral", 4),
    6: ("tetrahedron", 4),
    7: ("pyramid", 5),
    8: ("wedge", 6),
    9: ("hexahedron", 8),
    34: ("interval", 3),
    35: ("quadrilateral", 9),
    36: ("triangle", 6),
    37: ("quadrilateral", 8),
    38: ("tetrahedron", 10),
    39: ("pyramid", 13),
    40: ("wedge", 15),
    41: ("wedge", 18),
    48: ("hexahedron", 20),
    50: ("hexahedron", 27),
}
_NUMBER_TYPES = {"Float": "f", "Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}


def read_xdmf(paths: Sequence[Path]) -> MeshArrays:
    """The first grid is the mesh. Its arrays are tags, as are those of the other grids."""
    grids = [(path, element) for path in paths for element in _grids(path)]
    with _reading(paths[0]):
        x = _points(paths[0], _child(grids[0][1], "Geometry"))
    mesh = None
    first = list[Tags]()
    further = list[Tags]()
    for path, element in grids:
        attributes = [one for one in element.findall("Attribute") if _may_be_tags(one)]
        with _reading(path):
            own = element.find("Geometry") if mesh else None
            grid = _grid(path, element, x if own is None else _points(path, own), attributes)
        if mesh:
            _require_within(mesh, x, grid, path)
        mesh = mesh or grid.mesh(path)
        main = next((name for name in grid.at_cells if not name.startswith("vtk")), None)
        name = element.get("Name", "Grid")
        label = path.stem if name == "Grid" else name  # meshio's one name for all
        first += [
            one._replace(label=label) for one in grid.tags(MOST_TAGS, -np.inf) if one.label == main
        ]
        further += [one for one in grid.tags() if one.label != main]
    assert mesh is not None
    for one, names in zip(first, region_names(first), strict=True):
        one.add_to(mesh, names)
    for one in further:
        one.add_to(mesh, {f"{one.label}:{value}": value for value in one.values})
    return mesh


def _require_within(mesh: MeshArrays, x: np.ndarray, grid: Grid, path: Path) -> None:
    """A further grid may have tags of the mesh, whose points are x, but no cells of its own."""
    same = grid.x.shape == x.shape and np.allclose(grid.x, x, rtol=0.0, atol=1e-6 * abs(x).max())
    if not same and (grid.at_cells or grid.at_points):
        raise InputError(
            f"{path} has tags on other points than its first grid: keep all points, or merge the "
            "blocks."
        )
    corners = len(mesh.topology[0])
    for block in (one for one in grid.blocks if one.dim >= mesh.dim):
        cells, known = (entity_keys(nodes[:, :corners]) for nodes in (block.nodes, mesh.cells))
        if not same or not np.isin(cells, known).all():
            raise InputError(f"{path} is made of several blocks: merge them, and write it again.")


def read_array(path: Path, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray, bool]:
    """As `Grid.samples`, for the first of the names that the file has; at its last time."""
    root = xml_tree(path)
    found = {a.get("Name", ""): (g, a) for g in root.iter("Grid") for a in g.findall("Attribute")}
    if (name := next((name for name in names if name in found), None)) is None:
        raise unknown("field", names[0], found, where=str(path))
    element, attribute = found[name]
    # A grid of values may include the mesh's geometry and topology by reference.
    x, cells = (root if element.find(tag) is None else element for tag in ("Geometry", "Topology"))
    with _reading(path):
        return _grid(path, cells, _points(path, _child(x, "Geometry")), [attribute]).samples(name)


def xml_tree(path: Path) -> Element:
    try:
        return ElementTree.fromstring(read_bytes(path, limit=MAX_XML_BYTES))
    except (ElementTree.ParseError, LookupError) as error:
        raise InputError(f"{path} is not valid XML ({error}): write it again.") from None


def heavy_files(path: Path) -> list[Path]:
    """The files that hold the numbers of an XDMF file."""
    items = [one for one in xml_tree(path).iter("DataItem") if one.get("Format", "XML") != "XML"]
    return sorted({_heavy_file(path, item) for item in items})


def _heavy_file(path: Path, item: Element) -> Path:
    text = (item.text or "").strip()
    return path.parent / (text.rpartition(":")[0] if item.get("Format") == "HDF" else text)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (LookupError, OSError, ValueError, TypeError, OverflowError, RuntimeError) as error:
        raise InputError(f"{path} cannot be read ({error!r:.90}): write it again.") from None


def _grids(path: Path) -> list[Element]:
    """Those with cells; of a series in time, the first."""

    def within(parent: Element) -> list[Element]:
        children = parent.findall("Grid")
        children = children[:1] if parent.get("CollectionType") == "Temporal" else children
        own = [parent] if parent.find("Topology") is not None else []
        return own + [grid for child in children for grid in within(child)]

    with _reading(path):
        grids = [grid for domain in xml_tree(path).findall("Domain") for grid in within(domain)]
    if not grids:
        raise InputError(f"{path} holds no mesh: write one with dolfinx, ParaView or meshio.")
    return grids


def _child(parent: Element, tag: str) -> Element:
    if (found := parent.find(f".//{tag}")) is None:
        raise LookupError(f"no {tag}")
    return found


def _grid(path: Path, element: Element, x: np.ndarray, attributes: list[Element]) -> Grid:
    grid = Grid(x, _blocks(path, _child(element, "Topology")))
    count = sum(len(block.rows) for block in grid.blocks)
    for one in attributes if count else ():
        of_cells = one.get("Center") == "Cell"
        values = _numbers(path, _child(one, "DataItem")).reshape(count if of_cells else len(x), -1)
        (grid.at_cells if of_cells else grid.at_points)[one.get("Name", "")] = values
    grid.check(path)
    return grid


def _may_be_tags(attribute: Element) -> bool:
    """dolfinx names no type for its tags."""
    types = [item.get("DataType") or item.get("NumberType") for item in attribute.iter("DataItem")]
    if attribute.get("Center") == "Cell":
        return "Float" not in types
    return attribute.get("Center", "Node") == "Node" and types in (["Int"], ["UInt"])


def _points(path: Path, geometry: Element) -> np.ndarray:
    kind = geometry.get("GeometryType") or geometry.get("Type") or "XYZ"
    columns = [_numbers(path, item).astype(float) for item in geometry.findall("DataItem")]
    if kind.upper() not in ("XY", "XYZ", "X_Y", "X_Y_Z"):
        raise ValueError(f"a geometry of the type {kind}")
    x = np.column_stack(columns) if "_" in kind else columns[0].reshape(-1, len(kind))
    return np.pad(x, ((0, 0), (0, 3 - x.shape[1])))


def _blocks(path: Path, topology: Element) -> list[CellBlock]:
    name = (topology.get("TopologyType") or topology.get("Type") or "").lower()
    nodes = _numbers(path, _child(topology, "DataItem")).astype(np.int64)
    if name == "mixed":
        return _mixed(nodes)
    known = [one for start, one in _TOPOLOGIES.items() if name.startswith(start)]
    if not known:
        raise ValueError(f"a topology of the type {name}")
    size = int(name.partition("_")[2] or topology.get("NodesPerElement") or known[0][1])
    nodes = nodes.reshape(-1, size) - int(topology.get("BaseOffset", 0))
    return [CellBlock(known[0][0], nodes, np.arange(len(nodes)))] if len(nodes) else []


def _mixed(numbers: np.ndarray) -> list[CellBlock]:
    """Each cell is its type, and then its nodes."""
    found: dict[tuple[str, int], list[tuple[int, int]]] = {}
    at = row = 0
    while at < len(numbers):
        kind, size = _MIXED[int(numbers[at])]
        at, size = (at + 1, size) if size else (at + 2, max(int(numbers[at + 1]), 1))
        found.setdefault((kind, size), []).append((at, row))
        at, row = at + size, row + 1
    if at > len(numbers):
        raise ValueError("its last cell is cut short")
    places = {shape: np.array(pairs).T for shape, pairs in found.items()}
    return [
        CellBlock(kind, numbers[starts[:, None] + np.arange(size)], rows)
        for (kind, size), (starts, rows) in places.items()
    ]


def _numbers(path: Path, item: Element) -> np.ndarray:
    """The values of a DataItem, flat."""
    if item.get("ItemType", "Uniform") != "Uniform" or item.get("Reference"):
        raise ValueError("a DataItem that is computed from others")
    named = item.get("DataType") or item.get("NumberType")
    file = _heavy_file(path, item)
    count = math.prod(int(word) for word in item.get("Dimensions", "0").split())
    if item.get("Format", "XML") == "XML":
        words = (item.text or "").split()
        if len(words) < count:
            raise ValueError("a DataItem that is cut short")
        whole = named != "Float" and all(word.lstrip("-").isdecimal() for word in words)
        return np.array(words, dtype=np.int64 if whole else float)
    if item.get("Format") == "HDF":
        import h5py  # slow to import

        if not h5py.is_hdf5(file):
            raise InputError(f"{path} needs the HDF5 file {file.name!r:.80}: put it beside it.")
        with h5py.File(file) as heavy:
            values = heavy[(item.text or "").strip().rpartition(":")[2]]
            if 8 * values.size > MAX_BYTES:
                raise InputError(f"{file} unpacks to over {MAX_BYTES // MIB} MiB: mesh coarser.")
            return np.ravel(values)
    require_file(file, limit=MAX_BYTES)
    size = 1 if "Char" in (named or "") else item.get("Precision", 4)
    order = ">" if item.get("Endian") == "Big" else "<"
    dtype = np.dtype(f"{order}{_NUMBER_TYPES[named or 'Float']}{size}")
    return np.fromfile(file, dtype, offset=int(item.get("Seek", 0)))[:count].reshape(count)

"""Abaqus's types of elements. Only their shapes count here."""

import re
from array import array
from dataclasses import dataclass

import basix
import numpy as np
from dolfinx.cpp.io import perm_vtk
from dolfinx.mesh import to_type

from pann_fem.fem.mesh.abaqus.cards import KeywordCard
from pann_fem.fem.mesh.arrays import NODES
from pann_fem.fem.mesh.connectivity import entity_keys

# A deck's cells are of the first of these families that it has. The group counts the nodes.
_FAMILIES = (
    (3, r"D?CC?3D(\d+)"),
    (2, r"(?:CPS|CPEG?|D?CG?AX|DC2D)(\d)"),
    (2, r"(?:M3D|R3D|SFM3D|STRI|D?S)(\d)"),
    (1, r"(?:T[23]D|R2D|RAX)(\d)"),
)
_BEAM = r"B[23]([123])"
# Solids of these types would leave holes if they were left out.
_OTHER_SOLIDS = r"COH|GK|SC\d|CSS|CAXA|CCL|Q3D"
_KINDS = {
    3: {4: "tetrahedron", 10: "tetrahedron", 8: "hexahedron", 20: "hexahedron"},
    2: {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"},
    1: {2: "interval", 3: "interval"},
}
VERTICES = {"interval": 2, "triangle": 3, "quadrilateral": 4, "tetrahedron": 4, "hexahedron": 8}
# The vertices of the faces S1, S2 and so on.
FACES = {
    "triangle": ((0, 1), (1, 2), (2, 0)),
    "quadrilateral": ((0, 1), (1, 2), (2, 3), (3, 0)),
    "tetrahedron": ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)),
    "hexahedron": (
        *((0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1)),
        *((1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)),
    ),
}


@dataclass(frozen=True)
class ElementType:
    """What the name of an Abaqus element says of it.

    Attributes:
        family: Solids are 0, plane elements 1, shells 2, lines 3, and all others more.
        nodes: How many an element has; 0 for springs, masses and the like, whose nodes go unread.
        kind: Of its shape; None if it is none that dolfinx has.
    """

    name: str
    family: int
    dim: int = 0
    nodes: int = 0
    kind: str | None = None

    @classmethod
    def named(cls, name: str) -> "ElementType":
        if re.match(_OTHER_SOLIDS, name):
            return cls(name, 0, 3)
        if beam := re.match(_BEAM, name):
            return cls(name, 3, 1, 3 if beam[1] == "2" else 2, "interval")
        for family, (dim, pattern) in enumerate(_FAMILIES):
            if match := re.match(pattern, name):
                count = int(match[1])
                return cls(name, family, dim, count, _KINDS[dim].get(min(count, 20)))
        return cls(name, len(_FAMILIES))


def read_elements(card: KeywordCard, kind: ElementType) -> tuple[np.ndarray, np.ndarray]:
    """Their numbers, and those of their nodes: at most 20, in VTK's order."""
    width = 1 + kind.nodes
    table = array("q")
    record: list[str] = []
    announced = True  # whether the line before has ended in a comma
    for row in card.rows():
        words = [word for word in row if word]
        if not kind.nodes:
            table.extend([] if record else [int(words[0])])
            record = [] if row[-1] or len(words) < 16 else words
            continue
        if record and not announced and len(record) + len(words) > width:
            break
        record = record + words
        announced = not row[-1]
        if len(record) >= width:
            table.extend(map(int, record[:width]))
            record = []
    if record and kind.nodes:
        raise card.error(f"element {record[0]:.20} lacks some of its {kind.nodes} nodes: add them.")
    rows = np.array(table, dtype=np.int64).reshape(-1, width)
    # Programs disagree on the order of a hexahedron's last seven nodes, so those are left out.
    return rows[:, 0], rows[:, 1:21]


def of_one_order(
    kind: str, x: np.ndarray, tables: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and cells. Beside quadratic cells, linear ones get nodes within their edges."""
    if len({table.shape[1] for table in tables}) == 1:
        return x, np.concatenate(tables)
    corners, width, full = NODES[kind]
    padded = [np.pad(t[:, :width], [(0, 0), (0, width)], constant_values=-1) for t in tables]
    cells = np.concatenate([table[:, :width] for table in padded])
    columns = np.array(perm_vtk(to_type(kind), full))
    ends = cells[:, columns[basix.topology(basix.CellType[kind])[1]]]
    middles = cells[:, columns[corners:width]]
    _, first, edge = np.unique(entity_keys(ends).ravel(), return_index=True, return_inverse=True)
    node_of = len(x) + np.arange(len(first))
    node_of[edge[middles.ravel() >= 0]] = middles[middles >= 0]
    cells[:, columns[corners:width]] = node_of[edge].reshape(middles.shape)
    return np.concatenate([x, x[ends.reshape(-1, 2)[first]].mean(1)]), cells

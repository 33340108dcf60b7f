"""Which elements of a deck are the cells of its mesh."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from dolfinx.cpp.io import perm_vtk

from pann_fem.errors import InputError
from pann_fem.fem.mesh.abaqus.assembly import Assembly
from pann_fem.fem.mesh.abaqus.cards import STRUCTURAL, KeywordCard
from pann_fem.fem.mesh.abaqus.elements import VERTICES, of_one_order
from pann_fem.fem.mesh.arrays import MeshArrays
from pann_fem.fem.mesh.connectivity import entity_keys
from pann_fem.fem.mesh.domain import Numbers


def _ends_first(lines: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Abaqus lists the middle node of a line second, and meshio last."""
    distances = np.linalg.norm(x[lines] - x[lines].mean(1, keepdims=True), axis=2)
    return np.take_along_axis(lines, np.argsort(-distances), axis=1)


class DeckCells:
    """The mesh of a deck, before it has regions.

    Attributes:
        vertices, dims: Of each element; −1 pads the first.
        is_cell, kept: Whether each is a cell, and whether it is that or a face or an edge of one.
        scopes: The instances that have such elements, and last the deck's top level.
        left_out: What the deck has and the mesh has not, in words.
    """

    def __init__(self, assembly: Assembly) -> None:
        self._assembly = assembly
        self.left_out = list(assembly.left_out)
        count = len(assembly.elements)
        self.vertices = np.full((count, 8), -1)
        self.dims = np.zeros(count, dtype=int)
        self._families = np.zeros(count, dtype=int)
        for block in assembly.blocks:
            corners = VERTICES.get(block.type.kind or "", min(block.type.nodes, 8))
            nodes = _ends_first(block.nodes, assembly.x) if block.type.dim == 1 else block.nodes
            self.vertices[block.elements, :corners] = nodes[:, :corners]
            self.dims[block.elements] = block.type.dim
            self._families[block.elements] = block.type.family
        self.is_cell = self._choose_cells()
        self.mesh = self._build()
        self.kept = self.is_cell | self._lie_on_cells()
        self._name_what_is_left_out()

    def _choose_cells(self) -> np.ndarray:
        """The deformable elements of the first family. A rigid portion of a body stays in it."""
        bodies = list(self._rigid_bodies())
        flexible = np.ones(len(self.dims), dtype=bool)
        for _, elements in bodies:
            flexible[elements] = False
        if not (flexible & (self.dims >= 2)).any():
            flexible[:] = True
        family = self._families[flexible].min(initial=99)
        cells = (self._families == family) & (self.dims >= 2)
        nodes = np.unique(self.vertices[cells & flexible])
        for card, elements in bodies:
            own = self.vertices[elements]
            if (cells[elements, None] & (own >= 0) & np.isin(own, nodes)).any():
                self.left_out.append(f"*{card.line:.60}")
            else:
                cells[elements] = False
        return np.asarray(cells)

    def _rigid_bodies(self) -> Iterator[tuple[KeywordCard, np.ndarray]]:
        assembly = self._assembly
        for scope in assembly.scopes:
            for card in scope.each("RIGIDBODY", "DISPLAYBODY"):
                if name := card.options.get("ELSET"):
                    yield card, assembly.resolve(scope, "ELSET", name, card)
                elif name := card.options.get("INSTANCE"):
                    yield card, assembly.qualified(scope, f"{name}.")[0].numbers["ELSET"][1]
                else:
                    self.left_out.append(f"*{card.line:.60}")

    def _build(self) -> MeshArrays:
        assembly, path = self._assembly, self._assembly.path
        blocks = [one for one in assembly.blocks if self.is_cell[one.elements].any()]
        if len({one.type.kind for one in blocks}) != 1 or not (kind := blocks[0].type.kind):
            types = " and ".join(sorted({one.type.name for one in blocks or assembly.blocks}))
            has = "cells" if blocks else "no cells, but only elements" if types else "no cells"
            raise InputError(
                f"{path} has {has}{f' of the type {types:.200}' * bool(types)}: mesh with one kind "
                "of triangles, quadrilaterals, tetrahedra or hexahedra."
            )
        tables = [one.nodes[self.is_cell[one.elements]] for one in blocks]
        mesh = MeshArrays.from_file(path, kind, *of_one_order(kind, assembly.x, tables), perm_vtk)
        added = np.zeros((len(mesh.x) - len(assembly.x), 2), dtype=int)
        names = tuple(scope.name for scope in assembly.scopes)
        nodes = np.concatenate([assembly.nodes, added])
        mesh.numbers = Numbers(names, nodes, assembly.elements[self.is_cell])
        return mesh

    def _lie_on_cells(self) -> np.ndarray:
        """Marks the elements that are faces or edges of the cells."""
        mesh = self.mesh
        found = np.zeros(len(self.dims), dtype=bool)
        for dim in range(1, mesh.dim):
            corners = len(mesh.topology[dim][0])
            these = (self.dims == dim) & ((self.vertices >= 0).sum(1) == corners)
            if these.any():
                own = entity_keys(mesh.cells[:, mesh.topology[dim]])
                found[these] = np.isin(entity_keys(self.vertices[these, :corners]), own)
        return found

    def _name_what_is_left_out(self) -> None:
        assembly = self._assembly
        owners = set(assembly.elements[self.kept, 0].tolist()) | {len(assembly.scopes) - 1}
        self.scopes = [one for index, one in enumerate(assembly.scopes) if index in owners]
        gone = (one for index, one in enumerate(assembly.scopes) if index not in owners)
        self.left_out += [f"the instance {one.name}" for one in gone]
        counts: Counter[str] = Counter()
        for block in assembly.blocks:
            if len(block.elements) and assembly.elements[block.elements[0], 0] in owners:
                counts[block.type.name] += int((~self.kept[block.elements]).sum())
        self.left_out += [f"{n} element(s) of the type {name}" for name, n in counts.items() if n]
        top = assembly.scopes[-1]
        named = [one.indices for (kind, _), one in top.sets.items() if kind == "NSET"]
        if len(assembly.scopes) > 1:
            numbers, indices = top.numbers["NSET"]
            lone = ~np.isin(indices, np.concatenate([self.mesh.cells.ravel(), *named]))
            self.left_out += [f"the reference point {number}" for number in numbers[lone]]
        self.left_out += [f"*{c.line:.60}" for one in self.scopes for c in one.each(*STRUCTURAL)]

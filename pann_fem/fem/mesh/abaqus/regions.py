"""From a deck to a mesh: which elements are its cells, and what becomes of sets and surfaces."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import cached_property, reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from dolfinx.cpp.io import perm_vtk

from pann_fem._files import printable
from pann_fem.errors import InputError, PannWarning, unknown
from pann_fem.fem.mesh.abaqus.assembly import Assembly, Scope
from pann_fem.fem.mesh.abaqus.cards import STRUCTURAL, KeywordCard, key, squeezed
from pann_fem.fem.mesh.abaqus.elements import FACES, VERTICES, of_one_order
from pann_fem.fem.mesh.arrays import MeshArrays
from pann_fem.fem.mesh.connectivity import entity_keys
from pann_fem.fem.mesh.domain import Numbers

MOST_NAMED = 50
# A face is SIDES × its element + its side. The last side stands for a whole element, as a shell.
SIDES = 8
WHOLE = SIDES - 1
_COMBINATIONS: dict[str, Any] = {
    "UNION": np.union1d,
    "INTERSECTION": np.intersect1d,
    "DIFFERENCE": np.setdiff1d,
}
_NONE = np.zeros(0, dtype=int)


class DeckSurface(NamedTuple):
    faces: np.ndarray = _NONE
    nodes: np.ndarray = _NONE


def read_inp(path: Path) -> MeshArrays:
    """Element sets, node sets and surfaces are regions. Materials and loads are not read."""
    deck = _Deck(Assembly(path))
    deck.add_regions()
    if names := list(dict.fromkeys(deck.left_out)):
        more = f", and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
        message = (
            f"{path}: only its deformable solids and their sets are read. Left out: "
            f"{', '.join(names[:MOST_NAMED])}{more}."
        )
        warnings.warn(printable(message), PannWarning, stacklevel=1)
    return deck.mesh


def _ends_first(lines: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Abaqus lists the middle node of a line second, and meshio last."""
    distances = np.linalg.norm(x[lines] - x[lines].mean(1, keepdims=True), axis=2)
    return np.take_along_axis(lines, np.argsort(-distances), axis=1)


class _Deck:
    """
    Attributes:
        left_out: What the deck has and the mesh has not, in words.
    """

    def __init__(self, assembly: Assembly) -> None:
        self._assembly = assembly
        self.left_out = list(assembly.left_out)
        count = len(assembly.elements)
        self._vertices = np.full((count, 8), -1)
        self._dims = np.zeros(count, dtype=int)
        self._families = np.zeros(count, dtype=int)
        for block in assembly.blocks:
            corners = VERTICES.get(block.type.kind or "", min(block.type.nodes, 8))
            nodes = _ends_first(block.nodes, assembly.x) if block.type.dim == 1 else block.nodes
            self._vertices[block.elements, :corners] = nodes[:, :corners]
            self._dims[block.elements] = block.type.dim
            self._families[block.elements] = block.type.family
        self._is_cell = self._choose_cells()
        self.mesh = self._build()
        self._kept = self._is_cell | self._lie_on_cells()
        self._name_what_is_left_out()
        self._surfaces: dict[tuple[Scope, str], tuple[str, DeckSurface]] = {}

    def _choose_cells(self) -> np.ndarray:
        """The deformable elements of the first family. A rigid portion of a body stays in it."""
        bodies = list(self._rigid_bodies())
        flexible = np.ones(len(self._dims), dtype=bool)
        for _, elements in bodies:
            flexible[elements] = False
        if not (flexible & (self._dims >= 2)).any():
            flexible[:] = True
        family = self._families[flexible].min(initial=99)
        cells = (self._families == family) & (self._dims >= 2)
        nodes = np.unique(self._vertices[cells & flexible])
        for card, elements in bodies:
            own = self._vertices[elements]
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
        blocks = [one for one in assembly.blocks if self._is_cell[one.elements].any()]
        if len({one.type.kind for one in blocks}) != 1 or not (kind := blocks[0].type.kind):
            types = " and ".join(sorted({one.type.name for one in blocks or assembly.blocks}))
            has = "cells" if blocks else "no cells, but only elements" if types else "no cells"
            raise InputError(
                f"{path} has {has}{f' of the type {types:.200}' * bool(types)}: mesh with one kind "
                "of triangles, quadrilaterals, tetrahedra or hexahedra."
            )
        tables = [one.nodes[self._is_cell[one.elements]] for one in blocks]
        mesh = MeshArrays.from_file(path, kind, *of_one_order(kind, assembly.x, tables), perm_vtk)
        added = np.zeros((len(mesh.x) - len(assembly.x), 2), dtype=int)
        names = tuple(scope.name for scope in assembly.scopes)
        nodes = np.concatenate([assembly.nodes, added])
        mesh.numbers = Numbers(names, nodes, assembly.elements[self._is_cell])
        return mesh

    def _lie_on_cells(self) -> np.ndarray:
        """Marks the elements that are faces or edges of the cells."""
        mesh = self.mesh
        found = np.zeros(len(self._dims), dtype=bool)
        for dim in range(1, mesh.dim):
            corners = len(mesh.topology[dim][0])
            these = (self._dims == dim) & ((self._vertices >= 0).sum(1) == corners)
            if these.any():
                own = entity_keys(mesh.cells[:, mesh.topology[dim]])
                found[these] = np.isin(entity_keys(self._vertices[these, :corners]), own)
        return found

    def _name_what_is_left_out(self) -> None:
        assembly = self._assembly
        owners = set(assembly.elements[self._kept, 0].tolist()) | {len(assembly.scopes) - 1}
        self._scopes = [one for index, one in enumerate(assembly.scopes) if index in owners]
        gone = (one for index, one in enumerate(assembly.scopes) if index not in owners)
        self.left_out += [f"the instance {one.name}" for one in gone]
        counts: Counter[str] = Counter()
        for block in assembly.blocks:
            if len(block.elements) and assembly.elements[block.elements[0], 0] in owners:
                counts[block.type.name] += int((~self._kept[block.elements]).sum())
        self.left_out += [f"{n} element(s) of the type {name}" for name, n in counts.items() if n]
        top = assembly.scopes[-1]
        named = [one.indices for (kind, _), one in top.sets.items() if kind == "NSET"]
        if len(assembly.scopes) > 1:
            numbers, indices = top.numbers["NSET"]
            lone = ~np.isin(indices, np.concatenate([self.mesh.cells.ravel(), *named]))
            self.left_out += [f"the reference point {number}" for number in numbers[lone]]
        self.left_out += [f"*{c.line:.60}" for one in self._scopes for c in one.each(*STRUCTURAL)]

    def add_regions(self) -> None:
        for scope in self._assembly.scopes:
            for card in scope.each("SURFACE"):
                with card.located():
                    self._add_surface(scope, card)
        owners = Counter(name for one in self._scopes for name in self._names(one))
        instances = self._scopes[:-1]
        self._assembly.spend(owners.total() * len(self.mesh.cells))
        for scope in instances if len(instances) > 1 else ():
            title = f"instance:{scope.name}" if key(scope.name) in owners else scope.name
            self._add_elements(title, scope.numbers["ELSET"][1])
        for scope in self._scopes:
            for own, name in self._names(scope).items():
                titles = [name] if owners[own] == 1 or not scope.name else []
                if scope.name and (len(instances) > 1 or not titles):
                    titles.append(f"{scope.name if len(instances) > 1 else scope.part}.{name}")
                for title in titles:
                    if not self._add_named(scope, own, title):
                        self.left_out.append(f"the set {titles[-1]}")

    def _names(self, scope: Scope) -> dict[str, str]:
        """By their keys, those of its sets and surfaces."""
        sets = {own: one.name for (_, own), one in scope.sets.items()}
        return {own: name for (s, own), (name, _) in self._surfaces.items() if s is scope} | sets

    def _add_named(self, scope: Scope, own: str, title: str) -> bool:
        """All that goes by this name. False if any of it has nothing in the mesh."""
        found = []
        if (scope, own) in self._surfaces:
            faces, nodes = self._surfaces[scope, own][1]
            found.append(self._add_faces(title, faces) | self._add_nodes(title, nodes))
        if ("ELSET", own) in scope.sets:
            found.append(self._add_elements(title, scope.sets["ELSET", own].indices))
        if ("NSET", own) in scope.sets:
            found.append(self._add_nodes(title, scope.sets["NSET", own].indices))
        return all(found)

    def _add_nodes(self, title: str, nodes: np.ndarray) -> bool:
        """A node within an edge can belong to a region only along with that edge's ends."""
        mesh = self.mesh
        if not len(nodes) or not mesh.add_nodes(title, nodes):
            return False
        edges, first = mesh.topology[1], VERTICES[mesh.kind]
        if mesh.cells.shape[1] > first:
            member = np.isin(mesh.cells, nodes)
            if (member[:, first : first + len(edges)] & ~member[:, edges].all(-1)).any():
                self.left_out.append(f"some mid-side nodes of the set {title}")
        return True

    def _add_elements(self, title: str, elements: np.ndarray) -> bool:
        elements = elements[self._kept[elements]]
        for dim in np.unique(self._dims[elements]).tolist():
            self.mesh.add(title, dim, self._vertices[elements[self._dims[elements] == dim]])
        return bool(len(elements))

    def _add_faces(self, title: str, faces: np.ndarray) -> bool:
        elements, sides = np.divmod(faces, SIDES)
        of_cells = self._is_cell[elements] & (sides < WHOLE)
        corners = np.array(FACES[self.mesh.kind])[sides[of_cells]]
        self.mesh.add(title, self.mesh.dim - 1, self._vertices[elements[of_cells, None], corners])
        return self._add_elements(title, elements[sides == WHOLE]) or bool(of_cells.any())

    def _add_surface(self, scope: Scope, card: KeywordCard) -> None:
        name = card.options["NAME"]
        rows = list(card.rows())
        kind = card.choice("TYPE", ("ELEMENT", "NODE"), "ELEMENT")
        if "COMBINE" in card.options:
            surface = self._combined(scope, card, [word for row in rows for word in row if word])
        elif "CROP" in card.options or kind not in ("ELEMENT", "NODE"):
            surface = DeckSurface()
        elif kind == "NODE":
            nodes = (self._assembly.resolve(scope, "NSET", row[0], card) for row in rows)
            surface = DeckSurface(nodes=np.concatenate([_NONE, *nodes]))
        else:
            surface = DeckSurface(
                np.concatenate([_NONE, *(self._faces(scope, card, r) for r in rows)])
            )
        first, earlier = self._surfaces.get((scope, key(name)), (name, DeckSurface()))
        self._surfaces[scope, key(name)] = first, DeckSurface(*map(np.union1d, earlier, surface))

    def _combined(self, scope: Scope, card: KeywordCard, words: list[str]) -> DeckSurface:
        combine = _COMBINATIONS.get(card.choice("COMBINE", _COMBINATIONS, ""))
        if combine is None or not words:
            raise card.error(f"it takes {', '.join(_COMBINATIONS)}, and surfaces: correct it.")
        parts = []
        for word in words:
            owner, name = self._assembly.qualified(scope, word)
            if (owner, key(name)) not in self._surfaces:
                known = [name for name, _ in self._surfaces.values()]
                raise unknown("surface", word, known[:30], where=f"{card.path}, *{card.line:.80}")
            parts.append(self._surfaces[owner, key(name)][1])
        return DeckSurface(*(reduce(combine, arrays) for arrays in zip(*parts, strict=True)))

    def _faces(self, scope: Scope, card: KeywordCard, row: list[str]) -> np.ndarray:
        """Those of a line of a surface. Without a label, they are the elements' free faces."""
        if not row[0]:
            raise card.error("each line must begin with an element or a set: correct it.")
        elements = self._assembly.resolve(scope, "ELSET", row[0], card)
        cells = elements[self._is_cell[elements]]
        others = elements[~self._is_cell[elements]]
        label = squeezed((*row, "")[1])
        faces = FACES[self.mesh.kind]
        if not label:
            found = (SIDES * cells[:, None] + np.arange(len(faces)))[self._free_faces[cells]]
        elif re.fullmatch(f"[SE][1-{len(faces)}]", label):
            found = SIDES * cells + int(label[1]) - 1
        else:
            found = _NONE
            self.left_out += [f"the faces {label} of {card.options['NAME']}"] if len(cells) else []
        return np.concatenate([found, SIDES * others + WHOLE])

    @cached_property
    def _free_faces(self) -> np.ndarray:
        """For each element and side, whether it is the face of no other cell."""
        keys = entity_keys(self._vertices[self._is_cell][:, FACES[self.mesh.kind]])
        _, index, uses = np.unique(keys, return_inverse=True, return_counts=True)
        free = np.zeros((len(self._dims), keys.shape[1]), dtype=bool)
        free[self._is_cell] = uses[index].reshape(keys.shape) == 1
        return free

"""A case as a deck for CalculiX, on the same cells. Obstacles become one layer of cells."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx.cpp.io import perm_vtk

from benchmarks.export import programs
from pann_fem import load
from pann_fem.codegen.export import formats
from pann_fem.fem import Obstacle, Pressure
from pann_fem.fem.case.reader import Case
from pann_fem.fem.solver.loads.definitions import corners
from pann_fem.fem.solver.part.boundary import Boundary

# By cell: the end of the element's name, the order of its nodes in a mirror, and its sides.
CELLS: dict[str, tuple[str, list[int], list[str]]] = {
    "triangle": ("6", [0, 2, 1, 5, 4, 3], ["01", "12", "20"]),
    "quadrilateral": ("8R", [0, 3, 2, 1, 7, 6, 5, 4], ["01", "12", "23", "30"]),
    "tetrahedron": ("10", [0, 2, 1, 3, 6, 5, 4, 7, 9, 8], ["012", "031", "132", "230"]),
    "hexahedron": (
        "20R",
        [4, 5, 6, 7, 0, 1, 2, 3, 12, 13, 14, 15, 8, 9, 10, 11, 16, 17, 18, 19],
        ["0123", "4567", "0145", "1256", "2367", "0347"],
    ),
}
FAMILIES = {"3d": "C3D", "plane_strain": "CPE", "axisymmetric": "CAX"}
# CalculiX has no mixed form, so its rubber has at most this bulk modulus, over its shear modulus.
BULK = 1000.0
# Its penalty, over the shear modulus per cell.
PENALTY = 100.0
# It solves an axisymmetric part as a wedge of 2°.
WEDGES = 180.0


class Deck:
    """`sag` is an imperfection: it gives what is added to the nodes, (n, dim)."""

    def __init__(self, case: Case, folder: Path, sag: Any = np.zeros_like) -> None:
        self._case = case
        self._folder = folder
        self._problem = problem = case.problem()
        self._family = FAMILIES[problem.geometry]
        self._x = problem.layout.x + sag(problem.layout.x)
        mesh = case.domain.mesh
        self._kind, mirror, self._sides = CELLS[mesh.topology.cell_name()]
        cells = problem.layout.space.dofmap.list
        count = len(mirror) if case.domain.simplex else cells.shape[1]  # bubbles come last
        order = np.argsort(perm_vtk(mesh.topology.cell_type, count))
        self._cells = cells = cells[:, order[: len(mirror)]]
        edges = [1, 2, 3] if case.domain.simplex else [1, 3, 4]
        turned = np.linalg.det(self._x[cells[:, edges[: case.domain.dim]]] - self._x[cells[:, :1]])
        cells[turned < 0.0] = cells[turned < 0.0][:, mirror]
        self._moved: list[tuple[str, Obstacle]] = []
        self._nodes_so_far = len(self._x)
        self._cells_so_far = len(cells)
        self._softest = np.inf
        self.program = programs.environment() / "bin" / "ccx"

    def write(self, times: Iterable[float], longest: Iterable[float]) -> None:
        """With a step up to each time, whose increments are at most so long."""
        lines = ["*NODE", *_rows(self._x), *self._materials(), *self._contacts()]
        for (start, end), length in zip(pairwise([0.0, *times]), longest, strict=True):
            lines += self._step(start, end, length)
        (self._folder / "part.inp").write_text("\n".join(lines) + "\n")

    def greatest_force(self) -> float:
        """On any support or obstacle, in the units of the mesh and the law."""
        text = (self._folder / "part.dat").read_text()
        forces = np.loadtxt(re.findall(r"total force.*\n\s*\n(.*)", text), ndmin=2)
        if self._problem.geometry == "axisymmetric":
            return float(WEDGES * abs(forces[:, 1]).max())
        return float(np.linalg.norm(forces, axis=1).max() * (self._case.options["thickness"] or 1))

    def _materials(self) -> Iterator[str]:
        case = self._case
        for number, one in enumerate(case.materials):
            cells = case.domain.cells(one.region)
            yield f"*ELEMENT, TYPE={self._family}{self._kind}, ELSET=PART{number}"
            yield from _rows(self._cells[cells] + 1, cells + 1)
            name = "USERPANN" if one.model else f"LAW{number}"
            yield f"*MATERIAL, NAME={name}"
            yield from self._learned(one) if one.model else self._classical(one.section.given)
            yield f"*SOLID SECTION, ELSET=PART{number}, MATERIAL={name}"

    def _classical(self, given: Any) -> Iterator[str]:
        nu = given.get("poissons_ratio", 0.5)
        first = given.get("youngs_modulus", 0.0) / (4.0 + 4.0 * nu)
        first = given.get("c10", given.get("shear_modulus", 0.0) / 2.0) or first
        mu = 2.0 * (first + given.get("c01", 0.0))
        compliance = 2.0 / mu * max(1.5 * (1.0 - 2.0 * nu) / (1.0 + nu), 1.0 / BULK)
        self._softest = min(self._softest, mu)
        if given["law"] == "yeoh":
            yield "*HYPERELASTIC, REDUCED POLYNOMIAL, N=2"
            yield _row([first, given["c20"], compliance, 1e10])
        elif given["law"] == "mooney_rivlin":
            yield from ("*HYPERELASTIC, MOONEY-RIVLIN", _row([first, given["c01"], compliance]))
        else:
            yield from ("*HYPERELASTIC, NEO HOOKE", _row([first, compliance]))

    def _learned(self, material: Any) -> Iterator[str]:
        """The exported routine, with t as the temperature."""
        (source,) = material.fields.values()
        t = source.at(np.pad(self._x, ((0, 0), (0, 3 - self._x.shape[1]))))
        ends = t.min(), t.max()
        moduli = material.model.shear_modulus(ends)
        self._softest = moduli.min()
        bulk = BULK * moduli.max()
        model = load(material.file, stress_unit=material.stress_unit, bulk_modulus=bulk)
        routine = self._folder / "umat_user.f"
        routine.write_text(formats.calculix(model))
        self.program = programs.calculix_with(routine)
        yield from ("*USER MATERIAL, CONSTANTS=1", *(_row([one, one]) for one in ends))
        if state := re.search(r"\*DEPVAR\s*\nC\s*(\d+)", routine.read_text()):
            yield from ("*DEPVAR", state[1])
        yield from ("*INITIAL CONDITIONS, TYPE=TEMPERATURE", *_rows(t[:, None]))

    def _faces(self, boundary: Boundary) -> list[tuple[int, int]]:
        """Each as the number of its cell, and of its side."""
        count = len(self._sides[0])
        local = np.empty(len(boundary.x), int)
        local[boundary.mine] = boundary.local
        wanted = set(map(frozenset, local[boundary.faces.nodes[:, :count]].tolist()))
        return [
            (cell, side)
            for side, places in enumerate(self._sides, 1)
            for cell, nodes in enumerate(self._cells[:, list(map(int, places))].tolist(), 1)
            if frozenset(nodes) in wanted
        ]

    def _contacts(self) -> Iterator[str]:
        for number, interface in enumerate(self._problem.equations.interfaces):
            own = other = f"SKIN{number}"
            yield f"*SURFACE, NAME={own}"
            yield from (f"{cell}, S{side}" for cell, side in self._faces(interface.boundary))
            if isinstance(interface.load, Obstacle):
                other = f"OBSTACLE{number}"
                yield from self._obstacle(interface, other)
            penalty = PENALTY * self._softest / np.median(interface.boundary.size)
            yield f"*SURFACE INTERACTION, NAME=CONTACT{number}"
            yield from ("*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=LINEAR", _row([penalty]))
            if interface.load.friction:
                yield from ("*FRICTION", _row([interface.load.friction, penalty / 10.0]))
            yield f"*CONTACT PAIR, INTERACTION=CONTACT{number}, TYPE=SURFACE TO SURFACE"
            yield f"{own}, {other}"

    def _obstacle(self, interface: Any, name: str) -> Iterator[str]:
        x, pieces = interface.outline()
        if self._problem.geometry == "axisymmetric":
            x = np.maximum(x, [0.0, -np.inf])
        x, merged = np.unique(x.round(9), axis=0, return_inverse=True)
        pieces = merged[pieces]
        normals = interface.meetings[0][1].at_rest(x)[1]
        inside = x - 0.01 * self._case.domain.size * normals
        ways = np.concatenate([x[pieces[:, 1:]], inside[pieces[:, :1]]], 1) - x[pieces[:, :1]]
        volumes = np.linalg.det(ways)
        pieces = np.where(volumes[:, None] < 0.0, pieces[:, ::-1], pieces)[abs(volumes) > 1e-12]
        flat = x.shape[1] == 2
        cells = np.hstack([pieces, len(x) + (pieces[:, ::-1] if flat else pieces)])
        first, first_cell = self._nodes_so_far + 1, self._cells_so_far + 1
        self._nodes_so_far += 2 * len(x)
        self._cells_so_far += len(cells)
        yield f"*NODE, NSET={name}"
        yield from _rows(np.vstack([x, inside]), first + np.arange(2 * len(x)))
        yield f"*ELEMENT, TYPE={self._family}{cells.shape[1]}, ELSET={name}"
        yield from _rows(cells + first, first_cell + np.arange(len(cells)))
        yield from (f"*MATERIAL, NAME={name}", "*ELASTIC", _row([self._softest, 0.0]))
        yield f"*SOLID SECTION, ELSET={name}, MATERIAL={name}"
        yield from (f"*SURFACE, NAME={name}", f"{name}, S1")
        self._moved.append((name, interface.load))

    def _step(self, start: float, end: float, longest: float) -> Iterator[str]:
        problem = self._problem
        problem.equations.set_loads(end)
        supports = problem.equations.supports
        values = supports.values.x.array[problem.layout.nodes]
        held = supports.held & np.isin(np.arange(len(self._x)), self._cells)[:, None]
        moved = np.flatnonzero((held & (values != 0.0)).any(1))
        if not start and len(watched := moved if len(moved) else np.flatnonzero(held.all(1))):
            yield from ("*NSET, NSET=WATCHED", *(f"{node + 1}," for node in watched))
        yield from ("*STEP, NLGEOM, INC=2000", "*STATIC")
        yield from (_row([longest, end - start, 1e-5 * longest, longest]), "*BOUNDARY")
        yield from (_row([i + 1, a + 1, a + 1, values[i, a]]) for i, a in np.argwhere(held))
        for name, one in self._moved:
            move = np.zeros(problem.domain.dim) + (0.0 if one.move is None else one.move)
            for axis, way in enumerate(one.factor(end) * move, 1):
                yield f"{name}, {_row([axis, axis, way])}"
        for pressure in problem.loads:
            if isinstance(pressure, Pressure):
                yield "*DLOAD"
                for cell, side in self._faces(Boundary(problem.space, [pressure.region])):
                    yield f"{cell}, P{side}, {_row([pressure.value * pressure.factor(end)])}"
        for name in ["WATCHED"] * bool(held.any()) + [name for name, _ in self._moved]:
            yield from (f"*NODE PRINT, NSET={name}, TOTALS=ONLY", "RF")
        yield "*END STEP"


def usual_steps(case: Case) -> tuple[list[float], list[float]]:
    """One for each straight piece of the histories, with the increments that the case asks for."""
    times = [time for time in corners(case.loads) if time > 0.0] or [1.0]
    return times, [float(np.diff([0.0, *case.steps]).max())] * len(times)


def _row(values: Iterable[Any]) -> str:
    """CalculiX reads 16 numbers from a line."""
    words = [f"{value:.12g}" for value in values]
    return ",\n".join(", ".join(words[i : i + 16]) for i in range(0, len(words), 16))


def _rows(table: np.ndarray, numbers: Any = None) -> list[str]:
    numbers = 1 + np.arange(len(table)) if numbers is None else numbers
    return [_row([number, *row]) for number, row in zip(numbers, table, strict=True)]

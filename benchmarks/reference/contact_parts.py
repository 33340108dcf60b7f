"""The parts of the contact problems. Their laws have the shear modulus 1."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

from benchmarks.reference.laws import Isochoric
from pann_fem.fem import Contact, Displacement, Domain, Obstacle, Problem, Step, box
from pann_fem.fem.mesh.boxes import partitioner

BULK = 1e6
HERTZ_DEPTH, HERTZ_LAYER = 0.001, 500.0
# With the first term of Dimitriadis et al. (2002) for a bonded layer.
HERTZ_FORCE = 16 / 3 * HERTZ_DEPTH**1.5 * (1 + 1.133 / HERTZ_LAYER)
# κ of Hayes et al. (1972) for ν = 0.5, by the punch's radius over the layer's thickness.
HAYES = {0.2: 1.281, 0.4: 1.683, 0.6: 2.211, 0.8: 2.855, 1.0: 3.609, 2.0: 9.069}
PUNCH_DEPTH = 1e-4


def rubber(domain: Domain, mu: float = 1.0, bulk: float = BULK) -> Isochoric:
    """Neo-Hooke, for the mixed form. Its moduli are not compiled in."""
    return Isochoric(fem.Constant(domain.mesh, mu), fem.Constant(domain.mesh, bulk * mu))


def problem(domain: Domain, loads: Sequence[Any], law: Any = None, **options: Any) -> Problem:
    options.setdefault("geometry", "3d" if domain.dim == 3 else "plane_strain")
    return Problem(domain, law or rubber(domain), loads, mixed=True, **options)


def grid(*lines: Any, cell: str | None = None) -> Domain:
    """A box whose cells lie between these coordinates along each axis."""
    counts = [len(line) - 1 for line in lines]
    plain = box(counts, counts, cell=cell).mesh
    for axis, line in enumerate(lines):
        plain.geometry.x[:, axis] = np.interp(plain.geometry.x[:, axis], range(len(line)), line)
    return Domain(plain)


def widening(fine: float, first: float, end: float, ratio: float = 1.4) -> np.ndarray:
    """Coordinates from 0 to `end`: about `first` apart up to `fine`, and ever wider beyond."""
    even = np.linspace(0.0, fine, round(fine / first) + 1)
    count = np.ceil(np.log(1.0 + (end - fine) / first * (ratio - 1.0)) / np.log(ratio))
    rest = np.cumsum(ratio ** np.arange(count))
    return np.append(even, fine + (end - fine) * rest / rest[-1])


def bodies(*boxes: tuple[Any, Any, Any], cell: str | None = None) -> Domain:
    """Boxes, each (origin, size, cells), that share no nodes."""
    points: list[np.ndarray] = []
    comm, cells = MPI.COMM_WORLD, []
    for origin, size, counts in boxes:
        one = box(size, counts, origin=origin, cell=cell, comm=MPI.COMM_SELF).mesh
        cells.append(one.geometry.dofmaps[0] + sum(len(x) for x in points))
        points.append(one.geometry.x[:, : len(size)])
    x, nodes = np.vstack(points), np.vstack(cells).astype(np.int64)
    element = ufl.Mesh(one.ufl_domain().ufl_coordinate_element())
    mine, split = np.s_[: 0 if comm.rank else None], partitioner(comm, len(nodes))
    return Domain(mesh.create_mesh(comm, nodes[mine], element, x[mine], partitioner=split))


def support(region: str, **keys: Any) -> Displacement:
    """For components whose names depend on the dimension."""
    return Displacement(region, **keys)


def rollers(dim: int) -> list[Displacement]:
    """On the lowest faces. The last axis is the one along which parts are pressed."""
    return [support(f"{axis}min", **{axis: 0.0}) for axis in "xyz"[:dim]]


def uniaxial_force(stretch: float, dim: int) -> float:
    """Of the incompressible law on a unit area; in 2D, in plane strain."""
    return float(stretch - stretch ** (-2 if dim == 3 else -3))


def unevenness(block: Problem, stretch: float) -> float:
    """How far the nodes are from the homogeneous state, over the travel."""
    dim = block.domain.dim
    strains = np.array([stretch ** (-1 / (dim - 1))] * (dim - 1) + [stretch]) - 1.0
    return float(abs(block.space.displacement() - block.layout.x * strains).max() / (1 - stretch))


def pressed_block(cell: str, degree: int = 2) -> Problem:
    """A unit block that a plane presses by 30 %."""
    dim = 2 if cell in ("triangle", "quadrilateral") else 3
    up = np.eye(dim)[-1]
    plate = Obstacle("plane", centre=up, move=-0.3 * up, name="top")
    return problem(box([1] * dim, [2] * dim, cell=cell), [*rollers(dim), plate], degree=degree)


def stacked_blocks(cell: str, **options: Any) -> Problem:
    """The block in two halves with unlike meshes, pressed by 15 %."""
    dim = 2 if cell in ("triangle", "quadrilateral") else 3
    up, axis = np.eye(dim)[-1], "xyz"[dim - 1]
    halves = [(z * up, 1.0 - up / 2, [n] * (dim - 1) + [1]) for z, n in ((0.0, 2), (0.5, 3))]
    loads = [*rollers(dim), support(f"{axis}max", **{axis: -0.15}, name="top"), Contact()]
    return problem(bodies(*halves, cell=cell), loads, **options)


def hertz() -> Problem:
    """A sphere of radius 1 on a bonded layer, with eight cells along the radius of contact."""
    a = np.sqrt(HERTZ_DEPTH)
    across, down = (widening(fine, a / 8, HERTZ_LAYER * a) for fine in (1.2 * a, 0.0))
    ball = Obstacle("sphere", centre=(0, 1), radius=1.0, move=(0, -HERTZ_DEPTH))
    loads = [Displacement("ymin", x=0, y=0), ball]
    return problem(grid(across, -down[::-1]), loads, geometry="axisymmetric")


def flat_punch(ratio: float, first: float = 0.02, **shape: Any) -> Problem:
    """A punch of radius 1 sinks 1e-4 into a bonded layer; `ratio` is radius over thickness."""
    inner, outer = widening(0.0, first, 1.0), widening(0.0, first, 10.0 / ratio)
    domain = grid(np.append(1.0 - inner[:0:-1], 1.0 + outer), -widening(0, first, 1 / ratio)[::-1])
    shape = shape or {"shape": "punch", "centre": (0, 0), "radius": 1.0}
    punch = Obstacle(**shape, move=(0, -PUNCH_DEPTH), name="punch")
    return problem(domain, [Displacement("ymin", x=0, y=0), punch], geometry="axisymmetric")


def hayes_factor(step: Step) -> float:
    return float(-step.reactions["punch"][1] / (8.0 * PUNCH_DEPTH))


def dragged_block(dim: int, friction: float, *, base: float | None = None) -> Problem:
    """A flat block is pressed on a plane, or on a block of the modulus `base`, and dragged."""
    up, axes = np.eye(dim)[-1], "xyz"[:dim]
    block = (0.0 * up, 1.0 - 0.75 * up, [4] * (dim - 1) + [2])
    press, drag = [(0, 0), (1, 1)], [(1, 0), (2, 1)]
    top = axes[-1] + "max"
    loads: list[Any] = [
        support(top, **{axes[-1]: -0.01}, history=press, name="top"),
        support(top, **dict(zip(axes[:-1], (0.4, 0.3), strict=False)), history=drag, name="top"),
    ]
    if base is None:
        floor = Obstacle("plane", centre=0 * up, normal=up, friction=friction)
        return problem(bodies(block), [*loads, floor])
    wider = (-0.25 * np.ones(dim), 2.0 - 1.75 * up, [5] * (dim - 1) + [1])
    loads += [
        support(axes[-1] + "min", **dict.fromkeys(axes, 0.0)),
        Contact(friction=friction),
    ]
    domain = bodies(block, wider)
    domain.add_region("block", lambda x: x[dim - 1] > 0.0, dim=dim)
    domain.add_region("base", lambda x: x[dim - 1] < 0.0, dim=dim)
    return problem(domain, loads, {"block": rubber(domain), "base": rubber(domain, base)})


def disc(friction: float | None) -> Problem:
    """Half of a disc, four times as wide as high, pressed by 10 %. None stands for bonded."""
    top: Any = Displacement("ymax", x=0, y=-0.05, name="top")
    if friction is not None:
        top = Obstacle("plane", centre=(1, 0.5), move=(0, -0.05), friction=friction, name="top")
    return problem(
        box((2, 0.5), (16, 4)), [Displacement("ymin", y=0), top], geometry="axisymmetric"
    )


def fork(dim: int, friction: float | None, *others: Any) -> Problem:
    """Two prongs, 0.5 thick and 0.5 apart. The upper one's tip is pushed down by 1.5."""
    prongs = [((0, y, 0)[:dim], (10, 0.5, 1)[:dim], (n, 1, 1)[:dim]) for y, n in ((0, 10), (1, 9))]
    domain = bodies(*prongs)
    domain.add_region("tip", lambda x: (x[0] > 9.99) & (x[1] > 0.9))
    loads = [support("xmin", **dict.fromkeys("xyz"[:dim], 0.0)), Displacement("tip", y=-1.5)]
    return problem(
        domain, loads + [*others] + [Contact(friction=friction or 0)] * (friction is not None)
    )


def figures_for_ranks() -> list[float]:
    """Results with friction, with a force and with a warning, which no rank count may change."""
    fork(2, None).solve()
    ball = Obstacle("sphere", centre=(6, -2.5), radius=2, force=(0, 1e-4), friction=0.2)
    step = fork(2, 0.3, ball).solve(3)[-1]
    contacts = [value for figures in step.contacts.values() for value in figures.values()]
    return [*contacts, *step.reactions["xmin"], *step.reactions["sphere"]]

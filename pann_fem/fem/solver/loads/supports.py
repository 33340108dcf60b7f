"""Prescribed displacements and rotations: their nodes, their values and their reactions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import methodcaller

import numpy as np
import scipy
from dolfinx import fem

from pann_fem.errors import InputError, unknown
from pann_fem.fem.mesh.domain import AXES
from pann_fem.fem.mesh.points import CLOSE
from pann_fem.fem.parallel import bounds, greatest, together
from pann_fem.fem.solver.loads.definitions import Displacement, Load, Rotation, corners
from pann_fem.fem.solver.part.discretisation import Discretisation
from pann_fem.law.arguments import finite_array, numbers

# The share of a load, or of a stage, at which motions are compared. A whole turn would show none.
PARTWAY = 0.37


@dataclass(frozen=True, eq=False)
class Support:
    """A load on its nodes.

    Attributes:
        components: Whether it prescribes each component, (dim,).
        value: At the factor 1: the displacements, (n, dim), or the rotation vector, (3,).
    """

    load: Displacement | Rotation
    nodes: np.ndarray
    components: np.ndarray
    centre: np.ndarray
    value: np.ndarray

    def displacement(self, x: np.ndarray, factor: float) -> np.ndarray:
        value = factor * self.value
        if isinstance(self.load, Displacement):
            return value
        dim = len(self.centre)
        change = scipy.spatial.transform.Rotation.from_rotvec(value).as_matrix()[
            :dim, :dim
        ] - np.eye(dim)
        return np.asarray((x[self.nodes] - self.centre) @ change.T)


class Supports:
    """All supports of a problem as one Dirichlet condition. Where two meet, the later holds."""

    def __init__(self, space: Discretisation, loads: Sequence[Displacement | Rotation]) -> None:
        self.space = space
        self._comm = space.domain.mesh.comm
        layout = space.layout
        self.each = [_locate(space, load) for load in loads]
        self._holder = np.full(layout.nodes.shape, -1, dtype=np.int32)
        for index, support in enumerate(self.each):
            self._holder[np.ix_(support.nodes, support.components)] = index
        self.held = held = self._holder >= 0
        if space.geometry == "axisymmetric":
            on_axis = layout.x[:, 0] <= CLOSE * space.domain.size
            held[on_axis, 0], self._holder[on_axis, 0] = True, -1
        self.dofs = np.sort(layout.nodes[held])
        self.values = fem.Function(space.state.function_space)
        # Given as a pair, the indices count single components and not whole nodes.
        self.bc = fem.dirichletbc(self.values, [self.dofs] * 2, self.values.function_space)

    def set_loads(self, factor: Callable[[Load], float]) -> None:
        layout = self.space.layout
        self.values.x.array[layout.nodes[self.held]] = self.displacement(factor)[self.held]

    def displacement(self, factor: Callable[[Load], float]) -> np.ndarray:
        """At the nodes, (n, dim), under these loads. It is zero where it is free."""
        x = self.space.layout.x
        u = np.zeros_like(x)
        for index, support in enumerate(self.each):
            mine = self._holder[support.nodes] == index
            u[support.nodes] += mine * support.displacement(x, factor(support.load))
        return u

    def require_effect(self) -> None:
        """Raise InputError if later supports take all the nodes of one, or of a motion of one.

        On a coarse mesh, its neighbours may take all those of a plane of symmetry without harm.
        """
        x = self.space.layout.x
        for index, support in enumerate(self.each):
            holders = self._holder[support.nodes]
            moves = abs(support.displacement(x, PARTWAY)) > CLOSE * self.space.domain.size
            counts = [(holders == index).sum(0), moves.sum(0), (holders > index).sum(0)]
            kept, moving, lost = self._comm.allreduce(np.array(counts)) * support.components > 0
            replaced = not kept.any() and self.one_holds(support.nodes, after=index)
            idle = (moving & ~kept) | (lost & replaced)
            if not idle.any() or self._is_repeated(support):
                continue
            axes = " and ".join(AXES[axis] for axis in np.flatnonzero(idle))
            later = int(greatest(self._comm, 1.0 * holders[:, idle]))
            cause, cure = "the axis stays where it is", "Leave x out"
            if later >= 0:
                other = self.each[later].load
                cure = "Leave one of them out"
                cause = f"{other.title} prescribes that on the same nodes, and the later one holds"
                if isinstance(other, Rotation):
                    cure += ", or give the rotation only the components that it is to prescribe"
            raise InputError(f"{support.load.title} has no effect along {axes}: {cause}. {cure}.")

    def _is_repeated(self, support: Support) -> bool:
        """Whether those that take its nodes have its name and its motion, so that none can tell."""
        x, load = self.space.layout.x, support.load
        namesakes = [i for i, one in enumerate(self.each) if one.load.label == load.label]
        same = np.isin(self._holder[support.nodes], namesakes)
        times = corners([one.load for one in self.each])
        for time in (*times, *(times[:-1] + PARTWAY * np.diff(times))):
            theirs = self.displacement(methodcaller("factor", time))[support.nodes]
            apart = abs(theirs - support.displacement(x, load.factor(time)))
            same &= apart <= CLOSE * self.space.domain.size
        return bool(self._comm.allreduce(int((~same & support.components).sum())) == 0)

    def one_holds(self, nodes: np.ndarray, after: int = -1) -> bool:
        """Whether a single support, from this index on, has all these nodes."""
        others = [np.isin(nodes, one.nodes, invert=True).sum() for one in self.each[after + 1 :]]
        return bool((self._comm.allreduce(np.array(others, dtype=int)) == 0).any())

    def reactions(self, residual: np.ndarray) -> tuple[dict, dict]:
        """By name, the force (dim,) on the part and its moment (3,) about the region's centre.

        They are sums of the unconstrained residual, which balance the loads to rounding.
        """
        layout, dim = self.space.layout, self.space.domain.dim
        x = layout.x + self.space.displacement()
        sums = np.zeros((len(self.each), 2, 3))
        for index, support in enumerate(self.each):
            nodes = support.nodes[support.nodes < layout.owned]
            force, arm = np.zeros((2, len(nodes), 3))
            force[:, :dim] = residual[layout.nodes[nodes]] * (self._holder[nodes] == index)
            arm[:, :dim] = x[nodes] - support.centre
            sums[index] = force.sum(0), np.cross(arm, force).sum(0)
        forces: dict[str, np.ndarray] = {}
        moments: dict[str, np.ndarray] = {}
        for support, (force, moment) in zip(self.each, self._comm.allreduce(sums), strict=True):
            name = support.load.label
            forces[name] = forces.get(name, 0.0) + force[:dim]
            if self.space.geometry != "axisymmetric":
                moments[name] = moments.get(name, 0.0) + moment
        return forces, moments

    def weights(self, name: str, component: int) -> np.ndarray:
        """An array like the state's: 1 where the residual adds to this reaction, else 0."""
        labels = [support.load.label for support in self.each]
        if name not in labels:
            raise unknown("support", name, dict.fromkeys(labels))
        mine = np.isin(self._holder[:, component], [i for i, n in enumerate(labels) if n == name])
        weights = np.zeros_like(self.values.x.array)
        weights[self.space.layout.nodes[mine, component]] = 1.0
        return weights


def _locate(space: Discretisation, load: Displacement | Rotation) -> Support:
    domain, layout = space.domain, space.layout
    if load.region is None:
        raise InputError("a support needs a region: name one.")
    region = domain.region(load.region)
    nodes = fem.locate_dofs_topological(layout.space, region.dim, region.entities)
    x = layout.x[nodes]
    centre = bounds(domain.mesh.comm, x).mean(0)
    where = load.title
    if isinstance(load, Rotation):
        return _rotation(space, load, nodes, centre, where)
    given = (load.x, load.y, load.z)
    if all(value is None for value in given):
        raise InputError(f"{where} prescribes nothing: give it x, y or z.")
    if domain.dim == 2 and load.z is not None:
        raise InputError(f"{where} has a z, but the mesh is 2D: give it x or y alone.")
    u = np.zeros(x.shape)
    points = np.pad(x, ((0, 0), (0, 3 - domain.dim))).T
    with together(domain.mesh.comm):
        for axis, value in enumerate(given):
            what = f"{AXES[axis]} in {where}"
            if callable(value):
                values = finite_array(value(points), what)
                if values.shape not in ((), (len(x),)):
                    raise InputError(f"{what} must give one value for each point.")
                u[:, axis] = values
            elif value is not None:
                u[:, axis] = numbers(value, what)
    components = np.array([value is not None for value in given[: domain.dim]])
    return Support(load, nodes, components, centre, u)


def _rotation(
    space: Discretisation, load: Rotation, nodes: np.ndarray, centre: np.ndarray, where: str
) -> Support:
    dim = space.domain.dim
    axis = numbers(load.axis, f"the axis in {where}", (3,))
    if not np.linalg.norm(axis) or (dim == 2 and axis[:2].any()):
        raise InputError(f"{where} needs an axis other than zero, and in 2D along z.")
    if load.centre is not None:
        centre = numbers(load.centre, f"the centre in {where}", (dim,))
    letters = AXES[:dim] if load.components is None else load.components
    if not letters or set(letters) - set(AXES[:dim]):
        raise InputError(f"the components in {where} must be letters of {AXES[:dim]!r}.")
    angle = np.radians(numbers(load.angle, f"the angle in {where}"))
    components = np.array([letter in letters for letter in AXES[:dim]])
    return Support(load, nodes, components, centre, angle * axis / np.linalg.norm(axis))

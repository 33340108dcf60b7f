"""The surface of the part, whole on every rank, and numbered alike for any number of ranks."""

from collections.abc import Sequence
from functools import cached_property

import basix
import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import exterior_facet_indices
from mpi4py import MPI

from pann_fem.errors import InputError
from pann_fem.fem.compiler.jit import compile_expression
from pann_fem.fem.solver.part.discretisation import Discretisation
from pann_fem.fem.solver.part.faces import Element, Faces, dot, length, linear_element

# Faces are sorted by their place, on a grid that rounding does not disturb.
GRID = 1e8


class Boundary:
    """The faces of some regions, or of the whole surface. All methods are collective.

    Attributes:
        faces, x: The faces, and their nodes at rest.
        size: Of the cell behind each face: the lesser of its width and its depth.
        mine, local: The nodes that this rank owns, and their numbers in the layout.
        dofs: The global index of each node's components, (nodes, dim).
    """

    def __init__(self, space: Discretisation, regions: Sequence[str] | None = None) -> None:
        self.space = space
        self._regions = regions
        layout = space.layout
        self.comm = space.domain.mesh.comm
        numbering = layout.space.dofmap.index_map
        element = _element(space)
        cells, sides = _cells_and_sides(space, regions)
        nodes, sign, size = _faces(space, element, cells, sides)
        ids = numbering.local_to_global(nodes.ravel()).reshape(nodes.shape)
        # By the middles of the faces and, where two bodies touch, by those of their cells.
        keys = np.hstack([layout.x[n].mean(1) for n in (layout.space.dofmap.list[cells], nodes)])
        keys, ids, sign, size = (
            np.concatenate(self.comm.allgather(array)) for array in (keys, ids, sign, size)
        )
        order = np.lexsort(np.floor(keys / space.domain.size * GRID + 0.3183).T)
        known, first, index = np.unique(ids[order], return_index=True, return_inverse=True)
        by_appearance = np.argsort(first)
        nodes = np.argsort(by_appearance)[index].reshape(ids.shape)
        self._cells = cells
        self._sides = sides
        self._order = order
        self.faces = Faces(element, nodes, sign[order])
        self.size = size[order]

        local = known[by_appearance] - numbering.local_range[0]
        self._count = len(local)
        self.mine = np.flatnonzero((local >= 0) & (local < layout.owned))
        self.local = local[self.mine]
        dofmap = space.state.function_space.dofmap
        start = dofmap.index_map.local_range[0] * dofmap.index_map_bs
        self.x = self._shared(layout.x[self.local])
        self._own_dofs = layout.nodes[self.local].astype(np.int64)
        self.dofs = self._shared(start + self._own_dofs)

    def whole(self) -> "Boundary":
        """The whole surface of the part."""
        return self if self._regions is None else self._whole

    @cached_property
    def _whole(self) -> "Boundary":
        return Boundary(self.space)

    @cached_property
    def bodies(self) -> np.ndarray:
        """That which each face belongs to. The wall of a hole is of the body around it."""
        return np.asarray(self.collect(self.space.bodies[1])[self.faces.nodes[:, 0]])

    def on_whole(self) -> np.ndarray:
        """Marks these faces among those of the whole surface."""
        whole = self.whole()
        return np.asarray(
            whole.collect(self.spread(np.ones(len(self.x))))[whole.faces.nodes].all(1)
        )

    def gather(self, array: np.ndarray) -> np.ndarray:
        """From an array like the state's, the vector at each node."""
        return self._shared(array[self._own_dofs])

    def collect(self, values: np.ndarray) -> np.ndarray:
        """From values at the nodes of the layout, those at each node here."""
        return self._shared(values[self.local])

    def spread(self, values: np.ndarray) -> np.ndarray:
        """From a number at each node here, those at the nodes of the layout; zero at the others."""
        vector = la.vector(self.space.layout.space.dofmap.index_map)
        vector.array[self.local] = values[self.mine]
        vector.scatter_forward()
        return np.array(vector.array)

    def add(self, vectors: np.ndarray, array: np.ndarray) -> None:
        """Add vectors at the nodes to this rank's own entries of an array like the state's."""
        array[self._own_dofs] += vectors.take(self.mine, axis=0)

    def among(self, region: str) -> np.ndarray:
        """Marks the faces that belong to a region of faces."""
        domain = self.space.domain
        links = domain.mesh.topology.connectivity(domain.dim, domain.dim - 1)
        facets = links.array[links.offsets[self._cells] + self._sides]
        return self._by_face(np.isin(facets, domain.region(region).entities))

    def in_cells(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells behind this rank's faces, and its share of values for all faces."""
        start = self.comm.scan(len(self._cells)) - len(self._cells)
        return self._cells, values[np.argsort(self._order)][start : start + len(self._cells)]

    def deformed(self) -> np.ndarray:
        return np.asarray(self.x + self.gather(self.space.state.x.array))

    def areas(self, x: np.ndarray) -> np.ndarray:
        """What each point of each face's rule stands for, (faces, q), with the nodes at x."""
        xi, weights = self.faces.element.rule
        points, vectors = self.faces.at(x, xi)
        areas = weights * length(vectors)
        if self.space.geometry == "axisymmetric":
            # A point on the axis stands for no area, yet it must not sink in.
            return np.asarray(
                2 * np.pi * np.maximum(points[..., 0], self.size[:, None] / 100) * areas
            )
        return np.asarray(areas * (1.0 if x.shape[1] == 3 else float(self.space.weight.value)))

    def deformed_areas(self, x: np.ndarray) -> np.ndarray:
        """The same for the present state, in which a sheet in plane stress has a new thickness."""
        if self.space.geometry != "plane_stress":
            return self.areas(x)
        cells = np.ascontiguousarray(self._cells, dtype=np.int32)
        stretches = self._thickness.eval(self.space.domain.mesh, cells)
        stretches = stretches.reshape(len(cells), *self._rule_in_cell.shape[:2])
        own = stretches[np.arange(len(cells)), self._sides]
        return np.asarray(self.areas(x) * self._by_face(own))

    @cached_property
    def _rule_in_cell(self) -> np.ndarray:
        """The points of the rule on each side of the reference cell, (sides, q, dim)."""
        element = self.faces.element
        return _in_cell(self.space, element, element.rule[0])

    @cached_property
    def _thickness(self) -> fem.Expression:
        points = np.concatenate(self._rule_in_cell)
        return compile_expression(self.space.F[2, 2], points, comm=self.comm)

    def _by_face(self, own: np.ndarray) -> np.ndarray:
        """From values for this rank's faces, those for all."""
        return np.asarray(np.concatenate(self.comm.allgather(own))[self._order])

    def _shared(self, values: np.ndarray) -> np.ndarray:
        if self.comm.size == 1:
            return values
        whole = np.zeros((self._count, *values.shape[1:]), dtype=values.dtype)
        whole[self.mine] = values
        self.comm.Allreduce(MPI.IN_PLACE, whole)
        return whole


def _element(space: Discretisation) -> Element:
    """What the displacement's element is on a face, where some mixed ones have a bubble."""
    dim = space.domain.dim
    cell = basix.cell.sub_entity_type(space.domain.mesh.basix_cell(), dim - 1, 0)
    inner = bool(len(space.layout.space.dofmap.dof_layout.entity_dofs(dim - 1, 0)))
    if cell == basix.CellType.triangle:
        return Element(cell, space.degree, bubble=inner)
    return Element(cell, 1 + inner)


def _in_cell(space: Discretisation, element: Element, xi: np.ndarray) -> np.ndarray:
    """Where points of a face lie in the reference cell, on each of its sides."""
    kind = space.domain.mesh.basix_cell()
    corners = basix.geometry(kind)[np.array(basix.topology(kind)[-2])]
    return np.asarray(linear_element(element.cell).tabulate(xi)[:, 0] @ corners)


def _cells_and_sides(space: Discretisation, regions: Sequence[str] | None) -> np.ndarray:
    """This rank's faces, each as a cell and one of its sides, (2, n)."""
    domain, topology = space.domain, space.domain.mesh.topology
    facets = exterior = exterior_facet_indices(topology)
    if regions is not None:
        facets = np.unique(np.concatenate([_facets(space, name, exterior) for name in regions]))
    topology.create_connectivity(domain.dim, domain.dim - 1)
    pairs = fem.compute_integration_domains(fem.IntegralType.exterior_facet, topology, facets)
    return np.reshape(pairs, (-1, 2)).T


def _facets(space: Discretisation, name: str, exterior: np.ndarray) -> np.ndarray:
    """Those of a region of faces, or the free faces of a region of cells."""
    domain = space.domain
    region = domain.region(name)
    if region.dim == domain.dim:
        links = domain.mesh.topology.connectivity(domain.dim - 1, domain.dim)
        facets = exterior[np.isin(links.array[links.offsets[exterior]], region.entities)]
    else:
        facets = np.intersect1d(region.entities, exterior)
    if region.dim < domain.dim - 1 or not domain.mesh.comm.allreduce(len(facets)):
        raise InputError(
            f"the region {name!r} has no face on the surface, so nothing can touch it: name a "
            "region of faces, or a body."
        )
    return np.asarray(facets)


def _faces(
    space: Discretisation, element: Element, cells: np.ndarray, sides: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes in the layout, the sign and the size of each of this rank's faces."""
    kind = space.domain.mesh.basix_cell()
    dim = space.domain.dim
    x = space.layout.x
    cell = Element(kind, space.degree)
    places = _in_cell(space, element, element.nodes)
    points = space.layout.space.element.interpolation_points
    of_side = length(places[:, :, None] - points).argmin(-1)
    outwards = Faces(element, of_side, np.ones(len(of_side))).at(points, element.centre[None])
    turn = np.sign(dot(outwards[0] - cell.centre, outwards[1]))[:, 0]

    of_cell = space.layout.space.dofmap.list[cells]
    nodes = np.take_along_axis(of_cell, of_side[sides], axis=1)
    scale = np.linalg.det(
        cell.tabulate(cell.centre[None])[0, 1:] @ x[of_cell[:, : len(cell.nodes)]]
    )
    sign = turn[sides] * np.sign(scale)
    area = length(Faces(element, nodes, sign).at(x, element.centre[None])[1][:, 0])
    return nodes, sign, np.minimum(abs(scale) / area, area ** (1.0 / (dim - 1)))

"""The unknowns of a problem: its elements, its deformation gradient, and where its nodes are."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import exterior_facet_indices

from pann_fem.errors import InputError, unknown
from pann_fem.fem.linear.fields import collapsed
from pann_fem.fem.material.elements import continuous_mixed_element, mixed_element
from pann_fem.fem.mesh.domain import Domain
from pann_fem.fem.mesh.pieces import pieces
from pann_fem.fem.mesh.points import CLOSE
from pann_fem.law.arguments import numbers

GEOMETRIES = {"3d": 3, "plane_strain": 2, "plane_stress": 2, "axisymmetric": 2}
MAX_QUADRATURE_DEGREE = 12


@dataclass(frozen=True, eq=False)
class Layout:
    """This rank's displacement nodes: those that it owns, then its ghosts.

    Attributes:
        space: The displacement's own function space, whose blocks are the nodes.
        nodes: The index in the state's array of each node's components, (n, dim).
        x: The nodes' positions at rest, (n, dim).
    """

    space: fem.FunctionSpace
    nodes: np.ndarray
    x: np.ndarray
    owned: int


class Discretisation:
    """The state (u; u and p; or, in plane stress, u and J − 1) and the kinematics in UFL.

    Attributes:
        F: The deformation gradient, always 3 × 3. In axisymmetry its axes are (r, z, θ).
        weight: What turns the mesh's measure into a volume or an area: 2πr, a thickness or 1.
        dilatation: In plane stress, the field J − 1.
        stretches: Quantities that are all positive unless a cell is inverted.
        jumps: Whether there is a pressure that can jump between cells.
    """

    def __init__(
        self,
        domain: Domain,
        geometry: str,
        degree: int,
        mixed: bool,
        thickness: float | None,
        jumps: bool = False,
    ) -> None:
        self.domain = domain
        self.geometry = geometry
        self.degree = degree
        self.mixed = mixed
        mesh = domain.mesh
        self.jumps = mixed and (jumps or not domain.simplex)
        self.state = fem.Function(fem.functionspace(mesh, self._element()), name="state")
        two_fields = mixed or geometry == "plane_stress"
        self.u, second = ufl.split(self.state) if two_fields else (self.state, 0.0)
        test = ufl.TestFunction(self.state.function_space)
        self.v = ufl.split(test)[0] if two_fields else test
        self.p = second if mixed else None
        self.dilatation = second if geometry == "plane_stress" else None
        self.layout = self._layout(two_fields)

        self._F_in_plane = G = ufl.Identity(domain.dim) + ufl.grad(self.u)
        self.F = G
        self.weight = ufl.as_ufl(1.0)
        self.stretches = [ufl.det(G)]
        self._deformed_weight = self.weight
        if geometry == "3d":
            return
        if geometry == "axisymmetric":
            r = ufl.SpatialCoordinate(mesh)[0]
            F33 = 1.0 + self.u[0] / r
            self.weight = 2.0 * np.pi * r
            self._deformed_weight = 2.0 * np.pi * (r + self.u[0])
        else:
            # With J as the unknown, not F33, a stiff bulk modulus acts on a linear constraint.
            F33 = (1.0 + second) / ufl.det(G) if geometry == "plane_stress" else 1.0
            self.weight = fem.Constant(mesh, float(thickness or 1.0))
            self._deformed_weight = self.weight * F33
        if geometry != "plane_strain":
            self.stretches.append(F33)
        self.F = ufl.as_matrix([[G[0, 0], G[0, 1], 0], [G[1, 0], G[1, 1], 0], [0, 0, F33]])

    @cached_property
    def bodies(self) -> tuple[int, np.ndarray]:
        """The number of connected pieces, and that of each node of the layout. Collective."""
        dofmap = self.layout.space.dofmap
        return pieces(self.domain.mesh.comm, dofmap.index_map, dofmap.list)

    def area_vector(self) -> Any:
        """The deformed outward normal times the deformed area, per unit of `ds`."""
        N = ufl.FacetNormal(self.domain.mesh)
        return self._deformed_weight * ufl.cofac(self._F_in_plane) * N

    def displacement(self) -> np.ndarray:
        """u at the nodes of the layout, (n, dim)."""
        return np.asarray(self.state.x.array[self.layout.nodes])

    def displacement_function(self) -> fem.Function:
        """A copy of u, on its own space."""
        u = fem.Function(self.layout.space, name="displacement")
        u.x.array[:] = self.displacement().ravel()
        return u

    def faces(self, facets: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of these facets, or of all, those of the boundary that this rank owns.

        Returns:
            The cell of each, its number in that cell, and those of its nodes there, (facets, n).
        """
        mesh, dim = self.domain.mesh, self.domain.dim
        outer = exterior_facet_indices(mesh.topology)
        outer = outer if facets is None else np.intersect1d(outer, facets).astype(np.int32)
        pairs = fem.compute_integration_domains(
            fem.IntegralType.exterior_facet, mesh.topology, outer
        )
        cells, local = pairs.reshape(-1, 2).T
        dofs = self.layout.space.dofmap.dof_layout
        count = len(basix.topology(mesh.basix_cell())[-2])
        within = np.array([dofs.entity_closure_dofs(dim - 1, i) for i in range(count)])
        return cells, local, within[local]

    def _element(self) -> Any:
        mesh, degree = self.domain.mesh, self.degree
        if self.mixed:
            return (mixed_element if self.jumps else continuous_mixed_element)(mesh, degree)
        u = basix.ufl.element("Lagrange", mesh.basix_cell(), degree, shape=(self.domain.dim,))
        if self.geometry != "plane_stress":
            return u
        # As many unknowns as quadrature points, so that each point is free of stress.
        return basix.ufl.mixed_element([u, basix.ufl.element("DG", mesh.basix_cell(), degree)])

    def _layout(self, two_fields: bool) -> Layout:
        space, dim = self.state.function_space, self.domain.dim
        dofs = np.arange(len(self.state.x.array))
        if two_fields:
            space, dofs = collapsed(space, 0)
        x = space.tabulate_dof_coordinates()[:, :dim].copy()
        nodes = np.asarray(dofs, dtype=np.int32).reshape(-1, dim)
        return Layout(space, nodes, x, space.dofmap.index_map.size_local)


def usual_quadrature_degree(domain: Domain, degree: int, mixed: bool) -> int:
    """On quadrilaterals and hexahedra, this is degree + 1 Gauss points each way."""
    return 4 if mixed and domain.simplex else 2 * degree


def check_options(
    domain: Domain, geometry: str, degree: int, thickness: float | None, quadrature: int | None
) -> None:
    """Raise InputError unless these suit each other."""
    if not isinstance(geometry, str) or geometry not in GEOMETRIES:
        raise unknown("geometry", geometry, GEOMETRIES)
    if GEOMETRIES[geometry] != domain.dim:
        fitting = " or ".join(repr(g) for g, dim in GEOMETRIES.items() if dim == domain.dim)
        raise InputError(f"the mesh is {domain.dim}D: set geometry to {fitting}.")
    if degree not in (1, 2):
        raise InputError(f"degree must be 1 or 2, not {degree!r:.60}.")
    if thickness is not None and not geometry.startswith("plane"):
        raise InputError("thickness is for plane strain and plane stress: leave it out.")
    if thickness is not None and numbers(thickness, "thickness") <= 0.0:
        raise InputError(f"thickness must be positive, not {thickness}.")
    if geometry == "axisymmetric" and domain.bounds[0, 0] < -CLOSE * domain.size:
        raise InputError(
            f"x is the radius in axisymmetry, but the mesh reaches x = {domain.bounds[0, 0]:.4g}: "
            "mesh only the half with x ≥ 0, about the y-axis."
        )
    if quadrature is not None and geometry == "plane_stress":
        raise InputError("plane stress has a quadrature of its own: leave quadrature_degree out.")
    if quadrature == 3 and domain.simplex and domain.dim == 3:
        raise InputError("the rule of degree 3 on tetrahedra has a negative weight: take 2 or 4.")
    least = degree if domain.simplex else 2 * degree
    if quadrature is not None and quadrature not in range(least, MAX_QUADRATURE_DEGREE + 1):
        raise InputError(
            f"quadrature_degree must be from {least} to {MAX_QUADRATURE_DEGREE} for these "
            f"elements, not {quadrature!r:.60}."
        )

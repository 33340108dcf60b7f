"""The quadrature points of the sought material: their states, and the forces of a stress there."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import la
from scipy import sparse

from pann_fem.data.parts import Stresses
from pann_fem.fem.compiler.jit import compile_expression
from pann_fem.fem.material.learned import Material
from pann_fem.fem.solver.problem import Problem

# The points that store this share of the energy, with the most for their volume, count as not
# reached. So a sharp corner, where the strain has no bound, does not widen the coverage.
HOTTEST = 0.02
# Of each step, about so many points are kept.
MOST_POINTS = 20_000
# The cells of a chunk have at most so many numbers in the derivative of F.
CHUNK_NUMBERS = 2**20


class SoughtPoints:
    """Those of one law of a problem, which is its law with this number. Collective."""

    def __init__(self, problem: Problem, number: int, material: Material) -> None:
        self._problem = problem
        self._number = number
        self._cells = problem.domain.cells(problem.laws[number][1])
        self._F = F = problem.F if material.axes is None else problem.F * material.axes
        if problem.mixed and not material.model.incompressible:
            # J is right only in the mean, which the pressure tells.
            bulk = material.pressure_modulus(problem.domain.mesh)
            F = F * ((1.0 - problem.p / bulk) / ufl.det(problem.F)) ** (1.0 / 3.0)
        self._states = problem.sampler.compile(F, *([] if material.t is None else [material.t]))

    def _at(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """F in material axes, t and the volume, point by point."""
        F, *t = self._states(cells)
        volumes = self._problem.sampler.kinematics(cells)[1].ravel()
        settings = t[0].reshape(len(volumes), -1) if t else np.zeros((len(volumes), 0))
        return F.reshape(-1, 3, 3), settings, volumes

    def states(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """F, t and whether each counts as reached: on all ranks, in the mesh file's order."""
        problem = self._problem
        mesh, sampler = problem.domain.mesh, problem.sampler
        count = len(sampler.points)
        numbers = mesh.topology.original_cell_index[self._cells]
        stride = 1 + mesh.comm.allreduce(len(numbers)) * count // MOST_POINTS
        # By the golden ratio, which no row of a regular mesh can catch.
        cells = self._cells[numbers * 0.6180339887498949 % 1.0 * stride < 1.0]
        response = problem.equations.solid.responses[self._number]
        sampler.kinematics  # noqa: B018  (all ranks compile it)
        own = [
            (
                mesh.topology.original_cell_index[x].repeat(count),
                *self._at(x),
                response(x)[1].ravel(),
            )
            for x in sampler.chunks(cells)
        ]
        parts = [chunk for chunks in mesh.comm.allgather(own) for chunk in chunks]
        number, F, t, volumes, energy = (np.concatenate(one) for one in zip(*parts, strict=True))
        order = np.argsort(number, kind="stable")
        strains = np.log(np.linalg.svd(F, compute_uv=False))
        by_strain = order[np.argsort((strains**2).sum(axis=1)[order].round(12), kind="stable")]
        stored = np.cumsum((abs(energy) * volumes)[by_strain])
        reached = np.isin(order, by_strain[stored - stored[0] <= (1.0 - HOTTEST) * stored[-1]])
        return F[order], t[order], reached

    @cached_property
    def _motion(self) -> Any:
        """dF in material axes, for each of a cell's unknowns."""
        problem = self._problem
        test = ufl.TestFunction(problem.state.function_space)
        change = ufl.algorithms.expand_derivatives(ufl.derivative(self._F, problem.state, test))
        return compile_expression(change, problem.sampler.points, comm=problem.domain.mesh.comm)

    def _chunks(self, width: int) -> Iterator[np.ndarray]:
        size = max(1, CHUNK_NUMBERS // (9 * len(self._problem.sampler.points) * width))
        return (self._cells[start : start + size] for start in range(0, len(self._cells), size))

    def forces(self, stresses: Stresses) -> np.ndarray:
        """∫ P : dF for each of the stresses and each of this rank's own unknowns."""
        problem, motion = self._problem, self._motion
        mesh, dofmap = problem.domain.mesh, problem.state.function_space.dofmap
        size = len(problem.state.x.array)
        forces: Any = np.zeros((size, 1))
        for cells in self._chunks(dofmap.list.shape[1] * dofmap.bs):
            F, t, volumes = self._at(cells)
            dF = motion.eval(mesh, np.ascontiguousarray(cells, np.int32)).reshape(len(F), 9, -1)
            entries = np.flatnonzero(dF.any(axis=(0, 2)))
            P = stresses(F, t, entries) * volumes[:, None, None]
            by_cell = (one.reshape(len(cells), -1, one.shape[2]) for one in (dF[:, entries], P))
            own = next(by_cell).mT @ next(by_cell)
            dofs = (dofmap.list[cells, :, None] * dofmap.bs + np.arange(dofmap.bs)).ravel()
            marks = np.ones(len(dofs)), dofs, np.arange(len(dofs) + 1)
            forces = forces + sparse.csc_array(marks, (size, len(dofs))) @ own.reshape(
                len(dofs), -1
            )
        count = max(mesh.comm.allgather(forces.shape[1]))
        summed = la.vector(dofmap.index_map, dofmap.index_map_bs * count)
        table = summed.array.reshape(-1, count)
        table[:] = forces
        summed.scatter_reverse(la.InsertMode.add)
        return np.array(table[: problem.newton.tangent.owned])

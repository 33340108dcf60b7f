"""The loops in C that find normals and feet, for arrays of two or three components."""

import ctypes
from functools import cache

import basix
import numpy as np
from mpi4py import MPI

from pann_fem.fem.linear.native.loops import Loops, MeetingLayout
from pann_fem.fem.solver.part.faces import Element, Faces


def build(comm: MPI.Comm) -> None:
    """On the first rank, for all. Collective."""
    Loops(comm, "contact")


@cache
def _loops() -> Loops:
    """Each rank loads them on its own, since not all need them at once."""
    return Loops(MPI.COMM_SELF, "contact")


def _widened(x: np.ndarray, width: int = 3) -> np.ndarray:
    if x.shape[-1] == width:
        return np.ascontiguousarray(x)
    wide = np.zeros((*x.shape[:-1], width))
    wide[..., : x.shape[-1]] = x
    return wide


class Normals:
    """Those of some faces, at the points of their rule."""

    def __init__(self, faces: Faces) -> None:
        element = faces.element
        self._slopes = np.ascontiguousarray(element.tabulate(element.rule[0])[:, 1:].swapaxes(0, 2))
        self._nodes = np.array(faces.nodes, np.int32, order="C")
        self._sign = faces.sign.astype(float)

    def at(self, x: np.ndarray, faces: np.ndarray | slice) -> np.ndarray:
        """Outward and of unit length, (n, q, dim)."""
        nodes = self._nodes[faces]
        width, _, q = self._slopes.shape
        normals = np.empty((len(nodes), q, 3))
        sizes = len(nodes), q, x.shape[1], width
        arrays = nodes, self._slopes, self._sign[faces], _widened(x)
        _loops()("find_normals", *sizes, *arrays, normals)
        return normals[..., : x.shape[1]]


class Feet:
    """Of the same q points in each of some groups of nodes, on some faces."""

    def __init__(
        self,
        nodes: np.ndarray,
        shape: np.ndarray,
        size: np.ndarray,
        faces: Faces,
        **thresholds: tuple[float, float],
    ) -> None:
        element = faces.element
        self._dim = element.dim + 1
        reals = {"shape": shape, "size": size, "sign": faces.sign, "powers": _powers(element)}
        reals |= {"places": _widened(element.nodes, 2), "centre": _widened(element.centre, 2)}
        self._arrays = {
            name: np.array(x, float, order="C") for name, x in (reals | thresholds).items()
        }
        for name, numbers in (("group_nodes", nodes), ("face_nodes", faces.nodes)):
            self._arrays[name] = np.array(numbers, np.int32, order="C")
        triangles = element.cell == basix.CellType.triangle
        self._layout = MeetingLayout(
            *(self._dim, len(nodes), *shape.shape, *faces.nodes.shape, triangles),
            **{name: array.ctypes.data for name, array in self._arrays.items()},
        )

    def find(
        self,
        places: tuple[np.ndarray, np.ndarray],
        directions: np.ndarray,
        touched: np.ndarray,
        beside: np.ndarray,
        near: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The points that have a face; and their gaps, their faces and their feet.

        Args:
            places: The nodes now, and at the last step.
            directions, touched, beside: For each point: where it faces, the face that it has
                touched or −1, and whether it is beside a blade.
            near: Groups, and faces whose boxes overlap theirs, (2, n).
        """
        count = len(touched)
        face = np.full(count, -1, np.int32)
        gap = np.empty(count)
        foot = np.empty((count, 2))
        _loops()(
            "find_feet",
            ctypes.byref(self._layout),
            *map(_widened, (*places, directions)),
            *(touched.astype(np.int32), beside.view(np.uint8)),
            *(near.shape[1], np.array(near, np.int32, order="C")),
            *(face, gap, foot),
        )
        point = np.flatnonzero(face >= 0)
        return point, gap[point], face[point].astype(int), foot[point, : self._dim - 1]


def _powers(element: Element) -> np.ndarray:
    """The shape functions as polynomials, (3 or 9, nodes): row 3 j + i is that of ξⁱ ηʲ."""
    grid = np.array(list(np.ndindex(*[3] * element.dim)))[:, ::-1]
    monomials = np.prod((grid[:, None] / 2.0) ** grid, axis=-1)
    return np.round(np.linalg.solve(monomials, element.tabulate(grid / 2.0)[:, 0]), 9)

"""Our own multifrontal factorisation, for the matrix of one rank.

MUMPS spends most of its time beside the arithmetic where fronts are small, as in ordinary parts.
"""

import ctypes
import weakref
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from pann_fem.fem.linear.native.loops import FrontsLayout, Loops
from pann_fem.fem.linear.native.rows import CompressedRows, own_rows, pattern_of

# Dissection is tried too, where minimum degree leaves so many flops for each entry of the graph.
BULKY = 1500
# A pattern that has grown keeps its order, until that takes this many times the flops.
REORDERED_AT = 1.25


@dataclass(frozen=True, eq=False)
class Tree:
    """The fronts of a graph. A node stands for neighbouring rows with the same columns.

    Attributes:
        nodes: In the order of their elimination.
        front_of: For each of those.
        parents, depths, borders: For each front. A border counts the later unknowns that it has.
    """

    nodes: np.ndarray
    front_of: np.ndarray
    parents: np.ndarray
    depths: np.ndarray
    borders: np.ndarray
    flops: float

    @classmethod
    def of(
        cls, graph: sparse.csr_array, weights: np.ndarray, nodes: np.ndarray, loops: Loops
    ) -> "Tree":
        ordered = graph[nodes]
        rank = _inverse(nodes)
        front_of, *of_fronts = np.zeros((4, len(nodes)), np.int32)
        totals = np.zeros(2)
        pattern = ordered.indptr.astype(np.int32), rank[ordered.indices]
        loops("find_fronts", len(nodes), *pattern, weights[nodes], front_of, *of_fronts, totals)
        parents, depths, borders = (one[: int(totals[0])] for one in of_fronts)
        return cls(nodes, front_of, parents, depths, borders, totals[1])


class Multifrontal:
    """L D U, or L D Lᵀ, of one sequential AIJ matrix. Pivots lie on the diagonal, and may wait.

    Where only a few rows change from one matrix to the next, as under a contact, only their fronts
    and those above them are factorised again.
    """

    def __init__(self, loops: Loops) -> None:
        self._loops = loops
        self._layout = FrontsLayout()
        self._rank = np.zeros(0, np.int32)
        self._pattern: tuple[int, int] | None = None
        self._flops = self._flops_when_ordered = 0.0
        weakref.finalize(self, loops, "free_fronts", ctypes.byref(self._layout))

    def analyse(self, A: PETSc.Mat) -> float:
        """Find the fronts for its pattern, unless that is the last one. Gives L D Lᵀ's flops."""
        self._rows = rows = own_rows(A)
        if pattern_of(A) == self._pattern:
            return self._flops
        heads = np.flatnonzero(self._loops.repeats(rows) == 0)
        weights = np.diff(heads, append=len(rows.starts) - 1).astype(np.int32)
        graph = _graph(rows, heads, weights)
        tree = None
        if len(self._rank) == weights.sum():
            tree = Tree.of(graph, weights, np.argsort(self._rank[heads]), self._loops)
        if tree is None or tree.flops > REORDERED_AT * self._flops_when_ordered:
            tree = self._best_tree(graph, weights)
            self._flops_when_ordered = tree.flops
        self._flops = tree.flops
        self._lay_out(rows, tree, heads, weights)
        self._pattern = pattern_of(A)
        return self._flops

    def factorise(self, skew: float) -> int | None:
        """Its present values. Gives the number of negative pivots, or None if it breaks down.

        Args:
            skew: Up to this difference between scaled entries, it counts as symmetric.
        """
        return self._eliminate(skew, mean=False)

    @property
    def symmetric(self) -> bool:
        return bool(self._layout.whole.sides == 1)

    def negative_of_symmetric_part(self) -> int | None:
        """Its negative eigenvalues. The factors stay as they are."""
        return self._eliminate(np.inf, mean=True)

    def solve(self, b: np.ndarray, x: np.ndarray, *, transposed: bool = False) -> None:
        self._loops("solve_fronts", ctypes.byref(self._layout), transposed, b, x)

    def _eliminate(self, skew: float, *, mean: bool) -> int | None:
        rows = self._rows
        matrix = rows.starts, rows.columns, rows.values
        negative = np.zeros(1, np.int32)
        try:
            self._loops(
                "factorise_fronts", ctypes.byref(self._layout), *matrix, skew, mean, negative
            )
        except MemoryError:
            if not mean:
                self._loops("free_fronts", ctypes.byref(self._layout))
            raise
        return int(negative[0]) if negative[0] >= 0 else None

    def _best_tree(self, graph: sparse.csr_array, weights: np.ndarray) -> Tree:
        tree = Tree.of(graph, weights, _ordering(graph, "amd"), self._loops)
        if tree.flops <= BULKY * graph.nnz:
            return tree
        dissected = Tree.of(graph, weights, _ordering(graph, "metisnd"), self._loops)
        return min(tree, dissected, key=lambda one: one.flops)

    def _lay_out(
        self, rows: CompressedRows, tree: Tree, heads: np.ndarray, weights: np.ndarray
    ) -> None:
        n, count = len(rows.starts) - 1, len(tree.parents)
        nodes = tree.nodes[np.argsort(tree.front_of, kind="stable")]
        sizes = weights[nodes]
        order = np.repeat(heads[nodes] - (sizes.cumsum() - sizes), sizes) + np.arange(n)
        self._rank = rank = _inverse(order)
        pivots = np.append(0, np.bincount(tree.front_of, weights[tree.nodes]).cumsum())
        given = {
            "order": order,
            "pivots": pivots,
            "parents": tree.parents,
            "depths": tree.depths,
            "border_starts": np.append(0, tree.borders.cumsum()),
        }
        lengths = {"places": len(rows.values), "others": len(rows.values)}
        lengths |= {"firsts": 2 * n + 2, "borders": tree.borders.sum(), "lengths": count}
        a: dict[str, np.ndarray] = {
            name: np.empty(length, np.int32) for name, length in lengths.items()
        }
        a |= {name: values.astype(np.int32) for name, values in given.items()}
        lists = a["firsts"], a["places"], a["others"]
        self._loops("list_entries", n, rows.starts, rows.columns, rank, *lists)
        borders = a["border_starts"], a["borders"], a["lengths"]
        fronts = count, a["pivots"], a["parents"]
        self._loops("list_borders", n, *fronts, a["firsts"], a["others"], *borders)
        a["diagonal"] = np.empty(n, np.int32)
        self._loops("find_diagonal", n, rows.starts, rows.columns, a["diagonal"])
        a |= {"restless": np.zeros(count, np.uint8), "restless_rows": np.zeros(n, np.uint8)}
        a["checksums"] = np.zeros(n, np.uint64)
        self._layout.steady.sides = 0
        self._arrays = a
        self._layout.n = n
        self._layout.fronts = count
        for name, array in a.items():
            setattr(self._layout, name, array.ctypes.data)


def _graph(rows: CompressedRows, heads: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
    """Of the nodes, symmetric."""
    n = len(rows.starts) - 1
    pattern = sparse.csr_array(
        (np.ones(len(rows.columns), bool), rows.columns, rows.starts), (n, n)
    )
    first_rows = pattern[heads]
    node_of = np.repeat(np.arange(len(heads), dtype=np.int32), weights)
    marks = first_rows.data, node_of[first_rows.indices], first_rows.indptr
    graph = sparse.csr_array(marks, (len(heads),) * 2)
    graph.sum_duplicates()
    return sparse.csr_array(graph + graph.T)


def _ordering(graph: sparse.csr_array, name: str) -> np.ndarray:
    """PETSc's own dissection serves where it was built without this one."""
    csr = graph.indptr.astype(PETSc.IntType), graph.indices.astype(PETSc.IntType)
    matrix = PETSc.Mat().createAIJ(
        graph.shape, csr=(*csr, np.ones(graph.nnz)), comm=PETSc.COMM_SELF
    )
    known = PETSc.Sys.hasExternalPackage("cholmod" if name == "amd" else "metis")
    return np.array(matrix.getOrdering(name if known else "nd")[0].array)


def _inverse(order: np.ndarray) -> np.ndarray:
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order), dtype=np.int32)
    return rank

"""Which faces are near each other, by the IPC Toolkit's tree of bounding boxes."""

from typing import Any

import numpy as np

from pann_fem.errors import InputError
from pann_fem.fem.solver.part.faces import length

# Boxes are widened by this share of their diagonal, since a quadratic face bulges between nodes.
PADDING = 0.05
# The search takes boxes that are wider by this share, and serves while the real ones stay inside.
SKIN = 0.05


def toolkit() -> Any:
    """The IPC Toolkit, on one thread: the ranks have the cores."""
    try:
        import ipctk
    except ModuleNotFoundError:
        raise InputError(
            "contact needs the package ipctk: install it with 'pip install ipctk==1.6.0', or "
            "install pann-fem with its extra [contact]."
        ) from None
    ipctk.set_num_threads(1)
    return ipctk


def swept_boxes(
    nodes: np.ndarray, x: np.ndarray, before: np.ndarray, least: np.ndarray
) -> np.ndarray:
    """Around what each group of nodes has swept in this step, (n, 2, dim)."""
    now, then = x.take(nodes.T, axis=0), before.take(nodes.T, axis=0)
    low, high = now.min(0), now.max(0)
    padding = PADDING * np.maximum(length(high - low), least)[:, None]
    low, high = np.minimum(low, then.min(0)), np.maximum(high, then.max(0))
    return np.stack([low - padding, high + padding], axis=1)


class Overlaps:
    """Finds the boxes that overlap, within one set or between two, as the boxes move."""

    def __init__(self) -> None:
        self._wide = np.zeros(0)
        self._pairs = np.zeros((2, 0), dtype=int)

    def find(self, first: np.ndarray, second: np.ndarray | None) -> np.ndarray:
        """Their indices, (2, n). Within one set, each pair comes in both orders."""
        boxes = first if second is None else np.concatenate([first, second])
        outwards = np.array([[-1.0], [1.0]])
        if not len(self._wide) or ((boxes - self._wide) * outwards > 0.0).any():
            self._wide = boxes + SKIN * outwards * length(boxes[:, 1] - boxes[:, 0])[:, None, None]
            self._pairs = _search(self._wide, 0 if second is None else len(first))
        a, b = boxes[self._pairs]
        low, high = self._pairs[:, ((a[:, 0] <= b[:, 1]) & (b[:, 0] <= a[:, 1])).all(1)]
        if second is None:
            return np.array([np.r_[low, high], np.r_[high, low]])
        return np.array([low, high - len(first)])


def _search(boxes: np.ndarray, split: int) -> np.ndarray:
    """The pairs that overlap, the lower index first; with a `split`, only those across it."""
    ipctk = toolkit()
    corners = boxes.reshape(-1, boxes.shape[-1])
    search = ipctk.LBVH()
    corners = (corners - corners.min(0)) / np.ptp(corners, axis=0).max()
    if split:
        sets = (np.arange(len(corners)) < 2 * split).astype(np.int32)
        search.can_vertices_collide = ipctk.make_vertex_patches_filter(sets)
    # A box is that of its diagonal, taken as an edge.
    diagonals = np.arange(len(corners), dtype=np.int32).reshape(-1, 2)
    search.build(corners, diagonals, np.zeros((0, 3), dtype=np.int32))
    found = [(pair.edge0_id, pair.edge1_id) for pair in search.detect_edge_edge_candidates()]
    return np.sort(np.array(found, dtype=int).reshape(-1, 2), axis=1).T

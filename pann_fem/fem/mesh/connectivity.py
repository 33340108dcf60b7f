"""Faults in how the cells of a file share their nodes, on which dolfinx would crash."""

import basix
import numpy as np


def entity_keys(vertices: np.ndarray) -> np.ndarray:
    """A number for each row of vertices, whatever their order: a sum of SplitMix64's hashes."""
    mixed = (vertices.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    return np.asarray(mixed.sum(-1))


def first_fault(kind: str, cells: np.ndarray) -> tuple[int, str] | None:
    """A cell, whose nodes are in dolfinx's order, and what is wrong with it."""
    topology = basix.topology(basix.CellType[kind])
    collapsed = (np.diff(np.sort(cells), axis=1) == 0).any(1)
    if collapsed.any():
        return int(collapsed.argmax()), "has a node twice, as a collapsed element does"

    facets = entity_keys(cells[:, topology[-2]])
    _, index, uses = np.unique(facets, return_inverse=True, return_counts=True)
    crowded = (uses[index].reshape(facets.shape) > 2).any(1)
    if crowded.any():
        return int(crowded.argmax()), "has a face with two other cells, or is there twice"
    if cells.shape[1] == len(topology[0]):
        return None

    # Each node must stand for one vertex, edge or face, and each of those have one node.
    keys = np.hstack([entity_keys(cells[:, entities]) for entities in topology])
    index = np.unique(keys[:, : cells.shape[1]], return_inverse=True)[1].reshape(cells.shape)
    node_of = np.empty(index.max() + 1, int)
    entity_of = np.empty(cells.max() + 1, int)
    node_of[index], entity_of[cells] = cells, index
    apart = ((node_of[index] != cells) | (entity_of[cells] != index)).any(1)
    if apart.any():
        return int(apart.argmax()), (
            "shares only some nodes of an edge with its neighbour, as in a file of results whose "
            "points are doubled where a field jumps"
        )
    return None

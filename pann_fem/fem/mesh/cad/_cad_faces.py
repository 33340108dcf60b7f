"""Faces of gmsh's CAD model that lie close together. Part of the script `_run_gmsh.py`.

A face is given by its dimension and tag. In a 2D drawing it is a curve.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import product

import gmsh
import numpy as np

Shape = tuple[int, int]
# Where points are taken along an edge or across a box: off the middle, where a ball would touch.
SHARES = np.array([0.07, 0.37, 0.63, 0.93])
# How far from its edges a face is sampled, as a share of the span of its parameters.
INSET = 1e-3
PARALLEL = np.cos(np.radians(2.0))


def faces_of(solids: Sequence[Shape]) -> list[Shape]:
    found = gmsh.model.getBoundary(solids, combined=False, oriented=False)
    return list(dict.fromkeys(found))


def box_of(shape: Shape) -> np.ndarray:
    return np.reshape(gmsh.model.getBoundingBox(*shape), (2, 3))


def close_faces(
    faces: Sequence[Shape], farthest: float, reach: Callable[[Shape, Shape], float]
) -> Iterator[tuple[Shape, Shape, float, np.ndarray]]:
    """The pairs that run along each other, with their greatest distance and a point halfway.

    Args:
        farthest: No pair has a greater reach.
        reach: How near two faces must be. It is zero for a pair that does not matter.
    """
    boxes = np.array([box_of(face) for face in faces])
    rims = cache(_rim)
    normals = [_plane_normal(face) for face in faces]
    for j, (low, high) in enumerate(boxes):
        apart = np.maximum(boxes[:j, 0] - high, low - boxes[:j, 1]).max(1)
        for i in np.flatnonzero(apart < farthest).tolist():
            first, second = faces[i], faces[j]
            if abs(normals[i] @ normals[j]) < PARALLEL or not (near := reach(first, second)):
                continue
            start = boxes[[i, j], 0].max(0) - near
            end = boxes[[i, j], 1].min(0) + near
            seeds = np.concatenate([_lattice(start, end), rims(first), rims(second)])
            if found := _alongside(first, second, seeds, near):
                yield first, second, *found


def _alongside(
    first: Shape, second: Shape, seeds: np.ndarray, reach: float
) -> tuple[float, np.ndarray] | None:
    """Whether two faces run along each other, judged at their points nearest to the seeds.

    They do if they are parallel and near at most of the points where one lies over the other.
    A ball or a roller on a plate is so only at a few.
    """
    x, at_first = _project(first, seeds)
    y, at_second = _project(second, x)
    normals = _normals(second, at_second)
    distance = np.linalg.norm(y - x, axis=1)
    parallel = abs((normals * _normals(first, at_first)).sum(1)) > PARALLEL
    near = parallel & (distance < reach)
    # Beyond the rim of the second face, the nearest point is not straight ahead.
    over = abs(((y - x) * normals).sum(1)) >= PARALLEL * distance
    if not (near & over).any():
        return None
    over[over] = _within(second, at_second[over])
    over[over] = _within(first, at_first[over])
    if 2 * (near & over).sum() <= over.sum():
        return None
    widest = np.where(near & over, distance, -1.0).argmax()
    return float(distance[widest]), (x[widest] + y[widest]) / 2


def covered(face: Shape, solids: Sequence[Shape]) -> bool:
    """Whether all of a face lies in these solids, or on them."""
    model = gmsh.model
    lattice = _lattice(*_span(face))
    middle = model.getValue(*face, lattice[_within(face, lattice)].ravel())
    points = np.concatenate([np.reshape(middle, (-1, 3)), _rim(face)])
    boxes = {solid: box_of(solid) for solid in solids}

    def held(x: np.ndarray) -> bool:
        near = (one for one, box in boxes.items() if (box[0] <= x).all() and (x <= box[1]).all())
        return any(model.isInside(*solid, x) for solid in near)

    return len(points) > 0 and all(map(held, points))


def _rim(face: Shape) -> np.ndarray:
    """Points of a face just within its edges, which find it however narrow it is."""
    model = gmsh.model
    low, high = _span(face)
    if face[0] == 1:
        places = low + SHARES[:, None] * (high - low)
        return np.reshape(model.getValue(*face, places.ravel()), (-1, 3))
    steps = INSET * (high - low) * np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])
    found = []
    for edge in faces_of([face]):
        start, end = _span(edge)
        along = start + SHARES * (end - start)
        for place in np.reshape(model.reparametrizeOnSurface(*edge, along, face[1]), (-1, 2)):
            # A step along the edge stays on it, but so does the opposite step.
            inside = _within(face, place + steps)
            found += list((place + steps)[inside & ~np.roll(inside, 2)][:1])
    return np.reshape(model.getValue(*face, np.ravel(found)), (-1, 3))


def _lattice(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.asarray(low + np.array(list(product(SHARES, repeat=len(low)))) * (high - low))


def _plane_normal(face: Shape) -> np.ndarray:
    """NaN for a curved face, which may be parallel to any other somewhere."""
    if gmsh.model.getType(*face) not in ("Plane", "Line"):
        return np.full(3, np.nan)
    return np.asarray(_normals(face, _span(face)[:1])[0])


def _span(shape: Shape) -> np.ndarray:
    return np.array(gmsh.model.getParametrizationBounds(*shape))


def _project(face: Shape, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest points of the face's untrimmed surface, and their parameters."""
    points, places = gmsh.model.getClosestPoint(*face, x.ravel())
    if face[0] == 1:  # for a curve, gmsh leaves them unset
        places = gmsh.model.getParametrization(*face, points)
    return np.reshape(points, (-1, 3)), np.reshape(places, (-1, face[0]))


def _within(face: Shape, places: np.ndarray) -> np.ndarray:
    """A point beyond a face may be projected onto the ends of its parameters, which are out."""
    low, high = _span(face)
    inside = (abs(places - (low + high) / 2) < (1 - INSET) * (high - low) / 2).all(1)
    inside[inside] = [gmsh.model.isInside(*face, one, parametric=True) for one in places[inside]]
    return np.asarray(inside)


def _normals(face: Shape, places: np.ndarray) -> np.ndarray:
    if face[0] == 2:
        return np.reshape(gmsh.model.getNormal(face[1], places.ravel()), (-1, 3))
    tangents = np.reshape(gmsh.model.getDerivative(*face, places.ravel()), (-1, 3))
    return np.cross(tangents, (0, 0, 1)) / np.linalg.norm(tangents, axis=1, keepdims=True)

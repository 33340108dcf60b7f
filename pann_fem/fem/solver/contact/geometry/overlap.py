"""Bodies and obstacles that overlap at rest, as in a press fit.

Contact first sees a surface that is drawn back until it only touches. That grows to its true shape
before time 0, along with the loads that act from the start.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from pann_fem.errors import InputError
from pann_fem.fem.mesh.points import point_text
from pann_fem.fem.solver.contact.geometry.boxes import Overlaps
from pann_fem.fem.solver.contact.geometry.gaps import FACING
from pann_fem.fem.solver.contact.geometry.shapes import Shape
from pann_fem.fem.solver.part.boundary import Boundary
from pann_fem.fem.solver.part.faces import area_vector, dot, length, unit

# Contact itself copes with an overlap of this share of a cell.
SHALLOW = 0.05
# Rays are followed in at most so many stretches.
STRETCHES = 30
# A ray that runs this many times as far as most does not cross an overlap, but runs along one.
LENGTHWISE = 4.0
# A face flanks an overlap if its normal has a cosine below this with the way out of it.
FLANK = 0.3


@dataclass(frozen=True, eq=False)
class Facets:
    """Flat triangles or segments.

    Attributes:
        corners, normals: (n, dim, dim), and the outward unit normals.
        body: That each belongs to; −1 is an obstacle.
    """

    corners: np.ndarray
    normals: np.ndarray
    body: np.ndarray


def retreat(boundary: Boundary, obstacle: Facets | Shape | None = None) -> tuple[np.ndarray, float]:
    """How far each node must go back for the faces to clear the obstacle, or else each other.

    Returns also the greatest depth of the overlap.
    """
    whole, chosen = boundary.whole(), boundary.on_whole()
    moves, depth = _retreat(whole, chosen, obstacle)
    if obstacle is None and (place := _engulfed(whole, chosen, moves)) is not None:
        raise InputError(
            f"one body lies within another near {point_text(place)}, deeper than it is thick, so "
            "it is not clear which way it would be pressed out. Draw them with less overlap, or "
            "apart, and let the loads push the one onto the other."
        )
    return np.column_stack([boundary.collect(whole.spread(along)) for along in moves.T]), depth


def _engulfed(whole: Boundary, chosen: np.ndarray, moves: np.ndarray) -> np.ndarray | None:
    """A point of a body that lies in another, although no overlap was found to press out."""
    faces = whole.faces
    body = whole.bodies
    centres, normals = (one[:, 0] for one in faces.at(whole.x, faces.element.centre[None]))
    starts = centres - 3.0 * SHALLOW * whole.size[:, None] * unit(normals)
    unmoved = ~np.isin(body, body[moves[faces.nodes].any((1, 2))])
    face = np.flatnonzero(chosen & unmoved & _may_overlap(whole, starts, body, None))
    if not len(face):
        return None
    facets = _facets(whole, None)
    ways = unit(normals[face])
    hit, _ = _first_hits(whole, starts[face], ways, face, facets)
    inside = (hit >= 0) & (facets.body[hit] != body[face]) & (dot(facets.normals[hit], ways) > 0.0)
    return centres[face[inside][0]] if inside.any() else None


def is_buried(whole: Boundary, outline: np.ndarray) -> bool:
    """Whether the points of an obstacle lie in the part's material, clear of its whole surface."""
    low, high = outline.min(0), outline.max(0)
    margin = SHALLOW * whole.size[:, None]
    corners = whole.x[whole.faces.nodes]
    if ((corners.max(1) + margin >= low) & (corners.min(1) - margin <= high)).all(1).any():
        return False
    facets = _facets(whole, None)
    way = unit(np.sqrt([[2.0, 3.0, 5.0][: len(low)]]))
    (hit,), _ = _first_hits(whole, outline[:1], way, np.array([-1]), facets)
    return bool(hit >= 0 and facets.normals[hit] @ way[0] > 0.0)


def _retreat(
    boundary: Boundary, chosen: np.ndarray, obstacle: Facets | Shape | None
) -> tuple[np.ndarray, float]:
    """For the whole surface, of which the chosen faces may touch.

    A ray goes inwards from each node of those faces. If it leaves another body before it leaves its
    own, the node lies within that one. Two soft bodies each go half the way.
    """
    faces, x, element = boundary.faces, boundary.x, boundary.faces.element
    body = boundary.bodies
    # Drawn in from the edges, where it is not clear which faces a ray meets.
    starts, ways = faces.at(x, element.nodes + 0.01 * (element.centre - element.nodes))
    starts = starts.reshape(-1, x.shape[1])
    ways = -unit(ways).reshape(-1, x.shape[1])
    face = np.arange(len(faces)).repeat(len(element.nodes))
    rays = np.flatnonzero(_may_overlap(boundary, starts, body[face], obstacle) & chosen[face])
    if not len(rays):
        return np.zeros_like(x), 0.0
    depths = np.zeros(len(starts))
    depths[rays] = _depths(boundary, starts[rays], ways[rays], face[rays], chosen, obstacle)
    deep = depths > SHALLOW * boundary.size[face]
    if not deep.any():
        return np.zeros_like(x), 0.0
    depths *= depths < LENGTHWISE * np.median(depths[deep])
    moves = (depths[:, None] * ways).reshape(len(faces), -1, x.shape[1]) * (
        1.0 if obstacle else 0.5
    )
    still = ~moves.any((1, 2))
    moves = _at_nodes(faces.nodes, moves, len(x))
    moves = _along_flanks(faces.nodes[still], -ways.reshape(*faces.nodes.shape, -1)[still], moves)
    deepest = 0.0
    for label in np.unique(body):
        nodes = np.unique(faces.nodes[body == label])
        moves[nodes] = _tapered(x[nodes], moves[nodes])
        if (own := (depths > 0.0) & (body[face] == label)).any():
            exits = scipy.spatial.KDTree(starts[own] + depths[own, None] * ways[own])
            deepest = max(deepest, exits.query(starts[own])[0].max())
    return moves, float(deepest)


def _may_overlap(
    boundary: Boundary, points: np.ndarray, own: np.ndarray, obstacle: Facets | Shape | None
) -> np.ndarray:
    """Whether each point may lie in the obstacle, or else in another body than its own."""
    if isinstance(obstacle, Shape):
        return np.asarray(obstacle.at_rest(points)[0] < 0.0)
    if obstacle:
        return np.full(len(points), len(obstacle.body) > 0)
    within = np.zeros(len(points), dtype=bool)
    body = boundary.bodies
    for label in np.unique(body):
        corners = boundary.x[boundary.faces.nodes[body == label]]
        in_box = (points > corners.min((0, 1))) & (points < corners.max((0, 1)))
        within |= in_box.all(1) & (own != label)
    return within


def _depths(
    boundary: Boundary,
    starts: np.ndarray,
    ways: np.ndarray,
    face: np.ndarray,
    chosen: np.ndarray,
    obstacle: Facets | Shape | None,
) -> np.ndarray:
    """How far each ray runs until it leaves the other body, or 0 if it leaves its own first."""
    faces = boundary.faces
    extent = length(np.ptp(boundary.x, axis=0))
    facets = _facets(boundary, None if isinstance(obstacle, Shape) else obstacle)
    hit, reach = _first_hits(boundary, starts, ways, face, facets)
    normals, other = facets.normals[hit], facets.body[hit]
    if isinstance(obstacle, Shape):
        thickness = np.minimum(reach, extent)
        reach = obstacle.exits(starts, ways, thickness)
        leaves = reach < thickness
        normals = obstacle.at_rest(starts + reach[:, None] * ways)[1]
    elif obstacle:
        leaves = (hit >= 0) & (other < 0)
    else:
        leaves = (hit >= 0) & (other != boundary.bodies[face])
        leaves &= chosen[hit // len(faces.element.simplices)]
    return np.where(leaves & (dot(normals, ways) > -FACING[0]), reach, 0.0)


def _facets(boundary: Boundary, obstacle: Facets | None) -> Facets:
    """Those of the part, face by face, and then those of the obstacle."""
    faces, simplices = boundary.faces, boundary.faces.element.simplices
    corners = boundary.x[faces.nodes[:, simplices]]
    normals = unit(area_vector(corners[:, :, 1:] - corners[:, :, :1]))
    outwards = faces.at(boundary.x, faces.element.centre[None])[1]
    normals *= np.sign(dot(normals, outwards))[..., None]
    dim = normals.shape[-1]
    body = boundary.bodies.repeat(len(simplices))
    own = corners.reshape(-1, dim, dim), normals.reshape(-1, dim), body
    if obstacle is None:
        return Facets(*own)
    theirs = obstacle.corners, obstacle.normals, obstacle.body
    return Facets(*map(np.concatenate, zip(own, theirs, strict=True)))


def _first_hits(
    boundary: Boundary, starts: np.ndarray, ways: np.ndarray, face: np.ndarray, facets: Facets
) -> tuple[np.ndarray, np.ndarray]:
    """The first facet that each ray meets, or −1, and how far off. Its own face does not count."""
    hit, reach = np.full(len(starts), -1), np.full(len(starts), np.inf)
    boxes = np.stack([facets.corners.min(1), facets.corners.max(1)], axis=1)
    step = max(np.median(boundary.size), length(np.ptp(boundary.x, axis=0)) / (STRETCHES - 1))
    each = len(boundary.faces.element.simplices)
    slack = 1e-6 * step * np.array([[-1.0], [1.0]])
    for near in step * np.arange(STRETCHES):
        if not (rays := np.flatnonzero(hit < 0)).size:
            break
        ends = starts[rays, None] + np.array([[near], [near + step]]) * ways[rays, None]
        ray, facet = Overlaps().find(np.sort(ends, axis=1) + slack, boxes)
        ray = rays[ray]
        across = (abs(dot(facets.normals[facet], ways[ray])) > 1e-6) & (facet // each != face[ray])
        ray, facet = ray[across], facet[across]
        corners = facets.corners[facet]
        matrix = np.concatenate([ways[ray, None], corners[:, :1] - corners[:, 1:]], axis=1)
        solved = np.linalg.solve(matrix.swapaxes(1, 2), (corners[:, 0] - starts[ray])[..., None])
        distance = solved[:, 0, 0]
        shares = solved[:, 1:, 0]
        inside = (shares > -1e-9).all(1) & (shares.sum(1) < 1.0 + 1e-9)
        met = np.flatnonzero(inside & (distance > -slack[1, 0]) & (distance <= near + step))
        # Of two facets in one place, that of the ray's own body comes first.
        own = facets.body[facet] == facets.body[face[ray] * each]
        met = met[np.argsort(-(distance - own * slack[1, 0])[met])]
        hit[ray[met]], reach[ray[met]] = facet[met], np.maximum(distance[met], 0.0)
    return hit, reach


def _along_flanks(nodes: np.ndarray, normals: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """A node stays in the plane of a face beside the overlap, as it would in one of symmetry.

    Args:
        nodes, normals: Of the faces that do not move, (faces, n) and (faces, n, dim).
    """
    nodes = nodes.ravel()
    normals = normals.reshape(-1, moves.shape[1])
    flank = abs(dot(normals, moves[nodes])) < FLANK * length(moves[nodes])
    nodes, normals = nodes[flank], normals[flank]
    for _ in range(moves.shape[1] - 1):
        across = dot(normals, moves[nodes])
        last = np.argsort(abs(across))  # of several faces at a node, the last one counts
        moves[nodes[last]] -= (across[:, None] * normals)[last]
    return moves


def _tapered(x: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """The nodes beside those that move follow them, so that no face at the rim is turned over."""
    if not (moving := moves.any(1)).any():
        return moves
    distance, nearest = scipy.spatial.KDTree(x[moving]).query(x)
    moves = moves[moving][nearest]
    return np.asarray(moves * np.maximum(1.0 - distance / (2.0 * length(moves)), 0.0)[:, None])


def _at_nodes(nodes: np.ndarray, moves: np.ndarray, count: int) -> np.ndarray:
    """The mean of the faces' moves, (faces, n, dim). A face that moves in part moves as a whole."""
    moving = moves.any(-1)
    means = moves.sum(1) / np.maximum(moving.sum(1), 1)[:, None]
    moves = np.where(moving[..., None], moves, means[:, None])
    sums = np.zeros((count, moves.shape[-1]))
    uses = np.zeros(count)
    np.add.at(sums, nodes, moves)
    np.add.at(uses, nodes, moves.any(-1))
    return np.asarray(sums / np.maximum(uses, 1.0)[:, None])

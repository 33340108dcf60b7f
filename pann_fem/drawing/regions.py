"""A sheet of small pictures, one for each region of a mesh."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from pann_fem._files import printable
from pann_fem.drawing import painter
from pann_fem.drawing.style import styled

COLUMNS = 6
# An edge of the surface is drawn if the faces beside it meet at more than this, in degrees.
SHARP = 35.0
COLOUR = (0.9, 0.45, 0.2, 1.0)


def sheet(
    points: np.ndarray, skin: np.ndarray, regions: Mapping[str, np.ndarray], view: Sequence[float]
) -> Figure:
    """Each region in colour, seen through a wire model of the part.

    Args:
        points: The mesh's coordinates, (n, 3).
        skin: The vertices of each facet of its boundary.
        regions: The vertices of each point, edge or polygon of a region.
        view: Azimuth and elevation, in degrees.
    """
    dim = 2 if skin.shape[1] == 2 else 3
    turn = painter.frame(view, dim).T
    x = points @ turn
    wires: Any = x[skin if dim == 2 else _outline(x, skin)][..., :2]
    corners = np.array([x[:, :2].min(0), x[:, :2].max(0)])
    columns = min(COLUMNS, max(2, round(np.sqrt(1.5 * len(regions)))))
    rows = max(1, -(-len(regions) // columns))
    across, up = np.ptp(corners, axis=0)
    height = 0.45 + 2.2 * float(np.clip(up / across, 0.3, 1.3))
    with styled():
        figure = Figure(figsize=(2.4 * columns, height * rows))
        figure.subplots_adjust(0.02, 0.1 / rows, 0.98, 1 - 0.35 / (height * rows), 0.08, 0.3)
        for number, (name, vertices) in enumerate(regions.items(), 1):
            axes = figure.add_subplot(rows, columns, number, title=f"{printable(name):.30}")
            axes.add_collection(LineCollection(wires, color="0.6", linewidths=0.5, zorder=2))
            _draw(axes, x[vertices])
            painter.show(axes, corners, turn, dim if number == 1 else 0)
    return figure


def _draw(axes: Any, shapes: Any) -> None:
    if shapes.shape[1] == 1:
        axes.plot(*shapes[:, 0, :2].T, "o", color=COLOUR, markersize=4, zorder=3)
    elif shapes.shape[1] == 2:
        axes.add_collection(LineCollection(shapes[..., :2], color=COLOUR, linewidths=2, zorder=3))
    else:
        shapes = shapes[np.argsort(shapes[..., 2].mean(1))]
        normals = _normals(shapes)
        colours = painter.shade(
            np.tile(COLOUR, (len(shapes), 1)), normals * np.sign(normals[:, 2:])
        )
        edges = colours * (0.75, 0.75, 0.75, 1.0) if len(shapes) < 3000 else colours
        style: Any = {"facecolors": colours, "edgecolors": edges, "linewidths": 0.3}
        axes.add_collection(PolyCollection(shapes[..., :2], **style))


def _normals(faces: np.ndarray) -> np.ndarray:
    normals = np.cross(faces[:, 2] - faces[:, 0], faces[:, -1] - faces[:, 1])
    return np.asarray(normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300))


def _outline(x: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """The edges that are sharp, or at which the surface turns away from the viewer."""
    edges = np.sort(np.stack([faces, np.roll(faces, 1, axis=1)], axis=-1)).reshape(-1, 2)
    order = np.lexsort(edges.T)
    pairs = (edges[order[1:]] == edges[order[:-1]]).all(1)
    first, second = order[:-1][pairs], order[1:][pairs]
    start, end = x[edges[first]].swapaxes(0, 1)
    # Each face's normal, as it turns about the edge: on a smooth surface they are opposite.
    one, other = (
        np.cross(end - start, x[faces[side // faces.shape[1]]].mean(1) - start)
        for side in (first, second)
    )
    lengths = np.linalg.norm(one, axis=1) * np.linalg.norm(other, axis=1)
    sharp = (one * other).sum(1) > -np.cos(np.radians(SHARP)) * lengths
    return np.asarray(edges[first][sharp | (one[:, 2] * other[:, 2] > 1e-9 * lengths)])

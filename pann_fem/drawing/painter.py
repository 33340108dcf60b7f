"""A part, drawn as polygons from back to front. That needs no display, and no OpenGL."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection

from pann_fem.drawing.surface import Surface

OBSTACLE = (0.3, 0.4, 0.55)
# With more facets than these, their edges would hide the colours.
MOST_OUTLINED = 6000


def frame(view: Sequence[float], dim: int) -> np.ndarray:
    """The rows are the directions right, up and towards the viewer. z is up."""
    if dim == 2:
        return np.eye(3)
    azimuth, elevation = np.radians(view)
    right = np.array([-np.sin(azimuth), np.cos(azimuth), 0.0])
    eye = np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)])
    return np.array([right, np.cross(eye, right), eye])


def _tiles(grid: np.ndarray) -> np.ndarray:
    """From (n, g, g, ...) to the corners of each tile, (tiles, 4, ...)."""
    corners = [grid[:, :-1, :-1], grid[:, 1:, :-1], grid[:, 1:, 1:], grid[:, :-1, 1:]]
    return np.stack(corners, axis=3).reshape(-1, 4, *grid.shape[3:])


def shade(colours: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """As lit from the upper left. The normals are in the frame of the view."""
    light = normals @ [-0.35, 0.6, 0.72] / (np.linalg.norm(normals, axis=1) + 1e-300)
    return np.column_stack(
        [colours[:, :3] * (0.72 + 0.28 * light.clip(0, 1))[:, None], colours[:, 3]]
    )


def paint(
    axes: Axes, surface: Surface, name: str, scale: ScalarMappable, view: Sequence[float]
) -> None:
    """Paint from back to front, over the shadow of the part at rest."""
    turn = frame(view, surface.dim).T
    rest = surface.rest @ turn
    shadow: Any = np.concatenate(
        [rest[:, :, 0], rest[:, -1], rest[:, ::-1, -1], rest[:, 0, ::-1]], 1
    )
    axes.add_collection(PolyCollection(shadow[..., :2], color="0.9", linewidths=0.4), autolim=False)

    grid = surface.deformed @ turn
    tiles = _tiles(grid)
    values = _tiles(surface.values[name]).mean(1)
    colours = scale.to_rgba(values)
    colours[np.isnan(values)] = (0.6, 0.6, 0.6, 1.0)
    depth = tiles[:, :, 2].mean(1)
    facing = np.ones(len(tiles), dtype=bool)
    if surface.dim == 3:
        facing = _normals(tiles)[:, 2] > 0.0
        colours = shade(colours, _normals(tiles))

    layers = [(tiles, depth, facing, colours)]
    if len(grid) <= MOST_OUTLINED:
        # Each piece of a facet's edge is a flat polygon, painted just after the tile beside it.
        index = np.arange(len(tiles)).reshape(len(grid), grid.shape[1] - 1, -1)
        rims = [index[:, :, 0], index[:, -1], index[:, :, -1], index[:, 0]]
        for side, rim in enumerate(np.reshape(rims, (4, -1))):
            line = tiles[rim][:, [side, (side + 1) % 4] * 2]
            layers.append((line, depth[rim], facing[rim], colours[rim] * (0.6, 0.6, 0.6, 1.0)))
    if surface.dim == 3 and len(surface.obstacles):
        tiles = (surface.obstacles @ turn)[:, [0, 1, 2, 2]]
        normals = _normals(tiles)
        glass = shade(np.tile((*OBSTACLE, 0.3), (len(tiles), 1)), normals * np.sign(normals[:, 2:]))
        layers.append((tiles, tiles[:, :, 2].mean(1), np.ones(len(tiles), dtype=bool), glass))
    polygons, depth, facing, colours = (np.concatenate(part) for part in zip(*layers, strict=True))
    order = np.argsort(depth, kind="stable")
    order = order[facing[order]]
    outlines: Any = polygons[order, :, :2]
    faces = colours[order]
    edges = faces * (faces[:, 3:] == 1.0)  # those of glass would show
    painted = PolyCollection(outlines, facecolors=faces, edgecolors=edges, linewidths=0.4)
    axes.add_collection(painted, autolim=False)
    if surface.dim == 2:
        lines: Any = surface.obstacles[..., :2]
        axes.add_collection(LineCollection(lines, color=OBSTACLE, linewidths=1.8))
    show(axes, extent(surface, view), turn, surface.dim)


def extent(surface: Surface, view: Sequence[float]) -> np.ndarray:
    """The corners of the view, (2, 2): all of the part, and what is near it of the obstacles."""
    turn = frame(view, surface.dim)[:2].T
    x = np.concatenate([surface.rest, surface.deformed]).reshape(-1, 3) @ turn
    room = 0.4 * np.ptp(x, axis=0).max()
    near = np.clip(surface.obstacles.reshape(-1, 3) @ turn, x.min(0) - room, x.max(0) + room)
    x = np.concatenate([x, near])
    return np.array([x.min(0), x.max(0)])


def show(axes: Axes, corners: np.ndarray, turn: np.ndarray, dim: int) -> None:
    """Show these corners to scale, with the directions of the coordinates."""
    axes.ignore_existing_data_limits = True
    axes.update_datalim(corners)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.03)
    axes.autoscale_view()
    axes.set_axis_off()
    for letter, direction in zip("xyz"[:dim], turn, strict=False):
        if np.linalg.norm(direction[:2]) < 0.5:  # it points at the viewer
            continue
        place: Any = {"xycoords": "axes fraction", "textcoords": "offset points", "color": "0.4"}
        arm = {"arrowstyle": "-", "color": "0.4", "shrinkA": 0, "shrinkB": 0, "linewidth": 0.7}
        tip = tuple(20.0 * direction[:2])
        axes.annotate(letter, (0.04, 0.05), tip, ha="center", va="center", arrowprops=arm, **place)


def _normals(tiles: np.ndarray) -> np.ndarray:
    return np.cross(tiles[:, 2] - tiles[:, 0], tiles[:, 3] - tiles[:, 1])

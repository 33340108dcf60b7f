"""The surface of a part, at rest and deformed, as small polygons."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pann_fem._files import replacing

# The azimuth and the elevation from which a part is seen, in degrees.
VIEW = (-55.0, 22.0)


@dataclass(frozen=True)
class Surface:
    """n facets (in 2D, cells), each a grid of g × g points; a triangle's has a collapsed side.

    Attributes:
        rest, deformed: (n, g, g, 3). The first grid direction × the second points outwards.
        values: By field, at the grid points, (n, g, g).
        obstacles: Their triangles, (m, 3, 3), or in 2D their segments, (m, 2, 3).
    """

    rest: np.ndarray
    deformed: np.ndarray
    values: dict[str, np.ndarray]
    obstacles: np.ndarray

    @property
    def dim(self) -> int:
        return int(self.obstacles.shape[1])

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = {"rest": self.rest, "deformed": self.deformed, **self.values}
        with replacing(path) as scratch:
            np.savez(scratch, obstacles=self.obstacles, **arrays)

    @classmethod
    def load(cls, path: Path) -> "Surface":
        with np.load(path) as stored:
            arrays = dict(stored)
        return cls(arrays.pop("rest"), arrays.pop("deformed"), arrays, arrays.pop("obstacles"))

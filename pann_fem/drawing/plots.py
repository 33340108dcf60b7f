"""The curves of a solve, as they are drawn."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Axis:
    label: str
    values: np.ndarray
    logarithmic: bool = False


@dataclass(frozen=True, eq=False)
class Plot:
    """A curve as it is drawn.

    Attributes:
        unstable: Whether each step is. None for a curve whose points are no steps.
        critical: The kind of each critical point, by the index of the step before it.
        band: The lower and the upper edge of the 90 % band, (2, n, 2).
        measured: Points to draw over it, (m, 2).
        legend: What the legend calls those.
    """

    x: Axis
    y: Axis
    unstable: np.ndarray | None
    critical: Mapping[int, str]
    band: np.ndarray | None
    measured: np.ndarray | None
    legend: str

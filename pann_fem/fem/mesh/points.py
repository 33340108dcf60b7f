"""When points count as the same, and how messages name one."""

from collections.abc import Sequence

import numpy as np

# Points that are closer than this share of the mesh's size count as the same.
CLOSE = 1e-9


def point_text(x: Sequence[float] | np.ndarray) -> str:
    return f"({', '.join(f'{value + 0.0:.4g}' for value in x)})"

"""The measures by which a model records the deformations that it was trained on."""

import numpy as np

MEASURES = ("stretch", "I1", "I2", "J")


def measures(F: np.ndarray) -> dict[str, np.ndarray]:
    """For F of shape (n, 3, 3): the principal stretches, (n, 3), and the invariants, (n, 1)."""
    stretch = np.linalg.svd(F, compute_uv=False)
    squares = stretch**2
    return {
        "stretch": stretch,
        "I1": squares.sum(-1, keepdims=True),
        "I2": (squares * np.roll(squares, 1, axis=-1)).sum(-1, keepdims=True),
        "J": stretch.prod(-1, keepdims=True),
    }


def ranges_seen(F: np.ndarray) -> dict[str, tuple[float, float]]:
    """The least and the greatest value of each measure, over F and the state of rest."""
    values = measures(np.concatenate([F, np.eye(3)[None]]))
    return {name: (float(value.min()), float(value.max())) for name, value in values.items()}

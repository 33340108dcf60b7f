"""Which settings are one batch."""

import numpy as np

# Settings within this share of every parameter's range differ by weighing, and not by design.
NEARLY_THE_SAME = 0.045


def batches(x: np.ndarray) -> np.ndarray:
    """The number of each row's batch, for settings x, (n, k), that are scaled to [−1, 1].

    No two settings of a batch are further apart than `NEARLY_THE_SAME`, so a dense row of
    settings does not merge into one. Batches are numbered in the sorted order of their settings.
    """
    if not x.size:
        return np.zeros(len(x), int)
    levels, which = np.unique(x, axis=0, return_inverse=True)
    labels = np.full(len(levels), -1)
    count = 0
    limit = 2.0 * NEARLY_THE_SAME + 1e-9
    for i, level in enumerate(levels):
        if labels[i] >= 0:
            continue
        distance = np.abs(levels - level).max(axis=1)
        near = np.flatnonzero((labels < 0) & (distance <= limit))
        low = level
        high = level
        for j in near[np.argsort(distance[near], kind="stable")]:
            wider = np.minimum(low, levels[j]), np.maximum(high, levels[j])
            if (wider[1] - wider[0]).max() <= limit:
                labels[j], (low, high) = count, wider
        count += 1
    return labels[which.ravel()]

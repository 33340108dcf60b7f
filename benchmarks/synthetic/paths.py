"""Load paths, and synthetic data along them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.synthetic.laws import ClosedForm
from pann_fem.data.dataset import Dataset, Series
from pann_fem.law.modes import relax

Family = Callable[..., ClosedForm]


@dataclass(frozen=True, eq=False)
class LoadPath:
    """Deformations F, (n, 3, 3), in which the stretches of the `free` axes are only a guess."""

    F: np.ndarray
    free: tuple[int, ...] = ()


def paper_paths(n: int = 101, reach: float = 0.5) -> dict[str, LoadPath]:
    """The paper's three calibration paths and its mixed test path, for s within ±reach."""
    s = np.linspace(-reach, reach, n)

    def path(stretches: tuple[ArrayLike, ...], shear: ArrayLike, *free: int) -> LoadPath:
        F = np.zeros((n, 3, 3))
        F[:, 0, 0], F[:, 1, 1], F[:, 2, 2] = stretches
        F[:, 0, 1] = shear
        return LoadPath(F, free)

    lateral = (1 + s) ** -0.5
    return {
        "uniaxial": path((1 + s, lateral, lateral), 0.0, 1, 2),
        "equibiaxial": path((1 + s, 1 + s, (1 + s) ** -2), 0.0, 2),
        "shear": path((1.0, 1.0, 1.0), s),
        "mixed": path((1 + s, lateral, lateral), 0.8 * s, 1, 2),
    }


def sample(
    family: Family, paths: Mapping[str, LoadPath], t: ArrayLike, names: Sequence[str] = ("t",)
) -> Dataset:
    """Full tensors along each path at each value of t, (m, k).

    `family` takes the k parameters, as arrays, and returns the law.
    """
    levels = np.asarray(t, float).reshape(-1, len(names)) if names else np.zeros((1, 0))

    def stress(F: np.ndarray, t: np.ndarray) -> np.ndarray:
        return family(*t.T).stress(F)

    def along(label: str, path: LoadPath) -> Iterable[Series]:
        F, t = np.tile(path.F, (len(levels), 1, 1)), np.repeat(levels, len(path.F), axis=0)
        if path.free:
            F = relax(stress, F, t, path.free)
        for parts in zip(*(np.split(a, len(levels)) for a in (F, stress(F, t), t)), strict=True):
            yield Series("tensor", parts[0], parts[1], parts[2], label=label)

    series = tuple(one for label, path in paths.items() for one in along(label, path))
    return Dataset(series, tuple(names), credit="Synthetic data from a closed-form law.")

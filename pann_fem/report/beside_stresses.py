"""How well a law meets the energies and the tangents that its data has beside stresses."""

import numpy as np

from pann_fem.data.dataset import Dataset, Series
from pann_fem.law.model import Model
from pann_fem.law.modes import SHEARS

_DISTORTIONS = np.array([*SHEARS, np.diag([1, -1, 0]), np.diag([0, 1, -1])])


def errors_beside_stresses(data: Dataset, model: Model) -> dict[str, float]:
    """The relative errors of the energies and of the tangents, where the data has any."""
    errors = {}
    for name in ("energy", "tangent"):
        tests = [one for one in data.series if getattr(one, name) is not None]
        pairs = [_compared(one, name, model) for one in tests]
        truth, found = np.concatenate([np.zeros((2, 0)), *pairs], axis=1)
        if size := np.nansum(truth**2):
            errors[name] = float(np.sqrt(np.nansum((found - truth) ** 2) / size))
    return errors


def _compared(test: Series, name: str, model: Model) -> np.ndarray:
    """The given values and the model's, (2, n).

    Of an incompressible law's tangent, those are the curvatures of ψ along paths that keep the
    volume, which the pressure does not enter.
    """
    both = [getattr(test, name), getattr(model, name)(test.F, test.t)]
    if name == "energy" or not model.incompressible:
        return np.reshape(both, (2, -1))
    dF = test.F[:, None] @ _DISTORTIONS
    dyads = np.einsum("nsij,nskl->nsijkl", dF, dF)

    def curvatures(A: np.ndarray, P: np.ndarray) -> np.ndarray:
        bent = np.where(dyads != 0.0, A[:, None] * dyads, 0.0).sum(axis=(2, 3, 4, 5))
        return np.ravel(bent + np.nansum(P[:, None] * (dF @ _DISTORTIONS), axis=(2, 3)))

    return np.array(list(map(curvatures, both, [test.P, model.stress(test.F, test.t)])))

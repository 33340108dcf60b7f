"""Exact tensors of smooth synthetic families of each symmetry, at 3 × 3 settings."""

from itertools import product

import numpy as np
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from benchmarks.materials import percent, timed_fit
from benchmarks.scorecard import Scorecard
from pann_fem.data import Dataset, tensors
from pann_fem.law.measures.symmetry import SYMMETRIES

STATES, STRAIN = 60, 0.25
# The seeds on which the fit was developed lie below this one.
FIRST_UNSEEN = 100
# The axes along which each symmetry is reinforced. Those of one group are alike.
_AXES = {
    "isotropic": [],
    "transverse": [[0]],
    "orthotropic": [[0], [1]],
    "tetragonal": [[0, 1], [2]],
    "cubic": [[0, 1, 2]],
}


class SmoothFamily:
    """Neo-Hooke's law that stiffens, with fibres. Each constant has a random course in t.

    The fibres of an even seed bear only tension. Those of an odd one follow a smooth polyconvex law
    in the stretches of a line and of the area across it.
    """

    def __init__(self, symmetry: str, seed: int) -> None:
        self._axes, self._slack = _AXES[symmetry], seed % 2 == 0
        self._rng = rng = np.random.default_rng(seed)
        self._sizes = np.exp(rng.uniform(-0.5, 0.5, 5)) * [1.0, 0.1, 5.0, 1.0, 0.5]
        self._rates, self._powers = rng.uniform(-0.5, 1.0, (5, 2)), rng.uniform(1.0, 3.0, 5)

    def energy(self, F: np.ndarray, t: np.ndarray) -> np.ndarray:
        courses = (1.0 + (t @ self._rates.T) / (2.0 * self._powers)) ** (2.0 * self._powers)
        mu, stiffening, bulk, *moduli = (self._sizes * courses).T
        C, J = F.mT @ F, np.linalg.det(F)
        first = np.trace(C, axis1=1, axis2=2) * J ** (-2.0 / 3.0) - 3.0
        psi = 0.5 * mu * first + stiffening * first**2 + 0.5 * bulk * (J - 1.0) ** 2
        for k, group in zip(moduli, self._axes, strict=False):
            for i in group:
                line, area = C[:, i, i], J**2 * np.linalg.inv(C)[:, i, i]
                smooth = 0.125 * (line**2 + area**2) - 0.5 * J
                psi = psi + k * (0.5 * np.maximum(line - 1.0, 0.0) ** 2 if self._slack else smooth)
        return np.asarray(psi)

    def stress(self, F: np.ndarray, t: np.ndarray) -> np.ndarray:
        steps = 1e-5 * np.eye(9).reshape(9, 3, 3)
        slopes = [self.energy(F + step, t) - self.energy(F - step, t) for step in steps]
        return np.asarray(np.transpose(slopes).reshape(-1, 3, 3) / 2e-5)

    def states(self, count: int) -> np.ndarray:
        rng = self._rng
        axes, turns = (Rotation.random(count, rng=rng).as_matrix() for _ in range(2))
        strains = axes * rng.uniform(-STRAIN, STRAIN, (count, 1, 3)) @ axes.mT
        return np.asarray(turns @ expm(strains))

    def data(self) -> Dataset:
        t = np.repeat([*product((0.0, 0.5, 1.0), repeat=2)], STATES, axis=0)
        F = self.states(len(t))
        return tensors(F, self.stress(F, t), t)

    def unseen(self, count: int = 500) -> tuple[np.ndarray, np.ndarray]:
        return self.states(count), self._rng.uniform(size=(count, 2))


def run(scorecard: Scorecard) -> None:
    seeds = range(FIRST_UNSEEN, FIRST_UNSEEN + (1 if scorecard.quick else 4))
    for symmetry, seed in product(filter(scorecard.wants, SYMMETRIES), seeds):
        name, truth = f"{symmetry}, seed {seed}", SmoothFamily(symmetry, seed)
        model = timed_fit(scorecard, name, truth.data(), symmetry=symmetry)
        F, t = truth.unseen()
        error = percent(model.stress(F, t), truth.stress(F, t))
        scorecard.record(f"{name}: error on unseen F and t (%)", error, at_most=0.5)

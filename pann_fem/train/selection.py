"""The choice of how a blend depends on t, by leaving values of t out.

With the neurons held, the stress is linear in the shares. All the data at one t then condenses to
a small triangular system, and hundreds of fits cost little more than one fit to the data itself.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch

from pann_fem.data.arrays import groups
from pann_fem.law.networks import amounts_at
from pann_fem.law.ops import Array
from pann_fem.train.blend import LINKS, Coordinates, Form, amount_layout, amount_weights
from pann_fem.train.layout import ops_of
from pann_fem.train.levenberg import Prior, levenberg_marquardt
from pann_fem.train.ops import tensor
from pann_fem.train.residuals import Residuals

STIFFNESSES = (1e-1, 3e-2, 1e-2, 3e-3, 3e-4, 3e-5)
ITERATIONS = 25


@dataclass(frozen=True)
class Levels:
    """The data at each value of t, as ‖R shares − y‖², in the units of the shares.

    Attributes:
        t, R, y: Of the shapes (g, k), (g, s, s) and (g, s).
        size: The loss of each level under a law without stress, (g,).
        floor: The loss that no shares remove.
    """

    t: np.ndarray
    R: np.ndarray
    y: np.ndarray
    size: np.ndarray
    floor: float

    @classmethod
    def of(cls, errors: Residuals, columns: np.ndarray) -> "Levels":
        t, s = errors.samples.t[errors.state], columns.shape[1] - 1
        levels = sorted(groups(t), key=lambda rows: tuple(t[rows[0]]))
        T = np.zeros((len(levels), s + 1, s + 1))
        for triangle, rows in zip(T, levels, strict=True):
            triangle[: len(rows)] = np.linalg.qr(columns[rows], mode="r")
        floor = errors.floor + (T[:, s, s] ** 2).sum()
        size, m = (T[:, :, s] ** 2).sum(axis=1), min(s, max(map(len, levels)))
        return cls(t[[rows[0] for rows in levels]], T[:, :m, :s], T[:, :m, s], size, floor)

    def folds(self, most: int) -> np.ndarray:
        """Masks of the levels to leave out together, (folds, g). The corners always stay."""
        inner = np.flatnonzero(((self.t > self.t.min(0)) & (self.t < self.t.max(0))).any(axis=1))
        count = min(len(inner), most)
        masks = np.zeros((count, len(self.t)), bool)
        masks[np.arange(len(inner)) % max(count, 1), inner] = True
        return masks


@dataclass(frozen=True)
class Candidate:
    """A form, fitted to all levels.

    Attributes:
        theta: The entries of θ after those of the neurons.
        left_out: The relative error of each level, when it was left out; empty without folds.
    """

    form: Form
    theta: np.ndarray
    loss: float
    left_out: np.ndarray


class _Mixtures:
    """The least-squares problems in (base, recipes, amounts), each on some of the levels."""

    def __init__(self, coordinates: Coordinates, levels: Levels, link: str, used: np.ndarray):
        self.arch, self.levels, self.link, self.used = coordinates.arch, levels, link, used
        self.floor, self.layout = levels.floor, amount_layout(self.arch)
        self.squared = coordinates.layout.squared[coordinates.n_neuron_weights :]

    def _split(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        s, r = self.levels.R.shape[2], self.arch.materials
        base, recipes, rest = np.split(theta, [s, s + s * r], axis=1)
        return base, recipes.reshape(-1, s, r), rest

    def _amounts(self, theta: Array, t: Array) -> Array:
        ops = ops_of(theta)
        bias = ops.constant([LINKS[self.link]])
        weights = amount_weights(self.layout.weights(theta), bias)
        return amounts_at(self.arch, weights, t, ops) / ops.softplus(bias)

    def errors(self, theta: np.ndarray) -> np.ndarray:
        """Of all levels, (b, g, s)."""
        base, recipes, rest = self._split(theta)
        amounts = self._amounts(rest[:, None], self.levels.t)
        shares = base[:, None] ** 2 + amounts @ (recipes**2).swapaxes(1, 2)
        return (self.levels.R @ shares[..., None])[..., 0] - self.levels.y

    def residuals(self, theta: np.ndarray, which: np.ndarray) -> np.ndarray:
        return (self.errors(theta) * self.used[which, :, None]).reshape(len(theta), -1)

    def jacobian(self, theta: np.ndarray, which: np.ndarray) -> Iterator[np.ndarray]:
        base, recipes, rest = self._split(theta)
        shape = (len(theta), len(self.levels.t), self.arch.materials, -1)
        copies = tensor(rest)[:, None, None].expand(shape).requires_grad_()
        amounts = self._amounts(copies, tensor(self.levels.t)[:, None]).diagonal(0, 2, 3)
        slopes = torch.autograd.grad(amounts.sum(), copies)[0].numpy()
        R = self.levels.R * self.used[which, :, None, None]
        by_recipe = 2.0 * recipes[:, None] * amounts.detach().numpy()[:, :, None]
        parts = [
            R * (2.0 * base[:, None, None]),
            (R[..., None] * by_recipe[:, :, None]).reshape(*R.shape[:3], -1),
            R @ recipes[:, None] ** 2 @ slopes,
        ]
        yield np.concatenate(parts, axis=-1).reshape(len(theta), -1, theta.shape[1])


def candidates(
    coordinates: Coordinates,
    levels: Levels,
    link: str,
    shapes: tuple[str, ...],
    folds: np.ndarray,
    shares: np.ndarray,
    rng: np.random.Generator,
    go_on: Callable[[float], bool],
) -> list[Candidate]:
    """Fit each shape to all levels and without each fold, from the stiffest to the most pliant."""
    after = slice(coordinates.n_neuron_weights, None)
    used = np.tile(np.vstack([np.ones(len(levels.t), bool), ~folds]), (len(shapes), 1))
    problems = _Mixtures(coordinates, levels, link, used)

    def fresh() -> np.ndarray:
        return coordinates.layout.vector(coordinates.unbiased(shares, rng))[after]

    theta, found = np.tile(fresh(), (len(used), 1)), []
    for stiffness in STIFFNESSES:
        forms = [Form(link, shape, stiffness) for shape in shapes]
        priors = [coordinates.prior(form) for form in forms]
        fixed = np.repeat([prior.fixed[after] for prior in priors], len(folds) + 1, axis=0)
        # A weight that a stiffer penalty drove to zero sits on a saddle: nudge it off.
        nudge = 0.1 * fresh()
        theta = np.where(np.abs(theta) < np.abs(nudge), nudge, theta)
        prior = Prior(fixed, priors[0].relative[after])
        theta, loss = levenberg_marquardt(
            problems, theta, prior, iterations=ITERATIONS, tolerance=1e-2, go_on=go_on
        )
        errors = np.sqrt((problems.errors(theta) ** 2).sum(axis=2) / (levels.size + 1e-300))
        for form, rows in zip(forms, np.split(np.arange(len(used)), len(forms)), strict=True):
            found.append(Candidate(form, theta[rows[0]], loss[rows[0]], errors[rows[1:]][folds]))
    return found


def choose(found: list[Candidate]) -> Candidate:
    """The closest fit among those that predict left-out levels about as well as the best."""
    scores = np.nan_to_num([one.left_out.mean() for one in found], nan=np.inf)
    good = [one for one, score in zip(found, scores, strict=True) if score <= 1.1 * scores.min()]
    return min(good, key=lambda one: one.loss)

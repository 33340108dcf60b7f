"""Fits of how a blend depends on t, many at once.

With the neurons held, the stress is linear in the shares. All the data at one t then condenses to
a small triangular system, and hundreds of fits cost little more than one fit to the data itself.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial import KDTree

from pann_fem.data.arrays import groups
from pann_fem.law.networks import amounts_at
from pann_fem.law.ops import Array
from pann_fem.train.blend import Coordinates, Form, amount_layout, amount_weights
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
        misfits: The relative error of each level, beyond what no shares remove.
        cost: The loss with the penalty.
        between: Its condensed stresses at places between neighbouring levels, (places, s).
        bulge: How far those stray, at most, from the straight line between the two levels.
        left_out: The relative error of each level, when it was left out; empty without folds.
    """

    form: Form
    theta: np.ndarray
    misfits: np.ndarray
    cost: float
    between: np.ndarray
    bulge: float
    left_out: np.ndarray

    @property
    def misfit(self) -> float:
        return float(self.misfits.mean())

    @property
    def score(self) -> float:
        return float(np.nan_to_num(self.left_out.mean(), nan=np.inf))


class _Mixtures:
    """The least-squares problems in (base, recipes, amounts), each on some of the levels."""

    def __init__(
        self, coordinates: Coordinates, levels: Levels, link: str, used: np.ndarray
    ) -> None:
        self.arch, self.levels, self.link, self.used = coordinates.arch, levels, link, used
        self.floor, self.layout = levels.floor, amount_layout(self.arch)
        self.squared = coordinates.layout.squared[coordinates.n_neuron_weights :]

    def _split(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        s, r = self.levels.R.shape[2], self.arch.materials
        base, recipes, rest = np.split(theta, [s, s + s * r], axis=1)
        return base, recipes.reshape(-1, s, r), rest

    def _amounts(self, theta: Array, t: Array) -> Array:
        weights, middle = amount_weights(self.layout.weights(theta), self.link)
        return amounts_at(self.arch, weights, t, ops_of(theta)) / middle

    def _stresses(self, theta: np.ndarray, t: np.ndarray) -> np.ndarray:
        base, recipes, rest = self._split(theta)
        amounts = self._amounts(rest[:, None], t)
        shares = base[:, None] ** 2 + amounts @ (recipes**2).swapaxes(1, 2)
        return (self.levels.R @ shares[..., None])[..., 0]

    def errors(self, theta: np.ndarray) -> np.ndarray:
        """Of all levels, (b, g, s)."""
        return self._stresses(theta, self.levels.t) - self.levels.y

    def between(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The stresses between neighbouring levels, and their bulge; see `Candidate`."""
        t, stresses, gaps = self.levels.t, [], []
        count = min(len(t), 2 * t.shape[1] + 1)
        for other in KDTree(t).query(t, range(2, count + 1))[1].T:
            here, there = self._stresses(theta, t), self._stresses(theta, t[other])
            size = np.linalg.norm(here + there, axis=2) / 2.0 + 1e-300
            for s in (0.15, 0.5):
                stresses.append(self._stresses(theta, t + s * (t[other] - t)))
                gaps.append(np.linalg.norm(stresses[-1] - here - s * (there - here), axis=2) / size)
        return np.hstack(stresses), np.nan_to_num(np.hstack(gaps).max(axis=1), nan=np.inf)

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


@dataclass(frozen=True)
class Search:
    """Fits of the mixture alone, which start near `shares`."""

    coordinates: Coordinates
    levels: Levels
    shares: np.ndarray
    go_on: Callable[[float], bool]

    def ladder(
        self, link: str, shapes: Sequence[str], folds: np.ndarray, rng: np.random.Generator
    ) -> Iterator[list[Candidate]]:
        """Fit each shape to all levels and without each fold, from stiff to pliant."""
        coordinates, levels, runs = self.coordinates, self.levels, len(folds) + 1
        after = slice(coordinates.n_neuron_weights, None)
        used = np.tile(np.vstack([np.ones(len(levels.t), bool), ~folds]), (len(shapes), 1))
        problems = _Mixtures(coordinates, levels, link, used)

        def fresh() -> np.ndarray:
            entries = [coordinates.unbiased(self.shares, rng) for _ in shapes]
            return np.repeat([coordinates.layout.vector(e)[after] for e in entries], runs, axis=0)

        theta = fresh()
        reach = np.where(problems.squared, 0.55, 0.3)
        reach[: -problems.layout.size] = 0.1
        for stiffness in STIFFNESSES:
            forms = [Form(link, shape, stiffness) for shape in shapes]
            priors = [coordinates.prior(form) for form in forms]
            fixed = np.repeat([prior.fixed[after] for prior in priors], runs, axis=0)
            prior = Prior(fixed, priors[0].relative[after], priors[0].quartic[after])
            # A weight that a stiffer penalty drove to zero sits on a saddle: nudge it off.
            nudge = fresh() * reach
            theta = np.where(np.abs(theta) < 0.1 * np.abs(nudge), nudge, theta)
            theta, loss = levenberg_marquardt(
                problems, theta, prior, iterations=ITERATIONS, tolerance=1e-2, go_on=self.go_on
            )
            cost = np.nan_to_num(loss + prior.value(theta, loss), nan=np.inf)
            errors = np.sqrt((problems.errors(theta) ** 2).sum(axis=2) / (levels.size + 1e-300))
            whole = zip(
                forms, range(0, len(used), runs), *problems.between(theta[::runs]), strict=True
            )
            yield [
                Candidate(
                    form,
                    theta[i],
                    errors[i],
                    cost[i],
                    between,
                    bulge,
                    errors[i + 1 : i + runs][folds],
                )
                for form, i, between, bulge in whole
            ]

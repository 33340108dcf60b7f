"""Least squares in the neurons alone, with the coefficients projected out."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pann_fem.train.blend.coefficients import (
    NonNegativeFit,
)
from pann_fem.train.blend.memory.unknowns import MemoryUnknowns
from pann_fem.train.blend.terms import Neurons, Terms, monomials
from pann_fem.train.levenberg import Prior

if TYPE_CHECKING:
    from pann_fem.train.blend.fitter import Fitter

# The share of the loss that it costs to have a neuron's slope over the range of the data, its bias
# and its angles of order one.
SLOPE_PENALTY, BIAS_PENALTY, ANGLE_PENALTY = 1e-4, 3e-5, 0.1


class VariableProjection:
    """The errors as a function of the neurons and angles alone, after Golub, Pereyra and Kaufman.

    θ holds, family by family, the slopes over the range of the data, the biases and the angles.
    The unknowns of the memory follow, if they are free.
    A slope that must not be negative is the square of its entry.
    """

    def __init__(self, fitter: "Fitter", terms: Terms, memory: MemoryUnknowns | None) -> None:
        self._memory = memory
        self._fitter = fitter
        self._terms = terms
        # Else the neurons would give way to the term that one mode cannot fix.
        self._guarded = np.tile(
            fitter.one_mode & (terms.names == "second"), fitter.partition.corners
        )
        self.floor = fitter.floor
        self._ranges = [fitter.ranges(terms, one) for one in terms.families]
        self._loss = fitter.solved(terms, 0.0).loss
        self._last: tuple[bytes, NonNegativeFit] | None = None
        tables = list(map(self._table, terms.families, self._ranges))
        table = np.hstack(tables + ([memory.table] if memory else []))
        values, squared, fixed, relative = table
        self.squared = squared > 0.0
        # What is at zero starts just above it, so that it can still grow.
        self.start = np.where(self.squared, np.sqrt(np.abs(values) + 1e-5), values)
        self.prior = Prior(fixed, relative, np.zeros(len(fixed)))

    def _table(self, one: Neurons, ranges: np.ndarray) -> np.ndarray:
        """For each entry of a family: its value, whether it is a square, and its two penalties."""
        plain = self._terms.plain
        squared = np.arange(len(ranges)) < len(ranges) - (not plain.incompressible)
        held = np.where(self._fitter.seen(self._terms, one), 0.0, np.inf)
        relative = np.where(squared, self._fitter.slope_costs(one), BIAS_PENALTY)
        slopes = one.W * ranges, squared, held, relative
        turning = ANGLE_PENALTY * (np.arange(one.angles.shape[1]) > 0)
        fixed = np.where(self._fitter.turning, 0.0, np.inf)
        parts = slopes, (one.bias, 0.0, 0.0, BIAS_PENALTY), (one.angles, 0.0, fixed, turning)
        return np.hstack([np.reshape(np.broadcast_arrays(*part), (4, -1)) for part in parts])

    def terms(self, theta: np.ndarray) -> Terms:
        values = np.where(self.squared, theta**2, theta)
        families = []
        for one, ranges in zip(self._terms.families, self._ranges, strict=True):
            ends = np.cumsum([one.W.size, len(one), one.angles.size])
            W, bias, angles, values = np.split(values, ends)
            W = W.reshape(one.W.shape) / ranges
            angles = angles.reshape(one.angles.shape)
            families.append(Neurons(one.family, W, bias, angles))
        memory = self._memory.memory(values) if self._memory else self._terms.memory
        return replace(self._terms, families=tuple(families), memory=memory)

    def _solution(self, theta: np.ndarray) -> NonNegativeFit:
        if self._last is None or self._last[0] != theta.tobytes():
            self._last = theta.tobytes(), self._fitter.solution(self.terms(theta), self._loss)
        return self._last[1]

    def residuals(self, theta: np.ndarray, which: np.ndarray) -> np.ndarray:
        solution = self._solution(theta[0])
        self._loss = min(self._loss, self.floor + float((solution.errors**2).sum()))
        penalties = (solution.ridge * solution.c)[:, self._guarded]
        return np.append(solution.errors[self._fitter.blocks.filled], penalties)[None]

    def jacobian(self, theta: np.ndarray, which: np.ndarray) -> Iterator[np.ndarray]:
        fitter = self._fitter
        terms = self.terms(theta[0])
        solution = self._solution(theta[0])
        equations, parts = fitter.data.equations, []
        coefficients = solution.c.reshape(len(solution.c), fitter.partition.corners, -1)
        coefficients = fitter.partition.at(coefficients, equations.t)
        for one, place, ranges in zip(terms.families, terms.places, self._ranges, strict=True):
            inputs = equations.inputs(terms.plain, one)
            c = coefficients[:, place]
            by_W, by_bias = inputs.derivatives(one.W, one.bias)
            parts += [(c[..., None] * by_W / ranges).reshape(len(c), -1), c * by_bias]
            for turn in np.eye(one.family.angles)[..., None] * np.eye(1, one.angles.shape[1]):
                turned = equations.inputs(
                    terms.plain, replace(one, angles=one.angles + 1e-7 * turn)
                )
                change = turned.stresses(one.W, one.bias) - inputs.stresses(one.W, one.bias)
                rate = 1e7 * (c * change).sum(axis=1, keepdims=True)
                parts.append(rate * monomials(terms.plain, equations.t))
        if self._memory:
            parts.append(
                self._memory.slopes(terms.memory, equations, coefficients[:, terms.of_memory])
            )
        J = np.hstack(parts) * np.where(self.squared, 2.0 * theta[0], 1.0)
        J = fitter.blocks(J)
        of_penalties = solution.change_of_penalties(J)[:, self._guarded].reshape(-1, J.shape[2])
        yield np.vstack([solution.projected(J)[fitter.blocks.filled], of_penalties])[None]

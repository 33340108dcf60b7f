"""One loss in θ, and the three optimisers that can minimise it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import minimize

from pann_fem.train.levenberg import GoOn, Prior, levenberg_marquardt
from pann_fem.train.weights.residuals import Residuals, Unpack

OPTIMISERS = ("lm", "adam", "slsqp")
# The paper's learning rate, and TensorFlow's default size of a batch, which the paper uses.
ADAM_RATE, ADAM_BATCH = 0.002, 32


@dataclass(frozen=True)
class Loss:
    """The errors of some samples as a function of θ, with a penalty."""

    errors: Residuals
    unpack: Unpack
    squared: np.ndarray
    prior: Prior

    @property
    def floor(self) -> float:
        return self.errors.floor

    def residuals(self, theta: np.ndarray, which: np.ndarray) -> np.ndarray:
        return self.errors(self.unpack(theta[0]))[None]

    def jacobian(self, theta: np.ndarray, which: np.ndarray) -> Iterator[np.ndarray]:
        return (block[None] for block in self.errors.jacobian(self.unpack, theta[0]))

    def loss(self, theta: np.ndarray) -> float:
        r = self.errors(self.unpack(theta))
        return float(self.floor + r @ r)

    def cost(self, theta: np.ndarray) -> float:
        """The loss with the penalty; infinite in place of NaN."""
        loss = self.loss(theta)
        cost = loss + self.prior.value(theta, loss)
        return float(cost) if np.isfinite(cost) else np.inf

    def lm(self, theta: np.ndarray, iterations: int, tolerance: float, go_on: GoOn) -> np.ndarray:
        return levenberg_marquardt(
            self, theta[None], self.prior, iterations=iterations, tolerance=tolerance, go_on=go_on
        )[0][0]

    def adam(
        self, theta: np.ndarray, epochs: int, rng: np.random.Generator, go_on: GoOn
    ) -> np.ndarray:
        """Adam on shuffled batches. Returns the best θ at the end of an epoch."""
        n, moving = len(self.errors.samples), np.isfinite(self.prior.fixed)
        best = theta * moving
        least = self.cost(best)
        variable = torch.from_numpy(theta := best.copy())
        optimiser = torch.optim.Adam([variable], lr=ADAM_RATE, eps=1e-12)
        for _ in range(epochs):
            if not go_on(loss := self.loss(theta)):
                break
            for rows in np.array_split(rng.permutation(n), -(-n // ADAM_BATCH)):
                g = self.errors.gradient(self.unpack, theta, rows)[1] * n / len(rows)
                g += 2.0 * self.prior.half_gradient(theta, loss)
                variable.grad = torch.from_numpy(moving * g)
                optimiser.step()  # in place, so θ moves too
            if (cost := self.cost(theta)) < least:
                best, least = theta.copy(), cost
        return best

    def slsqp(self, theta: np.ndarray, iterations: int, go_on: GoOn) -> np.ndarray:
        """SciPy's SLSQP on the logarithm of the cost. Returns the best θ that it met."""
        moving = np.isfinite(self.prior.fixed)
        best = theta * moving
        least = self.cost(best)

        def logarithm(x: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal best, least
            x = x * moving
            loss, g = self.errors.gradient(self.unpack, x)
            loss += self.floor
            cost = loss + float(self.prior.value(x, loss))
            if not (np.isfinite(cost) and np.isfinite(g).all()):
                return 1e3, np.zeros_like(x)
            if cost < least:
                best, least = x, cost
            g = g * (1.0 + self.prior.relative @ x**2) + 2.0 * self.prior.half_gradient(x, loss)
            return np.log(cost), moving * g / cost

        def watch(_: np.ndarray) -> None:
            if not go_on(least):
                raise StopIteration

        options = {"maxiter": iterations, "ftol": 1e-12}
        minimize(logarithm, best, jac=True, method="SLSQP", callback=watch, options=options)
        return best

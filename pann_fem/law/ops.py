"""The handful of operations over which the law is written, and their NumPy form.

Beyond these the law uses only arithmetic, indexing and broadcasting. Every array keeps a last
axis, of length 1 for a scalar, so that an array of symbols never decays to a bare symbol.
"""

from collections.abc import Callable, Iterator, Sequence
from math import pi
from typing import Any, Protocol

import numpy as np
import scipy

Array = Any
# The functions of one number that a graph, a form and an exported routine can hold.
FUNCTIONS: tuple[str, ...] = ("softplus", "sigmoid", "relu", "step", "exp", "log", "sqrt", "erf")
FUNCTIONS += ("sin", "cos", "atan")


def derivatives(name: str, x: Array, y: Array, apply: Callable[..., Array]) -> Iterator[Array]:
    """f′ and f″ of y = f(x), up to one that vanishes. `apply(name, x)` gives other functions."""
    match name:
        case "softplus":
            yield (slope := apply("sigmoid", x))
            yield slope * (1.0 - slope)
        case "sigmoid":
            yield (slope := y * (1.0 - y))
            yield slope * (1.0 - 2.0 * y)
        case "relu":
            yield apply("step", x)
        case "exp":
            yield from (y, y)
        case "log":
            yield (slope := 1.0 / x)
            yield -slope * slope
        case "reciprocal":
            yield -(y * y)
            yield 2.0 * y * y * y
        case "sqrt":
            yield (slope := 0.5 / y)
            yield -2.0 * slope * slope * slope
        case "erf":
            yield (slope := 2.0 / pi**0.5 * apply("exp", -x * x))
            yield -2.0 * x * slope
        case "sin":
            yield apply("cos", x)
            yield -y
        case "cos":
            yield -apply("sin", x)
            yield -y
        case "atan":
            yield (slope := 1.0 / (1.0 + x * x))
            yield -2.0 * x * slope * slope


class Ops(Protocol):
    """A back end. All but the first four work element by element."""

    def constant(self, values: Sequence[float]) -> Array: ...

    def matvec(self, W: Array, x: Array) -> Array:
        """(..., m, n) times (..., n), with the leading axes broadcast."""

    def sum(self, x: Array) -> Array:
        """The sum over the last axis, which is kept."""

    def join(self, parts: Sequence[Array]) -> Array:
        """Concatenate along the last axis, with the leading axes broadcast."""

    def softplus(self, z: Array) -> Array: ...

    def sigmoid(self, z: Array) -> Array: ...

    def relu(self, z: Array) -> Array: ...

    def exp(self, z: Array) -> Array: ...

    def log(self, z: Array) -> Array: ...

    def sqrt(self, z: Array) -> Array: ...

    def cbrt(self, z: Array) -> Array: ...

    def erf(self, z: Array) -> Array: ...

    def sin(self, z: Array) -> Array: ...

    def cos(self, z: Array) -> Array: ...

    def atan(self, z: Array) -> Array: ...

    def step(self, z: Array) -> Array:
        """1 where z is positive, and else 0."""

    def gate(self, truth: Array, z: Array) -> Array:
        """z where the truth is 1, and else 0, even if z is not finite."""


class NumpyOps:
    """The NumPy back end."""

    def constant(self, values: Sequence[float]) -> Array:
        return np.array(values, dtype=float)

    def matvec(self, W: Array, x: Array) -> Array:
        return x @ W.T if W.ndim == 2 else np.einsum("...ij,...j->...i", W, x)

    def sum(self, x: Array) -> Array:
        return np.einsum("...i->...", x)[..., None]

    def join(self, parts: Sequence[Array]) -> Array:
        batch = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        return np.concatenate([np.broadcast_to(p, (*batch, p.shape[-1])) for p in parts], axis=-1)

    def softplus(self, z: Array) -> Array:
        return np.maximum(z, 0.0) + np.log1p(np.exp(-np.abs(z)))

    def sigmoid(self, z: Array) -> Array:
        return scipy.special.expit(z)

    def relu(self, z: Array) -> Array:
        return np.maximum(z, 0.0)

    def exp(self, z: Array) -> Array:
        return np.exp(z)

    def log(self, z: Array) -> Array:
        return np.log(z)

    def sqrt(self, z: Array) -> Array:
        return np.sqrt(z)

    def cbrt(self, z: Array) -> Array:
        return np.cbrt(z)

    def erf(self, z: Array) -> Array:
        return scipy.special.erf(z)

    def sin(self, z: Array) -> Array:
        return np.sin(z)

    def cos(self, z: Array) -> Array:
        return np.cos(z)

    def atan(self, z: Array) -> Array:
        return np.arctan(z)

    def step(self, z: Array) -> Array:
        return np.heaviside(z, 0.0)

    def gate(self, truth: Array, z: Array) -> Array:
        return np.where(truth > 0.0, z, 0.0)


NUMPY: Ops = NumpyOps()

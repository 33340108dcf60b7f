"""What torch's core operators do to tensors of symbols, by their names."""

from collections.abc import Callable
from functools import partial, reduce
from math import pi, prod
from operator import add, mul
from typing import Any

import numpy as np

from pann_fem.law.ops import FUNCTIONS
from pann_fem.train.freezing.symbols import Symbols, is_symbolic, objects

Rule = Callable[..., Any]
# These only move entries about, so torch itself can do that to their numbers.
MOVES = (
    *("alias", "as_strided", "cat", "clone", "constant_pad_nd", "copy", "detach", "diagonal"),
    *("diagonal_scatter", "expand", "flip", "gather", "index", "index_select"),
    *("lift_fresh_copy", "permute", "repeat", "scatter", "select", "select_scatter", "slice"),
    *("slice_scatter", "split_with_sizes", "squeeze", "unsqueeze", "view"),
)
# Torch would write these with branches, of which the idle one may overflow.
KEPT_WHOLE = (
    *("softplus", "softplus_backward", "logaddexp", "logsumexp", "log_sigmoid_forward"),
    *("elu", "celu", "mish", "linalg_vector_norm"),
)
# The greatest matrix whose determinant is written out.
_LARGEST = 4
# From this threshold on, torch's softplus is taken for the exact one.
_EXACT = 20.0


def _tanh(s: Symbols, x: Any) -> Any:
    return 2.0 * s.apply("sigmoid", 2.0 * x) - 1.0


def _greater(s: Symbols, a: Any, b: Any) -> Any:
    return s.apply("step", a - b)


def _maximum(s: Symbols, a: Any, b: Any) -> Any:
    """At a tie it has the slope of a."""
    return s.chosen(_greater(s, b, a), b, a)


def _minimum(s: Symbols, a: Any, b: Any) -> Any:
    return s.chosen(_greater(s, a, b), b, a)


def _magnitude(s: Symbols, x: Any) -> Any:
    return _maximum(s, x, -x)


def _clamp(s: Symbols, x: Any, low: Any = None, high: Any = None) -> Any:
    x = x if low is None or np.all(low == -np.inf) else _maximum(s, x, low)
    return x if high is None or np.all(high == np.inf) else _minimum(s, x, high)


def _softplus(s: Symbols, x: Any, beta: Any = 1.0, threshold: Any = _EXACT) -> Any:
    smooth = s.apply("softplus", beta * x) / beta
    return smooth if threshold >= _EXACT else s.chosen(_greater(s, beta * x, threshold), x, smooth)


def _asinh(s: Symbols, x: Any) -> Any:
    sign = 1.0 - 2.0 * _greater(s, 0.0, x)
    return sign * s.log(sign * x + s.apply("sqrt", x * x + 1.0))


def _expm1(s: Symbols, x: Any) -> Any:
    series = x * (1.0 + x / 2.0 * (1.0 + x / 3.0 * (1.0 + x / 4.0 * (1.0 + x / 5.0))))
    return s.chosen(_greater(s, x * x, 1e-6), s.apply("exp", x) - 1.0, series)


def _elu(s: Symbols, x: Any, alpha: Any = 1.0, scale: Any = 1.0, rate: Any = 1.0) -> Any:
    above = s.apply("relu", x)
    return scale * (above + alpha * (s.apply("exp", rate * (x - above)) - 1.0))


def _gelu(s: Symbols, x: Any, approximate: str = "none") -> Any:
    if approximate == "tanh":
        return 0.5 * x * (1.0 + _tanh(s, (2.0 / pi) ** 0.5 * (x + 0.044715 * x * x * x)))
    return 0.5 * x * (1.0 + s.apply("erf", 0.5**0.5 * x))


def _logaddexp(s: Symbols, a: Any, b: Any) -> Any:
    return a + s.apply("softplus", b - a)


def _asin(s: Symbols, x: Any) -> Any:
    return s.apply("atan", x * s.power(1.0 - x * x, -0.5))


def _hyperbolic(sign: float, s: Symbols, x: Any) -> Any:
    return 0.5 * (s.apply("exp", x) + sign * s.apply("exp", -x))


def _equal(s: Symbols, a: Any, b: Any) -> Any:
    return 1.0 - _greater(s, a, b) - _greater(s, b, a)


def _divided(s: Symbols, a: Any, b: Any, rounding_mode: str | None = None) -> Any:
    if rounding_mode:
        raise NotImplementedError
    return a * s.reciprocal(b)


# Each takes arrays of terms, whether torch was given tensors or numbers.
POINTWISE: dict[str, Rule] = {
    **{name: partial(lambda name, s, x: s.apply(name, x), name) for name in FUNCTIONS},
    "add": lambda s, a, b, alpha=1.0: a + alpha * b,
    "sub": lambda s, a, b, alpha=1.0: a - alpha * b,
    "mul": lambda s, a, b: a * b,
    "div": _divided,
    "neg": lambda s, x: -x,
    "reciprocal": Symbols.reciprocal,
    "pow": Symbols.power,
    "rsqrt": lambda s, x: s.power(x, -0.5),
    "log": Symbols.log,
    "log1p": lambda s, x: s.log(1.0 + x),
    "log2": lambda s, x: s.log(x) / np.log(2.0),
    "log10": lambda s, x: s.log(x) / np.log(10.0),
    "expm1": _expm1,
    "erfc": lambda s, x: 1.0 - s.apply("erf", x),
    "tan": lambda s, x: _divided(s, s.apply("sin", x), s.apply("cos", x)),
    "asin": _asin,
    "acos": lambda s, x: pi / 2.0 - _asin(s, x),
    "tanh": _tanh,
    "sinh": partial(_hyperbolic, -1.0),
    "cosh": partial(_hyperbolic, 1.0),
    "asinh": _asinh,
    "atanh": lambda s, x: 0.5 * (s.log(1.0 + x) - s.log(1.0 - x)),
    "softplus": _softplus,
    "softplus_backward": lambda s, slope, x, beta, _: slope * s.apply("sigmoid", beta * x),
    "logaddexp": _logaddexp,
    "log_sigmoid_forward": lambda s, x: (objects(-_softplus(s, -x)), None),
    "mish": lambda s, x: x * _tanh(s, _softplus(s, x)),
    "elu": _elu,
    "celu": lambda s, x, alpha=1.0: _elu(s, x, alpha, 1.0, 1.0 / alpha),
    "gelu": _gelu,
    "leaky_relu": lambda s, x, slope=0.01: slope * x + (1.0 - slope) * s.apply("relu", x),
    "abs": _magnitude,
    "sign": lambda s, x: _greater(s, x, 0.0) - _greater(s, 0.0, x),
    "maximum": _maximum,
    "minimum": _minimum,
    "clamp": _clamp,
    "hardtanh": lambda s, x, low=-1.0, high=1.0: _clamp(s, x, low, high),
    # A truth is 1 or 0.
    "gt": _greater,
    "lt": lambda s, a, b: _greater(s, b, a),
    "ge": lambda s, a, b: 1.0 - _greater(s, b, a),
    "le": lambda s, a, b: 1.0 - _greater(s, a, b),
    "eq": _equal,
    "ne": lambda s, a, b: 1.0 - _equal(s, a, b),
    **dict.fromkeys(("logical_not", "bitwise_not"), lambda s, x: 1.0 - x),
    **dict.fromkeys(("logical_and", "bitwise_and"), lambda s, a, b: a * b),
    **dict.fromkeys(("logical_or", "bitwise_or"), lambda s, a, b: a + b - a * b),
    "where": Symbols.chosen,
}


def _axes(dim: Any) -> Any:
    return [dim] if isinstance(dim, int) else dim


def _folded(
    join: Rule, s: Symbols, x: Any, dim: Any = None, keepdim: bool = False, **_: Any
) -> Any:
    def fold(terms: list[Any]) -> Any:
        return objects(reduce(partial(join, s), terms))[()]

    return s.reduced(fold, x, _axes(dim), keepdim)


def _sum(s: Symbols, x: Any, dim: Any = None, keepdim: bool = False, **_: Any) -> Any:
    return s.summed(x, _axes(dim), keepdim)


def _mean(s: Symbols, x: Any, *arguments: Any, **keys: Any) -> Any:
    total = _sum(s, x, *arguments, **keys)
    return total * (total.size / x.size)


def _extreme(join: Rule, s: Symbols, x: Any, *arguments: Any) -> Any:
    """Along an axis, torch gives the indices too."""
    return (_folded(join, s, x, *arguments), None) if arguments else _folded(join, s, x)


def _variance(
    s: Symbols, x: Any, dim: Any = None, correction: Any = None, keepdim: bool = False
) -> Any:
    deviation = x - _mean(s, x, dim, True)
    total = _sum(s, deviation * deviation, dim, keepdim)
    return total / (x.size / total.size - (1.0 if correction is None else correction))


def _norm(
    s: Symbols, x: Any, p: float = 2, dim: Any = None, keepdim: bool = False, **_: Any
) -> Any:
    if not 0.0 < p < np.inf:
        raise NotImplementedError
    powers = s.power(x if p % 2 == 0 else _magnitude(s, x), float(p))
    return s.power(s.summed(powers, _axes(dim), keepdim), 1.0 / p)


def _log_softmax(s: Symbols, x: Any, dim: int, _: bool) -> Any:
    return x - _folded(_logaddexp, s, x, dim, True)


def _index_put(s: Symbols, x: Any, indices: Any, values: Any, accumulate: bool = False) -> Any:
    x, values = s.terms(x).copy(), s.terms(values)
    if masks := [one for one in indices if is_symbolic(one)]:
        if len(indices) > 1 or values.ndim:
            raise NotImplementedError
        mask = masks[0].reshape(masks[0].shape + (1,) * (x.ndim - masks[0].ndim))
        return s.chosen(mask, values + x if accumulate else values, x)
    where: Any = tuple(slice(None) if one is None else one.numpy() for one in indices)
    if accumulate:
        np.add.at(x, where, np.broadcast_to(values, x[where].shape))
    else:
        x[where] = values
    return x


def _layer_norm(s: Symbols, x: Any, shape: Any, weight: Any, bias: Any, eps: float) -> Any:
    axes = range(-len(shape), 0)
    x = x - s.summed(x, axes, True) / prod(shape)
    x = x * s.power(s.summed(x * x, axes, True) / prod(shape) + eps, -0.5)
    x = x if weight is None else x * s.terms(weight)
    return x if bias is None else x + s.terms(bias), None, None


def _batch_norm(
    s: Symbols, x: Any, weight: Any, bias: Any, mean: Any, variance: Any, _: float, eps: float
) -> Any:
    factor = (variance + eps) ** -0.5 * (1.0 if weight is None else weight)
    shift = (0.0 if bias is None else bias) - mean * factor
    across = (-1,) + (1,) * (x.ndim - 2)
    return x * s.terms(factor).reshape(across) + s.terms(shift).reshape(across), None, None


def _small(s: Symbols, A: Any) -> Any:
    if A.shape[-1] > _LARGEST:
        raise NotImplementedError
    return s.terms(A)


def _slogdet(s: Symbols, A: Any) -> Any:
    J = s.determinant(_small(s, A))
    return objects(POINTWISE["sign"](s, J)), s.log(_magnitude(s, J)), None, None


def _solve(s: Symbols, A: Any, B: Any, left: bool = True, **_: Any) -> Any:
    inverse, B = s.inverse(_small(s, A)), s.terms(B)
    if B.ndim == 1 or B.shape == A.shape[:-1]:
        return s.summed(inverse * B[..., None, :], [-1]), None, None, None
    first, second = (inverse, B) if left else (B, inverse)
    return s.summed(first[..., None] * second[..., None, :, :], [-2]), None, None, None


def _addmm(s: Symbols, bias: Any, a: Any, b: Any, beta: float = 1.0, alpha: float = 1.0) -> Any:
    return float(beta) * s.terms(bias) + float(alpha) * s.product(a, b)


# Each takes its arguments as they come.
OTHERS: dict[str, Rule] = {
    "sum": _sum,
    "mean": _mean,
    "prod": partial(_folded, lambda s, a, b: mul(a, b)),
    "amax": partial(_folded, _maximum),
    "amin": partial(_folded, _minimum),
    "max": partial(_extreme, _maximum),
    "min": partial(_extreme, _minimum),
    "var": _variance,
    "logsumexp": partial(_folded, _logaddexp),
    "cumsum": lambda s, x, dim, **_: np.frompyfunc(add, 2, 1).accumulate(x, axis=dim),
    "linalg_vector_norm": _norm,
    "_log_softmax": _log_softmax,
    "_softmax": lambda s, *arguments: s.apply("exp", _log_softmax(s, *arguments)),
    "index_put": _index_put,
    "native_layer_norm": _layer_norm,
    "_native_batch_norm_legit_no_training": _batch_norm,
    "mm": Symbols.product,
    "bmm": Symbols.product,
    "addmm": _addmm,
    "_linalg_det": lambda s, A: (s.determinant(_small(s, A)), None, None),
    "_linalg_slogdet": _slogdet,
    "linalg_inv_ex": lambda s, A, **_: (s.inverse(_small(s, A)), None),
    "_linalg_solve_ex": _solve,
}

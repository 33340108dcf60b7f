"""Users' numbers, F and t as checked arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pann_fem.errors import InputError, unknown


def as_array(value: Any) -> np.ndarray:
    """Also of a torch tensor that requires a gradient, or lies on another device."""
    return np.asarray(value.detach().cpu() if hasattr(value, "requires_grad") else value)


def finite_array(value: Any, what: str) -> np.ndarray:
    """`value` as an array of finite floats."""
    try:
        array = as_array(value)
        if array.dtype.kind not in "iuf":
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(f"{what} must be real numbers, not {value!r:.60}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} holds NaN or infinity: give finite numbers.")
    return array.astype(float, copy=False)


def numbers(value: Any, what: str, shape: tuple[int, ...] = ()) -> np.ndarray:
    """`value` as finite numbers of the given shape."""
    array = finite_array(value, what)
    if array.shape != shape or abs(array).max() > 1e30:
        wanted = f"{shape[0]} numbers" if shape else "a number"
        raise InputError(f"{what} must be {wanted} of at most 1e30, not {value!r:.60}.")
    return array


def deformation_array(F: Any) -> np.ndarray:
    """F, of shape (..., 3, 3)."""
    array = finite_array(F, "F")
    if array.shape[-2:] != (3, 3):
        raise InputError(
            f"F must have the shape (..., 3, 3), not {array.shape}; for plane strain set F33 = 1."
        )
    return array


def in_order(t: Mapping[str, Any], names: Sequence[str]) -> list[Any]:
    """The values of a dict of parameters, in the order of the model."""
    for name in t:
        if name not in names:
            raise unknown("parameter", name, names)
    if missing := [name for name in names if name not in t]:
        raise InputError(f"t lacks the parameter {missing[0]!r}: give it a value.")
    return [t[name] for name in names]


def wrong_count(names: Sequence[str], given: str) -> InputError:
    """The error for a t that does not match the model's parameters."""
    if not names:
        return InputError(f"this model has no parameter, but got {given}: leave t out.")
    return InputError(
        f"this model has {len(names)} parameter(s), {', '.join(map(repr, names))}, "
        f"but got {given}: give t one value for each."
    )


def parameter_array(t: Any, names: Sequence[str]) -> np.ndarray:
    """t, of shape (..., k)."""
    if isinstance(t, Mapping):
        columns = [finite_array(value, "t") for value in in_order(t, names)]
        batch = common_shape(*(column.shape for column in columns))
        t = np.stack([np.broadcast_to(c, batch) for c in columns], axis=-1) if names else None
    if t is None:
        if names:
            raise wrong_count(names, "no t")
        return np.zeros(0)
    array = finite_array(t, "t")
    if len(names) == 1 and array.shape[-1:] != (1,):
        array = array[..., None]
    if array.shape[-1:] != (len(names),):
        raise wrong_count(names, f"t of shape {array.shape}")
    return array


def common_shape(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape to which the points of several arguments broadcast."""
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(
            f"the arguments hold {' and '.join(map(str, shapes))} points, which do not broadcast: "
            "give one t for all points, or one for each."
        ) from None

"""A torch energy, exported by torch and run once on symbols."""

import logging
import operator
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from io import StringIO
from typing import Any

import numpy as np
import torch
from torch.fx import Interpreter
from torch.fx.experimental.proxy_tensor import make_fx
from torch.utils._pytree import tree_leaves, tree_map

from pann_fem.errors import InputError
from pann_fem.law.network.listing import Operations
from pann_fem.train.freezing.operators import KEPT_WHOLE, MOVES, OTHERS, POINTWISE
from pann_fem.train.freezing.symbols import Symbols, is_symbolic, objects

# An energy may squeeze the axis of a single point away.
POINTS = 2
_CURES = dict.fromkeys(
    ("eig", "svd"), "it has no derivative at equal stretches; take train.layers.norm or invariants"
)
_CURES["index"] = "what is picked depends on F or t; take torch.where"


def traced(
    energy: torch.nn.Module, F: torch.Tensor, t: torch.Tensor
) -> tuple[Operations, dict[str, np.ndarray]]:
    """The operations and the weights of ψ(F, t), of which these are `POINTS` examples."""
    table = torch.export.default_decompositions()
    for overload in [one for one in table.keys() if _name(one) in KEPT_WHOLE]:  # noqa: SIM118
        table.pop(overload)
    try:
        with _quietly():
            # This writes out the gradients that an energy takes itself, as to normalise it.
            plain = make_fx(energy)(F, t)
            module = torch.export.export(plain, (F, t)).run_decompositions(table).module()
    except Exception as error:
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0]
        if "data-dependent" in cause.lower() or "DataDependent" in type(error).__name__:
            cause = "it branches on the value of a tensor; use torch.where"
        raise InputError(f"torch.export cannot trace the energy: {cause:.200}.") from error
    symbols = Symbols(t.shape[-1])
    inputs = (np.stack([one] * POINTS) for one in (symbols.F, symbols.t))
    with torch.no_grad(), np.errstate(all="ignore"):
        (psi,) = tree_leaves(_OnSymbols(module, symbols).run(*inputs))
    return symbols.listed(symbols.terms(psi).flat[0])


@contextmanager
def _quietly() -> Iterator[None]:
    """Torch prints the whole graph where it fails."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stderr(StringIO()):
            yield
    finally:
        logging.disable(before)


def _name(target: Any) -> str:
    return str(getattr(target, "overloadpacket", target).__name__)


def _in_double(value: Any) -> Any:
    """And on the CPU, whatever the network was trained in."""
    if isinstance(value, torch.Tensor):
        return value.detach().to("cpu", _in_double(value.dtype))
    if isinstance(value, torch.dtype) and value.is_floating_point:
        return torch.float64
    return torch.device("cpu") if isinstance(value, torch.device) else value


class _OnSymbols(Interpreter):
    """What depends on neither F nor t is left to torch."""

    def __init__(self, module: torch.fx.GraphModule, symbols: Symbols) -> None:
        super().__init__(module)
        self.extra_traceback = False
        self._symbols = symbols

    def call_module(self, *_: Any) -> None:
        """Only the guards of the shapes are left as one."""

    def call_function(self, target: Any, args: Any, kwargs: Any) -> Any:
        if target is operator.getitem:
            return target(*args)
        name = _name(target)
        if name.startswith(("_assert", "_linalg_check")):
            return None
        args, kwargs = tree_map(_in_double, (args, kwargs))
        try:
            if torch.Tag.nondeterministic_seeded in getattr(target, "tags", ()):
                raise NotImplementedError
            if name.endswith("_like") and is_symbolic(args[0]):
                args = torch.zeros(args[0].shape, dtype=torch.float64), *args[1:]
            if not any(map(is_symbolic, tree_leaves((args, kwargs)))):
                return _in_double(target(*args, **kwargs))
            found = self._on_symbols(name, target, args, kwargs)
        except NotImplementedError:
            cures = (cure for key, cure in _CURES.items() if key in name)
            cure = next(cures, "write it with tensor algebra and smooth functions")
            operation = name.strip("_").removesuffix("_ex").replace("linalg_", "linalg.")
            raise InputError(f"torch's operator {operation} cannot be frozen: {cure}.") from None
        return found if isinstance(found, tuple | list) else objects(found)

    def _on_symbols(self, name: str, target: Any, args: Any, kwargs: Any) -> Any:
        symbols = self._symbols
        if name == "_to_copy" and kwargs.get("dtype") in (None, torch.float64):
            return args[0]
        if name in MOVES and "reduce" not in kwargs:
            return self._moved(name, target, args, kwargs)
        if name in POINTWISE:
            given = (x if x is None or isinstance(x, str) else symbols.terms(x) for x in args)
            return POINTWISE[name](symbols, *given, **kwargs)
        if name in OTHERS:
            return OTHERS[name](symbols, *args, **kwargs)
        raise NotImplementedError

    def _moved(self, name: str, target: Any, args: Any, kwargs: Any) -> Any:
        """Torch moves the numbers of the entries. Where it fills in zeros, those stay zero."""
        entries: list[Any] = [0.0]

        def numbered(value: Any) -> Any:
            is_real = isinstance(value, torch.Tensor) and value.is_floating_point()
            if not (is_symbolic(value) or is_real or isinstance(value, float)):
                return value
            terms = self._symbols.terms(value)
            numbers = torch.arange(len(entries), len(entries) + terms.size, dtype=torch.float64)
            entries.extend(terms.flat)
            return numbers.item() if isinstance(value, float) else numbers.reshape(terms.shape)

        if name in ("constant_pad_nd", "scatter") and type(args[-1]) is int:
            args = *args[:-1], float(args[-1])
        try:
            found = target(*tree_map(numbered, args), **kwargs)
        except (IndexError, RuntimeError):  # an index that depends on F or t
            raise NotImplementedError from None
        return tree_map(lambda numbers: objects(objects(entries)[numbers.long().numpy()]), found)

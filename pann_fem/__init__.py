"""Parametrised, polyconvex neural-network hyperelasticity for dolfinx."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pann_fem.errors import InputError, PannError, PannWarning, RunError

if TYPE_CHECKING:
    from pann_fem.fem.material.learned import Material
    from pann_fem.law.checks import check
    from pann_fem.law.model import Model, load

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "Material",
    "Model",
    "PannError",
    "PannWarning",
    "RunError",
    "check",
    "load",
]
# Each is imported on first use. So training needs no dolfinx, and `pann-fem --help` no NumPy.
_HOMES = {
    "Material": "fem.material.learned",
    "Model": "law.model",
    "check": "law.checks",
    "load": "law.model",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

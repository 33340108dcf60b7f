"""The look of all pictures, and their files. Users' names are never read as mathtext."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from pann_fem._outputs import SEAL, sealed

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "0.92",
    "font.size": 9,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "pann-fem",
}


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def rendered(figure: Figure, kind: str, dpi: int, creator: str = "pann-fem") -> bytes:
    """As a "png", "svg" or "pdf" file. Programs that edit a PNG file drop its creator."""
    content = io.BytesIO()
    metadata = {"Software": creator} if kind == "png" else {"Creator": f"{creator}, {SEAL}"}
    with styled():
        figure.savefig(content, format=kind, dpi=dpi, metadata=metadata)
    return sealed(content.getvalue())

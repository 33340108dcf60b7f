"""The look of all pictures, and their files. Users' names are never read as mathtext."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Locator, LogLocator, MaxNLocator, NullLocator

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


class _LogTicks(Locator):
    """Powers of ten, and numbers between them where the range holds too few."""

    def __call__(self) -> Any:
        assert self.axis
        low, high = sorted(self.axis.get_view_interval())
        if high < 5.0 * low:
            return MaxNLocator(5).tick_values(low, high)
        subs = (1.0, 2.0, 5.0) if high < 300.0 * low else (1.0,)
        return LogLocator(subs=subs, numticks=7).tick_values(low, high)

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return (v0, v1) if 0.0 < v0 < v1 else (0.5 * v1, 2.0 * v1) if v1 > 0.0 else (1.0, 10.0)


def logarithmic(axes: Axes, which: Literal["x", "y"]) -> None:
    """With plain numbers at its ticks, since matplotlib's own are mathtext."""
    (axes.set_xscale if which == "x" else axes.set_yscale)("log", nonpositive="mask")
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(_LogTicks())
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def rendered(figure: Figure, kind: str, dpi: int, creator: str = "pann-fem") -> bytes:
    """As a "png", "svg" or "pdf" file. Programs that edit a PNG file drop its creator."""
    content = io.BytesIO()
    metadata = {"Software": creator} if kind == "png" else {"Creator": f"{creator}, {SEAL}"}
    with styled():
        figure.savefig(content, format=kind, dpi=dpi, metadata=metadata)
    return sealed(content.getvalue())

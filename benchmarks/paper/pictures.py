"""The paper's figures, drawn from our runs."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.synthetic import paper
from pann_fem._files import replacing

_COMPONENTS = ((0, 0), (0, 1), (1, 0), (1, 1))


def _panels(n: int, *, sharey: bool = False) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(max(3.3 * n, 4.5), 3.2), layout="constrained")
    return figure, figure.subplots(1, n, squeeze=False, sharey=sharey)[0]


def _save(figure: Figure, path: Path) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=90)


def error_over_t(path: Path, curves: dict[tuple[str, str], np.ndarray]) -> None:
    """Mean and standard deviation of log10 MSE, from (runs, 201) values for each type and case."""
    figure, axes = _panels(3, sharey=True)
    t = np.linspace(0.0, 1.0, 201)
    for (kind, case), runs in curves.items():
        ax, mean, spread = axes["abc".index(case)], runs.mean(axis=0), runs.std(axis=0)
        ax.plot(t, mean, label=f"Type {kind[-1]}")
        ax.fill_between(t, mean - spread, mean + spread, alpha=0.2)
        ax.set(title=f"Case {case.upper()}", xlabel="t")
    axes[0].set_ylabel("log10 MSE on the mixed path")
    axes[0].legend()
    _save(figure, path)


def stresses(path: Path, panels: dict[str, dict[str, Any]]) -> None:
    """Data as dots, the model as lines or bands, along the mixed path."""
    figure, axes = _panels(len(panels))
    for ax, (title, panel) in zip(axes, panels.items(), strict=True):
        x, data, low, high = (np.array(panel[key]) for key in ("F11", "data", "low", "high"))
        for n, (i, j) in enumerate(_COMPONENTS):
            ax.plot(x, (low + high)[:, i, j] / 2, f"C{n}", label=f"P{i + 1}{j + 1}")
            ax.fill_between(x, low[:, i, j], high[:, i, j], color=f"C{n}", alpha=0.3, lw=0)
            ax.plot(x[::10], data[::10, i, j], f"C{n}o", markersize=3.5)
        ax.set_xlabel("F11")
        ax.set_title(title, fontsize="medium")
    axes[0].set_ylabel("stress (dots: data)")
    axes[0].legend()
    _save(figure, path)


def iso_curves(path: Path, mu: np.ndarray) -> None:
    """The learned shear modulus, on a square grid of (G0, tau0), against the true one."""
    figure, (ax,) = _panels(1)
    G0, tau0 = np.meshgrid(*[np.linspace(0.0, 1.0, len(mu))] * 2)
    levels = [0.9, 1.15, 1.4, 1.65, 1.9, 2.15, 2.4]
    true = paper.SHEAR_MODULUS[paper.TWO](G0, tau0)
    ax.contour(G0, tau0, true, levels, colors="k", linestyles="--", linewidths=1)
    ax.clabel(ax.contour(G0, tau0, mu, levels, colors="C0"))
    ax.plot(*np.meshgrid(*[[0.0, 0.5, 1.0]] * 2), "C3o", clip_on=False)
    ax.set(xlabel="G0", ylabel="tau0")
    ax.set_title("μ: learned, true (dashed); dots: calibration", fontsize="medium")
    _save(figure, path)

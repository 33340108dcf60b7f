"""Neo-Hookean test records, as text."""

import numpy as np

STRETCH = np.linspace(1.0, 3.0, 21)
SQUEEZE = np.linspace(1.0, 0.4, 21)


def nominal(stretch, mu=0.4):
    return mu * (stretch - stretch**-2.0)


STRESS = nominal(STRETCH)


def text(header, *columns, row=None, sep=",", comma=False):
    """`row` is a format for the cells of one row; by default they stand between `sep`."""
    lines = []
    for values in zip(*columns, strict=True):
        cells = [v if isinstance(v, str) else f"{v:.7f}" for v in values]
        cells = [cell.replace(".", ",") for cell in cells] if comma else cells
        lines.append(row.format(*cells) if row else sep.join(cells))
    return "\n".join([header, *lines] if header else lines) + "\n"


def assert_curve(series, stretch=STRETCH, stress=STRESS, tolerance=1e-5):
    np.testing.assert_allclose(series.F[:, 0, 0], stretch, atol=tolerance)
    np.testing.assert_allclose(series.P[:, 0, 0], stress, atol=tolerance * np.abs(stress).max())

"""Writing tensor tables."""

import numpy as np

from pann_fem._files import PathLike, csv_table, write_text
from pann_fem.data.dataset import Dataset
from pann_fem.errors import InputError

_SYNTHETIC = "Synthetic data: computed from a material law and not measured."
COMPONENTS = [f"{i}{j}" for i in "123" for j in "123"]


def write_tensors(path: PathLike, data: Dataset, *, synthetic: bool = False) -> None:
    """Write a tensor table that `read` takes back without loss.

    Args:
        synthetic: Say in the first line that the data was computed and not measured.
    """
    write_text(path, tensor_table(data, _SYNTHETIC * synthetic))


def tensor_table(data: Dataset, comment: str) -> str:
    plane = all(
        one.mode == "tensor" and np.isnan(one.P[:, 2]).all() and (one.F[:, 2, 2] == 1.0).all()
        for one in data.series
    )
    n = 3 - plane
    if any(np.isnan(series.P[:, :n, :n]).any() for series in data.series):
        raise InputError("a tensor table needs all of P: write only data sets of whole tensors.")
    if any(series.tangent is not None for series in data.series):
        raise InputError("a tensor table holds no tangents: leave them out of the data set.")
    energies = any(series.energy is not None for series in data.series)
    unit = f" ({data.stress_unit})" if data.stress_unit else ""
    entries = [ij for ij in COMPONENTS if not (plane and "3" in ij)]
    columns = [*(f"F{ij}" for ij in entries), *(f"P{ij}{unit}" for ij in entries)]
    rows = [["path", *data.parameter_names, *columns, *[f"energy{unit}"] * energies]]
    for series in data.series:
        F, P = (one[:, :n, :n].reshape(-1, n * n) for one in (series.F, series.P))
        values = np.column_stack([series.t, F, P])
        if energies:
            unknown = np.full(len(values), np.nan)
            values = np.column_stack([values, unknown if series.energy is None else series.energy])
        rows += [[series.label, *row] for row in values.tolist()]
    return csv_table(rows, comment)

"""Measurements in the one form that training takes, whatever file or array they came from."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Series:
    """One test, or one load path of a tensor table: n states of deformation and stress.

    Attributes:
        mode: "uniaxial", "equibiaxial", "pure_shear", "biaxial", "simple_shear", "volumetric"
            or "tensor".
        F: Deformation gradients, (n, 3, 3).
        P: First Piola-Kirchhoff stresses, (n, 3, 3); NaN in the components not measured.
        t: Parameters in the user's units, (n, k).
        free: The axes whose faces are stress-free and whose stretch was not measured. F holds
            there the stretch that keeps the volume. Empty where all of F is known, so that the
            series tells the compressibility.
        label: The file or the load path, for messages and legends.
    """

    mode: str
    F: np.ndarray
    P: np.ndarray
    t: np.ndarray
    free: tuple[int, ...] = ()
    label: str = ""


@dataclass(frozen=True, eq=False)
class Dataset:
    """All the series of a fit, in one stress unit (None where the data named none)."""

    series: tuple[Series, ...]
    parameter_names: tuple[str, ...] = ()
    stress_unit: str | None = None
    credit: str | None = None

"""The strains that a cell's paths aim at: spread evenly, and no two alike by its symmetry."""

import numpy as np

from pann_fem.fem.cells.symmetry import Symmetry, on_strains, strain_basis

# By dimension, the paths of a cell without any symmetry; and the fewest of any cell.
PATHS, FEWEST = {2: 56, 3: 384}, 12
CANDIDATES = 3000
# A change of volume is scaled down where K exceeds this many μ, and is left out from the second on.
SOFT_BULK, NO_BULK = 4.0, 900.0


def share_of_volume(stiffness: np.ndarray) -> float:
    """The factor on the dilatation of a path, lest the pressure drown all other stresses."""
    unit = _dilation(len(stiffness))
    bulk = 1.0 / (unit @ np.linalg.solve(stiffness, unit)) / np.count_nonzero(unit)
    distortions = np.linalg.eigh(np.outer(unit, unit))[1][:, :-1]
    shear = np.linalg.eigvalsh(distortions.T @ stiffness @ distortions).max() / 2.0
    return float(min(1.0, SOFT_BULK * shear / bulk) * (bulk < NO_BULK * shear))


def _dilation(size: int) -> np.ndarray:
    dim = 2 if size == 3 else 3
    return np.asarray((np.arange(size) < dim) / np.sqrt(dim))


def _with_volume(vectors: np.ndarray, share: float) -> np.ndarray:
    unit = _dilation(vectors.shape[-1])
    return np.asarray(vectors - (1.0 - share) * (vectors @ unit)[..., None] * unit)


def general_strain(stiffness: np.ndarray, stretches: tuple[float, float]) -> np.ndarray:
    """One that stores energy in all modes alike, mostly in tension, and is a part of the way."""
    values, modes = np.linalg.eigh(stiffness)
    mixture = np.array([1.0, 0.45, 0.7, 0.3, -0.5, 0.4])[: len(values)]
    vector = _with_volume(
        modes / np.sqrt(values) @ modes.T @ mixture, share_of_volume(stiffness) > 0
    )
    strain = np.tensordot(vector, strain_basis(2 if len(values) == 3 else 3), 1)
    return np.asarray(0.4 * _reaching(strain, stretches) * strain)


def _reaching(strain: np.ndarray, stretches: tuple[float, float]) -> float:
    """The factor with which a principal stretch first reaches one of these two."""
    return float(1.0 / (np.linalg.eigvalsh(strain)[[0, -1]] / np.log(stretches)).max())


def strains_to_reach(
    stiffness: np.ndarray, symmetry: Symmetry, stretches: tuple[float, float], count: int | None
) -> list[np.ndarray]:
    """Logarithmic strains, (dim, dim). They begin with uniaxial stress along each axis."""
    basis = strain_basis(symmetry.dim)
    share = share_of_volume(stiffness)
    axes = np.eye(len(basis))
    uniaxial = np.linalg.inv(stiffness)[: symmetry.dim]
    usual = np.vstack([uniaxial, _dilation(len(basis)), axes])
    usual = np.stack([usual, -usual], axis=1).reshape(-1, len(basis))
    drawn = np.random.default_rng(0).normal(size=(CANDIDATES, len(basis)))
    vectors = _with_volume(np.vstack([usual, drawn]), share > 0.0)
    sizes = np.linalg.norm(vectors, axis=1) / np.linalg.norm(np.vstack([usual, drawn]), axis=1)
    vectors = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)

    images = on_strains(symmetry.operations())
    count = count or max(PATHS[symmetry.dim] // len(images), FEWEST)
    nearness = np.where(sizes > 1e-6, -1.0, 1.0)
    strains: list[np.ndarray] = []
    while len(strains) < count and nearness.min() < 0.9999:
        new = np.flatnonzero(nearness[: len(usual)] < 0.97)
        pick = new[0] if len(new) else nearness.argmin()
        nearness = np.maximum(nearness, (vectors @ (images @ vectors[pick]).T).max(axis=1))
        nearness[pick] = 1.0
        vector = vectors[pick] * _reaching(np.tensordot(vectors[pick], basis, 1), stretches)
        if pick >= 2 * len(uniaxial):
            vector = _with_volume(vector, share)
        strain = np.tensordot(vector, basis, 1)
        strains.append(min(1.0, _reaching(strain, stretches)) * strain)
    return strains

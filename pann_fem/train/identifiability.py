"""What a data set can tell about a law, and what it leaves open."""

from dataclasses import replace

import numpy as np

from pann_fem.data.arrays import groups
from pann_fem.data.dataset import Dataset
from pann_fem.errors import InputError
from pann_fem.law.measures.symmetry import ALIKE_AXES
from pann_fem.train.samples import Samples, squared_norms

# Lode angles within this of each other are one mode. Biaxial tests at 1:1 and 1:0.5 are 11° apart.
_ONE_MODE = np.radians(7.0)
# A foam has a ratio of bulk to shear modulus below this.
_FOAM = 5.0


def require_information(data: Dataset) -> None:
    """Refuse data from which no law can follow."""
    series = [one for one in data.series if len(one.F)]
    if len(series) < len(data.series) or not series:
        raise InputError("the data, or one of its series, is empty: give at least one test.")
    F, P, t = (np.concatenate([getattr(one, name) for one in series]) for name in "FPt")
    if not (np.isfinite(F).all() and np.isfinite(t).all()) or np.isinf(P).any():
        raise InputError("the data holds NaN or infinity: give finite numbers.")
    stretch = np.linalg.svd(F, compute_uv=False)
    if stretch.max() > 1e3 or stretch.min() < 1e-6:
        raise InputError(
            f"the data has stretches from {stretch.min():.3g} to {stretch.max():.3g}, which no "
            "elastic solid reaches: check that they are no percentages or lengths."
        )
    distorted = stretch[:, 0] > stretch[:, 2] * (1.0 + 1e-9)
    in_time = any(one.in_order for one in series)
    if not in_time and any(one.hertz is not None for one in series):
        raise InputError("the data holds DMA sweeps, which no elastic law has: give --viscous.")
    timed = any(record.time is not None for one in series for record in one.records or (one,))
    hint = " For relaxation or creep, give --viscous." * (timed and not in_time)
    if len(np.unique(stretch[distorted].round(12), axis=0)) < (1 if in_time else 3):
        raise InputError(
            "the data has fewer than three different states that change the specimen's shape: "
            f"give a whole curve of tension, compression or shear.{hint}"
        )
    measured = np.nan_to_num(P[distorted])
    if (measured == measured[0]).all() and not (
        in_time and np.ptp(stretch[distorted], axis=0).any()
    ):
        raise InputError(
            "the stress is constant throughout the data: check that the right column was "
            f"read.{hint}"
        )
    for one in series:
        if one.mode != "tensor" and not np.nan_to_num(one.P).any():
            raise InputError(f"{one.label}: the stress is zero throughout; leave that test out.")
    if not 1e-25 < np.abs(measured).max() < 1e25 or np.abs(t).max(initial=0.0) > 1e25:
        raise InputError("the stresses or parameters are beyond 1e±25: give them in other units.")
    work = np.einsum("nij,nij->n", measured, F[distorted] - _rotation(F[distorted]))
    if (work <= 0.0).all():
        raise InputError(
            "the stress opposes the strain throughout the data: tension must have a stretch above "
            "1 and a positive stress, compression a stretch below 1 and a negative one."
        )


def constant_parameters(data: Dataset) -> list[str]:
    """A warning for each."""
    return [
        f"{name!r} is {column[0]:g} in all the data, so the law will not vary with it."
        for name, column in zip(data.parameter_names, data.levels.T, strict=True)
        if np.ptp(column) == 0.0
    ]


def _rotation(F: np.ndarray) -> np.ndarray:
    U, _, V = np.linalg.svd(F)
    return U @ V


def bulk_estimate(samples: Samples) -> float | None:
    """A rough bulk modulus, or None unless the data shows the volume to follow the pressure."""
    loaded = np.isfinite(samples.P[:, 0, 0])
    held = ~samples.free.any(axis=1)
    # The noise of a lateral strain must not drown a volumetric test.
    found = _bulk_of(samples[loaded & held]) or _bulk_of(samples[loaded & (samples.lateral > 0.0)])
    return found or _tangent_bulk(samples)


def _tangent_bulk(samples: Samples) -> float | None:
    """None also for the tangents of an incompressible law at a fixed pressure."""
    samples = samples[np.isfinite(samples.change[:, 0, 0])]
    swelling = np.trace(samples.motion, axis1=1, axis2=2)
    swells = swelling > 0.1
    if not swells.any():
        return None
    dF = samples.F @ samples.motion
    work, load = (np.nansum(one * dF, axis=(1, 2)) for one in (samples.change, samples.P))
    bulk = np.median((work + (1.0 - swelling) * load)[swells] / swelling[swells] ** 2)
    shear = 0.0 if swells.all() else np.median(np.abs(work[~swells])) / 4.0
    return float(bulk) if bulk > 0.5 * shear else None


def _bulk_of(known: Samples) -> float | None:
    J = np.linalg.det(known.F)
    if np.abs(J - 1.0).max(initial=0.0) < 1e-7:
        return None
    counted = np.isfinite(np.diagonal(known.P, axis1=1, axis2=2)) | known.free
    mean_stress = np.nansum(known.P * known.F, axis=(1, 2)) / (J * counted.sum(axis=1))
    d, p = (np.sqrt(known.weight) * x for x in (J - 1.0, mean_stress))
    # Rounding or noise in the stretches of an incompressible specimen is unrelated to pressure,
    # and far smaller than its strain.
    related = d @ p > min(0.5, 4.0 / np.sqrt(len(d))) * np.linalg.norm(d) * np.linalg.norm(p)
    if not related and np.linalg.norm(np.log(J)) < 0.5 * np.linalg.norm(distortion(known.F)):
        return None
    return float(np.linalg.norm(p) / np.linalg.norm(d))


def without_volume_change(samples: Samples) -> Samples:
    """The states of an incompressible specimen: free axes, or else all, give way to det F = 1."""
    axes = samples.free | ~samples.free.any(axis=1, keepdims=True)
    factor = np.linalg.det(samples.F)[:, None] ** (-(axes / axes.sum(axis=1, keepdims=True)))
    F = samples.F * factor[:, None, :]
    return replace(samples, F=F, lateral=np.zeros(len(samples)))


def distortion(F: np.ndarray) -> np.ndarray:
    """The deviator of the principal logarithmic strains, (n, 3)."""
    strain = np.log(np.linalg.svd(F, compute_uv=False))
    return strain - strain.mean(axis=1, keepdims=True)


def rough_modulus(samples: Samples) -> float:
    """About the shear modulus, as a secant."""
    strain = (distortion(samples.F) ** 2).sum(axis=1)
    stress = squared_norms(samples.P) * (strain > 1e-12)
    return float(np.sqrt(samples.weight @ stress / (samples.weight @ strain + 1e-300)) / 2.0)


def lode_angle(strain: np.ndarray) -> np.ndarray:
    """Of a `distortion`: 30° in uniaxial tension, 0 in shear, −30° in uniaxial compression."""
    return np.arctan2(-np.sqrt(3.0) * strain[:, 1], strain[:, 0] - strain[:, 2])


def has_one_mode(samples: Samples) -> bool:
    """Whether the states lie on one line in the plane of I1 and I2, and cannot tell them apart."""
    strain = distortion(samples.F)
    size = np.linalg.norm(strain, axis=1)
    return bool(np.ptp(lode_angle(strain[size > 0.15 * size.max()])) < _ONE_MODE)


def is_foam(samples: Samples, incompressible: bool) -> bool:
    """Whether a lateral stretch is known, and the volume gives way easily.

    That the sides bear no stress then says as much as a second mode.
    """
    return not incompressible and is_porous(samples) and bool(samples.lateral.any())


def is_porous(samples: Samples) -> bool:
    """Whether the volume gives way easily. K then follows the stiffness, as a rubber's does not."""
    return (bulk_estimate(samples) or np.inf) < _FOAM * rough_modulus(samples)


def shows_shape(samples: Samples) -> bool:
    """Whether some state shows the shear modulus, as no volumetric or confined test does."""
    dilation = np.abs(np.log(np.linalg.det(samples.F)))
    distorted = np.linalg.norm(distortion(samples.F), axis=1) > dilation + 1e-9
    return bool(samples.free.any() or distorted.any())


def kinds_of_test(samples: Samples) -> np.ndarray:
    """For each state, a number that the tests of one mode and one direction share.

    Tests with no free face, such as paths of tensors, all have the number 0.
    """
    kinds = np.zeros(len(samples), int)
    known: dict[tuple[float, ...], int] = {}
    for rows in groups(samples.test):
        if (free := samples.free[rows[0]]).any():
            strain = ((samples.F[rows] - np.eye(3)) * ~free).reshape(len(rows), 9)
            furthest = strain[np.abs(strain).sum(axis=1).argmax()]
            way = furthest / (np.abs(furthest).max() + 1e-300)
            key = *free, *np.round(4.0 * way), *samples.frame[rows[0]].round(2).ravel()
            kinds[rows] = known.setdefault(key, len(known) + 1)
    return kinds


def untested_axes(samples: Samples, symmetry: str) -> list[str]:
    """The material axes along which no test measured a stress, nor along one of their like."""
    if symmetry not in ALIKE_AXES:
        return []
    measured = np.isfinite(samples.P) & ~(samples.free[:, :, None] | samples.free[:, None, :])
    involved = measured.any(axis=1) | measured.any(axis=2)
    tested = ((samples.frame**2 * involved[:, None, :]).sum(axis=2) > 0.01).any(axis=0)
    alike = list(ALIKE_AXES[symmetry])
    tested[alike] = tested[alike].any()
    return [axis for axis, known in zip("123", tested, strict=True) if not known]


def is_tested(family: str, untested: list[str]) -> bool:
    """Whether a family of neurons lies along no untested axis."""
    return not set(family.replace("+plane", "23")) & set(untested)

"""Models with random weights, for tests of what must hold for any weights."""

from dataclasses import replace

import numpy as np

from pann_fem import Model
from pann_fem.law.measures.symmetry import FAMILIES
from pann_fem.law.network.architecture import Architecture, paper_architecture
from pann_fem.law.network.layers import weight_specs
from pann_fem.law.storage.record import Record


def random_record(kind="type1", k=1, *, seed=0, spread=0.5, **structure):
    """Parameters are named a, b, c, ... and range from 0 to 1, 2, 3, ..."""
    if kind == "blend":
        structure = {"normalisation": "floor", "depth": 1, "t_depth": 1, **structure}
    if kind == "directional":
        every = FAMILIES[structure["symmetry"]]
        structure = {"fibres": every, "width": 2, "t_width": 2, **structure}
        architecture = Architecture(kind, k, "norms", normalisation="floor", **structure)
    else:
        architecture = replace(paper_architecture(kind, k), **structure)
    rng = np.random.default_rng(seed)
    weights = {}
    for name, spec in weight_specs(architecture).items():
        W = spread * rng.normal(size=spec.shape)
        weights[name] = np.where(spec.nonnegative, np.abs(W), W)
    return Record(
        architecture,
        weights,
        parameter_names=tuple("abcdefgh"[:k]),
        parameter_ranges=tuple((0.0, i + 1.0) for i in range(k)),
        stress_scale=rng.uniform(0.5, 2.0),
        input_scales=tuple(rng.uniform(0.5, 2.0, architecture.invariant_set.size)),
    )


def random_model(*arguments, **options):
    return Model(random_record(*arguments, **options))


def random_deformations(n, *, seed=0, spread=0.3):
    """F = Q diag(stretches) R, with log-stretches uniform in ±spread."""
    rng = np.random.default_rng(seed)
    Q, R = np.linalg.qr(rng.normal(size=(2, n, 3, 3)))[0]
    Q, R = Q * np.linalg.det(Q)[:, None, None], R * np.linalg.det(R)[:, None, None]
    return Q * np.exp(rng.uniform(-spread, spread, (n, 1, 3))) @ R

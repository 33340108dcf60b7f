"""The networks that are timed. Their weights are random: training changes no operation."""

from dataclasses import replace

import numpy as np

from pann_fem import Model, load
from pann_fem.law.model import record_of
from pann_fem.law.network.architecture import POWERS, Architecture, paper_architecture
from pann_fem.law.network.layers import weight_specs
from pann_fem.law.storage.record import Record

PAPER_SIZED = ("default", "type1", "type2", "type3", "type1m")
LARGE = ("3x16", "3x32")
# The network that is also written in plain torch, and frozen.
FROZEN = "2x16"
_BLEND = Architecture(
    "blend", 1, "norms", width=0, depth=1, t_depth=1, normalisation="floor", symmetry="orthotropic"
)
# Of the sizes that fits give for myocardium and for the lattices.
ANISOTROPIC = {
    "tissue": replace(
        _BLEND,
        incompressible=True,
        materials=14,
        scaled_materials=13,
        fibres=("12", "23", "123", "12", "2", "matrix", "1", "3"),
        neurons=(4, 1, 2, 1, 2, 1, 1, 1),
    ),
    "lattice": record_of(load("lattice")).architecture,
}


def architecture(name: str) -> Architecture:
    if name == "default":  # what `fit` chooses for one parameter
        return replace(record_of(load("ecoflex-00-10")).architecture, monotone=())
    if name == "powers":  # the same with all the higher norms
        return replace(architecture("default"), invariants="powers", norms=POWERS)
    if name in ANISOTROPIC:
        return ANISOTROPIC[name]
    if name in (*LARGE, FROZEN):
        return replace(paper_architecture("type1", 1), depth=int(name[0]), width=int(name[2:]))
    return paper_architecture(name, 1)


def model(name: str, *, incompressible: bool = False, seed: int = 0) -> Model:
    """A model with parameters from 0 to 1, and a shear modulus of 1 in the middle."""
    arch = architecture(name)
    arch = arch if name in ANISOTROPIC else replace(arch, incompressible=incompressible)
    rng = np.random.default_rng(seed)
    weights = {}
    for key, spec in weight_specs(arch).items():
        W = rng.normal(size=spec.shape)
        weights[key] = np.where(spec.nonnegative, np.abs(W) / spec.shape[-1], 0.5 * W)
    k, scales = arch.n_parameters, (1.0,) * arch.invariant_set.size
    record = Record(arch, weights, tuple("tuv"[:k]), ((0.0, 1.0),) * k, 1.0, scales)
    return Model(replace(record, stress_scale=1.0 / float(Model(record).shear_modulus([0.5] * k))))

"""Laws with memory whose answers are known, and some with random weights."""

from dataclasses import replace

import numpy as np

from pann_fem import Model
from tests.untrained import random_record

PRONY = [[0.5, 0.3], [0.2, 40.0]]
SHARES, TIMES = np.transpose(PRONY)
KINDS = {
    "linear": {"branches": 2, "incompressible": True},
    "flowing": {"branches": 1, "nonlinear_branches": 1, "springs": "cofactor"},
    "softening": {"softening_terms": 2, "incompressible": True},
    "foam": {"branches": 1, "softening_terms": 1, "springs": "foam"},
}


def remembering(kind, seed=0, **fields):
    """With random weights, and one parameter from 0 to 1."""
    sizes = {"width": 1, "t_width": 2, "materials": 1, "invariants": "powers", **KINDS[kind]}
    return Model(replace(random_record("blend", seed=seed, **sizes), **fields))


def after_a_ramp(seconds, ramp):
    """The stress of PRONY over the instantaneous one, at small strain."""
    held = np.exp(-np.divide.outer(seconds, TIMES))
    return 1.0 - SHARES.sum() + held @ (SHARES * TIMES / ramp * np.expm1(ramp / TIMES))


def complex_modulus(hertz):
    """G′ + i G″ of PRONY over the instantaneous modulus."""
    return 1.0 - (SHARES / (1.0 + 2j * np.pi * np.multiply.outer(hertz, TIMES))).sum(axis=-1)


def creep_compliance(seconds):
    """Of PRONY over the instantaneous one, from the poles of its Laplace transform."""
    s = np.polynomial.Polynomial([0.0, 1.0])
    first, second = (1.0 + time * s for time in TIMES)
    modulus = first * second - SHARES[0] * second - SHARES[1] * first
    poles = modulus.roots()
    residues = (first * second)(poles) / (poles * modulus.deriv()(poles))
    return 1.0 / (1.0 - SHARES.sum()) + np.exp(np.multiply.outer(seconds, poles)) @ residues

"""Small synthetic data sets, from formulas that the product does not share."""

import numpy as np

from pann_fem.data import curves, merge

STRETCH = np.linspace(0.6, 2.5, 20)
QUICK = {"starts": 1, "width": 2, "iterations": 20}


def uniaxial(mu, stretch=STRETCH):
    """Incompressible neo-Hooke."""
    return mu * (stretch - stretch**-2)


def family(mu, levels, stress=1.0, unit=1.0):
    return merge(curves("uniaxial", STRETCH, stress * uniaxial(mu(t)), unit * t) for t in levels)


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)

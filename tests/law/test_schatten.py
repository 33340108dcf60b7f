"""The Schatten norms against singular values."""

import numpy as np
import pytest

from pann_fem.law.measures.deformation import Deformation, Norm
from pann_fem.law.measures.jet import Jet
from pann_fem.law.measures.kinematics import Kinematics
from pann_fem.law.network.architecture import POWERS
from pann_fem.law.ops import NUMPY
from tests.untrained import random_deformations, random_model

EQUAL = np.array([np.diag(d) for d in ([1, 1, 1], [2, 2, 2], [3, 3, 0.1], [9, 0.3, 0.3])], float)


@pytest.mark.parametrize("p", POWERS)
def test_value_and_stress_are_those_of_the_singular_values(p):
    F = np.concatenate([EQUAL, *(random_deformations(50, spread=s) for s in (0.01, 0.5, 2.5))])
    U, stretch, V = np.linalg.svd(F)
    x = stretch if p > 0 else stretch.prod(1, keepdims=True) / stretch
    value = np.linalg.norm(x, abs(p), axis=1, keepdims=True)
    by_log = x * (x / value) ** (abs(p) - 1)
    by_log = by_log if p > 0 else by_log.sum(1, keepdims=True) - by_log
    P = U * (by_log / stretch)[:, None] @ V
    norm, kinematics = Norm(p < 0, p=abs(p)), Kinematics(F)
    jet = Deformation(Jet.variables(kinematics.invariants, 1), NUMPY).measure(norm)
    np.testing.assert_allclose(jet.value + norm.at_rest, value, rtol=1e-12)
    assert (abs(kinematics.stress(jet) - P).max((1, 2)) < 2e-11 * abs(P).max((1, 2))).all()


@pytest.mark.parametrize("incompressible", [False, True])
def test_the_tangent_near_rest_is_rounded_by_less_than_1e_10(incompressible):
    model = random_model("blend", 0, invariants="powers", incompressible=incompressible)
    Q = random_deformations(100, spread=0.0)
    A = np.einsum("nia,nijkl,nkb->najbl", Q, model.tangent(Q), Q, optimize=True)
    assert np.abs(A - model.tangent(np.eye(3))).max() < 1e-10 * model.shear_modulus()

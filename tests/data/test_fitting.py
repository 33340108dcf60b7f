"""From files to a law: the tests that tell compressibility, and those in two directions."""

import numpy as np
import pytest

from benchmarks.synthetic.laws import mooney_rivlin
from pann_fem.data import read
from pann_fem.law.modes import isochoric_deformation, relax
from pann_fem.train import fit
from tests.data.synthetic import text

LAW, MU, K = mooney_rivlin(0.2, 0.05, 3.0), 0.5, 3.0 + 4 * 0.05 + 2 * 0.5 / 3  # K = λ + 4 c2 + 2μ/3
X, J, GAMMA = np.linspace(0.7, 2.0, 27), np.linspace(1.0, 0.8, 11), np.linspace(0.0, 1.0, 11)


def relaxed(F, free):
    F = relax(lambda F, t: LAW.stress(F), F, np.zeros((len(F), 0)), free)
    return F, LAW.stress(F)


def files():
    F, P = relaxed(isochoric_deformation("uniaxial", X), (1, 2))
    Pb = relaxed(np.c_[X, X**0.5, X**-1.5][..., None] * np.eye(3), (2,))[1]
    pressure = -LAW.stress(np.cbrt(J)[:, None, None] * np.eye(3))[:, 0, 0] / J ** (2 / 3)
    shear = LAW.stress(np.eye(3) + GAMMA[:, None, None] * np.outer([1, 0, 0], [0, 1, 0]))
    return {
        "tension": text("stretch,lateral stretch,stress", X, F[:, 1, 1], P[:, 0, 0]),
        "uniaxial": text("stretch,stress", X, P[:, 0, 0]),
        "biaxial": text("λ1,λ2,P1,P2", X, X**0.5, Pb[:, 0, 0], Pb[:, 1, 1]),
        "simple_shear": text("gamma,tau", GAMMA, shear[:, 0, 1]),
        "volumetric": text("volume ratio,pressure", J, pressure),
    }


@pytest.mark.parametrize(
    "modes", [("tension",), ("uniaxial", "biaxial", "simple_shear", "volumetric")]
)
def test_both_moduli_are_recovered(tmp_path, modes):
    for mode in modes:
        (tmp_path / f"{mode}.csv").write_text(files()[mode], encoding="utf-8")
    entries = (f'[[curves]]\nfiles = "{mode}.csv"\nmode = "{mode}"\n' for mode in modes)
    (tmp_path / "study.toml").write_text("".join(entries))
    model = fit(read(tmp_path / "study.toml"), starts=1)
    assert not model.incompressible
    assert model.shear_modulus() == pytest.approx(MU, rel=0.03)
    assert model.bulk_modulus() == pytest.approx(K, rel=0.05)

"""The example scripts run, and their numbers agree with estimates by hand."""

import re
from pathlib import Path

import numpy as np
import pytest

import pann_fem

EXAMPLES = Path(__file__).parents[2] / "examples"


def numbers(python, folder, script, word, ranks=1):
    done = python(EXAMPLES / script, cwd=folder, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert (folder / script).with_suffix(".bp").exists()
    return np.array(re.findall(rf"{word} (\S+)", done.stdout), dtype=float)


def test_the_beam_bends_as_beam_theory_says(python, tmp_path):
    deflections = numbers(python, tmp_path, "beam.py", "deflection")
    model, x = pann_fem.load("paper-a"), np.linspace(0.0, 20.0, 401)
    mu, K = model.shear_modulus(1.0 - x / 20.0), model.bulk_modulus(1.0 - x / 20.0)
    EI = 9.0 * K * mu / (3.0 * K + mu) / 12.0
    # The clamp, on so coarse a mesh, stiffens the root a little.
    assert deflections[0] == pytest.approx(-1e-4 * np.trapezoid((20.0 - x) ** 2 / EI, x), rel=0.08)
    assert len(deflections) == 10 and 8.0 < deflections[-1] / deflections[0] < 10.0


def test_the_silicone_block_on_one_rank_and_on_two(python, tmp_path):
    one, two = (numbers(python, tmp_path, "silicone_block.py", "force", ranks) for ranks in (1, 2))
    assert two == pytest.approx(one, abs=2e-8)
    # Bonded plates and bonded layers make it stiffer than free layers in series, but not twice.
    model = pann_fem.load("ecoflex-00-10", stress_unit="MPa")
    layers = 3.0 * model.shear_modulus(np.linspace(0.0, 100.0, 101))
    in_series = 100.0 * 0.05 / np.mean(1.0 / layers)
    assert len(one) == 6 and in_series < one[0] < 2.0 * in_series

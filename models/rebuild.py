"""Train the shipped models again: `./run python models/rebuild.py [NAME...]`.

The Ecoflex measurements are looked for below the folder that PANN_FEM_DATA names.
"""

import os
import sys
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from pann_fem import InputError, Model, PannError
from pann_fem.data import paper, read
from pann_fem.errors import unknown
from pann_fem.train import fit

ECOFLEX = "ecoflex-00-10"
NAMES = (*(f"paper-{case}" for case in paper.SHEAR_MODULUS), ECOFLEX)
ECOFLEX_CREDIT = (
    "Fitted to the compression tests of Dawood, Zhang, Suulker, Osman, Abdulali, Angelmahr, "
    "Althoefer (2026), 'Hyperelastic Characterisation of Silicone Tissue Phantoms'. GitHub "
    "abubakardawood/tissue-phantom-material-database, 52b1271, folder data. CC BY 4.0."
)


def train(name: str) -> Model:
    if name not in NAMES:
        raise unknown("model", name, NAMES)
    if name == f"paper-{paper.TWO}":
        # The paper's 3 × 3 values leave μ open by percents between them. Chebyshev points keep
        # the error of interpolation down at the edges too.
        levels = (1.0 - np.cos(np.linspace(0.0, np.pi, 11))) / 2.0
        return fit(paper.calibration(paper.TWO, list(product(levels, repeat=2)), points=7))
    if name != ECOFLEX:
        return fit(paper.calibration(name.removeprefix("paper-")))
    if "PANN_FEM_DATA" not in os.environ:
        raise InputError(f"set PANN_FEM_DATA to the folder that holds {ECOFLEX}/study.toml.")
    data = read(Path(os.environ["PANN_FEM_DATA"], ECOFLEX, "study.toml"))
    return fit(replace(data, credit=ECOFLEX_CREDIT))


if __name__ == "__main__":
    try:
        for name in sys.argv[1:] or NAMES:
            train(name).save(Path(__file__).with_name(f"{name}.json"))
            print(f"wrote {name}.json")
    except PannError as error:
        sys.exit(str(error))

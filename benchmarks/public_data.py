"""Where the public measurements are, for the benchmarks and tests that use them."""

import os
from pathlib import Path

SOURCES = {
    "ecoflex-00-10": "abubakardawood/tissue-phantom-material-database, 52b1271, folder data",
    "treloar-1944": "llamm-de/thermalCANN, 1a51c83, folder data/Treloar",
    "vhb-tape": "miguelmaso/HyperCalibration.jl, 763285a, folder examples/data",
    "tape-cycles": "ConstitutiveANN/vCANN, 695604c, folder Code/datasets (joined into cycles.csv)",
    "gel-rates": (
        "thealanjason/umat_finite_viscoelasticity, 847803d, folder optimization (as gel.csv)"
    ),
    "dma": "NREL/pyvisco, 252a4b8, folder examples",
    "silicones-tension": (
        "LucMarechal/Soft-Robotics-Materials-Database, 8ff66c3, folder Tensile-Tests-Data"
    ),
    "brain": "Chongran-Zhao/Hyperelastic-fitting, ff0e03c, folder elastic-brain-tissue-data",
    "foam": (
        "MiguelAngelMorenoMateos/compressible-spline-hyperelasticity, a337811, "
        "folder data/experimental/foam_leap"
    ),
    "skin-dic": (
        "aflahelouneg/inverse_identification_soft_tissue, e9c7a1c, folder examples/human_skin/"
        "monolithic (every seventh frame, as displacements.csv and pad.csv)"
    ),
    "lattices": (
        "CPShub/sim-data, fb4e791, folder data/parametric_beam_lattice_metamaterials "
        "(joined into lattices.csv)"
    ),
}


class MissingDataError(LookupError):
    """A data set is not on this machine. A skip, except under CI=true."""

    @property
    def fatal(self) -> bool:
        return os.environ.get("CI") == "true"


def data_folder(name: str) -> Path:
    """The folder of a public data set, below the one that PANN_FEM_DATA names."""
    root = os.environ.get("PANN_FEM_DATA")
    if not root or not (Path(root) / name).is_dir():
        raise MissingDataError(
            f"needs the folder $PANN_FEM_DATA/{name}; it is published on GitHub: {SOURCES[name]}"
        )
    return Path(root).absolute() / name

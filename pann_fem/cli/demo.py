"""`pann-fem demo`: the main job, by the commands that a user would type."""

import argparse
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from pann_fem._files import write_text
from pann_fem._outputs import IsOwn, claim, marked
from pann_fem.data import Dataset, merge, tensors, write_tensors
from pann_fem.errors import InputError, RunError
from pann_fem.law.modes import relax

CASE = """\
# The demo of pann-fem: a bar, soft at its foot and stiff at its head, is stretched and twisted.
version = 1
steps = 6

[mesh]
box = [1, 1, 4]
cells = [3, 3, 12]

[[material]]
model = "model.json"
t = "z / 4"

[[displacement]]
region = "zmin"
x = 0
y = 0
z = 0

[[displacement]]
name = "pull"
region = "zmax"
z = 0.2

[[rotation]]
name = "twist"
region = "zmax"
angle = 60
components = "xy"
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", default="pann-fem-demo", help="for its files (default: %(default)s)"
    )


def run(arguments: argparse.Namespace) -> int:
    folder = Path(arguments.folder)
    mpirun = _launcher()
    claim(_outputs(folder), force=arguments.force)
    write_text(folder / "bar.toml", CASE)
    force = ["--force"] * arguments.force
    print("1. Synthetic stresses of the paper's case A, at six values of t: calibration.csv")
    write_tensors(folder / "calibration.csv", _calibration(), synthetic=True)
    print("\n2. Train in torch, and export")
    _command(folder, ["fit", "calibration.csv", "--parameter", "t", "--out", "model.json", *force])
    print("\n3. Solve a graded bar in dolfinx, on two ranks")
    _command(folder, ["solve", "bar.toml", "--fresh", *force], [mpirun, "-n", "2"])
    results = folder / "bar-results"
    print(f"\nLook at {results / 'picture.png'}, or open {results / 'result.pvd'} in ParaView.")
    return 0


def _stress(F: np.ndarray, t: np.ndarray) -> np.ndarray:
    """P = μ (F − F⁻ᵀ) + λ J (J − 1) F⁻ᵀ, with μ = 0.5 + 2t and a bulk modulus of 100."""
    mu = 0.5 + 2.0 * t[:, :, None]
    lame = 100.0 - 2.0 * mu / 3.0
    J = np.linalg.det(F)[:, None, None]
    inverse = np.linalg.inv(F).mT
    return np.asarray(mu * (F - inverse) + lame * J * (J - 1.0) * inverse)


def _calibration() -> Dataset:
    """Uniaxial, equibiaxial and shear tests to a strain of ±0.5, at six values of t."""
    strain = np.tile(np.linspace(-0.5, 0.5, 101), 6)
    t = np.repeat(np.linspace(0.0, 1.0, 6), 101)[:, None]
    stretch = 1.0 + strain[:, None, None]
    uniaxial = np.eye(3) * stretch ** [1.0, -0.5, -0.5]
    equibiaxial = np.eye(3) * stretch ** [1.0, 1.0, -2.0]
    paths = {
        "uniaxial": relax(_stress, uniaxial, t, free=(1, 2)),
        "equibiaxial": relax(_stress, equibiaxial, t, free=(2,)),
        "shear": np.eye(3) + strain[:, None, None] * np.outer([1, 0, 0], [0, 1, 0]),
    }
    return merge(
        tensors(F, _stress(F, t), t, parameters=["t"], path=[name] * len(F))
        for name, F in paths.items()
    )


def _launcher() -> str:
    """The mpirun of this Python's environment, once all that the demo needs has been found."""
    for package in ("torch", "dolfinx"):
        if importlib.util.find_spec(package) is None:
            raise ModuleNotFoundError(name=package)
    mpirun = shutil.which("mpirun", path=os.path.dirname(sys.executable)) or shutil.which("mpirun")
    if mpirun is None:
        raise InputError("the demo needs mpirun: install mpich, or put your MPI on the PATH.")
    return mpirun


def _outputs(folder: Path) -> list[tuple[Path, IsOwn]]:
    """A model is the demo's only if it lies beside the demo's case."""
    case = folder / "bar.toml"
    earlier = case.is_file() and case.read_text(errors="replace") == CASE
    return [
        (case, lambda *_: earlier),
        (folder / "model.json", lambda *_: earlier),
        (folder / "calibration.csv", marked(r"\A# Synthetic data: computed")),
    ]


def _command(folder: Path, arguments: list[str], launcher: list[str] | None = None) -> None:
    shown = " ".join(["mpirun -n 2"] * bool(launcher) + ["pann-fem", *arguments])
    print(f"$ {shown}", flush=True)
    command = [*(launcher or []), sys.executable, "-m", "pann_fem", *arguments]
    if status := subprocess.run(command, cwd=folder).returncode:
        raise RunError(f"'{shown}' ended with status {status}; the cause is above.")

"""Running CalculiX, FElupe and NGSolve, each installed on first use into its own folder."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

HOME = Path(os.environ.get("PANN_FEM_HOME", Path.home() / ".cache" / "pann-fem")) / "peers"
STEPS = 4
# conda-forge's CalculiX has no other solvers than SPOOLES and two kinds of conjugate gradients.
CALCULIX_SOLVERS = ("SPOOLES", "ITERATIVE CHOLESKY", "ITERATIVE SCALING")


class Block(NamedTuple):
    """Bonded to two plates across z, of which the upper one moves."""

    size: tuple[float, float, float]
    cells: tuple[int, int, int]
    move: tuple[float, float, float]

    @staticmethod
    def cube(n: int) -> "Block":
        return Block((1.0, 1.0, 1.0), (n, n, n), (0.0, 0.0, -0.2))

    @staticmethod
    def strip(n: int) -> "Block":
        """Bent into an S, with n cells through its thickness."""
        return Block((1.0, 4.0, 20.0), (n, 4 * n, 20 * n), (4.0, 0.0, 0.0))

    @staticmethod
    def sheet(n: int) -> "Block":
        """Likewise, and so thin that the direct solver takes it."""
        return Block((1.0, 12.0, 40.0), (n, 12 * n, 40 * n), (8.0, 0.0, 0.0))


def _run(*command: Any, cores: int = 1, cwd: Any = None) -> str:
    env = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    env |= {f"{name}_NUM_THREADS": str(cores) for name in ("OMP", "MKL", "OPENBLAS")}
    words = list(map(str, command))
    env["PATH"] = os.pathsep.join([os.path.dirname(words[0]), env["PATH"]])
    return subprocess.run(words, env=env, cwd=cwd, check=True, stdout=-1, text=True).stdout


def python_with(name: str, *others: str) -> Path:
    """The Python of a peer's own environment."""
    folder = HOME / name
    if not (folder / "complete").exists():
        _run(sys.executable, "-m", "venv", folder)
        _run(folder / "bin" / "pip", "install", name, *others)
        (folder / "complete").touch()
    return folder / "bin" / "python"


def felupe_python() -> Path:
    return python_with("felupe", "einsumt", "pypardiso")


def felupe(degree: int, bulk: float | str, block: Block, cores: int = 1) -> dict[str, float]:
    script = Path(__file__).with_name("with_felupe.py")
    output = _run(felupe_python(), script, json.dumps([degree, bulk, *block]), cores=cores)
    return dict(json.loads(output.splitlines()[-1]))


def ngsolve(bulk: float, solver: str, block: Block, cores: int = 1) -> dict[str, float]:
    """It compiles the energy with the system's C++ compiler."""
    script = Path(__file__).with_name("with_ngsolve.py")
    arguments = json.dumps([cores, bulk, solver, *block])
    output = _run(python_with("ngsolve", "numpy"), script, arguments, cores=cores)
    return dict(json.loads(output.splitlines()[-1]))


def calculix_program() -> Path:
    program = HOME / "calculix" / "bin" / "ccx"
    if not program.exists():
        channel = ("--override-channels", "-c", "conda-forge")
        _run("micromamba", "create", "-y", "-p", HOME / "calculix", *channel, "calculix=2.23")
    return program


def calculix(deck: str, cores: int = 1, program: Path | None = None) -> dict[str, float]:
    """The force is the last number that the deck prints."""
    program = program or calculix_program()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "part.inp").write_text(deck)
        cpu, wall = _children_cpu(), time.perf_counter()
        _run(program, "part", cores=cores, cwd=folder)
        cpu, wall = _children_cpu() - cpu, time.perf_counter() - wall
        force = float(Path(folder, "part.dat").read_text().split()[-1])
    return {"cpu": cpu, "wall": wall, "force": force}


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def neo_hooke(bulk: float) -> tuple[str, ...]:
    return "*MATERIAL, NAME=RUBBER", "*HYPERELASTIC, NEO HOOKE", f"0.5, {2.0 / bulk}"


def deck(card: Sequence[str], block: Block, solver: str) -> str:
    """A user material is graded by a temperature, which is z."""
    material = card[0].rpartition("=")[2]
    counts, h = np.add(block.cells, 1), np.divide(block.size, block.cells)
    number = 1 + np.arange(counts.prod()).reshape(counts)
    corners = [(i, j, k) for k in (0, 1) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))]
    lines = ["*NODE"]
    lines += [f"{a}, " + ", ".join(f"{x:.12f}" for x in at * h) for at, a in np.ndenumerate(number)]
    lines += ["*ELEMENT, TYPE=C3D8, ELSET=ALL"]
    for index, at in enumerate(np.ndindex(block.cells), 1):
        lines += [f"{index}, " + ", ".join(str(number[tuple(np.add(at, c))]) for c in corners)]
    for name, k in (("BASE", 0), ("TOP", -1)):
        lines += [f"*NSET, NSET={name}", *map(str, number[:, :, k].ravel())]
    lines += [*card, f"*SOLID SECTION, ELSET=ALL, MATERIAL={material}"]
    if material.startswith("USER"):
        lines += ["*INITIAL CONDITIONS, TYPE=TEMPERATURE"]
        lines += [f"{a}, {at[2] * h[2]:.12f}" for at, a in np.ndenumerate(number)]
    lines += [
        *("*BOUNDARY", "BASE, 1, 3"),
        *("*STEP, NLGEOM", f"*STATIC, SOLVER={solver}, DIRECT", f"{1.0 / STEPS}, 1.0"),
        *("*BOUNDARY", *(f"TOP, {a}, {a}, {move}" for a, move in enumerate(block.move, 1))),
        *("*NODE PRINT, NSET=TOP, TOTALS=ONLY", "RF", "*END STEP"),
    ]
    return "\n".join(lines) + "\n"

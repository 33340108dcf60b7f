"""Synthetic tests on parts: each is solved with a known law on a finer mesh, and gets noise."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.linalg import expm

from pann_fem import Model, PannWarning
from pann_fem._files import csv_table
from pann_fem.fem.case.reader import Case
from pann_fem.fem.sampling import positions
from pann_fem.fem.solver.equilibrium.step import Step
from pann_fem.fem.solver.part.probes import lie_in

# Of the greatest displacement, and of the greatest force.
NOISE = 1e-3
POINTS = 1500
# The truth's mesh has so many times as many cells each way.
FINER = 2
_HEAD = 'length_unit = "mm"\nstress_unit = "kPa"\nvariables = { fine = 1 }\n'
_SHEET = _HEAD + 'geometry = "plane_stress"\nthickness = 2\nsteps = 5\n'
PLATE = (
    _SHEET
    + """
displacement = [
    { region = "xmin", x = 0, y = 0 },
    { name = "grip", region = "xmax", x = 24, y = 0 },
]
[mesh]
box = [60, 40]
cells = ["30 * fine", "20 * fine"]
void = "(hypot(x - 21, y - 13) < 7) + (hypot(x - 39, y - 26) < 8)"
"""
)
STRIP = (
    _SHEET
    + """
mesh = { box = [60, 16], cells = ["30 * fine", "8 * fine"] }
displacement = [
    { region = "xmin", x = 0, y = 0 },
    { name = "grip", region = "xmax", x = 36, y = 0 },
]
"""
)
INDENTATION = (
    _HEAD
    + """
geometry = "axisymmetric"
steps = 10
mesh = { box = [15, 10], cells = ["24 * fine", "16 * fine"] }
displacement = [{ region = "ymin", x = 0, y = 0 }]
obstacle = [{ name = "grip", shape = "sphere", centre = [0, 15], radius = 5, move = [0, -2.5] }]
"""
)
# From F, (n, 3, 3), which keeps the volume, and t, (n, k), to ψ.
Energy = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Truth:
    """A law as the keys of a [[material]], and once more in NumPy."""

    keys: str
    energy: Energy


def _first(F: np.ndarray) -> np.ndarray:
    return np.asarray((F**2).sum(axis=(1, 2)) - 3.0)


def _ogden(F: np.ndarray, _: np.ndarray) -> np.ndarray:
    stretches = np.linalg.svd(F, compute_uv=False)
    pairs = (80.0, 1.5), (10.0, 5.0), (10.0, -2.0)
    return np.sum([2 * mu / a**2 * ((stretches**a).sum(axis=1) - 3.0) for mu, a in pairs], axis=0)


def _holzapfel(F: np.ndarray, _: np.ndarray) -> np.ndarray:
    lengths = [((F @ [0.8, side, 0.0]) ** 2).sum(axis=1) for side in (0.6, -0.6)]
    strains = np.maximum(np.array(lengths) - 1.0, 0.0)
    return np.asarray(25.0 * _first(F) + 20.0 / (2 * 0.3) * np.expm1(0.3 * strains**2).sum(axis=0))


def _graded(F: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.asarray(50.0 * 4.0 ** t[:, 0] * (_first(F) + 0.03 * (2.0 - t[:, 0]) * _first(F) ** 2))


_FIBRES = ", ".join(f"{{ direction = [0.8, {y}], k1 = 20, k2 = 0.3 }}" for y in (0.6, -0.6))
LAWS = {
    "Mooney-Rivlin": Truth(
        'law = "mooney_rivlin"\nc10 = 35\nc01 = 15',
        lambda F, _: 35.0 * _first(F) + 15.0 * _first(np.linalg.inv(F)),
    ),
    "Gent": Truth(
        'law = "gent"\nshear_modulus = 100\njm = 8',
        lambda F, _: -400.0 * np.log1p(-_first(F) / 8.0),
    ),
    "Ogden": Truth('law = "ogden"\nmu = [80, 10, 10]\nalpha = [1.5, 5, -2]', _ogden),
    "Holzapfel": Truth(f'law = "neo_hooke"\nshear_modulus = 50\nfibres = [{_FIBRES}]', _holzapfel),
}
GRADED = Truth(
    'law = "yeoh"\nc10 = "50 * 4 ** (x / 60)"\nc20 = "1.5 * 4 ** (x / 60) * (2 - x / 60)"', _graded
)


def measured(folder: Path, part: str, truth: Truth, seed: int, *, field: bool) -> str:
    """Write the files of a test. Returns the tables under [calibrate] that name them."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "truth.toml").write_text(f"{part}\n[[material]]\n{truth.keys}\n")
    case = Case(folder / "truth.toml", variables={"fine": FINER})
    problem, rng = case.problem(), np.random.default_rng(seed)
    low, high = case.domain.bounds
    x = rng.uniform(low, high, (POINTS, 2))
    x = x[lie_in(case.domain, x) & lie_in(Case(case.path).domain, x)]
    frames, forces = [], []
    axis = int(problem.geometry == "axisymmetric")

    def record(step: Step) -> None:
        if step.requested:
            forces.append(case.units.force * step.reactions["grip"][axis])
            frames.append(problem.probe(x))

    with warnings.catch_warnings(action="ignore", category=PannWarning):
        problem.solve(case.steps, on_step=record)
    u, f = (
        one + NOISE * abs(one).max() * rng.normal(size=one.shape)
        for one in map(np.array, (frames, forces))
    )
    rows = [["time", "force (N)"], *zip(case.steps, f.tolist(), strict=True)]
    (folder / "force.csv").write_text(csv_table(rows, "Synthetic data."))
    tables = (
        f'[[calibrate.force]]\nsupport = "grip"\ncomponent = "{"xy"[axis]}"\nfile = "force.csv"\n'
    )
    for number, frame in enumerate(u if field else (), 1):
        rows = [["x", "y", "ux", "uy"], *np.hstack([x, frame]).tolist()]
        (folder / f"frame-{number}.csv").write_text(csv_table(rows, "Synthetic data."))
    return tables + '[[calibrate.displacements]]\nfile = "frame-*.csv"\n' * field


def reached(folder: Path, count: int = 400) -> tuple[np.ndarray, np.ndarray]:
    """F and x of the truth in all steps, by volume, without the hundredth that is strained most."""
    case = Case(folder / "truth.toml")
    problem, states = case.problem(), []
    cells = case.domain.cells(None)

    def record(step: Step) -> None:
        if step.requested:
            states.append(problem.sampler.kinematics(cells))

    with warnings.catch_warnings(action="ignore", category=PannWarning):
        problem.solve(case.steps, on_step=record)
    F, volumes = (np.concatenate(each) for each in zip(*states, strict=True))
    F = F.reshape(-1, 3, 3) / np.cbrt(np.linalg.det(F)).reshape(-1, 1, 1)
    x = np.tile(
        positions(case.domain.mesh, problem.sampler.points, cells).reshape(-1, 3), (len(states), 1)
    )
    shares = volumes.ravel() * (_first(F) < np.quantile(_first(F), 0.99))
    rows = np.random.default_rng(0).choice(len(F), count, p=shares / shares.sum())
    return F[rows], x[rows]


def stresses(law: Energy | Model, F: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The deviator of the Kirchhoff stress in five components, by differences of the energy."""
    energy = law.energy if isinstance(law, Model) else law
    normal = [np.diag([1, -1, 0]) / 2**0.5, np.diag([1, 1, -2]) / 6**0.5]
    shears = [(np.outer(a, b) + np.outer(b, a)) / 2**0.5 for a, b in combinations(np.eye(3), 2)]
    ahead, behind = (
        [energy(expm(h * D) @ F, t) for D in (*normal, *shears)] for h in (1e-5, -1e-5)
    )
    return np.subtract(ahead, behind).T / 2e-5

"""Random families of Bergström and Boyce's and of Ogden and Roxburgh's materials."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.scorecard import Scorecard
from benchmarks.synthetic.memory import (
    BergstromBoyce,
    History,
    Material,
    OgdenRoxburgh,
    history,
    strokes,
)
from pann_fem import Model, data, predict, train

# The fit was developed on the seeds below this one.
FIRST_UNSEEN = 100
FAMILIES, NOISE, SCATTER = 10, 0.01, 0.03


@dataclass(frozen=True)
class Family:
    """A material at each t from 0 to 1, and its histories by mode."""

    at: Callable[[float], Material]
    tests: list[tuple[str, History]]
    unseen: list[tuple[str, History]]
    option: str


def _between(
    rng: np.random.Generator, low: float, high: float, change: float
) -> Callable[[float], float]:
    """A constant that changes by up to this factor over t, along a curve."""
    middle = np.exp(rng.uniform(np.log(low), np.log(high)))
    slope, bend = np.log(change) * rng.uniform(-1.0, 1.0), rng.uniform(-0.5, 0.5)
    return lambda t: float(middle * np.exp(slope * (t - 0.5 + bend * t * (1.0 - t))))


def bergstrom_boyce(rng: np.random.Generator) -> Family:
    modulus, ratio = _between(rng, 0.1, 2.0, 4.0), _between(rng, 0.7, 4.0, 2.0)
    m, c = rng.uniform(1.0, 5.0), rng.uniform(-1.0, 0.0)
    rate = _between(rng, 0.02, 0.2, 20.0)
    far = rng.uniform(1.6, 2.6)
    near = 1.0 + 0.45 * (far - 1.0)
    tests = [strokes([far, 1.0], speed) for speed in (0.01, 0.1, 1.0)]
    tests.append(history([(1.0, near), (300.0, near)]))
    unseen = [strokes([near, 1.0], 0.03), strokes([0.95 * far, near, 0.95 * far, 1.0], 0.3)]
    unseen.append(history([(2.0, near), (60.0, near), (63.0, far), (200.0, far)]))
    modes = ["uniaxial"] * 7

    def at(t: float) -> Material:
        return BergstromBoyce(modulus(t), ratio(t), rate(t) * 2.0**m * 0.2**-c, m, c)

    return Family(
        at, list(zip(modes, tests, strict=False)), list(zip(modes, unseen, strict=False)), "viscous"
    )


def ogden_roxburgh(rng: np.random.Generator) -> Family:
    modulus, softening = _between(rng, 0.1, 2.0, 4.0), _between(rng, 0.25, 0.55, 2.0)
    m, beta = _between(rng, 0.1, 1.0, 3.0), _between(rng, 0.05, 0.5, 2.0)
    b = _between(rng, 5e-4, 4e-3, 3.0)
    far = rng.uniform(2.0, 3.5)

    def cycles(*shares: float) -> History:
        return strokes([x for share in shares for x in (1.0 + share * (far - 1.0), 1.0)], 0.1, 25)

    def at(t: float) -> Material:
        return OgdenRoxburgh(modulus(t), 1.0 / softening(t), m(t), beta(t), b=b(t))

    tests = [(mode, cycles(0.25, 0.5, 0.75, 1.0)) for mode in ("uniaxial", "pure_shear")]
    unseen = [
        ("uniaxial", cycles(0.9, 0.4)),
        ("uniaxial", cycles(0.35, 0.65)),
        ("pure_shear", cycles(0.6, 0.85)),
    ]
    return Family(at, tests, unseen, "mullins")


KINDS = {"bergstrom-boyce": bergstrom_boyce, "ogden-roxburgh": ogden_roxburgh}


def fitted(family: Family, settings: np.ndarray, scatter: float, rng: np.random.Generator) -> Model:
    tests = []
    for t in settings:
        batch = np.exp(scatter * rng.normal())
        for mode, (seconds, stretch) in family.tests:
            stress = batch * family.at(t)(mode, seconds, stretch)
            stress += NOISE * np.sqrt(np.mean(stress**2)) * rng.normal(size=len(stress))
            tests.append(data.curves(mode, stretch, stress, t, time=seconds))
    return train.fit(tests, viscous=family.option == "viscous", mullins=family.option == "mullins")


def family_run(kind: str, seed: int) -> dict[str, float]:
    """Every other family has a scatter between its batches, which its band is to hold too."""
    rng = np.random.default_rng([seed, len(kind)])
    family = KINDS[kind](rng)
    scatter = SCATTER * (seed % 2)
    begun = time.process_time()
    model = fitted(family, np.linspace(0.0, 1.0, rng.integers(4, 7)), scatter, rng)
    seconds_taken = time.process_time() - begun
    between = np.array([0.13, 0.42, 0.58, 0.88])
    errors, held = [], []
    for mode, (seconds, stretch) in family.unseen:
        found = predict.history(model, mode, seconds, stretch, between)
        truth = np.array([family.at(t)(mode, seconds, stretch) for t in between])
        errors += list(np.linalg.norm(found.stress - truth, axis=1) / np.linalg.norm(truth, axis=1))
        new = truth * np.exp(scatter * rng.normal(size=(20, len(between), 1)))
        assert found.band is not None
        inside = (found.band[0] <= new) & (new <= found.band[1])
        held.append(inside[..., 1:].mean())
    return {
        "error": 100.0 * np.mean(errors),
        "held": 100.0 * np.mean(held),
        "seconds": seconds_taken,
    }


def run(scorecard: Scorecard, kind: str) -> None:
    count = 2 if scorecard.quick else FAMILIES
    runs = [family_run(kind, FIRST_UNSEEN + n) for n in range(count)]
    of = {key: np.array([one[key] for one in runs]) for key in runs[0]}
    scorecard.record(f"{kind}: error on unseen histories and t (%)", of["error"].mean(), at_most=4)
    scorecard.record(f"{kind}: the same in the worst family (%)", of["error"].max())
    scorecard.record(f"{kind}: the 90 % band holds (%)", of["held"].mean(), at_least=85, at_most=95)
    scorecard.record(f"{kind}: the longest fit, CPU s", of["seconds"].max(), at_most=60)

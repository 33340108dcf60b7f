"""Networks of the paper's laws against those laws, on three graded parts."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from benchmarks.reference.bench import Bench, nodal, percent
from benchmarks.reference.laws import NeoHooke
from benchmarks.scorecard import Scorecard
from benchmarks.synthetic.paper import SHEAR_MODULUS, TWO
from pann_fem import load
from pann_fem.fem import Material, Problem
from pann_fem.fem.case.grading import sample
from pann_fem.fem.case.reader import Case

PARTS = ("plate", "twisted-bar", "beam")


def _smooth(s: np.ndarray) -> np.ndarray:
    return np.asarray(0.5 + 0.5 * np.sin(np.pi * s[..., 0]) * np.cos(np.pi * s[..., 1]))


def _layered(s: np.ndarray) -> np.ndarray:
    """The layers' values are none of those that the networks were trained at."""
    return np.array([0.1, 0.5, 0.7])[(3 * s[..., 1]).astype(int)]


# By law: the parameters, as functions of the position in the part's bounding box, from 0 to 1.
GRADINGS: dict[tuple[str, str], list[Callable[[np.ndarray], np.ndarray]]] = {
    ("a", "smooth"): [_smooth],
    ("b", "layered"): [_layered],
    (TWO, "smooth"): [lambda s: 1.0 - s[..., 0], _smooth],
    ("a", "layered"): [_layered],
    ("b", "smooth"): [_smooth],
    ("c", "smooth"): [_smooth],
    ("c", "layered"): [_layered],
}


def true_law(case: str, *t: Any) -> NeoHooke:
    if case == TWO:
        return NeoHooke(
            2.5 * ufl.tanh(1.7 * (0.6 + 0.4 * t[0]) ** 2 * ufl.ln(1.5 + 4.5 * t[1])), 100.0
        )
    mu = SHEAR_MODULUS[case](*t)
    return NeoHooke(mu, 100.0 - 2 * mu / 3)


def _solve(case: Case, law: Any) -> tuple[np.ndarray, int]:
    """u at the nodes, and the Newton iterations."""
    problem = Problem(case.domain, law, case.loads, mixed=True)
    steps = problem.solve(case.steps, check_range=False)
    return nodal(problem), sum(step.iterations for step in steps)


def _field(case: Case, grading: Callable[[np.ndarray], np.ndarray]) -> Any:
    low, high = case.domain.bounds
    return sample(lambda sites: grading((sites.x - low) / (high - low)), case.domain, None, 4)


def run(scorecard: Scorecard, bench: Bench) -> None:
    for index, part in enumerate(PARTS):
        case = bench.case(part)
        for name, kind in list(GRADINGS)[index : index + 1] if scorecard.quick else GRADINGS:
            t = [_field(case, grading) for grading in GRADINGS[name, kind]]
            label, model = f"{part}, law {name}, {kind}", load(f"paper-{name}")
            exact, needed = _solve(case, true_law(name, *t))
            u, iterations = _solve(case, Material(model, t))
            scorecard.record(f"{label}: network against true u, %", percent(u, exact), at_most=0.1)
            scorecard.record(
                f"{label}: Newton iterations / {needed}", iterations / needed, at_most=1.1
            )


def run_type1(scorecard: Scorecard, bench: Bench) -> None:
    """Each of the laws A, B and C on one of the parts."""
    for part, name, kind in zip(PARTS, "abc", ("smooth", "layered", "smooth"), strict=True):
        case = bench.case(part)
        t = [_field(case, grading) for grading in GRADINGS[name, kind]]
        exact, _ = _solve(case, true_law(name, *t))
        u, _ = _solve(case, Material(bench.network(f"paper-{name}"), t))
        label = f"{part}, law {name}, {kind}: Type 1 against true u, %"
        scorecard.record(label, percent(u, exact))

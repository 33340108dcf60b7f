"""The time and the memory of a step with four branches, against those of an elastic one."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np

from benchmarks.scorecard import Scorecard, megabytes
from pann_fem.fem import Displacement, NeoHooke, Problem, box

PRONY = [[0.2, 0.1], [0.2, 1.0], [0.2, 10.0], [0.2, 100.0]]
STEPS = 12
# By name: the numbers of cells, and the options of the problem.
PARTS: dict[str, tuple[tuple[int, ...], dict[str, Any]]] = {
    "a block, mixed form": ((7, 7, 7), {}),
    "a disc in axisymmetry": ((40, 40), {"geometry": "axisymmetric"}),
    "a block of linear cells": ((16, 16, 16), {"degree": 1, "mixed": False}),
}


def _measured(name: str, viscous: bool) -> tuple[float, float, float]:
    """In a process of its own: the seconds of a step, its peak memory, and that of the state."""
    cells, options = PARTS[name]
    zeros: dict[str, Any] = dict.fromkeys("xyz"[: len(cells)], 0.0)
    pressed: dict[str, Any] = zeros | {"y": -0.15}
    loads = [Displacement("ymin", **zeros), Displacement("ymax", **pressed)]
    poissons_ratio = None if options.get("mixed", True) else 0.4
    law = NeoHooke(1.0, poissons_ratio=poissons_ratio, prony=PRONY if viscous else None)
    problem = Problem(box([1.0] * len(cells), cells), law, loads, **options)
    problem.solve([1.0 / STEPS])
    begun = time.process_time()
    steps = problem.solve([n / STEPS for n in range(2, STEPS + 1)])
    seconds = (time.process_time() - begun) / len(steps)
    states = (state.values.x.array.nbytes for _, state, _ in problem.equations.solid.memory.regions)
    return seconds, megabytes("VmHWM"), sum(states) / 2**20


def run(scorecard: Scorecard) -> None:
    for name in list(PARTS)[: 1 if scorecard.quick else None]:
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            # The first two runs fill the cache of compiled forms.
            runs = np.array(list(pool.map(_measured, [name] * 12, [False, True] * 6)))[2:]
        ratio = np.median(runs[1::2, 0] / runs[::2, 0])
        elastic, viscous = runs[-2:]
        scorecard.record(f"{name}: a step, over an elastic one", ratio, at_most=2)
        scorecard.record(f"{name}: memory of the elastic solve, MB", elastic[1])
        scorecard.record(f"{name}: further memory, MB", viscous[1] - elastic[1])
        scorecard.record(f"{name}: the state, MB", viscous[2])

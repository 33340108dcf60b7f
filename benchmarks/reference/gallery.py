"""The case files as a user runs them: the silicone parts, the large steps, and all pictures."""

import numpy as np
from PIL import Image

from benchmarks.reference.bench import CASES, Bench, percent
from benchmarks.scorecard import Scorecard
from pann_fem.fem import Material, Problem

# The support that moves in each case.
ONE_STEP = {"stretch": "tip", "full-turn": "tip", "squeeze": "zmax"}


def ecoflex_parts(scorecard: Scorecard, bench: Bench) -> None:
    last, points = bench.solve("finger")["steps"][-1], bench.case("finger").probes
    tip, near = (points[name] + last["probes"][name] for name in ("tip", "near tip"))
    dx, _, dz = tip - near
    scorecard.record(
        "finger: bend of its tip, degrees", np.degrees(np.arctan2(-dz, dx)), at_least=90
    )
    scorecard.record("finger: pressure, kPa", last["pressures"]["chambers"])
    scorecard.record("finger: Newton iterations", bench.solve("finger")["iterations"])

    depth = -bench.solve("phantom")["steps"][-1]["probes"]["pad"][2]
    case, plain = bench.case("phantom"), []
    for thinner in (0.0, 75.0):
        problem = Problem(case.domain, Material(case.models[None], thinner), case.loads)
        problem.solve(check_range=False)
        plain.append(-problem.probe(case.probes["pad"])[2])
    # It lies between the depths in a phantom that is all stiff and one that is all soft.
    scorecard.record("phantom: depth of the pad, mm", depth, at_least=plain[0], at_most=plain[1])


def one_step(scorecard: Scorecard, bench: Bench) -> None:
    """Each must end where twenty small steps do, and not in some other equilibrium."""
    for name, support in ONE_STEP.items():
        summary = bench.solve(name)
        last = summary["steps"][-1]
        careful = bench.case(name).problem().solve(20, check_range=False)[-1]
        key = "moments" if name == "full-turn" else "reactions"
        error = percent(last[key][support], getattr(careful, key)[support])
        scorecard.record(f"{name} in one step: {key} against 20 steps, %", error, at_most=1e-4)
        scorecard.record(f"{name} in one step: least J", last["min_J"], at_least=1e-3)
        scorecard.record(f"{name} in one step: steps taken", len(summary["steps"]) - 1)
        scorecard.record(f"{name} in one step: Newton iterations", summary["iterations"])
    u = bench.solve("full-turn")["steps"][-1]["probes"]["middle"]
    turn = np.degrees(np.arctan2(u[2], 0.5 + u[1])) % 360
    scorecard.record(
        "full-turn: rotation halfway along, degrees", turn, at_least=179.9, at_most=180.1
    )


def pictures(scorecard: Scorecard, bench: Bench) -> None:
    """Solve every case, and keep a small copy of its picture for docs/gallery/."""
    names = (
        ["sphere", "layers"] if scorecard.quick else sorted(p.stem for p in CASES.glob("*.toml"))
    )
    for name in names:
        scorecard.record(f"gallery, {name}: unknowns", bench.solve(name)["unknowns"])
        with Image.open(bench.folder / f"{name}-results" / "picture.png") as image:
            small = image.convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE)
        small.save(bench.folder / f"{name}.png", optimize=True)

"""What the learned law costs beside neo-Hooke, a naive UFL network and an external operator.

Parts: an element's name for the networks of the paper's size; ELEMENT-large for three layers of 16
and of 32; ELEMENT-naive; P2-frozen; and laws, patches, cache, numpy and ranks. An interrupted part
resumes.
"""

import importlib.util
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from benchmarks.scorecard import ROOT, Scorecard
from benchmarks.speed.models import FROZEN, LARGE, PAPER_SIZED
from benchmarks.speed.patches import UNDO
from benchmarks.speed.problem import ELEMENTS
from pann_fem._files import write_text

Row = tuple[str, str]  # a network and a route
Results = dict[Row, dict[str, float]]
NEO_HOOKE, LOOPED = ("default", "neo-Hooke"), ("default", "looped")
CLOSED_FORMS = {"neo-Hooke": NEO_HOOKE, "looped neo-Hooke": LOOPED}
# Seconds by the clock for one law's compilation and solve.
TIME_LIMIT = 240
MEASURES = {
    "compile": ("cold compile, s", 1.0),
    "residual": ("residual, ms", 1e3),
    "tangent": ("tangent, ms", 1e3),
    "newton": ("Newton solve, s", 1.0),
    "iterations": ("Newton iterations", 1.0),
    "memory": ("peak memory, MiB", 1.0),
}


def run(scorecard: Scorecard) -> None:
    networks = PAPER_SIZED[:2] if scorecard.quick else PAPER_SIZED
    large = LARGE[:1] if scorecard.quick else LARGE
    baselines = ["external"] if importlib.util.find_spec("dolfinx_external_operator") else []
    for element, spec in ELEMENTS.items():
        # The mixed form has an energy, but no tangent of its own.
        routes = ["energy", *["stress"] * (not spec.mixed), *baselines]
        parts = {
            element: [(network, route) for network in networks for route in routes],
            f"{element}-large": [(network, route) for network in large for route in routes],
            f"{element}-naive": [(n, r) for n in networks + large for r in ("energy", "naive")],
        }
        if element == "P2":
            parts["P2-frozen"] = [(FROZEN, r) for r in ("energy", "frozen", "naive", *baselines)]
        if spec.cellwise_t:
            parts = {element: [(network, "energy") for network in networks]}
        for part, rows in parts.items():
            if scorecard.wants(part) and (
                scorecard.only or not scorecard.quick or part in ("P1", "P2")
            ):
                _compare(scorecard, part, element, rows)
    if not baselines:
        scorecard.record("dolfinx-external-operator is installed", 0, at_least=1)
    with tempfile.TemporaryDirectory(dir=scorecard.folder) as cache:
        _other_parts(scorecard, Path(cache))


def _other_parts(scorecard: Scorecard, cache: Path) -> None:
    if scorecard.wants("laws"):
        _richer_laws(scorecard, cache)
    if scorecard.wants("patches"):
        for element, network in (("Q1", "default"), ("P2", "type1"), ("P2", "3x32"))[
            : 1 if scorecard.quick else None
        ]:
            # Without these two, a large network compiles for many minutes.
            slow = ("placeholders", "loops") if network in LARGE else ()
            given: Any = {"names": [name for name in UNDO if name not in slow], "rounds": 9}
            for name, found in _work(
                "gains", cache, element=element, network=network, **given
            ).items():
                for work, ratio in found.items():
                    scorecard.record(f"{element} {network} without {name}: {work}, ratio", ratio)
    if scorecard.wants("cache"):
        count = _work("recompilations", cache)
        scorecard.record("new compilations for other weights or other t", count, at_most=0)
    if scorecard.wants("numpy"):
        for network in ("default", "type2", "type3"):
            result = _work("numpy_stress", cache, network=network, points=10**6)
            name = f"NumPy stress of a million points, {network}"
            scorecard.record(f"{name}: s", result["seconds"], at_most=5)
            scorecard.record(f"{name}: MiB beside F, t and P", result["memory"], at_most=50)
    if scorecard.wants("ranks"):
        n, rounds = (12, 11) if scorecard.quick else (20, 31)
        for name, ratio in _work("speed_ups", cache, ranks=2, n=n, rounds=rounds).items():
            target = 1.8 if name == "default" else None
            scorecard.record(f"two ranks against one, {name}: speed-up", ratio, at_least=target)


def _richer_laws(scorecard: Scorecard, cache: Path) -> None:
    """The higher norms and the anisotropic laws on P2, each beside a closed form."""
    baselines = {
        "powers": ("looped", 1.4),
        "tissue": ("looped Holzapfel-Ogden", 1.3),
        "lattice": ("looped", 3.0),
    }
    rounds = 7 if scorecard.quick else 31
    for network, (baseline, bound) in baselines.items():
        given: Any = {"element": "P2", "network": network, "route": "energy", "n": 2}
        seconds = _work("cold", cache, solve=False, **given)["compile"]
        scorecard.record(f"P2 {network}: cold compile, s", seconds, at_most=30)
        rows = [(network, baseline), (network, "energy")]
        timed = _work("assembly", cache, element="P2", n=8, rows=rows, rounds=rounds)
        theirs, ours = (times["residual"] + times["tangent"] for times in timed)
        scorecard.record(f"P2 {network}: assembly / {baseline}", ours / theirs, at_most=bound)


def _work(task: str, cache: Path, *, ranks: int = 1, limit: int | None = None, **given: Any) -> Any:
    """The result of a function of `worker`, or None if it is over the time limit."""
    command = [sys.executable, "-m", "benchmarks.speed.worker", task, json.dumps(given)]
    with subprocess.Popen(
        ["mpirun", "-n", str(ranks), *command] if ranks > 1 else command,
        cwd=ROOT,
        env={**os.environ, "XDG_CACHE_HOME": str(cache)},
        stdout=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        try:
            output, _ = process.communicate(timeout=limit)
        except BaseException as error:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # the C compiler too
            if isinstance(error, subprocess.TimeoutExpired):
                return None
            raise
    if process.returncode:
        raise RuntimeError(f"{task} failed for {given}")
    return json.loads(output.splitlines()[-1])


def _compare(scorecard: Scorecard, part: str, element: str, rows: list[Row]) -> None:
    """Compile each law in a new process and an empty cache; then time them all in one process."""
    state, n = scorecard.folder / f"unfinished-{part}", ELEMENTS[element].n
    rows = [NEO_HOOKE, LOOPED, *rows]
    results: Results = {}
    for turn in range(1 if scorecard.quick or part != element else 4):
        for row in rows:
            if turn and (row[1] in ("external", "looped") or row not in results):
                continue
            saved = state / f"{'-'.join(row)}-{turn}.json"
            if not saved.exists():
                state.mkdir(exist_ok=True)
                with tempfile.TemporaryDirectory(dir=state) as cache:
                    given: Any = {
                        "element": element,
                        "network": row[0],
                        "route": row[1],
                        "n": n // 2,
                    }
                    result = _work("cold", Path(cache), limit=TIME_LIMIT, solve=not turn, **given)
                    if result:
                        shutil.copytree(cache, state / "cache", dirs_exist_ok=True)
                write_text(saved, json.dumps(result))
            if result := json.loads(saved.read_text()):
                best = results.setdefault(row, result)
                best["compile"] = min(best["compile"], result["compile"])
            elif not turn:
                at_most = None if row[1] == "naive" else 0
                scorecard.record(
                    f"{element} {' '.join(row)}: stopped after, s", TIME_LIMIT, at_most=at_most
                )
    rounds = 5 if scorecard.quick or part not in (element, "P2-frozen") else 31
    timed = _work(
        "assembly", state / "cache", element=element, n=n, rows=list(results), rounds=rounds
    )
    for result, times in zip(results.values(), timed, strict=True):
        result |= times | {"assembly": times["residual"] + times["tangent"]}
    _report(scorecard, part, element, results)
    shutil.rmtree(state)


def _report(scorecard: Scorecard, part: str, element: str, results: Results) -> None:
    names = {row: name for name, row in CLOSED_FORMS.items()}
    for row, result in results.items():
        name = f"{part} {names.get(row, ' '.join(row))}"
        for key, (measure, factor) in MEASURES.items():
            scorecard.record(f"{name}: {measure}", factor * result[key])
    for network in dict.fromkeys(network for network, route in results if route == "energy"):
        _report_ratios(scorecard, part, element, network, results)


def _report_ratios(
    scorecard: Scorecard, part: str, element: str, network: str, results: Results
) -> None:
    ours = results[network, "energy"]
    bound = {"P1": 1.5, "Q1": 1.5, "P2": 1.15, "Q2": 1.15}.get(part)
    small = part == element

    def ratio(route: str, measure: str, *, inverse: bool = False, **target: float | None) -> None:
        if other := results.get(CLOSED_FORMS.get(route, (network, route))):
            value = ours[measure] / other[measure]
            name = f"{route} / energy" if inverse else f"energy / {route}"
            scorecard.record(
                f"{part} {network}: {measure}, {name}", 1 / value if inverse else value, **target
            )

    ratio("neo-Hooke", "assembly", at_most=bound)
    if (part, network) == ("P2", "type1"):
        ratio("neo-Hooke", "assembly", at_most=1.6)
    ratio("looped neo-Hooke", "assembly")
    ratio("neo-Hooke", "compile", at_most=2.5 if small else 10 if network == "3x32" else None)
    ratio("stress", "assembly", at_most=1.1 if small else None)
    ratio("stress", "compile", at_most=1.1 if small else None)
    ratio("external", "assembly", inverse=True, at_least=3 if small else None)
    ratio("naive", "assembly", inverse=True)
    ratio("naive", "compile", inverse=True)
    if frozen := results.get((network, "frozen")):
        name = f"{part} {network}"
        others = [results[row] for row in results if row[1] in ("naive", "external")]
        gain = min(one["assembly"] for one in others) / frozen["assembly"]
        scorecard.record(
            f"{name}: frozen / energy", frozen["assembly"] / ours["assembly"], at_most=1.5
        )
        scorecard.record(f"{name}: the better of naive and external / frozen", gain, at_least=3)
        scorecard.record(f"{name}: freezing and compiling, s", frozen["compile"], at_most=30)
    differences = [
        abs(result[norm] / ours[norm] - 1.0)
        for row, result in results.items()
        for norm in ("norm of b", "norm of A")
        if row[0] == network and row not in (NEO_HOOKE, LOOPED, (network, "energy"))
    ]
    if differences:
        scorecard.record(f"{part} {network}: the routes differ by", max(differences), at_most=1e-10)

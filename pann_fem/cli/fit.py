"""`pann-fem fit`: from measurements to a checked model file."""

import argparse
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from pann_fem import Model, PannWarning, report
from pann_fem._outputs import claim
from pann_fem.cli import say
from pann_fem.data import Dataset, read
from pann_fem.data.histories import histories
from pann_fem.data.summary import summary
from pann_fem.law.measures.symmetry import SYMMETRIES
from pann_fem.law.storage.modelfile import is_model
from pann_fem.report.figures import figures
from pann_fem.report.judged import judged

_OPTIONS = (
    *("seed", "architecture", "invariants", "symmetry", "init", "monotone", "compressible"),
    *("viscous", "mullins"),
    *("scatter", "width", "depth", "optimiser", "starts", "iterations"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="+", metavar="DATA", help="tables or study files")
    add("--out", required=True, metavar="MODEL", help="the model file to write")
    add(
        "--parameter",
        action="append",
        default=[],
        metavar="NAME",
        help="a table's parameter column; repeat it for several",
    )
    add(
        "--report",
        metavar="FILE.html",
        help="also write a report, with figures in FILE.figures.json",
    )
    add("--seed", type=int, metavar="N", help="of the random starts (default: 0)")
    add("--architecture", choices=("auto", "type1", "type2", "type3", "type1m"))
    add(
        "--invariants",
        choices=("paper", "norms", "powers"),
        help="default: for auto, norms, or powers where the data needs them; else paper",
    )
    add("--symmetry", choices=tuple(SYMMETRIES), help="of the material (default: isotropic)")
    add("--init", metavar="MODEL", help="start from this model")
    add(
        "--monotone",
        action="append",
        metavar="NAME:up|down",
        help="make the energy rise or fall with a parameter",
    )
    volume = parser.add_mutually_exclusive_group()
    for flag, value in (("compressible", True), ("incompressible", False)):
        volume.add_argument(
            f"--{flag}",
            dest="compressible",
            action="store_const",
            const=value,
            help=f"fit as {flag}, whether or not the data shows a change of volume",
        )
    add("--viscous", action="store_true", help="add Maxwell branches, and follow the tests in time")
    add("--mullins", action="store_true", help="add softening after the greatest deformation")
    add(
        "--scatter",
        type=float,
        metavar="SHARE",
        help="between batches, such as 0.05; 0 for simulated data (default: it is learned)",
    )
    add("--width", type=int, metavar="N", help="neurons in a family, or in a layer of a type")
    add("--depth", type=int, metavar="N", help="layers of one of the paper's types")
    add("--optimiser", choices=("lm", "adam", "slsqp"), help="default: lm, Levenberg-Marquardt")
    add("--starts", type=int, metavar="N", help="random starts (default: 4)")
    add("--iterations", type=int, metavar="N", help="at most, for each start; for adam, epochs")


def run(arguments: argparse.Namespace) -> int:
    out = Path(arguments.out)
    outputs = [
        (arguments.out, is_model),
        *(report.outputs(arguments.report) if arguments.report else ()),
    ]
    claim(outputs, reads=[*arguments.data, arguments.init], force=arguments.force)
    data = read(arguments.data, parameters=arguments.parameter)
    if arguments.viscous or arguments.mullins:
        data = histories(data, viscous=arguments.viscous)
    print(*summary(data, with_findings=False), sep="\n", flush=True)

    from pann_fem.train.fitting import Interrupted, fit_starts

    options = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    try:
        with _terminated_as_by_ctrl_c():
            model, *others = fit_starts(data, **options)
    except Interrupted as stop:
        stop.model.save(kept := _unused(out))
        say("stopped", f"the fit is unfinished; the best model so far is in {kept}.")
        return 130
    model.save(out)
    print(f"Wrote {out}.", flush=True)

    def refit(part: Dataset) -> Model:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PannWarning)
            same: dict[str, Any] = {"compressible": not model.incompressible, "progress": False}
            # The model to start from may have seen what is left out.
            return fit_starts(part, **{k: v for k, v in options.items() if k != "init"} | same)[0]

    if arguments.report:
        content = report.write(arguments.report, data, model, starts=[model, *others], refit=refit)
        print(f"Wrote {arguments.report} and {report.json_path(arguments.report)}.")
    else:
        content = figures(data, model, whole=False)
    lines = content["verdict"]["lines"]
    judged(model, content).save(out)
    print("", *(line["text"] for line in lines), sep="\n")
    return int(content["verdict"]["status"] == "failed")


@contextmanager
def _terminated_as_by_ctrl_c() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _unused(out: Path) -> Path:
    """`out` if it is free: an unfinished model must not take the place of any other."""
    names = (out.with_stem(f"{out.stem}.interrupted{n if n > 1 else ''}") for n in count(1))
    return next(path for path in names if not path.exists()) if out.exists() else out

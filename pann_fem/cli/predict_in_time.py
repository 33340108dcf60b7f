"""`pann-fem predict` for a model with memory: relaxation, creep, cycles, and G′ and G″."""

import argparse
from typing import Any

import numpy as np

from pann_fem import InputError, Model, predict
from pann_fem.cli.table import print_table
from pann_fem.data.arrays import setting
from pann_fem.law.arguments import finite_array

_KINDS = ("relaxation", "creep", "cycles", "dma")
_ROWS = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for a model with memory")
    kind = group.add_mutually_exclusive_group().add_argument
    kind("--relaxation", type=float, metavar="STRETCH", help="hold this stretch for --duration")
    kind("--creep", type=float, metavar="STRESS", help="hold this nominal stress for --duration")
    kind(
        "--cycles", type=float, nargs="+", metavar="STRETCH", help="go to each and back, at --rate"
    )
    kind(
        "--dma",
        type=float,
        nargs="*",
        metavar="HERTZ",
        help="G' and G'' from the first frequency to the second (default: as far as the data)",
    )
    kind("--instantaneous", action="store_true", help="its curves, and not those of equilibrium")
    add = group.add_argument
    add("--duration", type=float, metavar="SECONDS", help="from the start to the end of the hold")
    add("--ramp", type=float, metavar="SECONDS", help="before the hold (default: as in the tests)")
    add("--rate", type=float, metavar="PER_SECOND", help="of the stretch")


def is_asked(arguments: argparse.Namespace) -> bool:
    asked = [kind for kind in _KINDS if getattr(arguments, kind) is not None]
    needs = {
        "duration": ("relaxation", "creep"),
        "ramp": ("relaxation", "creep"),
        "rate": ("cycles",),
    }
    for name, kinds in needs.items():
        if getattr(arguments, name) is not None and not set(kinds) & set(asked):
            raise InputError(
                f"--{name} is for --{' or --'.join(kinds)}: add that, or leave it out."
            )
    others: tuple[str, ...] = "stretch", "curve", "shear_modulus", "youngs_modulus"
    others += ("mode", "axes", "angle") * (asked == ["dma"])
    for name in (name for name in others if asked and getattr(arguments, name) is not None):
        raise InputError(f"--{name.replace('_', '-')} does not go with --{asked[0]}: give one.")
    return bool(asked)


def run(model: Model, t: Any, arguments: argparse.Namespace) -> int:
    found = _predicted(model, t, arguments)
    if isinstance(found, predict.Sweep):
        _print_sweep(found)
    elif found.kind == "cycles":
        _print_cycles(found, arguments.cycles)
    else:
        _print_hold(found)
    if not found.covered.all():
        print("\n* Extrapolated.")
    for path, write in ((arguments.plot, found.plot), (arguments.out, found.save)):
        if path:
            write(path)
            print(f"Wrote {path}.")
    return 0


def _predicted(
    model: Model, t: Any, arguments: argparse.Namespace
) -> predict.History | predict.Sweep:
    if arguments.dma is not None:
        ends = finite_array(arguments.dma, "--dma")
        if len(ends) > 2 or (ends <= 0.0).any():
            raise InputError("--dma takes one frequency or two, in Hz, such as 0.1 100.")
        hertz = np.unique(np.geomspace(ends[0], ends[-1], arguments.points)) if len(ends) else None
        return predict.sweep(model, hertz, t)
    mode, *more = arguments.mode or ["uniaxial"]
    if more:
        raise InputError("a history has one --mode.")
    test = {"mode": mode, "axes": arguments.axes, "angle": arguments.angle}
    if arguments.cycles:
        if arguments.rate is None and model.viscous:
            raise InputError("--cycles needs the --rate of stretch per second, such as 0.1.")
        rate = 1.0 if arguments.rate is None else arguments.rate
        return predict.cycles(model, arguments.cycles, rate, t, **test)
    if arguments.duration is None:
        raise InputError("a hold needs its --duration in seconds, such as 600.")
    hold, level = (
        (predict.creep, arguments.creep)
        if arguments.relaxation is None
        else (predict.relaxation, arguments.relaxation)
    )
    return hold(model, level, arguments.duration, t, ramp=arguments.ramp, **test)


def _some(count: int, first: int = 0) -> np.ndarray:
    return np.unique(np.linspace(first, count - 1, _ROWS).round().astype(int))


def _cell(value: float, band: np.ndarray | None, covered: bool) -> str:
    ends = "" if band is None else f" [{band[0]:.4g}, {band[1]:.4g}]"
    return f"{value:.5g}{ends}{' ' if covered else '*'}"


def _print_over(
    title: str,
    name: str,
    x: np.ndarray,
    rows: np.ndarray,
    found: Any,
    values: np.ndarray,
    band: Any,
) -> None:
    covered = np.broadcast_to(found.covered.T, values.T.shape).T
    cells = [
        [_cell(values[i, n], None if band is None else band[:, i, n], covered[i, n]) for n in rows]
        for i in range(len(found.t))
    ]
    print(f"{title}{'' if band is None else ', with its 90 % band'}:")
    head = [setting(found.parameter_names, t) or "law" for t in found.t]
    print_table([name, *head], [x[rows], *cells])


def _unit(found: predict.History | predict.Sweep) -> str:
    return f" ({found.stress_unit})" if found.stress_unit else ""


def _print_hold(found: predict.History) -> None:
    creeps = found.kind == "creep"
    driven = np.abs(found.stress if creeps else found.stretch - found.stretch[:, :1])[0]
    rows = _some(len(driven), int((driven >= (1.0 - 1e-4) * driven.max()).argmax()))
    moved = "Amount of shear" if found.mode == "simple_shear" else "Stretch"
    title = moved if creeps else f"Nominal stress{_unit(found)}"
    values = found.stretch if creeps else found.stress
    _print_over(title, "time (s)", found.seconds, rows, found, values, found.band)


def _print_sweep(found: predict.Sweep) -> None:
    x, rows = found.hertz, _some(len(found.hertz))
    _print_over(f"G'{_unit(found)}", "Hz", x, rows, found, found.storage, found.storage_band)
    _print_over(f"\nG''{_unit(found)}", "Hz", x, rows, found, found.loss, found.loss_band)


def _print_cycles(found: predict.History, peaks: list[float]) -> None:
    print(f"The energy per volume{_unit(found)} that each cycle loses, and its share of the work:")
    head = [setting(found.parameter_names, t) or "law" for t in found.t]
    cells = [
        [
            f"{a:.4g} ({100 * a / b:.1f} %){' ' if known else '*'}"
            for a, b in zip(lost, work, strict=True)
        ]
        for lost, work, known in zip(found.lost, found.supplied, found.covered, strict=True)
    ]
    print_table(["cycle", "to", *head], [range(1, len(peaks) + 1), peaks, *cells])

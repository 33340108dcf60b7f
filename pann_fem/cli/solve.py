"""`pann-fem solve`: from a case file to a folder of results, serial or under mpirun."""

import argparse
from contextlib import nullcontext

from pann_fem.cli.settings import add_variables, parse_variables
from pann_fem.drawing import studio
from pann_fem.errors import RunError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE.toml", help="the part, its materials and its loads")
    add_variables(parser)
    parser.add_argument("--out", metavar="FOLDER", help="for the results (default: CASE-results)")
    parser.add_argument(
        "--fresh", action="store_true", help="start from rest, and resume no interrupted solve"
    )
    parser.add_argument(
        "--draws",
        type=int,
        default=0,
        metavar="N",
        help="solve again with N laws that the data allow, for a 90 %% band on the curves",
    )
    parser.add_argument("--quiet", action="store_true", help="print no progress")


def run(arguments: argparse.Namespace) -> int:
    from pann_fem.fem import parallel

    with studio.opened() if parallel.is_alone() else nullcontext():
        return _run(arguments)


def _run(arguments: argparse.Namespace) -> int:
    from pann_fem.fem import parallel, solve_case

    def work() -> int:
        try:
            solve_case(
                arguments.case,
                variables=parse_variables(arguments.set),
                out=arguments.out,
                fresh=arguments.fresh,
                quiet=arguments.quiet,
                draws=arguments.draws,
                force=arguments.force,
            )
        except MemoryError:
            raise RunError("out of memory: take a coarser mesh, or more machines.") from None
        return 0

    return parallel.command(work)

"""`pann-fem calibrate`: from tests on parts to a checked model file."""

import argparse

from pann_fem.cli.settings import add_variables, parse_variables


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cases", nargs="+", metavar="CASE.toml", help="cases of `solve`, with a [calibrate] table")
    add("--out", required=True, metavar="MODEL", help="the model file to write")
    add_variables(parser)
    add("--seed", type=int, default=0, metavar="N", help="of the search (default: 0)")
    add("--quiet", action="store_true", help="print no progress")


def run(arguments: argparse.Namespace) -> int:
    from mpi4py import MPI

    from pann_fem.calibration import calibrate_case
    from pann_fem.fem import parallel

    def work() -> int:
        model = calibrate_case(
            arguments.cases,
            out=arguments.out,
            variables=parse_variables(arguments.set),
            seed=arguments.seed,
            quiet=arguments.quiet,
            force=arguments.force,
        )
        lines = str(model.verdict).splitlines()
        if MPI.COMM_WORLD.rank == 0:
            print("", *lines, sep="\n")
        return int(any(line.startswith("FAILED") for line in lines))

    return parallel.command(work)

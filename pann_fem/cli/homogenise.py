"""`pann-fem homogenise`: from the case of a periodic cell to a tensor table."""

import argparse

from pann_fem.cli.settings import parse_values


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", metavar="CASE.toml", help="the cell and its materials")
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUES",
        help="the values of one variable, such as f=0.2,0.4; may be repeated",
    )
    add("--out", required=True, metavar="TABLE.csv", help="the tensor table to write")
    add("--fresh", action="store_true", help="solve even the paths that are done")
    add("--quiet", action="store_true", help="print no progress")


def run(arguments: argparse.Namespace) -> int:
    from pann_fem.fem import homogenise_case, parallel

    def work() -> int:
        homogenise_case(
            arguments.case,
            parse_values(arguments.set),
            out=arguments.out,
            fresh=arguments.fresh,
            quiet=arguments.quiet,
            force=arguments.force,
        )
        return 0

    return parallel.command(work)

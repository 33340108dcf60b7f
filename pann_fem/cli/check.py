"""`pann-fem check MODEL`."""

import argparse
import json

from pann_fem import check, load


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file, or a shipped model's name")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")


def run(arguments: argparse.Namespace) -> int:
    report = check(load(arguments.model))
    print(json.dumps(report.to_json(), indent=1) if arguments.json else report.table())
    return 0 if report.passed else 1

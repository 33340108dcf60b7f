"""The `pann-fem` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from pann_fem import __version__
from pann_fem.errors import InputError, PannError, PannWarning

COMMANDS = {
    "fit": "fit a model to measurements",
    "calibrate": "find a law from the forces and displacements of tests on parts",
    "homogenise": "solve a periodic cell, and write a table for the fit",
    "check": "report on the physics of a model",
    "predict": "curves and moduli at any t, or the t that gives them",
    "mesh": "list and draw the regions of a mesh or CAD file",
    "solve": "solve the part that a case file describes",
    "sweep": "solve a case for all combinations of its variables' values",
    "design": "find the grading t(x) that a case file asks for",
    "slices": "write the grading as layers for a printer",
    "export": "write the law, or the grading of a case, for another solver",
    "demo": "train, export and solve a graded part on two ranks",
}
_READ_ONLY = ("check",)
_FORCE = "replace even an input, or a file that this command did not write"
_INSTALL = {
    "torch": "install PyTorch with 'pip install torch'",
    **dict.fromkeys(
        ("dolfinx", "ufl", "basix", "ffcx", "mpi4py", "petsc4py", "gmsh"),
        "install fenics-dolfinx=0.11, mpich, python-gmsh and c-compiler from conda-forge",
    ),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def add_arguments(name: str, parser: argparse.ArgumentParser) -> None:
    """Give the parser of one command its arguments, and the function `run`."""
    module = importlib.import_module(f"pann_fem.cli.{name}")
    module.add_arguments(parser)
    if name not in _READ_ONLY:
        parser.add_argument("--force", action="store_true", help=_FORCE)
    parser.set_defaults(run=module.run)


def _dispatch(argv: Sequence[str]) -> int:
    parser = _Parser(prog="pann-fem", description="Learned hyperelastic laws for graded parts.")
    parser.add_argument("--version", action="version", version=f"pann-fem {__version__}")
    subparsers = parser.add_subparsers(dest="command", required=True)
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if name in argv[:1]:  # the others' imports would cost seconds
            add_arguments(name, subparser)
    arguments = parser.parse_args(argv)
    status = int(arguments.run(arguments))
    sys.stdout.flush()
    return status


def say(kind: str, message: object) -> None:
    """Print one line on standard error."""
    print(f"pann-fem: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr, flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0 if done, 1 if the work failed, 2 for bad input, 130 on Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # users' names, in any locale
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        if issubclass(category, PannWarning):
            say("warning", message)
        else:
            show_other(message, category, *rest, **named)

    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            return _dispatch(sys.argv[1:] if argv is None else argv)
        except PannError as error:
            say("error", error)
            return 2 if isinstance(error, InputError) else 1
        except ModuleNotFoundError as error:
            package = (error.name or "").partition(".")[0]
            if package not in _INSTALL:
                raise
            say("error", f"this command needs {package}: {_INSTALL[package]}.")
            return 2
        except BrokenPipeError:  # as under `| head`; Python would flush once more on leaving
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except MemoryError:
            say("error", "out of memory: use less data or a coarser mesh, or more ranks.")
            return 1
        except KeyboardInterrupt:
            say("stopped", "interrupted.")
            return 130


def command() -> NoReturn:
    """`main` in a process of its own, where Python need not sift all its modules for garbage."""
    gc.set_threshold(100_000, 50, 100)
    status = main()
    gc.freeze()
    sys.exit(status)

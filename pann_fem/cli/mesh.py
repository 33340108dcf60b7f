"""`pann-fem mesh`: the regions that a case file can name, as a list and a picture."""

import argparse
import signal
from pathlib import Path

import numpy as np

from pann_fem._files import printable, replacing
from pann_fem._outputs import claim, marked
from pann_fem.cli.settings import add_variables, parse_variables
from pann_fem.drawing.surface import VIEW
from pann_fem.errors import InputError

_CREATOR = "pann-fem mesh"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a mesh, a STEP or BREP file, or a case file")
    parser.add_argument(
        "--cell-size",
        type=float,
        metavar="SIZE",
        help="for a STEP file, in mm, or a BREP file (default: a fifteenth of the diagonal)",
    )
    parser.add_argument(
        "--out",
        metavar="FILE.png",
        help="the picture of the first 96 regions (default: FILE-regions.png)",
    )
    parser.add_argument(
        "--view", type=float, nargs=2, metavar=("AZIMUTH", "ELEVATION"), help="in degrees; z is up"
    )
    add_variables(parser)


def run(arguments: argparse.Namespace) -> int:
    from mpi4py import MPI

    from pann_fem._schema import read_toml
    from pann_fem.fem.case import keys, mesh, reader
    from pann_fem.fem.case.variables import read_with_variables
    from pann_fem.fem.mesh.bonds import bond_text
    from pann_fem.fem.mesh.files import read_mesh
    from pann_fem.fem.output.views import region_sheet

    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would report `| head` as a crash
    if MPI.COMM_WORLD.rank:
        return 0
    path = Path(arguments.file)
    view = arguments.view or VIEW
    out = Path(arguments.out or path.parent / f"{path.stem}-regions.png")
    if out.suffix.lower() != ".png" or not np.isfinite(view).all():
        raise InputError("--out takes a name that ends in .png, and --view two finite numbers.")
    claim([(out, marked(_CREATOR))], reads=[path], force=arguments.force)
    variables = parse_variables(arguments.set)
    if path.suffix.lower() != ".toml":
        if variables:
            raise InputError(f"--set is for a case file, and {path} is none: leave it out.")
        domain = read_mesh(path, cell_size=arguments.cell_size, comm=MPI.COMM_SELF)
    elif arguments.cell_size is None:
        values = read_toml(path, version=reader.VERSION)
        top = read_with_variables(keys.MeshFile, values, str(path), variables)
        domain = mesh.read_domain(top, path.parent, MPI.COMM_SELF)
    else:
        raise InputError(f"{path} says how it is meshed: set cell_size there.")
    with replacing(out) as scratch:
        scratch.write_bytes(region_sheet.picture(domain, view, _CREATOR))
    topology = domain.mesh.topology
    curved = domain.mesh.geometry.cmaps[0].degree > 1
    kind = f"{'curved ' * curved}{topology.cell_name()}"
    print(printable(f"{path}: {len(domain.cells(None)):,} {kind} cells"))
    if bonds := bond_text(domain.bonds):
        print(bonds)
    print("\n".join(region_sheet.listing(domain)))
    most = region_sheet.MOST_DRAWN
    some = f"the first {most}" if len(domain.region_names) > most else "them"
    print(printable(f"see {some} in {out}"))
    return 0

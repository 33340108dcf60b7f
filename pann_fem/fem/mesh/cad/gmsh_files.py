"""What gmsh reads: its own meshes, and CAD files, which it meshes.

gmsh runs as a script whatever does not begin as a mesh, and a NAME.opt beside it too. So it gets a
copy, in a folder of its own, of a file that does begin as one.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx.cpp.io import perm_gmsh

from pann_fem._files import MIB, decode
from pann_fem.errors import InputError, RunError
from pann_fem.fem.mesh.arrays import MeshArrays
from pann_fem.fem.mesh.bonds import Flaw, Joints
from pann_fem.fem.mesh.cad.cavities import add_cavities

# The length units that a STEP file can be read in, as OpenCASCADE calls them.
_STEP_UNITS = {"m": "M", "cm": "CM", "mm": "MM", "um": "UM", "in": "INCH"}


def read_msh(path: Path) -> MeshArrays:
    """Physical groups go by their names, or else by their numbers. Those of one name are one."""
    with path.open("rb") as file:
        head = file.read(4 * MIB)
    start = re.search(rb"(?m)^(?:\xef\xbb\xbf)?(\$MeshFormat\s+(\d)|\$NOD\s)", head)
    if not start:
        raise InputError(f"{path} does not begin with $MeshFormat: give a gmsh mesh.")
    # gmsh itself drops a name that is used twice, and knows only UTF-8.
    section = re.search(rb"(?s)\$PhysicalNames.*?\$EndPhysicalNames", head)
    text = decode(section[0], path)[0] if section else ""
    names = {(n, int(dim)): name for dim, n, name in re.findall(r'(\d)[ \t]+(\d+)\s+"(.*)"', text)}
    return _run(path, start.start(1), names, old_format=int(start[2] or 1) < 3)[0]


def mesh_cad(
    path: Path, cell_size: float | None, length_unit: str, keys: dict[str, Any]
) -> MeshArrays:
    """The regions are the solids, the cavities, the outside, and each face."""
    mesh, told = _run(path, 0, {}, size=cell_size, unit=_STEP_UNITS[length_unit], **keys)
    flaws = [Flaw((a, b), wide, tuple(faces), cure) for (a, b), wide, faces, cure in told["flaws"]]
    mesh.joints = Joints(
        bonds=tuple((a, b) for a, b in told["bonds"]),
        stated=keys["bonded"] is not None,
        loose=told["loose"],
        gaps=tuple(flaw for flaw in flaws if flaw.faces),
        slivers=tuple(flaw for flaw in flaws if not flaw.faces),
    )
    add_cavities(mesh, told["covered"])
    mesh.groups = dict(sorted(mesh.groups.items(), key=lambda item: item[0][0].startswith("face")))
    return mesh


def _failure_of(command: list[Any]) -> str | None:
    """Its last words, if it fails. Meanwhile, SciPy loads what the checks of any mesh need."""
    quiet: Any = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
    with subprocess.Popen(command, stderr=subprocess.PIPE, **quiet) as run:
        try:
            import_module("scipy.sparse.csgraph")
            import_module("scipy.spatial")
            said = run.communicate()[1].decode(errors="replace")
        finally:
            run.kill()
    return said.strip().rpartition("\n")[2] if run.returncode else None


def _run(
    path: Path, start: int, names: dict[tuple[str, int], str], **options: Any
) -> tuple[MeshArrays, dict[str, Any]]:
    """The mesh, and what gmsh tells of the joints of a CAD file."""
    if find_spec("gmsh") is None:
        raise InputError(f"reading {path} needs gmsh: install python-gmsh from conda-forge.")
    try:
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, "part" + path.suffix.lower())
            result = Path(folder, "mesh.npz")
            with path.open("rb") as source, copy.open("wb") as target:
                source.seek(start)
                shutil.copyfileobj(source, target)
            script = Path(__file__).with_name("_run_gmsh.py")
            command: list[Any] = [sys.executable, "-P", script, copy, result, json.dumps(options)]
            if (said := _failure_of(command)) is not None:
                raise InputError(f"{path}: {said or 'gmsh fails on it: write it again'}.")
            with np.load(result) as stored:
                arrays = dict(stored)
    except OSError as error:
        raise RunError(f"cannot read {path} by way of a temporary copy: {error}.") from None
    mesh = MeshArrays.from_file(path, str(arrays["kind"]), arrays["x"], arrays["cells"], perm_gmsh)
    for index, (label, dim) in enumerate(json.loads(str(arrays["groups"]))):
        mesh.add(names.get((label, dim)) or label, dim, arrays[f"group{index}"])
    return mesh, json.loads(str(arrays["joints"]))

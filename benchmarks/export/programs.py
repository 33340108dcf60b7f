"""The other solvers, installed on first use into a folder of their own."""

import os
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path
from typing import Any

HOME = Path(os.environ.get("PANN_FEM_HOME", Path.home() / ".cache" / "pann-fem")) / "other-solvers"
PACKAGES = ("calculix=2.23", "mfront=5.1", "cxx-compiler", "make")
# CalculiX is linked with a user material, so it is built from Debian's source package.
_C = "-O2 -w -std=gnu17 -fpermissive -fcommon -DARCH=Linux -DSPOOLES -DARPACK -DMATRIXSTORAGE"
_FORTRAN = "-O2 -w -fallow-argument-mismatch"


def call(*command: Any, cwd: Path, **options: Any) -> str:
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, text=True, capture_output=True, check=False, **options
    )
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout[-2000:]}\n{done.stderr[-2000:]}")
    return done.stdout


@cache
def environment() -> Path:
    """With the stock CalculiX, MFront and mtest."""
    prefix = HOME / "environment"
    if not (prefix / "complete").exists():
        HOME.mkdir(parents=True, exist_ok=True)
        channel = ("--override-channels", "-c", "conda-forge")
        call("micromamba", "create", "-y", "-p", prefix, *channel, *PACKAGES, cwd=HOME)
        (prefix / "complete").touch()
    return prefix


def stock(*command: Any, cwd: Path) -> str:
    """Run a program of that environment, without the compilers' settings of this one."""
    plain = {key: os.environ[key] for key in ("HOME", "PATH") if key in os.environ}
    return call("micromamba", "run", "-p", environment(), *command, cwd=cwd, env=plain)


@cache
def _calculix_objects() -> Path:
    folder = HOME / "calculix"
    if not (folder / "unpacked").exists():
        _fetch(folder)
        (folder / "unpacked").touch()
    (source,) = folder.glob("CalculiX/ccx_*/src")
    include = folder / "spooles/usr/include/spooles"
    flags = [f"CFLAGS={_C} -I{include}", f"FFLAGS={_FORTRAN}", "CC=gcc", "FC=gfortran"]
    name = source.parent.name
    call("make", *flags, f"{name}.a", f"{name}.o", cwd=source)
    return source


def _apt(folder: Path) -> list[str]:
    """With the system's own sources of packages, but lists that are kept apart from its."""
    shutil.rmtree(folder, ignore_errors=True)
    for name in ("lists/partial", "cache", "sources"):
        (folder / name).mkdir(parents=True)
    for path in Path("/etc/apt/sources.list.d").glob("debian*.sources"):
        text = re.sub(r"(?m)^Types:.*", "Types: deb deb-src", path.read_text())
        (folder / "sources" / path.name).write_text(text)
    places = {"Etc::SourceList": "none", "Etc::SourceParts": "sources"}
    places |= {"State::Lists": "lists", "Cache": "cache"}
    apt = ["apt-get", *(f"-oDir::{key}={folder / name}" for key, name in places.items())]
    call(*apt, "update", cwd=folder)
    return apt


def _fetch(folder: Path) -> None:
    apt = _apt(folder)
    call(*apt, "source", "--download-only", "calculix-ccx", cwd=folder)
    call(*apt, "download", "libspooles-dev", cwd=folder)
    call("tar", "xf", *folder.glob("calculix-ccx*.orig.tar.*"), cwd=folder)
    call("dpkg", "-x", *folder.glob("libspooles-dev*.deb"), "spooles", cwd=folder)


def calculix_test_decks() -> list[Path]:
    folder = HOME / "calculix-decks"
    if not (folder / "unpacked").exists():
        call(*_apt(folder), "download", "calculix-ccx-test", cwd=folder)
        call("dpkg", "-x", *folder.glob("*.deb"), "files", cwd=folder)
        call("gunzip", "-r", "files", cwd=folder)
        (folder / "unpacked").touch()
    return sorted(folder.rglob("*.inp"))


def calculix_with(routine: Path) -> Path:
    """CalculiX with this `umat_user`, as a program beside that file."""
    source, libraries = _calculix_objects(), environment() / "lib"
    own = [source / f"{source.parent.name}{suffix}" for suffix in (".o", ".a")]
    spooles = next((HOME / "calculix" / "spooles").rglob("libspooles.a"))
    linked = [f"-L{libraries}", f"-Wl,-rpath,{libraries}", "-larpack", "-llapack", "-lblas"]
    program = routine.with_name("ccx")
    call("gfortran", "-O2", routine, *own, spooles, *linked, "-pthread", "-o", program, cwd=source)
    return program

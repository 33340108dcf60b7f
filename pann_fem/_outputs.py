"""The rule on replacing files: never one that is read, and none but an earlier result of our own.

A single file shows by a mark that it is such a result. The files of a folder of results, whose
formats have no room for a mark, are listed in that folder's ledger.
"""

import os
import re
import time
import warnings
import zlib
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import ExitStack
from itertools import combinations, count
from pathlib import Path

from pann_fem._files import MIB, PathLike, check_writable, read_bytes, replacing
from pann_fem.errors import InputError, PannWarning

# Tells from a file's path and content whether the work at hand wrote it, in an earlier run.
IsOwn = Callable[[Path, bytes], bool]
MAX_BYTES = 1024 * MIB
# `sealed` fills in the digits.
SEAL = "pann-fem-checksum-00000000"
_SEAL = re.compile(rb"(?<=pann-fem-checksum-)[0-9a-f]{8}")
LEDGER = ".pann-fem-checksums"


def claim(
    outputs: Iterable[tuple[PathLike, IsOwn]],
    *,
    reads: Iterable[PathLike | None] = (),
    force: bool = False,
) -> None:
    """Refuse to begin work that cannot write its outputs, or that would destroy a user's file.

    Args:
        reads: All files that the work reads.
        force: The user has said that any file may be replaced.
    """
    outputs = list(outputs)
    inputs = [path for path in reads if path]
    for (first, _), (second, _) in combinations(outputs, 2):
        if _is_same(first, second):
            raise InputError(f"writing {second} would replace {first}: name another file.")
    for path, is_own in outputs:
        check_writable(path)
        if force or not os.path.isfile(path) or not os.path.getsize(path):
            continue
        if any(_is_same(path, one) for one in inputs):
            raise refusal(path, "is an input")
        too_large = os.path.getsize(path) > MAX_BYTES
        if too_large or not is_own(Path(path), read_bytes(path, limit=MAX_BYTES)):
            raise refusal(path, "is no earlier result of this command, or has been edited")


def refusal(path: PathLike, reason: str) -> InputError:
    return InputError(
        f"{path} {reason}, and would be lost: write to another place, or give --force to "
        "replace it."
    )


def _is_same(first: PathLike, second: PathLike) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)


def marked(pattern: str) -> IsOwn:
    """Knows a file by a regular expression and, if it is sealed, as long as it is unchanged."""
    mark = re.compile(pattern.encode(), re.DOTALL)
    return lambda _, content: bool(mark.search(content)) and sealed(content) == content


def sealed(content: bytes) -> bytes:
    """With the checksum of all the rest in its `SEAL`, if it has one."""
    blank = _SEAL.sub(b"00000000", content, count=1)
    return _SEAL.sub(_checksum(blank).encode(), content, count=1)


def write_sealed(path: PathLike, text: str) -> None:
    """Write UTF-8 text that holds a `SEAL`."""
    with replacing(path) as scratch:
        scratch.write_bytes(sealed(text.encode(errors="backslashreplace")))


def _checksum(content: bytes) -> str:
    """It is the same for Windows's ends of lines, which git may put in."""
    unix = content.replace(b"\r\n", b"\n")
    return f"{zlib.crc32(unix):08x}"


class Ledger:
    """The checksums of all that has been written to the top of a folder of results.

    Args:
        listed: The files that the folder's summary names as its own. That counts for those of
            which the ledger knows nothing, as in a folder that was copied without it.
    """

    def __init__(self, folder: Path, listed: Collection[str]) -> None:
        self._folder = folder
        self._listed = listed
        self._opened = time.time()

    def outputs(self, names: Iterable[str]) -> list[tuple[PathLike, IsOwn]]:
        """As `claim` takes them."""
        return [(self._folder / name, self._is_own) for name in names]

    def _is_own(self, path: Path, content: bytes) -> bool:
        ledger = self._folder / LEDGER
        lines = read_bytes(ledger, limit=MAX_BYTES).splitlines() if ledger.exists() else []
        entries = [line.decode(errors="replace").partition(" ") for line in lines]
        checksums = [checksum for checksum, _, name in entries if name == path.name]
        return _checksum(content) in checksums if checksums else path.name in self._listed

    def write(self, contents: Mapping[str, bytes]) -> None:
        """All files are complete on disk before the first is renamed. The first given goes last."""
        for name in contents:
            self._spare(self._folder / name)
        with ExitStack() as stack:
            for name, content in contents.items():
                with stack.enter_context(replacing(self._folder / name)).open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
            with (self._folder / LEDGER).open("a", encoding="utf-8") as ledger:
                for name, content in contents.items():
                    ledger.write(f"\n{_checksum(content)} {name}")

    def _spare(self, path: Path) -> None:
        """What a user has saved since the work began is moved aside."""
        is_new = path.is_file() and path.stat().st_mtime > self._opened
        if is_new and not self._is_own(path, read_bytes(path, limit=MAX_BYTES)):
            names = (path.with_stem(f"{path.stem}.kept{n if n > 1 else ''}") for n in count(1))
            kept = path.rename(next(one for one in names if not one.exists()))
            message = f"{path} was changed during the run, and is now {kept.name}."
            warnings.warn(message, PannWarning, stacklevel=1)

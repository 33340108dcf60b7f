"""Reading within a size limit, and writing that never damages an existing file."""

import csv
import io
import os
import secrets
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import chardet

from pann_fem.errors import InputError, RunError

PathLike = str | os.PathLike[str]
MIB = 2**20
_ENCODINGS: tuple[str, ...] = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_ENCODINGS += ("ascii", "cp1252", "cp1251", "cp932", "gb18030")


def require_file(path: PathLike, *, limit: int) -> None:
    """Refuse all but a regular file of at most `limit` bytes."""
    with _reading(path):
        status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a folder or a device: name a file.")
    if status.st_size > limit:
        raise InputError(
            f"{path} has {status.st_size / MIB:.1f} MiB, and the limit for such a file is "
            f"{limit / MIB:g} MiB: check that it is the right file."
        )
    with _reading(path):
        Path(path).open("rb").close()


def read_bytes(path: PathLike, *, limit: int) -> bytes:
    """The content of a regular file of at most `limit` bytes."""
    require_file(path, limit=limit)
    with _reading(path):
        return Path(path).read_bytes()


@contextmanager
def _reading(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {cause}. Check the path.") from None


def decode(raw: bytes, path: PathLike, encoding: str | None = None) -> tuple[str, str]:
    """The text of a user's file, and its encoding."""
    # chardet sees where the ASCII ends. Over a whole table, numbers would drown the few letters.
    end = (len(raw) - len(raw.lstrip(bytes(range(128))))) // 4 * 4
    guess = chardet.detect(raw[max(end - 64, 0) : end + 96], include_encodings=_ENCODINGS)
    encoding = encoding or guess["encoding"]
    if encoding is None:
        raise InputError(f"{path} is not text: check that it is the right file.")
    try:
        return raw.decode(encoding, "replace").lstrip("\ufeff"), encoding.lower()
    except (LookupError, ValueError):
        raise InputError(
            f"{path}: unknown encoding {encoding!r}: set 'encoding' to one such as \"cp1250\"."
        ) from None


def check_writable(path: PathLike) -> None:
    """Refuse a place where no file can be written."""
    target = Path(path)
    if target.is_dir() or os.fspath(path).endswith(os.sep):
        raise InputError(f"{path} is a folder: name a file to write.")
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {path}: {folder} is no writable folder. Choose another.")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that takes the place of `path` once complete."""
    check_writable(path)
    target = Path(path).resolve()
    if target.exists() and not target.is_file():  # such as /dev/null, which must stay a device
        yield target
        return
    scratch = target.with_name(f".{secrets.token_hex(6)}.part{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise RunError(
            f"cannot write {path}: {error.strerror or error}. What was there is unchanged; "
            "free some space or choose another place."
        ) from None
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text, all of it or nothing."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def csv_table(rows: Iterable[Iterable[object]], comment: str = "") -> str:
    """A table, in which text stays text, below a line of comment."""
    text = io.StringIO()
    cells = ([csv_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(cells)
    return f"# {comment}\n" * bool(comment) + text.getvalue()


def csv_text(name: str) -> str:
    """A user's name as a CSV cell that no spreadsheet takes for a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def printable(text: object) -> str:
    """Users' text for a terminal, a page or a picture: a space for each control character."""
    return "".join(letter if letter.isprintable() else " " for letter in str(text))


def caption(t: Mapping[str, float]) -> str:
    """A value of t in words, such as "thinner = 50"."""
    return ", ".join(f"{printable(name)[:60]} = {value:g}" for name, value in t.items())

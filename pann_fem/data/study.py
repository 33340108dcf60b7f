"""Reading tables and study files."""

import glob
import os
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from pathlib import Path

import numpy as np

from pann_fem._files import PathLike
from pann_fem._schema import checked, read_toml
from pann_fem.data.arrays import parameter_names
from pann_fem.data.dataset import Dataset, merge
from pann_fem.data.files.keys import CurveKeys, StudyFile, TensorKeys
from pann_fem.data.files.options import LATERALS, ReadOptions, options
from pann_fem.data.files.source import read_file
from pann_fem.data.files.tables import sheets
from pann_fem.data.summary import ambiguities
from pann_fem.errors import InputError, PannWarning, unknown

VERSION = 1
MAX_FILES, MAX_STATES = 10_000, 5_000_000


def read(paths: PathLike | Iterable[PathLike], *, parameters: Sequence[str] = ()) -> Dataset:
    """Read tables and study files (.toml) into one data set, in the stress unit of the first.

    Args:
        paths: One file or several.
        parameters: The columns that hold the parameters, in order. For a study file that gives
            them under 't', their order.

    Raises:
        InputError: A file is missing, damaged or ambiguous. The message names the place, and the
            key of a study file that settles it.

    Warns:
        PannWarning: A file was read in the likelier of two ways.
    """
    several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes)
    listed = list(paths) if isinstance(paths, Iterable) and several else [paths]
    files = [Path(path) for path in listed if isinstance(path, str | os.PathLike)]
    if not files or len(files) < len(listed):
        raise InputError(f"give the path of a table or a study file, or a list, not {paths!r:.60}.")
    if len(files) > MAX_FILES:
        raise InputError(f"these are over {MAX_FILES:,} files: list fewer.")
    names = parameter_names(parameters)
    parts = []
    with np.errstate(all="ignore"):
        for path in files:
            if path.suffix.lower() == ".toml":
                parts.append(_study(path, names))
            else:
                plain = ReadOptions(t={name: name for name in names})
                parts.append(read_file(path, sheets.load(path), plain, path.name))
    data = merge(parts)
    for line in ambiguities(data):
        warnings.warn(f"{line}.", PannWarning, stacklevel=2)
    return data


def _study(path: Path, names: tuple[str, ...]) -> Dataset:
    top = StudyFile.read(read_toml(path, version=VERSION), str(path))
    entries = [
        own for key in top.given if key in ("curves", "tensors") for own in getattr(top, key)
    ]
    if not entries:
        raise top.error("it lists no data: add a [[curves]] table with 'files' and 'mode'.")
    load = lru_cache(maxsize=2)(sheets.load)  # many entries may draw on one long table
    listed: list[tuple[Path, ReadOptions]] = []
    seen: dict[tuple[str, str], str] = {}
    for entry in (_with_defaults(own, top) for own in entries):
        how = _with_parameters(options(entry), names, entry)
        for file in _files(entry, path):
            selection = os.path.realpath(file), repr(replace(how, t={}, mode=None))
            if selection in seen:
                raise entry.error(
                    f"{file} is listed already, in {seen[selection]}: correct 'files', or choose "
                    "its rows with 'where'."
                )
            seen[selection] = entry.place.rpartition(", ")[2]
            listed.append((file, how))
        if len(listed) > MAX_FILES:
            raise top.error(f"it has over {MAX_FILES:,} files: list fewer.")
    parts, states = [], 0
    for file, how in listed:
        content = load(file, encoding=how.encoding, delimiter=how.delimiter)
        label = file.relative_to(path.parent) if file.is_relative_to(path.parent) else file.name
        parts.append(read_file(file, content, how, str(label)))
        states += sum(len(series.F) for series in parts[-1].series)
        if states > MAX_STATES:
            raise top.error(f"it has over {MAX_STATES:,} rows: list fewer.")
    return replace(merge(parts), credit=top.credit)


def _with_defaults(own: TensorKeys, top: StudyFile) -> CurveKeys:
    """An entry, with those of its keys that stand at the top of the file."""
    defaults = top.stated(type(own).model_fields)
    if own.stated(LATERALS):  # a measurement goes before a default
        defaults.pop("poissons_ratio", None)
    values = defaults | own.stated()
    if "t" in top and "t" in own:
        values["t"] = checked(top.t, dict, "t", top.place) | checked(own.t, dict, "t", own.place)
    return CurveKeys.read(values, own.place)


def _with_parameters(how: ReadOptions, names: tuple[str, ...], entry: CurveKeys) -> ReadOptions:
    """The named parameters first. An entry without 't' has them in its columns."""
    for name in names:
        if how.t and name not in how.t:
            raise unknown("parameter", name, how.t, where=entry.place)
    return replace(how, t={**{name: name for name in names}, **how.t})


def _files(entry: CurveKeys, study: Path) -> list[Path]:
    """The files of an entry, each pattern's in natural order: 2 before 10."""
    patterns = entry.needed("files")
    patterns = [patterns] if isinstance(patterns, str) else patterns
    if not patterns or not all(isinstance(p, str) and p.isprintable() and p for p in patterns):
        raise entry.error(
            "'files' must be a name or a pattern, or a list of them, with / between folders."
        )
    files = []
    for pattern in patterns:
        pattern = pattern.replace("\\", "/")
        if os.path.isfile(study.parent / pattern):
            files.append(study.parent / pattern)
            continue
        stem, suffix = os.path.splitext(pattern)
        if suffix[1:].isalpha():  # Windows does not tell .csv from .CSV
            suffix = "." + "".join(f"[{c.lower()}{c.upper()}]" for c in suffix[1:])
        if pattern.count("**") > 1:
            raise entry.error(f"the pattern {pattern!r:.80} has ** twice: once is enough.")
        matches = glob.iglob(stem + suffix, root_dir=study.parent, recursive=True)
        found = [study.parent / name for name in islice(matches, MAX_FILES + 1)]
        found = [f for f in found if os.path.isfile(f) and f != study and f.name[:2] != "~$"]
        if not found:
            raise entry.error(
                f"no file matches {pattern!r:.200} in {study.parent.absolute()}: correct 'files', "
                "which is relative to the study file."
            )
        files += sorted(found, key=_natural_order)
    return list(dict.fromkeys(files))


def _natural_order(path: Path) -> str:
    """So that test2 comes before test10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))

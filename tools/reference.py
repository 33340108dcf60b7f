"""Write the manual's reference of keys and commands from the code.

    ./run python -m tools.reference

The pages are kept in the repository, so that they can be read there too.
"""

import argparse
import ast
import inspect
import json
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, get_origin

from pydantic.fields import FieldInfo

from pann_fem import cli
from pann_fem._schema import OneOf, Table, table_in
from pann_fem.data.files import keys as study
from pann_fem.fem.calibration import keys as calibration
from pann_fem.fem.case import keys as case
from pann_fem.fem.case import load_keys
from pann_fem.fem.cells import keys as cells
from pann_fem.fem.design.case import keys as design
from pann_fem.law.storage import keys as model

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "reference"
NOTICE = "<!-- Written from the code by tools/reference.py. -->"


def descriptions(kind: type[Table]) -> dict[str, str]:
    """The docstrings of a class's own attributes, each on one line."""
    (definition,) = ast.parse(inspect.getsource(kind)).body
    found = {}
    for statement, following in pairwise(definition.body):  # type: ignore[attr-defined]
        match statement, following:
            case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(ast.Constant(str(text))):
                found[key] = " ".join(text.split())
    return found


def default_of(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value: Any = field.default
    return "" if value in (None, [], {}) else f"`{json.dumps(value)}`"


def row(key: str, field: FieldInfo, meaning: str) -> str:
    for choice in field.metadata:
        words = [f'`"{word}"`' for word in choice.words] if isinstance(choice, OneOf) else []
        if any(word not in meaning + default_of(field) for word in words):
            meaning += f" One of {', '.join(words)}."
    return f"| `{key}` | {default_of(field)} | {meaning} |"


def keys_of(kind: type[Table], shared: tuple[type[Table], ...] = ()) -> Iterator[str]:
    """A table's docstring and its keys, without those of the bases in `shared`."""
    yield inspect.cleandoc(kind.__doc__ or "")
    elsewhere = {base for one in shared if one is not kind for base in one.__mro__}
    meanings: dict[str, str] = {}
    for base in kind.__mro__:
        if issubclass(base, Table) and base is not Table and base not in elsewhere:
            meanings = descriptions(base) | meanings
    if meanings:
        rows = [row(key, kind.model_fields[key], text) for key, text in meanings.items()]
        yield "\n".join(["| key | default | meaning |", "|---|---|---|", *rows])


def tables_of(
    kind: type[Table], shared: tuple[type[Table], ...] = (), path: str = ""
) -> Iterator[str]:
    """A section for each table within this one, headed as TOML writes it."""
    for key, field in kind.model_fields.items():
        inner = table_in(field.annotation)
        if inner is None or any(one is not kind and _inherits(kind, one, key) for one in shared):
            continue
        name = f"[{path}{key}]"
        yield f"## `[{name}]`" if get_origin(field.annotation) is list else f"## `{name}`"
        yield from keys_of(inner, shared)
        yield from tables_of(inner, shared, f"{path}{key}.")


def _inherits(kind: type[Table], base: type[Table], key: str) -> bool:
    return issubclass(kind, base) and key in base.model_fields


def study_file() -> Iterator[str]:
    yield "# Keys of a study file"
    yield "[Data files](../data-files.md) shows how to use them."
    yield from keys_of(study.StudyFile, shared=(study.CurveKeys,))
    yield from tables_of(study.StudyFile, shared=(study.TensorKeys,))


def case_file() -> Iterator[str]:
    yield "# Keys of a case file"
    yield "[Case files](../case-files.md) shows how to use them."
    yield from keys_of(case.CaseFile)
    yield "## Keys of all loads"
    yield from keys_of(load_keys.LoadKeys)
    yield from tables_of(case.CaseFile, shared=(load_keys.LoadKeys,))
    inner: dict[str, type[Table]] = {
        "A field from a file": case.FieldFile,
        "A field from an image": case.FieldImage,
        "A field from regions": case.FieldByRegion,
        "Voids from an image": case.VoidImage,
        "A history from a file": load_keys.HistoryFile,
        "`[homogenise]`": cells.HomogeniseKeys,
        "`[calibrate]`": calibration.CalibrateKeys,
    }
    for title, kind in inner.items():
        yield f"## {title}"
        yield from keys_of(kind)


def design_file() -> Iterator[str]:
    yield "# Keys of a design file"
    yield "They join those of [a case file](case-file.md). [Design](../design.md) shows their use."
    yield from tables_of(
        design.DesignFile, shared=(case.CaseFile, load_keys.Loads, design.TermKeys)
    )
    yield "## Keys of all terms"
    yield from keys_of(design.TermKeys)


def model_file() -> Iterator[str]:
    yield "# Keys of a model file"
    yield "[Versions of the model file](model-versions.md) says how older files are read."
    yield from keys_of(model.ModelFile)
    for key, field in model.ModelFile.model_fields.items():
        if inner := table_in(field.annotation):
            yield f"## `{key}`"
            yield from keys_of(inner)


def commands() -> Iterator[str]:
    yield "# Commands"
    yield "[The API](api.md#errors) has their exit statuses."
    formatter = partial(argparse.HelpFormatter, width=96, max_help_position=30)
    for name, summary in cli.COMMANDS.items():
        parser = argparse.ArgumentParser(
            f"pann-fem {name}", description=summary, formatter_class=formatter, add_help=False
        )
        cli.add_arguments(name, parser)
        yield f"## {name}"
        yield f"```text\n{parser.format_help()}```"


def pages() -> dict[Path, str]:
    writers = (study_file, case_file, design_file, model_file, commands)
    return {
        FOLDER / f"{writer.__name__.replace('_', '-')}.md": "\n\n".join([*writer(), NOTICE]) + "\n"
        for writer in writers
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")

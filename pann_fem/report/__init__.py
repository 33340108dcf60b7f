"""The report of a fit: one self-contained HTML page, and the same figures as JSON."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from pann_fem._display import card
from pann_fem._files import PathLike, write_text
from pann_fem._outputs import IsOwn, claim, marked, write_sealed
from pann_fem.data.dataset import Dataset
from pann_fem.errors import InputError
from pann_fem.law.model import Model

__all__ = ["write"]


def write(
    path: PathLike,
    data: Dataset,
    model: Model,
    *,
    starts: Sequence[Model] = (),
    refit: Callable[[Dataset], Model] | None = None,
) -> dict[str, Any]:
    """Write FILE.html and FILE.figures.json, and return the figures of the latter.

    Args:
        data: What the model was fitted to.
        starts: Fits of the same data from other random starts, for the spread between them.
        refit: Fits a part of the data, as `pann_fem.train.fit` does. It is called once for each
            value of t that is left out. Without it, only the baselines are tried so.

    Raises:
        InputError: The path does not end in .html, or the data does not suit the model.
    """
    from pann_fem.report.figures import figures
    from pann_fem.report.page import page

    claim(outputs(path), force=True)
    content = figures(data, model, starts, refit)
    html = page(content)
    write_text(json_path(path), json.dumps(content, allow_nan=False) + "\n")
    write_sealed(path, html)
    return _Figures(content)


class _Figures(dict[str, Any]):
    """A notebook shows their verdict, and the data beside the model."""

    def __repr__(self) -> str:
        return f"<The figures of a report: {', '.join(self)}>"

    def _repr_html_(self) -> str:
        from pann_fem.drawing import report as plots

        *lines, last = self["verdict"]["lines"]
        told = [line["text"] for n, line in enumerate(lines) if not n or line["level"] != "note"]
        picture = plots.data_url(plots.histories if self["memory"] else plots.fit, self)
        return f'{card(last["text"], notes=told)}<img alt="Data and model" src="{picture}">'


def json_path(path: PathLike) -> Path:
    """Where the figures go. Beside `silicone.html`, `silicone.json` is likely the model."""
    return Path(path).with_suffix(".figures.json")


def outputs(path: PathLike) -> list[tuple[PathLike, IsOwn]]:
    """The files of a report, as `claim` takes them."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report {path} is a web page: end its name in .html.")
    return [
        (path, marked(r"\A<!DOCTYPE html>.{,500}<title>pann-fem: report of a fit</title>")),
        (json_path(path), marked(r'\A\{"format": "pann-fem report"')),
    ]

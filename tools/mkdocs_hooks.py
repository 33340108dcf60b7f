"""Hooks for MkDocs. The pages are written to be read in the repository too, and to be run."""

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
LINK = re.compile(r"(?<=\]\()\.\./[^)#\s]+")
FENCE = re.compile(r"^```(\w+) +(?:file=(\S+))?.*$", re.MULTILINE)


def _outside(page: File, link: str) -> Path | None:
    """The file that a link leads to, from the repository's root, if it is not in the manual."""
    target = (DOCS / page.src_uri).parent.joinpath(link).resolve()
    return None if target.is_relative_to(DOCS) else target.relative_to(ROOT)


def _page_for(source: Path) -> str:
    return f"source/{source.as_posix()}.md"


def on_files(files: Files, config: Any) -> Files:
    """Give each example or case file that the manual links to a page."""
    links = [
        _outside(page, link)
        for page in files.documentation_pages()
        for link in LINK.findall(page.content_string)
    ]
    for source in set(filter(None, links)):
        text = (ROOT / source).read_text(encoding="utf-8")
        content = f"# `{source.as_posix()}`\n\n```{source.suffix[1:]}\n{text}```\n"
        files.append(File.generated(config, _page_for(source), content=content))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Lead links to those pages, and show a block's `file=NAME` as its title."""

    def link(match: re.Match[str]) -> str:
        if source := _outside(page.file, match[0]):
            return os.path.relpath(_page_for(source), Path(page.file.src_uri).parent)
        return match[0]

    def fence(match: re.Match[str]) -> str:
        language, name = match.groups()
        return f'```{language} title="{name}"' if name else f"```{language}"

    return FENCE.sub(fence, LINK.sub(link, markdown))

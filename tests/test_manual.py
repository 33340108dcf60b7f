"""Every block of the manual runs, and every link leads somewhere.

A page runs in an empty folder, block by block. A block marked `file=NAME` is written to that file,
Python blocks share a namespace, and shell blocks run in bash. A `python fragment` block is a line
of a user's script, and runs with F and t defined. Only `text` blocks are not run; `sh long`
blocks, which a benchmark runs; and `sh setup` blocks, which install things or start this test
suite. The demo has a test of its own.
"""

import re
import shutil
from pathlib import Path

import pytest

from tools import reference

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
SCRIPT = """
import dolfinx, mpi4py.MPI, pann_fem, ufl
x = ufl.SpatialCoordinate(dolfinx.mesh.create_unit_cube(mpi4py.MPI.COMM_WORLD, 1, 1, 1))
F, t = ufl.Identity(3) + ufl.outer(x, x), x[0]
"""


def name_of(page):
    return str(page.relative_to(ROOT))


def statements(page):
    for language, options, code in BLOCK.findall(page.read_text()):
        if file := re.search(r"file=(\S+)", options):
            yield f"write({file[1]!r}, {code!r})"
        elif language == "python":
            code = SCRIPT + code if "fragment" in options else code
            yield f"exec(compile({code!r}, {name_of(page)!r}, 'exec'), namespace)"
        elif language == "sh" and not {"setup", "long"} & set(options.split()):
            yield f"subprocess.run(['bash', '-euc', {code!r}], check=True, env=environment)"
        else:
            assert language in ("text", "sh"), f"{name_of(page)}: nothing runs a {language!r} block"


PRELUDE = """
import os, pathlib, subprocess
environment, namespace = dict(os.environ), {"__name__": "__main__"}
def write(name, text):
    pathlib.Path(name).parent.mkdir(parents=True, exist_ok=True)
    pathlib.Path(name).write_text(text)
"""


@pytest.mark.parametrize("page", [page for page in PAGES if any(statements(page))], ids=name_of)
def test_page_runs(page, python, tmp_path):
    for folder in ("examples", "meshes", "benchmarks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / "run").symlink_to(ROOT / "run")
    (tmp_path / "_page.py").write_text(PRELUDE + "\n".join(statements(page)))
    result = python("_page.py", cwd=tmp_path, timeout=500)
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-4000:]


def anchors(page):
    titles = re.findall(r"^#+ (.*)$", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text()))
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_reference_is_that_of_the_code():
    for page, text in reference.pages().items():
        assert page.read_text() == text, "run: ./run python -m tools.reference"

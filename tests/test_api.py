"""The public names are those of the manual, and each side runs without the other's libraries."""

import importlib
import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).resolve().parents[1] / "docs/reference/api.md").read_text()
ROWS = re.findall(r"^\| `(pann_fem[\w.]*)` \|([^|]*)\|", PAGE, re.MULTILINE)


@pytest.mark.parametrize("name", sorted({name for name, _ in ROWS}))
def test_module_exports_what_the_manual_lists(name):
    listed = {n for module, cell in ROWS if module == name for n in re.findall(r"`(\w+)`", cell)}
    module = importlib.import_module(name)
    assert set(module.__all__) == listed
    assert all(getattr(module, n).__doc__ for n in listed)


@pytest.mark.parametrize(
    ("absent", "command", "cure"),
    [
        ("torch", ["fit", "curves.csv", "--out", "m.json"], "pip install torch"),
        ("dolfinx", ["solve", "case.toml"], "conda-forge"),
        ("torch", ["demo"], "pip install torch"),
    ],
)
def test_a_missing_library_is_named_with_its_cure(absent, command, cure, python, tmp_path):
    rows = "".join(f"uniaxial,{s},{s - s**-2}\n" for s in (1, 1.5, 2, 3))
    (tmp_path / "curves.csv").write_text("mode,stretch,stress\n" + rows)
    script = (
        "import sys\n"
        "class Absent:\n"
        "    def find_spec(self, name, *_):\n"
        f"        if name == {absent!r}:\n"
        "            raise ModuleNotFoundError(name, name=name)\n"
        "sys.meta_path.insert(0, Absent())\n"
        f"from pann_fem.cli import main; sys.exit(main({command!r}))"
    )
    result = python("-c", script, cwd=tmp_path)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 2
    assert absent in line
    assert cure in line

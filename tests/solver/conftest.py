import pytest

from pann_fem.cli import main
from tests.solver.cases import STRIP, model


@pytest.fixture
def case(tmp_path):
    """case(text) writes a case file beside model.json, and returns its path."""
    model().save(tmp_path / "model.json")

    def write(text=STRIP, name="case.toml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def solve(capfd):
    """Runs `pann-fem solve` in this process: the status, the output and the errors."""

    def run(*arguments):
        status = main(["solve", *map(str, arguments)])
        return status, *capfd.readouterr()

    return run

import warnings

import pytest

from pann_fem import PannWarning
from pann_fem.data import read


@pytest.fixture
def study(tmp_path):
    """study(content, "key = value", ...) reads a file through a study. A doubt is an error."""

    def run(content, *keys, mode="uniaxial", name="test.csv", ambiguities="error"):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        lines = ["[[curves]]", f'files = "{name}"', f'mode = "{mode}"' if mode else "", *keys]
        (tmp_path / "study.toml").write_text("\n".join(lines), encoding="utf-8")
        with warnings.catch_warnings():
            warnings.simplefilter(ambiguities, PannWarning)
            return read(tmp_path / "study.toml")

    return run

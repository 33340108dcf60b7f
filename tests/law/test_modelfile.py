"""Damaged and hostile model files are refused with one line, and saving never damages one."""

import json
import pickle
import resource
import signal
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pann_fem import InputError, Model, RunError, load
from pann_fem.cli import main
from pann_fem.law.model import record_of
from pann_fem.law.storage.modelfile import MAX_BYTES
from pann_fem.law.storage.spread import Spread
from tests.untrained import random_deformations, random_model, random_record


@pytest.fixture(scope="module")
def text(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "sound.json"
    record = random_record("type1m", 1, width=2, t_width=2)
    spread = Spread(({"x1.W": np.ones((2, 1, 2))},), np.array([0.02, 0.05]))
    record = replace(record, seen={"J": (0.9, 1.1)}, fit={"error": 0.1}, seed=1, spread=spread)
    Model(record).save(path)
    return path.read_text()


def edited(text, keys, value):
    content = inner = json.loads(text)
    for key in keys[:-1]:
        inner = inner[key]
    inner[keys[-1]] = value
    return json.dumps(content)


def places(content, keys=()):
    entries = content.items() if isinstance(content, dict) else enumerate(content)
    for key, value in entries:
        yield (*keys, key)
        if isinstance(value, dict | list):
            yield from places(value, (*keys, key))


@pytest.mark.parametrize(
    ("keys", "value", "cause"),
    [
        (["version"], 5, "upgrade pann-fem"),
        (["format"], "other", "no pann-fem model"),
        (["weights", "x1.W", 0, 0], -1e-9, "'x1.W' breaks polyconvexity"),
        (["weights", "x0.U", 0, 3], -1.0, "'x0.U' breaks polyconvexity"),
        (["weights", "x0.bias.W", 0, 0], -1.0, "breaks monotonicity"),
        (["weights", "x1.W", 0, 0], float("nan"), "NaN"),
        (["weights", "x1.W", 0, 0], 1e300, "exceed"),
        (["weights", "x1.W", 0, 0], 10**400, "real numbers"),
        (["weights", "x1.W", 0], [1.0], "real numbers"),
        (["weights", "x1.W"], [[1.0]], "shape"),
        (["weights"], {}, "missing"),
        (["spread", "groups", 0, "x1.W", 1, 0, 0], -1.0, "'x1.W' breaks polyconvexity"),
        (["spread", "groups", 0, "x1.W"], [[[1.0]]], "wrong shape"),
        (["spread", "scatter"], [], "from 0 to 3"),
        (["scales", "stress"], -1.0, "positive"),
        (["scales", "inputs", 0], -1.0, "positive"),
        (["scales", "growth"], 0.0, "positive"),
        (["parameters", 0, "range"], [1, 0], "least, greatest"),
        (["parameters", 0, "log_ratio"], 0.5, "log_ratio"),
        (["parameters", 0, "log_ratio"], float("nan"), "log_ratio"),
        (["parameters"], [], "needs 1 parameter"),
        (["architecture", "width"], 10**9, "from 1 to 512"),
        (["architecture", "normalisation"], "none", "stressed at rest"),
        (["architecture", "kind"], "__import__('os')", "unknown architecture"),
        (["scales", "\ud800"], 1.0, "unknown key"),
        (["stress_unit"], "furlong", "unknown stress unit"),
    ],
)
def test_damaged_file(text, keys, value, cause, tmp_path, capsys):
    path = tmp_path / "damaged.json"
    path.write_text(edited(text, keys, value))
    assert main(["check", str(path)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert "damaged.json" in line


@pytest.mark.parametrize(
    "content", [b"", b"[]", b"\xff\xfe\x00", b"[" * 100_000, pickle.dumps(print)], ids=range(5)
)
def test_other_files(content, tmp_path):
    (tmp_path / "m.json").write_bytes(content)
    with pytest.raises(InputError, match=r"no (pann-fem )?model"):
        load(tmp_path / "m.json")


def test_file_cut_short_anywhere(text, tmp_path):
    for length in range(0, len(text) - 1, 37):
        (tmp_path / "m.json").write_text(text[:length])
        with pytest.raises(InputError, match="cut short"):
            load(tmp_path / "m.json")


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        load(tmp_path / "absent.json")
    with pytest.raises(InputError, match="folder"):
        load(tmp_path)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=5,
)


@settings(max_examples=400)
@given(data=st.data(), value=JSON)
def test_fuzzed_file_is_refused_or_sound(text, tmp_path_factory, data, value):
    path = tmp_path_factory.getbasetemp() / "fuzzed.json"
    path.write_text(edited(text, data.draw(st.sampled_from(list(places(json.loads(text))))), value))
    try:
        model = load(path)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert np.isfinite(model.tangent(random_deformations(2), model.parameter_ranges[0])).all()
        model.save(path)
        assert not record_of(model).spread or model.draws(2)


def test_limits_refuse_at_once_under_a_cap_on_memory(text, tmp_path, python):
    with (tmp_path / "long.json").open("wb") as file:
        file.truncate(1000 * MAX_BYTES)
    wide = edited(edited(text, ["architecture", "width"], 512), ["architecture", "depth"], 16)
    (tmp_path / "wide.json").write_text(wide)
    script = (
        "import resource; from pann_fem.cli import main;"
        "resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30));"
        "print(main(['check', 'long.json']), main(['check', 'wide.json']))"
    )
    result = python("-c", script, cwd=tmp_path, timeout=60)
    assert result.stdout == "2 2\n"
    assert "the limit for such a file is 16 MiB" in result.stderr
    assert "over 200,000 weights" in result.stderr


def test_full_disk_leaves_the_existing_model(text, tmp_path):
    path, model = tmp_path / "m.json", random_model("type3")
    path.write_text(text)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(RunError, match="unchanged"):
            model.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert path.read_text() == text
    assert list(tmp_path.iterdir()) == [path]


def test_names_stay_text(tmp_path):
    name = 'Härte "<b>"\n\\'
    Model(replace(random_record(), parameter_names=(name,), credit=name)).save(tmp_path / "m.json")
    model = load(tmp_path / "m.json")
    assert (model.parameter_names, model.credit) == ((name,), name)


def test_a_log_ratio_means_what_the_manual_says(text, tmp_path):
    (tmp_path / "even.json").write_text(text)
    (tmp_path / "log.json").write_text(edited(text, ["parameters", 0, "log_ratio"], 100.0))
    F, t = random_deformations(7), np.array([-1e6, 0.0, 0.01, 0.2, 0.7, 1.0, 3.0])
    seen = np.log(np.maximum(1.0 + 99.0 * t, 0.01)) / np.log(100.0)
    expected = load(tmp_path / "even.json").stress(F, seen)
    np.testing.assert_allclose(load(tmp_path / "log.json").stress(F, t), expected, rtol=1e-12)

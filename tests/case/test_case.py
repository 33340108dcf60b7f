import copy
import json
import tomllib
from pathlib import Path

import pytest

from pann_fem import InputError, load
from pann_fem.fem import solve_case
from pann_fem.fem.case import reader as case_module
from pann_fem.fem.case.reader import Case
from tests.solver.cases import STRIP, model

STORED = (Path(__file__).parents[1] / "formats" / "case-1.toml").read_text()


def test_the_stored_case_of_version_1(case):
    path = case(STORED)
    summary = solve_case(path, quiet=True)
    assert summary == json.loads((path.parent / "out" / "summary.json").read_text())
    steps = summary["steps"]
    assert (summary["version"], summary["status"], summary["unknowns"]) == (1, "converged", 90)
    assert [step["time"] for step in steps] == [0.0, 0.5, 1.0, 2.0]
    # Weight 0.016 and the pad's load, 0.04 at its height. The pressure adds what its tilt gives.
    lift = [step["reactions"]["base"][1] for step in steps]
    assert lift[:3] == pytest.approx([0.016, 0.036, 0.056])
    assert lift[3] == pytest.approx(0.036, abs=0.002)
    assert [step["pressures"]["xmin"] for step in steps] == [0.0, 0.0, 0.0, 0.02]
    assert sum(force[0] for force in steps[-1]["reactions"].values()) == pytest.approx(-0.08, 0.02)
    assert steps[-1]["probes"]["corner"] == pytest.approx([0.001, 0.0])


def test_models_take_one_stress_unit(case, tmp_path):
    model(stress_unit="kPa").save(tmp_path / "model.json")
    model(stress_unit="MPa").save(tmp_path / "other.json")
    text = STORED.replace('"model.json"\nregion = "right"', '"other.json"\nregion = "right"')
    mu = load(tmp_path / "model.json").shear_modulus(0.5)
    for top, factor in (("", 1.0), ('stress_unit = "Pa"\n', 1e3)):
        moduli = [one.shear_modulus(0.5) for one in Case(case(top + text)).models.values()]
        assert moduli == pytest.approx([factor * mu, 1e3 * factor * mu])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("steps =", "stpes =", "did you mean 'steps'"),
        ("[[probe]]", "[[probes]]", "did you mean 'probe'"),
        ("cells =", "cels =", "[mesh]: unknown key 'cels': did you mean 'cells'"),
        ('region = "xmax"', 'region = "xmaz"', "[[displacement]] 2: unknown region 'xmaz'"),
        ("plane_strain", "plain_strain", "did you mean 'plane_strain'"),
        ('geometry = "plane_strain"', "", "the mesh is 2D"),
        ("y = 0", "", "a support is missing: the part is free to move along y"),
        ("y = 0", "z = 0", "the mesh is 2D"),
        ("steps = 4", "steps = 0", "from 1 to 10,000"),
        ("steps = 4", "steps = 4\nversion = 2", "upgrade"),
        ("steps = 4", "degree = 3", "degree must be 1 or 2"),
        ("cells = [4, 2]", "cells = [100000, 100000]", "at most 100,000,000 cells"),
        ("model.json", "nothing.json", "no such file"),
        ("model.json", "ecoflex-0010", "did you mean 'ecoflex-00-10'"),
        ('t = "x / 2"', "", "got no t"),
        ('t = "x / 2"', "t = \"__import__('os')\"", "unknown name '__import__'"),
        ("x = 0.4", "x = 0.4\nhistory = [[1, 0], [0, 1]]", "must rise"),
        ("point = [1, 1]", "point = [1, 2]", "outside the mesh"),
        ("[mesh]", "[mesh", "not valid TOML"),
        ("[[probe]]", '[output]\nfolder = "model.json"\n[[probe]]', "no writable folder"),
    ],
)
def test_a_bad_case_ends_in_one_line_and_writes_nothing(case, solve, old, new, cause):
    assert old in STRIP
    path = case(STRIP.replace(old, new))
    status, _, errors = solve(path)
    assert status == 2
    assert cause in errors
    assert len(errors.splitlines()) == 1
    assert {file.name for file in path.parent.iterdir()} == {"case.toml", "model.json"}


def places(value, trail=()):
    keys = (
        value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    )
    for key in keys:
        yield (*trail, key)
        yield from places(value[key], (*trail, key))


def test_no_value_in_a_case_escapes_as_another_error(case, monkeypatch):
    """Each value of the stored case in turn gives way to odd ones."""
    path, sound = case(STORED), tomllib.loads(STORED)
    odd = [[], {}, "", "\0", -1, 0, 1e300, 2**62, True, [[]], [1, "a"], [[1], [1, 2]], float("nan")]
    refused = 0
    for count, (*trail, key) in enumerate(places(sound)):
        for value in odd[count % 3 :: 3]:
            values = table = copy.deepcopy(sound)
            for step in trail:
                table = table[step]
            table[key] = value
            monkeypatch.setattr(case_module, "read_toml", lambda *_, v=values, **k: v)
            try:
                Case(path).problem()
            except InputError:
                refused += 1
    assert refused > 300

"""The command's table against closed forms and the cell; its symmetries, resuming and refusals."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from pann_fem import InputError, PannWarning, data
from pann_fem.cli import main
from pann_fem.fem import homogenise_case

FORMATS = Path(__file__).parents[1] / "formats"
HEAD = 'geometry = "plane_strain"\nstress_unit = "kPa"\n'
SHEET = HEAD.replace("strain", "stress")
FEW = "homogenise = { paths = 3, steps = 2, stretches = [0.9, 1.1] }\n"
RUBBER = 'material = { law = "neo_hooke", shear_modulus = 100 }\n'
LAYERS = HEAD + "variables = { mu = 300 }\nmesh = { box = [2, 1], cells = [4, 1] }\n"
LAYERS += 'material = { law = "neo_hooke", shear_modulus = "100 + (mu - 100) * (x < 0.5)" }\n'
LAYERS += "homogenise = { paths = 5, steps = 2, stretches = [0.7, 1.4] }\n"
pytestmark = pytest.mark.filterwarnings("ignore:.*the mesh is too coarse")


def run(folder, text, values=None, name="cell"):
    (folder / f"{name}.toml").write_text(text)
    return homogenise_case(folder / f"{name}.toml", values, out=folder / f"{name}.csv", quiet=True)


def numbers(path):
    rows = [line.split(",") for line in path.read_text().splitlines() if line[0] != "#"]
    names = [name.split(" ")[0] for name in rows[0]]
    columns = dict(zip(names, zip(*rows[1:], strict=True), strict=True))
    return {name: np.array(x, float) for name, x in columns.items() if name != "path"}


def layered_energy(table):
    """Incompressible layers across x share F22, and shear in series."""
    mu = table["mu"]
    along, across = 0.25 * mu + 75.0, 1.0 / (0.25 / mu + 0.0075)
    F11, F12, F21, F22 = (table[f"F{ij}"] for ij in (11, 12, 21, 22))
    length = F12**2 + F22**2
    shear = (F11 * F12 + F21 * F22) ** 2 / length
    return along / 2 * (length + 1 / length - 2) + across / 2 * shear


def test_the_table_of_a_laminate_is_its_closed_form_on_one_rank_and_on_two(tmp_path, python):
    content = run(tmp_path, LAYERS, {"mu": [200, 500]})
    table = numbers(tmp_path / "cell.csv")
    assert set(table["mu"]) == {200, 500}
    assert table["energy"] == pytest.approx(layered_energy(table), rel=1e-3)
    assert abs(table["F12"]).max() > 0.2
    assert content["symmetry"] == "orthotropic"
    assert data.read(tmp_path / "cell.csv", parameters=["mu"]).stress_unit == "kPa"
    words = ["homogenise", "cell.toml", "--set", "mu=200,500", "--out", "two.csv"]
    done = python("-m", "pann_fem", *words, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "--parameter mu --symmetry orthotropic" in done.stdout
    for name, column in numbers(tmp_path / "two.csv").items():
        assert column == pytest.approx(table[name], rel=1e-5, abs=1e-5)


def test_a_run_solves_only_what_is_new_and_a_changed_case_anew(tmp_path, capsys):
    run(tmp_path, LAYERS, {"mu": [200, 500]})
    run(tmp_path, LAYERS, {"mu": [400]})
    words = ["homogenise", str(tmp_path / "cell.toml"), "--out", str(tmp_path / "cell.csv")]
    assert main([*words, "--set", "mu=200,300,500"]) == 0
    assert "10 of 15 paths were solved in an earlier run" in capsys.readouterr().out
    table = numbers(tmp_path / "cell.csv")
    assert table["energy"] == pytest.approx(layered_energy(table), rel=1e-3)
    (tmp_path / "cell.toml").write_text(LAYERS.replace("x < 0.5", "x < 1"))
    assert main([*words, "--set", "mu=200,300,500"]) == 0
    assert "earlier run" not in capsys.readouterr().out


def porous(void, more=FEW):
    mesh = f'mesh = {{ box = [1, 1], cells = [8, 8], origin = [-0.5, -0.5], void = "{void}" }}\n'
    return HEAD + RUBBER + mesh + more


@pytest.mark.parametrize(
    ("text", "symmetry"),
    [
        (HEAD + RUBBER + FEW + "mesh = { box = [1, 2], cells = [2, 2] }", "isotropic"),
        (SHEET + RUBBER + FEW + "mesh = { box = [1, 2], cells = [2, 2] }", "tetragonal"),
        (porous("hypot(x, y) < 0.33"), "tetragonal"),
        (porous("hypot(x - 0.125, y) < 0.33"), "tetragonal"),
        (porous("hypot(x / 0.35, y / 0.2) < 1"), "orthotropic"),
    ],
)
def test_the_symmetry_is_found_wherever_the_origin_lies(text, symmetry, tmp_path):
    assert run(tmp_path, text)["symmetry"] == symmetry


def test_a_slanted_pore_is_warned_of(tmp_path):
    with pytest.warns(PannWarning, match="not its own mirror image"):
        content = run(tmp_path, porous("hypot((x + 2 * y) / 0.9, (2 * x - y) / 0.4) < 1"))
    assert content["symmetry"] is None


def test_round_holes_end_their_compression_in_a_mode_of_two_cells(tmp_path):
    keys = "homogenise = { paths = 2, steps = 2, stretches = [0.8, 1.1] }\n"
    (setting,) = run(tmp_path, porous("hypot(x, y) < 0.43", keys))["settings"]
    pulled, pressed = setting["paths"]
    assert (pulled["end"], pulled["share"]) == (None, 1.0)
    assert pressed["end"] == "buckles in a mode of two cells"
    least = numbers(tmp_path / "cell.csv")["F11"].min()
    assert least == pytest.approx(0.8 ** pressed["share"])
    assert 0.92 < least < 0.98


def test_voxels_named_by_a_variable_are_the_cell_of_their_formula(tmp_path):
    for width in (1, 2):
        for layer in range(3):
            pixels = np.full((3, 3), 255, np.uint8)
            pixels[:width, :width] *= layer >= width
            Image.fromarray(pixels).save(tmp_path / f"pore{width}-{layer}.png")
    head = (
        FEW + 'degree = 1\nmaterial = { law = "neo_hooke", shear_modulus = 1, bulk_modulus = 2 }\n'
    )
    head += "variables = { w = 1 }\n[mesh]\nbox = [3, 3, 3]\n"
    content = run(tmp_path, head + 'void = { image = "pore{w}-*.png" }', {"w": [1, 2]}, "image")
    formula = 'cells = [3, 3, 3]\ncell = "hexahedron"\nvoid = "(x < w) * (y < w) * (z < w)"'
    run(tmp_path, head + formula, {"w": [1, 2]}, "formula")
    assert content["symmetry"] == "cubic"
    image, formula = (numbers(tmp_path / f"{name}.csv") for name in ("image", "formula"))
    assert image["energy"] == pytest.approx(formula["energy"], rel=1e-6)
    assert image["energy"][image["w"] == 2].max() < image["energy"][image["w"] == 1].max()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (porous("hypot(x - 0.5, y) < 0.3").replace("[8, 8]", "[7, 7]"), "not periodic along x: at"),
        (porous("abs(x) < 0.2"), "gives way freely"),
        (porous("abs(hypot(x, y) - 0.3) < 0.12"), "is loose"),
        (porous("x > 0.2"), "cuts the cell off"),
        (porous("x < 9"), "fills the whole box"),
        (porous("x > 9", "homogenise = { stretches = [1.1, 1.2] }"), "one below 1"),
        (porous("x > 9", 'displacement = [{ region = "xmin", x = 0 }]'), "no supports"),
    ],
)
def test_what_is_no_cell_is_refused(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run(tmp_path, text)
    assert not (tmp_path / "cell.csv").exists()


def test_a_table_of_the_user_or_an_edited_one_is_not_replaced(tmp_path):
    run(tmp_path, LAYERS)
    for text in ((tmp_path / "cell.csv").read_text() + "# mine\n", "stretch,stress\n"):
        (tmp_path / "cell.csv").write_text(text)
        with pytest.raises(InputError, match="--force"):
            run(tmp_path, LAYERS)
        assert (tmp_path / "cell.csv").read_text() == text


def test_the_stored_paths_of_version_1_are_resumed(tmp_path, capsys):
    shutil.copytree(FORMATS / "cell-1", tmp_path, dirs_exist_ok=True)
    stored = json.loads((tmp_path / "cell.paths.json").read_text())
    content = homogenise_case(tmp_path / "cell.toml", {"mu": [200, 500]}, out=tmp_path / "cell.csv")
    assert "10 of 10 paths were solved in an earlier run" in capsys.readouterr().out
    assert content["settings"] == stored["settings"]
    table = numbers(tmp_path / "cell.csv")
    assert table["energy"] == pytest.approx(layered_energy(table), rel=1e-3)

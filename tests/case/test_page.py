"""Principal stretches, the fields of contact, the choice of a picture, and the page of a solve."""

import base64
import re

import meshio
import numpy as np
import pytest

from pann_fem import InputError
from pann_fem.drawing import solve as drawing
from pann_fem.fem import Displacement, NeoHooke, Problem, Results, box, solve_case
from pann_fem.fem.output.views.pictured import PICTURED
from tests.export.test_graded import deck

pytestmark = pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")

SHEARED = """
geometry = "plane_strain"
steps = 4
mesh = { box = [2, 1], cells = [2, 2] }
material = { law = "neo_hooke", shear_modulus = 1 }
region = { name = "all <b>", where = "1" }
displacement = { region = "all <b>", x = "0.8 * y", y = 0 }
"""
ROLLER = """
geometry = "plane_strain"
steps = [1, 2]
mesh = { box = [24, 20], origin = [-12, -20], cells = [48, 16] }
material = { law = "neo_hooke", shear_modulus = 1 }
displacement = { region = "ymin", x = SLIDE, y = 0, history = [[1, 0], [2, 1]] }

[[obstacle]]
name = "roller"
shape = "cylinder"
centre = [0, 30]
radius = 30
move = [0, -0.3]
friction = FRICTION
"""


def roller(slide=1e-9, friction=0.0):
    return ROLLER.replace("SLIDE", str(slide)).replace("FRICTION", str(friction))


def last_file(path, summary):
    return meshio.read(path.parent / "case-results" / summary["steps"][-1]["file"])


@pytest.fixture
def surfaces(monkeypatch):
    """Those that are drawn."""
    drawn, figure = [], drawing.figure
    monkeypatch.setattr(drawing, "figure", lambda *x: drawn.append(x[0]) or figure(*x))
    return drawn


def greatest_stretch(shear):
    return shear / 2 + np.hypot(shear / 2, 1)


def test_the_principal_stretches_of_simple_shear(case):
    summary = solve_case(path := case(SHEARED), quiet=True)
    mesh, stretch = last_file(path, summary), greatest_stretch(0.8)
    expected = np.array([stretch, 1, 1 / stretch])
    for fields in (mesh.point_data, {name: x[0] for name, x in mesh.cell_data.items()}):
        assert abs(fields["principal_stretches"] - expected).max() < 1e-7
        assert abs(fields["principal_strains"] - np.log(expected)).max() < 1e-7
    assert summary["steps"][-1]["max_stretch"] == pytest.approx(stretch)


def test_the_picture_is_of_the_chosen_step_and_fields(case, surfaces):
    output = 'output = { time = 0.5, field = ["max_stretch", "stress_xy", "displacement"] }'
    summary = solve_case(case(SHEARED + output), quiet=True)
    values = surfaces[0].values
    assert summary["picture_time"] == 0.5 and summary["time"] == 1
    assert values["max_stretch"] == pytest.approx(greatest_stretch(0.4))
    assert values["stress_xy"] == pytest.approx(0.4)
    assert values["displacement"] == pytest.approx(0.4 * surfaces[0].rest[..., 1], abs=1e-9)


def test_a_resumed_solve_still_has_the_chosen_step(case, surfaces, monkeypatch, capfd):
    path = case(SHEARED + 'output = { time = 0.25, field = "max_stretch" }')
    record = Results.record

    def interrupted(self, step):
        record(self, step)
        if step.time > 0.7:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Results, "record", interrupted)
        solve_case(path, quiet=True)
    assert solve_case(path)["picture_time"] == 0.25
    assert "resuming the interrupted solve at time 0.75" in capfd.readouterr().out
    assert surfaces[0].values["max_stretch"] == pytest.approx(greatest_stretch(0.2))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("output = { time = 0.6 }", "take the nearest, 0.5"),
        ('output = { field = "stretch" }', "unknown field 'stretch'"),
        ('output = { field = "contact_shear" }', "unknown field"),
        ('curve = { contact = "ball" }', "unknown contact 'ball'"),
    ],
)
def test_a_picture_that_cannot_be_drawn_is_refused(case, line, message):
    with pytest.raises(InputError, match=message):
        solve_case(case(SHEARED + line), quiet=True)


def test_every_field_can_be_drawn_and_animated(case, surfaces):
    names = list(PICTURED)
    for start in range(0, len(names), 6):
        output = f"[output]\nanimation = true\nfield = {names[start : start + 6][::-1]}"
        solve_case(case(roller(friction=0.1).replace("48, 16", "8, 2") + output), quiet=True)
    found = {name: x for surface in surfaces for name, x in surface.values.items()}
    assert found.keys() == PICTURED.keys() and all(np.isfinite(x).all() for x in found.values())


def test_the_pressure_along_a_roller_is_hertzs_ellipse(case):
    summary = solve_case(case(roller()), quiet=True)
    force = -summary["steps"][-1]["reactions"]["roller"][1]
    half_width = np.sqrt(4 * force * 30 / (np.pi * 4))  # E / (1 − ν²) is 4 μ
    x, p = np.array([summary["curves"][1][key] for key in "xy"], dtype=float)
    middle = abs(x) < 0.7 * half_width
    hertz = 2 * force / (np.pi * half_width) * np.sqrt(1 - (x[middle] / half_width) ** 2)
    assert middle.sum() > 8 and p[middle] == pytest.approx(hertz, rel=0.05)
    assert np.nanmin(p) == 0


def test_in_3d_the_pressure_is_taken_through_its_peak(case):
    text = """
    degree = 1
    steps = 1
    mesh = { box = [6, 6, 3], cells = [8, 8, 2] }
    material = { law = "neo_hooke", shear_modulus = 1, poissons_ratio = 0.3 }
    roller = [{ region = "zmin" }, { region = "xmin" }, { region = "ymin" }]
    obstacle = { shape = "sphere", centre = [0, 0, 23], radius = 20, move = [0, 0, -0.4] }
    curve = [{ contact = "sphere" }, { contact = "sphere", along = "y" }]
    """
    summary = solve_case(case(text), quiet=True)
    first, second = (np.array(curve["y"], dtype=float) for curve in summary["curves"])
    peak = summary["steps"][-1]["contacts"]["sphere"]["pressure"]
    assert [curve["x_label"] for curve in summary["curves"]] == ["deformed x", "deformed y"]
    assert (np.nanmax(first), np.nanmax(second)) == pytest.approx((peak, peak), rel=1e-4)


@pytest.mark.parametrize(("slide", "state"), [(0.005, 2), (1.5, 1)])
def test_the_shear_of_a_contact_and_whether_it_sticks(case, slide, state):
    summary = solve_case(path := case(roller(slide, friction=0.3)), quiet=True)
    mesh = last_file(path, summary)
    pressure, shear = mesh.point_data["contact_pressure"], mesh.point_data["contact_shear"]
    core = pressure > 0.8 * pressure.max()
    assert (mesh.point_data["contact_state"][core] == state).all()
    assert (mesh.point_data["contact_state"][pressure == 0] == 0).all()
    if state == 1:
        assert shear[core, 0] == pytest.approx(-0.3 * pressure[core], rel=0.02)
    else:
        assert abs(shear[core, 0]).max() < 0.2 * pressure[core].min()


def test_the_page_stands_alone_and_tells_no_path(case, tmp_path):
    material = f'material = {{ model = "{tmp_path / "model.json"}", t = 7 }}'
    text = SHEARED.replace('material = { law = "neo_hooke", shear_modulus = 1 }', material)
    summary = solve_case(case(text), quiet=True)
    page = (tmp_path / "case-results" / "result.html").read_text()
    (picture,) = re.findall('src="data:image/png;base64,([^"]*)"', page)
    assert base64.b64decode(picture) == (tmp_path / "case-results" / "picture.png").read_bytes()
    assert summary["warnings"] and page.count("Warning: ") == len(summary["warnings"])
    assert "model = model.json, t = 7" in page and "all &lt;b&gt;" in page
    assert not re.search(
        f"<b>|<script|http|{re.escape(str(tmp_path))}", page.replace("http-equiv", "")
    )


def test_the_page_of_a_failed_script(tmp_path):
    loads = [Displacement("xmin", x=0, y=0), Displacement("xmax", x=lambda x: -3 + 0 * x[0])]
    problem = Problem(box((1, 1), (1, 1)), NeoHooke(2.0), loads, geometry="plane_strain")
    with pytest.raises(RuntimeError), Results(problem, tmp_path) as results:
        problem.solve(2, on_step=results.record)
    page = (tmp_path / "result.html").read_text()
    assert (
        "The solve failed" in page and "shear_modulus=2" in page and "given by the script" in page
    )


def test_a_warning_names_a_file_without_its_folder(case, tmp_path):
    (tmp_path / "secret").mkdir()
    shell = "*ELEMENT, TYPE=T3D2, ELSET=TIE\n7, 900, 853\n"
    (path := tmp_path / "secret" / "bar.inp").write_text(deck() + shell)
    text = f'mesh = {{ file = "{path}" }}\nmaterial = {{ law = "neo_hooke", shear_modulus = 1 }}\n'
    text += (
        'displacement = [{ region = "xmin", x = 0, y = 0, z = 0 }, { region = "xmax", x = 0.1 }]'
    )
    assert any("secret" in warning for warning in solve_case(case(text), quiet=True)["warnings"])
    page = (tmp_path / "case-results" / "result.html").read_text()
    assert "Warning: bar.inp" in page and "secret" not in page

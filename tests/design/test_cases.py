"""`pann-fem design`: case files, their tables of measurements, and what is written."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import pann_fem
from benchmarks.design.gradients import taylor_rates
from pann_fem import InputError
from pann_fem.cli import main
from pann_fem.fem import design
from pann_fem.fem.case.reader import Case
from pann_fem.fem.design import checkpoint, measurements
from pann_fem.fem.design.case.keys import DesignFile
from pann_fem.fem.design.case.run import _read_terms, _starting_fields
from pann_fem.fem.output.units import Units

pytestmark = pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")
FORMATS = Path(__file__).parents[1] / "formats"
STORED = (FORMATS / "design-case-v1.toml").read_text()
PART = STORED[: STORED.index("[design]")]
SOLID = """
degree = 1
steps = 1
mesh = { box = [2, 1, 1], cells = [4, 2, 3] }
material = { model = "paper-two-parameter", t = T }
displacement = { region = "xmin", x = 0, y = 0, z = 0 }
traction = { region = "xmax", value = [0, 0.001, -0.002] }
"""


def write(folder, text, name="case.toml"):
    (folder / name).write_text(text)
    return folder / name


def cell_values(path):
    return {name: t.x.array for name, t in Case(path).cell_t().items()}


def terms_of(folder, text):
    case = Case(write(folder, PART + text), keys=DesignFile)
    section = case.top.design
    return _read_terms(case, section, _starting_fields(case, section))


def test_a_target_that_is_met_exactly_is_compared_readably(tmp_path, capsys):
    text = """
        geometry = "plane_strain"
        steps = 1
        mesh = { box = [8, 10], cells = [3, 3] }
        material = { model = "ecoflex-00-10", t = 40 }
        displacement = { region = "ymin", x = 0, y = 0 }
        pressure = { region = "ymax", value = 1 }
        [design]
        levels = [0, 50, 100]
        iterations = 15
        displacements = { points = [[4, 10]], target = [[0, -0.6]] }
    """
    found = design.design_case(write(tmp_path, text))
    assert found.objective < 1e-6 * found.rounded_objective
    assert found.history[-1] == pytest.approx(found.objective, abs=1e-12)
    kept = 1 - found.rounded_objective / found.history[0]
    assert f"(it keeps {kept:.1%} of the gain)" in capsys.readouterr().out


def test_the_stored_case_and_reading_its_field_back(tmp_path):
    found = design.design_case(write(tmp_path, STORED), quiet=True)
    out = tmp_path / "case-results"
    assert len(found.parts) == 4
    assert len(found.history) == 4
    assert found.objective < found.history[0]
    assert 30 <= found.means["thinner"] <= 45 + 1e-9
    x, y, t = np.loadtxt(out / "t.csv", delimiter=",", skiprows=1).T
    assert (t[x < 0.5] == 40).all()
    assert 10 <= t.min() < t.max() <= 90
    assert Image.open(out / "t.png").size == (12, 4)
    assert (out / "solution" / "picture.png").exists()
    assert json.loads((out / "design.json").read_text())["objective"] == found.objective

    for source in (
        'file = "case-results/t.csv"',
        'image = "case-results/t.png", black = 10, white = 90',
    ):
        case = Case(write(tmp_path, PART.replace("t = 40", f"t = {{ {source} }}"), "solve.toml"))
        field = case.cell_t()["thinner"]
        order = np.lexsort(field.function_space.tabulate_dof_coordinates().round(9).T)
        np.testing.assert_allclose(field.x.array[order], t, atol=1e-3)
        np.testing.assert_allclose(field.function_space.tabulate_dof_coordinates()[order, 1], y)


def test_the_stored_case_means_these_terms(tmp_path):
    terms = terms_of(tmp_path, STORED[len(PART) :])
    assert [
        (type(t).__name__, t.times, t.weight, len(t.problem.equations.contributions)) for t in terms
    ] == [
        ("Displacements", [0.5], 1.0, 0),
        ("Reaction", [0.5, 1.0], 1.0, 0),
        ("Compliance", [1.0], 2.0, 1),
        ("Profile", [1.0], 1.0, 1),
    ]


def test_two_parameters_in_3d_come_back_from_voxel_stacks(tmp_path):
    model = pann_fem.load("paper-two-parameter")
    middle = dict(
        zip(model.parameter_names, np.mean(model.parameter_ranges, 1).tolist(), strict=True)
    )
    means = ", ".join(f"{name} = {value}" for name, value in middle.items())
    text = (
        SOLID.replace(", t = T", "")
        + f"design = {{ mean = {{ {means} }}, iterations = 3, compliance = {{}} }}"
    )
    case = Case(write(tmp_path, text), keys=DesignFile)
    t = _starting_fields(case, case.top.design)
    term = design.Compliance(case.problem(t=t))
    assert taylor_rates(design.Objective(term, t)) == pytest.approx(2.0, abs=0.05)
    found = design.optimise(term, t, mean=middle, iterations=3, out=tmp_path, quiet=True)
    assert found.objective < 0.98 * found.history[0]
    assert found.means == pytest.approx(middle)

    stacks = ", ".join(f'{{ image = "t-{i}.tif" }}' for i in (1, 2))
    for source in (f"[{stacks}]", '{ file = "t.csv" }'):
        for name, values in cell_values(write(tmp_path, SOLID.replace("T", source))).items():
            np.testing.assert_allclose(values, t[name].x.array, rtol=1e-4, atol=1e-4)


def test_a_killed_run_resumes_on_two_ranks(tmp_path, python):
    text = PART + "[design]\nmean = 40\ntolerance = 0\niterations = 500\n[[design.compliance]]\n"
    command = ["-m", "pann_fem", "design", write(tmp_path, text)]
    with subprocess.Popen([sys.executable, *command], stdout=subprocess.PIPE, text=True) as first:
        assert any(line.startswith("iteration   2") for line in first.stdout)
        first.send_signal(signal.SIGKILL)
    before = json.loads((tmp_path / "case-results" / "checkpoint.json").read_text())["history"]
    write(tmp_path, text.replace("500", str(len(before) + 1)))
    done = python(*command, ranks=2)
    assert (done.returncode, done.stdout.count("resuming")) == (0, 1), done.stderr
    assert "changed" not in done.stderr
    after = np.loadtxt(tmp_path / "case-results" / "history.csv", delimiter=",", skiprows=1)[:, 1]
    assert after[:-2].tolist() == before


def test_the_stored_checkpoint_and_damaged_ones(tmp_path):
    path = Path(shutil.copy(FORMATS / "design-checkpoint-v1.json", tmp_path))
    state = checkpoint.read(path, (1, 4), "beam", [0.0, 1e-4, 50.0, 50.0])
    assert state.x.tolist() == [[0.0, 0.25, 0.75, 1.0]]
    assert (state.history, state.scale, state.converged) == ([3.5, 2.0], 12.5, True)
    assert state.multipliers.tolist() == [-0.125]
    assert not checkpoint.read(path, (1, 4), "beam", [0.0, 1e-6, 50.0, 50.0]).converged
    with pytest.raises(InputError, match="another mesh"):
        checkpoint.read(path, (1, 5), "beam", [])
    sound = path.read_text()
    faults = {sound[:99]: "damaged", sound.replace("0.25", "NaN"): "damaged"}
    faults |= {sound.replace("12.5", '"a"'): "damaged", sound.replace('n": 1', 'n": 2'): "newer"}
    for text, message in faults.items():
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            checkpoint.read(path, (1, 4), "beam", [])


FORCE = '[[design.force]]\nsupport = "grip"\ncomponent = "x"\nfile = "data.csv"\n'
POINTS = '[[design.displacements]]\nfile = "data.csv"\n'


@pytest.mark.parametrize(
    ("text", "data", "message"),
    [
        ("", "", "no objective"),
        ("[design]\nsmothing = 1", "", "did you mean 'smoothing'"),
        ("[[design.complience]]", "", "did you mean 'compliance'"),
        ("[[design.compliance]]\nwieght = 1", "", "did you mean 'weight'"),
        ('[[design.compliance]]\nload_case = "a"', "", "unknown load_case"),
        ('[[design.compliance]]\n[[design.load_case]]\nname = "a"', "", "no term has load_case"),
        ('[design]\nparameters = ["thiner"]', "", "did you mean 'thinner'"),
        ('[design]\nmean = "half"', "", "'mean' must be a number"),
        ("[design]\nmean = 150\n[[design.compliance]]", "", "[design]: the mean of 'thinner'"),
        ("[design]\npixel = 1e-9\n[[design.compliance]]", "", "enlarge it"),
        ("[[design.profile]]\npoints = [[1, 0]]\ncurve = [1, 2]", "", "two or more points"),
        (POINTS.replace("data", "absent"), "", "absent.csv"),
        (POINTS, "", "data.csv"),
        (POINTS, "x,y,a,b\n1,0,1,1\n2,0,1,1", "name their columns ux, uy"),
        (POINTS, "x,y,ux,u\n1,0,1,1\n2,0,1,1", "rename one"),
        (POINTS, "x,y,ux,uy\n1,0,1,1\n2,,1,1\n2,1,1,1", "line 3"),
        (POINTS, "x,y,ux,uy\n1,0,1,1\n20,0,1,1", "outside the mesh, as (20, 0) does"),
        (POINTS, "x (mm),y (mm),ux (px),uy (px)\n1,0,1,1\n2,0,1,1", "its unit is not"),
        (FORCE, "displacement,force\n0.5,1\n2,3", "the support only 0.6"),
        (FORCE, "displacement,force (N)\n0.3,1\n0.6,3", "give length_unit; or force_scale"),
        (FORCE, "strain,stress\n0.3,1\n0.6,3", "unknown column 'displacement'"),
        (FORCE.replace("grip", "xmin"), "displacement,force\n0.3,1\n0.6,3", "other than 0"),
    ],
)
def test_bad_cases_end_in_one_line(tmp_path, capsys, text, data, message):
    write(tmp_path, data, "data.csv")
    assert main(["design", str(write(tmp_path, PART + text))]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "case-results").exists()


def test_displacements_as_a_correlation_program_saves_them(tmp_path):
    text = "Export\n\nX [mm];Y [mm];U [µm];V [µm];sigma\n"
    text += "1,5;0,5;150;;0,01\n2;1;NaN;NaN;-1\n3;0;600;-20,5;0,02\n"
    x, u, times = measurements.read_displacements(
        write(tmp_path, text, "data.csv"), 2, None, Units()
    )
    np.testing.assert_allclose(x, [[1.5, 0.5], [3, 0]])
    np.testing.assert_allclose(u, [[0.15, np.nan], [0.6, -0.0205]])
    assert times is None


def test_a_column_of_times_makes_one_misfit_of_all_rows(tmp_path):
    write(tmp_path, "time,x,y,ux\n0,3,0,0\n0.5,3,0,0.1\n1,3,0,0.3\n1,3,1,0.4\n", "data.csv")
    terms = terms_of(tmp_path, POINTS)
    t = terms[0].problem.laws[0][0].t[0]
    assert design.Objective(terms, t).value() == pytest.approx((0.04 + 0.09 + 0.04) / 0.26)


def test_a_force_curve_is_put_into_the_units_and_times_of_the_case(tmp_path):
    rows = "".join(f"{-0.01 * i:.2f},{-1e-4 * i:.4f}\n" for i in (*range(61), 59, 58))
    write(tmp_path, "Travel (mm),Load (N)\n" + rows, "data.csv")
    (term,) = terms_of(tmp_path, FORCE + "steps = 3")
    assert term.times == pytest.approx([1 / 3, 2 / 3, 1], abs=0.015)
    np.testing.assert_allclose(term.target, 6.0 * np.array(term.times))  # kPa mm² = mN


@pytest.mark.parametrize(
    "text",
    [
        '"X","Y","U","V","sigma"\n2,4,0.25,0.5,0.02\n3,4,0,0,-1\n5,4,0.75,0.5,0.02\n',
        "X,Y,U,V,x,y,u,v\n2,4,0.25,0.5,40,90,5,-10\n5,4,0.75,0.5,100,90,15,-10\n",
        "x [px],y [px],u [px],v [px],X [mm],Y [mm],U [mm],V [mm]\n"
        "40,90,5,-10,2,4,0.25,0.5\n100,90,15,-10,5,4,0.75,0.5\n",
        "id;x;y;z;displacement_x;displacement_y\n0;2;4;0;0.25;0.5\n1;5;4;0;0.75;0.5\n",
    ],
)
def test_lost_points_and_pixels_of_a_correlation_are_left_out(tmp_path, text):
    x, u, _ = measurements.read_displacements(write(tmp_path, text, "data.csv"), 2, None, Units())
    assert x.tolist() == [[2, 4], [5, 4]] and u.tolist() == [[0.25, 0.5], [0.75, 0.5]]

"""Frames of image correlation, forces over time and recorded histories, as programs write them."""

import numpy as np
import pytest
from mpi4py import MPI

from pann_fem import InputError, PannWarning
from pann_fem.fem.calibration.parts import CaseParts
from pann_fem.fem.case.reader import Case

PART = """
geometry = "plane_stress"
length_unit = "mm"
stress_unit = "kPa"
mesh = { box = [20, 10], cells = [2, 1] }
displacement = [{ region = "xmin", x = 0, y = 0 }, { name = "grip", region = "xmax", x = 4 }]
"""
X = np.array([[2.0, 1.0], [8.0, 9.0], [14.0, 3.0], [19.0, 6.0]])
U = X * [0.2, -0.1]
# DICe's pixels are of 0.05 mm, and count from the upper left corner.
PIXELS = "length_scale = 0.05\norigin = [0, 10]\n"


def lines(rows, delimiter=","):
    return "".join(delimiter.join(f"{x:.10g}" for x in row) + "\n" for row in rows)


def dice(share):
    rows = np.column_stack([range(4), (X - [0, 10]) * [20, -20], share * U * [20, -20], [0.01] * 4])
    head = "***\n*** Digital Image Correlation Engine (DICe)\n*** Subset size: 31\n***\n"
    names = "SUBSET_ID,COORDINATE_X,COORDINATE_Y,DISPLACEMENT_X,DISPLACEMENT_Y,SIGMA\n"
    return head + names + lines([*rows, [4, 50, 50, 0, 0, -1]])


def calibrated_dice(share):
    names = "COORDINATE_X,COORDINATE_Y,DISPLACEMENT_X,DISPLACEMENT_Y,MODEL_COORDINATES_X,"
    names += "MODEL_COORDINATES_Y,MODEL_DISPLACEMENT_X,MODEL_DISPLACEMENT_Y\n"
    return names + lines(np.hstack([7 * X, 7 * U, X, share * U]))


def vic(share):
    rows = np.column_stack([X, share * U, 7 * X, 7 * U, [0.01] * 4])
    return '"X","Y","U","V","x","y","u","v","sigma"\n' + lines([*rows, [0] * 8 + [-1]])


def gom(share):
    names = "x [m];y [m];displacement_x [m];displacement_y [m]\n"
    return names + lines(np.hstack([X, share * U]) / 1000, ";")


def compared(folder, table, part=PART):
    (folder / "case.toml").write_text(part + table)
    parts = CaseParts([folder / "case.toml"], {}, MPI.COMM_WORLD)
    parts.use(parts.start)
    return parts.solve(parts.start).comparisons[0]


def frames(folder, texts, keys=""):
    for number, text in enumerate(texts, 9):  # so that 10 must follow 9
        (folder / f"frame_{number}.txt").write_text(text)
    return compared(folder, '[[calibrate.displacements]]\nfile = "frame_*.txt"\n' + keys)


@pytest.mark.parametrize(
    ("export", "keys"),
    [
        (dice, PIXELS),
        (lambda x: dice(x).lower(), PIXELS),
        (calibrated_dice, ""),
        (vic, ""),
        (gom, ""),
    ],
)
@pytest.mark.parametrize("shares", [(0.0, 0.5, 1.0), (0.5, 1.0)])
def test_each_program_gives_the_same_frames(export, keys, shares, tmp_path):
    found = frames(tmp_path, map(export, shares), keys)
    assert found.measured == pytest.approx(np.append(0.5 * U, U))
    assert found.points == pytest.approx(np.tile(X.repeat(2, axis=0), (2, 1)))
    assert found.time.tolist() == [0.5] * 8 + [1.0] * 8


def test_frames_take_their_times(tmp_path):
    found = frames(tmp_path, map(vic, (0.2, 0.9)), "times = [0.2, 0.9]")
    assert set(found.time) == {0.2, 0.9}
    with pytest.raises(InputError, match="it has 2 files"):
        frames(tmp_path, map(vic, (0.2, 0.9)), "times = [0.2]")


@pytest.mark.parametrize(
    ("keys", "message"), [("", "its lengths are pixels"), ("length_scale = 0.05", "and origin")]
)
def test_pixels_need_their_size_and_their_place(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        frames(tmp_path, [dice(1.0)], keys)


def test_a_few_points_beyond_the_edge_are_left_out(tmp_path):
    text = "x,y,ux\n" + lines([[x, 5, 0.2 * x] for x in (*range(1, 20), 23)])
    with pytest.warns(PannWarning, match="1 of 20 points lie outside"):
        assert len(frames(tmp_path, [text]).measured) == 19


@pytest.mark.parametrize("sign", [1, -1])
def test_a_force_over_time_has_the_sign_of_its_grip(sign, tmp_path):
    (tmp_path / "f.csv").write_text(f"time (s),force (kN)\n0,0\n0.4,{sign}\n1,{2 * sign}\n")
    table = '[[calibrate.force]]\nsupport = "grip"\ncomponent = "x"\nfile = "f.csv"\n'
    found = compared(tmp_path, table)
    assert found.time.tolist() == [0.4, 1.0]
    assert found.measured == pytest.approx([1000, 2000])


def test_a_recorded_history_is_converted_and_begins_at_rest(tmp_path):
    (tmp_path / "pad.csv").write_text("time (s);travel (cm)\n2;0,1\n3;\n5;0,3\n")
    history = 'x = 1, history = { file = "pad.csv", column = "travel" }'
    law = 'material = { law = "neo_hooke", shear_modulus = 1 }'
    (tmp_path / "case.toml").write_text(PART.replace("x = 4", history) + law)
    case = Case(tmp_path / "case.toml")
    assert np.array(case.loads[1].history) == pytest.approx(np.array([[0, 0], [2, 1], [5, 3]]))
    assert tmp_path / "pad.csv" in case.inputs


def test_a_history_is_in_seconds_and_in_the_unit_of_stress(tmp_path):
    (tmp_path / "p.csv").write_text("time (min),p (MPa)\n0,0\n2,0.003\n")
    text = 'material = { law = "neo_hooke", shear_modulus = 1 }\n'
    text += (
        'pressure = [{ region = "ymax", value = 1, history = { file = "p.csv", column = "p" } }]'
    )
    (tmp_path / "case.toml").write_text(PART + text)
    assert Case(tmp_path / "case.toml").loads[-1].history[-1] == pytest.approx((120, 3))
    (tmp_path / "case.toml").write_text(
        PART.replace("length_unit", "#").replace("stress_u", "#") + text
    )
    with pytest.raises(InputError, match="give its stress_unit"):
        Case(tmp_path / "case.toml")


@pytest.mark.parametrize("sign", [1, -1])
def test_the_grip_that_lags_pulls_back(sign, tmp_path):
    (tmp_path / "f.csv").write_text(f"time (ms),force (N)\n500,{sign}\n1000,{2 * sign}\n")
    table = '[[displacement]]\nname = "lagging"\nregion = "xmin"\nx = 0.2\n'
    table += '[[calibrate.force]]\nsupport = "lagging"\ncomponent = "x"\nfile = "f.csv"\n'
    part = PART[: PART.index("displacement")] + '[[displacement]]\nregion = "xmax"\nx = 4\ny = 0\n'
    found = compared(tmp_path, table, part)
    assert found.measured == pytest.approx([-1, -2])
    assert (found.computed < 0).all()


def test_frames_whose_times_are_in_doubt_are_refused(tmp_path):
    with pytest.raises(InputError, match="at rest or loaded"):
        frames(tmp_path, map(vic, (0.1, 0.5, 1.0)))


def test_times_do_not_merge_the_frames_of_one_file(tmp_path):
    with pytest.raises(InputError, match="leave times out"):
        frames(tmp_path, ["x,y,ux,time\n2,1,0.2,0.5\n2,1,0.4,1\n"], "times = [1]")


def test_a_noisy_reference_is_still_at_rest(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.uniform([0, 0], [20, 10], (1000, 2))
    rows = [np.hstack([x, share * x + rng.normal(0, 0.05, x.shape)]) for share in (0, 0.01, 0.02)]
    assert set(frames(tmp_path, ["x,y,ux,uy\n" + lines(one) for one in rows]).time) == {0.5, 1.0}

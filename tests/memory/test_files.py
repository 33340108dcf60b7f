"""Histories as machines record them: their clocks, their starts and their ends."""

import warnings

import numpy as np
import pytest

from benchmarks.synthetic.memory import BergstromBoyce, history, strokes
from pann_fem import InputError, PannWarning, data, load, predict, train
from pann_fem.cli import main
from pann_fem.data.histories import histories
from pann_fem.data.summary import ambiguities
from tests.memory.support import complex_modulus

RUBBER = BergstromBoyce(1.0, 1.5, 0.3, 1.0, 0.0)
CYCLE = strokes([2.0, 1.3], 0.05, 100)
HOLD = history([(10.0, 1.5), (210.0, 1.5)], 60)


@pytest.fixture
def read(tmp_path):
    """The one history of a file with these columns, beside its stretch and its stress."""

    def read(columns, stretch, stress, keys=""):
        columns = {**columns, "Stretch": stretch, "Stress (MPa)": stress}
        rows = [columns, *zip(*columns.values(), strict=True)]
        (tmp_path / "test.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
        study = tmp_path / "study.toml"
        study.write_text(f'[[curves]]\nfiles = "test.csv"\nmode = "uniaxial"\n{keys}')
        with warnings.catch_warnings(action="error"):
            return histories(data.read(study), viscous=True)

    return read


def stress_of(seconds, stretch):
    return RUBBER("uniaxial", seconds, stretch)


def peak_and_end(found):
    (test,) = found.series
    return test.time[test.F[:, 0, 0].argmax()], test.time[-1]


@pytest.mark.parametrize(
    ("header", "seconds"), [("Time (hr)", 3600), ("Time mins", 60), ("Zeit [days]", 86400)]
)
def test_units_of_time(read, header, seconds):
    found = read({header: CYCLE[0] / seconds}, CYCLE[1], stress_of(*CYCLE))
    assert peak_and_end(found) == pytest.approx((20.0, 34.0))


def test_the_time_of_day(read):
    told = [f"14:{int(s // 60):02}:{s % 60:06.3f}" for s in CYCLE[0] + 170]
    found = read({"Time": told}, CYCLE[1], stress_of(*CYCLE))
    assert peak_and_end(found) == pytest.approx((20.0, 34.0), abs=0.3)


def test_a_time_that_restarts_with_each_step(read):
    seconds = CYCLE[0] - 20.0 * (CYCLE[0] > 20.0)
    found = read({"Step time (s)": seconds}, CYCLE[1], stress_of(*CYCLE))
    assert peak_and_end(found) == pytest.approx((20.0, 34.0))


@pytest.mark.parametrize("clock", [-6.0, 0.0, 15.0, 5000.0])
def test_a_loading_that_was_recorded_late_is_continued_back_to_rest(read, clock):
    late = slice(30, None)
    found = read({"Time (s)": CYCLE[0][late] + clock}, CYCLE[1][late], stress_of(*CYCLE)[late])
    assert peak_and_end(found) == pytest.approx((20.0, 34.0)) and not ambiguities(found)


def test_a_hold_without_its_ramp_asks_for_that(read):
    held = HOLD[0] >= 10.0
    columns = {"Time (s)": HOLD[0][held] - 10.0}, HOLD[1][held], stress_of(*HOLD)[held]
    assert "at once: give the seconds under 'ramp'" in ambiguities(read(*columns))[0]
    found = read(*columns, "ramp = 10")
    assert peak_and_end(found) == pytest.approx((10.0, 210.0)) and not ambiguities(found)


@pytest.mark.parametrize(("unit", "value"), [("1/s", 0.05), ("%/min", 300), ("min^-1", 3)])
def test_a_column_of_rates_has_its_unit(read, unit, value):
    rates = {f"Rate ({unit})": np.full(len(CYCLE[0]), value)}
    found = read(rates, CYCLE[1], stress_of(*CYCLE), 'rate = "Rate"')
    assert peak_and_end(found) == pytest.approx((20.0, 34.0))


def test_a_speed_is_no_rate(read):
    speeds = {"Speed (mm/min)": np.full(len(CYCLE[0]), 50)}
    with pytest.raises(InputError, match="none of a rate of stretch"):
        read(speeds, CYCLE[1], stress_of(*CYCLE), 'rate = "Speed"')


def test_noise_in_the_strain_takes_no_time(read):
    seconds, stretch = strokes([2.0, 1.3], 0.05, 2000)
    noise = np.random.default_rng(0).normal(0.0, 1e-3, len(stretch))
    stress = np.interp(seconds, CYCLE[0], stress_of(*CYCLE))
    found = read({}, stretch + noise, stress, "rate = 0.05")
    assert peak_and_end(found) == pytest.approx((20.0, 34.0), rel=0.01)


def test_no_rate_tells_the_duration_of_a_hold(read):
    with pytest.raises(InputError, match="it has a hold, whose duration no rate tells"):
        read({}, HOLD[1], stress_of(*HOLD), "rate = 0.05")


def test_a_specimen_that_breaks_in_a_hold_ends_there(read):
    found = read({"Time (s)": HOLD[0]}, HOLD[1], stress_of(*HOLD) * (HOLD[0] < 150.0))
    assert found.series[0].time[-1] == pytest.approx(HOLD[0][HOLD[0] < 150.0][-1])


def after_slack(stress):
    idle = np.linspace(0.0, 0.04, 5)[:-1]
    seconds, stretch = np.r_[idle / 0.05, CYCLE[0] + 0.8], np.r_[1.0 + idle, CYCLE[1] + 0.04]
    return {"Time (s)": seconds}, stretch, np.r_[0.0 * idle, stress]


@pytest.mark.parametrize(
    ("stress", "keys"), [(CYCLE[1] - CYCLE[1] ** -2, ""), (stress_of(*CYCLE), "slack = true")]
)
def test_slack_at_the_start_is_taken_off(read, stress, keys):
    (test,) = read(*after_slack(stress), keys).series
    assert test.F[:, 0, 0].max() == pytest.approx(2.0, abs=0.005)
    assert test.timeline.duration == pytest.approx(34.0, abs=0.5)


def test_a_start_that_may_be_a_toe_is_doubted():
    columns, stretch, stress = after_slack(stress_of(*CYCLE))
    test = data.curves("uniaxial", stretch, stress, time=columns["Time (s)"])
    assert "toe or slack" in ambiguities(histories(test, viscous=True))[0]


@pytest.mark.parametrize("rate", [0.002, 0.05, 1.0])
def test_the_steep_start_of_a_viscous_curve_is_left_alone(read, rate):
    cycle = strokes([2.0, 1.3], rate, 100)
    found = read({"Time (s)": cycle[0]}, cycle[1], stress_of(*cycle))
    assert found.series[0].reading.moved == (0.0, 0.0) and not ambiguities(found)


def test_one_loading_cannot_show_viscosity():
    seconds, stretch = strokes([2.0], 0.1, 30)
    test = data.curves("uniaxial", stretch, stretch - stretch**-2, time=seconds)
    with pytest.warns(PannWarning, match="one loading cannot tell viscosity from elasticity"):
        model = train.fit(test, viscous=True)
    with pytest.warns(PannWarning, match="a duration of 300 s"):
        assert not predict.relaxation(model, 1.5, 300.0).covered.any()


def test_a_file_of_dma_is_fitted_and_predicted(tmp_path):
    hertz = np.geomspace(0.01, 10.0, 16)
    E = 3.0 * complex_modulus(hertz)
    rows = np.column_stack([2.0 * np.pi * hertz, E.real, E.imag / E.real]).tolist()
    lines = ["Angular frequency (rad/s),E' (MPa),tan delta", *(str(row)[1:-1] for row in rows)]
    (tmp_path / "dma.csv").write_text("\n".join(lines))
    (tmp_path / "study.toml").write_text('[[curves]]\nfiles = "dma.csv"\nmode = "dma"\n')
    study, model, table = (str(tmp_path / x) for x in ("study.toml", "model.json", "sweep.csv"))
    assert main(["fit", study, "--viscous", "--out", model]) == 0
    plot = str(tmp_path / "sweep.png")
    assert main(["predict", model, "--dma", "0.02", "5", "--out", table, "--plot", plot]) == 0
    fast = load(model).instantaneous().nominal_stress("uniaxial", 1.5)
    assert fast == pytest.approx(1.5 - 1.5**-2, rel=0.2)
    (again,) = data.read(table).series
    expected = complex_modulus(again.hertz)
    assert again.tan_delta == pytest.approx(expected.imag / expected.real, rel=0.05)

"""What holds for any weights, and what a law with memory predicts."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from pann_fem import InputError, PannWarning, check, load, predict
from pann_fem.cli import main
from pann_fem.law.memory import branches
from pann_fem.law.model import law_of
from tests.memory.support import KINDS, remembering

STRETCH = np.linspace(1.0, 1.8, 9)[1:]


@pytest.mark.parametrize("kind", KINDS)
def test_any_weights_pass_the_checks_and_open_again(kind, tmp_path):
    model = remembering(kind, seed=3)
    assert check(model).passed
    model.save(tmp_path / "model.json")
    history = "uniaxial", np.arange(8.0), STRETCH[::-1], 0.3
    again = load(tmp_path / "model.json")
    assert np.array_equal(again.response(*history), model.response(*history))


def test_the_check_finds_a_branch_that_gives_work_back(monkeypatch):
    relaxed = branches.relaxed
    monkeypatch.setattr(branches, "relaxed", lambda a, b, kept, c: relaxed(a, b, 2.0 - kept, c))
    assert not check(remembering("linear")).passed


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("mode", ["uniaxial", "equibiaxial"])
def test_fast_and_slow_histories_give_the_two_limits(kind, mode):
    model = remembering(kind)
    for seconds, limit in ((1e-12, model.instantaneous()), (1e12, model.equilibrium())):
        found = model.response(mode, seconds * (STRETCH - 1.0), STRETCH, 0.4)
        assert found == pytest.approx(limit.nominal_stress(mode, STRETCH, 0.4), rel=1e-5)


def test_a_branch_follows_its_differential_equation_at_large_strain():
    """The elastic strain e relaxes so that tanh(e) decays, less what keeps the volume."""
    model = remembering("linear")
    (own,) = law_of(model).at(np.array([0.4])).memory.branches
    seconds = np.array([0.25, 0.5, 1.0, 2.0, 4.0])
    exponents = np.array([1.0, -0.5, -0.5])

    def strain(time):
        return exponents * np.log(np.interp(time, [0.0, 0.5], [1.0, 2.0]))

    def flow(time, viscous, tau):
        elastic = strain(time) - viscous
        rate = np.sinh(2.0 * elastic) / (2.0 * tau)
        return rate - rate.mean()

    stretch = np.interp(seconds, [0.0, 0.5], [1.0, 2.0])
    expected = model.equilibrium().nominal_stress("uniaxial", stretch, 0.4)
    for mu, tau, n in zip(
        own.modulus, np.exp(own.log_time), 1 + own.spring.stiffening, strict=True
    ):
        course = solve_ivp(flow, (0, 4), np.zeros(3), t_eval=seconds, args=(tau,), rtol=1e-9)
        b = np.exp(2.0 * (np.array([strain(time) for time in seconds]) - course.y.T))
        expected += mu * b.mean(axis=1) ** (n / 2.0 - 1.0) * (b[:, 0] - b[:, 2]) / stretch
    assert model.response("uniaxial", seconds, stretch, 0.4) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("kind", ["linear", "flowing"])
def test_a_small_sine_has_the_complex_modulus(kind):
    model, hertz, amplitude = remembering(kind), 0.2, 1e-7
    seconds = np.linspace(0.0, 8.0 / hertz, 8 * 100 + 1)
    wave = np.exp(2j * np.pi * hertz * seconds)
    stress = model.response("simple_shear", seconds, amplitude * wave.imag, 0.5)
    measured = 2j * np.mean((stress / wave)[-100:]) / amplitude
    assert measured == pytest.approx(model.complex_modulus(hertz, 0.5), rel=2e-3)


@pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_creep_is_the_history_that_holds_the_stress(kind):
    model = remembering(kind)
    stress = 0.4 * model.equilibrium().shear_modulus(0.5)
    found = predict.creep(model, stress, 20.0, 0.5, ramp=1.0)
    again = model.response("uniaxial", found.seconds, found.stretch[0], 0.5)
    assert again[found.seconds >= 1.0] == pytest.approx(stress, rel=5e-3)


@pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")
def test_the_loss_of_a_cycle_of_softening_is_its_dissipation():
    found = predict.cycles(remembering("softening"), [1.5, 1.5, 2.0], 0.1, 0.5)
    assert found.lost[0, 0] > 0.0 and abs(found.lost[0, 1]) < 1e-4 * found.lost[0, 0]
    assert found.lost.sum() == pytest.approx(found.dissipated[0, -1], rel=1e-3)


def test_an_elastic_question_names_the_calls_with_time():
    with pytest.raises(InputError, match=r"model\.response .* model\.equilibrium"):
        remembering("linear").stress(np.eye(3), 0.5)
    with pytest.raises(InputError, match="the time falls after 2 s"):
        remembering("linear").response("uniaxial", [1, 2, 1], [1.1, 1.2, 1.3], 0.5)


def test_the_shipped_tape_knows_its_rates_and_durations():
    tape = load("vhb-tape")
    assert "HyperCalibration" in tape.credit
    within = predict.relaxation(tape, 2.0, 100.0, 300.0, ramp=10.0)
    assert within.covered.all()
    assert (within.band[0] <= within.stress).all() and (within.stress <= within.band[1]).all()
    for duration, ramp, cause in ((1e5, 10.0, "a duration of"), (100.0, 0.01, "a rate that loads")):
        with pytest.warns(PannWarning, match=cause):
            assert not predict.relaxation(tape, 2.0, duration, 300.0, ramp=ramp).covered.any()


@pytest.mark.parametrize(
    "words", ["--relaxation 2 --duration 100", "--creep 3e4 --duration 100", "--dma 0.01 0.02"]
)
def test_the_command_writes_a_table_and_a_picture_with_plain_numbers(words, tmp_path, capsys):
    table, picture = tmp_path / "table.csv", tmp_path / "picture.svg"
    files = ["--out", str(table), "--plot", str(picture)]
    assert main(["predict", "vhb-tape", "--t", "300", *words.split(), *files]) == 0
    assert ("frequency (Hz)" if "dma" in words else "time (s)") in table.read_text()
    assert "mathdefault" not in picture.read_text()

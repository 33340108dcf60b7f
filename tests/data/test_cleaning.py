"""What is dropped from a record, what is kept, and what is named as inelastic."""

import numpy as np
import pytest

from benchmarks.synthetic.laws import neo_hooke
from pann_fem import InputError, PannWarning
from pann_fem.data import curves, merge, tensors
from pann_fem.data.summary import summary
from tests.data.synthetic import STRESS, STRETCH, assert_curve, nominal, text
from tests.untrained import random_deformations

X, P = STRETCH, STRESS
BACK = X[-2::-1], 0.8 * P[-2::-1]


def record(*parts):
    return text("stretch,stress", *(np.concatenate(column) for column in zip(*parts, strict=True)))


def test_unloading_is_dropped_and_named_as_hysteresis(study):
    data = study(record((X, P), BACK))
    assert_curve(data.series[0])
    said = " ".join(summary(data))
    assert "20 unloading" in said
    assert "hysteresis: unloading lies 19 %" in said


def test_other_branches_and_cycles(study):
    content = record((X, P), BACK, (X[1:], 0.9 * P[1:]), BACK)
    assert_curve(study(content).series[0])
    assert_curve(study(content, "cycle = -1").series[0], X, 0.9 * P)
    assert_curve(study(content, 'branch = "unloading"').series[0], X[::-1], np.r_[P[-1], BACK[1]])
    assert_curve(study(content, 'branch = "mean"').series[0], X, np.r_[0.9 * P[:-1], P[-1]])
    assert len(study(content, 'branch = "all"').series[0].F) == 81
    with pytest.raises(InputError, match="2 cycle"):
        study(content, "cycle = 3")


def test_cycles_of_growing_amplitude_give_the_virgin_curve(study):
    soft = X[9::-1], 0.7 * P[9::-1]
    content = record((X[:11], P[:11]), soft, (X[1:11], 0.8 * P[1:11]), (X[11:], P[11:]), BACK)
    assert_curve(study(content).series[0])


@pytest.mark.parametrize("tail", [[0.0], [0.6, 0.01, -0.01, 0.0], np.zeros(60)], ids=len)
def test_the_tail_after_rupture(study, tail):
    content = record((X, P), (3 + 0.05 * np.arange(1, len(tail) + 1), tail))
    (series,) = study(content).series
    assert_curve(series)
    assert series.reading.dropped == {"after rupture": len(tail)}
    assert len(study(content, "rupture = false").series[0].F) == 21 + len(tail)


def test_a_last_row_of_zeros_and_a_hold_at_the_peak(study):
    assert_curve(study(record((X, P), ([1.0], [0.0]))).series[0])
    assert_curve(
        study(record((X, P), (np.full(30, 3.0), P[-1] * np.linspace(0.98, 0.8, 30)))).series[0]
    )


def test_a_noisy_record_loses_its_tail_alone(study):
    rng, x = np.random.default_rng(0), np.linspace(1, 3.5, 2501)
    y = np.where(x <= 3, nominal(x), 0) + 0.01 * rng.normal(size=x.size)
    y[700] = 3.0  # a spike
    (series,) = study(record((x + 0.002 * rng.normal(size=x.size), y))).series
    assert 1970 <= len(series.F) <= 2001


WIDE = np.linspace(0.5, 2.5, 21)
SOUND = {
    "descending": (X[::-1], P[::-1]),
    "through rest": (WIDE, nominal(WIDE)),
    "tension, then compression": (x := np.r_[X, np.linspace(1, 0.5, 8)], nominal(x)),
    "two rows swapped": (X[i := np.r_[:5, 7, 6, 8:21]], P[i]),
    "repeats, sorted together": (np.repeat(X, 3), np.outer(P, [1.1, 1.0, 0.9]).ravel()),
    "repeats, one after another": (np.tile(X, 3), np.outer([1.1, 1.0, 0.9], P).ravel()),
    "repeats, descending": (np.tile(X[::-1], 2), np.tile(P[::-1], 2)),
    "a gentle maximum": (X, (X - 1) / X**2),
    "three points": (X[::10], P[::10]),
    **{
        f"shuffled {n}": (X[i := np.random.default_rng(n).permutation(n)], P[i])
        for n in range(4, 22, 2)
    },
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_table_loses_no_row(study, name):
    data = study(record(SOUND[name]))
    assert sum(len(series.F) for series in data.series) == len(SOUND[name][0])


def test_repeats_without_a_name_are_told_apart(study):
    assert [len(s.F) for s in study(record((X, P), (X[:15], P[:15]))).series] == [21, 15]


@pytest.mark.parametrize("sign", [1, -1])
def test_slack(study, sign):
    travel = np.linspace(0, 0.6, 121)
    stretch = 1 + sign * np.maximum(travel - 0.1, 0)
    content = text("strain (%),stress", 100 * sign * travel, nominal(stretch))
    with pytest.raises(PannWarning, match="slack = true"):
        study(content, f"compression = {str(sign < 0).lower()}")
    for key in ("slack = true", "slack = 10", "preload = 0.02"):
        (series,) = study(content, key, f"compression = {str(sign < 0).lower()}").series
        assert_curve(series, series.F[:, 0, 0], nominal(series.F[:, 0, 0]), tolerance=3e-3)
        assert sum(series.reading.dropped.values()) >= 20


def test_preload_and_an_offset_of_the_load_cell(study):
    x = np.linspace(1.06, 3, 200)
    content = text("strain,stress", x - 1.06, nominal(x))
    with pytest.raises(PannWarning, match=r"preload = true.*tare = true"):
        study(content)
    assert_curve(study(content, "preload = true").series[0], x, nominal(x), tolerance=2e-3)
    assert_curve(study(record((X, P + 0.2)), "tare = true").series[0])


def test_a_range_of_stretch_and_of_lines(study):
    assert_curve(study(record((X, P)), "stretch_range = [1, 2]").series[0], X[:11], P[:11])
    assert_curve(study(record((X, P)), "lines = [2, 12]").series[0], X[:11], P[:11])


def test_data_that_no_isotropic_elastic_law_can_fit_is_named():
    F = random_deformations(30)
    P = neo_hooke(1.0, 2.0).stress(F)
    fibre = P + 2 * F @ np.diag([1.0, 0, 0]) * (np.sum(F[:, :, :1] ** 2, axis=1, keepdims=True) - 1)
    both = np.c_[X, X]
    cases = {
        "not coaxial": tensors(F, fibre),
        "not symmetric": tensors(F, P.swapaxes(1, 2)),
        "hysteresis: one": tensors([*F, *F], [*P, *(0.7 * P)]),
        "stress at rest": tensors([*F, np.eye(3)], [*P, np.eye(3)]),
        "anisotropy": curves("biaxial", both, nominal(both) * [1, 0.6]),
        "hysteresis: unloading": curves("uniaxial", np.r_[X, BACK[0]], np.r_[STRESS, BACK[1]]),
        "opposes": curves("uniaxial", X, -STRESS),
        "repeated tests": merge(curves("uniaxial", X, k * STRESS) for k in (1, 1000)),
    }
    for words, data in cases.items():
        assert words in summary(data)[-1]
    noisy = P * (1 + 0.01 * np.random.default_rng(0).normal(size=P.shape))
    for sound in (tensors(F, noisy), curves("biaxial", both, nominal(both))):
        assert "can fit" not in summary(sound)[-1]

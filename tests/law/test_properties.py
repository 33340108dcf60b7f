"""The conditions (i) to (viii) and the file round trip, over random architectures and weights."""

from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pann_fem import Model, check, load
from pann_fem.law.measures.symmetry import FAMILIES, SYMMETRIES
from pann_fem.law.network.architecture import GATES, INVARIANTS, KINDS
from tests.untrained import random_deformations, random_record

NOT_GUARANTEED = {"non-negative energy", "positive moduli"}


@st.composite
def records(draw, monotone=False):
    kind = "blend" if monotone else draw(st.sampled_from(KINDS))
    k = draw(st.integers(int(monotone), 3))
    structure = {
        "invariants": draw(st.sampled_from(INVARIANTS)),
        "incompressible": draw(st.booleans()),
        "gates": draw(st.sampled_from(GATES)),
        "width": draw(st.integers(1, 10)),
        "depth": draw(st.integers(1, 3)),
        "t_width": draw(st.integers(1, 6)),
        "t_depth": draw(st.integers(1, 3)),
    }
    if monotone:
        signs = st.lists(st.sampled_from([-1, 0, 1]), min_size=k, max_size=k)
        structure["monotone"] = tuple(draw(signs.filter(any)))
    else:
        structure["normalisation"] = draw(st.sampled_from(["linear", "floor"]))
    seed, spread = draw(st.integers(0, 2**32 - 1)), draw(st.floats(0.05, 1.5))
    record = random_record(kind, k, seed=seed, spread=spread, **structure)
    ratios = st.lists(st.sampled_from([1.0, 1.0, 8.0, 1e4]), min_size=k, max_size=k)
    return replace(record, log_ratios=tuple(draw(ratios)))


@st.composite
def anisotropic_records(draw):
    symmetry = draw(st.sampled_from(SYMMETRIES[1:]))
    return random_record(
        "directional",
        draw(st.integers(0, 3)),
        symmetry=symmetry,
        fibres=tuple(draw(st.lists(st.sampled_from(FAMILIES[symmetry]), min_size=1, max_size=2))),
        incompressible=draw(st.booleans()),
        width=draw(st.integers(1, 4)),
        seed=draw(st.integers(0, 2**32 - 1)),
        spread=draw(st.floats(0.05, 1.5)),
    )


@settings(max_examples=12)
@given(anisotropic_records())
def test_conditions_hold_for_any_weights_of_an_anisotropic_law(record):
    assert check(Model(record)).passed


@given(records())
def test_conditions_hold_for_any_weights(record):
    failed = {f.name for f in check(Model(record)).findings if f.status == "fail"}
    assert failed - NOT_GUARANTEED == set()
    assert not (record.architecture.nonnegative and "non-negative energy" in failed)


@given(records(monotone=True))
def test_whole_energy_is_monotone_far_beyond_the_range(record):
    model, signs = Model(record), record.architecture.directions
    F = random_deformations(30, spread=1.5)[:, None]
    start = np.random.default_rng(0).uniform(-1, 2, (30, 1, len(signs)))
    for direction in np.diag(signs)[np.flatnonzero(signs)]:
        psi = model.energy(F, start + np.linspace(-5, 5, 21)[:, None] * direction)
        assert (np.diff(psi) >= -1e-12 * np.abs(psi[:, 1:])).all()
        assert (psi[:, -1] > psi[:, 0]).all()


@given(records() | anisotropic_records())
def test_extremes_stay_finite(record):
    model = Model(record)
    stretches = [
        (100, 0.1, 0.1),
        (0.01, 10, 10),
        (0.01, 0.01, 0.01),
        (100, 100, 100),
        (100, 1, 0.01),
    ]
    F = np.array([np.diag(s) for s in stretches])[:, None]
    t = np.outer([-10, 10], [high for _, high in model.parameter_ranges])
    for function in (model.energy, model.stress, model.tangent):
        assert np.isfinite(function(F, t)).all()


@given(record=records() | anisotropic_records())
def test_file_round_trip_is_exact(record, tmp_path_factory):
    first, second = (tmp_path_factory.mktemp("trip") / name for name in ("a.json", "b.json"))
    Model(record).save(first)
    copy = load(first)
    copy.save(second)
    assert first.read_bytes() == second.read_bytes()
    assert copy._record.architecture == record.architecture
    F, t = random_deformations(3), np.full(len(record.parameter_names), 0.3)
    np.testing.assert_array_equal(copy.stress(F, t), Model(record).stress(F, t))

"""Problems in time with known answers, solved with default steps."""

import numpy as np
import pytest

from benchmarks.synthetic.memory import OgdenRoxburgh
from pann_fem import InputError, PannWarning, load
from pann_fem.fem import (
    Displacement,
    Fibres,
    Force,
    Material,
    NeoHooke,
    Obstacle,
    Ogden,
    Problem,
    Volume,
    Yeoh,
    box,
)
from pann_fem.fem.design import Compliance, Objective
from tests.memory.support import (
    PRONY,
    SHARES,
    after_a_ramp,
    complex_modulus,
    creep_compliance,
    remembering,
)

FOUR_DECADES = np.geomspace(0.1, 1000.0, 10)
HELD = [(0, 0), (0.1, 1), (1000, 1)]
VISCOUS = {"shear_modulus": 2.0, "prony": PRONY}
ELASTIC = {"shear_modulus": 2.0}


def bar(law, strain, history, geometry="axisymmetric", **options):
    """A unit cell that is pulled along y, with free sides."""
    dim = 3 if geometry == "3d" else 2
    loads = [Displacement(f"{axis}min", **{axis: 0}) for axis in "xyz"[:dim]]
    loads.append(Displacement("ymax", y=strain, history=history))
    return Problem(box([1] * dim, [1] * dim), law, loads, geometry=geometry, **options)


def forces(steps, name="ymax"):
    return np.array([step.reactions[name][1] for step in steps if step.requested])


@pytest.mark.parametrize(
    ("geometry", "stiffness"),
    [("3d", 6.0), ("axisymmetric", 6.0 * np.pi), ("plane_strain", 8.0), ("plane_stress", 6.0)],
)
def test_ten_steps_over_four_decades_relax_as_the_closed_form(geometry, stiffness):
    steps = bar(NeoHooke(**VISCOUS), 1e-4, HELD, geometry, degree=1).solve(FOUR_DECADES)
    expected = 1e-4 * stiffness * after_a_ramp(FOUR_DECADES, 0.1)
    assert forces(steps) == pytest.approx(expected, rel=2e-3)


def test_a_steady_sine_dissipates_as_the_loss_modulus_says():
    hertz, seconds = 0.5, np.linspace(0.0, 6.0, 3 * 96 + 1)
    history = list(zip(seconds, np.sin(2.0 * np.pi * hertz * seconds), strict=True))
    steps = bar(NeoHooke(**VISCOUS), 1e-3, history, degree=1).solve([4.0, 6.0])
    before, after = (step.energies["dissipated"] for step in steps if step.requested)
    expected = np.pi * 6.0 * complex_modulus(hertz).imag * 1e-6
    assert (after - before) / np.pi == pytest.approx(expected, rel=5e-3)


def test_a_beam_under_a_held_load_sags_as_the_creep_compliance():
    def sags(material, times):
        beam = box([6, 1], [30, 4])
        pull = Force("xmax", [0, -1e-6], history=[(0, 1), (1000, 1)])
        loads = [Displacement("xmin", x=0, y=0), pull]
        problem = Problem(beam, NeoHooke(**material), loads, geometry="plane_strain")
        return np.array([step.displacement for step in problem.solve(times) if step.requested])

    found = sags(VISCOUS, FOUR_DECADES)[-10:] / sags(ELASTIC, [1000])[-1]
    assert found == pytest.approx(creep_compliance(FOUR_DECADES), rel=5e-3)


def test_a_sphere_at_a_fixed_depth_relaxes_as_the_modulus():
    def pressed(material, times):
        history = [(0, 0), (1e-5, 1), (1000, 1)]
        ball = Obstacle("sphere", centre=(0, 51), radius=50, move=(0, -0.003), history=history)
        loads = [Displacement("ymin", x=0, y=0), ball]
        problem = Problem(box([1, 1], [6, 4]), NeoHooke(**material), loads, geometry="axisymmetric")
        return forces(problem.solve(times), "ymin")

    found = pressed(VISCOUS, FOUR_DECADES) / pressed(ELASTIC, [1000])
    assert found == pytest.approx(after_a_ramp(FOUR_DECADES, 1e-5), rel=5e-3)


def test_the_pressure_of_a_held_cavity_relaxes_as_the_modulus():
    def pumped(material, times):
        ends = [Displacement(side, y=0) for side in ("ymin", "ymax")]
        tube = box([1, 1], [4, 1], origin=[1, 0])
        loads = [*ends, Volume("xmin", 1.001, history=HELD)]
        problem = Problem(tube, NeoHooke(**material), loads, geometry="axisymmetric")
        return np.array([step.pressures["xmin"] for step in problem.solve(times) if step.requested])

    found = pumped(VISCOUS, FOUR_DECADES) / pumped(ELASTIC, [1000])
    assert found == pytest.approx(after_a_ramp(FOUR_DECADES, 0.1), rel=5e-3)


@pytest.mark.parametrize(("seconds", "share"), [(1e-7, 1.0), (1e7, 1.0 - SHARES.sum())])
def test_ogdens_law_has_its_two_limits(seconds, share):
    law = Ogden([1.0, 0.2], [2.5, -2.0], prony=PRONY)
    steps = bar(law, 0.7, [(0, 0), (seconds, 1)], degree=1).solve([seconds])
    terms = (2 * mu / a * (1.7**a - 1.7 ** (-a / 2)) for mu, a in ((1.0, 2.5), (0.2, -2.0)))
    assert forces(steps) == pytest.approx(share * np.pi * sum(terms) / 1.7, rel=2e-3)


def test_the_work_is_the_stored_energy_and_the_dissipation():
    mullins = {"r": 2.0, "m": 0.05, "beta": 0.2}
    history = [(0, 0), (1, 1), (2, 0.2), (3, 0.6)]
    loads = [Displacement("ymin", x=0, y=0), Displacement("ymax", x=0, y=0.5, history=history)]
    law = NeoHooke(**VISCOUS, mullins=mullins) + Fibres([0.6, 0.8, 0], 0.3, 0.5)
    steps = Problem(box([1, 1], [2, 2]), law, loads, geometry="plane_strain").solve(150)
    travel = 0.5 * np.interp([0.0, *(step.time for step in steps)], *np.transpose(history))
    work = np.trapezoid([0.0, *(step.reactions["ymax"][1] for step in steps)], travel)
    assert work == pytest.approx(sum(steps[-1].energies.values()), rel=5e-3)
    assert (np.diff([step.energies["dissipated"] for step in steps]) >= 0.0).all()


def test_softening_is_ogden_and_roxburghs():
    history = [(0, 0), (1, 0.5), (2, 0), (3, 1), (4, 0.1), (5, 0.8)]
    seconds = np.linspace(0.0, 5.0, 21)[1:]
    law = Yeoh(1.0, -0.01, 0.002, mullins={"r": 2.5, "m": 0.4, "beta": 0.1})
    found = forces(bar(law, 1.5, history, degree=1).solve(seconds)) / np.pi
    stretch = 1.0 + 1.5 * np.interp(seconds, *np.transpose(history))
    expected = OgdenRoxburgh(2.0, 2.5, 0.2, 0.1)("uniaxial", seconds, stretch)
    assert found == pytest.approx(expected, abs=1e-5 * expected.max())


@pytest.mark.parametrize("kind", ["flowing", "foam"])
def test_a_learned_law_has_its_response_at_large_strain(kind):
    model, history = remembering(kind), [(0, 0), (1, 1), (5, 1), (6, 0.5)]
    seconds = [0.5, 1.0, 2.0, 5.0, 6.0]
    steps = bar(Material(model, 0.3), 0.8, history, degree=1, mixed=False).solve(seconds)
    stretch = 1.0 + 0.8 * np.interp(seconds, *np.transpose(history))
    expected = model.response("uniaxial", seconds, stretch, 0.3)
    assert forces(steps) / np.pi == pytest.approx(expected, abs=5e-3 * expected.max())


def test_a_material_that_relaxes_far_does_not_lock():
    def sag(law, **options):
        pull = Force("xmax", [0, -1e-7], history=[(0, 1), (1e3, 1)])
        loads = [Displacement("xmin", x=0, y=0), pull]
        problem = Problem(box([6, 1], [18, 3]), law, loads, geometry="plane_strain", **options)
        return problem.solve([1e3])[-1].displacement

    relaxing = NeoHooke(1.0, bulk_modulus=2.0, prony=[[0.998, 1e-3]])
    relaxed = NeoHooke(0.002, bulk_modulus=2.0)
    assert sag(relaxing, degree=1) == pytest.approx(sag(relaxed, degree=1), rel=0.01)


def test_time_does_not_go_back():
    problem = bar(NeoHooke(**VISCOUS), 0.01, HELD, degree=1)
    first = forces(problem.solve([1.0]))
    with pytest.raises(InputError, match=r"cannot go back from 1 s to 0 s: call reset\(\)"):
        problem.time = 0.0
    problem.reset()
    assert forces(problem.solve([1.0])) == pytest.approx(first)


def test_a_part_recovers_in_few_steps():
    history = [(0, 1), (100, 1), (100.001, 0), (500, 0)]
    loads = [Displacement("xmin", x=0), Displacement("ymin", y=0)]
    loads.append(Force("ymax", [0, 1e-4], history=history))
    problem = Problem(box([1, 1], [1, 1]), NeoHooke(**VISCOUS), loads, geometry="plane_strain")
    seconds = np.array([101.0, 110.0, 150.0, 200.0])
    steps = problem.solve(seconds)
    expected = 1e-4 / 8.0 * (creep_compliance(seconds) - creep_compliance(seconds - 100.0))
    found = [step.displacement / np.sqrt(2.0) for step in steps if step.requested]
    assert found[-4:] == pytest.approx(expected, rel=5e-3) and len(steps) < 200


def test_a_column_buckles_by_creep_as_the_beam_theory_says():
    """The sway grows as exp(s t), where the modulus 0.4 + 0.6 s/(1 + s) just bears the load."""
    load = 0.7 * np.pi**2 * (4.0 / 12.0) / 120.0**2
    push = Force("ymax", [1e-6 * load, -load], history=[(0, 1), (9, 1)])
    loads = [Displacement("ymin", x=0, y=0), push]
    law = NeoHooke(1.0, prony=[[0.6, 1.0]])

    def sways(seconds):
        problem = Problem(box([1, 60], [1, 60]), law, loads, geometry="plane_strain")
        with pytest.warns(PannWarning, match="begins to buckle by creep"):
            return {step.time: step.displacement for step in problem.solve(seconds)}

    found = sways([7, 9])
    assert np.log(found[9] / found[7]) / 2.0 == pytest.approx(1.0, rel=0.03)
    assert found[9] == pytest.approx(sways(180)[9], rel=0.02)


def test_times_beyond_the_tests_are_named():
    law = Material(load("vhb-tape"), 330.0)
    with pytest.warns(PannWarning, match="a duration of 1e\\+04 s, where the tests took"):
        bar(law, 0.01, [(0, 0), (10, 1), (1e4, 1)], degree=1).solve(2)


def test_arc_length_and_design_are_refused():
    from dolfinx import fem

    with pytest.raises(InputError, match='control = "load"'):
        bar(NeoHooke(**VISCOUS), 0.1, HELD, control="arc_length")
    domain = box([1, 1], [1, 1])
    t = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1)))
    loads = [Displacement("ymin", x=0, y=0), Force("ymax", [0, 0.1])]
    problem = Problem(domain, Material(remembering("softening"), t), loads, geometry="plane_strain")
    with pytest.raises(InputError, match=r"a design has .* take model\.equilibrium"):
        Objective(Compliance(problem), t)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"prony": [[0.6, 1], [0.5, 2]]}, "together they are below 1"),
        ({"prony": [[0.5, 0]]}, "must be positive"),
        ({"prony": [0.5, 1]}, "pairs of a share and a time"),
        ({"mullins": {"r": 0.5, "m": 1}}, "must be above 1"),
        ({"mullins": {"r": 2}}, "nor both zero"),
        ({"mullins": {"r": 2, "betta": 1}}, "beta"),
    ],
)
def test_wrong_constants_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        NeoHooke(1.0, **keys)

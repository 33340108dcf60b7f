"""Five laws from other papers, frozen, wherever a model works."""

import json
from functools import cache

import numpy as np
import pytest
import ufl

from benchmarks.design.gradients import taylor_rates
from benchmarks.synthetic.own_laws import LAWS, own_law
from pann_fem import InputError, Material, PannWarning, data, load, predict, train
from pann_fem.cli import main
from pann_fem.codegen.export import formats
from pann_fem.fem import Displacement, Force, NeoHooke, Problem, box, solve_case
from pann_fem.fem.design import Compliance, Objective, cell_field
from pann_fem.law.model import record_of
from tests.export.support import built, evaluate
from tests.frozen.support import T, assert_agrees, assert_close, by_autograd
from tests.material.support import QUICK, Points
from tests.material.test_agreement import in_ufl
from tests.untrained import random_deformations

pytestmark = pytest.mark.filterwarnings("ignore:the frozen law")
F, SETTINGS = random_deformations(6), np.linspace(0.0, 1.0, 6)[:, None]
F[0] = np.eye(3)


@cache
def frozen(name):
    return train.freeze(own_law(name), parameters=T, stress_unit="MPa")


def rubber(F, t):
    """Incompressible, with μ = 1 + t."""
    return 0.5 * (1 + t[..., 0]) * ((F * F).sum((-1, -2)) - 3)


@pytest.mark.parametrize("name", LAWS)
def test_numpy_ufl_and_c_agree_with_autograd(name, tmp_path):
    frozen(name).save(tmp_path / "law.json")
    model = load(tmp_path / "law.json")
    assert_agrees(model, own_law(name))
    psi, P, A = by_autograd(own_law(name), F, SETTINGS)
    dF = np.random.default_rng(1).normal(size=F.shape)
    expected = psi, P, np.einsum("nijkl,nkl->nij", A, dF)
    for found, truth in zip(in_ufl(model, F, SETTINGS, dF), expected, strict=True):
        assert_close(found, truth)
    library = built(model, "c", tmp_path)
    in_c = zip(*(evaluate(library, *state) for state in zip(F, SETTINGS, strict=True)), strict=True)
    for found, truth in zip(in_c, (psi, P, A), strict=True):
        assert_close(found, truth)


def test_the_network_is_differentiated_in_its_few_invariants():
    counts = [len(record_of(frozen(name)).architecture.listing.invariants) for name in LAWS]
    assert counts == [3, 5, 3, 7, 3]


def test_the_slope_in_t_and_an_inverted_cell():
    model, points = frozen("mixed invariants"), Points(len(F))
    t, inverted = (
        ufl.variable(points.field(SETTINGS[:, 0])),
        F * np.r_[-1, np.ones(5)][:, None, None],
    )
    stress = Material(model, t).stress(points.field(inverted))
    P, slope = points.evaluate(stress, ufl.diff(stress, t), flags=QUICK)
    expected = (model.stress(F, SETTINGS + 1e-6) - model.stress(F, SETTINGS - 1e-6)) / 2e-6
    assert np.isnan(P[0]).all() and slope[1:] == pytest.approx(expected[1:], abs=1e-7)


def test_an_incompressible_one_has_the_closed_forms_and_does_not_lock():
    model = train.freeze(rubber, parameters=T, incompressible=True)
    assert model.nominal_stress("uniaxial", 2.0, 0.5) == pytest.approx(1.5 * (2.0 - 0.25))
    assert model.response("equibiaxial", [1.0], [2.0], 0.5) == pytest.approx(1.5 * (2.0 - 2.0**-5))

    def force(law):
        loads = [Displacement("ymin", x=0, y=0), Displacement("ymax", x=0, y=-0.1)]
        problem = Problem(box([1, 1], [6, 6]), law, loads, geometry="axisymmetric")
        return problem.solve()[-1].reactions["ymax"][1]

    assert force(Material(model, 0.5)) == pytest.approx(force(NeoHooke(1.5)), rel=1e-3)


def test_its_moduli_are_those_of_the_closed_form():
    model = frozen("extended tube")
    mu = 2.0 * ((0.1 + 0.3 * 0.5) * (1.0 - 2.0 * 0.01) + 0.15)
    assert (model.shear_modulus(0.5), model.bulk_modulus(0.5)) == pytest.approx((mu, 10.0))


def test_a_design_has_its_exact_gradient():
    domain = box([2, 1], [3, 2])
    t = cell_field(domain, 0.5)
    loads = [Displacement("xmin", x=0, y=0), Force("xmax", [0, -0.01])]
    problem = Problem(domain, Material(frozen("extended tube"), t), loads, geometry="plane_strain")
    assert taylor_rates(Objective(Compliance(problem), t)).min() == pytest.approx(2.0, abs=0.05)


def test_a_case_file_needs_no_torch_and_gives_the_same_on_two_ranks(case, python):
    text = """
        geometry = "plane_strain"
        mesh = { box = [1, 1], cells = [3, 3] }
        material = { model = "law.json", t = "x" }
        displacement = [{ region = "ymin", x = 0, y = 0 }, { region = "ymax", y = 0.3 }]
    """
    path = case(text)
    frozen("extended tube").save(path.with_name("law.json"))
    alone = solve_case(path, quiet=True)["steps"][-1]["reactions"]["ymax"][1]
    script = (
        "import sys; sys.modules['torch'] = None; from pann_fem.cli import main; sys.exit(main())"
    )
    done = python("-c", script, "solve", path, ranks=2)
    assert done.returncode == 0, done.stderr
    summary = json.loads((path.with_name("case-results") / "summary.json").read_text())
    assert summary["steps"][-1]["reactions"]["ymax"][1] == pytest.approx(alone, rel=1e-7)


@pytest.mark.filterwarnings("ignore::pann_fem.PannWarning")
@pytest.mark.parametrize("name", ["extended tube", "tanh"])
def test_the_commands_take_it(name, tmp_path, capsys):
    frozen(name).save(law := str(tmp_path / "law.json"))
    main(["check", law])
    assert "not proved" in capsys.readouterr().out
    assert main(["predict", law, "--t", "0.5", "--plot", str(tmp_path / "curves.png")]) == 0
    for kind in ("umat", "uanisohyper", "calculix"):
        built(load(law), kind, tmp_path)
    assert "frozen network" in formats.mfront(load(law))
    with pytest.raises(InputError, match="export uanisohyper"):
        formats.uhyper(load(law))


def test_the_data_tells_where_it_extrapolates():
    x = np.linspace(1.0, 1.5, 6)
    tests = [
        data.curves("uniaxial", x, (1 + t) * (x - x**-2), t, stress_unit="kPa") for t in (0, 2)
    ]
    model = train.freeze(rubber, incompressible=True, data=tests)
    assert (model.parameter_ranges, model.stress_unit) == (((0.0, 2.0),), "kPa")
    with pytest.warns(PannWarning, match="extrapolates"):
        predict.curves(model, 1.0, modes=["uniaxial"], stretches=[1.2, 2.0])


@pytest.mark.parametrize(
    "row", [["eval", 0], ["add", 0, 10**6], ["add", 0, 1.0], ["constant", "1"], [], 3, [["add"], 0]]
)
def test_a_damaged_file_is_refused(row, tmp_path):
    frozen("extended tube").save(path := tmp_path / "law.json")
    content = json.loads(path.read_text())
    content["architecture"]["operations"][5] = row
    path.write_text(json.dumps(content))
    with pytest.raises(InputError, match="is damaged"):
        load(path)

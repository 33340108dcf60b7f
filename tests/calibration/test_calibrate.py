"""Laws are found again from synthetic tests on parts, which a plain law has solved."""

import warnings

import numpy as np
import pytest
from mpi4py import MPI

import pann_fem
from pann_fem import InputError, PannWarning, predict
from pann_fem.calibration import calibrate_case
from pann_fem.cli import main
from pann_fem.fem.calibration.parts import CaseParts
from pann_fem.fem.case.reader import Case
from pann_fem.fem.solver.part.probes import lie_in
from pann_fem.train.blend.parts.start import stiffer

pytestmark = pytest.mark.filterwarnings("ignore:the mesh is too coarse")

HEAD = 'length_unit = "mm"\nstress_unit = "kPa"\nsteps = 3\n'
SHEET = HEAD + 'geometry = "plane_stress"\nthickness = 2\n'
HELD = '{ region = "xmin", x = 0, y = 0 }'
PULLED = f'displacement = [{HELD}, {{ name = "grip", region = "xmax", x = 10, y = 0 }}]\n'
HOLE = 'mesh = { box = [20, 12], cells = [10, 6], void = "hypot(x - 9, y - 5) < 3" }\n'
PLAIN = "mesh = { box = [20, 12], cells = [6, 3] }\n"
MOONEY = '[[material]]\nlaw = "mooney_rivlin"\nc10 = 35\nc01 = 15\n'
FIELD = '[[calibrate.displacements]]\nfile = "{}-*.csv"\n'
FORCE = '[[calibrate.force]]\nsupport = "grip"\ncomponent = "x"\nfile = "{}.force"\n'
OWN = "[calibrate]\nscatter = 0\n"
STRETCHES = np.array([1.1, 1.3, 1.5])


def mooney_stress(x, c10=35.0, c01=15.0):
    return 2 * (x - x**-2) * (c10 + c01 / x)


def measure(folder, text, name="test"):
    """Writes a file for each frame, and the force. Returns the tables that name them."""
    (folder / "truth.toml").write_text(text)
    case = Case(folder / "truth.toml")
    problem, rng = case.problem(), np.random.default_rng(0)
    x = rng.uniform(*case.domain.bounds, (200, case.domain.dim))
    x = x[lie_in(case.domain, x)]
    axes = "xyz"[: case.domain.dim]
    header = ",".join([*axes, *(f"u{axis}" for axis in axes)])
    forces = []

    def record(step):
        if step.requested:
            forces.append([step.time, case.units.force * step.reactions.get("grip", [0])[0]])
            rows = np.hstack([x, problem.probe(x) + 1e-3 * rng.normal(size=x.shape)])
            save(folder / f"{name}-{len(forces)}.csv", rows, header)

    with warnings.catch_warnings(action="ignore", category=PannWarning):
        problem.solve(case.steps, on_step=record)
    save(folder / f"{name}.force", forces, "time,force (N)")
    return FIELD.format(name), FORCE.format(name)


def save(path, rows, header):
    np.savetxt(path, rows, delimiter=",", header=header, comments="")


def written(folder, *parts, name="case.toml"):
    (folder / name).write_text("".join(parts))
    return folder / name


def calibrated(folder, *parts):
    return calibrate_case(written(folder, *parts), quiet=True)


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plate")
    tables = measure(folder, SHEET + PULLED + HOLE + MOONEY)
    path = written(folder, SHEET, PULLED, HOLE, OWN, *tables)
    assert main(["calibrate", str(path), "--out", str(folder / "found.json"), "--quiet"]) == 0
    return folder


def test_a_plate_gives_its_law_in_two_modes_with_a_band_that_holds_it(plate):
    model = pann_fem.load(plate / "found.json")
    exact = mooney_stress(STRETCHES)
    assert model.nominal_stress("uniaxial", STRETCHES) == pytest.approx(exact, rel=0.01)
    sheared = 100 * (1.2 - 1.2**-3)
    assert model.nominal_stress("pure_shear", [1.2]) == pytest.approx([sheared], rel=0.02)
    drawn = [law.nominal_stress("uniaxial", STRETCHES) for law in model.draws(60)]
    low, high = np.quantile(drawn, (0.05, 0.95), axis=0)
    assert (low < exact).all()
    assert (exact < high).all()
    assert (high - low < 0.15 * exact).all()
    assert model.symmetry == "isotropic"
    assert pann_fem.check(model).passed
    assert (plate / "found.calibration.png").read_bytes().startswith(b"\x89PNG")


def test_the_coverage_and_the_band_tell_what_the_plate_did_not_reach(plate):
    model = pann_fem.load(plate / "found.json")
    with warnings.catch_warnings(action="error"):
        predict.curves(model, modes="uniaxial", stretches=[1.2, 1.5])
    for mode, stretch in (("uniaxial", 4.0), ("equibiaxial", 1.6)):
        with pytest.warns(PannWarning):
            predict.curves(model, modes=mode, stretches=[1.1, stretch])
    near, far = (
        np.std(np.log([law.nominal_stress(*test) for law in model.draws(60)]))
        for test in (("uniaxial", [1.3]), ("equibiaxial", [2.5]))
    )
    assert far > 3 * near


def test_two_ranks_find_the_same_law(plate, python):
    arguments = "-m", "pann_fem", "calibrate", "case.toml", "--out", "two.json"
    done = python(*arguments, ranks=2, cwd=plate)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Wrote two.json") == 1
    one, two = (
        pann_fem.load(plate / name).nominal_stress("uniaxial", STRETCHES)
        for name in ("found.json", "two.json")
    )
    assert two == pytest.approx(one, rel=2e-3)


def test_a_model_to_start_from_is_refined(plate):
    tables = FIELD.format("test"), FORCE.format("test")
    start = '[[material]]\nmodel = "brain-cortex"\n'
    path = written(plate, SHEET, PULLED, HOLE, start, *tables, name="again.toml")
    found = calibrate_case(path, quiet=True).nominal_stress("uniaxial", STRETCHES)
    assert found == pytest.approx(mooney_stress(STRETCHES), rel=0.01)


def test_curves_give_the_stiffness_that_a_field_alone_lacks(plate):
    field = FIELD.format("test")
    with pytest.raises(InputError, match="the same for a stiff and a soft material"):
        calibrate_case(written(plate, SHEET, PULLED, HOLE, field, name="alone.toml"), quiet=True)
    rows = "".join(f"uniaxial,{x},{mooney_stress(x) / 1e3}\n" for x in np.linspace(1, 1.2, 9))
    (plate / "curves.csv").write_text("mode,stretch,stress (MPa)\n" + rows)
    curves = '[calibrate]\ncurves = "curves.csv"\n'
    path = written(plate, SHEET, PULLED, HOLE, curves, field, name="both.toml")
    found = calibrate_case(path, quiet=True).nominal_stress("uniaxial", STRETCHES)
    assert found == pytest.approx(mooney_stress(STRETCHES), rel=0.02)


@pytest.mark.parametrize("known", [900, 2e6])
def test_a_given_force_and_a_known_region_need_only_the_field(known, tmp_path):
    part = SHEET + PLAIN + f"displacement = [{HELD}]\n"
    part += 'force = [{ region = "xmax", value = [2.5, 0] }]\n'
    part += 'region = [{ name = "tab", kind = "cells", box = [[10, 0], [20, 12]] }, '
    part += '{ name = "gel", kind = "cells", box = [[0, 0], [10, 12]] }]\n'
    tab = f'[[material]]\nregion = "tab"\nlaw = "neo_hooke"\nshear_modulus = {known}\n'
    field, _ = measure(tmp_path, part + tab + MOONEY + 'region = "gel"\n')
    found = calibrated(tmp_path, part, tab, field).nominal_stress("uniaxial", STRETCHES[:2])
    assert found == pytest.approx(mooney_stress(STRETCHES[:2]), rel=0.01)


GENT = '[[material]]\nlaw = "gent"\nshear_modulus = 100\njm = 10\n'


def gent_stress(x):
    return 100 * (x - x**-2) / (1 - (x**2 + 2 / x - 3) / 10)


def test_a_uniform_field_and_a_few_forces_do_not_pass_for_neo_hooke(tmp_path):
    part = SHEET.replace("steps = 3", "steps = 5") + PLAIN + "displacement = ["
    part += '{ region = "xmin", x = 0 }, { region = "ymin", y = 0 }, '
    part += '{ name = "grip", region = "xmax", x = 20 }]\n'
    model = calibrated(tmp_path, part, *measure(tmp_path, part + GENT))
    x = np.array([1.2, 1.6, 2.0])
    assert model.nominal_stress("uniaxial", x) == pytest.approx(gent_stress(x), rel=0.01)


def test_one_point_under_a_given_force_is_a_curve_and_a_thickness_is_missed(tmp_path):
    x = np.linspace(1.2, 2.0, 5)
    times = gent_stress(x) / gent_stress(2.0)
    rows = np.column_stack([0 * x + 20, 0 * x, 20 * (x - 1), times])
    save(tmp_path / "tip.csv", rows, "x,y,ux,time")
    part = HEAD + 'geometry = "plane_stress"\n' + PLAIN
    part += 'displacement = [{ region = "xmin", x = 0 }, { region = "ymin", y = 0 }]\n'
    part += f'force = [{{ region = "xmax", value = [{12e-3 * gent_stress(2.0)}, 0] }}]\n'
    path = written(tmp_path, part, '[[calibrate.displacements]]\nfile = "tip.csv"')
    with pytest.warns(PannWarning, match="that of a part of 1 mm"):
        model = calibrate_case(path, out=tmp_path / "m.json", quiet=True)
    assert model.nominal_stress("uniaxial", x) == pytest.approx(gent_stress(x), rel=0.01)
    assert (tmp_path / "m.calibration.png").stat().st_size


def test_a_graded_strip_gives_its_family(tmp_path):
    truth = '[[material]]\nlaw = "neo_hooke"\nshear_modulus = "100 + 10 * x"\n'
    tables = measure(tmp_path, SHEET + PULLED + PLAIN + truth)
    grading = '[[material]]\nt = { grey = "5 * x" }\n'
    model = calibrated(tmp_path, SHEET, PULLED, PLAIN, grading, *tables)
    assert model.parameter_names == ("grey",)
    assert model.parameter_ranges == (pytest.approx((0.0, 100.0), abs=1e-9),)
    assert model.shear_modulus([10, 50, 90]) == pytest.approx([120, 200, 280], rel=0.02)


def test_several_parts_give_a_family_and_a_load_case_counts(tmp_path):
    paths = []
    for t, modulus in ((0, 100), (1, 300)):
        truth = f'[[material]]\nlaw = "neo_hooke"\nshear_modulus = {modulus}\n'
        tables = measure(tmp_path, SHEET + PULLED + PLAIN + truth, name=f"at{t}")
        tables = [one + 'load_case = "pull"\n' for one in tables]
        loads = f'[[calibrate.load_case]]\nname = "pull"\n{PULLED}'
        text = SHEET, PLAIN, f"[[material]]\nt = {t}\n", loads, *tables
        paths.append(written(tmp_path, *text, name=f"{t}.toml"))
    model = calibrate_case(paths, quiet=True)
    assert model.shear_modulus([0, 1]) == pytest.approx([100, 300], rel=0.02)


BLOCK = HEAD + "mixed = true\nmesh = { box = [8, 6, 4], cells = [2, 2, 1] }\ndisplacement = ["
BLOCK += '{ region = "xmin", x = 0, y = 0, z = 0 }, { name = "grip", region = "xmax", x = 3 }]\n'
FOAM = '[[material]]\nlaw = "neo_hooke"\nshear_modulus = 100\nbulk_modulus = 250\n'


def test_a_compressible_block_gives_both_moduli(tmp_path):
    tables = measure(tmp_path, BLOCK + FOAM)
    model = calibrated(tmp_path, BLOCK, "[calibrate]\ncompressible = true\n", *tables)
    assert model.shear_modulus() == pytest.approx(100, rel=0.01)
    assert model.bulk_modulus() == pytest.approx(250, rel=0.01)


def test_a_force_alone_is_said_to_leave_the_volume_open(tmp_path):
    _, force = measure(tmp_path, SHEET + PULLED + PLAIN + MOONEY)
    model = calibrated(tmp_path, SHEET, PULLED, PLAIN, "[calibrate]\ncompressible = true\n", force)
    assert "Poisson's ratio is unknown" in " ".join(str(model.verdict).split())


def test_a_law_that_cannot_meet_the_field_says_so(tmp_path):
    tables = measure(tmp_path, BLOCK + FOAM)
    model = calibrated(tmp_path, BLOCK, '[calibrate]\nsymmetry = "isotropic"\n', *tables)
    assert "try compressible = true" in " ".join(str(model.verdict).split())


@pytest.mark.parametrize("geometry", ["plane_stress", "plane_strain"])
def test_the_slopes_of_field_and_force_are_those_of_differences(geometry, tmp_path):
    """Beside a known region, both change with the sought stiffness."""
    part = HEAD + f'geometry = "{geometry}"\n' + PULLED + PLAIN
    part += 'region = [{ name = "tab", kind = "cells", box = [[10, 0], [20, 12]] }]\n'
    tab = '[[material]]\nregion = "tab"\nlaw = "neo_hooke"\nshear_modulus = 2\n'
    tables = measure(tmp_path, part + MOONEY)
    parts = CaseParts([written(tmp_path, part, tab, *tables)], {}, MPI.COMM_WORLD)
    model, h = parts.start, 1e-3
    ahead, behind, _ = (parts.solve(stiffer(model, x)).comparisons for x in (h, -h, 0.0))

    def own_stress(F, t, entries):
        F = F / np.cbrt(np.linalg.det(F))[:, None, None]
        return model.stress(F, t).reshape(-1, 9)[:, entries, None]

    for slope, a, b in zip(parts.changes(own_stress), ahead, behind, strict=True):
        exact = (a.computed - b.computed) / (2 * h)
        assert np.linalg.norm(slope[:, 0] - exact) < 0.01 * np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("", "nothing was measured"),
        (MOONEY + FORCE, "a known law fills the whole part"),
        ('[[material]]\nmodel = "vhb-tape"\nt = 300\n' + FORCE, "finds an elastic law"),
        ("[calibrate]\nscatter = 5\n" + FORCE, "a share from 0 to 1"),
        (FORCE + "weight = 0\n", "must be positive"),
        (FORCE + 'load_case = "push"\n', "unknown load_case"),
        (FORCE + f'[[calibrate.load_case]]\nname = "pull"\n{PULLED}', "no term has load_case"),
        (FORCE + 2 * f'[[calibrate.load_case]]\nname = "pull"\n{PULLED}', "another load case"),
        ('[calibrate]\nknown = "tab"\n' + FORCE, "unknown region of a material"),
        (
            "[[material]]\nbulk_modulus = 9\n[calibrate]\ncompressible = true\n" + FORCE,
            "leave bulk_modulus out",
        ),
        (
            '[[obstacle]]\nshape = "plane"\ncentre = [0, 0]\nnormal = [0, 1]\nfriction = 0.3\n'
            + FORCE,
            "no exact gradient with friction",
        ),
    ],
)
def test_what_cannot_be_calibrated_is_named(extra, message, tmp_path):
    (tmp_path / "test.force").write_text("time,force (N)\n0.5,1\n1,2\n")
    with pytest.raises(InputError, match=message):
        calibrated(tmp_path, SHEET, PULLED, PLAIN, extra.replace("{}", "test"))


def test_neither_a_measurement_nor_a_stranger_is_replaced(plate):
    (plate / "notes.json").write_text("mine")
    for name in ("test.force", "test-2.csv", "notes.json"):
        before = (plate / name).read_bytes()
        with pytest.raises(InputError, match=name):
            calibrate_case(plate / "case.toml", out=plate / name)
        assert (plate / name).read_bytes() == before

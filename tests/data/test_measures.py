"""Measures of strain and stress, units, signs, and the modes beyond the uniaxial one."""

import numpy as np
import pytest

from benchmarks.synthetic.laws import neo_hooke
from pann_fem import InputError, PannWarning
from pann_fem.law.modes import isochoric_deformation, relax
from tests.data.synthetic import SQUEEZE, STRESS, STRETCH, assert_curve, nominal, text

E, P = STRETCH - 1, STRESS
PRESSED = 1 - SQUEEZE, -nominal(SQUEEZE)


@pytest.mark.parametrize(
    ("header", "x", "y", "keys"),
    [
        ("λ,P", STRETCH, P, ()),
        ("Extension ratio,1st Piola-Kirchhoff stress", STRETCH, P, ()),
        ("Stretch (%),stress", 100 * E, P, ()),
        ("Stretch (%),stress", 100 * STRETCH, P, ()),
        ("strain_pct,stress", 100 * E, P, ()),
        ("% Elongation,stress", 100 * E, P, ()),
        ("ΔL/L0,stress", E, P, ()),
        ("TrueStrain,TrueStress", np.log(STRETCH), P * STRETCH, ()),
        ("Hencky strain (%),Stress (Cauchy)", 100 * np.log(STRETCH), P * STRETCH, ()),
        ("Green strain,2nd PK stress", (STRETCH**2 - 1) / 2, P / STRETCH, ()),
        ("strain,stress", 100 * E, P, ('strain_unit = "%"',)),
        (
            "strain,stress",
            np.log(STRETCH),
            P * STRETCH,
            ('strain_measure = "true"', "stress_measure = true"),
        ),
        ("a,b", E, P, ('strain = "A"', 'stress = "b"')),
        (
            "d,f",
            2 * E,
            100 * np.pi * P / 1e3,
            (
                "displacement = 1",
                "force = 2",
                'length = "2 in"',
                "diameter = 20",
                'force_unit = "kN"',
                'displacement_unit = "in"',
            ),
        ),
    ],
)
def test_measures_become_stretch_and_nominal_stress(study, header, x, y, keys):
    assert_curve(study(text(header, x, y), *keys).series[0])


@pytest.mark.parametrize(
    ("header", "unit", "factor"),
    [
        ("stress_kpa", "kPa", 1),
        ("stressMPa", "MPa", 1),
        ("Stress in N/mm^2", "MPa", 1),
        ("Stress / N m⁻²", "Pa", 1),
        ("Stress [lbf/in2]", "psi", 1),
        ("Stress (MN/m²)", "MPa", 1),
        ("Stress (kgf/cm2)", "MPa", 0.0980665),
        ("Stress (a.u.)", None, 1),
        ("Stress (-)", None, 1),
    ],
)
def test_stress_units(study, header, unit, factor):
    data = study(text(f"stretch,{header}", STRETCH, P))
    assert data.stress_unit == unit
    assert_curve(data.series[0], STRETCH, factor * P)


@pytest.mark.parametrize(
    ("content", "keys", "cure"),
    [
        (text("strain,stress", 100 * E, P), (), "strain_unit"),
        (text("strain,stress", -10 * E, -P), (), "strain_unit"),
        (text("strain (x1000),stress", E, P), (), "strain_unit"),
        (text("strain,stress (10^5 Pa)", E, P), (), "stress_unit"),
        (text("strain,stress (10^5) (Pa)", E, P), (), "stress_unit"),
        (text("strain,stress\n-,ton/ft2", E, P), (), "stress_unit"),
        (text("strain,stress_mPa", E, P), (), "stress_unit"),
        (text("strain,stress (kPa)", E, P), ('stress_unit = "MPa"',), "contradicts 'stress_unit'"),
        (text("true strain,stress", E, P), ('strain_measure = "nominal"',), "strain_measure"),
        (text("stretch,stress", E, P), (), "under 'strain'"),
        (text("strain,stress", STRETCH, P), (), "under 'stretch'"),
        (text("elongation,stress", E, P), (), "'stretch', 'strain' or 'displacement'"),
        (text("strain,load (N)", E, P), (), "'area'"),
        (text("strain,load", E, P), ("area = 2",), "force_unit"),
        (text("strain,stress", E, P), ("area = 2",), "is for a force"),
        (text("travel (mm),stress", E, P), (), "'length'"),
        (text("strain,stress", PRESSED[0], -PRESSED[1]), (), "compression = true or false"),
        (text("Compression test\nstrain,stress", *PRESSED), (), "compression = true or false"),
        (text("Compressed\ntrue strain,stress", E, P), (), "compression = true or false"),
        (text("stretch,stress", STRETCH, P), ("compression = true",), "contradicts 'compression'"),
        (text("stretch,compressive stress", 2 - SQUEEZE, PRESSED[1]), (), "rises above 1"),
        (text("strain,stress", E, P), ('stress = "stres"',), "did you mean 'stress'"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_an_ambiguous_file_names_the_key_that_settles_it(study, content, keys, cure):
    with pytest.raises(InputError, match=rf"test\.csv.*{cure}"):
        study(content, *keys)


@pytest.mark.parametrize(
    ("content", "key"),
    [
        (text("strain,stress", *PRESSED), "compression = false"),
        (text("strain,stress", 6 * E, P), 'strain_unit = "fraction"'),
        (text("strain (%),stress", E, P), 'strain_unit = "%"'),
        (text("Strain is in %\nstrain,stress", E, P), 'strain_unit = "%"'),
        (text("lambda,sigma", STRETCH, P), 'stress_measure = "nominal"'),
        (text("stretch,Biot stress", STRETCH, P), "stress = 2"),
    ],
    ids=lambda value: value[:25],
)
def test_the_likelier_of_two_readings_is_a_warning_until_a_key_confirms_it(study, content, key):
    with pytest.raises(PannWarning, match=key.split()[0]):
        study(content)
    assert len(study(content, key).series) == 1


@pytest.mark.parametrize(
    ("content", "keys", "mode"),
    [
        (text("strain,stress", *PRESSED), ("compression = true",), "uniaxial"),
        (text("strain,stress", *PRESSED), (), "Uniaxial compression"),
        (text("strain,stress", -PRESSED[0], -PRESSED[1]), ("compression = true",), "uniaxial"),
        (text("Compressive strain,Compressive stress", *PRESSED), (), "uniaxial"),
        (text("stretch,stress", SQUEEZE, PRESSED[1]), (), "uniaxial"),
        (
            text("Compression (mm),Load (N)", 10 * PRESSED[0], PRESSED[1]),
            ("length = 10", "area = 1"),
            "uniaxial",
        ),
        (
            text("true strain,true stress", -np.log(SQUEEZE), PRESSED[1] * SQUEEZE),
            (),
            "compression",
        ),
    ],
    ids=range(7),
)
def test_compression_in_any_sign(study, content, keys, mode):
    assert_curve(study(content, *keys, mode=mode).series[0], SQUEEZE, nominal(SQUEEZE))


def test_a_compression_moulded_sheet_is_pulled(study):
    assert_curve(study(text("Compression moulded\nstrain,stress", E / 4, P)).series[0], 1 + E / 4)


def test_lateral_strain_completes_F_and_converts_true_stress(study):
    law, F = neo_hooke(0.4, 1.0), isochoric_deformation("uniaxial", STRETCH)
    F = relax(lambda F, t: law.stress(F), F, np.zeros((21, 0)), (1, 2))
    true = law.stress(F)[:, 0, 0] * STRETCH / np.linalg.det(F)
    header, lateral = "Axial strain,Transverse strain,True stress", F[:, 1, 1] - 1
    (series,) = study(text(header, E, lateral, true)).series
    assert not series.free
    np.testing.assert_allclose(series.F, F, atol=1e-6)
    np.testing.assert_allclose(np.nan_to_num(series.P), law.stress(F), atol=1e-6)
    with pytest.raises(InputError, match="flip_lateral"):
        study(text(header, E, -lateral, true))
    flipped = study(text(header, E, -lateral, true), "flip_lateral = true").series[0]
    np.testing.assert_allclose(flipped.F, F, atol=1e-6)
    assert study(text(header, E, lateral, true), "lateral_strain = false").series[0].free == (1, 2)


def test_biaxial_paths_in_one_table(study):
    a, b = np.tile(STRETCH, 2), np.r_[1 + E / 2, 1 + E / 5]
    Pa, Pb = (0.4 * (x - (a * b) ** -2 / x) for x in (a, b))
    content = text("stretch_y,stretch_x,P22 (kPa),P11 (MPa)", b, a, 1e3 * Pb, Pa)
    data = study(content, mode="biaxial")
    F, P = (np.concatenate([getattr(s, name) for s in data.series]) for name in "FP")
    np.testing.assert_allclose(F[:, range(3), range(3)], np.c_[a, b, 1 / (a * b)], atol=1e-6)
    np.testing.assert_allclose(P[:, range(2), range(2)], np.c_[Pa, Pb], atol=1e-6)
    with pytest.raises(InputError, match="equibiaxial"):
        study(text("stretch,stress", STRETCH, STRESS), mode="biaxial")


def test_simple_shear(study):
    gamma = np.linspace(-1, 1, 11)
    content = text("Shear strain,Normal stress,Shear stress", gamma, gamma**2, 0.4 * gamma)
    (series,) = study(content, mode="simple shear").series
    np.testing.assert_allclose(series.F[:, 0, 1], gamma, atol=1e-7)
    np.testing.assert_allclose(series.P[:, 0, 1], 0.4 * gamma, atol=1e-7)


@pytest.mark.parametrize(
    ("header", "sign", "rest"),
    [("V/V0", 1, 1), ("Volumetric strain", 1, 0), ("Volumetric strain", -1, 0)],
)
def test_volumetric_and_confined_tests(study, header, sign, rest):
    J = np.linspace(1, 0.9, 6)
    content = text(f"{header},Pressure (MPa)", rest + sign * (J - 1), 50 * (1 - J))
    for mode in ("volumetric", "confined"):
        (series,) = study(content, mode=mode).series
        np.testing.assert_allclose(np.linalg.det(series.F), J)
        cauchy = series.P[:, 0, 0] * series.F[:, 0, 0] / J
        np.testing.assert_allclose(cauchy, 50 * (J - 1), atol=1e-7)

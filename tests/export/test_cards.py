"""Cards, read back by each solver's own formula, and the command."""

import re
import subprocess
import sys
import warnings
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.optimize import brentq

from pann_fem import InputError, Model, PannWarning, load
from pann_fem.cli import main
from pann_fem.law.model import record_of
from pann_fem.law.modes import isochoric_deformation
from pann_fem.law.storage.coverage import Coverage
from pann_fem.report import cards
from tests.export.support import MODELS


def numbers(text):
    return np.array(re.findall(r"-?\d\.\d+E[-+]\d+", text), dtype=float)


def active(text, mark):
    return "\n".join(line for line in text.splitlines() if not line.startswith(mark))


def energy_in(solver, law, n, text):
    """ψ of the principal stretches, as that solver's manual defines it."""
    if solver == "FEBio":
        root = ElementTree.fromstring(text)
        assert text.startswith("<?xml") and root.tag == "febio_spec"
        values = {child.tag: float(child.text) for child in root.find("Material/material")}
        mu, alpha = (np.array([values[f"{x}{i + 1}"] for i in range(n)]) for x in "cm")
        factors, D = mu / alpha**2, 2.0 / values["k"]
    else:
        c = numbers(active(text, ("**", "!")))
        n = len(c) // (2 if law == "Yeoh" else 3)
        mu, alpha, D = c[: 2 * n : 2], c[1 : 2 * n : 2], c[-n]
        factors = mu / alpha if solver == "Ansys" else 2 * mu / alpha**2

    def energy(x):
        J = x.prod()
        if law == "hyperfoam":
            beta = D if solver == "Ansys" else D / (1 - 2 * D)
            return factors @ ((x[:, None] ** alpha).sum(0) - 3 + (J ** (-alpha * beta) - 1) / beta)
        x = x / J ** (1 / 3)
        if law == "Yeoh":
            return c[:n] @ (x @ x - 3) ** np.arange(1, n + 1) + (J - 1) ** 2 / D
        return factors @ ((x[:, None] ** alpha).sum(0) - 3) + (J - 1) ** 2 / D

    return energy


def nominal(energy, mode, stretch):
    def stress(x, axis):
        return energy(x + 1e-30j * np.eye(3)[axis]).imag / 1e-30

    def state(free):
        second = {"uniaxial": free, "equibiaxial": stretch, "pure_shear": 1.0}[mode]
        return np.array([stretch, second, free])

    kept = stretch ** {"uniaxial": -0.5, "equibiaxial": -2, "pure_shear": -1}[mode]
    return stress(state(brentq(lambda x: stress(state(x), 2), 0.8 * kept, 2 * kept, xtol=1e-15)), 0)


@pytest.mark.parametrize(
    ("name", "t", "span", "bound"),
    [("ecoflex-00-10", 30.0, None, 0.05), ("paper-a", 0.5, (0.6, 1.8), 0.025)],
)
def test_each_solver_gets_the_model_within_the_stated_error(name, t, span, bound):
    model = load(name)
    found = cards.fit(model, [t], span)
    assert found[0].error < bound and len(found) == (2 if model.incompressible else 3)
    for card in found:
        for solver, suffix in (("Abaqus", ".inp"), ("Ansys", ".mac"), ("FEBio", ".feb")):
            if solver != "FEBio" or card.law == "Ogden":
                text = cards.text(model, [t], [card], suffix)
                energy = energy_in(solver, card.law, len(card.moduli), text)
                for mode, ends in card.ranges.items():
                    x = np.geomspace(*ends, 14)
                    P = [nominal(energy, mode, stretch) for stretch in x]
                    error = np.abs(P / model.nominal_stress(mode, x, t) - 1).max()
                    assert 0.5 * card.errors[mode] < error < 1.001 * card.errors[mode] + 1e-7


def test_a_foam_gets_hyperfoam_with_its_own_poissons_ratio():
    with warnings.catch_warnings(action="ignore"):
        best, *_ = cards.fit(load("foam"), [], (0.7, 1.2))
    assert best.law == "hyperfoam" and best.volumetric < 0.1


def test_an_unstable_law_is_known():
    strain = np.log([[1.1, 1.1**-0.5, 1.1**-0.5], [2.0, 2**-0.5, 2**-0.5]])
    softening = cards.Card("Yeoh", (1.0, -0.2), (), 1000.0, {}, {})
    assert softening.is_stable(strain[:1]) and not softening.is_stable(strain)


def test_a_poor_card_is_a_warning_and_an_anisotropic_one_is_refused():
    with pytest.warns(PannWarning, match="narrow its range"):
        cards.fit(load("ecoflex-00-10"), [30.0], (0.1, 8.0))
    with pytest.raises(InputError, match="isotropic"):
        cards.fit(MODELS["transverse"](), [])


def test_the_command_converts_the_unit_and_needs_neither_torch_nor_dolfinx(tmp_path):
    script = (
        "import sys\n"
        "from pann_fem.cli import main\n"
        "for kind in ('mfront', 'cards'):\n"
        "    options = f'--format {kind} --out {kind}.inp --t thinner=30 --stress-unit MPa'\n"
        "    assert main(['export', 'ecoflex-00-10', *options.split()]) == 0\n"
        "assert not {'torch', 'dolfinx', 'ufl', 'mpi4py'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    text = (tmp_path / "cards.inp").read_text()
    assert "Stresses are in MPa" in text and "Dawood" in (tmp_path / "mfront.inp").read_text()
    assert np.isclose(numbers(active(text, "**")), 2 / 1000).any() and "C3D8H" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--format cards", "--t"),
        ("--format c --t 1 2", "1 parameter"),
        ("--format c --t thiner=3", "did you mean 'thinner'"),
        ("--format c --t soft", "cannot read"),
        ("--format c --t nan", "NaN"),
        ("--format c --stretch 0.5 2", "for the format cards"),
        ("--format cards --t 3 --stretch 2 3", "below 1"),
        ("--format ansys", "invalid choice"),
    ],
)
def test_bad_options_are_refused(options, message, tmp_path, capsys):
    assert main(["export", "ecoflex-00-10", "--out", str(tmp_path / "a"), *options.split()]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


def exported(folder, model, options):
    assert main(["export", str(model), "--out", str(folder / "a.inp"), *options.split()]) == 0
    return " ".join(re.sub(r"(?m)^(\*\*|C| \*|//)", "", (folder / "a.inp").read_text()).split())


def test_a_card_that_calculix_would_alter_is_warned_of(tmp_path, capsys):
    options = "--format cards --t 30 --stress-unit Pa"
    exported(tmp_path, "ecoflex-00-10", options)
    assert "CalculiX" not in capsys.readouterr().err
    text = exported(tmp_path, "ecoflex-00-10", f"{options} --bulk-modulus 3e10")
    assert "CalculiX would replace D1" in text and "CalculiX would" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["cards", "c", "umat", "mfront"])
def test_an_export_tells_what_was_measured_and_what_the_fit_warned_of(tmp_path, capsys, kind):
    record = record_of(load("ecoflex-00-10"))
    stretch = np.linspace(1, 4, 5)
    coverage = Coverage.of(isochoric_deformation("uniaxial", stretch), np.full((5, 1), 30.0))
    fit = {"warnings": ["Warning: the curve softens."]}
    Model(replace(record, coverage=coverage, fit=fit)).save(tmp_path / "m.json")
    text = exported(tmp_path, tmp_path / "m.json", f"--format {kind} --t 30")
    assert "Measured: tension to a stretch of 4." in text
    assert "Never measured: pure shear; compression or equibiaxial tension" in text
    assert "the curve softens" in text and "1 warning" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("model", "options", "phrases"),
    [
        ("ecoflex-00-10", "uhyper", ["TYPE=INCOMPRESSIBLE", "C3D8H"]),
        ("ecoflex-00-10", "uanisohyper --bulk-modulus 1e6", ["TYPE=COMPRESSIBLE", "C3D8H"]),
        ("lattice", "uanisohyper", ["TYPE=COMPRESSIBLE", "ordinary elements", "*ORIENTATION"]),
        ("lattice", "umat", ["*DEPVAR 9", "uanisohyper"]),
    ],
)
def test_the_header_names_the_input_that_abaqus_demands(tmp_path, model, options, phrases):
    text = exported(tmp_path, model, f"--format {options}")
    assert [phrase for phrase in phrases if phrase not in text] == []

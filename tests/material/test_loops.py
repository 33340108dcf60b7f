"""Kernels with loops give what FFCx's own kernels give."""

import ctypes
import os
import shlex
import subprocess

import basix.ufl
import ffcx.compiler
import ffcx.naming
import ffcx.options
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from scipy.special import expit

from pann_fem import Material
from pann_fem.fem import _processor
from pann_fem.fem.jit import jit_options
from pann_fem.fem.symbolic import loops
from tests.material.support import QUICK, Square, assert_close, small_model
from tests.untrained import random_model


def source(form, **options):
    options = ffcx.options.get_options(options)
    return ffcx.compiler.compile_ufl_objects([form], options=options, namespace="a")[0][1]


@pytest.fixture
def compare(tmp_path, monkeypatch):
    def both_ways(form, **options):
        vectors = []
        for name in ("loops", "plain"):
            if name == "plain":
                monkeypatch.setattr(ffcx.compiler, "compile_ufl_objects", loops._plain_compile)
            flags = {**QUICK, "cache_dir": tmp_path / name}
            compiled = fem.form(form, jit_options=flags, form_compiler_options=options)
            vectors.append(fem.assemble_vector(compiled).array.copy())
            (code,) = (tmp_path / name).glob("*.c")
            assert ("pann_activate(" in code.read_text()) == (name == "loops")
        assert_close(*vectors, 1e-13)

    return both_ways


def test_every_kind_of_integral_and_several_rules_in_one(compare):
    square = Square()
    F, v, x = square.F, square.v, ufl.SpatialCoordinate(square.mesh)
    model = small_model(width=5, t_width=3)
    by_cell = fem.Function(fem.functionspace(square.mesh, ("DG", 0)))
    by_cell.interpolate(lambda x: x[0] * x[1])
    rule = basix.ufl.quadrature_element("triangle", degree=4)
    by_point = fem.Function(fem.functionspace(square.mesh, rule))
    by_point.interpolate(lambda x: x[0] - x[1])
    P, Q, R = (Material(model, t=t).stress(F) for t in (square.t, by_cell, by_point))
    switch = ufl.conditional(ufl.And(x[0] < 0.6, ufl.Not(by_cell > 0.1)), abs(P[0, 1]), x[1] ** 1.5)
    n = ufl.FacetNormal(square.mesh)
    compare(
        ufl.inner(P + switch * Q, ufl.grad(v)) * ufl.dx(degree=2)  # three points
        + ufl.inner(Q, ufl.grad(v)) * ufl.dx(degree=1)  # one point
        + ufl.inner(R, ufl.grad(v)) * ufl.dx(degree=4)
        + v[0] * ufl.dx(degree=3)
        + ufl.dot(P * n, v) * ufl.ds(degree=2)
        + ufl.dot(ufl.jump(Q, n), ufl.avg(v)) * ufl.dS(degree=4)
    )


def test_a_law_that_is_constant_in_each_cell(compare):
    square = Square(degree=1)
    psi = Material(random_model("type3", width=6), t=fem.Constant(square.mesh, 0.3)).energy
    compare(ufl.derivative(psi(square.F) * ufl.dx(degree=2), square.u))


@pytest.mark.parametrize("measure", ["dx", "dS"])
def test_derivatives_of_a_law_whose_t_comes_from_another_law(compare, measure):
    square = Square()
    t = Material(small_model(seed=1), t=square.t).energy(square.F)
    psi = Material(small_model(), t=t).energy(square.F)
    form = psi * ufl.dx(degree=2) if measure == "dx" else ufl.avg(psi) * ufl.dS(degree=2)
    compare(ufl.derivative(form, square.u))


def test_sum_factorisation(compare):
    family, cell = basix.ElementFamily.P, basix.CellType.quadrilateral
    scalar = basix.create_tp_element(family, cell, 1, basix.LagrangeVariant.gll_warped)
    element = basix.ufl.blocked_element(basix.ufl.wrap_element(scalar), shape=(2,))
    corners = np.array([[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.2, 1.1]])
    domain = mesh.create_mesh(MPI.COMM_SELF, np.array([[0, 1, 2, 3]]), ufl.Mesh(element), corners)
    u = fem.Function(fem.functionspace(domain, element))
    u.x.array[:] = 0.1 * np.sin(np.arange(8.0))
    psi = Material(small_model(), t=0.5).energy(ufl.Identity(2) + ufl.grad(u))
    compare(ufl.derivative(psi * ufl.dx(degree=2), u), sum_factorization=True)


@pytest.mark.parametrize("flags", [{}, jit_options()], ids=["default", "recommended"])
def test_the_compiler_has_nothing_to_say(flags, tmp_path, capfd):
    square = Square()
    psi = Material(small_model(), t=square.t).energy(square.F)
    form = ufl.derivative(psi * ufl.dx + psi * ufl.ds(degree=3), square.u)
    fem.form(form, jit_options={**flags, "cache_dir": tmp_path})
    assert capfd.readouterr().err == ""


def test_code_grows_with_the_neurons_and_not_with_the_weights():
    square = Square()

    def statements(width):
        psi = Material(small_model(width=width, depth=3), t=square.t).energy(square.F)
        return source(ufl.derivative(psi * ufl.dx, square.u)).count(";")

    assert statements(32) < 2 * statements(16)


def test_other_forms_and_other_precisions_are_left_alone():
    square = Square()
    own = ufl.ln(1.0 + ufl.exp(-abs(square.t))) * ufl.dx
    assert "pann" not in source(own)
    psi = Material(small_model(), t=square.t).energy(square.F) * ufl.dx
    assert "pann" in source(psi) and "pann" not in source(psi, scalar_type="float32")


def test_a_nonlinear_function_of_a_test_function_is_still_refused():
    square = Square()
    form = ufl.exp(ufl.sin(square.t)) * ufl.cos(ufl.sin(square.t) + square.v[0]) * ufl.dx
    with pytest.raises(ufl.algorithms.check_arities.ArityMismatch, match="nonlinear operator"):
        source(form)


def test_each_kind_of_processor_has_its_own_entry_in_the_cache(monkeypatch):
    square, found = Square(), set()
    for features in ({"sse2"}, {"avx2", "fma"}, {"avx2", "fma", "avx512f"}):
        monkeypatch.setattr(_processor, "features", lambda features=features: features)
        psi = Material(small_model(), t=0.5).energy(square.F)
        expression = ffcx.naming.compute_signature([(psi, np.zeros((1, 2)))], "")
        found |= {(psi * ufl.dx).signature(), expression}
    assert len(found) == 6


FLAGS = {
    "default": ["-O2"],
    "recommended": jit_options()["cffi_extra_compile_args"],
    "fast math": ["-O3", "-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"],
}


@pytest.mark.parametrize("name", FLAGS)
@pytest.mark.parametrize("target", ["", "avx2,fma", "avx512f,fma"])
def test_activations_are_exact_to_rounding(name, target, tmp_path):
    if target and not set(target.split(",")) <= _processor.features():
        pytest.skip(f"this processor lacks {target}")
    code = loops.header(target)
    code += "void run(int n, void* z, void* s, void* a) { pann_activate(n, z, s, a); }"
    (tmp_path / "a.c").write_text(code)
    command = [*shlex.split(os.environ.get("CC", "cc")), "-std=c17", "-Wall", "-Werror", "-fPIC"]
    subprocess.run(
        [*command, *FLAGS[name], "-shared", "a.c", "-o", "a.so"], cwd=tmp_path, check=True
    )
    sizes = np.concatenate([np.geomspace(1e-20, 700.0, 4000), np.linspace(0.0, 40.0, 4000)])
    beyond = [701.0, 1500.0, 1e10, 1e300]
    z = np.concatenate([sizes, -sizes, beyond, np.negative(beyond), [np.nan, -np.nan] * 4])
    sigmoid, softplus = np.empty_like(z), np.empty_like(z)
    pointers = (ctypes.c_void_p(array.ctypes.data) for array in (z, sigmoid, softplus))
    ctypes.CDLL(str(tmp_path / "a.so")).run(len(z) // 8, *pointers)
    tolerance = {"rtol": 1e-13 if name == "fast math" else 1e-15, "atol": 1e-304}
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(sigmoid, expit(z), **tolerance)
        np.testing.assert_allclose(softplus, np.logaddexp(0.0, z), **tolerance)

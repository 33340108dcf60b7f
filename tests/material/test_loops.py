"""Kernels with loops give what FFCx's own kernels give."""

import ctypes
import os
import re
import shlex
import subprocess
from functools import partial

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
from pann_fem.fem.compiler import loops, processor
from pann_fem.fem.compiler.jit import jit_options
from pann_fem.fem.compiler.statements import MARK
from tests.material.support import QUICK, Square, assemble, assert_close, small_model
from tests.untrained import random_model


def source(form, **options):
    options = ffcx.options.get_options(options)
    return ffcx.compiler.compile_ufl_objects([form], options=options, namespace="a")[0][1]


@pytest.fixture
def compare(tmp_path, monkeypatch):
    def both_ways(form, **options):
        """Returns the C code with loops."""
        results, codes = [], []
        for name in ("loops", "plain"):
            if name == "plain":
                monkeypatch.setattr(ffcx.compiler, "compile_ufl_objects", loops._plain_compile)
            flags = {**QUICK, "cache_dir": tmp_path / name}
            compiled = fem.form(form, jit_options=flags, form_compiler_options=options)
            results.append(assemble(compiled))
            (code,) = (tmp_path / name).glob("*.c")
            codes.append(code.read_text())
            assert (MARK in codes[-1]) == (name == "loops")
        assert_close(*results, 1e-13)
        return codes[0]

    return both_ways


@pytest.mark.parametrize("count", [1, 4, 5])
def test_expressions_at_any_number_of_points_and_with_an_argument(count, tmp_path, monkeypatch):
    square = Square()
    P = Material(small_model(width=5, t_width=3), t=square.t).stress(square.F)
    points = np.random.default_rng(0).dirichlet(np.ones(3), count)[:, :2]
    results = []
    for name in ("loops", "plain"):
        flags = {**QUICK, "cache_dir": tmp_path / name}
        compiled = (
            fem.Expression(x, points, jit_options=flags) for x in (P, P[0, 1] * square.v[0])
        )
        cells = np.arange(3, dtype=np.int32)
        results.append(np.concatenate([x.eval(square.mesh, cells).ravel() for x in compiled]))
        codes = [code.read_text() for code in (tmp_path / name).glob("*.c")]
        assert ["first += 2" in code for code in codes] == [name == "loops" and count > 1] * 2
        monkeypatch.setattr(ffcx.compiler, "compile_ufl_objects", loops._plain_compile)
    assert_close(*results, 1e-13)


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


def blocks(code):
    """The nodes and components of the two fields, for each call of the loop over a matrix."""
    calls = re.findall(r"pann_block_(\d+)_(\d+)_(\d+)_(\d+)_", code)
    return sorted(tuple(map(int, call)) for call in calls)


def test_the_matrix_of_a_mixed_form_with_values_beside_gradients(compare):
    cube = mesh.create_unit_cube(MPI.COMM_SELF, 1, 1, 2, mesh.CellType.hexahedron)
    cube.geometry.x[:] += 0.1 * np.sin(np.roll(cube.geometry.x, 1, axis=1) * cube.geometry.x)
    element = partial(basix.ufl.element, "P", "hexahedron")
    fields = [element(1), element(2, shape=(3,))]
    w = fem.Function(fem.functionspace(cube, basix.ufl.mixed_element(fields)))
    w.x.array[:] = 0.02 * np.sin(np.arange(w.x.array.size))
    (p, u), (_, v) = ufl.split(w), ufl.TestFunctions(w.function_space)
    psi = Material(small_model(), t=0.5).mixed_energy(ufl.Identity(3) + ufl.grad(u), p)
    unsymmetric = ufl.dot(ufl.grad(u) * u, v) * ufl.dx(degree=4)
    code = compare(ufl.derivative(ufl.derivative(psi * ufl.dx(degree=4), w) + unsymmetric, w))
    assert blocks(code) == [(8, 1, 27, 3), (27, 3, 8, 1), *[(27, 3, 27, 3)] * 4]


@pytest.mark.parametrize("degree", [10, 14], ids=["36 points", "64 points"])
def test_a_plain_form_that_asks_for_the_loops_at_more_points_than_one_call_takes(compare, degree):
    square = mesh.create_unit_square(MPI.COMM_SELF, 2, 1, mesh.CellType.quadrilateral)
    u = fem.Function(fem.functionspace(square, ("P", 2, (2,))))
    u.x.array[:] = 0.02 * np.sin(np.arange(u.x.array.size))
    F = ufl.Identity(2) + ufl.grad(u)
    energy = (ufl.inner(F, F) / ufl.det(F) + ufl.ln(ufl.det(F)) ** 2) * ufl.dx(degree=degree)
    form = ufl.derivative(ufl.derivative(energy, u), u)
    assert blocks(compare(form, **{processor.OPTION: processor.loops_key()})) == [(9, 2, 9, 2)] * 2


def test_matrices_on_facets_and_at_one_point(compare):
    square = Square()
    P, v = Material(small_model(), t=square.t).stress(square.F), square.v
    n = ufl.FacetNormal(square.mesh)
    residual = (
        ufl.inner(P, ufl.grad(v)) * ufl.dx(degree=1)
        + ufl.dot(P * n, v) * ufl.ds(degree=2)
        + ufl.dot(ufl.jump(P, n), ufl.avg(v)) * ufl.dS(degree=2)
    )
    assert blocks(compare(ufl.derivative(residual, square.u))) == [(6, 2, 6, 2)] * 2


@pytest.mark.parametrize(
    ("element", "calls"),
    [
        (("P", 1), 1),
        (("P", 1, (2, 2)), 1),
        (("N1curl", 1), 1),
        (("P", 1, (5,)), 0),
        (("DG", 0, (2,)), 0),
    ],
)
def test_matrices_between_other_spaces(compare, element, calls):
    square = Square()
    t = fem.Function(fem.functionspace(square.mesh, element))
    t.x.array[:] = np.sin(np.arange(t.x.array.size))
    P = Material(small_model(), t=ufl.inner(t, t)).stress(square.F)
    code = compare(ufl.derivative(ufl.inner(P, ufl.grad(square.v)) * ufl.dx(degree=2), t))
    assert len(blocks(code)) == calls


def test_a_matrix_that_lacks_a_component(compare):
    square = Square()
    psi = Material(small_model(), t=square.t).energy(square.F)
    compare(psi * ufl.dot(ufl.grad(square.v[1]), ufl.grad(square.du[1])) * ufl.dx(degree=2))


def test_the_diagonal_alone(compare):
    square = Square()
    dP = Material(small_model(), t=square.t).tangent(square.F, ufl.grad(square.du))
    compare(ufl.inner(dP, ufl.grad(square.v)) * ufl.dx(degree=2), part="diagonal")


@pytest.mark.parametrize("rank", [1, 2])
def test_sum_factorisation(compare, rank):
    family, cell = basix.ElementFamily.P, basix.CellType.quadrilateral
    scalar = basix.create_tp_element(family, cell, 1, basix.LagrangeVariant.gll_warped)
    element = basix.ufl.blocked_element(basix.ufl.wrap_element(scalar), shape=(2,))
    corners = np.array([[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.2, 1.1]])
    domain = mesh.create_mesh(MPI.COMM_SELF, np.array([[0, 1, 2, 3]]), ufl.Mesh(element), corners)
    u = fem.Function(fem.functionspace(domain, element))
    u.x.array[:] = 0.1 * np.sin(np.arange(8.0))
    psi = Material(small_model(), t=0.5).energy(ufl.Identity(2) + ufl.grad(u))
    residual = ufl.derivative(psi * ufl.dx(degree=2), u)
    compare(residual if rank == 1 else ufl.derivative(residual, u), sum_factorization=True)


@pytest.mark.parametrize("flags", [{}, jit_options()], ids=["default", "recommended"])
def test_the_compiler_has_nothing_to_say(flags, tmp_path, capfd):
    square = Square()
    psi = Material(small_model(), t=square.t).energy(square.F)
    form = ufl.derivative(psi * ufl.dx + psi * ufl.ds(degree=3), square.u)
    fem.form(ufl.derivative(form, square.u), jit_options={**flags, "cache_dir": tmp_path})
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
        monkeypatch.setattr(processor, "features", lambda features=features: features)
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
    if target and not set(target.split(",")) <= processor.features():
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

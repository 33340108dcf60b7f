"""Our own factorisation, against dense linear algebra."""

import platform
from unittest import mock

import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from pann_fem.fem.linear.direct.factors import SKEW
from pann_fem.fem.linear.direct.frontal import Multifrontal
from pann_fem.fem.linear.native import loops
from pann_fem.fem.linear.native.loops import Loops
from pann_fem.fem.linear.solver import factorise


def matrix(S):
    S = sparse.csr_array(S)
    S.sort_indices()
    csr = S.indptr.astype(PETSc.IntType), S.indices.astype(PETSc.IntType), S.data
    return PETSc.Mat().createAIJ(S.shape, csr=csr, comm=PETSc.COMM_SELF)


def saddle_point(seed, n, compliance, skew):
    """Nodes of three unknowns with an indefinite stiffness, and pressures, in mixed units."""
    random = np.random.default_rng(seed)
    links = sparse.random_array((n, n), density=min(4 / n, 1), rng=random) + sparse.eye_array(n)
    K = sparse.csr_array(sparse.kron(links, np.ones((3, 3))))
    K.data = random.normal(size=K.nnz)
    K = K + (1 - skew) * K.T + 4 * sparse.eye_array(3 * n)
    B = sparse.random_array((n, 3 * n), density=min(2 / n, 1), rng=random)
    B += sparse.kron(sparse.eye_array(n), [[1, 0, 0]])
    whole = sparse.block_array([[K, 1e3 * B.T], [1e3 * B, -compliance * sparse.eye_array(n)]])
    return sparse.csr_array(1e-7 * whole)


@pytest.mark.parametrize("skew", [0.0, 0.3, 1.0])
@pytest.mark.parametrize(("n", "compliance"), [(1, 1.0), (7, 1e-3), (40, 0.0), (150, 1e-6)])
def test_it_solves_and_counts_as_dense_algebra_does(n, compliance, skew):
    S = saddle_point(n, n, compliance, skew)
    A, dense = matrix(S), S.toarray()
    frontal = Multifrontal(Loops(MPI.COMM_SELF, "matrix"))
    frontal.analyse(A)
    count = frontal.factorise(SKEW)
    negative = (np.linalg.eigvalsh(dense + dense.T) < 0).sum()
    assert frontal.symmetric == (skew == 0) and (skew or count == negative)
    assert frontal.negative_of_symmetric_part() == negative
    b, x = np.random.default_rng(0).normal(size=(2, len(dense)))
    for transposed, own in ((False, dense), (True, dense.T)):
        frontal.solve(b, x, transposed=transposed)
        assert (abs(own @ x - b) < 1e-10 * (abs(own) @ abs(x) + abs(b))).all()


def strip_of_cells(length=60):
    """An indefinite stiffness of a grid of nodes, four wide, with three unknowns each."""
    line = [sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(n, n)) for n in (length, 4)]
    K = sparse.csr_array(sparse.kron(sparse.kron(*line), np.ones((3, 3))))
    K.data = np.random.default_rng(0).normal(size=K.nnz)
    return sparse.csr_array(K + K.T + 12 * sparse.eye_array(K.shape[0]))


def test_it_follows_each_kind_of_change_and_keeps_the_fronts_that_have_none():
    A = matrix(S := strip_of_cells())
    dense, random = S.toarray(), np.random.default_rng(1)
    frontal = Multifrontal(Loops(MPI.COMM_SELF, "matrix"))

    def change(rows, columns, values):
        dense[np.ix_(rows, columns)] += values
        A.setValues(list(rows), list(columns), values, addv=True)
        A.assemble()
        frontal.analyse(A)
        count = frontal.factorise(SKEW)
        negative = (np.linalg.eigvalsh(dense + dense.T) < 0).sum()
        assert frontal.symmetric == (abs(dense - dense.T).max() < 1e-12)
        assert count == negative or not frontal.symmetric
        assert frontal.negative_of_symmetric_part() == negative
        b, x = random.normal(size=(2, len(dense)))
        for transposed, own in ((False, dense), (True, dense.T)):
            frontal.solve(b, x, transposed=transposed)
            assert (abs(own @ x - b) < 1e-10 * (abs(own) @ abs(x) + abs(b))).all()

    corner = range(6)
    change(corner, corner, np.zeros((6, 6)))
    change(corner, corner, -20.0 * np.eye(6))
    change(corner, corner, skew := random.normal(size=(6, 6)))
    change(corner, corner, -skew)
    restless = frontal._arrays["restless_rows"] > 0
    assert restless[:6].all() and restless.mean() < 0.6
    # A false count in the steady fronts shows that they are not factorised again.
    count = frontal.factorise(SKEW)
    frontal._layout.steady.negative += 1000
    A.setValue(0, 0, 1e-9, addv=True)
    A.assemble()
    assert frontal.factorise(SKEW) == count + 1000
    A.setValue(0, 0, dense[0, 0])
    A.assemble()
    # Entries that join the two kinds of rows, each without its mirror image.
    row, column = np.argwhere((dense != 0) & restless[:, None] & ~restless)[0].tolist()
    for ends in (([row], [column]), ([column], [row]), ([700], [701])):
        change(*ends, np.array([[3.0]]))


def test_neither_a_change_of_signs_nor_a_stricter_symmetry_goes_unnoticed():
    random, frontal = np.random.default_rng(0), Multifrontal(Loops(MPI.COMM_SELF, "matrix"))
    A = matrix(np.ones((4, 4)))
    frontal.analyse(A)
    values, b, x = frontal._rows.values, np.ones(4), np.zeros(4)
    for dense in random.normal(size=(2000, 4, 4)) + 8.0 * np.eye(4):
        for own, skew in ((dense, SKEW), (-dense, SKEW), (dense, np.inf), (dense, SKEW)):
            values[:] = own.ravel()
            frontal.factorise(skew)
            frontal.solve(b, x)
            assert skew > SKEW or abs(own @ x - b).max() < 1e-10


def solved(dense):
    A = matrix(dense)
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    ksp.setOperators(A)
    factors = factorise(ksp)
    x, b = A.createVecs()
    b.set(1.0)
    ksp.solve(b, x)
    return x.array.copy(), factors.failure


def test_mumps_takes_over_where_no_diagonal_pivot_serves():
    x, failure = solved(np.array([[0.0, 2.0], [2.0, 0.0]]))
    assert x == pytest.approx(0.5) and failure is None
    assert solved(np.array([[1e-17, 1.0], [1.0, 0.0]]))[0] == pytest.approx(1.0)
    assert "singular" in solved(np.ones((2, 2)))[1]


def test_a_matrix_that_is_not_finite_breaks_it_down():
    S = saddle_point(0, 400, 1e-3, 0.0)
    S.data[::7] = np.nan
    A, frontal = matrix(S), Multifrontal(Loops(MPI.COMM_SELF, "matrix"))
    frontal.analyse(A)
    assert frontal.factorise(SKEW) is None


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the flag is one of x86")
def test_it_is_the_same_with_narrow_vectors(monkeypatch):
    flags = {"cffi_extra_compile_args": ["-O1", "-march=x86-64"]}
    monkeypatch.setattr(loops, "jit_options", lambda: flags)
    monkeypatch.setattr(loops, "_source", loops._source.__wrapped__)
    test_it_solves_and_counts_as_dense_algebra_does(150, 1e-6, 0.3)


def test_mumps_takes_over_where_memory_is_short(monkeypatch):
    monkeypatch.setattr(Multifrontal, "factorise", mock.Mock(side_effect=MemoryError))
    assert solved(np.diag([2.0, 4.0]))[0] == pytest.approx([0.5, 0.25])

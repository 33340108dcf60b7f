"""The shipped silicone as an exported law, graded layer by layer, in CalculiX and in FElupe."""

import os
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pann_fem
from benchmarks.export import programs
from pann_fem.codegen.export import formats

# In kPa. The displacement form, which both peers have, can bear it.
BULK_MODULUS = 200.0
# t is 100 z at the centre of each cell. CalculiX gives a brick the mean temperature of its nodes.
CARD = ("*MATERIAL, NAME=USERPANN", "*USER MATERIAL, CONSTANTS=1", "0, 0", "100, 1")
_ALL_POINTS = """
void evaluate_all(long n, const double *F, const double *t, double *P, double *A) {
  double psi;
  for (long i = 0; i < n; i++) pann_evaluate(F + 9 * i, t + i, &psi, P + 9 * i, A + 81 * i);
}
"""


def model() -> pann_fem.Model:
    return pann_fem.load("ecoflex-00-10", bulk_modulus=BULK_MODULUS)


@cache
def _folder() -> TemporaryDirectory[str]:
    return TemporaryDirectory()


@cache
def calculix_program() -> Path:
    routine = Path(_folder().name, "umat_user.f")
    routine.write_text(formats.calculix(model()))
    return programs.calculix_with(routine)


@cache
def library() -> Path:
    """The exported C with a loop over points, which is the fastest way to give FElupe the law."""
    folder = Path(_folder().name)
    (folder / "law.c").write_text(formats.c(model()) + _ALL_POINTS)
    flags = "-O3", "-march=native", "-shared", "-fPIC"
    programs.call(os.environ.get("CC", "cc"), *flags, "law.c", "-o", "law.so", "-lm", cwd=folder)
    return folder / "law.so"

"""The lines on how closely a calibrated law meets its tests, and on what those leave open."""

from collections.abc import Iterator

from pann_fem._files import caption
from pann_fem.report.verdict.lines import (
    FAILED,
    FAILS,
    NOTE,
    WARNING,
    Content,
    Line,
    listed,
    percent,
)

# A field hardly feels the law, so a far smaller misfit than a force's tells of a wrong one.
_POOR_FIELD, _POOR_CURVE = 0.02, 0.05
# The mesh's errors from which it is told, and warned of.
_SLIGHT, _COARSE = 1e-4, 0.03
# A test that is reached only to this share of the furthest one's strain is not told.
_BARELY = 0.1


def stiffness(content: Content) -> Iterator[Line]:
    moduli = content["shear_moduli"]
    ends = " to ".join(dict.fromkeys(f"{x:.4g}" for x in (moduli.min(), moduli.max())))
    yield NOTE, f"The shear modulus at rest is {ends} {content['stress_unit'] or ''}".strip() + "."


def misfit_of_parts(content: Content) -> Iterator[Line]:
    for test in content["tests"]:
        text = f"law misses {test['label']} by {percent(test['error'])}"
        if test["is_field"]:
            text += f", and beyond their noise by {percent(test['beyond_noise'])}"
        if test["beyond_noise"] <= (_POOR_FIELD if test["is_field"] else _POOR_CURVE):
            yield NOTE, f"The {text}."
            continue
        tries = ["compressible = true"] * content["incompressible"]
        tries += ["another symmetry or other axes"] * test["is_field"]
        cure = "See the picture, and check the supports, loads, times, thickness and units"
        cure += f"; or try {' or '.join(tries)}" * bool(tries)
        yield FAILED if test["beyond_noise"] > FAILS else WARNING, f"the {text}. {cure}."


def solves(content: Content) -> Iterator[Line]:
    if not content["converged"]:
        yield WARNING, "the iteration has not settled: start again from this model."
    if not content["stable"]:
        yield WARNING, "a test is unstable with this law, and would have buckled: check its loads."
    text = f"mesh errs by an estimated {percent(content['mesh_error'])}"
    if content["mesh_error"] > _COARSE:
        yield WARNING, f"the {text}, and the law's stiffness about as much: refine it."
    elif content["mesh_error"] > _SLIGHT:
        yield NOTE, f"The {text}, which the bands include."


def left_open(content: Content) -> Iterator[Line]:
    def worded(band: Content) -> str:
        where = f" at {caption(band['t'])}" * bool(band["t"])
        span = f"−{percent(band['below'])} to +{percent(band['above'])}"
        return f"{band['test']} to {band['end']:.3g}{where}: {span}"

    furthest = max((band["strain"] for band in content["bands"]), default=0.0)
    bands = [band for band in content["bands"] if band["strain"] > _BARELY * furthest]
    bands.sort(key=lambda band: -max(band["below"], band["above"]))
    wide = [band for band in bands if max(band["below"], band["above"]) > FAILS]
    if narrow := listed(list(map(worded, bands[len(wide) :]))):
        yield NOTE, f"For these specimens, the 90 % band of the stress is in {narrow}."
    if wide:
        text = (
            "the tests reach these strains, but do not fix the law there. Its 90 % band is in "
            f"{listed(list(map(worded, wide)))}. Add a field, another test or curves."
        )
        yield WARNING, text

"""From tests on parts to a model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pann_fem.data.arrays import groups, tensors
from pann_fem.data.dataset import Dataset, merge
from pann_fem.data.origins import corrected
from pann_fem.data.parts import Parts, Solution
from pann_fem.errors import RunError
from pann_fem.law.measures.kinds import sizes
from pann_fem.law.model import Model, record_of
from pann_fem.train import identifiability
from pann_fem.train.blend.over_t.hypotheses import usual_scatter
from pann_fem.train.blend.parts.iteration import iterate
from pann_fem.train.blend.parts.linearised import Calibration, Iterate
from pann_fem.train.blend.parts.start import scaled_start
from pann_fem.train.fit_setup import FitSetup
from pann_fem.train.fitting import models_of
from pann_fem.train.options import BLEND
from pann_fem.train.scales import Scales
from pann_fem.train.weighting import samples_of
from pann_fem.train.workers import Workers

# The draws of the scatter and of the trend.
DRAWS = 40
# The coverage is kept for so many values of each parameter, in all.
SETTINGS = 12
# Orthotropy is tried from this misfit of a field on, and is kept if it leaves this share of that.
ASKS_FOR_FIBRES, GAIN_OF_FIBRES = 0.003, 0.5
# A load cell and the sizes of a specimen err by some such share, which no misfit shows.
OF_THE_SET_UP = 0.005


@dataclass(frozen=True)
class Wanted:
    """What is known of the law beforehand.

    Attributes:
        start: A model with the right parameters and unit, of any stiffness.
        is_given: Whether that is the user's, and no stand-in.
        ranges: Of the parameters in the parts, (2, k).
        symmetry: None leaves it open between isotropy and orthotropy.
        untested: The axis across all parts, if they are plane.
    """

    start: Model
    is_given: bool
    ranges: np.ndarray
    symmetry: str | None
    compressible: bool
    untested: list[str]
    bulk_modulus: float | None
    scatter: float | None
    seed: int


@dataclass(frozen=True)
class Calibrated:
    """A model without a verdict, the parts as it solves them, and the states that they reach."""

    model: Model
    solution: Solution
    reached: Dataset
    converged: bool
    mesh_error: float

    @property
    def of_the_set_up(self) -> float:
        """The standard deviation of the stiffness that the mesh and the machine leave."""
        return float(np.hypot(self.mesh_error, OF_THE_SET_UP))


def calibrate(
    parts: Parts, wanted: Wanted, curves: Dataset | None, say: Callable[[str], None]
) -> Calibrated:
    """Raises RunError if no law bears the loads."""
    if curves:
        identifiability.require_information(curves)
        curves = corrected(curves)[0]
    ends = np.vstack([wanted.ranges, curves.levels]) if curves else wanted.ranges
    ranges = tuple((float(column.min()), float(column.max())) for column in ends.T)
    model = wanted.start if wanted.is_given else _adapted(wanted.start, ranges, curves)
    model, solution = scaled_start(parts, model, has_curves=bool(curves))
    names = model.parameter_names
    arch = replace(BLEND, n_parameters=len(names), width=0, t_width=1)
    arch = replace(
        arch, symmetry=wanted.symmetry or "isotropic", incompressible=not wanted.compressible
    )
    calibration = Calibration(
        parts,
        curves,
        arch,
        Scales(float(np.mean(model.shear_modulus(solution.t))), ranges),
        wanted.untested,
        names,
        model.stress_unit,
        None if wanted.compressible else wanted.bulk_modulus,
        Workers(),
        wanted.seed,
    )
    last, settled = iterate(
        calibration, Iterate(model, solution, calibration.loss_of_curves(model)), say
    )
    if wanted.symmetry is None and _of_fields(last) > ASKS_FOR_FIBRES:
        say("an isotropic law leaves a misfit in the field, so an orthotropic one is tried")
        wider = replace(calibration, architecture=replace(arch, symmetry="orthotropic"))
        other, has_settled = iterate(wider, replace(last, laws=None), say)
        if other.laws and _of_fields(other) < GAIN_OF_FIBRES * _of_fields(last):
            calibration, last, settled = wider, other, has_settled
        else:
            say("it gains too little, and the law stays isotropic")
    if last.laws is None:
        raise RunError(
            "no law was found that bears the loads and comes nearer to the measurements: check "
            "the supports, the loads and the units, or refine the mesh."
        )
    return _finished(calibration, last, wanted.scatter, settled=settled)


def _adapted(model: Model, ranges: Any, curves: Dataset | None) -> Model:
    """The stand-in with the parameters' true ranges, and as stiff as the curves are."""
    record = replace(record_of(model), parameter_ranges=ranges)
    if curves:
        modulus = identifiability.rough_modulus(samples_of(curves, Scales(1.0, ranges)))
        record = replace(record, stress_scale=modulus)
    return Model(record)


def _of_fields(found: Iterate) -> float:
    fields = [one for one in found.solution.comparisons if one.is_field]
    return max((one.beyond_noise for one in fields), default=0.0)


def _finished(
    calibration: Calibration, last: Iterate, stated: float | None, *, settled: bool
) -> Calibrated:
    """With its continuation, its draws and its coverage."""
    laws, scales, parts = last.laws, calibration.scales, calibration.parts
    assert laws
    parts.solve(last.model)
    mesh_error = parts.mesh_error()
    rng = calibration.generator(2)
    scatter = usual_scatter(rng.uniform(size=DRAWS), rng.normal(size=DRAWS), stated)
    # These specimens are as far off the mean as the next batch may be.
    scatter = np.sqrt(2.0 * scatter**2 + mesh_error**2 + OF_THE_SET_UP**2)
    reached = _reached(last, scales)
    data = merge([reached, calibration.curves]) if calibration.curves else reached
    untested = calibration.untested if last.model.symmetry != "isotropic" else []
    notes = {"assumed_scatter": stated is None, "untested_axes": untested}

    def work() -> Model:
        outcome = replace(laws.whole(scatter, calibration.generator(4)), notes=notes)
        setup = FitSetup(laws.data.samples, outcome.law, calibration.seed)
        return models_of(outcome, setup, data, scales, interrupted=False)[0]

    record = replace(
        record_of(calibration.workers.run(work)), bulk_modulus=calibration.bulk_modulus
    )
    solution = parts.solve(Model(record))
    error = float(np.sqrt(np.mean([one.misfit**2 for one in solution.comparisons])))
    model = Model(replace(record, fit={**record.fit, "relative_error": error}))
    return Calibrated(model, solution, reached, settled, mesh_error)


def _reached(last: Iterate, scales: Scales) -> Dataset:
    """The furthest states in each kind of deformation, each at the nearest of a few settings."""
    model, solution = last.model, last.solution
    F, t = solution.F[solution.reached], solution.t[solution.reached]
    if model.incompressible:
        F = F / np.cbrt(np.linalg.det(F))[:, None, None]
    count = max(int(SETTINGS ** (1.0 / max(t.shape[1], 1))), 4)
    low, high = np.reshape(scales.ranges, (-1, 2)).T
    t = t.copy()
    for column, ends in zip(t.T, zip(low, high, strict=True), strict=True):
        if len(np.unique(column.round(12))) > count:
            levels = np.linspace(*ends, count)
            column[:] = levels[abs(column[:, None] - levels).argmin(axis=1)]
    by_kind = np.array(list(sizes(F).values()))
    furthest = (some[by_kind[:, some].argsort()[:, -3:]].ravel() for some in groups(t))
    rows = np.unique(np.concatenate(list(furthest)))
    F, t = F[rows], t[rows]
    names = model.parameter_names
    return tensors(
        F, model.stress(F, t), t if names else None, parameters=names, stress_unit=model.stress_unit
    )

"""From data to a model."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pann_fem._files import PathLike
from pann_fem.data.curve_shape import is_foam
from pann_fem.data.dataset import Dataset, coverage_of
from pann_fem.data.histories import histories
from pann_fem.data.origins import corrected
from pann_fem.data.response import in_unit_of, responses
from pann_fem.errors import InputError, PannWarning, RunError
from pann_fem.law.measures.kinds import ranges_seen
from pann_fem.law.model import Model, load, record_of
from pann_fem.law.storage.coverage import Coverage
from pann_fem.report.figures import figures
from pann_fem.report.judged import judged, objections
from pann_fem.train import assumptions, coupling, identifiability
from pann_fem.train.blend.steps import train_blend
from pann_fem.train.blend.terms import LEAST_GROWTH
from pann_fem.train.fit_setup import FitSetup, Outcome, scaled_law
from pann_fem.train.options import Options, dataset
from pann_fem.train.samples import Samples, among
from pann_fem.train.scales import Scales, log_ratio
from pann_fem.train.weighting import samples_of
from pann_fem.train.weights import refine
from pann_fem.train.weights.residuals import Residuals
from pann_fem.train.weights.types import train_type
from pann_fem.train.workers import Workers

_JUDGED_STATES = 20_000


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a fit. `model` is the best that it had found."""

    def __init__(self, model: Model) -> None:
        super().__init__("the fit was interrupted; this exception's .model is the best so far")
        self.model = model


def fit(
    data: Any,
    *,
    parameters: Sequence[str] = (),
    seed: int = 0,
    architecture: str = "auto",
    invariants: str | None = None,
    symmetry: str = "isotropic",
    monotone: Mapping[str, str] | Sequence[str] = (),
    compressible: bool | None = None,
    viscous: bool = False,
    mullins: bool = False,
    scatter: float | None = None,
    width: int | None = None,
    depth: int | None = None,
    optimiser: str = "lm",
    starts: int = 4,
    iterations: int | None = None,
    progress: bool | None = None,
    init: Model | PathLike | None = None,
) -> Model:
    """Fit a polyconvex law ψ(F; t) to measured stresses. What its verdict objects to is warned of.

    Args:
        data: A table or study file, a data set from `pann_fem.data`, a list of those, or a tuple
            (F, P, t) of arrays with the shapes (n, 3, 3), (n, 3, 3) and (n, k).
        parameters: The names of a table's parameter columns, or of the columns of t.
        seed: The same seed gives the same model, on any number of cores.
        architecture: "auto", or the paper's "type1", "type2", "type3" or "type1m".
        invariants: "paper", "norms" or "powers". By default the paper's types take the first, and
            "auto" takes the norms and as many powers as the data needs.
        symmetry: "isotropic", "transverse" (about axis 1), "orthotropic", "tetragonal" (about
            axis 3) or "cubic".
        monotone: Such as {"thinner": "down"} or ["thinner:down"]. With "auto" the whole energy
            is then monotone in that parameter, with "type1m" the network alone.
        compressible: By default, whether the data shows a change of volume.
        viscous: Add Maxwell branches, and follow each test in time. Each needs its times.
        mullins: Add softening that depends on the greatest deformation so far.
        scatter: The standard deviation between batches, as a share of the stress; 0 for simulated
            data. By default it is learned.
        width: With "auto" the most neurons in a family; else the neurons in a layer.
        depth: The layers of one of the paper's types.
        optimiser: For those, "lm" (Levenberg-Marquardt), or the paper's "adam" or "slsqp".
        starts: The number of random starts; with "auto", for each neuron.
        iterations: The most for each start; for Adam, epochs.
        progress: Whether to show a bar; by default, only on a terminal.
        init: A model, or its file or name, to refine with this data. It keeps its architecture.

    Raises:
        InputError: The data or an option cannot be used.
        Interrupted: On Ctrl-C, with the best model so far.
    """
    options = {name: value for name, value in locals().items() if name != "data"}
    data = dataset(data, parameters)
    model = fit_starts(data, **options)[0]
    content = figures(refine.matching(data, model), model, whole=False)
    for text in objections(content):
        warnings.warn(text.removeprefix("Warning: "), PannWarning, stacklevel=2)
    return judged(model, content)


def fit_starts(data: Any, **given: Any) -> list[Model]:
    """The model of `fit` without a verdict, and after it those of the other starts."""
    options = Options(**(fit.__kwdefaults__ or {}) | given)
    for idle in options.without_effect():
        warnings.warn(idle, PannWarning, stacklevel=3)
    if options.init is not None:
        return [_fit_from_init(data, options)]
    data = dataset(data, options.parameters)
    if options.viscous or options.mullins:
        return _fit_with_memory(histories(data, viscous=options.viscous), options)
    return _fit_anew(data, options)


def _fit_with_memory(data: Dataset, options: Options) -> list[Model]:
    """The fit holds a branch's stress apart from what the free faces do.

    Where those depend on the law, it is repeated with the difference taken off the data.
    """
    model = _fit_anew(data, options)[0]
    if corrected_tests := coupling.defect_corrected(model, data):
        with warnings.catch_warnings(action="ignore", category=PannWarning):
            second = _fit_anew(replace(data, series=corrected_tests), options)[0]
        model = min(model, second, key=lambda one: coupling.misfit(one, data))
    record = record_of(model)
    notes = {"relative_error": coupling.misfit(model, data)}
    notes |= {"viscous": options.viscous, "mullins": options.mullins}
    return [Model(replace(record, fit={**record.fit, **notes}))]


def _fit_anew(data: Dataset, options: Options) -> list[Model]:
    identifiability.require_information(data)
    cautions = identifiability.constant_parameters(data)
    if text := coverage_of(data).confounded(data.parameter_names):
        cautions.append(f"{text}.")
    data, moved = corrected(data)
    scales = Scales.of(data)
    if options.architecture == "auto":
        scales = replace(scales, log_ratios=tuple(log_ratio(column) for column in data.levels.T))
    samples = samples_of(data, scales, options.symmetry)
    samples, incompressible = _settle_volume(data, samples, options, cautions)
    for text in cautions:
        warnings.warn(text, PannWarning, stacklevel=4)
    arch = options.structure(data, incompressible=incompressible)
    # A blend learns the coefficient of its growth term, and needs only a least value for it.
    law = scaled_law(arch, samples, growth=LEAST_GROWTH if options.architecture == "auto" else 0.1)
    effort = options.starts, options.optimiser, options.iterations
    setup = FitSetup(samples, law, options.seed, *effort, scatter=options.scatter)
    setup = replace(setup, log_ratios=scales.log_ratios, may_add_norms=options.invariants is None)
    followed = tuple(one for one in data.series if one.in_order)
    setup = replace(setup, viscous=options.viscous, mullins=options.mullins, histories=followed)
    workers = Workers(progress=options.progress)
    return run(setup, data, scales, workers, origins=moved, warnings=cautions)


def _without_tests_of_volume(data: Dataset) -> Dataset:
    """For the refinement of an incompressible model, whose weights cannot meet them."""
    kept = tuple(one for one in data.series if one.mode not in ("volumetric", "confined"))
    cause = "the model of init is incompressible, and cannot learn from a test of the volume"
    cure = "To use such a test, fit all the data anew."
    if not kept:
        raise InputError(f"{cause}. {cure}")
    if len(kept) < len(data.series):
        warnings.warn(f"{cause}, so that is left out. {cure}", PannWarning, stacklevel=4)
    return replace(data, series=kept)


def _fit_from_init(data: Any, options: Options) -> Model:
    model = options.init if isinstance(options.init, Model) else load(options.init)
    old = record_of(model)
    if old.architecture.memory_terms:
        raise InputError("init cannot refine a model with memory: fit all the data anew.")
    if old.architecture.is_frozen:
        raise InputError("init cannot refine a frozen law: train it in torch, and freeze it again.")
    defaults = fit.__kwdefaults__ or {}
    for name in ("architecture", "invariants", "symmetry", "monotone", "width", "depth"):
        if (getattr(options, name) or None) != (defaults[name] or None):
            raise InputError(f"the model of init keeps its architecture: leave {name} out.")
    if options.compressible == model.incompressible:
        raise InputError("the model of init stays as compressible as it is: leave that option out.")
    data = in_unit_of(model, refine.matching(dataset(data, options.parameters), model))
    data = _without_tests_of_volume(data) if model.incompressible else data
    identifiability.require_information(data)
    data, moved = corrected(data)
    scales = Scales(old.stress_scale, old.parameter_ranges, old.log_ratios)
    samples = samples_of(data, scales, model.symmetry)
    samples = identifiability.without_volume_change(samples) if model.incompressible else samples
    law = scaled_law(old.architecture, samples, old.growth)
    law = replace(law, input_scales=np.array(old.input_scales))
    setup = FitSetup(samples, law, options.seed, 1, options.optimiser, options.iterations)
    workers = Workers(progress=options.progress)

    # Those of its verdict no longer hold.
    judged_before = " ".join(old.fit.get("verdict", ()))
    cautions = [text for text in old.fit.get("warnings", ()) if text not in judged_before]
    notes = {"origins": moved, "warnings": cautions}

    def work() -> Model:
        outcome = replace(refine.refine(model, scales, setup, workers), notes=notes)
        new = record_of(models_of(outcome, setup, data, scales, workers.stopped)[0])
        seen = {
            name: (min(low, old.seen.get(name, (low,))[0]), max(high, *old.seen.get(name, (high,))))
            for name, (low, high) in new.seen.items()
        }
        credit = " ".join(dict.fromkeys(filter(None, [old.credit, new.credit]))) or None
        kept = replace(new, seen=seen, credit=credit, bulk_modulus=old.bulk_modulus)
        return Model(replace(kept, coverage=_joint_coverage(old.coverage, new.coverage)))

    refined = workers.run(work)
    if workers.stopped:
        raise Interrupted(refined)
    return refined


def _joint_coverage(old: Coverage | None, new: Coverage | None) -> Coverage | None:
    if old is None or new is None or old.reach.keys() != new.reach.keys():
        return None
    settings, which = np.unique(
        np.vstack([old.settings, new.settings]), axis=0, return_inverse=True
    )
    reach = {kind: np.zeros(len(settings)) for kind in old.reach}
    for kind, greatest in reach.items():
        np.maximum.at(greatest, which.ravel(), np.r_[old.reach[kind], new.reach[kind]])
    return Coverage(settings, reach)


def _settle_volume(
    data: Dataset, samples: Samples, options: Options, cautions: list[str]
) -> tuple[Samples, bool]:
    """The samples to fit, and whether their material is incompressible. Adds to `cautions`."""
    compressible = options.compressible
    measured = identifiability.bulk_estimate(samples) is not None
    if compressible and not measured:
        foam = any(map(is_foam, data.series))
        ratio = assumptions.POISSON_OF_FOAM if foam else assumptions.POISSON_OF_SOLID
        cautions.append(
            "the data shows no change of volume, so the bulk modulus is little more than a guess, "
            f"from a Poisson's ratio near {ratio:.3g}{', as in a foam' * foam}: state "
            "poissons_ratio in a study file, or add lateral strains or a volumetric test."
        )
        return assumptions.with_assumed_poisson(samples, ratio), False
    if measured and compressible is not False:
        return samples, False
    return identifiability.without_volume_change(samples), True


def run(
    setup: FitSetup, data: Dataset, scales: Scales, workers: Workers, **notes: Any
) -> list[Model]:
    """Carry out a setup, and give its laws the units of the data, and these notes."""
    train = train_blend if setup.law.architecture.kind == "blend" else train_type

    def work() -> list[Model]:
        outcome = train(setup, workers)
        return models_of(
            replace(outcome, notes=outcome.notes | notes), setup, data, scales, workers.stopped
        )

    models = workers.run(work)
    if workers.stopped:
        raise Interrupted(models[0])
    return models


def models_of(
    outcome: Outcome, setup: FitSetup, data: Dataset, scales: Scales, interrupted: bool
) -> list[Model]:
    samples = setup.samples
    if outcome.unused is not None:
        used = [~among(scales.scaled(series.t), outcome.unused) for series in data.series]
        pairs = zip(data.series, used, strict=True)
        data = replace(data, series=tuple(one.rows(rows) for one, rows in pairs if rows.any()))
        samples = samples_of(data, scales, setup.law.architecture.symmetry)
    errors = Residuals(samples.thinned(_JUDGED_STATES), outcome.law)
    error = float(np.sqrt((errors(outcome.starts[0]) ** 2).sum() + errors.floor))
    if not np.isfinite(error):
        raise RunError("the fit diverged: check the data for wild values, or try another seed.")
    states = sum(len(series.F) for series in data.series)
    notes: dict[str, Any] = {"relative_error": error, "states": states}
    notes |= {"optimiser": setup.optimiser, "starts": setup.starts, **outcome.notes}
    for key in notes.keys() & {"batches", "outliers"}:
        notes[key] = [entry | {"t": scales.unscaled(entry["t"])} for entry in notes[key]]
    record = replace(
        outcome.record(data.parameter_names, scales, data.stress_unit),
        growth=float(setup.law.growth[0]),
        seen=ranges_seen(np.concatenate([series.F for series in data.series])),
        fit=notes | ({"interrupted": True} if interrupted else {}),
        seed=setup.seed,
        credit=data.credit,
    )
    best, *others = outcome.starts
    record = replace(record, coverage=_coverage(data, Model(replace(record, weights=best))))
    sound = [W for W in others if all(np.abs(array).max() < 1e12 for array in W.values())]
    return [Model(replace(record, weights=best, spread=outcome.spread))] + [
        Model(replace(record, weights=W, fit={})) for W in sound
    ]


def _coverage(data: Dataset, model: Model) -> Coverage:
    """An anisotropic specimen's free faces were where the law has them, and not as in a rubber."""
    if model.symmetry != "isotropic":
        with suppress(RunError):  # the verdict tells of a law whose free faces find no balance
            free = [one for one in data.series if one.free and one.hertz is None]
            found = dict(zip(free, responses(model, free), strict=True))
            data = replace(data, series=tuple(found.get(one, one) for one in data.series))
    return coverage_of(data, model.symmetry)

"""A trained model, in NumPy alone."""

import os
from copy import deepcopy
from dataclasses import replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pann_fem._display import card
from pann_fem._files import PathLike, printable
from pann_fem.errors import InputError, unknown
from pann_fem.law import history, modes
from pann_fem.law.arguments import common_shape, deformation_array, finite_array, parameter_array
from pann_fem.law.energy import NetworkLaw
from pann_fem.law.evaluate import evaluate
from pann_fem.law.specimen import frame, specimen_response
from pann_fem.law.storage import limits, modelfile
from pann_fem.law.storage.coverage import Coverage
from pann_fem.law.storage.record import Record
from pann_fem.law.timeline import Timeline, checked_times
from pann_fem.law.units import conversion

MAX_DRAWS = 100_000
# The lines of a verdict that a notebook shows.
_TOLD = ("Warning", "FAILED", "Verdict")


class Model:
    """A hyperelastic law ψ(F; t) for a family of materials. `load` and `train.fit` return one.

        ψ(F; t) = Σ cⱼ(t) φⱼ(F),    P = ∂ψ/∂F,    A = ∂P/∂F

    In the default architecture no coefficient cⱼ is negative, and each φⱼ is a neuron of an
    input-convex network in polyconvex invariants, less its energy and its stress at rest. So ψ is
    objective, polyconvex and free of stress at F = I, at any t. Of a user's own network, which
    `train.freeze` makes a model of, nothing is proved.

    F has the shape (..., 3, 3). t has the shape (..., k), is broadcast against F, and is in the
    data's own units; a dict by name serves too. Where k = 1, t may also be a number, or n values
    for n points. Where k = 0 it is left out. Stresses and moduli are in `stress_unit`.

    A model with memory has a stress only along a history: see `response`.
    """

    def __init__(self, record: Record) -> None:
        record.validate()
        self._record = record
        self._law = record.law()

    def __repr__(self) -> str:
        parameters = dict(zip(self.parameter_names, self.parameter_ranges, strict=True))
        kind = self._record.architecture.kind + ", incompressible" * self.incompressible
        kind += ", viscous" * self.viscous + ", softening" * self.softens
        return f"<Model {kind}, parameters {parameters}, stress unit {self.stress_unit}>"

    def _repr_html_(self) -> str:
        kind = [self._record.architecture.kind, self.symmetry]
        kind += ["incompressible" if self.incompressible else "compressible"]
        kind += ["viscous"] * self.viscous + ["softening"] * self.softens
        pairs = zip(self.parameter_names, self.parameter_ranges, strict=True)
        rows = [(name, f"{low:g} to {high:g}") for name, (low, high) in pairs]
        least, greatest = np.reshape(self.parameter_ranges, (-1, 2)).T
        mu = self.shear_modulus(np.linspace(least, greatest, 9))
        ends = " to ".join(dict.fromkeys(f"{end:.4g}" for end in (mu.min(), mu.max())))
        name = "instantaneous " * self.viscous + "shear modulus"
        rows.append((name, f"{ends} {self.stress_unit or ''}"))
        lines = self.verdict.splitlines() if self.verdict else self._record.fit.get("warnings", ())
        told = [line for line in lines if not self.verdict or line.startswith(_TOLD)]
        return card(f"Model: {', '.join(kind)}", rows, [*told, *filter(None, [self.credit])])

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """Those of the components of t, as the data called them."""
        return self._record.parameter_names

    @property
    def parameter_ranges(self) -> tuple[tuple[float, float], ...]:
        """The least and the greatest value of each parameter in the training data."""
        return self._record.parameter_ranges

    @property
    def stress_unit(self) -> str | None:
        """None where the data named none."""
        return self._record.stress_unit

    @property
    def incompressible(self) -> bool:
        """Whether the model was fitted as incompressible, so that its bulk modulus is assumed."""
        return self._record.architecture.incompressible

    @property
    def viscous(self) -> bool:
        """Whether it has Maxwell branches that relax."""
        arch = self._record.architecture
        return arch.has_memory and arch.all_branches > 0

    @property
    def softens(self) -> bool:
        """Whether it has the Mullins effect."""
        arch = self._record.architecture
        return arch.has_memory and arch.softening_terms > 0

    @property
    def symmetry(self) -> str:
        """The group, as `train.fit` names it. F is in its material axes."""
        return self._record.architecture.symmetry

    @property
    def credit(self) -> str | None:
        """The source of the training data."""
        return self._record.credit

    @property
    def verdict(self) -> str | None:
        """The lines with which its fit ended; the last says whether the law can be used."""
        lines = self._record.fit.get("verdict")
        return "\n".join(map(printable, lines)) if isinstance(lines, list) else None

    @property
    def errors(self) -> dict[str, Any] | None:
        """The relative errors of its fit: "fitted", "left_out", and "curves" with their names."""
        errors = self._record.fit.get("errors")
        return deepcopy(errors) if isinstance(errors, dict) else None

    def save(self, path: PathLike) -> None:
        """Write the model file. An existing one is replaced only by a complete one."""
        modelfile.write(self._record, path)

    def energy(self, F: ArrayLike, t: Any = None) -> np.ndarray:
        """ψ, of shape (...). It is zero at rest."""
        return evaluate(self._elastic_law, deformation_array(F), self._t(t), 0)

    def stress(self, F: ArrayLike, t: Any = None) -> np.ndarray:
        """The first Piola-Kirchhoff stress, of shape (..., 3, 3)."""
        return evaluate(self._elastic_law, deformation_array(F), self._t(t), 1)

    def second_piola_stress(self, F: ArrayLike, t: Any = None) -> np.ndarray:
        """S = F⁻¹ P, of shape (..., 3, 3)."""
        P = self.stress(F, t)
        return np.asarray(np.linalg.solve(deformation_array(F), P))

    def tangent(self, F: ArrayLike, t: Any = None) -> np.ndarray:
        """dP_ij / dF_kl, of shape (..., 3, 3, 3, 3)."""
        return evaluate(self._elastic_law, deformation_array(F), self._t(t), 2)

    def nominal_stress(
        self,
        mode: str,
        stretches: ArrayLike,
        t: Any = None,
        *,
        axes: str | None = None,
        angle: float | None = None,
    ) -> np.ndarray:
        """P11 in a "uniaxial", "equibiaxial" or "pure_shear" test whose free faces bear no stress.

        A model fitted as incompressible is exactly so here, whatever its bulk modulus. `axes`
        and `angle` place the specimen in an anisotropic material, as in a study file.
        """
        law = self._elastic_law
        if not isinstance(mode, str) or mode not in modes.EXPONENTS:
            raise unknown("mode", mode, modes.EXPONENTS)
        stretch = finite_array(stretches, "stretches")
        t = self._t(t)
        if (stretch <= 0.0).any():
            raise InputError(
                f"a stretch must be positive, unlike {stretch.min():g}: give 1 + the strain."
            )
        batch = common_shape(stretch.shape, t.shape[:-1])
        F = modes.isochoric_deformation(mode, np.broadcast_to(stretch, batch).ravel())
        t = np.broadcast_to(t, (*batch, t.shape[-1])).reshape(len(F), t.shape[-1])
        R = frame(axes, angle)
        free = modes.FREE_AXES[mode]
        if self.symmetry != "isotropic":
            P = specimen_response(law, F, t, free, R, isochoric=self.incompressible)[1]
        elif self.incompressible:
            # No bulk modulus: it would only magnify the rounding error of J.
            P = evaluate(replace(law, bulk_modulus=np.zeros(1)), F, t, 1)
            P = modes.without_pressure(P, F)
        else:
            stress = partial(evaluate, law, order=1)
            P = stress(modes.relax(stress, F, t, free), t)
        return P[:, 0, 0].reshape(batch)[()]

    def response(
        self,
        mode: str,
        seconds: ArrayLike,
        stretch: ArrayLike,
        t: Any = None,
        *,
        axes: str | None = None,
        angle: float | None = None,
    ) -> np.ndarray:
        """The nominal stress along a history, shaped like `stretch`; for several t, one for each.

        The specimen is new, and at rest at time 0. Its stretch goes straight from row to row, in
        steps as short as the law needs, and jumps where a time is repeated. `mode`, `stretch`,
        `axes` and `angle` are as for `data.curves`.
        """
        x = modes.checked_deformations(mode, stretch)
        time = checked_times(seconds, len(x))
        t = self._t(t)
        settings = t.reshape(int(np.prod(t.shape[:-1])), t.shape[-1])
        free = modes.free_axes(mode)
        specimens = history.Histories(
            self._law,
            settings,
            frame(axes, angle)[None],
            free,
            isochoric=self.incompressible and mode not in ("volumetric", "confined"),
        )
        courses = specimens.follow(
            [Timeline.of(time, modes.deformation(mode, x), free)] * len(settings)
        )
        stresses = [modes.curve(mode, course.F, course.P)[1] for course in courses]
        return np.reshape(stresses, t.shape[:-1] + np.shape(stretch))

    def complex_modulus(self, hertz: ArrayLike, t: Any = None) -> np.ndarray:
        """G′ + i G″ of a new material at rest; of an anisotropic one, the mean over directions."""
        frequency = finite_array(hertz, "hertz")
        if (frequency < 0.0).any():
            raise InputError(f"a frequency must not be negative, unlike {frequency.min():g}.")
        t = self._t(t)
        common_shape(frequency.shape, t.shape[:-1])
        return history.complex_modulus(self._law, frequency, t)[()]

    def equilibrium(self) -> "Model":
        """The elastic model of a new material that is deformed so slowly that all of it relaxes."""
        return Model(limits.equilibrium(self._record)) if self.viscous or self.softens else self

    def instantaneous(self) -> "Model":
        """The elastic model of a new material that is deformed too fast to relax."""
        return Model(limits.instantaneous(self._record)) if self.viscous or self.softens else self

    def shear_modulus(self, t: Any = None) -> np.ndarray:
        """μ at rest, of shape (...). Of a model with memory, it is the instantaneous one."""
        t = self._t(t)
        return (self._law.at(t).shear_modulus[..., 0] + np.zeros(t.shape[:-1]))[()]

    def bulk_modulus(self, t: Any = None) -> np.ndarray:
        """K at rest, of shape (...)."""
        t = self._t(t)
        return (self._law.at(t).bulk_modulus[..., 0] + np.zeros(t.shape[:-1]))[()]

    def covers(self, t: Any = None) -> np.ndarray:
        """Whether the measured settings surround t, as booleans of shape (...)."""
        coverage = self._record.coverage or Coverage.of_box(self.parameter_ranges)
        return coverage.surrounds(self._t(t))[()]

    def draws(self, n: int = 200, seed: int = 0) -> list["Model"]:
        """n laws that a new batch may follow, given the data. Their quantiles make a band.

        Each is a polyconvex law of this architecture, so all share their compiled code.

        Raises:
            InputError: The model does not record its uncertainty.
        """
        for name, value, low, high in (("n", n, 1, MAX_DRAWS), ("seed", seed, 0, 2**63 - 1)):
            if type(value) is bool or not isinstance(value, Integral) or not low <= value <= high:
                raise InputError(
                    f"{name} must be a whole number from {low} to {high:,}, not {value!r:.40}."
                )
        record = self._record
        if record.spread is None:
            raise InputError(
                "this model does not record its uncertainty: fit it again, or fit its data if it "
                "is frozen, with the default architecture."
            )
        notes = {key: note for key, note in record.fit.items() if key not in ("verdict", "errors")}
        plain = replace(record, spread=None, fit=notes)
        return [
            Model(replace(plain, weights=W, stress_scale=record.stress_scale * f))
            for W, f in record.spread.draws(record.weights, int(n), int(seed))
        ]

    @property
    def _elastic_law(self) -> NetworkLaw:
        if self.viscous or self.softens:
            raise InputError(
                "the stress of this model depends on its past: take model.response along a "
                "history, or the elastic model.equilibrium() or model.instantaneous()."
            )
        return self._law

    def _t(self, t: Any) -> np.ndarray:
        return parameter_array(t, self.parameter_names)


def record_of(model: Model) -> Record:
    """The content of a model, for pann-fem's own modules. Its form may change in any release."""
    return model._record


def law_of(model: Model) -> NetworkLaw:
    """The numbers of a model, for pann-fem's own modules."""
    return model._law


def shipped_models() -> dict[str, Path]:
    """The models that come with pann-fem: inside an installed package, beside a checked-out one."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.json"))}


def load(
    source: PathLike, *, stress_unit: str | None = None, bulk_modulus: float | None = None
) -> Model:
    """Read a model file, or a shipped model by its name.

    Args:
        source: A path, or a name such as "ecoflex-00-10".
        stress_unit: Convert the model to this unit, such as "MPa".
        bulk_modulus: For a model fitted as incompressible, in place of 1000 μ(t). It is in the
            unit of the returned model.

    Raises:
        InputError: The file is missing, damaged or too new, or an option does not suit it.
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"load takes a path or a model's name, not {source!r:.60}.")
    if not os.path.isfile(source):
        name = os.fspath(source)
        shipped = shipped_models()
        if name not in shipped and not os.path.exists(source):
            raise unknown("model", name, shipped, where="there is no such file")
        source = shipped.get(name, source)
    record = modelfile.read(source)
    if stress_unit is not None:
        record = _converted(record, stress_unit)
    if bulk_modulus is not None:
        record = replace(record, bulk_modulus=bulk_modulus)
    return Model(record)


def _converted(record: Record, unit: str) -> Record:
    if record.stress_unit is None:
        raise InputError(
            f"this model's data named no stress unit, so it cannot be converted to {unit}: "
            "leave stress_unit out, or name the unit when you fit or freeze it."
        )
    factor = conversion(record.stress_unit, unit)
    return replace(
        record,
        stress_unit=unit,
        stress_scale=record.stress_scale * factor,
        bulk_modulus=record.bulk_modulus and record.bulk_modulus * factor,
    )

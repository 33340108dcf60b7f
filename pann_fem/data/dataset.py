"""Measurements in the one form that training takes, whatever file or array they came from."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from pann_fem.data.batches import NEARLY_THE_SAME
from pann_fem.errors import InputError
from pann_fem.law import modes, specimen
from pann_fem.law.storage.coverage import TIMES, Coverage
from pann_fem.law.timeline import Timeline
from pann_fem.law.units import conversion

_BY_ROW = ("F", "P", "t", "time", "hertz", "tan_delta", "energy", "tangent")


@dataclass(eq=False, kw_only=True)
class Reading:
    """How a series was taken from its file.

    Attributes:
        source: The file.
        steps: What was recognised or assumed, a phrase each.
        dropped: The number of rows left out, by reason.
        left_out: The deformation and the nominal stress of those rows, (m, 2), for plots.
        findings: What in the data no isotropic elastic law can fit.
        ambiguities: What may have been misread, each with the key that settles it.
        origin_given: Whether the user has said where the test begins.
        moved: The strain and the stress that were taken off a history unasked.
        untimed: Why the file gave no times, if it seemed to have some, and the cure.
    """

    source: str = ""
    steps: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)
    left_out: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    findings: list[str] = field(default_factory=list)
    ambiguities: list[str] = field(default_factory=list)
    origin_given: bool = False
    moved: tuple[float, float] = (0.0, 0.0)
    untimed: str = ""


@dataclass(frozen=True)
class Setup:
    """How a specimen was cut and held. Tests are repeats only if they agree in this.

    Attributes:
        axes: The material axes along the specimen's first axis, or its first two, such as "13".
        angle: By which it was then turned from axis 1 towards axis 2, in degrees.
        axial_stretch: Across the plates of a simple shear.
    """

    axes: str | None = None
    angle: float | None = None
    axial_stretch: float = 1.0

    @property
    def frame(self) -> np.ndarray:
        """R, whose columns are the specimen's axes. In material axes, F is R F Rᵀ."""
        return specimen.frame(self.axes, self.angle)

    def __str__(self) -> str:
        words = [f"{'axes' if self.axes[1:] else 'axis'} {self.axes}"] if self.axes else []
        words += [] if self.angle is None else [f"at {self.angle:g}°"]
        words += [f"axial stretch {self.axial_stretch:g}"] * (self.axial_stretch != 1.0)
        return ", ".join(words)


@dataclass(frozen=True, eq=False)
class Series:
    """One test, or one load path of a tensor table: n states of deformation and stress.

    Attributes:
        mode: "uniaxial", "equibiaxial", "pure_shear", "biaxial", "simple_shear", "volumetric",
            "confined" or "tensor".
        F: Deformation gradients in the specimen's axes, (n, 3, 3).
        P: First Piola-Kirchhoff stresses, (n, 3, 3); NaN in the components not measured.
        t: Parameters in the user's units, (n, k). They are the same in all rows of a test.
        free: The axes whose faces are stress-free and whose stretch was not measured. F holds
            there the stretch that keeps the volume. Empty where all of F is known.
        label: The file or the load path, for messages and legends.
        time: In seconds, (n,), where the states are a history from rest and that is known.
        records: The whole histories in its file that begin with this series, which has only their
            first loading. None where the series is whole itself.
        hertz, tan_delta: Of a DMA sweep, (n,). Its states have a small strain, and the stress that
            is in phase with that.
        in_order: Whether a law with memory is to follow its states one after the other.
        energy, tangent: Of whole tensors, ψ, (n,), and dP/dF, (n, 3, 3, 3, 3); NaN where unknown.
    """

    mode: str
    F: np.ndarray
    P: np.ndarray
    t: np.ndarray
    free: tuple[int, ...] = ()
    label: str = ""
    reading: Reading = field(default_factory=Reading)
    setup: Setup = Setup()
    time: np.ndarray | None = None
    records: "tuple[Series, ...] | None" = None
    hertz: np.ndarray | None = None
    tan_delta: np.ndarray | None = None
    in_order: bool = False
    energy: np.ndarray | None = None
    tangent: np.ndarray | None = None

    def __repr__(self) -> str:
        return f"<Series {self.label!r}: {self.mode}, {len(self.F)} states>"

    @property
    def frame(self) -> np.ndarray:
        return self.setup.frame

    @property
    def kind(self) -> str:
        """The mode and the setup, in words. Tests of one kind at one t are repeats."""
        return ", ".join(filter(None, [self.mode.replace("_", " "), str(self.setup)]))

    def rows(self, which: np.ndarray) -> "Series":
        """The states that a mask or an array of indices selects."""
        arrays = {name: getattr(self, name) for name in _BY_ROW}
        return replace(self, **{name: x[which] for name, x in arrays.items() if x is not None})

    def scaled(self, factor: float) -> "Series":
        """The series with its stresses in another unit."""
        strain, stress = self.reading.moved
        left_out = self.reading.left_out * [1.0, factor]
        reading = replace(self.reading, left_out=left_out, moved=(strain, factor * stress))
        records = self.records and tuple(one.scaled(factor) for one in self.records)
        stresses = {name: getattr(self, name) for name in ("P", "energy", "tangent")}
        stresses = {name: factor * x for name, x in stresses.items() if x is not None}
        return replace(self, reading=reading, records=records, **stresses)

    @property
    def timeline(self) -> Timeline:
        """Of states that are in order. Without times, each takes a second."""
        time = np.arange(1.0, len(self.F) + 1) if self.time is None else self.time
        return Timeline.of(time, self.F, modes.free_axes(self.mode))


@dataclass(frozen=True, eq=False)
class Dataset:
    """All the series of a fit, in one stress unit (None where the data named none)."""

    series: tuple[Series, ...]
    parameter_names: tuple[str, ...] = ()
    stress_unit: str | None = None
    credit: str | None = None

    def __repr__(self) -> str:
        modes = ", ".join(dict.fromkeys(series.mode for series in self.series))
        return (
            f"<Dataset of {len(self.series)} series ({modes}), "
            f"parameters {self.parameter_names}, stress unit {self.stress_unit}>"
        )

    @property
    def levels(self) -> np.ndarray:
        """The distinct values of t, sorted, (m, k)."""
        return np.unique(np.concatenate([series.t for series in self.series]), axis=0)

    def split(self, t: np.ndarray) -> tuple["Dataset", "Dataset"]:
        """The data without the value t, of shape (k,), and the data at it."""
        at = [(series, (series.t == t).all(axis=1)) for series in self.series]
        return (
            replace(self, series=tuple(s.rows(~here) for s, here in at if not here.all())),
            replace(self, series=tuple(s.rows(here) for s, here in at if here.any())),
        )


def coverage_of(data: Dataset, symmetry: str = "isotropic") -> Coverage:
    """What a model of this symmetry has seen, once it is fitted to the data."""
    F = np.concatenate([one.frame @ one.F @ one.frame.T for one in data.series])
    coverage = Coverage.of(F, np.concatenate([one.t for one in data.series]), symmetry)
    timed = [one for one in data.series if one.in_order and _is_timed(one)]
    if not timed:
        return coverage
    span = np.ptp(coverage.settings, axis=0) + 1e-300
    greatest = np.zeros((len(coverage.settings), len(TIMES)))
    for one in timed:
        near = np.abs((coverage.settings - one.t[0]) / span).max(axis=1, initial=0.0)
        batch = near <= max(near.min(), NEARLY_THE_SAME)
        greatest[batch] = np.maximum(greatest[batch], _times(one))
    return replace(coverage, timing=dict(zip(TIMES, greatest.T, strict=True)))


def _is_timed(series: Series) -> bool:
    return series.time is not None or series.hertz is not None


def _times(series: Series) -> tuple[float, float]:
    """Its duration and its rate. After a jump, the first row that follows tells what was seen."""
    if series.hertz is not None:
        return float(1.0 / series.hertz.min()), float(2.0 * np.pi * series.hertz.max())
    line = series.timeline
    gaps = np.diff(line.time)
    return line.duration, min(line.rate, float(1.0 / gaps[gaps > 0.0].min(initial=np.inf)))


def merge(datasets: Iterable[Dataset]) -> Dataset:
    """One data set, with the stress unit and the order of parameters of the first.

    Raises:
        InputError: The parameters differ, or only some of the data name their stress unit.
    """
    parts = list(datasets) if isinstance(datasets, Iterable) else []
    if not parts or not all(isinstance(part, Dataset) and part.series for part in parts):
        raise InputError("there is no data to merge: give a list of one or more data sets.")
    first, series = parts[0], []
    for part in parts:
        pair = f"{first.series[0].label} and {part.series[0].label}"
        if set(part.parameter_names) != set(first.parameter_names):
            raise InputError(
                f"{pair} have different parameters, {list(first.parameter_names)} and "
                f"{list(part.parameter_names)}: give every test a value of each, under 't'."
            )
        if (first.stress_unit is None) != (part.stress_unit is None):
            raise InputError(
                f"of {pair}, only one names its stress unit "
                f"({first.stress_unit or part.stress_unit}): name the other's in its header, "
                "or set 'stress_unit' in a study file."
            )
        factor = conversion(part.stress_unit or "Pa", first.stress_unit or "Pa")
        order = [part.parameter_names.index(name) for name in first.parameter_names]
        series += [replace(s.scaled(factor), t=s.t[:, order]) for s in part.series]
    credit = " ".join(dict.fromkeys(part.credit for part in parts if part.credit))
    return Dataset(tuple(series), first.parameter_names, first.stress_unit, credit or None)

"""The keys of a study file. The manual's reference is made from these classes."""

from typing import Annotated, Any

from pann_fem._schema import OneOf, Table, Tables
from pann_fem.data.states import MODULI

# A column by its name or by its number from 1, or a list of columns side by side.
Columns = str | int | list
# In mm or mm², or as text with a unit; or a list, to match a list of columns.
Sizes = float | str | list


class TensorKeys(Table):
    """Tables of whole tensors F and P. `[[curves]]` takes these keys too."""

    files: str | list | None = None
    """A name or a pattern (`*`, `**`), or a list of them, relative to the study file. Each entry
    needs it."""
    t: Any = None
    """Each parameter's value, or the name of its column: `{ thinner = 50, kelvin = "temp" }`."""
    where: dict = {}
    """Only rows with these values: `{ rate = 0.03, id = [115, 118], temp = { min = 273 } }`."""
    lines: float | list | None = None
    """Only the lines `[first, last]` of the file."""
    test: Columns | None = None
    """The columns that tell repeated tests or load paths apart. `id`, `specimen`, `sample`, `test`,
    `run` and `path` are found without it."""
    stress_unit: str | None = None
    """For a header that names none, such as `"kPa"`. For one with a factor, such as
    `Stress (kPa) x10`, what a 1 in the column stands for: `"0.1 kPa"`."""
    sheet: str | int | None = None
    """A workbook's sheet, by name or number. A pattern such as `"*"` takes several, as repeats."""
    block: int | None = None
    """Which of several tables below each other, from 1. Without it, those with one header are
    joined."""
    header: int | None = None
    """The line of the columns' names."""
    delimiter: str | None = None
    """One character, such as `";"`. `" "` is any run of spaces and tabs."""
    decimal: Annotated[str | None, OneOf((".", ","))] = None
    """The decimal mark."""
    encoding: str | None = None
    """Such as `"cp1250"`."""


class CurveKeys(TensorKeys):
    """Tests of one deformation against one load.

    A column is given by its name, or by its number from 1. A list gives specimens that stand side
    by side, as in `strain = [1, 3]` and `stress = [2, 4]`; in a biaxial test, the two directions.
    """

    mode: str | None = None
    """The kind of test, unless the table has that column. `"dma"` is a sweep of frequencies."""
    stretch: Columns | None = None
    """The column of the deformation, by this key or one of the next three."""
    strain: Columns | None = None
    """A column of strains."""
    displacement: Columns | None = None
    """A column of displacements, with a `length`."""
    volume_ratio: Columns | None = None
    """A column of J."""
    stress: Columns | None = None
    """The column of the load, by this key or one of the next two."""
    force: Columns | None = None
    """A column of forces, with a cross-section."""
    pressure: Columns | None = None
    """A column of pressures."""
    lateral_stretch: Columns | bool | float | None = None
    """The column of the stretch across the free faces. `false` ignores one, and `1.0` is the same
    as `poissons_ratio = 0`."""
    lateral_strain: Columns | bool | None = None
    """The same as a strain. It is that of the specimen's second axis, its width."""
    time: Columns | None = None
    """The column of the time, for `--viscous`. One whose header says so is found without it."""
    rate: float | str | None = None
    """In place of the time: the rate of stretch per second, or the name of its column. A hold
    needs the time."""
    ramp: float | None = None
    """Where the first row is already stretched: the seconds that it took from rest, or 0 for a
    jump."""
    frequency: str | int | None = None
    """In DMA, the column of the frequency, if the header does not tell it."""
    storage: str | int | None = None
    """Likewise that of the storage modulus."""
    loss: str | int | None = None
    """That of the loss modulus."""
    tan_delta: str | int | None = None
    """In its place, that of tan δ."""
    modulus: Annotated[str | None, OneOf(MODULI)] = None
    """Whether the moduli of DMA are G′ and G″, or E′ and E″, if the header does not tell."""
    time_unit: str | None = None
    """`"s"`, `"ms"`, `"min"`, `"h"` or `"days"`; by default seconds."""
    frequency_unit: str | None = None
    """`"Hz"` or `"rad/s"`."""
    strain_unit: str | None = None
    """`"%"` or `"fraction"`, as for `stress_unit`."""
    force_unit: str | None = None
    """Such as `"N"`."""
    displacement_unit: str | None = None
    """Such as `"mm"`."""
    strain_measure: str | bool | None = None
    """`"nominal"` or `"engineering"`, `"true"`, or `"green"`."""
    stress_measure: str | bool | None = None
    """`"nominal"` or `"engineering"`, `"true"`, or `"pk2"`."""
    length: Sizes | None = None
    """The gauge length or height; in simple shear, the gap. In mm, or as `"0.5 in"`. With it, a
    column of displacement is preferred to the machine's own strain."""
    area: Sizes | None = None
    """The cross-section at rest, in mm². With it, a column of force is preferred to the machine's
    own stress, and the stress is in MPa. A list matches a list of columns."""
    width: Sizes | None = None
    """With `thickness`, in place of the area."""
    thickness: Sizes | None = None
    """In mm."""
    diameter: Sizes | None = None
    """In place of the area."""
    compression: bool | None = None
    """Whether the test is one of compression, whichever signs the machine recorded."""
    flip_lateral: bool | None = None
    """`true` where a contraction was recorded as positive; `false` for a material that widens when
    it is pulled."""
    poissons_ratio: float | None = None
    """Between logarithmic strains, so that a uniaxial specimen's width goes as λ^(−ν). Most foams
    have 0. At the top of the file, it serves the entries that name no lateral column."""
    axial_stretch: float | None = None
    """In simple shear, the stretch across the plates. The amount of shear is the travel over the
    height at rest. The two other directions follow `poissons_ratio`, or keep the volume."""
    axes: str | int | None = None
    """The material axis of a uniaxial test, by default `"1"`. For other modes the axes of the first
    and the second stretch, by default `"12"`; in simple shear, `"13"` means F13 and P13."""
    angle: float | None = None
    """The specimen was cut at this angle, in degrees from axis 1 towards axis 2."""
    tare: bool | None = None
    """`true` subtracts the load of the first row."""
    slack: bool | float | None = None
    """`true` finds the contact, as the corner between a level start and the curve; if that is
    rounded, the toe is dropped and the curve continued back. A number gives it, in the unit of the
    deformation's column. Strain counts from there, and the specimen's length stays as given."""
    preload: bool | float | None = None
    """`true` continues the start of the curve back to zero stress, and counts the strain from
    there. A number first drops the rows below that load, in the unit of the load's column."""
    branch: Annotated[str, OneOf(("loading", "unloading", "mean", "all"))] = "loading"
    """Which rows of a cycle to take. `"mean"` is that of loading and unloading."""
    cycle: int | None = None
    """The n-th cycle; `-1` is the last. Without it, the rows at strains not reached before, which
    make the virgin curve."""
    rupture: bool | None = None
    """Unless it is `false`, what follows the peak stress is dropped if the stress then falls
    steeply by over 10 %, or relaxes in a hold."""
    stretch_range: float | list | None = None
    """Keep `[least, greatest]`, after the corrections above."""


class StudyFile(CurveKeys):
    """Any key of `[[curves]]` may also stand at the top, as the default of all entries."""

    version: int = 1
    """The version of the file's format."""
    credit: str | None = None
    """The source of the data. It goes into the model file."""
    tensors: Tables[TensorKeys] = []
    curves: Tables[CurveKeys] = []


class Bounds(Table):
    """Of a column's values, under `where`."""

    min: float = float("-inf")
    max: float = float("inf")

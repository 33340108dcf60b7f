"""The keys that a design adds to a case file. The manual's reference is made from these classes."""

from typing import Annotated

from pann_fem._schema import Strings, Table, Tables
from pann_fem.fem.case.keys import CaseFile
from pann_fem.fem.case.load_keys import Loads
from pann_fem.fem.design.peaks import USUAL_EXPONENT


class TermKeys(Table):
    """Every term of the objective takes these two."""

    weight: float = 1.0
    """The objective is the weighted sum of its terms. A negative weight maximises one."""
    load_case: str | None = None
    """The name of other loads than the case's own, under which to evaluate it."""


class ComplianceKeys(TermKeys):
    """2 (f·u − stored energy), summed over the steps.

    At small strain it is the work of the forces less that of the prescribed displacements, so its
    minimum is the stiffest part under either. The force that presses an obstacle counts too.
    """

    steps: int | list | None = None
    """A count or a list of times; by default the end of the loading."""


class DisplacementsKeys(TermKeys):
    """Σ ‖u − target‖² / Σ ‖target‖². Give either `file`, or `points` and `target`."""

    file: str | None = None
    """A table of measured displacements, or a pattern such as `"frames/*.csv"` for a file for each
    frame."""
    times: list | None = None
    """Those of the frames. By default they are evenly spaced up to the end of the loading, from 0
    if the first frame is at rest."""
    length_scale: float | None = None
    """A factor on the lengths, such as the size of a pixel. By default a unit in the header is
    converted to the case's `length_unit`."""
    origin: list | None = None
    """The point of the mesh at which the file's coordinates are zero; by default zero."""
    points: list | None = None
    """Points of the undeformed part."""
    target: list | None = None
    """Their displacements."""
    time: float | None = None
    """By default the end of the loading."""


class ProfileKeys(TermKeys):
    """The squared distances of displaced points from a polyline, over what they are at rest."""

    points: list | str
    """Points of the undeformed part, or a table of them."""
    curve: list | str
    """The polyline's points in order, or a table of them."""
    length_scale: float | None = None
    """A factor on the lengths in those tables, in place of a unit in their header."""
    time: float | None = None
    """By default the end of the loading."""


class ReactionKeys(TermKeys):
    """Σ (force − target)² / Σ target², or without a target the sum of the forces."""

    support: str
    """The name of the support or the obstacle whose force on the part is meant."""
    component: str
    """`"x"`, `"y"` or `"z"`."""
    steps: int | list | None = None
    """A count or a list of times; by default the end of the loading, or 10 points of a file."""
    target: float | list | None = None
    """A force for each step."""
    file: str | None = None
    """In place of that, a table of the force over the displacement, or else over the time."""
    length_scale: float | None = None
    """A factor on its displacements, where the mesh has another unit."""
    force_scale: float | None = None
    """A factor on its forces, in place of the conversion of their unit."""


class PeakStressKeys(TermKeys):
    """(∫ σⁿ dx / ∫ dx)^(1/n) of the von Mises stress σ, summed over the steps.

    It lies below the true peak, which `solution/summary.json` has as `max_von_mises`.
    """

    region: str | None = None
    """The cells to look at; by default all. Leave out a sharp corner, whose stress has no bound."""
    exponent: float = USUAL_EXPONENT
    """n, from 2 to 30. A greater one is nearer to the peak, and takes more iterations."""
    steps: int | list | None = None
    """A count or a list of times; by default the end of the loading."""


class PeakPressureKeys(TermKeys):
    """(∫ pⁿ dF / ∫ dF)^(1/n) of a contact's pressure p and normal force F, summed over the steps.

    It lies between the mean and the true peak, which `solution/reactions.csv` has. In plane stress
    it is per thickness at rest.
    """

    contact: str | None = None
    """The name of an obstacle or a contact; by default the only one."""
    exponent: float = USUAL_EXPONENT
    """n, from 2 to 30. A greater one is nearer to the peak, and takes more iterations."""
    steps: int | list | None = None
    """A count or a list of times; by default the end of the loading."""


class LoadCase(Loads):
    """Other loads than the case's own, in the same tables. They stand alone, supports included."""

    name: str
    """By which a term refers to them."""


class SearchKeys(Table):
    """The keyword arguments of `optimise`."""

    region: str | None = None
    """The cells to design; by default all that have the parameters. The others keep the mean of
    their t in each cell."""
    bounds: list | dict | None = None
    """The least and the greatest t, within the trained range, which is the default."""
    mean: float | list | dict | None = None
    """The mean of t over the region, or a pair of limits on it; by default it is free."""
    smoothing: float | None = None
    """The filter's length r; by default 1/30 of the side of a square or cube as large as the
    region. A step in t spreads over about 4 r. Once the cells are smaller than r, the mesh hardly
    matters. With 0, each cell is free."""
    variation: float = 0.0
    """β, where the objective is multiplied by 1 + β × the total variation of t. That keeps noise
    out of the field and leaves edges sharp. 0.1 suits 1,000 measured points; take more for
    fewer."""
    levels: list | dict | None = None
    """The values that the printer has. The search stays between the least and the greatest, and its
    result is also rounded to them."""
    iterations: int = 200
    """At most so many, those before a resumption included."""
    tolerance: float = 1e-4
    """The search ends when a fresh start gains less than this share in five iterations."""
    pixel: float | None = None
    """The side of a pixel or voxel. By default it is a cell of a regular box, and else a quarter of
    the smaller cells, up to 2 million pixels."""


class DesignKeys(SearchKeys):
    """With several designed parameters, `bounds`, `mean` and `levels` are tables by name."""

    parameters: Annotated[list | None, Strings.NAMES] = None
    """The names of those to design; by default all of the models'. The others keep the case's t.
    `"angle"` is that of the materials which have the key, by default between −90° and 90°."""
    compliance: Tables[ComplianceKeys] = []
    displacements: Tables[DisplacementsKeys] = []
    profile: Tables[ProfileKeys] = []
    force: Tables[ReactionKeys] = []
    peak_stress: Tables[PeakStressKeys] = []
    peak_pressure: Tables[PeakPressureKeys] = []
    load_case: Tables[LoadCase] = []


class DesignFile(CaseFile):
    """A case file with a table [design]."""

    t_is_optional = True

    design: DesignKeys = DesignKeys()

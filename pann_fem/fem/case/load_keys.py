"""The keys of the supports, loads and contacts in a case file."""

from typing import Annotated

from pann_fem._schema import Strings, Table, Tables


class LoadKeys(Table):
    """Every support, load and contact takes these two."""

    name: str | None = None
    """What the results call it; by default its region or its shape. Forces of one name are summed,
    and so are pressures on one region. Pressures on different regions may share a name if equal."""
    history: list | dict | None = None
    """Pairs of time and factor, joined by straight lines and held level beyond the ends. The
    default is `[[0, 0], [1, 1]]`, and `[[0, 1]]` acts in full from the start. Or a column of a
    table, as in `{ file = "pad.csv", column = "ux" }`."""


class HistoryFile(Table):
    """The factors of a load, as a machine has recorded them."""

    file: str
    """A table with a column `time`. Minutes and the like are converted to seconds."""
    column: str
    """The column of the factors. A length, a force or a stress is converted from the unit in its
    header to that of the case."""


class DisplacementKeys(LoadKeys):
    """A support. A component that is left out is free."""

    region: str
    """Where it acts."""
    x: float | str | None = None
    """A number or a formula."""
    y: float | str | None = None
    """Likewise."""
    z: float | str | None = None
    """Likewise."""


class RotationKeys(LoadKeys):
    """A support that turns rigidly."""

    region: str
    """Where it acts."""
    angle: float
    """In degrees."""
    axis: list | None = None
    """By default z."""
    centre: list | None = None
    """A point of the axis; by default the middle of the region."""
    components: str | None = None
    """Those that it prescribes; by default all. `"xy"` leaves z free."""


class RollerKeys(LoadKeys):
    """Faces slide on a rigid wall of the shape that they have at rest, flat or curved."""

    region: str
    """The faces."""
    value: float = 0.0
    """The wall's outward travel."""


class ForceKeys(LoadKeys):
    """A total force that keeps its direction."""

    region: str
    """The faces, cells, edges or points over which it is spread evenly."""
    value: list
    """Its components."""


class TractionKeys(LoadKeys):
    """A force per undeformed area that keeps its direction."""

    region: str
    """The faces."""
    value: list
    """Its components."""


class PressureKeys(LoadKeys):
    """A fluid's pressure, which follows the deformed surface and stops at a seal."""

    region: str
    """The faces that the fluid may reach."""
    value: float
    """Positive pushes on them."""
    inlet: list | None = None
    """A point on the wet side of a seal, or a list of them."""


class VolumeKeys(LoadKeys):
    """A cavity that is pumped to a volume. Its pressure is a result."""

    region: str
    """The cavity's wall."""
    ratio: float
    """The volume over that at rest."""


class GravityKeys(LoadKeys):
    """Weight."""

    acceleration: list
    """In m/s² if the case has a `length_unit`."""
    density: float
    """Per undeformed volume; in kg/m³ if the case has a `length_unit`."""
    region: str | None = None
    """The cells; by default all."""


class ObstacleKeys(LoadKeys):
    """A rigid body. It is fixed, unless it has a `move` or a `force`, or is `free`."""

    shape: str | None = None
    """`"plane"`, `"sphere"`, `"cylinder"`, or `"punch"`, which is flat and round."""
    file: str | None = None
    """In place of a shape: a surface (`.stl`, `.obj`, `.ply`, `.vtu`, `.vtk`). In 2D it is a table
    of `x` and `y` along the outline; repeat the first point to close it."""
    scale: float = 1.0
    """A factor on the coordinates in that file."""
    centre: list | None = None
    """That of a sphere or of a punch's face; any point of a plane or of a cylinder's axis.
    A free body turns about it, and its force acts there. For a `file` it is the centroid by
    default, and else a point after scaling."""
    radius: float | None = None
    """Of a sphere, a cylinder or a punch."""
    edge_radius: float | None = None
    """Of a punch's rounded edge."""
    normal: list | None = None
    """Of a plane or a punch, towards the part."""
    axis: list | None = None
    """Of a cylinder in 3D."""
    region: Annotated[str | list | None, Strings.NAMES] = None
    """The faces that may touch it; by default all."""
    move: list | None = None
    """Its displacement."""
    force: list | None = None
    """In place of that, the force that presses it. It slides along the line of the force."""
    free: Annotated[bool | list, Strings.NAMES] = False
    """`true`, or a list of `"x"`, `"y"`, `"z"`, `"rx"`, `"ry"` and `"rz"`: the motions that its
    forces decide. Its `force` is then a load such as its weight, and `move` acts along the rest."""
    friction: float = 0.0
    """Coulomb's coefficient."""


class ContactKeys(LoadKeys):
    """Faces of the part, or of its separate bodies, press on each other."""

    regions: Annotated[str | list | None, Strings.NAMES] = None
    """Those that may touch; by default the whole surface."""
    friction: float = 0.0
    """Coulomb's coefficient."""


class Loads(Table):
    """All that may act on a part."""

    displacement: Tables[DisplacementKeys] = []
    rotation: Tables[RotationKeys] = []
    roller: Tables[RollerKeys] = []
    force: Tables[ForceKeys] = []
    traction: Tables[TractionKeys] = []
    pressure: Tables[PressureKeys] = []
    volume: Tables[VolumeKeys] = []
    gravity: Tables[GravityKeys] = []
    obstacle: Tables[ObstacleKeys] = []
    contact: Tables[ContactKeys] = []

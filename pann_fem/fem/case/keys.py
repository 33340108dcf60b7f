"""The keys of a case file. The manual's reference is made from these classes."""

from typing import Annotated, Any, ClassVar

from pydantic import ConfigDict

from pann_fem._schema import OneOf, Strings, Table, Tables
from pann_fem.drawing.surface import VIEW
from pann_fem.fem.case.load_keys import Loads
from pann_fem.fem.linear import METHODS
from pann_fem.fem.material.plain import LAWS
from pann_fem.fem.mesh.domain import METRES
from pann_fem.fem.solver.part.discretisation import GEOMETRIES
from pann_fem.fem.solver.part.laws import PRESSURES
from pann_fem.fem.solver.path.stepping import CONTROLS, STABILITIES
from pann_fem.law.model import Model
from pann_fem.law.units import PASCALS

# What may vary in space: a number, a formula, or a table that names a file, an image or regions.
Graded = float | str | dict
INTERPOLATIONS = OneOf(("linear", "nearest"))


class Mesh(Table):
    """Give either `file`, or `box` and `cells`."""

    file: str | None = None
    """A mesh (`.msh`, `.inp`, `.vtu`, `.pvtu`, `.vtk`, `.xdmf`) or a CAD file (`.step`, `.stp`,
    `.brep`)."""
    tags: Annotated[str | list, Strings.NAMES] = []
    """For an `.xdmf` file: further `.xdmf` files with tags of that mesh."""
    cell_size: float | None = None
    """For a CAD file: the length of a cell's edges."""
    bonded: Annotated[Any, Strings.NAMES] = None
    """For a CAD file: `true`, which is the default, `false`, or lists of solids that are bonded."""
    tolerance: float | None = None
    """For a CAD file: gaps and overlaps below this length are closed."""
    solids: Annotated[Any, Strings.NAMES] = None
    """For a CAD file: the solids to take, such as `["solid1", "Lid"]`; by default all."""
    box: list | None = None
    """The two or three sizes of a box."""
    cells: list | None = None
    """Its divisions along each axis."""
    cell: str | None = None
    """For a box: `"triangle"` or `"tetrahedron"`, in place of quadrilaterals or hexahedra."""
    origin: list | None = None
    """The corner of the box with the lowest coordinates; by default zero."""
    void: Annotated[str | dict | None, Strings.FORMULAS] = None
    """For a box: where it is empty. With a formula, such as `"hypot(x, y) < 0.3"`, its cells are by
    default triangles or tetrahedra, which are fitted to the walls. With an image, they are by
    default its pixels or voxels."""


class VoidImage(Table):
    """The voids of a box, in an image or a stack of slices that fills it. x is right, and y up."""

    image: str
    """As for an image of t."""
    below: float | None = None
    """The void is what is darker than this, where black is 0 and white is 1; by default 0.5."""
    above: float | None = None
    """In place of that: the void is what is brighter than this."""


class Region(Table):
    """Whatever meets all conditions: a cell by its centre, and anything else by all its
    vertices."""

    name: str
    """The name of the new region."""
    kind: Annotated[str, OneOf(("cells", "faces", "edges", "points"))] = "faces"
    """Faces are those of the boundary."""
    of: Annotated[str | list | None, Strings.NAMES] = None
    """Take only from this region, or from several of one kind. Alone, it renames or joins them."""
    box: list | None = None
    """Two opposite corners, such as `[[0, 0, 5], [2, 2, 5]]`."""
    where: Annotated[str, Strings.FORMULAS] = "1"
    """A formula, such as `"hypot(x, y) < 4.001"`. Leave room for rounding."""


class FieldFile(Table):
    """Values at points or cells, in a table or in an `.xdmf`, `.vtu`, `.pvtu` or `.vtk` file."""

    file: str
    """Its name."""
    column: str | None = None
    """The column or the array; by default the parameter's name, or `t`."""
    interpolation: Annotated[str, INTERPOLATIONS] = "linear"
    """Outside the hull of the points, the nearest value holds."""


class FieldImage(Table):
    """Grey levels, in one image or in a stack of slices."""

    image: str
    """A PNG, TIFF, BMP, JPEG, PGM or `.npy` file, a pattern for many, or a folder of PNG files.
    Those of `pann-fem slices` need no other key."""
    black: float | None = None
    """The value of black; for t by default the lower end of its trained range."""
    white: float | None = None
    """The value of white; for t by default the upper end. Greys lie linearly between the two."""
    box: list | None = None
    """The two corners that the pixels fill; by default those of the mesh."""
    axes: str | None = None
    """The directions right and up in the image; by default `"xy"`. A stack rises along the
    third."""
    interpolation: Annotated[str, INTERPOLATIONS] = "nearest"
    """An image is sampled and not averaged, so blur a dithered one first."""


class FieldByRegion(Table):
    """A value for each region of cells."""

    regions: dict
    """By the name of a region: a number, a formula, a file or an image. The later region wins."""
    default: Graded | None = None
    """The value in all other cells."""


class FibreFamily(Table):
    """Fibres that bear only tension, after Holzapfel, Gasser and Ogden. Constants may vary as t."""

    direction: list | dict
    """Written like one axis. In a field file its name is `fibre_1`, `fibre_2` and so on."""
    k1: Graded
    """A stress. Fibres of modulus E in a share φ of the volume have `k1` = φ E / 4."""
    k2: Graded | None = None
    """How fast they stiffen; by default 0."""
    dispersion: Graded | None = None
    """From 0 for parallel fibres, which is the default, to 1/3 for randomly directed ones."""
    about: list | None = None
    """In place of the material's. With `[0, 0, -1]`, this family is the mirror image of another."""


class MaterialKeys(Table):
    """Give either a `model` and its t, or a `law` and its constants. Those may vary as t may."""

    model: str | None = None
    """A model file, or the name of a shipped model."""
    t: Any = None
    """The model's parameters, in the units of its data: a number, a formula, a field file, an image
    or a table of regions. Several parameters stand in a table by name, or in a list."""
    axes: list | dict | None = None
    """For an anisotropic model: the directions of material axes 1 and 2; by default x and y."""
    angle: Graded | None = None
    """In degrees: the axes and the fibres are turned by it. It may vary as t, and be designed."""
    about: list = [0, 0, 1]
    """The direction about which they turn, anticlockwise."""
    law: Annotated[str | None, OneOf(LAWS)] = None
    """A classical law, in place of a model."""
    shear_modulus: Graded | None = None
    """Of `neo_hooke` and `gent`."""
    youngs_modulus: Graded | None = None
    """In place of the shear modulus."""
    shore_a: Graded | None = None
    """In place of either, the hardness. It gives a rough modulus, and needs a `stress_unit`.
    Without a `law`, that is `neo_hooke`."""
    c10: Graded | None = None
    """Of `mooney_rivlin` and `yeoh`."""
    c01: Graded | None = None
    """Of `mooney_rivlin`."""
    c20: Graded | None = None
    """Of `yeoh`; by default 0."""
    c30: Graded | None = None
    """Of `yeoh`; by default 0."""
    jm: Graded | None = None
    """Of `gent`: the limit of I1 − 3."""
    mu: Graded | list | None = None
    """Of `ogden`, in Abaqus's convention, where they add up to the shear modulus."""
    alpha: Graded | list | None = None
    """Of `ogden`: the exponents."""
    poissons_ratio: Graded | None = None
    """Of a classical law, in place of the bulk modulus."""
    bulk_modulus: Graded | None = None
    """Of a classical law, or as a number for a model fitted as incompressible. By default it is 1
    GPa, and at least 1000 μ; without a `stress_unit`, the material is as good as incompressible."""
    prony: list | None = None
    """Of a classical law: pairs of a share of the shear modulus and a time in seconds, as in
    `[[0.5, 0.3], [0.2, 40]]`. The law's constants are then the instantaneous ones."""
    mullins: dict | None = None
    """Of a classical law: Ogden and Roxburgh's constants, as in `{ r = 2, m = 0.1, beta = 0.1 }`.
    m is a stress."""
    region: str | None = None
    """A region of cells; by default the whole mesh. Each cell has exactly one material."""
    fibres: Tables[FibreFamily] = []


class Probe(Table):
    """A place whose motion is tabulated. Give either `point` or `region`."""

    name: str | None = None
    """What the results call it."""
    point: list | None = None
    """A point of the undeformed part."""
    region: str | None = None
    """A region, for its mean displacement and the rigid rotation that fits its vertices best."""


class PlotKeys(Table):
    """A curve to draw in the picture, in place of the default one."""

    x: str | None = None
    """A column of the results, such as `"tip angle"`. A minus sign in front reverses it."""
    y: str | None = None
    """Likewise. One that is left out is that of the default curve."""
    contact: str | None = None
    """In place of `x` and `y`: the name of an obstacle or a contact, whose pressure is plotted
    along its surface, at the picture's step."""
    along: Annotated[str | None, OneOf("xyz")] = None
    """The axis for that; by default the one in which the contact is longest."""
    measured: str | None = None
    """A table of points to draw over the curve."""
    columns: Annotated[list | None, Strings.NAMES] = None
    """Its columns for x and y, by name or by number, if it has more than two."""
    scale: list = [1, 1]
    """Factors on the measured x and y, such as `[1, 0.5]` for half a part. No unit is converted."""


class Solver(Table):
    """How the equations are solved."""

    tolerance: float = 1e-8
    """That of Newton's method, relative to the displacement."""
    linear: Annotated[str, OneOf(METHODS)] = "auto"
    """A factorisation, or GMRES with multigrid. `"auto"` chooses by the part's size and shape."""
    quadrature_degree: int | None = None
    """The degree of the polynomials that are integrated exactly; by default twice `degree`."""
    stability: Annotated[str, OneOf(STABILITIES)] = "follow"
    """`"follow"` takes the buckled branch. `"report"` stays on the path, and marks unstable
    steps. `"off"` tests nothing."""
    control: Annotated[str, OneOf(CONTROLS)] = "load"
    """`"arc_length"` lets the load fall again, and so traces a snap-through."""
    pressure: Annotated[str, OneOf(PRESSURES)] = "auto"
    """That of mixed triangles and tetrahedra. `"auto"` takes the costlier discontinuous one for
    several materials, and for a t from regions, an image, cells, or a formula with a condition."""


class Output(Table):
    """Where the results go, and how they are drawn."""

    folder: str | None = None
    """By default `CASE-results`, beside the case."""
    view: list = list(VIEW)
    """Azimuth and elevation of a 3D picture, in degrees; z is up."""
    field: Annotated[str | list, Strings.NAMES] = "von_mises"
    """[What the picture shows](../results.md#the-fields-of-a-picture), or a list of several."""
    time: float | None = None
    """That of the picture, which must be one of the `steps`; by default the most loaded step."""
    animation: bool = False
    """Whether to write `animation.gif`."""


class MeshFile(Table):
    """As much of a case file as makes its mesh and its regions."""

    model_config = ConfigDict(extra="ignore")

    length_unit: Annotated[str | None, OneOf(METRES)] = None
    """The unit of the mesh. With it, forces are in N, and a STEP file is converted to it."""
    variables: dict = {}
    """Numbers by name, for every formula. Any number of the case may then be a formula of them, in
    quotes, and so may a later variable."""
    mesh: Mesh = Mesh()
    region: Tables[Region] = []


class CaseFile(Loads, MeshFile):
    """These keys come before the first table. Paths are relative to the case file."""

    model_config = ConfigDict(extra="forbid")
    t_is_optional: ClassVar[bool] = False

    version: int = 1
    """The version of the file's format."""
    geometry: Annotated[str, OneOf(GEOMETRIES)] = "3d"
    """In axisymmetry x is the radius and y the axis, and forces are for the whole ring."""
    thickness: float | None = None
    """Of a plane part; by default 1."""
    degree: int = 2
    """1 for linear displacement elements, 2 for quadratic ones."""
    mixed: bool | None = None
    """Whether to use displacement-pressure elements, which do not lock. By default they come in
    from a Poisson's ratio of 0.35 on."""
    stress_unit: Annotated[str | None, OneOf(PASCALS)] = None
    """All models are converted to it, and all loads are in it. By default it is the first
    model's."""
    steps: int | list = 10
    """The number of equal steps at which results are wanted, or their times. The solver adds steps
    where it needs them."""
    material: Tables[MaterialKeys] = []
    probe: Tables[Probe] = []
    curve: Tables[PlotKeys] = []
    solver: Solver = Solver()
    output: Output = Output()

    def stand_in(self, material: MaterialKeys) -> Model | None:
        """A model for a material whose law is yet to be found."""
        return None

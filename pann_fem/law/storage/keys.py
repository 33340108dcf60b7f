"""The keys of a model file. The manual's reference is made from these classes."""

from pann_fem._schema import Table, Tables


class Parameter(Table):
    """One component of t."""

    name: str
    """As the data called it."""
    range: list
    """Its least and its greatest value in the training data."""
    log_ratio: float = 1.0
    """Above 1, the network sees it on a logarithmic scale."""


class ArchitectureKeys(Table):
    """The structure of the law. Files of version 1 lack the keys that have a default."""

    kind: str
    """`"blend"`, one of the paper's types, `"frozen"`, or `"directional"` in files of version 2."""
    n_parameters: int
    """The length of t."""
    invariants: str
    """`"paper"`, `"norms"`, or `"powers"` for higher norms too."""
    incompressible: bool
    """Whether the network sees distortion alone."""
    width: int
    """The neurons in each hidden layer of the input-convex network."""
    depth: int
    """The number of those layers."""
    t_width: int
    """The same for the branch that sees t."""
    t_depth: int
    """The number of its layers."""
    materials: int
    """The number of functions of t that a blend's coefficients are made of."""
    gates: str
    """The activation of Type 3's gates."""
    monotone: list
    """For each parameter 1 (rising), −1 (falling) or 0 (free); empty if all are free."""
    normalisation: str
    """What cancels a compressible law's stress at rest: `"linear"` or `"floor"`."""
    scaled_materials: int = 1
    """How many functions of t after the first are multiplied by the first."""
    norms: list = []
    """The exponents of the higher norms."""
    symmetry: str = "isotropic"
    """The material's symmetry group."""
    fibres: list = []
    """The names of the families of neurons."""
    neurons: list = []
    """How many each family has."""
    branches: int = 0
    """The Maxwell branches that have a constant time of relaxation."""
    nonlinear_branches: int = 0
    """Those whose flow depends on the stress."""
    softening_terms: int = 0
    """The terms of the Mullins effect."""
    springs: str = "stretch"
    """What the energies of those three kinds see: `"stretch"`, `"cofactor"` or `"foam"`."""
    virgin: bool = False
    """Whether they are held as in a new material, which makes the law elastic."""
    operations: list = []
    """Of a frozen law, [the arithmetic](../methods/frozen.md#the-listing) from F and t to ψ. The
    sizes above then mean nothing."""


class Scales(Table):
    """What keeps the network's numbers near 1."""

    stress: float
    """It multiplies the energy."""
    inputs: list
    """They divide the invariants."""
    growth: float
    """The coefficient of the growth term."""


class SpreadKeys(Table):
    """What `model.draws` needs. It is null in files of version 1, and for the paper's types."""

    groups: list[dict] = []
    """Each holds, by the name of a weight, equally likely alternatives to it. A draw takes one from
    each group; one with fewer rows than the weight replaces only its first rows."""
    scatter: list
    """Values of σ. A draw scales the stress by exp(σ z), where z is a standard normal number."""


class ModelFile(Table):
    """One JSON object. A null stands for a key that is left out."""

    format: str
    """`"pann-fem-model"`."""
    version: int
    """From 1 to 4."""
    credit: str | None = None
    """The source of the training data."""
    stress_unit: str | None = None
    """Pa, hPa, kPa, MPa, GPa, bar, psi or ksi, if the data named one."""
    bulk_modulus: float | None = None
    """For an incompressible model, a fixed value in place of the assumed one."""
    seen: dict = {}
    """The range of the principal `stretch`, `I1`, `I2` and `J` in the training data."""
    coverage: dict | None = None
    """The measured settings of t, and how far each was deformed in each mode, how fast and for how
    long."""
    seed: int | None = None
    """That of the fit."""
    fit: dict = {}
    """Its settings, `warnings`, `verdict` and `errors`, in the unit of the training data."""
    weights: dict = {}
    """Nested lists by name. They are the weights as used, so their signs can be read."""
    parameters: Tables[Parameter] = []
    architecture: ArchitectureKeys
    scales: Scales
    spread: SpreadKeys | None = None

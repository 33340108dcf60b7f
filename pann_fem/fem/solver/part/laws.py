"""The laws of a problem: where each holds, and which form they need."""

import operator
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients, extract_type

from pann_fem.errors import InputError, PannWarning
from pann_fem.fem.material.fields import may_jump
from pann_fem.fem.material.law import Law, as_law
from pann_fem.fem.mesh.domain import Domain
from pann_fem.fem.parallel import warn

PRESSURES = ("auto", "continuous", "discontinuous")
# Between these Poisson's ratios, the mixed form takes over from the displacement form.
MIXED_FROM, MIXED_WHOLLY = 0.35, 0.45
Laws = list[tuple[Law, str | None]]


def by_region(domain: Domain, law: Any) -> Laws:
    """Pairs (law, region) that cover each cell once. The region None is the whole mesh."""
    named = law if isinstance(law, Mapping) else {None: law}
    pairs = [(as_law(one), name) for name, one in named.items()]
    require_cover(domain, [name for _, name in pairs], "material")
    return pairs


def require_cover(domain: Domain, regions: list[str | None], what: str) -> None:
    """Raise InputError unless each cell lies in exactly one of the regions."""
    count = np.zeros(len(domain.cells(None)), dtype=int)
    for name in regions:
        count[domain.cells(name)] += 1
    bare, shared = domain.mesh.comm.allreduce(np.array([(count == 0).sum(), (count > 1).sum()]))
    if shared:
        raise InputError(f"{shared} cells have more than one {what}: let no regions overlap.")
    if bare:
        others = [n for n in domain.region_names if domain.region(n).dim == domain.dim]
        left = ", ".join(name for name in others if name not in regions)
        raise InputError(f"{bare} cells have no {what}: give them one{f' ({left})' * bool(left)}.")


def mixed_share(laws: Iterable[Law]) -> float:
    """How much of the mixed form these laws need: it rises from 0 to 1 with Poisson's ratio."""
    nu = 0.5 - 1.5 / (3.0 * max(law.bulk_per_shear for law in laws) + 1.0)
    return float(np.clip(round((nu - MIXED_FROM) / (MIXED_WHOLLY - MIXED_FROM), 4), 0.0, 1.0))


def choose_mixed(domain: Domain, laws: Laws, geometry: str, mixed: bool | None) -> float:
    """The share of the mixed form. Plane stress never locks, since the thickness gives."""
    if geometry == "plane_stress":
        if mixed:
            raise InputError("plane stress needs no mixed form: leave mixed out.")
        return 0.0
    share = mixed_share(law for law, _ in laws) if mixed is None else float(mixed)
    if share and not any(law.has_mixed_form for law, _ in laws):
        raise InputError("the mixed form needs mixed_energy(F, p) of a law: add it.")
    if not share and any(law.nearly_incompressible for law, _ in laws):
        warn(
            domain.mesh.comm,
            "the material is nearly incompressible, so displacement elements lock and the part "
            "comes out too stiff: use the mixed form (leave mixed out, or set it to true).",
        )
    return share


def choose_jumps(domain: Domain, laws: Laws, mixed: bool, pressure: str) -> bool:
    """Whether the pressure must be able to jump between cells."""
    if pressure == "continuous" and mixed and not all(x.has_mixed_form for x, _ in laws):
        raise InputError("a law without mixed_energy needs a discontinuous pressure: leave it out.")
    if pressure != "auto" or not mixed:
        return pressure == "discontinuous"
    return len(laws) > 1 or may_jump(laws[0][0])


def jumps_by_position(laws: Laws) -> bool:
    """Whether a law has a condition on x, and no field that fixes the quadrature points."""
    given = [x for law, _ in laws for x in law.fields]
    fields = [field for x in map(ufl.as_ufl, given) for field in extract_coefficients(x)]
    conditions = [
        one for x in map(ufl.as_ufl, given) for one in extract_type(x, ufl.classes.Condition)
    ]
    fixed = any(field.ufl_element().is_quadrature for field in fields)
    return not fixed and any(extract_type(one, ufl.SpatialCoordinate) for one in conditions)


def density(law: Law, F: Any, p: Any) -> Any:
    """The energy density; that of the mixed form unless p is None."""
    with warnings.catch_warnings(action="ignore", category=PannWarning):  # of locking
        return law.energy(F) if p is None else law.mixed_energy(F, p)


def stress(law: Law, F: Any, p: Any) -> Any:
    """The first Piola-Kirchhoff stress that belongs to `density`."""
    with warnings.catch_warnings(action="ignore", category=PannWarning):
        return law.stress(F, p=p)


def moduli(domain: Domain, laws: Laws) -> dict[str, Any]:
    """The moduli at rest over the whole mesh, for a preconditioner. K only if all laws tell it."""
    mesh = domain.mesh
    each = {"shear_modulus": [law.shear_modulus(mesh) for law, _ in laws]}
    bulks = [
        law.bulk_modulus(mesh) if (own := law.pressure_modulus(mesh)) is None else own
        for law, _ in laws
    ]
    if not any(bulk is None for bulk in bulks):
        each["bulk_modulus"] = bulks
    if len(laws) == 1:
        return {key: values[0] for key, values in each.items()}
    space = fem.functionspace(mesh, ("DG", 0))
    insides = []
    for _, region in laws:
        insides.append(inside := fem.Function(space))
        inside.x.array[space.dofmap.list[domain.cells(region), 0]] = 1.0
        inside.x.scatter_forward()
    return {key: sum(map(operator.mul, insides, values)) for key, values in each.items()}

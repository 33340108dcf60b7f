"""The refusal of forces that go straight into a support, and of names that are ambiguous."""

from itertools import groupby

import numpy as np
import ufl
from dolfinx import fem

from pann_fem.errors import InputError
from pann_fem.fem.solver.loads.contribution import Setting
from pann_fem.fem.solver.loads.definitions import (
    Force,
    Gravity,
    Load,
    Pressure,
    Traction,
    Volume,
    corners,
)
from pann_fem.fem.solver.loads.forces import Fluid
from pann_fem.fem.solver.part.faces import dot, length, unit

Applied = Force | Traction | Gravity | Pressure | Volume


def require_effect(setting: Setting) -> None:
    """Raise InputError for a load that cannot deform the part. Collective."""
    setting.supports.require_effect()
    for load in setting.loads:
        if isinstance(load, Applied) and _idle(load, setting):
            raise InputError(
                f"{load.title} has no effect, since supports hold all that it acts on in its "
                "direction: put it on another region, or free that direction."
            )


def _idle(load: Applied, setting: Setting) -> bool:
    space = setting.supports.space
    domain = space.domain
    layout = space.layout
    total = space.domain.mesh.comm.allreduce
    region = domain.region(load.region)
    domain.mesh.topology.create_connectivity(region.dim, domain.dim)
    nodes = fem.locate_dofs_topological(layout.space, region.dim, region.entities)
    nodes = nodes[nodes < layout.owned]
    rollers = [one.holds() for one in setting.contributions if one.stiff]
    supported = setting.supports.held.any(1)
    for held, _ in filter(None, rollers):
        supported[held] = True
    if total(int((~supported[nodes]).sum())):
        return False
    if isinstance(load, Pressure | Volume):
        restraint = setting.restraint
        return bool(
            (restraint.clamped | restraint.sliding)[restraint.boundary.among(load.region)].all()
        )
    # At each node, the sum of n ⊗ n over the directions in which it is held.
    ways = setting.supports.held[:, :, None] * np.eye(domain.dim)
    for held, normals in filter(None, rollers):
        np.add.at(ways, held, normals[:, :, None] * normals[:, None])
    value = load.acceleration if isinstance(load, Gravity) else load.value
    directions = np.eye(domain.dim) if isinstance(value, ufl.core.expr.Expr) else [value]
    borne = ways[nodes] @ np.linalg.pinv(ways[nodes], rcond=1e-6)
    free = [length(one - dot(borne, one)) > 1e-6 for one in unit(np.array(directions, float))]
    return bool(np.any(directions)) and not total(int(np.sum(free)))


def require_names(setting: Setting) -> None:
    """Raise InputError where one name would stand for two things that cannot be added up."""
    names = [one.name for one in setting.contributions if one.name is not None]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(
            f"two contacts or rollers are called {name!r}: give each a name of its own."
        )
    fluids = [one for one in setting.contributions if isinstance(one, Fluid) and one.reported]
    fluids.sort(key=lambda one: (one.load.label, one.load.region))
    for name, named in groupby(fluids, lambda one: one.load.label):
        first, *others = (list(same) for _, same in groupby(named, lambda one: one.load.region))
        for same in others:
            if not _alike(first, same):
                raise InputError(
                    f"the pressures on {first[0].load.region!r} and {same[0].load.region!r} may "
                    f"differ, but both are called {name!r}: give each a name of its own."
                )
            for one in same:
                one.reported = False


def _alike(these: list[Fluid], those: list[Fluid]) -> bool:
    """Whether they add up to the same pressure at all times."""
    loads: list[Load] = [one.load for one in these + those]
    if any(isinstance(load, Volume) for load in loads):
        return False
    first, second = (
        [sum(one.value * one.load.factor(time) for one in fluids) for time in corners(loads)]
        for fluids in (these, those)
    )
    return bool(np.allclose(first, second, rtol=1e-9, atol=0.0))

"""The branches and the softening terms of a blend, from their weights."""

from collections.abc import Callable
from typing import NamedTuple

from pann_fem.law.memory.branches import Branches, Flow
from pann_fem.law.memory.point import Memory
from pann_fem.law.memory.softening import Softening
from pann_fem.law.memory.springs import FoamSpring, PowerSpring, Spring
from pann_fem.law.network.architecture import Architecture
from pann_fem.law.ops import Array, Ops

# The least power of a flow. With less, no strain would be small enough to relax as at rest.
LEAST_POWER = 0.25
# No time is shifted by more than this power of e, however far t is from its range.
_FURTHEST_SHIFT = 200.0


class MemoryForm(NamedTuple):
    """The attributes of an `Architecture` that tell of its memory."""

    branches: int
    nonlinear_branches: int
    softening_terms: int
    springs: str


def memory_of(
    arch: Architecture | MemoryForm,
    weight: Callable[..., Array],
    moduli: Array,
    shift: Array,
    ops: Ops,
) -> Memory | None:
    """With these moduli, (..., terms), and all times multiplied by exp(shift).

    `weight` gives an array of weights, by its name and its length.
    """
    all_branches = arch.branches + arch.nonlinear_branches
    if not all_branches + arch.softening_terms:
        return None

    def positive(name: str, size: int) -> Array:
        return weight(name, size, nonnegative=True, convex=True)

    def spring(kind: str, size: int) -> Spring:
        stiffening = positive(f"{kind}.stiffening", size)
        if arch.springs == "foam":
            return FoamSpring(stiffening)
        area = positive(f"{kind}.area", size) if arch.springs == "cofactor" else None
        return PowerSpring(stiffening, area)

    if all_branches:
        shift = shift - ops.relu(shift - _FURTHEST_SHIFT) + ops.relu(-_FURTHEST_SHIFT - shift)
    branches = []
    if n := arch.branches:
        log_time = weight("linear.log_time", n) + shift
        branches.append(Branches(moduli[..., :n], log_time, spring("linear", n)))
    if n := arch.nonlinear_branches:
        flow = Flow(
            weight("nonlinear.log_onset", n),
            positive("nonlinear.power", n) + LEAST_POWER,
            positive("nonlinear.hardening", n),
        )
        own = moduli[..., arch.branches : all_branches]
        log_time = weight("nonlinear.log_time", n) + shift
        branches.append(Branches(own, log_time, spring("nonlinear", n), flow))
    softening = None
    if n := arch.softening_terms:
        widths = positive("softening.m", n), positive("softening.beta", n)
        softening = Softening(moduli[..., all_branches:], spring("softening", n), *widths)
    return Memory(tuple(branches), softening)

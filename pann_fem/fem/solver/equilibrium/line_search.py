"""The line search of Newton's method, which keeps J positive, and the record of one solve."""

from dataclasses import dataclass, field

import numpy as np

from pann_fem.fem.solver.equilibrium.equations import Equations, Snapshot
from pann_fem.fem.solver.equilibrium.tangent import Tangent
from pann_fem.fem.solver.loads.contribution import Constraint

# A step that needs more halvings than these, in all, is cheaper to cut.
MAX_HALVINGS = 8


@dataclass
class Attempt:
    """How one Newton solve went.

    Attributes:
        failure: None if it converged.
        cut: After a failure, the share of the load step that is worth trying next.
        first_correction: Like a snapshot's values. From a converged state, it is the tangent.
        last: After a failure, the state at which it gave up.
    """

    iterations: int = 0
    halvings: int = 0
    failure: str | None = None
    cut: float = 0.5
    first_correction: np.ndarray = field(default_factory=lambda: np.zeros(0))
    last: Snapshot | None = None


def line_search(
    equations: Equations,
    tangent: Tangent,
    attempt: Attempt,
    change: np.ndarray,
    rises: dict[Constraint, float],
) -> float:
    """Halve the correction until no cell is inverted, move there, and return its share, or 0.

    No decrease of the residual is asked for. In slender and in nearly incompressible parts it
    rises by orders of magnitude on the shortest way to the solution.
    """
    state = equations.space.state.x
    start = state.array.copy()
    change = change[: len(start)]
    unknowns = {one: one.unknown for one in rises}
    share = min([1.0, *(one.longest_step(change, rises) for one in equations.contributions)])
    while attempt.halvings <= MAX_HALVINGS:
        state.array[:] = start + share * change
        for constraint, rise in rises.items():
            constraint.unknown = float(unknowns[constraint] + share * rise)
        if share == 1.0:
            supports = equations.supports
            state.array[supports.dofs] = supports.values.x.array[supports.dofs]
        if tangent.assemble_residual():
            return share
        share /= 2.0
        attempt.halvings += 1
    return 0.0

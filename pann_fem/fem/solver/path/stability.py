"""Whether an equilibrium is stable, and the mode in which it is not.

A state is stable if the stiffness has no negative eigenvalue, once the pressures and the
constraints are eliminated. The linear solver often knows their number. Where it does not, and for
the mode, Arnoldi's method looks for them in the inverse, where they stand apart from the rest.
"""

from dataclasses import dataclass

import basix
import numpy as np

from pann_fem.fem.solver.equilibrium.bordered import Bordered
from pann_fem.fem.solver.equilibrium.equations import Snapshot
from pann_fem.fem.solver.equilibrium.newton import Newton

# Steps of Arnoldi's method: before a state passes for stable, and to converge on a mode.
SEARCH, MOST = 16, 60
# A mode is a crease if it changes a length within one cell by this share of its amplitude.
CREASE = 0.5
# A free surface of rubber can crease below this stretch (Hohlfeld and Mahadevan 2011).
FOLDS = 0.65
# The share of a change that is slip, if an edge ratchets over the mesh.
RATCHET = 0.5
# A jerk changes the stored energy by less than this share.
JERK = 0.03


@dataclass(frozen=True, eq=False)
class Stability:
    """What the test found.

    Attributes:
        modes: The number of unstable modes, as far as it is known: at least one if there are any.
        mode: The one that is nearest to neutral, like a snapshot's values. Only if asked for.
    """

    modes: int
    mode: np.ndarray | None = None


def examine(newton: Newton, *, with_mode: bool = False) -> Stability:
    """Of the state that has just converged.

    The factors of its last iteration can judge it, but not with contact: they hold the pressures
    that were predicted for it, and no bound of friction. Nor can they convict the mixed form,
    whose element has modes of its own.
    """
    tangent, constraints = newton.tangent, newton.equations.constraints
    if not newton.equations.switches:
        count = _count(newton, Bordered(tangent, constraints))
        if count == 0 or (count and not with_mode and not newton.equations.space.mixed):
            return Stability(count)
    tangent.assemble_jacobian(symmetric=True)
    system = Bordered(tangent, constraints)
    count = _count(newton, system)
    if count == 0 or (count and not with_mode):
        return Stability(count)
    try:
        mode = _unstable_mode(newton, system, MOST if count else SEARCH)
    except np.linalg.LinAlgError:  # a matrix that cannot be solved with does not pass for stable
        return Stability(count or 1)
    if with_mode and mode is not None and is_crease(newton, mode) and tangent.stiffen():
        return examine(newton, with_mode=True)
    return Stability(count or int(mode is not None), mode)


def _count(newton: Newton, system: Bordered) -> int | None:
    """The inertia of a bordered matrix is that of its block and its Schur complement."""
    count = newton.tangent.negative_eigenvalues()
    if count is None or not np.isfinite(system.schur).all():
        return None
    multipliers = sum(constraint.multiplier for constraint in newton.equations.constraints)
    scale = np.sqrt(abs(np.diag(system.schur))) + 1e-300
    eigenvalues = np.linalg.eigvals(system.schur / np.outer(scale, scale)).real
    total = count + int((eigenvalues < 0.0).sum()) - multipliers
    return total if total >= 0 else None


def _unstable_mode(newton: Newton, system: Bordered, steps: int) -> np.ndarray | None:
    """The eigenvector of K⁻¹ diag K with the most negative eigenvalue, if there is one."""
    tangent, layout = newton.tangent, newton.equations.space.layout
    total = newton.equations.space.domain.mesh.comm.allreduce
    scale = np.zeros(tangent.owned)
    scale[tangent.free] = np.sqrt(abs(tangent.matrix.getDiagonal().array[tangent.free]))
    # Noise that is a function of the position is the same on any number of ranks.
    domain = newton.equations.space.domain
    phase = (layout.x[: layout.owned] - domain.bounds[0]) / domain.size
    phase = (phase @ [12.99, 78.23, 37.72][: domain.dim])[:, None] + np.arange(domain.dim)
    start = np.zeros(tangent.owned)
    start[tangent.moving] = np.sin(1e4 * np.sin(phase)).ravel()
    start *= scale > 0.0
    if not (size := np.sqrt(total(start @ start))):
        return None
    basis = [start / size]
    H = np.zeros((MOST + 1, MOST))
    found = None
    for k in range(MOST):
        v = scale * system.solve(scale * basis[k])[0]
        for _ in range(2):
            shares = total(np.array([one @ v for one in basis]))
            v = v - sum(map(np.multiply, shares, basis))
            H[: k + 1, k] = H[: k + 1, k] + shares
        H[k + 1, k] = np.sqrt(total(v @ v))
        values, vectors = np.linalg.eig(H[: k + 1, : k + 1])
        i = np.where(abs(values.imag) < 1e-3 * abs(values), values.real, np.inf).argmin()
        negative = (
            values[i].real < -1e-9 * abs(values).max() and abs(values[i].imag / values[i]) < 1e-3
        )
        found = vectors[:, i].real if negative else None
        exhausted = H[k + 1, k] <= 1e-13 * abs(H).max()
        converged = H[k + 1, k] * abs(vectors[-1, i]) < 1e-4 * abs(values[i])
        if exhausted or (converged if negative else k + 1 >= steps):
            break
        basis.append(v / H[k + 1, k])
    if found is None:
        return None
    v = sum(map(np.multiply, found * -np.sign(found[0]), basis))
    mode = newton.values_of(*system.solve(scale * v))
    return mode / newton.size_of(mode)


def is_ratchet(newton: Newton, change: np.ndarray) -> bool:
    """Whether a change is mostly a slip under a sharp edge, which feels the kinks between cells."""
    slips = [one.reading().slip_under_edges(change) for one in newton.equations.interfaces]
    return max(slips, default=0.0) > RATCHET * newton.size_of(change)


def is_slip_jump(newton: Newton, before: Snapshot) -> bool:
    """Whether the jump from `before` to here is only one by which faces slide.

    Friction gives way so, and meshed faces, which never conform exactly, slip by less than a cell.
    Unlike a snap, that leaves the part as strained as it was.
    """
    equations = newton.equations
    now = newton.equations.snapshot()
    change = now.values - before.values
    readings = [one.reading() for one in equations.interfaces]
    slips = [max(one.ripple(change), one.gross_slip()) for one in readings]
    if max(slips, default=0.0) <= RATCHET * newton.size_of(change):
        return False
    energies = []
    for state in (before, now):
        equations.restore(state)
        energies.append(equations.solid.stored_energy() - equations.solid.energy_at_rest())
    newton.tangent.assemble_residual()
    return abs(energies[1] - energies[0]) < JERK * max(energies)


def is_crease(newton: Newton, change: np.ndarray) -> bool:
    """Whether the mesh would decide what comes of a change of the state, rather than the part.

    So it is if the change strains single cells, whereas buckling only turns them; and if it peaks
    on a free surface that is compressed enough to fold, since that has no wavelength of its own.
    """
    equations = newton.equations
    rises = equations.rises(change)
    rolls = max((one.travel(rises) for one in equations.interfaces), default=0.0)
    if is_ratchet(newton, change) or rolls > newton.size_of(change):
        return False
    space = newton.equations.space
    comm = newton.equations.space.domain.mesh.comm
    layout = space.layout
    size = newton.size_of(change)
    cells = space.layout.space.dofmap.list
    x = layout.x + space.displacement()
    u = change[layout.nodes]
    most = 0.0
    for corner in range(len(basix.geometry(space.domain.mesh.basix_cell()))):
        dx = x[cells] - x[cells[:, [corner]]]
        du = u[cells] - u[cells[:, [corner]]]
        stretch = (dx * du).sum(-1) / (np.linalg.norm(dx, axis=-1) + 1e-300)
        most = abs(stretch).max(initial=most)
    behind, _, within = space.faces()
    faces = cells[behind[:, None], within]
    free = ~newton.equations.supports.held[faces].any(-1).all(-1)
    faces = faces[free & (abs(u[faces]).max((1, 2), initial=0.0) > 0.5 * size)]
    now, rest = (
        np.linalg.norm(y[faces[:, :, None]] - y[faces[:, None]], axis=-1) for y in (x, layout.x)
    )
    return bool(comm.allreduce(int(most > CREASE * size or (now < FOLDS * rest).any())))

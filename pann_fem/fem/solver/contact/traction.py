"""The pressure and the friction at the points of one side of a contact, and their derivatives.

The pressure at a point that has sunk in by d is k max(0, d + s). The shift s is one number for each
face: an augmented Lagrange multiplier, which brings the face's mean d to nearly nothing wherever
the whole face touches. It is eliminated, so the pressures are a function of the displacements.

Newton's method tells open from closed, and stick from slip, by the tractions that its last linear
solve predicted. Those that follow from the gaps are far off until the very end, since k is large.
"""

from typing import TYPE_CHECKING

import numpy as np

from pann_fem.fem.solver.contact.geometry.gaps import (
    Motion,
    Pairs,
    across,
    along,
    spread,
    summed_products,
)
from pann_fem.fem.solver.contact.memory import ContactMemory, places_of
from pann_fem.fem.solver.part.faces import dot, length, unit

if TYPE_CHECKING:
    from pann_fem.fem.solver.contact.side import Side

# The mean d of a face that touches everywhere, as a share of what k alone would allow.
GIVE = 1e-3
# Gaps below this share of a cell are rounding noise: such points touch.
NOISE = 1e-10
# Softening fades by this factor in each iteration.
RECOVERY = 5.0
# A correction is shortened if it turns the slip of points with this share of the friction.
MANY_TURN = 0.25


class Tractions:
    """The tractions at the closed points, and their linearisation.

    With the gap g, the penalty k and the multiplier λ of the point's face, the pressure is
    p = λ − k g. The shear is −k × slip while the point sticks, and μ p against the slip once it
    slips.

    Attributes:
        pressure, shear: On each point, per area at rest.
        slipping: Whether each does.
        is_idle: Whether no point is closed, or was before.
        changed: Whether any point has opened or closed, or begun or ceased to slip.
        drag: The share of their secant stiffness that slipping points have in the linearisation.
    """

    drag = 0.0

    def __init__(self, side: "Side", memory: ContactMemory, pairs: Pairs, motion: Motion) -> None:
        self.side = side
        self.memory = memory
        self.pairs = pairs
        self.motion = motion
        areas = side.points.areas
        self.group = pairs.point // areas.shape[1]
        self.area = areas.ravel()[pairs.point]
        self._k = side.penalties(memory)[self.group]
        # What the multiplier is divided by. Single nodes have none.
        self._open = areas.sum(1) * (1.0 + GIVE) - self.by_group(self.area)
        if side.points.faces is None:
            self._open[:] = np.inf
        self._shift = self.by_group(-self.area * pairs.gap) / self._open
        self.pressure = self._k * (self._shift[self.group] - pairs.gap)
        self._known, self._places = places_of(pairs.point, memory.point)
        self._predicted = np.maximum(self._recall(memory.pressure), 0.0)
        self._grip = memory.grip[self.group] + self._opposite(memory.grip)
        self._mu = side.friction * (1.0 + self._grip)
        own = np.arange(motion.weights.shape[1]) < side.points.nodes.shape[1]
        # For each node, the fluid's pressure on the other face, which it bears as well.
        self._relay = np.where(
            own, self._opposite(memory.relay)[:, None], memory.relay[self.group, None]
        )
        self._coulomb()
        self.is_idle = not (len(pairs.point) or len(memory.point)) and memory.softening == 1.0
        self.changed = not (
            np.array_equal(pairs.point, memory.point)
            and np.array_equal(self.slipping, memory.slipping)
        )

    def _coulomb(self) -> None:
        """Coulomb's law, linearised about a point of its graph near the predicted shear."""
        motion, mu, memory = self.motion, self._mu, self.memory
        if not self.side.friction:
            self._bound = self._k_slip = self._secant = mu
            self._way = self.shear = np.zeros_like(motion.normal)
            self.slipping = mu > 0.0
            return
        c = self.side.stiffness[self.group]
        known = self._known
        self._bound = mu * np.where(known, self._predicted, c * np.maximum(-self.pairs.gap, 0.0))
        last = across(self._recall(memory.shear), motion.normal)
        trial = last - c[:, None] * motion.slip
        excess = length(trial) - self._bound
        noise = c * NOISE * self.side.points.size[self.group]
        # A point whose slip turns round has leapt over the narrow range in which it sticks.
        turned = self._recall(memory.slipping) & (dot(trial, last) < 0.0)
        self.slipping = (excess > self._bound * c / self._k + noise) & ~turned & (mu > 0.0)
        self._way = unit(trial) * self.slipping[:, None]
        self._k_slip = self._k * (mu > 0.0)
        np.divide(self._bound * c, excess, out=self._k_slip, where=self.slipping)
        # One that may be about to stick pulls by no more than its bound, or it would drag the
        # others to and fro.
        slid = length(motion.slip)
        catching = (turned | ~known) & ~self.slipping & (c * slid > noise)
        self._secant = secant = self._bound / np.maximum(slid, 1e-300)
        self._k_slip = np.where(catching, np.minimum(self._k_slip, secant), self._k_slip)
        self.shear = (mu * self.pressure)[:, None] * self._way
        self.shear -= self._k_slip[:, None] * across(motion.slip, self._way)

    def add_residual(self, residual: np.ndarray, columns: np.ndarray) -> None:
        """To an array (nodes, dim); `columns` gives its row for each node."""
        if self.is_idle:
            return
        motion = self.motion
        force = self.area[:, None] * (self.pressure[:, None] * motion.normal + self.shear)
        nodal = motion.weights[:, :, None] * force[:, None]
        if self._relay.any():
            pushes = (self.area * self.pressure)[:, None] * motion.normal
            nodal += (self._relay * motion.weights)[:, :, None] * pushes[:, None]
        np.add.at(residual, columns[motion.nodes], -nodal)

    def _opposite(self, values: np.ndarray) -> np.ndarray:
        """From values by group, those of the faces that the points touch, if these are groups."""
        return values[self.pairs.face] if self.side.mutual else np.zeros(len(self.area))

    def jacobian(self, columns: np.ndarray, symmetric: bool) -> list[tuple[np.ndarray, np.ndarray]]:
        """The derivative of the residual: the rows of the groups' nodes, and blocks for them.

        `symmetric` keeps the bound of friction as it is.
        """
        motion = self.motion
        dim = self.motion.normal.shape[1]
        relative = spread(motion.weights, dim)
        d_depth, d_shear = self._derivatives()
        push = motion.normal + (0.0 if symmetric else self._mu[:, None]) * self._way
        d_force = push[:, :, None] * (self._k[:, None] * d_depth)[:, None] + d_shear
        d_force += self._predicted[:, None, None] * motion.d_normal
        left = [relative]
        right = [d_force]
        pushed = along(push, relative)
        relay = np.zeros_like(self._relay) if symmetric else self._relay
        if relay.any():
            left.append(spread(relay * motion.weights, dim))
            d_push = motion.normal[:, :, None] * (self._k[:, None] * d_depth)[:, None]
            right.append(d_push + self._predicted[:, None, None] * motion.d_normal)
            pushed = pushed + along(motion.normal, left[-1])
        if motion.slopes is not None and motion.d_foot is not None:
            force = (self._predicted * (1.0 + relay[:, -1]))[:, None] * motion.normal
            force += self._recall(self.memory.shear)
            left.append((force[:, None, None] @ spread(motion.slopes, dim))[:, :, 0])
            right.append(motion.d_foot)
        # The multiplier of a face couples all its points.
        left.append((self._k[:, None] * pushed)[:, None])
        right.append(((self.area / self._open[self.group])[:, None] * d_depth)[:, None])
        weighted = -self.area[:, None, None] * np.concatenate(left, axis=1)
        found = summed_products(
            weighted, np.concatenate(right, axis=1), self.group, columns[motion.nodes]
        )
        return [(nodes, (K + K.mT) / 2.0 if symmetric else K) for nodes, K in found]

    def after(self, change: np.ndarray, share: float = 1.0) -> ContactMemory:
        """With the tractions that are predicted once the nodes have moved by `change`.

        They take only this share of the way there from those that were predicted before.
        """
        if self.is_idle:
            return self.memory
        moves = change[self.motion.nodes].reshape(len(self.area), self.motion.d_slip.shape[2])
        d_depth, d_shear = self._derivatives()
        sunk = dot(d_depth, moves)
        lift = self.by_group(self.area * sunk) / self._open
        rise = self._k * (sunk + lift[self.group])
        shear = self.shear + dot(d_shear, moves[:, None]) + (self._mu * rise)[:, None] * self._way
        softening = np.maximum(self.memory.softening / RECOVERY, 1.0)
        return self.memory._replace(
            softening=softening,
            shift=np.maximum(self._shift + lift, 0.0) * softening / self.memory.softening,
            point=self.pairs.point,
            face=self.pairs.face,
            pressure=share * (self.pressure + rise) + (1.0 - share) * self._predicted,
            shear=share * shear + (1.0 - share) * self._recall(self.memory.shear),
            slipping=self.slipping,
        )

    def pressure_gradient(self, weights: np.ndarray) -> np.ndarray:
        """The derivative of Σ weight × pressure in the nodes of each pair, (m, L)."""
        direct = weights * self._k
        through_multiplier = self.area * (self.by_group(direct) / self._open)[self.group]
        return np.asarray((direct + through_multiplier)[:, None] * self._derivatives()[0])

    def first_reversal(self, change: np.ndarray) -> float:
        """The share of a correction after which a point should stick, if none does and many turn.

        With all points slipping, nothing in the Jacobian keeps the faces from running off.
        """
        if not len(self.area) or not self.slipping.all():
            return 1.0
        moves = change[self.motion.nodes].reshape(len(self.area), 1, -1)
        slid = -dot(self.motion.slip, self._way)
        back = dot(dot(self.motion.d_slip, moves), self._way)
        turning = (back > slid) & (slid > 0.0)
        forces = self.area * self._bound
        if forces @ turning <= MANY_TURN * forces.sum():
            return 1.0
        return float(min(1.0, 1.01 * (slid[turning] / back[turning]).min()))

    def committed(self, memory: ContactMemory) -> ContactMemory:
        """With each closed point anchored where its shear holds it now."""
        return memory._replace(anchored=self.pairs.point, lag=-self.shear / self._k[:, None])

    def forces(self, *, whole: bool = True) -> np.ndarray:
        """Along the normal at each point: with what it has taken over from a fluid, or without."""
        return np.asarray(self.area * self.pressure * (1.0 + whole * self._grip))

    def friction_in_use(self) -> float:
        """The sum of the shear forces. A point that has only just closed counts with its bound."""
        fresh = self._predicted == 0.0
        return float(self.area @ np.where(fresh, self._mu * self.pressure, length(self.shear)))

    def sticks(self) -> np.ndarray:
        """Whether each point did when the step converged, also in a state that was restored."""
        return np.asarray((self._mu > 0.0) & ~self._recall(self.memory.slipping))

    def loaded(self) -> np.ndarray:
        """The groups that bear more than rounding noise."""
        noise = 10.0 * NOISE * self._k * self.side.points.size[self.group]
        return np.unique(self.group[self.pressure > noise])

    def enclosed(self) -> np.ndarray:
        """Whether each face bears a load, as all its neighbours do.

        Such a face counts as closed all over, although a flat one touches a ball at one point.
        """
        nodes = self.side.points.nodes
        bearing = self.by_group(self.pressure > 0.0) > 0.0
        of_idle = np.bincount(nodes[~bearing].ravel(), minlength=nodes.max() + 1)
        return np.asarray(bearing & ~of_idle[nodes].any(1))

    def state(self) -> bytes:
        """Which points are closed, and which of them slip."""
        return self.pairs.point.tobytes() + self.slipping.tobytes()

    def depths(self) -> np.ndarray:
        """How far each group has sunk in, as a share of its cell."""
        depths = np.zeros(len(self._open))
        np.maximum.at(depths, self.group, -self.pairs.gap)
        return np.asarray(depths / self.side.points.size)

    def _derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Of d, (m, L), and of the shear at a fixed pressure, (m, dim, L)."""
        motion = self.motion
        d_depth = np.reshape(
            -motion.weights[:, :, None] * motion.normal[:, None], motion.d_slip.shape[::2]
        )
        sideways = across(motion.d_slip, self._way)
        d_shear = -self._k_slip[:, None, None] * sideways
        if self.drag:
            stiffness = self.drag * np.minimum(self._secant, self._k) * self.slipping
            d_shear -= stiffness[:, None, None] * (motion.d_slip - sideways)
        return d_depth, d_shear

    def _recall(self, values: np.ndarray) -> np.ndarray:
        result = np.zeros((len(self.area), *values.shape[1:]), values.dtype)
        result[self._known] = values[self._places]
        return result

    def by_group(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.group, values, len(self.side.stiffness)).astype(float)

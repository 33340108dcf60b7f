"""A resistance to slip, which keeps Newton's method from cycling between stick and slip."""

from collections.abc import Sequence

import numpy as np

from pann_fem.fem.solver.contact.traction import Tractions

# The factor by which it fades in each iteration.
FADING = 5.0


class SlipResistance:
    """It is in the Jacobian alone, as in Kačanov's method, and lasts for one solve.

    Attributes:
        share: Of their secant stiffness, which slipping points have in the Jacobian.
    """

    def __init__(self) -> None:
        self.share = 0.0
        self._seen: set[int] = set()

    def observe(self, sides: Sequence[Tractions], switching: bool) -> None:
        """It sets in once the points return to an earlier state, and fades while none changes."""
        state = hash(tuple(one.state() for one in sides))
        if switching and (self.share or state in self._seen):
            self.share = 1.0
        else:
            self.share /= FADING
        self._seen.add(state)

    def engage(self, sides: Sequence[Tractions]) -> bool:
        """Set in if all points slip, and so hold nothing in place. False if nothing changes."""
        slipping = np.concatenate([one.slipping for one in sides])
        if self.share == 1.0 or not len(slipping) or not slipping.all():
            return False
        self.share = 1.0
        return True

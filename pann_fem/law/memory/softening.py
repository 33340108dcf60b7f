"""The Mullins effect: springs that are softer below the greatest energy that they have held."""

from dataclasses import dataclass
from math import pi, sqrt

from pann_fem.law.measures.jet import Jet
from pann_fem.law.memory.springs import Spring
from pann_fem.law.memory.strain import ElasticStrain, Strain
from pann_fem.law.memory.tensors import IDENTITY
from pann_fem.law.ops import Array, Ops

# Above the rounding of a spring's energy, so that a point which is held counts as loading.
_LEAST_ENERGY = 1e-12


@dataclass(frozen=True)
class Softening:
    """Springs whose stress has the factor 1 − erf((W_max − W)/(m + β W_max)), along the last axis.

    That is Ogden and Roxburgh's factor for r = 1. Beside a spring that does not soften, it gives
    theirs for any r. W is the spring's own energy, at a shear modulus of 1.
    """

    modulus: Array
    spring: Spring
    m: Array
    beta: Array

    def potential(self, greatest: Array, strain: Strain, order: int) -> tuple[Jet, ElasticStrain]:
        """The energy of a step that begins with this W_max, as a jet in the invariants."""
        ops = strain.ops
        elastic = ElasticStrain(strain, IDENTITY, self.spring)
        W = elastic.energy(order)
        width = self._width(greatest)
        z = ops.relu(greatest - W.value) / width
        value = W.value + width * (_erf_integral(z, ops) - _erf_integral(greatest / width, ops))
        unloading = ops.step(greatest - W.value - _LEAST_ENERGY)
        curvature = 2.0 / sqrt(pi) * unloading * ops.exp(-z * z) / width
        return W.through(value, 1.0 - ops.erf(z), curvature).times(self.modulus), elastic

    def greatest(self, before: Array, strain: Strain) -> Array:
        """W_max, once this strain has been reached."""
        W = ElasticStrain(strain, IDENTITY, self.spring).energy().value
        return before + strain.ops.relu(W - before)

    def dissipated(self, greatest: Array, ops: Ops) -> Array:
        """Since the material was new. It never falls as W_max rises."""
        width = self._width(greatest)
        return self.modulus * width * _erf_integral(greatest / width, ops)

    def _width(self, greatest: Array) -> Array:
        return self.m + self.beta * greatest + _LEAST_ENERGY


def _erf_integral(z: Array, ops: Ops) -> Array:
    return z * ops.erf(z) + (ops.exp(-z * z) - 1.0) / sqrt(pi)

"""What the search minimises: the logarithm of the loss, plus a price for the size of the law."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pann_fem.data.arrays import groups
from pann_fem.law.measures.symmetry import PLATEAU
from pann_fem.train.blend.equations import StressEquations
from pann_fem.train.blend.fitter import Fit, Fitter
from pann_fem.train.blend.probes import path_states, work_rates
from pann_fem.train.blend.terms import Terms
from pann_fem.train.identifiability import shows_shape

# What the logarithm of the loss must fall by: for a neuron with one member; for each structure
# tensor of a new family; for a plateau, a family at a second angle, or a higher norm; and besides
# for the first higher norm.
_NEURON, _TENSOR, VARIETY, FIRST_NORM = 0.03, 0.015, 0.15, 0.6
# And for each factor of e by which the law's stress elsewhere exceeds all that was measured.
_EXCESS = 0.2


@dataclass(frozen=True)
class Scores:
    """Judges fits. Below a loss of `good_enough`, little is gained."""

    fitter: Fitter
    good_enough: float

    @property
    def count(self) -> float:
        """Of the numbers whose noise is in the loss."""
        return len(self.fitter.data.y)

    def price(self, terms: Terms) -> float:
        """Of their size, and by Akaike's criterion of what their unknowns gain from noise."""
        names = [one.family.name for one in terms.families]
        unknowns = sum(4 * len(one) + one.angles.size for one in terms.families)
        unknowns += len(terms.plain.norms) * (1 + _isotropic_neurons(terms))
        price = 2.0 * unknowns / self.count
        for one in terms.families:
            tensors = len(one.family.overlaps) * len(one.family.images)
            price += _NEURON * len(one) * np.sqrt(len(one.family.images)) + _TENSOR * tensors
        price += VARIETY * (
            len(names) - len(set(names)) + len(terms.plain.norms) + (PLATEAU in names)
        )
        price += _NEURON * max(_isotropic_neurons(terms) - 4, 0) ** 2
        # Fibres along an axis can mimic those at an angle.
        if any(one.family.angles for one in terms.families):
            price += VARIETY * sum(len(name) == 1 for name in names)
        price += FIRST_NORM * bool(terms.plain.norms)
        return price

    def score(self, fit: Fit) -> float:
        """The logarithm of the loss, and the price of the law.

        That includes how far its stress in other modes and directions exceeds all in the data.
        """
        usual = fit.coefficients.mean(axis=(0, 1))
        tested, elsewhere = (abs(one.columns(fit.terms) @ usual).max() for one in self._rates)
        excess = _EXCESS * np.log(max(elsewhere / (tested + 1e-300), 1.0))
        score = np.log(fit.loss + self.good_enough) + self.price(fit.terms) + excess
        return float(np.nan_to_num(score, nan=np.inf))

    @cached_property
    def _rates(self) -> list[StressEquations]:
        F, arch = self.fitter.data.states, self.fitter.architecture
        return [work_rates(arch, states) for states in (F, path_states(arch, F, (0.6,)))]

    def misfit(self, fit: Fit) -> float:
        """The part of the loss that is surely no noise.

        Along a curve, noise changes its sign from row to row, and a law's misfit does not.
        """
        data = self.fitter.data
        model = self.fitter.stresses(fit)
        if not self.fitter.go_on(fit.loss):
            return 0.0
        errors = np.zeros(data.rows.y.shape)
        errors[data.rows.used] = (model - data.y) * np.sign(model)
        certain, products = 0.0, []
        for states in groups(data.samples.curve):
            curve = data.samples[states]
            if data.rows.used[states, 1:].any() and shows_shape(curve):  # its order tells nothing
                certain += (errors[states] ** 2).sum()
                continue
            strain = curve.F[:, 0, 0] + curve.F[:, 0, 1]
            order = curve.past if curve.past[0] >= 0 else strain
            along = errors[states[np.unique(order, return_index=True)[1]]]
            products += (along[1:] * along[:-1]).sum(axis=1).tolist()
        return float(certain + sum(products) - np.linalg.norm(products))


def _isotropic_neurons(terms: Terms) -> int:
    return sum(len(one) for one in terms.families if not one.family.directional)

"""Step 1: the search for the terms. One neuron is added at a time, for as long as it pays.

Each batch has coefficients of its own, so the course of the law in t plays no part yet.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pann_fem.data.arrays import groups
from pann_fem.law.measures.symmetry import MATRIX, PLATEAU
from pann_fem.law.network.architecture import MAX_FAMILIES, POWERS
from pann_fem.train.blend.polish import Fit, Fitter
from pann_fem.train.blend.probes import path_states, work_rates
from pann_fem.train.blend.terms import Equations, Neurons, Terms
from pann_fem.train.identifiability import shows_shape

# What the logarithm of the loss must fall by: for a neuron with one member; for each structure
# tensor of a new family; for a plateau, a family at a second angle, or a higher norm; and besides
# for the first higher norm.
_NEURON, _TENSOR, _VARIETY, _POWERS = 0.03, 0.015, 0.15, 0.6
# And for each factor of e by which the law's stress elsewhere exceeds all that was measured.
_EXCESS = 0.2
# Each member of a family evaluates each of its neurons. So many are what a solve can afford.
_MOST_EVALUATIONS = 90
# A larger family can mimic several small ones, badly. It is tried only once those fail to help.
_SMALL_FAMILY = 6
# Trial neurons for each input of a family, and the places at which a new one's angles are tried.
_TRIALS, _PLACES = 24, 5


@dataclass(frozen=True)
class Search:
    """
    Attributes:
        names: The families that may be taken.
        width: The most neurons in each.
        finalists: How many of the best trial neurons are fitted before one is taken.
        iterations: The most of each such fit.
        good_enough: The loss below which little is gained.
        patience: How many neurons in a row may fail to pay.
    """

    fitter: Fitter
    names: Sequence[str]
    width: int
    finalists: int
    iterations: int
    good_enough: float
    patience: int
    rng: np.random.Generator

    def run(self, start: Fit, higher: Sequence[tuple[int, ...]]) -> Fit:
        """Higher norms are tried together, and then dropped where others can stand in.

        Those of F and those of cof F can pass for each other in two modes, and differ in a third.
        So each of these sets is tried alone before all are.
        """
        fit = self._pruned(self.grown(self._settled(start)))
        if not higher or self._misfit(fit) < 12.0 * self.good_enough:
            return fit
        fibres = tuple(one for one in fit.terms.families if one.family.directional)
        bare = Terms(fit.terms.plain, fibres)
        rich = min(map(self._with_isotropic_neurons, map(bare.with_norms, higher)), key=self._score)
        if np.log(fit.loss / rich.loss) > _VARIETY and self._misfit(rich) > 12.0 * self.good_enough:
            both = self._with_isotropic_neurons(bare.with_norms(POWERS))
            rich = both if np.log(rich.loss / both.loss) > _VARIETY else rich
        if np.log(fit.loss / rich.loss) > _POWERS:
            rich = self._pruned(self._with_fewer_norms(self.fitter.balanced(rich)))
            norms = rich.terms.plain.norms
            if len(norms) == 2 and norms[0] * norms[1] > 0:  # neighbours stand in for each other
                alone = (self._with_isotropic_neurons(bare.with_norms((p,))) for p in norms)
                rich = min([rich, *(x for x in alone if x.loss < 2.0 * rich.loss)], key=self._score)
        return self.fitter.balanced(min(fit, rich, key=self._score))

    def _with_isotropic_neurons(self, terms: Terms) -> Fit:
        return replace(self, names=(MATRIX, PLATEAU)).grown(self.fitter.solved(terms))

    def _price(self, terms: Terms) -> float:
        """Of their size, and by Akaike's criterion of what their unknowns gain from noise."""
        names = [one.family.name for one in terms.families]
        unknowns = sum(4 * len(one) + one.angles.size for one in terms.families)
        unknowns += len(terms.plain.norms) * (1 + _isotropic_neurons(terms))
        price = 2.0 * unknowns / len(self.fitter.data.y)
        for one in terms.families:
            tensors = len(one.family.overlaps) * len(one.family.images)
            price += _NEURON * len(one) * np.sqrt(len(one.family.images)) + _TENSOR * tensors
        price += _VARIETY * (
            len(names) - len(set(names)) + len(terms.plain.norms) + (PLATEAU in names)
        )
        price += _NEURON * max(_isotropic_neurons(terms) - 4, 0) ** 2
        if any(
            one.family.angles for one in terms.families
        ):  # fibres along an axis then mimic those
            price += _VARIETY * sum(len(name) == 1 for name in names)
        price += _POWERS * bool(terms.plain.norms)
        return price

    def _score(self, fit: Fit) -> float:
        """The logarithm of the loss, and the price of the law.

        That includes how far its stress in other modes and directions exceeds all in the data.
        """
        usual = fit.coefficients.mean(axis=(0, 1))
        tested, elsewhere = (abs(one.columns(fit.terms) @ usual).max() for one in self._rates)
        excess = _EXCESS * np.log(max(elsewhere / tested, 1.0))
        score = np.log(fit.loss + self.good_enough) + self._price(fit.terms) + excess
        return float(np.nan_to_num(score, nan=np.inf))

    @cached_property
    def _rates(self) -> list[Equations]:
        F, arch = self.fitter.data.states, self.fitter.architecture
        return [work_rates(arch, states) for states in (F, path_states(arch, F, (0.6,)))]

    def _misfit(self, fit: Fit) -> float:
        """The part of the loss that is surely no noise.

        Along a curve, noise changes its sign from row to row, and a law's misfit does not.
        """
        data, model = self.fitter.data, self.fitter.stresses(fit)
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
            along = errors[states[np.unique(strain, return_index=True)[1]]]
            products += (along[1:] * along[:-1]).sum(axis=1).tolist()
        return float(certain + sum(products) - np.linalg.norm(products))

    def _settled(self, fit: Fit) -> Fit:
        return self.fitter.settled(fit, self.iterations, 1e-2)

    def _roughly(self, terms: Terms) -> Fit:
        return self.fitter.polished(terms, self.iterations // 3, 3e-2)

    def grown(self, best: Fit) -> Fit:
        """More neurons are tried than pay, since two may help where one does not."""
        fit, failures = best, 0
        while failures <= self.patience and self._misfit(fit) > 0.4 * self.good_enough:
            trials = sorted(self._trials(fit, large=failures > 0), key=lambda trial: -trial[0])
            if not trials:
                break
            finalists = trials[: self.finalists * (1 + (failures > 0))]
            fitted = (self._roughly(terms) for _, terms in finalists)
            fit, failures = self._settled(min(fitted, key=self._score)), failures + 1
            if self._score(fit) < self._score(best):
                best, failures = fit, 0
        return self.fitter.balanced(best)

    def _pruned(self, fit: Fit) -> Fit:
        """Without the families, and then the neurons, that later ones have made needless."""
        for number in reversed(range(len(fit.terms.families))):
            count = len(fit.terms.families[number])
            parts: list[int | slice] = [slice(None), *reversed(range(count))]
            for which in parts[: count + (count > 1)]:
                neurons, families = fit.terms.families[number], len(fit.terms.families)
                fewer = fit.terms.with_family(number, neurons.without(which))
                # Its neighbours seldom make up for a neuron that the coefficients alone cannot.
                if self._score(self.fitter.solved(fewer, fit.loss)) < self._score(fit) + 2.0:
                    fit = self._better(fit, fewer)
                if len(fit.terms.families) < families:
                    break
        return fit

    def _with_fewer_norms(self, fit: Fit) -> Fit:
        """The weights of a norm go to its neighbour in Ogden's row of exponents.

        Those that stay are then tried at half and at twice their exponent.
        """
        for norm in sorted(fit.terms.plain.norms, key=lambda norm: self._load(fit, norm)):
            others = tuple(p for p in fit.terms.plain.norms if p != norm)
            heir = min((2, -2, *others), key=lambda p: abs(np.arcsinh(p) - np.arcsinh(norm)))
            fit = self._better(fit, fit.terms.with_norms(others, heir))
        for norm in sorted(fit.terms.plain.norms, key=abs, reverse=True):
            others = tuple(p for p in fit.terms.plain.norms if p != norm)
            for near in {norm // 2, 2 * norm} & set(POWERS) - set(others):
                if norm in fit.terms.plain.norms:
                    fit = self._better(fit, fit.terms.with_norms((*others, near), near))
        return fit

    def _load(self, fit: Fit, norm: int) -> float:
        """How much of the stress goes through a higher norm."""
        terms, i = fit.terms, 2 + fit.terms.plain.norms.index(norm)
        sizes = np.linalg.norm(self.fitter.data.equations.columns(terms), axis=0)
        loads = fit.coefficients.mean(axis=(0, 1)) * sizes
        load = loads[i]
        for one, place in zip(terms.families, terms.places, strict=True):
            if not one.family.directional:
                slopes = np.abs(one.W) * self.fitter.ranges(terms, one)
                load += loads[place] @ (slopes[:, i] / (slopes.sum(axis=1) + 1e-300))
        return float(load)

    def _better(self, fit: Fit, fewer: Terms) -> Fit:
        """Of a fit and of the one with fewer terms."""
        if not self.fitter.go_on(fit.loss):
            return fit
        other = self._roughly(fewer)
        if self._score(other) > self._score(fit) + _VARIETY:
            return fit
        other = self._settled(other)
        return other if self._score(other) < self._score(fit) else self.fitter.balanced(fit)

    def _trials(self, fit: Fit, *, large: bool) -> Iterator[tuple[float, Terms]]:
        """What one more neuron promises for its price, and the terms with it."""
        fitter, terms = self.fitter, fit.terms
        solution, hosts = fitter.solution(terms, fit.loss), list(self._hosts(terms, large))
        for number, options in hosts:
            gains, trials = [], []
            for host in options:
                W, bias = self._neurons(terms, host, _TRIALS * host.W.shape[1] // len(options))
                columns = fitter.data.equations.inputs(terms.plain, host).stresses(W, bias)
                columns = fitter.blocks(columns)
                new = solution.projected(columns)
                pulls = np.maximum(-solution.errors[:, None] @ new, 0.0)[:, 0]
                sizes = (new**2 + 0.1 * fit.loss * columns**2).sum(axis=1) + 1e-300
                gains += np.nan_to_num(pulls**2 / sizes).sum(axis=0).tolist()
                trials += [(host, *neuron) for neuron in zip(W, bias, strict=True)]
            # Each finalist of a family is the best of a part of its trials, so that they differ.
            for part in np.array_split(range(len(gains)), -(-self.finalists // len(hosts))):
                best = part[np.argmax(np.take(gains, part))]
                wider = terms.with_family(number, Neurons.plus(*trials[best]))
                price = self._price(wider) - self._price(terms)
                yield gains[best] / np.sqrt(price), wider

    def _hosts(self, terms: Terms, large: bool) -> Iterator[tuple[int, list[Neurons]]]:
        """The number of a family that may take a neuron, and that family at one or more angles."""
        room = _MOST_EVALUATIONS - sum(len(x) * len(x.family.images) for x in terms.families)
        for number, one in enumerate(terms.families):
            if (
                one.family.name in self.names
                and len(one) < self.width
                and len(one.family.images) <= room
            ):
                yield number, [one]
        present = [one.family.name for one in terms.families]
        for name in self.names if len(present) < MAX_FAMILIES - 4 else ():
            family = terms.empty_family(name).family
            small = len(family.images) <= _SMALL_FAMILY and len(family.overlaps) < 2
            is_new = family.angles or name not in present
            if is_new and len(family.images) <= room and (small or large):
                # Angles from 0° to 90° are u from −0.2 to 0.2.
                strata = self.rng.permuted(np.tile(range(_PLACES), (family.angles, 1)), axis=1).T
                places = 0.38 * ((strata + self.rng.uniform(size=strata.shape)) / _PLACES - 0.5)
                places = places if family.angles else places[:1]
                yield len(present), [terms.empty_family(name, u) for u in places]

    def _neurons(self, terms: Terms, host: Neurons, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The weights and biases of neurons that lean on few inputs, and bend within the data."""
        rng, inputs, count = self.rng, host.W.shape[1], 2 * count + self.finalists
        likely = self.fitter.slope_costs(host) ** -0.5
        W = rng.dirichlet(likely / likely.sum(), count)
        if not host.family.directional:  # two neighbours in Ogden's row of exponents
            places = np.argsort(np.argsort([2, -2, *terms.plain.norms]))
            distances = abs(places - rng.uniform(0.0, places.max(), (count, 1)))
            W[:, : len(places)] = np.clip(1.5 - 2.0 * distances, 0.0, 1.0)
            W[:, len(places) :] = abs(rng.standard_cauchy((count, inputs - len(places))))
        seen = self.fitter.seen(terms, host)
        W = (W + 1e-3) * seen
        if not terms.plain.incompressible:
            W[:, -1] *= rng.choice([-1.0, 1.0], count)
        W /= self.fitter.ranges(terms, host)
        x = self.fitter.data.equations.inputs(terms.plain, host).x
        z = x.reshape(-1, inputs) @ W.T
        top = np.maximum(z.max(axis=0), 0.1 * np.ptp(z, axis=0)) + 1e-12
        # Half of them look only as far as some row, since small strains count as much as large.
        nearer = np.maximum(z[rng.integers(len(z), size=count), range(count)], 0.02 * top)
        top = np.where(rng.uniform(size=count) < 0.5, top, nearer)
        rise = np.exp(rng.uniform(np.log(1.5), np.log(30.0), count))
        bias = -rise * rng.uniform(-0.2, 1.1, count)
        bias /= np.maximum(rise / 10.0, 1.0) ** rng.integers(2, size=count)
        if host.family.directional and not seen.all():
            # Strips do not show a fibre in compression, where it is taken to be slack.
            rise, bias = np.where(bias > -0.2 * rise, [[300.0], [0.0]], [rise, bias])
        return W * (rise / top)[:, None], bias


def _isotropic_neurons(terms: Terms) -> int:
    return sum(len(one) for one in terms.families if not one.family.directional)

"""Random trial neurons, and what each promises to gain if the law takes it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pann_fem.law.network.architecture import MAX_FAMILIES
from pann_fem.train.blend.fitter import Fit, Fitter
from pann_fem.train.blend.scores import Scores
from pann_fem.train.blend.terms import Neurons, Terms

# Each member of a family evaluates each of its neurons. So many are what a solve can afford.
_MOST_EVALUATIONS = 90
# A larger family can mimic several small ones, badly. It is tried only once those fail to help.
_SMALL_FAMILY = 6
# Trial neurons for each input of a family, and the places at which a new one's angles are tried.
_TRIALS, _PLACES = 24, 5


@dataclass(frozen=True)
class Candidates:
    """Proposes the next neuron.

    Attributes:
        names: The families that may be taken.
        width: The most neurons in each.
        finalists: How many of the best trial neurons are fitted before one is taken.
    """

    fitter: Fitter
    scores: Scores
    names: Sequence[str]
    width: int
    finalists: int
    rng: np.random.Generator

    def trials(self, fit: Fit, *, large: bool) -> Iterator[tuple[float, Terms]]:
        """What one more neuron promises for its price, and the terms with it."""
        fitter, terms = self.fitter, fit.terms
        solution = fitter.solution(terms, fit.loss)
        hosts = list(self._hosts(terms, large))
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
                price = self.scores.price(wider) - self.scores.price(terms)
                yield gains[best] / np.sqrt(price), wider

    def assortment(self, terms: Terms, count: int) -> Terms:
        """With so many more trial neurons for each input of each family that may be taken."""
        for _, options in self._hosts(Terms(terms.plain), large=True):
            for host in options:
                trials = self._neurons(terms, host, count * host.W.shape[1] // len(options) // 2)
                terms = terms.with_family(len(terms.families), host.plus(*trials))
        return terms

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
        rng = self.rng
        inputs = host.W.shape[1]
        count = 2 * count + self.finalists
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

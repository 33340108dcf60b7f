"""Other laws that fit the data alike, and part ways beyond its strains and in other modes.

Each aims at the fitted law times a random factor, which is 1 at the tests and varies more with the
distance from them. For that, every term is replaced by a non-negative mixture of all terms and of
a few spare ones, and these are then balanced against each other. So each is as polyconvex and as
monotone as the fitted law. That law holds the places of the spare terms too, with the coefficient
zero, so that all share their compiled code.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from pann_fem.law.measures.schatten import EXPONENTS
from pann_fem.law.measures.symmetry import FAMILIES, MATRIX
from pann_fem.train.blend.coefficients import Measurements
from pann_fem.train.blend.probes import Probes, probes, unmeasured
from pann_fem.train.blend.terms import Terms

COUNT = 40
# The strains at which they aim, as shares of the data's greatest.
STRAINS = (0.03, 0.2, 0.45, 0.7, 1.0, 1.2, 1.45)
# The neurons to choose the spare ones from, in units of the data's range of their input: how
# steeply each rises, and where it bends.
_CHOICES = np.array(
    [(12.0, 1.15), (8.0, 0.65), (1.5, 0.0), (5.0, 0.3), (10.0, 0.1), (30.0, 0.03), (100.0, 0.0)]
)
# The spare neurons without a direction, if one mode was measured, and if more were.
_SPARES = 3, 1
# The relative error that is borne where the law was measured.
_CLOSEST = 0.001
# No alternative aims further from the law than this many times its stress.
FURTHEST = 3.0
# A family of the law gets a spare neuron if it has no more members than this.
_FEW_MEMBERS = 4


@dataclass(frozen=True, eq=False)
class Alternatives:
    """Laws that meet the tests alike, and differ where nothing was measured.

    Attributes:
        terms: Those of each alternative. They differ only in the weights of the spare neurons.
        own: The places of the law's terms among those.
        mixtures: From the law's coefficients to each alternative's, (COUNT, terms, law's terms).
    """

    terms: list[Terms]
    own: np.ndarray
    mixtures: np.ndarray


def alternatives(
    data: Measurements,
    terms: Terms,
    coefficients: np.ndarray,
    misfit: float,
    rng: np.random.Generator,
    *,
    one_mode: bool,
) -> Alternatives:
    """For the laws that have these coefficients, (g, terms), and miss their tests by `misfit`."""
    found = probes(data, terms, coefficients, STRAINS)
    tested = np.concatenate([found.F[found.measured], data.states[:: len(data.states) // 200 + 1]])
    root = unmeasured(found, tested, terms.plain.symmetry)
    tolerance = _CLOSEST + 0.15 * misfit + 0.033 * np.linalg.norm(root, axis=1)
    # A single term may be further off, since the others can make up for it.
    of_a_term = tolerance + 0.15 * misfit
    fields = root @ rng.normal(size=(len(root), COUNT // 2))
    # On the data, the curve tilts from small strains to large ones by about the misfit.
    strain = np.log(np.linalg.norm(found.F - np.eye(3), axis=(1, 2)))
    fields += np.outer(strain - np.quantile(strain, 0.7), misfit * rng.normal(size=COUNT // 2))
    # A goal below zero pulls a law down as hard as a high one pulls it up. One that is further out
    # would be bought with errors at the tests.
    factors = 1.0 + np.clip(np.hstack([fields, -fields]), -FURTHEST, FURTHEST)

    pool = TermPool(terms, found, tested, one_mode=one_mode)
    columns = np.nan_to_num(found.equations.columns(pool.terms))
    stresses = columns[:, pool.own] @ coefficients.T
    problems = {}
    for j, term in enumerate(pool.own):
        # A term must be matched most closely at the setting where it bears the most.
        weight = (coefficients[:, j] / stresses).max(axis=1)
        if np.abs(weight * columns[:, term]).max() > 0.01 and not terms.of_volume[j]:
            problems[j] = _Replacement((weight / of_a_term)[:, None] * columns, term, factors)
    each = []
    mixtures = []
    every = np.ones(len(pool.terms.names), bool)
    for n in range(COUNT):
        loads = sum((one.loads(n, every) for one in problems.values()), 0.0 * every)
        kept = pool.best(loads)
        mixture = np.eye(len(kept))[:, pool.own]
        for j, one in problems.items():
            mixture[:, j] = one.loads(n, kept) / one.sizes
        parts = (coefficients @ mixture.T)[:, None] * columns / stresses.T[..., None]
        mixture *= _balance(parts, factors[:, n], tolerance, pool.terms.of_volume)[:, None]
        each.append(pool.only(kept))
        mixtures.append(mixture[kept])
    return Alternatives(each, (np.cumsum(kept) - 1)[pool.own], np.array(mixtures))


def _balance(
    parts: np.ndarray, goal: np.ndarray, tolerance: np.ndarray, held: np.ndarray
) -> np.ndarray:
    """A factor on each term that brings the whole law nearest to its goal, at all settings.

    So fibres can take over from the matrix, and the errors of the terms do not add up at the tests.

    Args:
        parts: The terms' shares of the fitted law's stress, (g, p, terms).
        held: The terms that keep the factor 1.
    """
    A = (parts / tolerance[:, None]).reshape(-1, len(held))
    y = np.tile(goal / tolerance, len(parts)) - A[:, held].sum(axis=1)
    free = ~held & A.any(axis=0)
    factors = np.ones(len(held))
    # Where nothing speaks for a change, a factor stays at 1.
    A = np.vstack([A[:, free], np.eye(free.sum())])
    y = np.append(y, factors[free])
    factors[free] = nnls(A, y, maxiter=50 * len(held))[0]
    return factors


class _Replacement:
    """Mixtures of the weighted columns A that meet one of them times each column of factors."""

    def __init__(self, A: np.ndarray, term: int, factors: np.ndarray) -> None:
        # No term may take a huge coefficient because it is all but invisible here.
        self.sizes = np.maximum(np.linalg.norm(A, axis=0), 1e-6 * np.linalg.norm(A[:, term]))
        Q, self._R = np.linalg.qr(np.vstack([A / self.sizes, 1e-3 * np.eye(A.shape[1])]))
        itself = 1e-3 * self.sizes[term] * Q[len(A) + term]
        self._goals = (A[:, [term]] * factors).T @ Q[: len(A)] + itself

    def loads(self, number: int, among: np.ndarray) -> np.ndarray:
        """The coefficients times the sizes of their columns."""
        loads = np.zeros(len(among))
        loads[among] = nnls(self._R[:, among], self._goals[number], maxiter=50 * len(among))[0]
        return loads


class TermPool:
    """The law's terms, and after the neurons of a family those that its spares are chosen from.

    In one mode, two more norms are so high that they part from the plain ones early in the tests.
    """

    def __init__(self, terms: Terms, found: Probes, tested: np.ndarray, *, one_mode: bool) -> None:
        strain = np.abs(np.log(np.linalg.svd(tested, compute_uv=False))).max()
        p = min(EXPONENTS[2:], key=lambda p: abs(np.log(p * strain / 9.0)))
        may_add = one_mode and terms.plain.invariants != "paper" and not terms.plain.norms
        pool = terms.with_norms((p, -p)) if may_add else terms
        axes = [name for name in FAMILIES[terms.plain.symmetry] if len(name) == 1]
        own = [one.family for one in terms.families if one.family.directional]
        fibres = [*axes, *(one.name for one in own if len(one.images) <= _FEW_MEMBERS)]
        spares = {MATRIX: _SPARES[not one_mode]} | dict.fromkeys(fibres, 1)
        measured = found.equations[found.measured]
        choices = {}
        for name in spares:
            number, host = pool.host(name)
            reach = measured.inputs(pool.plain, host).x.max(axis=(0, 1), initial=0.0)
            inputs = 1 if host.family.directional else len(pool.plain.invariant_set.norms)
            first = len(host)
            for i in range(inputs):
                # Only a fibre or a higher norm may wake early.
                rise, bend = _CHOICES[: None if i >= 2 or host.family.directional else 3].T
                top = max(reach[i], 0.3 * strain if host.family.directional else 1e-6)
                host = host.plus(np.outer(rise / top, np.arange(len(reach)) == i), -rise * bend)
            pool = pool.with_family(number, host)
            choices[name] = (number, first)
        self.terms = pool
        self._spares = [
            (np.arange(pool.places[number].start + first, pool.places[number].stop), spares[name])
            for name, (number, first) in choices.items()
        ]
        added = [2, 3] if may_add else []
        others = np.concatenate([added, *(places for places, _ in self._spares)])
        self.own = np.setdiff1d(np.arange(len(pool.names)), others)

    def best(self, loads: np.ndarray) -> np.ndarray:
        """Marks all terms but the spare neurons that bear the least."""
        kept = np.ones(len(loads), bool)
        for places, count in self._spares:
            kept[places[np.argsort(-loads[places], kind="stable")[count:]]] = False
        return kept

    def only(self, kept: np.ndarray) -> Terms:
        families = (
            replace(one, W=one.W[kept[place]], bias=one.bias[kept[place]])
            for one, place in zip(self.terms.families, self.terms.places, strict=True)
        )
        return replace(self.terms, families=tuple(families))

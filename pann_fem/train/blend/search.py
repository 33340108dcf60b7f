"""Step 1: the search for the terms. One neuron is added at a time, for as long as it pays.

Each batch has coefficients of its own, so the course of the law in t plays no part yet.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pann_fem.law.measures.symmetry import MATRIX, PLATEAU
from pann_fem.law.network.architecture import POWERS
from pann_fem.train.blend.candidates import Candidates
from pann_fem.train.blend.fitter import Fit, Fitter
from pann_fem.train.blend.scores import FIRST_NORM, VARIETY, Scores
from pann_fem.train.blend.terms import Terms
from pann_fem.train.blend.turning import PLANES, as_one_turning_family

# Sets of higher norms to try. The sharpest follow the greatest and the least stretch alone.
OF_F, OF_COFACTOR = (tuple(p for p in POWERS if sign * p > 0) for sign in (1, -1))
SHARPEST = max(POWERS), min(POWERS)


@dataclass(frozen=True)
class Search:
    """Grows a law by its best candidates, and prunes it.

    Attributes:
        iterations: The most of each such fit.
        patience: How many neurons in a row may fail to pay.
    """

    fitter: Fitter
    scores: Scores
    candidates: Candidates
    iterations: int
    patience: int

    def run(self, start: Fit, higher: Sequence[tuple[int, ...]]) -> Fit:
        """Higher norms are tried together, and then dropped where others can stand in.

        Those of F and those of cof F can pass for each other in two modes, and differ in a third.
        So each of these sets is tried alone before all are.
        """
        fit = self._with_turning_fibres(self._pruned(self.grown(self._converged(start))))
        if not (higher and self._is_poor(fit)):
            return fit
        fibres = tuple(one for one in fit.terms.families if one.family.directional)
        bare = replace(fit.terms, families=fibres)
        rich = min(
            map(self._with_isotropic_neurons, map(bare.with_norms, higher)), key=self.scores.score
        )
        if np.log(fit.loss / rich.loss) > VARIETY and self._is_poor(rich):
            both = self._with_isotropic_neurons(bare.with_norms(POWERS))
            rich = both if np.log(rich.loss / both.loss) > VARIETY else rich
        if np.log(fit.loss / rich.loss) > FIRST_NORM:
            rich = self._pruned(self._with_fewer_norms(self.fitter.relinearised(rich)))
            norms = rich.terms.plain.norms
            if len(norms) == 2 and norms[0] * norms[1] > 0:  # neighbours stand in for each other
                alone = (self._with_isotropic_neurons(bare.with_norms((p,))) for p in norms)
                rich = min(
                    [rich, *(x for x in alone if x.loss < 2.0 * rich.loss)], key=self.scores.score
                )
        return self.fitter.relinearised(min(fit, rich, key=self.scores.score))

    def _is_poor(self, fit: Fit) -> bool:
        """Whether its misfit is worth a trial of higher norms."""
        return self.scores.misfit(fit) > 12.0 * self.scores.good_enough

    def _with_turning_fibres(self, fit: Fit) -> Fit:
        """Fibres whose angle changes with t may have been taken as one family for each setting."""
        for plane in (name for name in PLANES if name in self.candidates.names):
            while terms := as_one_turning_family(self.fitter, fit, plane):
                # Fibres along an axis would at once take over a part of the turn again.
                other = self._only(MATRIX, plane).grown(self._converged(self.fitter.solved(terms)))
                other = self._pruned(self.grown(other))
                if not self.scores.score(other) < self.scores.score(fit) - VARIETY:
                    fit = self.fitter.relinearised(fit)
                    break
                fit = self.fitter.relinearised(other)
        return fit

    def _with_isotropic_neurons(self, terms: Terms) -> Fit:
        return self._only(MATRIX, PLATEAU).grown(self.fitter.solved(terms))

    def _only(self, *names: str) -> "Search":
        """The search that may take neurons of these families alone."""
        return replace(self, candidates=replace(self.candidates, names=names))

    def _converged(self, fit: Fit) -> Fit:
        return self.fitter.converged(fit, self.iterations, 1e-2)

    def _roughly(self, terms: Terms) -> Fit:
        return self.fitter.polished(terms, self.iterations // 3, 3e-2)

    def grown(self, best: Fit) -> Fit:
        """More neurons are tried than pay, since two may help where one does not."""
        fit, failures = best, 0
        while failures <= self.patience and self.scores.misfit(fit) > 0.4 * self.scores.good_enough:
            trials = sorted(
                self.candidates.trials(fit, large=failures > 0), key=lambda trial: -trial[0]
            )
            if not trials:
                break
            finalists = trials[: self.candidates.finalists * (1 + (failures > 0))]
            fitted = (self._roughly(terms) for _, terms in finalists)
            fit = self._converged(min(fitted, key=self.scores.score))
            failures += 1
            if self.scores.score(fit) < self.scores.score(best):
                best, failures = fit, 0
        return self.fitter.relinearised(best)

    def _pruned(self, fit: Fit) -> Fit:
        """Without the families, and then the neurons, that later ones have made needless."""
        for number in reversed(range(len(fit.terms.families))):
            count = len(fit.terms.families[number])
            parts: list[int | slice] = [slice(None), *reversed(range(count))]
            for which in parts[: count + (count > 1)]:
                neurons = fit.terms.families[number]
                families = len(fit.terms.families)
                fewer = fit.terms.with_family(number, neurons.without(which))
                # Its neighbours seldom make up for a neuron that the coefficients alone cannot.
                without = self.fitter.solved(fewer, fit.loss)
                if self.scores.score(without) < self.scores.score(fit) + 2.0:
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
        terms = fit.terms
        i = 2 + fit.terms.plain.norms.index(norm)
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
        if self.scores.score(other) > self.scores.score(fit) + VARIETY:
            return fit
        other = self._converged(other)
        if self.scores.score(other) < self.scores.score(fit):
            return other
        return self.fitter.relinearised(fit)

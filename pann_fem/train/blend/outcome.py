"""The weights of a fitted blend and of its draws, as the model file holds them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pann_fem.law.network.layers import weight_specs
from pann_fem.law.storage.spread import MAX_SCATTER, Spread
from pann_fem.train.blend.alternatives import Alternatives, alternatives
from pann_fem.train.blend.coefficients import Measurements
from pann_fem.train.blend.continuation import continued
from pann_fem.train.blend.over_t.projection import SmoothCoefficients
from pann_fem.train.blend.terms import LEAST_GROWTH, Terms
from pann_fem.train.fit_setup import Outcome, unscaled_law

# No law is softer than this share of its data, however far t is from its range.
_LEAST_SHARE = 1e-7
Weights = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class FittedLaws:
    """The laws at a few settings, (g, terms), their data, and their relative misfit."""

    terms: Terms
    coefficients: np.ndarray
    data: Measurements
    misfit: float
    one_mode: bool

    def least(self) -> np.ndarray:
        """The coefficients that keep a law from vanishing."""
        terms, names = self.terms, self.terms.names
        of_shape = np.isin(names, terms.closed) & ~terms.of_volume
        shear = max((self.coefficients @ of_shape).min(), 1e-3)
        bulk = max((self.coefficients @ terms.of_volume).min(), shear)
        return _LEAST_SHARE * (shear * (names == "stretch") + bulk * (names == "quadratic"))

    def alternatives(
        self, terms: Terms, onto: np.ndarray, rng: np.random.Generator
    ) -> Alternatives:
        """For wider terms, to whose coefficients the matrix `onto` leads."""
        coefficients = self.coefficients @ onto.T
        return alternatives(
            self.data, terms, coefficients, self.misfit, rng, one_mode=self.one_mode
        )


@dataclass(frozen=True, eq=False)
class Mixing:
    """How a blend's coefficients follow from t: the sizes of its architecture, and its weights.

    Attributes:
        mix: Those with a row for each term.
    """

    sizes: dict[str, Any]
    mix: Weights
    of_t: Weights

    @classmethod
    def constant(cls, fitted_laws: FittedLaws) -> "Mixing":
        """Of the one law among the fitted laws."""
        sizes: dict[str, Any] = {"t_width": 1, "materials": 1, "scaled_materials": 0}
        mix = {"mix.base": fitted_laws.coefficients[0] + fitted_laws.least()}
        specs = weight_specs(replace(fitted_laws.terms.architecture, **sizes))
        of_t = {
            name: np.zeros(x.shape)
            for name, x in specs.items()
            if name.startswith(("t", "amount", "shift"))
        }
        if "mix.W" in specs:
            mix["mix.W"] = np.zeros(specs["mix.W"].shape)
        return cls(sizes, mix, of_t)

    @classmethod
    def graded(cls, fitted_laws: FittedLaws, law: SmoothCoefficients) -> "Mixing":
        features = law.features
        sizes = {
            "t_width": features.sigmoids,
            "materials": len(law.theta),
            "scaled_materials": law.scaled,
        }
        mix = {"mix.base": fitted_laws.least(), "mix.W": law.mixing(len(fitted_laws.terms.names))}
        return cls(sizes, mix, features.sigmoid_weights() | features.weights(law.theta))

    def outcome(self, terms: Terms, spread: Spread | None = None) -> Outcome:
        law = unscaled_law(replace(terms.architecture, **self.sizes), LEAST_GROWTH)
        return Outcome(law, [terms.weights() | self.of_t | self.mix], {}, spread)


def constant_outcome(
    fitted_laws: FittedLaws, scatter: np.ndarray, rng: np.random.Generator
) -> Outcome:
    return _outcome(fitted_laws, Mixing.constant(fitted_laws), [], scatter, rng)


def graded_outcome(
    fitted_laws: FittedLaws,
    law: SmoothCoefficients,
    drawn: np.ndarray,
    scatter: np.ndarray,
    rng: np.random.Generator,
) -> Outcome:
    """`drawn` holds θ of each draw of the trend."""
    mixing = Mixing.graded(fitted_laws, law)
    return _outcome(fitted_laws, mixing, [law.features.weights(drawn)], scatter, rng)


def _outcome(
    fitted_laws: FittedLaws,
    mixing: Mixing,
    groups: list[Weights],
    scatter: np.ndarray,
    rng: np.random.Generator,
) -> Outcome:
    terms, onto = continued(fitted_laws.terms, fitted_laws.coefficients, fitted_laws.data.states)
    mix = {name: onto @ W for name, W in mixing.mix.items()}
    others = fitted_laws.alternatives(terms, onto, rng)
    neurons = [one.weights() for one in others.terms]
    mixed = {name: others.mixtures @ W for name, W in mix.items()}
    for name in neurons[0]:
        each = np.array([one[name] for one in neurons])
        if np.ptp(each, axis=0).any():
            mixed[name] = each
    spread = Spread(
        tuple({name: _shortened(W) for name, W in group.items()} for group in (*groups, mixed)),
        _shortened(np.minimum(scatter, MAX_SCATTER)),
    )
    terms = others.terms[0]
    mix = {name: np.eye(len(terms.names))[:, others.own] @ W for name, W in mix.items()}
    return replace(mixing, mix=mix).outcome(terms, spread)


def _shortened(W: np.ndarray) -> np.ndarray:
    """Seven digits of each alternative are enough, and halve the file."""
    short = np.zeros(W.shape)
    short[W != 0.0] = [float(f"{number:.7g}") for number in W[W != 0.0]]
    return short

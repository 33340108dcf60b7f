"""From a fit to parts to a law that is smooth in t, and to the other laws that the tests allow."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from pann_fem.train.blend.alternatives import COUNT, FURTHEST, STRAINS, Alternatives, TermPool
from pann_fem.train.blend.coefficients import GroupedRows
from pann_fem.train.blend.fitter import Fit
from pann_fem.train.blend.outcome import FittedLaws, Mixing, constant_outcome, graded_outcome
from pann_fem.train.blend.over_t.features import Features
from pann_fem.train.blend.over_t.projection import (
    ProjectionProblem,
    SmoothCoefficients,
    project,
    project_draws,
)
from pann_fem.train.blend.parts.fitter import UNIT, PartFitter
from pann_fem.train.blend.probes import probes, unconditioned
from pann_fem.train.blend.terms import Terms
from pann_fem.train.fit_setup import Outcome
from pann_fem.train.levenberg import Prior, levenberg_marquardt

# The probes of one setting count as so many independent ones.
_INDEPENDENT_PROBES = 8
# The settings at which the laws are compared.
_SETTINGS = 5


class _MixedProjection:
    """The errors of smooth coefficients in the mixed rows."""

    def __init__(self, fitter: PartFitter, law: SmoothCoefficients, terms: Terms) -> None:
        equations = fitter.data.equations
        R = equations.columns(terms)[:, None, law.terms]
        self._fitter = fitter
        self.rows = ProjectionProblem(law.features, equations.t, R, np.zeros((len(R), 1)), law)
        self.floor = fitter.floor
        self.squared = self.rows.squared
        with np.errstate(divide="ignore"):
            precision = np.tile(law.features.spread**-2.0, (len(law.theta), 1))
        precision[0] *= 0.3
        self.prior = Prior(UNIT * precision.ravel(), *np.zeros((2, precision.size)))

    def residuals(self, theta: np.ndarray, which: np.ndarray) -> np.ndarray:
        return self._fitter.errors_of(self.rows.residuals(theta, which)[0])[None]

    def jacobian(self, theta: np.ndarray, which: np.ndarray) -> Iterator[np.ndarray]:
        yield self._fitter.blocks(np.concatenate(list(self.rows.jacobian(theta, which)), axis=1)[0])


@dataclass(frozen=True, eq=False)
class PartLaws(FittedLaws):
    """A law that meets the tests.

    Attributes:
        in_rows: Its coefficients in each of the fitter's rows, (rows, terms).
        smooth: Those as functions of t; None if t does not vary.
    """

    fitter: PartFitter
    in_rows: np.ndarray
    smooth: SmoothCoefficients | None

    @classmethod
    def of(cls, fitter: PartFitter, fit: Fit, features: Features | None) -> "PartLaws":
        terms, data = fit.terms, fitter.data
        x = data.equations.t
        in_rows = fitter.partition.at(fit.coefficients, x)
        if features is None:
            return cls(terms, in_rows[:1], data, 0.0, False, fitter, in_rows, None)
        settings, which = np.unique(x, axis=0, return_inverse=True)
        blocks = GroupedRows(which.ravel(), len(settings))
        R, y = blocks(data.equations.columns(terms)), blocks(fitter.stresses(fit))
        guess = fitter.partition.at(fit.coefficients, settings)
        law = project(terms, features, settings, R, y, guess, 2e-3, fitter.go_on)
        problem = _MixedProjection(fitter, law, terms)
        (vector,), _ = levenberg_marquardt(
            problem,
            problem.rows.vector[None],
            problem.prior,
            iterations=150,
            tolerance=2e-3,
            go_on=fitter.go_on,
        )
        law = replace(law, theta=problem.rows.theta(vector))
        in_rows = np.zeros_like(in_rows)
        in_rows[:, law.terms] = law.at(x)
        some = np.lexsort(x.T)[np.linspace(0, len(x) - 1, _SETTINGS).astype(int)]
        return cls(terms, in_rows[some], data, 0.0, False, fitter, in_rows, law)

    @property
    def stresses(self) -> np.ndarray:
        return np.asarray((self.data.equations.columns(self.terms) * self.in_rows).sum(axis=1))

    def bare(self) -> Outcome:
        """Without its continuation and its draws."""
        mixing = Mixing.graded(self, self.smooth) if self.smooth else Mixing.constant(self)
        return mixing.outcome(self.terms)

    def whole(self, scatter: np.ndarray, rng: np.random.Generator) -> Outcome:
        if not self.smooth:
            return constant_outcome(self, scatter, rng)
        return graded_outcome(
            self, self.smooth, self._trends(self.smooth, len(scatter), rng), scatter, rng
        )

    def _trends(self, law: SmoothCoefficients, count: int, rng: np.random.Generator) -> np.ndarray:
        """θ of so many draws. They have the logarithms of stress that Laplace's method gives."""
        problem = _MixedProjection(self.fitter, law, self.terms)
        vector = problem.rows.vector
        (J,) = next(problem.jacobian(vector[None], np.zeros(1, int)))
        root = np.linalg.qr(
            np.vstack([J, np.diag(np.sqrt(np.minimum(problem.prior.fixed, 1e30)))]), mode="r"
        )
        steps = np.linalg.solve(root, np.sqrt(UNIT) * rng.normal(size=(len(vector), count // 2))).T
        anchors = law.features.anchors
        found = probes(self.data, self.terms, self.coefficients, (0.25, 0.75))
        columns = abs(found.equations.columns(self.terms)[:, law.terms])

        def logarithms(step: np.ndarray) -> np.ndarray:
            return np.log(
                replace(law, theta=problem.rows.theta(vector + step)).at(anchors) @ columns.T
            )

        changes = (
            np.array([logarithms(1e-5 * step) - logarithms(-1e-5 * step) for step in steps]) / 2e-5
        )
        changes = np.clip(np.concatenate([changes, -changes]), -3.0, 3.0)
        each = np.broadcast_to(columns, (len(anchors), *columns.shape))
        return project_draws(law, each, np.sqrt(found.importance), changes)

    def alternatives(
        self, terms: Terms, onto: np.ndarray, rng: np.random.Generator
    ) -> Alternatives:
        """Each is fitted to the measurements with new noise, and is drawn towards a random law.

        That is randomised maximum likelihood. A law's own term gets a factor, and any term may come
        in with a coefficient that follows the stiffness.
        """
        fitter, symmetry = self.fitter, terms.plain.symmetry
        coefficients = self.coefficients @ onto.T
        found = probes(self.data, terms, coefficients, STRAINS)
        pool = TermPool(terms, found, self.data.states, one_mode=symmetry == "isotropic")
        at_probes = np.nan_to_num(found.equations.columns(pool.terms))
        stiffness = abs(at_probes[found.measured][:, pool.own]).mean(axis=0) * ~terms.of_volume

        def columns(of_pool: np.ndarray, c: np.ndarray) -> np.ndarray:
            return np.hstack([of_pool[:, pool.own] * c, of_pool * (c @ stiffness)[..., None]])

        in_rows = np.nan_to_num(self.data.equations.columns(pool.terms))
        of_tests = fitter.blocks(columns(in_rows, self.in_rows @ onto.T))[0] / np.sqrt(UNIT)
        root = unconditioned(found, symmetry)
        tolerance = np.linalg.norm(root, axis=1) * np.sqrt(
            len(coefficients) * len(root) / _INDEPENDENT_PROBES
        )
        shares = [
            columns(at_probes, c) / (at_probes[:, pool.own] @ c)[:, None] for c in coefficients
        ]
        A = np.vstack([of_tests, *(one / tolerance[:, None] for one in shares)])
        own = len(pool.own)
        sizes = np.maximum(np.linalg.norm(A, axis=0), 1e-9)
        Q, R = np.linalg.qr(np.vstack([A / sizes, 1e-7 * np.eye(len(sizes))]))
        itself = np.append(np.ones(own), np.zeros(len(sizes) - own))

        noise = rng.normal(size=(COUNT // 2, len(of_tests)))
        fields = np.clip(rng.normal(size=(COUNT // 2, len(root))) @ root.T, -FURTHEST, FURTHEST)
        shifts = np.hstack([noise, np.tile(fields / tolerance, len(coefficients))]) @ Q[: len(A)]
        each, mixtures = [], []
        for goal in R @ (sizes * itself) + np.vstack([shifts, -shifts]):
            kept = pool.best(nnls(R, goal, maxiter=100 * len(R))[0][own:])
            among = np.append(np.ones(own, bool), kept)
            factors = np.zeros(len(R))
            factors[among] = nnls(R[:, among], goal, maxiter=100 * len(R))[0] / sizes[among]
            mixture = np.outer(factors[own:], stiffness)
            mixture[pool.own, np.arange(own)] += factors[:own]
            each.append(pool.only(kept))
            mixtures.append(mixture[kept])
        return Alternatives(each, (np.cumsum(kept) - 1)[pool.own], np.array(mixtures))

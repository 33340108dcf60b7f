"""One iteration of a calibration: its equations about the present law, and the fit to those."""

from dataclasses import dataclass, replace

import numpy as np

from pann_fem.data.dataset import Dataset
from pann_fem.data.parts import Parts, Solution
from pann_fem.data.response import relative_error, responses
from pann_fem.law.measures.symmetry import FAMILIES
from pann_fem.law.model import Model
from pann_fem.law.network.architecture import POWERS, Architecture
from pann_fem.law.network.scaling import scaling
from pann_fem.train import identifiability
from pann_fem.train.blend.candidates import Candidates
from pann_fem.train.blend.coefficients import furthest_apart
from pann_fem.train.blend.fitter import Fitter, neo_hooke
from pann_fem.train.blend.over_t.features import Features
from pann_fem.train.blend.parts.equations import Basis, OverT, PartEquations, independent, variance
from pann_fem.train.blend.parts.fitter import OF_CURVES, UNIT, PartFitter, PartScores
from pann_fem.train.blend.parts.laws import PartLaws
from pann_fem.train.blend.probes import logarithmic_strain
from pann_fem.train.blend.scores import Scores
from pann_fem.train.blend.search import OF_COFACTOR, OF_F, Search
from pann_fem.train.blend.terms import Terms
from pann_fem.train.options import BLEND
from pann_fem.train.samples import Samples, squared_norms
from pann_fem.train.scales import Scales
from pann_fem.train.weighting import samples_of
from pann_fem.train.workers import Workers

# So many states stand for those of the parts, and so many for those of the curves.
STATES = 300
# Trial neurons in the basis, for each input of a family.
ASSORTMENT = 10
# Of the polynomials in t: those of the search, and those of the basis.
DEGREES = 3, 6
# No curve is taken to be known better than this.
BEST_CURVE = 0.003
# As in a fit of curves: the most iterations of a refinement, and the trial neurons that get one.
ITERATIONS, FINALISTS = 40, 4
# New terms must score so much better than the present ones, whose forms are compiled.
NEW_TERMS = 0.02


@dataclass(frozen=True)
class Calibration:
    """What stays the same in all iterations.

    Attributes:
        architecture: Without terms.
        untested: The axes along which no family may lie.
        names, unit, bulk_modulus: Those of the model.
    """

    parts: Parts
    curves: Dataset | None
    architecture: Architecture
    scales: Scales
    untested: list[str]
    names: tuple[str, ...]
    unit: str | None
    bulk_modulus: float | None
    workers: Workers
    seed: int

    def generator(self, key: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, key])

    @property
    def families(self) -> list[str]:
        every = FAMILIES[self.architecture.symmetry]
        return [name for name in every if identifiability.is_tested(name, self.untested)]

    @property
    def varies(self) -> np.ndarray:
        return np.array([low < high for low, high in self.scales.ranges], bool)

    def features(self) -> Features | None:
        if not self.varies.any():
            return None
        x = np.outer(np.linspace(-1.0, 1.0, 5), self.varies)
        return Features(x, self.architecture.directions, self.generator(1))

    def model_of(self, laws: PartLaws) -> Model:
        record = laws.bare().record(self.names, self.scales, self.unit)
        return Model(replace(record, bulk_modulus=self.bulk_modulus))

    def samples_of_curves(self) -> Samples | None:
        if not self.curves:
            return None
        samples = samples_of(self.curves, self.scales, self.architecture.symmetry)
        samples = samples.evened().thinned(STATES)
        if self.architecture.incompressible:
            return identifiability.without_volume_change(samples)
        return samples

    def loss_of_curves(self, model: Model) -> float:
        if not self.curves:
            return 0.0
        tests = self.curves.series
        errors = map(relative_error, tests, (one.P for one in responses(model, tests)))
        return float(np.mean(np.square(list(errors))))


@dataclass(frozen=True, eq=False)
class Iterate:
    """A law, and the parts as it solves them. The start has no `laws`."""

    model: Model
    solution: Solution
    loss_of_curves: float
    laws: PartLaws | None = None

    def deviance(self, kept: float = 1.0) -> float:
        """−2 ln of its likelihood, where each table has its own variance; as for `variance`."""
        tables = self.solution.comparisons
        of_parts = sum(independent(one) * np.log(variance(one, kept)) for one in tables)
        return float(of_parts + OF_CURVES * np.log(kept * self.loss_of_curves + BEST_CURVE**2))


@dataclass(frozen=True, eq=False)
class _Stiffness:
    """A model's shear modulus at scaled settings, over that in mid-range."""

    model: Model
    ranges: tuple[tuple[float, float], ...]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        arrays = scaling(self.ranges)
        t = arrays["t_centre"] + arrays["t_radius"] * np.vstack([x, 0.0 * x[:1]])
        moduli = self.model.shear_modulus(t)
        return np.asarray(moduli[:-1] / moduli[-1])


class Linearised:
    """About the iterate that the parts have solved last. `kept` is as for `variance`."""

    def __init__(self, calibration: Calibration, at: Iterate, kept: float = 1.0) -> None:
        self._calibration = calibration
        self._at = at
        arch = calibration.architecture
        stiffness = _Stiffness(at.model, calibration.scales.ranges)
        self._over_t, finer = (OverT(calibration.varies, n, stiffness) for n in DEGREES)
        self._states = _representatives(calibration, at)
        self._terms = at.laws.terms if at.laws else Terms(arch)
        basis, rows = self._basis(finer)
        comparisons = at.solution.comparisons
        self._variances = [variance(one, kept) for one in comparisons]
        changes = calibration.parts.changes(basis)
        self._equations = PartEquations.of(comparisons, changes, rows, self._variances)
        self._weight = OF_CURVES / (kept * at.loss_of_curves + BEST_CURVE**2)

    def _basis(self, over_t: OverT) -> tuple[Basis, np.ndarray]:
        """Of the present terms, all norms, and trial neurons."""
        calibration = self._calibration
        terms = self._terms.with_norms(POWERS)
        about = neo_hooke(terms, self._states, over_t)
        fitter = Fitter(self._states, over_t, about, lambda _: True, one_mode=False)
        rng = calibration.generator(3)
        trials = Candidates(fitter, Scores(fitter, 0.0), calibration.families, 1, 1, rng)
        terms = trials.assortment(terms, ASSORTMENT)
        return Basis.of(terms, over_t, calibration.scales, fitter.data.equations)

    def chi_squared(self, other: Iterate) -> float:
        """Of any iterate, with the variances of this one."""
        pairs = zip(other.solution.comparisons, self._variances, strict=True)
        of_parts = sum(float(one.errors @ one.errors) / v for one, v in pairs)
        return of_parts + self._weight * other.loss_of_curves

    def fitted(self, damping: float, *, search: bool) -> PartLaws:
        """The present terms are refined. With `search`, better ones may take their place."""
        calibration = self._calibration
        calibration.workers.stage("neurons", 20 * ITERATIONS)
        start = neo_hooke(Terms(calibration.architecture), self._states, self._over_t)
        fitter = PartFitter(
            self._states,
            self._equations,
            calibration.samples_of_curves(),
            self._weight,
            damping,
            self._over_t,
            start,
            calibration.workers.go_on,
        )
        scores = PartScores(fitter, UNIT)
        fit = fitter.converged(fitter.solved(self._terms), ITERATIONS, 3e-3)
        if search:
            rng = calibration.generator(0)
            trials = Candidates(fitter, scores, calibration.families, BLEND.width, FINALISTS, rng)
            found = Search(fitter, scores, trials, ITERATIONS, 1).run(start, (OF_F, OF_COFACTOR))
            found = fitter.converged(found, ITERATIONS, 3e-3)
            is_better = scores.score(found) < scores.score(fit) - NEW_TERMS
            fit = fitter.relinearised(found if is_better else fit)
            self._terms = fit.terms
        return PartLaws.of(fitter, fit, calibration.features())

    def promise(self, laws: PartLaws) -> tuple[float, float, float]:
        """The χ² that they gain and leave by the equations, and the square of their step."""
        equations = self._equations
        errors = laws.fitter.errors_of(laws.stresses)[laws.fitter.undamped]
        left = float(errors @ errors) / UNIT
        now = float(equations.errors @ equations.errors) + self._weight * self._at.loss_of_curves
        step = (laws.stresses - laws.data.y)[-equations.matrix.shape[1] :]
        return now - left, left + equations.floor, float(step @ step) + 1e-300


def _representatives(calibration: Calibration, at: Iterate) -> Samples:
    """States that are spread over all of the parts', each with the law's stress."""
    model, arch = at.model, calibration.architecture
    F, t = at.solution.F, at.solution.t
    if arch.incompressible:
        F = F / np.cbrt(np.linalg.det(F))[:, None, None]
    x = calibration.scales.scaled(t)
    strain = logarithmic_strain(F)
    if arch.symmetry == "isotropic":
        strain = np.linalg.eigvalsh(strain)
    strain = strain.reshape(len(F), -1)
    size = np.linalg.norm(strain, axis=1, keepdims=True) + 1e-150
    # Small strains are spread out, since most of a part has them.
    rows = furthest_apart(np.hstack([strain / np.sqrt(size * size.max()), 0.5 * x]), STATES)
    F, t, x = F[rows], t[rows], x[rows]
    P = model.stress(F, t) / calibration.scales.stress
    moduli = model.shear_modulus(t) ** 2
    weight = 1.0 / (squared_norms(P) + moduli * np.mean(squared_norms(P) / moduli))
    weight /= weight @ squared_norms(P)
    n = len(F)
    free, frame, own = np.zeros((n, 3), bool), np.tile(np.eye(3), (n, 1, 1)), np.full(n, -1)
    return Samples.of_stresses(F, P, x, free, np.zeros(n), weight, own, own, frame, np.ones(n), P)

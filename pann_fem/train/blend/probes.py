"""The fixed states at which the laws of all settings are compared.

Each probe is a stress that is linear in the coefficients, and positive. Some are rows of the data.
The others lie on straight paths in logarithmic strain, and are the rate of work along them.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from pann_fem.errors import InputError
from pann_fem.law.measures.kinds import pooled, sizes
from pann_fem.law.network.architecture import Architecture
from pann_fem.train.blend.coefficients import Measurements
from pann_fem.train.blend.equations import StressEquations
from pann_fem.train.blend.terms import Terms
from pann_fem.train.identifiability import kinds_of_test
from pann_fem.train.samples import GOLDEN

# Of the data's rows, so many are probes; or so many for each term, if that is more.
_ROWS, _ROWS_PER_TERM = 32, 4
# A row is no probe if some setting has less than this share of its state's greatest stress in it.
_FAINT = 0.02
# Far from all tests, the alternatives aim at this relative deviation, at the tests' greatest
# strain; along an untested axis, at any strain. Polyconvexity lets them reach only a part of it.
_UNMEASURED = 2.2


@dataclass(frozen=True, eq=False)
class Probes:
    """Stresses at fixed states, each linear in the coefficients.

    Attributes:
        F: Their states in material axes, (p, 3, 3).
        measured: Whether each is a row of the data.
        importance: That row's share of the loss; a hundredth of the usual one for the others.
    """

    equations: StressEquations
    F: np.ndarray
    measured: np.ndarray
    importance: np.ndarray


def probes(
    data: Measurements,
    terms: Terms,
    coefficients: np.ndarray,
    strains: tuple[float, ...],
    shifts: np.ndarray | None = None,
) -> Probes:
    """For the laws that have these coefficients, (g, terms), with their fibres as in mid-range.

    Args:
        strains: Those of the states on the paths, as shares of the data's greatest.
        shifts: Of the laws' times, (g,). By default each history has its own.
    """
    rows, F = data.rows, data.states
    k = data.samples.t.shape[1]
    ends = _ends(data)
    states = np.union1d(_evenly(400, len(F)), ends)
    some = np.flatnonzero(np.isin(rows.state, states))
    state = rows.state[some]
    root = np.sqrt(data.samples.weight[state] + 1e-300)
    A = data.equations.A[some] / root[:, None]
    past = data.equations.past and data.equations.past[some].times(1.0 / root)
    own = StressEquations(data.equations.q[some], A, np.zeros((len(A), k)), past)
    if shifts is None:
        stress = own.columns(terms) @ coefficients.T
    else:
        stress = np.einsum("gpt,gt->pg", own.columns_at(terms, shifts), coefficients)
    signs = np.sign(stress.sum(axis=1, keepdims=True))
    greatest = np.zeros((len(F), len(coefficients)))
    np.maximum.at(greatest, state, np.abs(stress))
    least = _FAINT * greatest[state] + 1e-6 * greatest.max(axis=0)
    steady = np.flatnonzero((signs * stress > least).all(axis=1))
    count = max(_ROWS, _ROWS_PER_TERM * len(terms.names))
    spread = np.unique(_evenly(count, len(steady)))[: len(steady)]
    steady = np.union1d(steady[spread], steady[np.isin(state[steady], ends)])

    paths = path_states(terms.plain, F, strains)
    on_paths = work_rates(terms.plain, paths)
    work = on_paths.columns(terms) @ coefficients.T
    sound = ((work > 0.0) & (work < 10.0 * greatest.max(axis=0))).all(axis=1)
    if not len(steady):
        raise InputError("no stress in the data has the sign of its strain: check signs and zeros.")
    nodes = own.q.shape[1] // on_paths.q.shape[1]
    q = np.vstack([own.q[steady], np.tile(on_paths.q[sound], nodes)])
    A = np.vstack([(signs * own.A)[steady], np.kron(np.eye(1, nodes), on_paths.A[sound])])
    F = np.concatenate([F[state[steady]], paths[sound]])
    shares = data.y[some[steady]] ** 2 + 1e-300
    importance = np.append(shares / shares.mean() + 0.01, np.full(sound.sum(), 0.01))
    measured = np.arange(len(q)) < len(steady)
    past = past and past.times(signs[:, 0])[steady].padded(sound.sum())
    return Probes(StressEquations(q, A, np.zeros((len(q), k)), past), F, measured, importance)


def _evenly(count: int, end: int) -> np.ndarray:
    """So many numbers below `end`, spread by the golden ratio so that no period catches them."""
    return (np.arange(count) * GOLDEN % 1.0 * end).astype(int)


def _ends(data: Measurements) -> np.ndarray:
    """The furthest state of each kind of test. A term may set in only there."""
    kinds = kinds_of_test(data.samples)
    strain = np.linalg.norm(data.samples.F - np.eye(3), axis=(1, 2))
    return np.array(
        [(strain * (kinds == kind)).argmax() for kind in range(1, kinds.max() + 1)], int
    )


def logarithmic_strain(F: np.ndarray) -> np.ndarray:
    values, axes = np.linalg.eigh(F.mT @ F)
    return np.asarray(axes * (0.5 * np.log(values))[:, None] @ axes.mT)


def path_states(arch: Architecture, F: np.ndarray, strains: tuple[float, ...]) -> np.ndarray:
    """Stretch tensors in all modes and directions, at these shares of the strains of F."""
    distortion, dilation = _reach(F)
    isotropic = arch.symmetry == "isotropic"
    lode = np.radians(np.linspace(-30.0, 30.0, 5 if isotropic else 3))[:, None]
    modes = np.sqrt(2.0 / 3.0) * np.cos(lode + np.radians([-30.0, 90.0, 210.0]))
    turn = np.array([[1.0, 0.0, -1.0], [0.0, 2.0**0.5, 0.0], [1.0, 0.0, 1.0]]) / 2.0**0.5
    frames = [np.roll(R, n, axis=0) for R in (np.eye(3), turn) for n in range(3)]
    states = [
        R * np.exp(share * distortion * mode) @ R.T
        for share, mode, R in product(strains, modes, frames[: 1 if isotropic else None])
    ]
    for share, sign in product(strains, () if arch.incompressible else (1.0, -1.0)):
        states.append(np.exp(sign * share * dilation / 3.0) * np.eye(3))
    return np.array(states)


def _reach(F: np.ndarray) -> tuple[float, float]:
    """The greatest norm of the deviatoric logarithmic strain, and the greatest |ln J|."""
    strain = np.log(np.linalg.svd(F, compute_uv=False))
    distortion = np.linalg.norm(strain - strain.mean(axis=1, keepdims=True), axis=1).max()
    dilatation = np.abs(strain.sum(axis=1)).max()
    return min(float(distortion), 3.5), max(float(dilatation), 1e-4)


def work_rates(arch: Architecture, F: np.ndarray) -> StressEquations:
    """At each state, the nominal stress that does work on the straight path to it from rest."""
    E = logarithmic_strain(F)
    motion = F @ E / (np.linalg.norm(E, axis=(1, 2), keepdims=True) + 1e-300)
    motion /= np.linalg.norm(F, 2, axis=(1, 2), keepdims=True)
    kinematics = arch.invariant_set.kinematics(F)
    A = np.stack([(G * motion).sum(axis=(1, 2)) for G in kinematics.gradients], axis=1)
    return StressEquations(
        np.hstack(kinematics.invariants), A, np.zeros((len(F), arch.n_parameters))
    )


def unmeasured(found: Probes, tested: np.ndarray, symmetry: str) -> np.ndarray:
    """By what share the stress at the probes may vary among solids that agree at the tested states.

    It is a Gaussian process over the strain, conditioned on being zero there. Returns a root of its
    covariance, (p, p).
    """
    p = len(found.F)
    K = _covariance(np.concatenate([found.F, tested]), p, symmetry)
    known = K[p:, p:] + 1e-6 * np.eye(len(tested))
    left = K[:p, :p] - K[:p, p:] @ np.linalg.solve(known, K[p:, :p])
    return np.asarray(_UNMEASURED * _root(left) * ~found.measured[:, None])


def unconditioned(found: Probes, symmetry: str) -> np.ndarray:
    """The same among all solids, whose stiffness at rest varies too."""
    p = len(found.F)
    K = _covariance(np.concatenate([found.F, found.F[found.measured]]), p, symmetry)
    return _root(_UNMEASURED**2 * K[:p, :p] + 1.0)


def _root(covariance: np.ndarray) -> np.ndarray:
    values, modes = np.linalg.eigh(covariance)
    return np.asarray(modes * np.sqrt(np.maximum(values, 0.0)))


def _covariance(F: np.ndarray, first: int, symmetry: str) -> np.ndarray:
    """Between states, of which those from the `first` on were tested."""
    strain = np.log(np.linalg.svd(F, compute_uv=False))
    size = np.linalg.norm(strain, axis=1, keepdims=True) + 1e-9
    reach = size[first:].max()
    K = ((size @ size.T) / reach**2) ** 0.6 * _matern(0.5 * strain / reach)
    if symmetry != "isotropic":
        kinds = [*pooled(sizes(F), symmetry).items()]
        directions = np.transpose([x for kind, x in kinds if kind[-1].isdigit()]) / size
        K += 0.5 * _matern(0.5 * directions) * np.outer(*[size[:, 0] > 1e-3 * reach] * 2)
    return np.asarray(K)


def _matern(points: np.ndarray) -> np.ndarray:
    r = np.sqrt(3.0) * cdist(points, points)
    return np.asarray((1.0 + r) * np.exp(-r))

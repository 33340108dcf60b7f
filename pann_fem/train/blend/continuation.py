"""Beyond its data a law goes on as a rubber does, although its terms may level off."""

import numpy as np

from pann_fem.law.measures.symmetry import MATRIX
from pann_fem.law.modes import isochoric_deformation
from pann_fem.law.ops import NUMPY
from pann_fem.train.blend.probes import work_rates
from pann_fem.train.blend.terms import Terms

# Far out, the slope of the nominal stress is at least this share of its secant at the data's end.
_LEAST_SLOPE = 0.5


def continued(terms: Terms, coefficients: np.ndarray, F: np.ndarray) -> tuple[Terms, np.ndarray]:
    """The terms with a neuron that sets in beyond the states F, if any of these laws needs it.

    Returns also the matrix that turns the old coefficients, (g, terms), into the new ones.
    """
    size = ((F**2).sum(axis=(1, 2)) / np.cbrt(np.linalg.det(F)) ** 2).max()
    end = np.roots([1.0, 0.0, -size, 2.0]).real.max()  # the uniaxial stretch of that I1
    states = isochoric_deformation("uniaxial", end * np.array([1.0, 3.0, 4.0]))
    at_end, far, further = work_rates(terms.plain, states).columns(terms)
    fibres = [one.family.name for one in terms.families if one.family.directional]
    lacking = (_LEAST_SLOPE * at_end - (further - far)) / end * ~np.isin(terms.names, fibres)
    same = np.eye(len(terms.names))
    if (coefficients @ lacking < 0.5 * _LEAST_SLOPE * coefficients @ at_end / end).all():
        return terms, same
    number, host = terms.host(MATRIX)
    first = terms.plain.invariant_set.inputs_at(F, NUMPY)[:, 0].max()
    wider = terms.with_family(number, host.plus(20.0 / first * np.eye(1, host.W.shape[1]), -24.0))
    place = wider.places[number].stop - 1
    slope = np.diff(work_rates(terms.plain, states[1:]).columns(wider)[:, place])[0] / end
    return wider, np.insert(same, place, np.maximum(lacking, 0.0) / max(slope, 1e-3), axis=0)

"""A mock of Abaqus/Standard at one point of a solid element, by the rules of its manuals.

An increment ΔF is split into ΔV ΔR, whose ln ΔV and ΔR are DSTRAN and DROT (Theory Guide, 1.4.3).
An orientation's axes turn by each ΔR. All tensors are then in those axes, both sides of F too, and
DROT is the identity. A hyperelastic routine gives only the derivatives of U(ε̄, J), or of
U(Ī1, Ī2, J), from which Abaqus forms the stress and the tangent.
"""

import numpy as np
from scipy.linalg import polar

from tests.export.support import ORDER, call

ONE = np.eye(3)


def tensor(components):
    whole = np.zeros((3, 3))
    rows, columns = (some[: len(components)] for some in ORDER)
    whole[rows, columns] = whole[columns, rows] = components
    return whole


def by_polar_decomposition(increment):
    rotation, stretch = polar(increment, "left")
    values, vectors = np.linalg.eigh(stretch)
    return vectors * np.log(values) @ vectors.T, rotation


def by_hughes_and_winget(increment):
    """The midpoint rule, which the Theory Guide gives for solid elements (3.2.2)."""
    gradient = 2 * (increment - ONE) @ np.linalg.inv(increment + ONE)
    spin = (gradient - gradient.T) / 2
    return gradient - spin, np.linalg.solve(ONE - spin / 2, ONE + spin / 2)


class Point:
    """Stresses and tangents are returned in the global axes, unless they say otherwise."""

    def __init__(self, library, props=(), fields=(), *, axes=None, depvar=9, ntens=6, **options):
        self.library, self.props, self.fields, self.ntens = library, [*props], [*fields], ntens
        self.name = options.get("name", "PANN").ljust(80).encode()
        self.nlgeom = options.get("nlgeom", True)
        self.split = options.get("split", by_polar_decomposition)
        self.F, self.axes, self.state = ONE, axes, np.zeros(depvar)
        self.first_axes = ONE if axes is None else axes

    def umat(self, F, *, commit=True, dt=0.0):
        """The stress; the tangent in the present axes; the energy; the ratio of the next step."""
        n, inverted = self.ntens, np.linalg.det(F) < 0
        strain, rotation = (0 * ONE, ONE) if inverted else self.split(F @ np.linalg.inv(self.F))
        old, new = (ONE, ONE) if self.axes is None else (self.axes, rotation @ self.axes)
        gradients = (old.T @ self.F @ old, new.T @ F @ new) if self.nlgeom else (ONE, ONE)
        drot = rotation if self.axes is None and self.nlgeom else ONE
        dstran = ((new.T @ strain @ new)[ORDER] * [1, 1, 1, 2, 2, 2])[:n]
        stress, tangent, energy, ratio = np.zeros(n), np.zeros((n, n)), np.zeros(1), np.ones(1)
        state, unused = np.append(self.state, 0.0), np.zeros(9)
        fields = np.array([*self.fields, 0.0, 0.0, 0.0])
        call(
            self.library.umat_,
            *(stress, state, tangent, energy, *[unused] * 7, dstran, unused, [dt], unused, unused),
            *(0.75 * fields, 0.25 * fields, self.name, 3, n - 3, n, len(self.state)),
            *([*self.props, 0.0], len(self.props), unused, drot.T, ratio, unused),
            *(gradients[0].T, gradients[1].T, 1, 1, 1, 1),
            *(np.array([1, 1, self.nlgeom, 0], np.int32), 1),
        )
        if commit:
            self.F, self.state, self.axes = F, state[:-1], None if self.axes is None else new
        return new @ tensor(stress) @ new.T, tangent.T, energy[0], ratio[0]

    def _given(self):
        """The last arguments of both hyperelastic routines."""
        fields, props, unused = [*self.fields, 0.0], [*self.props, 0.0], np.zeros(9)
        return 0, unused, len(self.fields), fields, unused, len(self.props), props

    def uhyper_terms(self, invariants, incompressible=False):
        results = [np.zeros(n) for n in (2, 3, 6, 6)]
        flags = 0.0, 1, self.name, int(incompressible)
        call(self.library.uhyper_, *invariants, *results, *flags, *self._given())
        return results

    def uhyper(self, F, incompressible=False):
        J = np.linalg.det(F)
        b = F @ F.T / J ** (2 / 3)
        invariants = np.trace(b), np.trace(np.linalg.inv(b)), J
        U, (U1, U2, UJ), *_ = self.uhyper_terms(invariants, incompressible)
        tau = 2 * (U1 + invariants[0] * U2) * b - 2 * U2 * b @ b
        return (tau - np.trace(tau) / 3 * ONE) / J + (0 if incompressible else UJ) * ONE, U[0]

    def uanisohyper_terms(self, strain, J, incompressible=False):
        """Shears are tensor components, and the matrices are stored as triangles, by columns."""
        n = self.ntens
        U, first, (second, third) = np.zeros(2), np.zeros(n + 1), np.zeros((2, 28))
        flags = 0.0, 1, self.name, int(incompressible), 1, 3, n - 3, n
        arguments = strain[ORDER][:n], J, U, first, second, third, *flags, *self._given()
        call(self.library.uanisohyper_strain_, *arguments)
        squares = np.zeros((2, n + 1, n + 1))
        for square, triangle in zip(squares, (second, third), strict=True):
            lower = np.tril_indices(n + 1)
            square[lower] = square[lower[::-1]] = triangle[: len(lower[0])]
        return U, first, *squares

    def uanisohyper(self, F, incompressible=False):
        J = np.linalg.det(F)
        G = F @ self.first_axes / np.cbrt(J)
        U, first, *_ = self.uanisohyper_terms((G.T @ G - ONE) / 2, J, incompressible)
        tau = G @ tensor(first[:-1]) @ G.T
        pressure = 0 if incompressible else first[-1]
        return (tau - np.trace(tau) / 3 * ONE) / J + pressure * ONE, U[0]

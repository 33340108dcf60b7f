"""Closed-form laws as graphs, with the same quantities and arguments as a model's `Trace`."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from pann_fem.codegen.graph import Graph, Node, Term, evaluate, needed
from pann_fem.codegen.stretches import power_sum
from pann_fem.codegen.trace import (
    F_ENTRIES,
    FIRST_PARAMETER,
    MODULI,
    PRESSURE,
    Partial,
    PartialDerivatives,
)
from pann_fem.law.bulk import BULK_PER_SHEAR, INCOMPRESSIBLE
from pann_fem.law.classical import CLASSICAL, Classical


class _Isochoric:
    """The `Strain` of a graph, from Ī1 and Ī2."""

    def __init__(self, graph: Graph, I1: Any, I2: Any) -> None:
        self._graph, self.I1, self.I2 = graph, I1, I2

    @cached_property
    def _of_squares(self) -> Callable[[Any], Any]:
        return power_sum(self._graph, self.I1, self.I2)

    def power_sum(self, exponent: Any) -> Any:
        return self._of_squares(0.5 * exponent)

    def exp(self, x: Any) -> Any:
        return self._graph.apply("exp", x)

    def log(self, x: Any) -> Any:
        return self._graph.apply("log", self._graph.apply("positive", x))


class ClosedTrace(PartialDerivatives):
    """One of `CLASSICAL` with K/2 (J − 1)², or "fibres". Its constants take the place of t."""

    def __init__(self, law: str, names: tuple[str, ...], numeric: tuple[bool, ...]) -> None:
        self.graph = graph = Graph()
        self.arguments = [graph.symbol(fixed=f) for f in (False,) * FIRST_PARAMETER + numeric]
        self._partials: dict[Partial, Term] = {}
        F = np.array(self.arguments[:PRESSURE], dtype=object).reshape(3, 3)
        constants = dict(zip(names, self.arguments[FIRST_PARAMETER:], strict=True))
        constants |= {name: graph.apply("positive", constants[name]) for name in {"jm"} & {*names}}
        if law == "fibres":
            self._fibres(F, constants)
        else:
            self._isotropic(F, constants, CLASSICAL[law])
        nodes = needed(self._partials.values())
        used = [*self._partials.values(), *(x for n in nodes if not n.fixed for x in n.operands)]
        self.inputs = list(dict.fromkeys(n for n in used if isinstance(n, Node) and n.fixed))
        listing = [(n.op, [getattr(x, "number", x) for x in n.operands]) for n in nodes]
        self.digest = hashlib.sha256(repr((numeric, listing)).encode()).hexdigest()

    def _isotropic(self, F: np.ndarray, c: dict[str, Any], law: Classical) -> None:
        graph = self.graph
        p = self.arguments[PRESSURE]
        cof = np.array([np.cross(F[i - 2], F[i - 1]) for i in range(3)])
        I1, I2 = (graph.apply("same", graph.total((A * A).flat)) for A in (F, cof))
        J: Any = graph.apply("positive", graph.total(F[0] * cof[0]))
        shrink: Any = graph.apply("exp", -2.0 / 3.0 * graph.apply("log", J))
        nu, K = c.get("poissons_ratio"), c.get("bulk_modulus")
        ratio = None if nu is None else (2.0 + 2.0 * nu) / (3.0 - 6.0 * nu)

        def form(K: Any, ratio: Any) -> tuple[Any, Any, Any]:
            """The energy of distortion, μ and K, where K or else K/μ is as given."""
            constants = dict(c)
            if (E := c.get("youngs_modulus")) is not None:
                inverse = 1.0 / ratio if K is None else 3.0 * E / (9.0 * K - E)
                constants["shear_modulus"] = E * (3.0 + inverse) / 9.0
            psi, mu = law(constants, _Isochoric(graph, I1 * shrink, I2 * shrink * shrink))
            mu = graph.apply("positive", mu)
            return psi, mu, graph.apply("positive", ratio * mu if K is None else K)

        d = J - 1.0
        psi, mu, bulk = form(K, BULK_PER_SHEAR if ratio is None else ratio)
        # A modulus that is not positive makes everything NaN.
        energy = psi + (0.5 * bulk + (mu - mu)) * d * d

        K = c.get("mixed_bulk_modulus", K)
        psi, mixed_mu, mixed_bulk = form(K, INCOMPRESSIBLE if ratio is None else ratio)
        share = mixed_bulk / (mixed_bulk + 2.0 * mixed_mu)  # see `Energy.pressure_modulus`
        of_p = share * mixed_bulk
        mixed = psi + share * mixed_mu * d * d - p * d - 0.5 / of_p * p * p
        self._write_out({"energy": energy, "mixed_energy": mixed}, [I1, I2, J])
        moduli = zip(MODULI, (mu, bulk, mixed_bulk, of_p), strict=True)
        self._partials |= {(name, ()): value for name, value in moduli}

    def _fibres(self, F: np.ndarray, c: dict[str, Any]) -> None:
        graph = self.graph
        a = np.array([c["x"], c["y"], c["z"]])
        kappa = c["dispersion"]
        green, dyad = F.T @ F - np.eye(3), np.outer(a, a) * (1.0 / (a @ a))  # exactly zero at rest
        strain = graph.total((green * (np.eye(3) * kappa + dyad * (1.0 - 3.0 * kappa))).flat)
        # At rest a fibre counts as taut, so that Newton's first step knows of its stiffness.
        E = graph.apply("same", strain + 1e-30)
        taut: Any = graph.apply("relu", E)
        psi = taut * taut
        if "k2" in c:
            k2: Any = graph.apply("positive", c["k2"])
            psi = (graph.apply("exp", k2 * psi) - 1.0) / k2
        psi = 0.5 * c["k1"] * psi
        self._write_out({"energy": psi, "mixed_energy": psi}, [E])

    def _write_out(self, energies: Mapping[str, Term], q: Sequence[Any]) -> None:
        """The first two derivatives in F, by the chain rule through the invariants q."""
        d, total, F = self.graph.derivative, self.graph.total, self.arguments
        dq = [[d(x, F[a]) for x in q] for a in F_ENTRIES]

        def dot(xs: Sequence[Any], ys: Sequence[Any]) -> Any:
            return total(x * y for x, y in zip(xs, ys, strict=True))

        for name, psi in energies.items():
            self._partials[name, ()] = psi
            slopes = [d(psi, x) for x in q]
            for a in F_ENTRIES:
                self._partials[name, (a,)] = dot(slopes, dq[a])
                row = [dot([d(slope, x) for x in q], dq[a]) for slope in slopes]
                for b in F_ENTRIES[a:]:
                    curvatures = [d(slope, F[b]) for slope in dq[a]]
                    self._partials[name, (a, b)] = dot(row, dq[b]) + dot(slopes, curvatures)

    def values(self, terms: Sequence[Term], constants: Sequence[Any]) -> list[np.ndarray]:
        """The values of fixed terms, such as `inputs`."""
        known = dict(zip(self.arguments[FIRST_PARAMETER:], constants, strict=True))
        with np.errstate(all="ignore"):
            return [np.asarray(value) for value in evaluate(terms, known)]


closed_trace: Callable[..., ClosedTrace] = lru_cache(maxsize=16)(ClosedTrace)

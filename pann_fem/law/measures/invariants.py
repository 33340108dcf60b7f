"""A set of invariants: what the network sees of F, and what cancels its stress at rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pann_fem.law.measures.deformation import Deformation, Norm
from pann_fem.law.measures.jet import Jet
from pann_fem.law.measures.kinematics import DirectionalKinematics, Kinematics
from pann_fem.law.measures.symmetry import Family, Tensor
from pann_fem.law.ops import Array, Ops


@dataclass(frozen=True)
class InvariantSet:
    """The way from F to the network: F → q → variables → inputs.

    The variables are the norms and J, each less its value at rest. The inputs are the same norms,
    then J (I3 if the norms are squared) and −J. An incompressible model has the distortions of the
    norms alone, as variables and as inputs.
    """

    norms: tuple[Norm, ...]
    incompressible: bool
    symmetry: str = "isotropic"

    @property
    def kinematics(self) -> type[Kinematics]:
        return Kinematics if self.symmetry == "isotropic" else DirectionalKinematics

    @property
    def size(self) -> int:
        return len(self.norms) + (0 if self.incompressible else 2)

    def variables(self, state: Deformation) -> list[Jet]:
        if self.incompressible:
            return [state.distortion(norm) for norm in self.norms]
        return [*map(state.measure, self.norms), state.dilatation]

    def inputs(self, variables: Sequence[Jet]) -> list[Jet]:
        if self.incompressible:
            return list(variables)
        *measures, d = variables
        I3 = d.through(d.value * (d.value + 2.0), 2.0 * d.value + 2.0, 2.0)
        return [*measures, I3 if self.norms[0].squared else d, d.times(-1.0)]

    def inputs_at(self, F: Array, ops: Ops) -> Array:
        """The values of the inputs, (..., size)."""
        state = Deformation(Jet.variables(self.kinematics(F).invariants, 0), ops)
        return ops.join([x.value for x in self.inputs(self.variables(state))])

    def counterparts(self, state: Deformation, *, floor: bool) -> list[Jet]:
        """For each variable of a compressible model, a concave term of the same stress at rest."""
        return [*map(state.floor if floor else state.tangent, self.norms), state.dilatation]

    def seen_norms(self, *, directional: bool) -> tuple[Norm, ...]:
        """Those that the neurons of a family take in. With a direction, only the two plain ones."""
        return self.norms[:2] if directional else self.norms

    def member(self, state: Deformation, tensors: Sequence[Tensor]) -> tuple[list[Jet], list[Jet]]:
        """The inputs of one member of a family, and for each a concave counterpart.

        They are the stretches of the line and the area of each structure tensor M, and then the
        isotropic variables. At rest the stress of a line's stretch is M, and that of the area's is
        I − M. So each cancels the other but for a pressure, and their sum is never below 2 √J.
        Under cubic symmetry the members of a family cancel each other instead, and the floors of
        the isotropic norms serve.
        """
        inputs, counterparts = [], []
        for M in tensors:
            line, area = (state.stretch(M, cofactor=cofactor) for cofactor in (False, True))
            inputs += [line, area]
            if self.symmetry == "cubic":
                counterparts += [state.floor(n).times(1.0 / n.at_rest) for n in self.norms[:2]]
            else:
                counterparts += [state.root_of_volume.times(2.0) - x for x in (area, line)]
        isotropic = replace(self, norms=self.seen_norms(directional=bool(tensors)))
        if self.incompressible:  # distortions have no stress at rest
            counterparts += [Jet(state.order, 0.0)] * len(isotropic.norms)
        else:
            counterparts += isotropic.counterparts(state, floor=True)
        return inputs + isotropic.variables(state), counterparts

    def shear_moduli(self, family: Family) -> list[float]:
        """Voigt's μ of each of those inputs but J, less its counterpart."""
        stretches = 1.0 if self.symmetry == "cubic" else 2.0
        of_tensors = stretches * (1.0 / 3.0 - family.overlaps.diagonal().repeat(2) / 10.0)
        norms = self.seen_norms(directional=family.directional)
        return [*of_tensors.tolist(), *(norm.shear_modulus for norm in norms)]

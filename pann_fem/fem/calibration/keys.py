"""The keys that a calibration adds to a case file. The manual's reference is made from these."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np

from pann_fem._schema import OneOf, Strings, Table, Tables
from pann_fem.errors import InputError, unknown
from pann_fem.fem.case.keys import CaseFile, MaterialKeys
from pann_fem.fem.design.case.keys import DisplacementsKeys, LoadCase, ReactionKeys
from pann_fem.law.measures.symmetry import SYMMETRIES
from pann_fem.law.model import Model
from pann_fem.law.network.architecture import Architecture
from pann_fem.law.network.layers import blend_terms, weight_specs
from pann_fem.law.storage.record import Record

# The keys of a t that is one field, and no table of parameters.
_OF_A_FIELD = {"file", "image", "regions"}


class CalibrateKeys(Table):
    """What was measured, and what kind of law is sought. Several cases must agree on the latter."""

    symmetry: Annotated[str | None, OneOf(SYMMETRIES)] = None
    """As for the fit. By default it is that of the model to start from; without one, isotropic, or
    orthotropic if the measured field asks for it."""
    compressible: bool | None = None
    """By default as the model to start from is; without one, `false`."""
    scatter: float | None = None
    """The standard deviation between batches, as a share of the stress. With 0, the bands are those
    of these very specimens. By default a usual one is assumed."""
    curves: Annotated[str | list, Strings.NAMES] = []
    """Tables or study files with plain tests of the same material, which are fitted too."""
    known: Annotated[str | list, Strings.NAMES] = []
    """The regions whose `model` is known, and is not the one to start from."""
    displacements: Tables[DisplacementsKeys] = []
    """Measured fields, with the keys of `[[design.displacements]]`."""
    force: Tables[ReactionKeys] = []
    """Measured forces, with the keys of `[[design.force]]`."""
    load_case: Tables[LoadCase] = []
    """Other tests of the same part, with the keys of `[[design.load_case]]`."""


class CalibrationFile(CaseFile):
    """A case file with a table [calibrate]. A material without a law and a model is sought."""

    calibrate: CalibrateKeys = CalibrateKeys()

    @classmethod
    def read(cls, values: Mapping[str, Any], place: str) -> Self:
        """If all materials are known, there is one more for the cells that they leave."""
        top = super().read(values, place)
        if top.sought():
            return top
        given = [one.given for one in top.material]
        if any("region" not in one for one in given):
            raise InputError(
                f"{place}: a known law fills the whole part, so nothing is left to find: leave "
                "that [[material]] out, or give it a region."
            )
        return super().read({**values, "material": [*given, {}]}, place)

    def sought(self) -> list[MaterialKeys]:
        """Those without a law and a model; or else those whose model is the one to start from."""
        known = self.calibrate.known
        known = [known] if isinstance(known, str) else known
        regions = [one.region for one in self.material if one.region]
        for name in set(known) - set(regions):
            raise unknown("region of a material", name, regions, where=self.calibrate.place)
        learned = [one for one in self.material if one.law is None and one.shore_a is None]
        bare = [one for one in learned if one.model is None]
        return bare or [one for one in learned if one.region not in known]

    def stand_in(self, material: MaterialKeys) -> Model | None:
        if material.model or not any(material is one for one in self.sought()):
            return None
        t = material.t
        names: tuple[str, ...] = () if t is None else ("t",)
        if isinstance(t, dict) and not t.keys() & _OF_A_FIELD:
            names = tuple(t)
        elif isinstance(t, list):
            names = tuple(f"t{n + 1}" for n in range(len(t)))
        keys = self.calibrate
        symmetry = keys.symmetry or "orthotropic"
        return neo_hooke(names, symmetry, bool(keys.compressible), self.stress_unit)


def neo_hooke(names: tuple[str, ...], symmetry: str, compressible: bool, unit: str | None) -> Model:
    """With a shear modulus of 1 at any t, in the form of a model of that symmetry."""
    sizes: dict[str, Any] = dict.fromkeys(("depth", "t_depth", "t_width", "materials"), 1)
    arch = Architecture(
        *("blend", len(names), "norms", not compressible),
        **sizes,
        width=0,
        scaled_materials=0,
        normalisation="floor",
        symmetry=symmetry,
    )
    weights = {name: np.zeros(spec.shape) for name, spec in weight_specs(arch).items()}
    terms = ("first", "second", *blend_terms(arch))
    weights["mix.base"] = np.array([{"stretch": 0.5, "quadratic": 3.0}.get(x, 0.0) for x in terms])
    scales = (1.0,) * arch.invariant_set.size
    ranges = ((0.0, 1.0),) * len(names)
    return Model(Record(arch, weights, names, ranges, 1.0, scales, 1e-5, stress_unit=unit))

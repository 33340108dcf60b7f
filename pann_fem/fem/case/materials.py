"""The [[material]] tables of a case file: learned or plain laws, with their axes and fibres."""

import inspect
import os
import warnings
from collections.abc import Callable, Mapping
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from pann_fem._schema import Table, checked, located
from pann_fem.errors import InputError, unknown
from pann_fem.fem.case.directions import check_axes, turned, unit_vector
from pann_fem.fem.case.grading import Field, GradingReader, Source, as_function, sample, values_at
from pann_fem.fem.case.keys import CaseFile, MaterialKeys
from pann_fem.fem.material.excursions import T_OUTSIDE
from pann_fem.fem.material.learned import Material
from pann_fem.fem.material.plain import LAWS, Fibres
from pann_fem.fem.mesh.domain import Domain
from pann_fem.fem.mesh.points import point_text
from pann_fem.fem.parallel import together, warn
from pann_fem.fem.sampling import Sites
from pann_fem.law.model import Model, load, shipped_models

# The constants that add up to the shear modulus.
_SUMMED = ("c10", "c01", "mu")
_COMMON = ("law", "region", "fibres", "angle", "about")
ANGLE = "angle"
OTHER_CELLS = "all other cells"


def read_materials(
    top: CaseFile, reader: GradingReader, *, t_is_optional: bool
) -> tuple[list["CaseMaterial"], str | None]:
    """The materials, and their stress unit: the case's, or else that of the first model."""
    if not top.material:
        raise top.error('it has no [[material]]: add one, with model = "FILE.json" or a law.')
    unit, materials = top.stress_unit, []
    for section in top.material:
        with located(section):
            materials.append(
                one := CaseMaterial(section, reader, unit, t_is_optional, top.stand_in(section))
            )
        if one.model:
            if one.model.stress_unit != next(m.model.stress_unit for m in materials if m.model):
                raise section.error(
                    "this model has a stress unit and the first has none: fit both with one."
                )
            unit = one.model.stress_unit
    for one in materials:  # a plain law may stand before the model that tells the unit
        one.stress_unit = unit
    _give_the_rest(
        [one for one in materials if one.model and not one.file], materials, reader.domain
    )
    return materials, unit


def _give_the_rest(
    sought: list["CaseMaterial"], materials: list["CaseMaterial"], domain: Domain
) -> None:
    """A material that is to be found, and has no region, takes the cells that no other has."""
    others = [domain.cells(one.region) for one in materials if one not in sought]
    for one in sought if others else ():
        if one.region is None:
            rest = np.setdiff1d(domain.cells(None), np.concatenate(others))
            if domain.mesh.comm.allreduce(len(rest)):
                domain.add_region(OTHER_CELLS, rest, dim=domain.dim)
                one.region = OTHER_CELLS


class CaseMaterial:
    """One table.

    Attributes:
        model, file: None for a plain law.
        t: The source of each parameter; None if a design is to find them.
    """

    def __init__(
        self,
        section: MaterialKeys,
        reader: GradingReader,
        unit: str | None,
        t_is_optional: bool,
        stand_in: Model | None,
    ) -> None:
        self.section = section
        self._domain = reader.domain
        self.stress_unit = unit
        self.model: Model | None = None
        self.file: Path | None = None
        self.t: dict[str, Any] | None = {}
        self._axes: list[Any] = []
        if section.law is not None or "shore_a" in section:
            if "model" in section:
                raise section.error("give either a model or a law.")
            self._plain = LAWS[section.law or "neo_hooke"]
            self._constants = _constants(section, self._plain, reader, *_COMMON)
        else:
            section.only("model", "t", "bulk_modulus", "axes", *_COMMON)
            self.model = model = self._load(reader.folder) if stand_in is None else stand_in
            self.t = None if t_is_optional and "t" not in section else reader.read(section, model)
            self._axes = _axes(section, model, reader) if "axes" in section else []
        self.region = section.region
        self._domain.cells(self.region)
        self._fibres = [
            (
                reader.direction(family.direction, "direction", family.place, f"fibre_{n}"),
                _constants(family, Fibres, reader, "about"),
                unit_vector(section.about if family.about is None else family.about),
            )
            for n, family in enumerate(section.fibres, 1)
        ]
        self._about = unit_vector(section.about)
        self.angle = self._read_angle(reader)

    def _load(self, folder: Path) -> Model:
        section = self.section
        self.file = _model_file(folder, section.needed("model"))
        K = section.bulk_modulus
        K = None if K is None else checked(K, float, "bulk_modulus", section.place)
        return load(self.file, stress_unit=self.stress_unit, bulk_modulus=K)

    def _read_angle(self, reader: GradingReader) -> Source | None:
        section, model = self.section, self.model
        if section.angle is None:
            if any("about" in table for table in (section, *section.fibres)):
                raise section.error("about says what the angle turns about: give an angle too.")
            return None
        is_anisotropic = model is not None and model.symmetry != "isotropic"
        if not is_anisotropic and not self._fibres:
            raise section.error("an angle turns axes or fibres, and this material has neither.")
        if model and ANGLE in model.parameter_names:
            raise section.error("the model has a parameter called 'angle': turn it by its axes.")
        if is_anisotropic and not self._axes:
            self._axes = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]]
        return reader.source(section.angle, ANGLE, section.place)

    @property
    def names(self) -> list[str]:
        """Of what a design may vary in it."""
        own = self.model.parameter_names if self.model else ()
        return [*own, *[ANGLE] * (self.angle is not None)]

    @property
    def fields(self) -> dict[str, Source]:
        """The sources of those, as far as the file gives them."""
        return (self.t or {}) | ({} if self.angle is None else {ANGLE: self.angle})

    def replace(self, name: str, source: Source) -> None:
        """Take one of them from elsewhere."""
        if name == ANGLE and self.angle is not None:
            self.angle = source
        else:
            self.t = (self.t or {}) | {name: source}

    def axes_at(self, sites: Sites) -> np.ndarray:
        """The axes of its model at the quadrature points, (n, q, axes, 3), of any length."""
        shape = (*sites.x.shape[:2], 3)
        axes = [np.broadcast_to(one(sites) if callable(one) else one, shape) for one in self._axes]
        if self.angle is not None:
            angle = values_at(self.angle, sites)
            axes = [np.stack(turned(a.transpose(2, 0, 1), angle, self._about), -1) for a in axes]
        return np.stack(axes, axis=2) if axes else np.zeros((*shape[:2], 0, 3))

    def law(self, degree: int, t: Any = None) -> Any:
        """With its fields at the quadrature points, and this t if it is given. Collective."""
        with located(self.section):
            angle = self._angle(degree, t)
            if self.model is None:
                constants = self._sampled(self._constants, degree, self._made)
                law: Any = self._made(**constants)
            else:
                given = self._parameters(degree, t)
                axes = self._frame(degree, angle)
                with warnings.catch_warnings():  # the solve also tells in what share of the part
                    warnings.filterwarnings("ignore", T_OUTSIDE)
                    law = Material(self.model, given, axes=axes)
            families = []
            for direction, constants, about in self._fibres:
                way = self._sampled({"direction": direction}, degree, check_axes)["direction"]
                given = self._sampled(constants, degree, _check_fibres)
                families.append(Fibres(turned(way, angle, about), **given))
        return sum(families, law)

    def _made(self, **constants: Any) -> Any:
        return self._plain(**_nested(constants), stress_unit=self.stress_unit)

    def _parameters(self, degree: int, t: Any) -> Any:
        names = self.model.parameter_names if self.model else ()
        if not names or not (t is None or isinstance(t, Mapping)):
            return t if names else None
        given = {name: value for name, value in (t or {}).items() if name in names}
        own = {name: source for name, source in (self.t or {}).items() if name not in given}
        return given | {n: sample(own[n], self._domain, self.region, degree) for n in own}

    def _angle(self, degree: int, t: Any) -> Any:
        if self.angle is None:
            return None
        if isinstance(t, Mapping) and ANGLE in t:
            return t[ANGLE]
        return sample(self.angle, self._domain, self.region, degree)

    def _frame(self, degree: int, angle: Any) -> Any:
        """The file lists the axes one by one, and `Material` takes them as columns."""
        axes = {f"axis {n}": axis for n, axis in enumerate(self._axes, 1)}
        given = self._sampled(axes, degree, check_axes).values()
        rows = [turned(axis, angle, self._about) for axis in given]
        return [list(column) for column in zip(*rows, strict=True)] or None

    def _sampled(
        self, sources: Mapping[str, Any], degree: int, check: Callable[..., Any]
    ) -> dict[str, Any]:
        """Numbers, fields and lists of them, with Functions in place of the fields.

        `check` gets numbers in their place: those at each point where something is extreme.
        """
        entries = [
            (key, one) for key, v in sources.items() for one in (v if isinstance(v, list) else [v])
        ]
        if not any(isinstance(one, Field) for _, one in entries):
            return dict(sources)
        mesh = self._domain.mesh
        cells = self._domain.cells(self.region)
        sites = Sites(mesh, degree, cells)
        with together(mesh.comm):
            arrays = [np.atleast_3d(values_at(one, sites)) for _, one in entries]
            columns = [
                pair for pair, a in zip(entries, arrays, strict=True) for _ in range(a.shape[2])
            ]
            table = np.concatenate(arrays, axis=2).reshape(-1, len(columns))

            def arranged(values: list[Any]) -> dict[str, Any]:
                pairs = list(zip(columns, values, strict=True))
                lists = {key: [v for (k, _), v in pairs if k == key] for key in sources}
                return {key: v if len(v) != 1 else v[0] for key, v in lists.items()}

            for row in _extremes(arranged(list(table.T))) if len(table) else ():
                try:
                    check(**arranged(table[row].tolist()))
                except InputError as error:
                    place = point_text(sites.x.reshape(-1, 3)[row, : self._domain.dim])
                    raise InputError(f"at {place}: {error}") from None
        # Outside the region, all take the values of one point within it, which are valid together.
        outside = np.concatenate(mesh.comm.allgather(table[:1]))[0]
        values = table.T.reshape(len(columns), *sites.x.shape[:2])
        return arranged(
            [
                as_function(own, rest, self._domain, cells, degree, smooth=not one.jumps)
                if isinstance(one, Field)
                else one
                for (_, one), own, rest in zip(columns, values, outside, strict=True)
            ]
        )


def _extremes(given: Mapping[str, Any]) -> set[int]:
    """The points at which a constant, the shear modulus, a length or a cosine is extreme."""
    arrays = {key: np.atleast_2d(values) for key, values in given.items()}
    lengths = {key: np.linalg.norm(a, axis=0) + 1e-300 for key, a in arrays.items()}
    measures = [*np.concatenate(list(arrays.values())), *lengths.values()]
    measures.append(sum(a.sum(0) * (key in _SUMMED) for key, a in arrays.items()))
    measures += [
        sum(a[0] for key, a in arrays.items() if key.startswith("prony.")) + 0.0 * measures[0]
    ]
    for a, b in combinations([key for key in arrays if key.startswith("axis")], 2):
        measures.append((arrays[a] * arrays[b]).sum(0) / lengths[a] / lengths[b])
    return {int(find(measure)) for measure in measures for find in (np.argmin, np.argmax)}


def _check_fibres(**constants: float) -> None:
    Fibres([1.0, 0.0], **constants)


def _constants(section: Table, law: type, reader: GradingReader, *others: str) -> dict[str, Any]:
    """The keys of a law are the names of its arguments."""
    arguments = dict(inspect.signature(law).parameters)
    arguments.pop("stress_unit", None)  # the case has one for all
    section.only(*others, *arguments)
    constants: dict[str, Any] = {}
    for key, argument in arguments.items():
        if key == "direction" or (key not in section and argument.default is not argument.empty):
            continue
        value = section.needed(key)
        if key in ("prony", "mullins"):
            constants |= _of_memory(key, value, section, reader)
        elif isinstance(value, list) and value:  # Ogden's terms
            constants[key] = [reader.source(term, key, section.place) for term in value]
        else:
            constants[key] = reader.source(value, key, section.place)
    return constants


def _of_memory(key: str, value: Any, section: Table, reader: GradingReader) -> dict[str, Any]:
    """Each constant under a name of its own, such as "mullins.r"; `_nested` undoes that."""
    if key == "mullins":
        return {
            f"{key}.{name}": reader.source(x, name, section.place) for name, x in value.items()
        } or {key: value}
    if not all(isinstance(pair, list) and len(pair) == 2 for pair in value):
        return {key: [0.0] * bool(value)}  # for the law to refuse
    return {
        f"{key}.{n}": [reader.source(x, key, section.place) for x in pair]
        for n, pair in enumerate(value)
    }


def _nested(constants: Mapping[str, Any]) -> dict[str, Any]:
    found = {key: value for key, value in constants.items() if "." not in key}
    for key, value in constants.items():
        outer, _, inner = key.partition(".")
        if inner and outer == "prony":
            found.setdefault(outer, []).append(value)
        elif inner:
            found.setdefault(outer, {})[inner] = value
    return found


def _axes(section: MaterialKeys, model: Model, reader: GradingReader) -> list[Any]:
    given = section.needed("axes")
    if isinstance(given, dict):  # one file for all
        rows = [given] * (1 if "column" in given or model.symmetry == "transverse" else 2)
    else:
        rows = given if given and all(isinstance(row, list | dict) for row in given) else [given]
    if len(rows) > 3:
        raise section.error("axes lists axes 1 and 2, as in [[1, 0, 0], [0, 0, 1]].")
    if model.symmetry == "isotropic":
        warn(
            reader.domain.mesh.comm, f"{section.place}: the model is isotropic, so axes do nothing."
        )
    return [
        reader.direction(row, "axes", section.place, f"axis_{n}") for n, row in enumerate(rows, 1)
    ]


def _model_file(folder: Path, name: str) -> Path:
    path = folder / name
    shipped = shipped_models()
    if os.path.isfile(path):
        return path
    if name not in shipped:
        raise unknown("model", name, shipped, where=f"there is no such file as {path}")
    return shipped[name]

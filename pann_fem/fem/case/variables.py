"""The variables of a case file. They are put into its formulas before its keys are checked."""

from collections.abc import Mapping
from types import UnionType
from typing import Any, TypeVar, Union, get_args, get_origin

import numpy as np
from pydantic.fields import FieldInfo

from pann_fem._schema import Strings, Table, checked, table_in
from pann_fem.errors import InputError, unknown
from pann_fem.fem.case.keys import FieldFile, FieldImage
from pann_fem.fem.case.sources.formula import RESERVED, Formula
from pann_fem.law.arguments import numbers

Keys = TypeVar("Keys", bound=Table)
Variables = Mapping[str, float]
_FILES = ("file", "image")


def read_with_variables(
    keys: type[Keys], values: dict[str, Any], place: str, overrides: Variables | None
) -> Keys:
    """The top table of a case file. `overrides` take the place of its variables' own values."""
    variables = resolved(values, place, overrides or {})
    if variables:
        others = {key: value for key, value in values.items() if key != "variables"}
        values = _table(others, keys, variables, place) | {"variables": variables}
    return keys.read(values, place)


def resolved(values: dict[str, Any], place: str, overrides: Variables) -> dict[str, float]:
    """The value of each variable of a case file."""
    declared = checked(values.get("variables", {}), dict, "variables", place)
    for name in overrides:
        if name not in declared:
            raise unknown("variable", name, declared, where=f"{place}, [variables]")
    given = {name: float(numbers(value, name)) for name, value in overrides.items()}
    place = f"{place}, [variables]"
    found: dict[str, float] = {}
    for name, value in (declared | given).items():
        if not name.isidentifier() or name in RESERVED:
            raise InputError(
                f"{place}: formulas cannot call a variable {name!r}: take letters, digits and _, "
                "and not x, y, z, e, pi or the name of a function."
            )
        found[name] = _whole(checked(_numeric(value, found, place), float, name, place))
    return found


def _table(values: Any, keys: type[Table], variables: Variables, place: str) -> Any:
    if isinstance(values, list):
        return [_table(entry, keys, variables, place) for entry in values]
    if not isinstance(values, dict):  # which the check of the keys refuses
        return values
    fields = keys.model_fields
    values = values | {key: _named(values[key], variables) for key in _FILES if key in values}
    return {
        key: _entry(value, fields[key], variables, f"{place}, {key}") if key in fields else value
        for key, value in values.items()
    }


def _named(name: Any, variables: Variables) -> Any:
    """A file's name, with each variable in braces replaced by its value."""
    for variable, value in variables.items() if isinstance(name, str) else ():
        name = name.replace(f"{{{variable}}}", f"{value:.15g}")
    return name


def _entry(value: Any, field: FieldInfo, variables: Variables, place: str) -> Any:
    if inner := table_in(field.annotation):
        return _table(value, inner, variables, place)
    if Strings.FORMULAS in field.metadata and isinstance(value, str):
        return Formula(value, place, variables).text
    several = get_origin(field.annotation) in (Union, UnionType)
    kinds = get_args(field.annotation) if several else [field.annotation]
    is_text = isinstance(value, str) and str in kinds and float not in kinds
    if is_text or Strings.NAMES in field.metadata:
        return value
    return _numeric(value, variables, place)


def _numeric(value: Any, variables: Variables, place: str) -> Any:
    """Numbers, formulas, and lists and tables of them. A constant formula becomes its value."""
    if isinstance(value, str):
        formula = Formula(value, place, variables)
        return _whole(formula(np.zeros((3, 1)))[0]) if formula.is_constant else formula.text
    if isinstance(value, list):
        return [_numeric(entry, variables, place) for entry in value]
    if not isinstance(value, dict):
        return value
    sources: dict[str, type[Table]] = {"image": FieldImage, "file": FieldFile}
    for key, keys in sources.items():
        if key in value:
            return _table(value, keys, variables, place)
    return {key: _numeric(entry, variables, place) for key, entry in value.items()}


def _whole(number: float) -> float:
    """An int where it is one but for rounding, so that it can count cells or steps."""
    nearest = round(number)
    is_whole = abs(number) < 1e15 and abs(number - nearest) <= 1e-13 * abs(number)
    return nearest if is_whole else float(number)

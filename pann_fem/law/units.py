"""Stress units."""

from pann_fem.errors import unknown

PASCALS = {
    "Pa": 1.0,
    "hPa": 1e2,
    "kPa": 1e3,
    "MPa": 1e6,
    "GPa": 1e9,
    "bar": 1e5,
    "psi": 6894.757293168361,
    "ksi": 6894757.293168361,
}


def conversion(source: str, target: str) -> float:
    """The factor that turns a stress in `source` into one in `target`."""
    for unit in (source, target):
        if not isinstance(unit, str) or unit not in PASCALS:
            raise unknown("stress unit", unit, PASCALS)
    return PASCALS[source] / PASCALS[target]

"""The keys that a cell adds to a case file. The manual's reference is made from these classes."""

from pann_fem._schema import Table
from pann_fem.fem.case.keys import CaseFile


class HomogeniseKeys(Table):
    """The paths along which the cell is solved."""

    stretches: list = [0.8, 1.25]
    """A path ends where a principal stretch reaches the first or the second."""
    paths: int | None = None
    """How many are solved for each setting. By default 56 in 2D and 384 in 3D, divided by what the
    symmetry saves, and at least 12."""
    steps: int = 6
    """The rows of each path."""


class CellFile(CaseFile):
    """A case file without loads, which may have a table [homogenise]."""

    homogenise: HomogeniseKeys = HomogeniseKeys()

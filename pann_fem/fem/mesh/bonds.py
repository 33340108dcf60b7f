"""How the solids of a CAD file are to be bonded, and what came of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pann_fem.errors import InputError
from pann_fem.fem.mesh.pieces import components
from pann_fem.law.arguments import finite_array

GAP = "a gap of"
# That the line on the bonds names.
MOST_SOLIDS = 12


@dataclass(frozen=True)
class Flaw:
    """A narrow gap between two solids that are meant to be bonded, or a sliver where they overlap.

    Attributes:
        faces: The regions on the two sides of a gap.
        tolerance: One that removes it, if any does.
    """

    solids: tuple[str, str]
    width: float
    faces: tuple[str, ...]
    tolerance: float | None


@dataclass(frozen=True)
class Joints:
    """What became of the solids of a CAD file.

    Attributes:
        bonds: The pairs of solids that were fused.
        stated: Whether the user said which are bonded.
        loose: Whether some were left unbonded.
    """

    bonds: tuple[tuple[str, str], ...]
    stated: bool
    loose: bool
    gaps: tuple[Flaw, ...]
    slivers: tuple[Flaw, ...]

    def touching_cure(self) -> str:
        if self.loose:
            return "Add a [[contact]] that covers them, or bond them with 'bonded' under [mesh]."
        return (
            "Add a [[contact]] that covers them; if they are two solids that should be bonded, "
            "raise 'tolerance' under [mesh]."
        )


def bond_text(bonds: Sequence[tuple[str, str]]) -> str:
    """One line on the solids that hang together, or nothing if none were fused."""
    if not bonds:
        return ""
    pairs = np.array([[int(name.removeprefix("solid")) for name in pair] for pair in bonds])
    numbers = np.unique(pairs)
    body = components(pairs, pairs.max() + 1)[1]
    groups = [numbers[body[numbers] == one] for one in dict.fromkeys(body[numbers])]
    texts: list[str] = []
    room = MOST_SOLIDS
    for group in groups:
        if room < 2:
            texts.append(f"and {len(groups) - len(texts)} more")
            break
        more = [f"{len(group) - room} more"] if len(group) > room else []
        texts.append(" + ".join([*(f"solid{number}" for number in group[:room]), *more]))
        room -= len(group)
    return f"bonded: {', '.join(texts)}"


def gap_text(gaps: list[Flaw]) -> str:
    gap, solids = _widest(gaps)
    return (
        f"{GAP} {gap.width:.2g} parts {solids}, so they are not bonded there. To bond them, "
        f"{_closing(gap)}. If they are apart on purpose, add a [[contact]], or set "
        "bonded = false (or groups) under [mesh]."
    )


def sliver_text(slivers: list[Flaw]) -> str:
    sliver, solids = _widest(slivers)
    return (
        f"the overlap of {solids} leaves a sliver about {sliver.width:.2g} thick, whose cells are "
        f"nearly flat. To remove it, {_closing(sliver)}. For a press fit, set bonded = false "
        "under [mesh] and add a [[contact]]."
    )


def checked_keys(bonded: Any, tolerance: Any, solids: Any) -> dict[str, Any]:
    """The three keys as plain values. Only gmsh can tell whether the solids exist."""
    grouped = isinstance(bonded, list | tuple) and bonded and all(map(_are_names, bonded))
    if not (bonded is None or isinstance(bonded, bool) or grouped):
        raise InputError(
            "'bonded' must be true, false or groups of solids, such as "
            f'[["solid1", "solid2"], ["solid3"]], not {bonded!r:.60}.'
        )
    if solids is not None and not _are_names(solids):
        raise InputError(
            f"'solids' must be a list of one or more names, such as [\"solid1\"], not "
            f"{solids!r:.60}. Leave it out to take all."
        )
    if tolerance is not None:
        if (length := finite_array(tolerance, "'tolerance'")).shape or length < 0:
            raise InputError(f"'tolerance' must be a length of 0 or more, not {tolerance!r:.60}.")
        tolerance = float(length)
    return {"bonded": bonded, "tolerance": tolerance, "solids": solids}


def _are_names(names: Any) -> bool:
    listed = isinstance(names, list | tuple) and len(names) > 0
    return listed and all(isinstance(name, str) for name in names)


def _widest(flaws: list[Flaw]) -> tuple[Flaw, str]:
    """The one whose tolerance serves the others too, and its solids in words."""
    widest = max(flaws, key=lambda flaw: flaw.width)
    others = len({flaw.solids for flaw in flaws}) - 1
    more = f" (and {others} more pair{'s' * (others > 1)})" if others else ""
    return widest, " and ".join(widest.solids) + more


def _closing(flaw: Flaw) -> str:
    if flaw.tolerance is None:
        return "make their faces meet in the CAD model, since no 'tolerance' does so safely"
    return f"set tolerance = {flaw.tolerance:g} under [mesh]"

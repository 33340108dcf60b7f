"""The record of one test, as it passes from its columns to a series."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Record:
    """
    Attributes:
        e: Engineering strains, (n, 1), or (n, 2) in a biaxial test. In simple shear the amount
            of shear, and in a volumetric test J − 1.
        y: Nominal stresses, shaped like e.
        lateral: Lateral stretches, (n,), where they were measured.
        per_unit: The strain and the stress that one unit of their columns stands for.
        doubts: What may have been misread, with the key that settles it.

    The others are as in `Reading`.
    """

    e: np.ndarray
    y: np.ndarray
    lateral: np.ndarray | None = None
    per_unit: tuple[float, float] = (1.0, 1.0)
    steps: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)
    left_out: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))

    @property
    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Strain and stress, each (n,), in the direction that is driven furthest."""
        axis = np.ptp(self.e, axis=0).argmax()
        return self.e[:, axis], self.y[:, axis]

    def part(self, rows: np.ndarray) -> "Record":
        lateral = None if self.lateral is None else self.lateral[rows]
        notes = list(self.steps), list(self.doubts)
        return Record(self.e[rows], self.y[rows], lateral, self.per_unit, *notes)

    def drop(self, mask: np.ndarray, reason: str) -> None:
        if mask.any():
            self.dropped[reason] = self.dropped.get(reason, 0) + int(mask.sum())
            points = np.column_stack([self.e[mask, 0], self.y[mask, 0]])
            self.left_out = np.concatenate([self.left_out, points])
            self.e, self.y = self.e[~mask], self.y[~mask]
            self.lateral = None if self.lateral is None else self.lateral[~mask]

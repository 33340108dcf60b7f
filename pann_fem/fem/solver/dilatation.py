"""Whether J follows the pressure of the mixed form at each point, and not just on average."""

from functools import cached_property
from typing import Any

import numpy as np

from pann_fem.fem.mesh.domain import point_text
from pann_fem.fem.parallel import warn, where_greatest
from pann_fem.fem.sampling import positions
from pann_fem.fem.solver.solid import Solid

# J may stray this far, and further in this share of the volume, as at the corner of a clamp.
STRAY, SHARE = 0.1, 0.01


class DilatationWatch:
    """Follows a solve, and says once that the mesh is too coarse."""

    def __init__(self, solid: Solid) -> None:
        self._solid, self._said = solid, not solid.space.mixed

    @cached_property
    def _strays(self) -> list[Any]:
        return [self._solid.sampler.values_of(stray) for stray in self._solid.strays()]

    def observe(self, time: float) -> None:
        sampler, domain = self._solid.sampler, self._solid.space.domain
        if self._said:
            return
        comm, kinematics, volume, changed = (
            domain.mesh.comm,
            sampler.kinematics,
            sampler.volume,
            0.0,
        )
        for cells in sampler.chunks(domain.cells(None)):
            F, volumes = kinematics(cells)
            changed += volumes[abs(_determinant(F) - 1.0) > STRAY].sum()
        if comm.allreduce(changed) <= SHARE * volume:
            return
        astray, worst, where = 0.0, [], []
        for stray_of, (_, region) in zip(self._strays, self._solid.laws, strict=True):
            for cells in sampler.chunks(domain.cells(region)):
                stray = abs(stray_of(cells))
                astray += kinematics(cells)[1][stray > STRAY].sum()
                cell, point = np.unravel_index(stray.argmax(), stray.shape)
                worst.append(stray.max())
                where.append(positions(domain.mesh, sampler.points, cells[[cell]])[0, point])
        if (share := comm.allreduce(astray) / volume) > SHARE:
            most, position = where_greatest(comm, np.array(worst), np.array(where))
            self._said = True
            warn(
                comm,
                f"the mesh is too coarse near {point_text(position[: domain.dim])}: at time "
                f"{time:.5g}, J is up to {most:.2g} off what the pressure allows, and over "
                f"{STRAY:g} off in {100.0 * share:.2g} % of the volume. Refine the mesh there, "
                "and let it follow any jump in t.",
            )


def _determinant(F: np.ndarray) -> np.ndarray:
    """NumPy's calls LAPACK for each point."""
    (a, b, c), (d, e, f), (g, h, i) = np.moveaxis(F, (-2, -1), (0, 1))
    return np.asarray(a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g))

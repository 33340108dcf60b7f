"""Measured fields of displacement: their files, their times, and which points lie in the mesh."""

from pathlib import Path
from typing import Any

import numpy as np

from pann_fem.fem.case.reader import Case
from pann_fem.fem.case.sources.images import stack_files
from pann_fem.fem.design import measurements
from pann_fem.fem.design.case import keys
from pann_fem.fem.design.case.files import given_scale
from pann_fem.fem.mesh.points import point_text
from pann_fem.fem.parallel import on_root, warn
from pann_fem.fem.solver.loads.definitions import corners
from pann_fem.fem.solver.part.probes import lie_in
from pann_fem.fem.solver.problem import Problem
from pann_fem.law.arguments import numbers

# Correlation finds a few points just beyond an edge. At least this share must lie in the mesh.
LEAST_INSIDE = 0.9
# A first frame is the reference if it has moved by less than the first share of the second frame,
# and is loaded from the other share on.
AT_REST, LOADED = 0.1, 0.25


def read_frames(
    section: keys.DisplacementsKeys, case: Case, problem: Problem
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The rows of all files whose points lie in the mesh: x, u, and the times if there are any."""
    domain = case.domain
    scale = given_scale(section)

    def read() -> tuple[list[Path], list[Any]]:
        files = stack_files(case.path.parent, section.needed("file"))
        options = domain.dim, scale, case.units
        return files, [measurements.read_displacements(path, *options) for path in files]

    files, frames = on_root(domain.mesh.comm, read)
    case.files += files
    x, u = (np.concatenate([frame[n] for frame in frames]) for n in (0, 1))
    if section.origin is not None:
        x = x + numbers(section.origin, "origin", (domain.dim,))
    times = frames[0][2]
    if "times" in section and any(len(np.unique(frame[2])) > 1 for frame in frames):
        raise section.error("the file has a column with several times: leave times out.")
    if all(frame[2] is not None for frame in frames) and "times" not in section:
        times = np.concatenate([frame[2] for frame in frames])
    elif len(frames) > 1 or "times" in section:
        times = np.repeat(_frame_times(section, frames, problem), [len(one[0]) for one in frames])
    inside = lie_in(domain, x)
    if inside.mean() < LEAST_INSIDE:
        raise section.error(
            f"{1.0 - inside.mean():.0%} of its points lie outside the mesh, as "
            f"{point_text(x[~inside][0])} does. They span {point_text(x.min(0))} to "
            f"{point_text(x.max(0))}, and the mesh {point_text(domain.bounds[0])} to "
            f"{point_text(domain.bounds[1])}: check length_scale and origin."
        )
    if not inside.all():
        where = point_text(x[~inside][0])
        count = f"{np.count_nonzero(~inside):,} of {len(x):,} points"
        warn(
            domain.mesh.comm,
            f"{section.place}: {count} lie outside the mesh, as {where} does, and are left out.",
        )
    return x[inside], u[inside], None if times is None else times[inside]


def _frame_times(
    section: keys.DisplacementsKeys, frames: list[Any], problem: Problem
) -> np.ndarray:
    if section.times is not None:
        if len(section.times) != len(frames):
            raise section.error(f"it has {len(frames)} files, and needs one of its times for each.")
        return numbers(section.times, "times", (len(frames),))
    first, second = (_motion(*frame[:2]) for frame in frames[:2])
    is_at_rest = first <= AT_REST * second
    if not is_at_rest and first < LOADED * second:
        raise section.error("its first frame may be at rest or loaded: give the frames' times.")
    end = corners(problem.loads)[-1] or 1.0
    return np.linspace(0.0, end, len(frames) + (not is_at_rest))[-len(frames) :]


def _motion(x: np.ndarray, u: np.ndarray) -> float:
    """The size of the quadratic field that is nearest to a frame, and has little of its noise."""
    basis = np.column_stack([np.ones(len(x)), x - x.mean(axis=0)])
    basis = (basis[:, :, None] * basis[:, None]).reshape(len(x), -1)
    basis /= np.linalg.norm(basis, axis=0) + 1e-300
    smooth = basis @ np.linalg.lstsq(basis, np.nan_to_num(u), rcond=1e-8)[0]
    return float(np.sqrt(np.mean(smooth**2)))

"""Whether t and the deformation stay within what a model was trained on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI

from pann_fem.errors import InputError
from pann_fem.fem.parallel import warn
from pann_fem.fem.sampling import Sampler, mesh_of
from pann_fem.law.coverage import MEASURES, Excess, measures, principal_stretches
from pann_fem.law.model import record_of

# Not worth a warning: this share of a parameter's range, and of a measure of deformation.
PARAMETER_MARGIN, DEFORMATION_MARGIN = 1e-6, 0.01
# Only a loss of volume takes these below their value at rest, and J tells of that.
_FROM_REST = frozenset({"I1", "I2"})
Span = tuple[float, float]


@dataclass(frozen=True)
class Excursion:
    """A quantity that leaves its trained range.

    Attributes:
        name: A parameter's name, "stretch", "I1", "I2" or "J", or a mode such as "tension".
        found, trained: The least and the greatest value, in the part and in the training data.
        share: Of the undeformed volume in which it is outside, from 0 to 1.
        note: What it means, where a range does not tell.
    """

    name: str
    found: Span
    trained: Span
    share: float
    note: str = ""

    def __str__(self) -> str:
        if self.note:
            return f"{self.note}, in {100.0 * self.share:.3g} % of the volume"
        (low, high), (least, most) = self.found, self.trained
        beyond = [f"{low:.4g}"] * (low < least and self.name not in _FROM_REST) + [
            f"{high:.4g}"
        ] * (high > most)
        return (
            f"{self.name} reaches {' and '.join(beyond)} (trained on {least:.4g} to {most:.4g}) "
            f"in {100.0 * self.share:.3g} % of the volume"
        )


def check_range(
    law: Any, F: Any, *, quadrature_degree: int = 2, weight: Any = 1.0
) -> list[Excursion]:
    """Warn if t or F lies outside what the model was trained on, and return how. Collective.

    Args:
        law: A `Material`.
        F: The UFL deformation gradient of the solved state, 3 × 3, or 2 × 2 for plane strain.
        quadrature_degree: Of the points that are examined. A quadrature t needs its own.
        weight: Of the volume, such as 2πr in axisymmetry.
    """
    if not hasattr(law, "model"):
        raise InputError(f"check_range takes a Material, not {law!r:.60}.")
    if getattr(F, "ufl_shape", None) not in ((2, 2), (3, 3)) or not ufl.domain.extract_domains(F):
        raise InputError("check_range takes F in UFL, such as Identity(3) + grad(u).")
    if F.ufl_shape == (2, 2):
        F = ufl.as_matrix([[F[0, 0], F[0, 1], 0], [F[1, 0], F[1, 1], 0], [0, 0, 1]])
    mesh = mesh_of(F)
    cells = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local)
    watch = RangeWatch(Sampler(mesh, quadrature_degree, F, weight), [(law, cells)])
    found = watch.parameters() + watch.deformation()
    if found:
        warn(mesh.comm, _message("the model is used", found))
    return found


def _message(subject: str, found: Sequence[Excursion]) -> str:
    if any(one.note for one in found):  # a mode says more than the box around all modes
        found = [one for one in found if one.note or one.name not in MEASURES]
    return (
        f"{subject} outside its training data: {'; '.join(dict.fromkeys(map(str, found)))}. "
        "The law is extrapolated there: add measurements that cover it, or treat those places with "
        "care."
    )


class RangeWatch:
    """Follows a solve, and speaks once of t and once of the worst deformation.

    Attributes:
        found: What it has warned of.
    """

    def __init__(self, sampler: Sampler, regions: Sequence[tuple[Any, np.ndarray]]) -> None:
        self._sampler = sampler
        self._learned = [(law, cells) for law, cells in regions if hasattr(law, "model")]
        self._worst: tuple[float, list[Excursion]] = (0.0, [])
        self._said: set[str] = set()
        self._compiled: dict[int, Callable[[np.ndarray], list[np.ndarray]]] = {}
        self.found: list[Excursion] = []

    def check_parameters(self) -> None:
        if "t" not in self._said and (found := self.parameters()):
            self._say("t", "t takes the model", found)

    def observe(self, time: float) -> None:
        if "F" not in self._said:
            found = self.deformation()
            if found and _severity(found) >= _severity(self._worst[1]):
                self._worst = time, found

    def report(self) -> None:
        time, found = self._worst
        if found and "F" not in self._said:
            self._say("F", f"at time {time:.4g} the deformation takes the model", found)

    def memory(self) -> list[Any]:
        """The worst deformation so far, as JSON data for `recall`."""
        return [self._worst[0], [astuple(excursion) for excursion in self._worst[1]]]

    def recall(self, memory: list[Any]) -> None:
        self._worst = memory[0], [Excursion(*values) for values in memory[1]]

    def parameters(self) -> list[Excursion]:
        found = []
        for law, cells in self._learned:
            if names := law.model.parameter_names:
                trained = dict(zip(names, law.model.parameter_ranges, strict=True))
                slack = {
                    name: [PARAMETER_MARGIN * max(high - low, abs(high))] * 2
                    for name, (low, high) in trained.items()
                }
                found += self._compare(self._parameter_samples(law, cells), trained, slack)
                found += self._unsurrounded(law, cells, slack)
        return found

    def deformation(self) -> list[Excursion]:
        found = []
        for law, cells in self._learned:
            trained = dict(record_of(law.model).seen)
            if law.model.incompressible:
                trained.pop("J", None)
            if trained:
                slack = {name: DEFORMATION_MARGIN * np.abs(span) for name, span in trained.items()}
                slack |= {
                    name: np.array([np.inf, slack[name][1]]) for name in trained.keys() & _FROM_REST
                }
                samples = self._deformation_samples(cells, isochoric=law.model.incompressible)
                found += self._compare(samples, trained, slack)
            found += self._unmeasured(law, cells)
        return found

    def _say(self, topic: str, subject: str, found: list[Excursion]) -> None:
        self._said.add(topic)
        self.found += found
        warn(self._sampler.mesh.comm, _message(subject, found))

    def _states(self, law: Any, cells: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """By chunks: F in material axes, (n, 3, 3), t, (n, k), and the volumes, (n,)."""
        sampler, axes = self._sampler, getattr(law, "axes", None)
        if id(law) not in self._compiled:
            x = ufl.SpatialCoordinate(sampler.mesh)  # ties even a constant to the mesh
            given = (x if one is None else one for one in (law.t, axes))
            self._compiled[id(law)] = sampler.compile(*given, x)
        kinematics, k = sampler.kinematics, len(law.model.parameter_names)
        for chunk in sampler.chunks(cells):
            (F, volume), (t, Q, _) = kinematics(chunk), self._compiled[id(law)](chunk)
            F = F if axes is None else F @ Q
            yield F.reshape(-1, 3, 3), t[..., :k].reshape(volume.size, k), volume.ravel()

    def _parameter_samples(self, law: Any, cells: np.ndarray) -> Iterator[tuple[dict, np.ndarray]]:
        for _, t, volume in self._states(law, cells):
            yield dict(zip(law.model.parameter_names, t.T[:, None], strict=True)), volume

    def _unsurrounded(self, law: Any, cells: np.ndarray, slack: dict) -> list[Excursion]:
        """Where each parameter lies in its range, but no measured settings lie around them all."""
        names, ranges = law.model.parameter_names, np.array(law.model.parameter_ranges)
        if len(names) < 2:
            return []
        low, high = (ranges + np.array([slack[name] for name in names]) * [-1.0, 1.0]).T
        extremes, outside = np.full((2, len(names)), -np.inf), 0.0
        for _, t, volume in self._states(law, cells):
            lone = ((t >= low) & (t <= high)).all(axis=1) & ~law.model.covers(t)
            found = np.array([-t[lone], t[lone]]).max(axis=1, initial=-np.inf)
            extremes, outside = np.maximum(extremes, found), outside + volume[lone].sum()
        comm = self._sampler.mesh.comm
        comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        if not (share := float(comm.allreduce(outside) / self._sampler.volume)):
            return []
        spans = {name: (-float(a), float(b)) for name, a, b in zip(names, *extremes, strict=True)}
        places = (
            f"{name} = {' to '.join(dict.fromkeys(f'{end:.4g}' for end in span))}"
            for name, span in spans.items()
        )
        note = f"the measured settings do not surround {' with '.join(places)}"
        pairs = zip(spans.items(), law.model.parameter_ranges, strict=True)
        return [Excursion(name, span, trained, share, note) for (name, span), trained in pairs]

    def _unmeasured(self, law: Any, cells: np.ndarray) -> list[Excursion]:
        """The modes in which the part goes further than the tests around its t did."""
        if (coverage := record_of(law.model).coverage) is None:
            return []
        mine = []
        for F, t, volume in self._states(law, cells):
            if np.isfinite(F).all():
                for one in coverage.beyond(F, t, volume=not law.model.incompressible):
                    mine.append((one.kind, one.size, one.reach, volume[one.where].sum()))
        rows = [row for part in self._sampler.mesh.comm.allgather(mine) for row in part]
        found, whole = [], self._sampler.volume
        for kind in coverage.reach:
            if these := [row for row in rows if row[0] == kind]:
                _, size, reach, _ = max(these, key=lambda row: row[1] - row[2])
                worst = Excess(kind, np.zeros(0), size, reach)
                rest = worst._replace(size=0.0).numbers[0]
                spans = [(min(rest, end), max(rest, end)) for end in worst.numbers]
                share = float(sum(row[3] for row in these) / whole)
                found.append(Excursion(kind, spans[0], spans[1], share, str(worst)))
        return found

    def _deformation_samples(
        self, cells: np.ndarray, *, isochoric: bool
    ) -> Iterator[tuple[dict, np.ndarray]]:
        kinematics = self._sampler.kinematics
        for chunk in self._sampler.chunks(cells):
            F, volume = kinematics(chunk)
            if np.isfinite(F).all():
                stretch = principal_stretches(F.reshape(-1, 3, 3))
                if isochoric:  # all that such a model's network sees
                    stretch /= np.cbrt(np.maximum(stretch.prod(0), 1e-30))
                yield measures(stretch), volume.ravel()

    def _compare(
        self, samples: Iterator[tuple[dict, np.ndarray]], trained: dict[str, Span], slack: dict
    ) -> list[Excursion]:
        comm = self._sampler.mesh.comm
        extremes, outside = np.full((len(trained), 2), -np.inf), np.zeros(len(trained))
        for values, volume in samples:
            for row, (name, (least, most)) in enumerate(trained.items()):
                value = values[name]
                extremes[row] = np.maximum(extremes[row], [-value.min(), value.max()])
                inside = (value >= least - slack[name][0]) & (value <= most + slack[name][1])
                outside[row] += volume[~inside.all(0)].sum()
        comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        shares = comm.allreduce(outside) / self._sampler.volume
        return [
            Excursion(name, (-float(low), float(high)), (span[0], span[1]), float(share))
            for (name, span), (low, high), share in zip(
                trained.items(), extremes, shares, strict=True
            )
            if share > 0.0
        ]


def _severity(found: list[Excursion]) -> float:
    """How far the measures of deformation lie outside, as a sum of ratios. Shears start at 0."""
    return sum(
        max(e.trained[0] / max(e.found[0], 1e-300), e.found[1] / (e.trained[1] or 1.0))
        for e in found
    )

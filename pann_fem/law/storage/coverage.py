"""What a model was trained on: its settings of t, and how far each was deformed in each mode."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import scipy

from pann_fem.errors import InputError, unknown
from pann_fem.law.arguments import finite_array
from pann_fem.law.measures.symmetry import ALIKE_AXES
from pann_fem.law.network.architecture import NO_SYMMETRY

# A history's length in seconds, and its greatest rate of strain over its greatest strain, in 1/s.
TIMES = ("duration", "rate")
# A test tells of times that are this factor longer and shorter than its own.
_TIME_MARGIN = 3.0
MEASURES = ("stretch", "I1", "I2", "J")
# The kinds of deformation. Each has a size, which is zero at rest, and a number that users know,
# exp(factor × size); the size of a shear in a plane is the cosine between its axes.
_SHAPES = {"tension": 1.0, "pure shear": 0.75**0.5, "compression": -1.0}
_VOLUMES = {"growth of volume": 1.0, "loss of volume": -1.0}
_AXES = {
    f"{way} along axis {i}": sign
    for i in "123"
    for way, sign in (("extension", 1.0), ("shortening", -1.0))
}
_PLANES = ("shear in the plane 12", "shear in the plane 13", "shear in the plane 23")
_VOIGT = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))
_FACTORS = _SHAPES | _VOLUMES | _AXES
# A part has every mode somewhere. Up to this strain, and up to this share of the tests' own, it
# matters little whether that mode was measured.
_SLIGHT_STRAIN, _SLIGHT_SHARE = 0.1, 0.25
# Shares of a parameter's range: rounding at its ends; the error of settings that were meant to lie
# on one line; and the distance within which the tests of one setting serve for another.
_AT_ENDS, _ASIDE, _NEARBY = 1e-6, 0.005, 0.02
# Settings that are this much thinner than long cannot tell their parameters apart.
_THIN = 0.1
_MAX_SETTINGS, _MAX_HULL_DIMENSION = 400, 5


def principal_stretches(F: np.ndarray) -> np.ndarray:
    """Of F, (n, 3, 3), in rising order and to five digits or more: (3, n).

    It is Cardano's formula for FᵀF, since a solve asks this of each point at each step.
    """
    G = np.ascontiguousarray(np.moveaxis(F, 0, -1))
    xx, yy, zz, yz, xz, xy = (np.einsum("kn,kn->n", G[:, i], G[:, j]) for i, j in _VOIGT)
    mean = (xx + yy + zz) / 3.0
    xx, yy, zz = xx - mean, yy - mean, zz - mean
    radius = np.sqrt((xx * xx + yy * yy + zz * zz + 2.0 * (yz * yz + xz * xz + xy * xy)) / 6.0)
    det = xx * (yy * zz - yz * yz) - xy * (xy * zz - 2.0 * yz * xz) - yy * xz * xz
    cosine = np.cos(np.arccos(np.clip(det / (2.0 * radius * radius * radius + 1e-300), -1, 1)) / 3)
    sine = np.sqrt(3.0 - 3.0 * cosine * cosine)
    squares = mean + radius * np.array([-cosine - sine, sine - cosine, 2.0 * cosine])
    if (spread := squares[2] > 1e3 * squares[0]).any():  # the formula loses the least of them
        squares[::-1, spread] = np.linalg.svd(F[spread], compute_uv=False).T ** 2
    return np.asarray(np.sqrt(squares))


def measures(stretch: np.ndarray) -> dict[str, np.ndarray]:
    """For principal stretches, (3, n): themselves, and the invariants, (1, n)."""
    a, b, c = stretch[:, None] ** 2
    return {
        "stretch": stretch,
        "I1": a + b + c,
        "I2": a * b + b * c + c * a,
        "J": stretch.prod(0)[None],
    }


def ranges_seen(F: np.ndarray) -> dict[str, tuple[float, float]]:
    """The least and the greatest value of each measure, over F and the state of rest."""
    values = measures(np.linalg.svd(np.concatenate([F, np.eye(3)[None]]), compute_uv=False).T)
    return {name: (float(value.min()), float(value.max())) for name, value in values.items()}


def sizes(F: np.ndarray, *, directions: bool = True) -> dict[str, np.ndarray]:
    """How far each state, (n, 3, 3), goes in each kind of deformation: (n,), by its name.

    The change of shape is the equivalent logarithmic strain, which is |ln λ| in a uniaxial test
    that keeps the volume. It counts for the mode whose Lode angle is nearest; equibiaxial tension
    has the shape of compression.
    """
    strain = np.log(np.maximum(principal_stretches(F), 1e-150))
    volume = strain.sum(axis=0)
    strain -= volume / 3.0
    size = np.sqrt(2.0 / 3.0) * np.linalg.norm(strain, axis=0)
    angle = np.arctan2(np.sqrt(3.0) * strain[1], strain[2] - strain[0])  # within ±30°
    mode = np.rint(1.0 + angle / (np.pi / 6.0))
    found = {name: np.where(mode == i, size, 0.0) for i, name in enumerate(_SHAPES)}
    found |= {name: np.maximum(sign * volume, 0.0) for name, sign in _VOLUMES.items()}
    if not directions:
        return found
    C = np.ascontiguousarray(F.swapaxes(1, 2)) @ F
    length = np.sqrt(np.diagonal(C, axis1=1, axis2=2))
    for n, (name, sign) in enumerate(_AXES.items()):
        found[name] = np.maximum(sign * np.log(length[:, n // 2]), 0.0)
    for name, (i, j) in zip(_PLANES, combinations(range(3), 2), strict=True):
        found[name] = np.abs(C[:, i, j]) / (length[:, i] * length[:, j])
    return found


class Excess(NamedTuple):
    """The states that go further in one kind of deformation than the tests did.

    Attributes:
        where: Which of the states do, (n,).
        size, reach: Of the state that is furthest beyond, and of the tests at its t.
    """

    kind: str
    where: np.ndarray
    size: float
    reach: float

    @property
    def numbers(self) -> tuple[float, float]:
        """`size` and `reach` as stretches, as volume ratios, or as amounts of shear."""
        both = np.array([self.size, self.reach])
        if self.kind in _PLANES:
            both = np.tan(np.arcsin(np.minimum(both, 1.0 - 1e-12)))
        else:
            both = np.exp(np.minimum(_FACTORS[self.kind] * both, 700.0))
        return float(both[0]), float(both[1])

    @property
    def quantity(self) -> str:
        """What `numbers` are."""
        if self.kind in _VOLUMES:
            return "a ratio"
        return "an amount" if self.kind in _PLANES else "a stretch"

    def __str__(self) -> str:
        found, tested = self.numbers
        known = f"was measured to {tested:.3g}" if self.reach else "was never measured"
        return f"{self.kind} to {self.quantity} of {found:.3g}, which {known} there"


@dataclass(frozen=True, eq=False)
class Coverage:
    """A state is covered where t is surrounded by settings that were deformed as far in its mode.

    Attributes:
        settings: The measured values of t, (m, k).
        reach: By the kind of deformation, the greatest of `sizes` at each setting, (m,). Empty for
            a model that has recorded only the box around its data.
        timing: Of a viscous model, the greatest of `TIMES` at each setting, (m,).
    """

    settings: np.ndarray
    reach: Mapping[str, np.ndarray] = field(default_factory=dict)
    timing: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, F: np.ndarray, t: np.ndarray, symmetry: str = "isotropic") -> "Coverage":
        """From all training states: F, (n, 3, 3), in material axes, and t, (n, k)."""
        settings, which = np.unique(t, axis=0, return_inverse=True)
        which = which.ravel()
        kept = np.arange(len(settings))
        cell = kept
        if len(settings) > _MAX_SETTINGS:  # scatter: pool it in cells, and keep its outline
            whole = cls(settings)
            x = whole._scaled(settings)
            cells = np.floor(0.999 * x * max(int(_MAX_SETTINGS ** (1 / t.shape[1])), 1))
            _, first, cell = np.unique(cells, axis=0, return_index=True, return_inverse=True)
            kept = np.union1d(first, [(x @ normal).argmax() for normal in whole._normals])
        reach = {}
        for kind, size in pooled(sizes(F), symmetry).items():
            greatest = np.zeros(len(settings))
            np.maximum.at(greatest, cell.ravel()[which], size)
            reach[kind] = greatest[cell.ravel()[kept]].round(5)
        return cls(settings[kept], reach)

    @classmethod
    def of_box(cls, ranges: Sequence[tuple[float, float]]) -> "Coverage":
        """For a model that knows only the range of each parameter."""
        return cls(np.reshape(ranges, (-1, 2)).T.astype(float))

    def to_json(self) -> dict[str, Any]:
        arrays = {"settings": self.settings, **self.reach, **self.timing}
        return {name: values.tolist() for name, values in arrays.items()}

    @classmethod
    def from_json(cls, content: Mapping[str, Any], n_parameters: int) -> "Coverage":
        """Raises InputError unless this is what `to_json` gives."""
        reach = {kind: finite_array(values, f"{kind!r:.60}") for kind, values in content.items()}
        settings = reach.pop("settings", np.zeros(0))
        if settings.shape[1:] != (n_parameters,) or not 0 < len(settings) <= 50 * _MAX_SETTINGS:
            raise InputError(f"the coverage needs 'settings', each of {n_parameters} number(s).")
        if np.abs(settings).max(initial=0.0) > 1e30 or (reach and _SHAPES.keys() - reach.keys()):
            raise InputError(f"the coverage needs settings within 1e30, and {', '.join(_SHAPES)}.")
        for kind, values in reach.items():
            if kind not in (*_FACTORS, *_PLANES, *TIMES):
                raise unknown("kind of deformation", kind, (*_FACTORS, *_PLANES))
            if values.shape != settings.shape[:1] or (values < 0.0).any():
                raise InputError(f"the coverage of {kind!r} must be a size for each setting.")
        timing = {kind: reach.pop(kind) for kind in TIMES if kind in reach}
        return cls(settings, reach, timing)

    def surrounds(self, t: np.ndarray) -> np.ndarray:
        """Whether t, (..., k), lies in the convex hull of the settings: (...)."""
        low, high = self.settings.min(axis=0), self.settings.max(axis=0)
        margin = _AT_ENDS * np.maximum(high - low, np.abs(high))
        inside = ((t >= low - margin) & (t <= high + margin)).all(axis=-1)
        if self.reach and t.shape[-1] > 1:
            x, own = self._scaled(t), self._scaled(self.settings)
            for normal in self._normals:
                inside &= x @ normal <= (own @ normal).max() + _ASIDE
        return inside

    def reach_at(self, t: np.ndarray) -> dict[str, np.ndarray]:
        """By kind, the greatest size that was reached on all sides of t, (n, k): (n,).

        Beyond the settings, the outermost ones count.
        """
        return self._on_all_sides(self.reach, t)

    def timing_at(self, t: np.ndarray) -> dict[str, float]:
        """The `TIMES` that were reached on all sides of all the values t, (n, k)."""
        return {kind: float(x.min()) for kind, x in self._on_all_sides(self.timing, t).items()}

    def beyond_in_time(self, duration: float, rate: float, t: np.ndarray) -> list[str]:
        """How a history with these `TIMES`, at the values t, (n, k), goes beyond the tests."""
        known = self.timing_at(t)
        found = []
        if duration > _TIME_MARGIN * known.get("duration", np.inf):
            found.append(
                f"a duration of {duration:.3g} s, where the tests took {known['duration']:.3g} s"
            )
        if rate > _TIME_MARGIN * known.get("rate", np.inf):
            took = 1.0 / max(known["rate"], 1e-300)
            how = f"within {1.0 / rate:.3g} s" if np.isfinite(rate) else "at once"
            found.append(f"a rate that loads {how}, where the fastest test took {took:.3g} s")
        return found

    def _on_all_sides(
        self, sizes: Mapping[str, np.ndarray], t: np.ndarray
    ) -> dict[str, np.ndarray]:
        table = np.array([*sizes.values()]).reshape(-1, len(self.settings))
        found = np.repeat(table.max(axis=1, keepdims=True), len(t), axis=1)
        x, own = self._scaled(t), self._scaled(self.settings)
        for normal in self._normals:
            order = np.argsort(own @ normal)
            places = own[order] @ normal
            further = np.maximum.accumulate(table[:, order[::-1]], axis=1)[:, ::-1]
            at = np.searchsorted(places, np.minimum(x @ normal, places[-1]) - _NEARBY)
            np.minimum(found, further[:, at], out=found)
        return dict(zip(sizes, found, strict=True))

    def beyond(
        self, F: np.ndarray, t: np.ndarray, *, volume: bool = True, in_a_part: bool = False
    ) -> list[Excess]:
        """How the states F, (n, 3, 3), at t, (n, k), go further than the tests.

        Args:
            volume: Whether a change of volume counts. In an incompressible model it does not.
            in_a_part: Overlook slight strains, and pure shear between measured tension and
                compression.
        """
        if not self.reach or not len(F):
            return []
        size = sizes(F, directions=bool(self.reach.keys() - _SHAPES - _VOLUMES.keys()))
        reach, found = self.reach_at(t), []
        greatest = np.max([reach[kind] for kind in _SHAPES], axis=0)
        slight = np.minimum(_SLIGHT_SHARE * greatest, _SLIGHT_STRAIN)
        if in_a_part:
            between = np.minimum(reach["tension"], reach["compression"])
            reach["pure shear"] = np.maximum(reach["pure shear"], between)
        for kind in (kind for kind in reach if volume or kind not in _VOLUMES):
            # A test also strains the other axes and the volume a little.
            allowed = np.maximum(reach[kind], slight * (in_a_part if kind in _SHAPES else 0.2))
            margin = 0.02 * allowed + np.where(allowed > 0.0, 0.005, 1e-6)
            if (excess := size[kind] - allowed - margin).max() > 0.0:
                worst = excess.argmax()
                found.append(Excess(kind, excess > 0.0, size[kind][worst], reach[kind][worst]))
        return found

    def confounded(self, names: Sequence[str]) -> str | None:
        """A warning, if the settings lie so near a line or a plane that they mix up parameters."""
        varied = np.flatnonzero(np.ptp(self.settings, axis=0))
        if len(varied) < 2 or not self.reach:
            return None
        x = self._scaled(self.settings)[:, varied]
        x -= x.mean(axis=0)
        spread, axes = np.linalg.eigh(x.T @ x)
        thin = axes[:, spread < _THIN**2 * spread[-1]]
        tied = [repr(names[i]) for i in varied[np.linalg.norm(thin, axis=1) > 0.2]]
        if len(tied) < 2:
            return None
        return (
            f"{' and '.join(tied)} change together in the data, so their effects cannot be told "
            "apart, and the law holds only near the measured combinations: measure a setting at "
            "which only one of them changes"
        )

    def _scaled(self, t: np.ndarray) -> np.ndarray:
        span = np.ptp(self.settings, axis=0)
        return (t - self.settings.min(axis=0)) / np.where(span > 0.0, span, np.inf)

    @cached_property
    def _normals(self) -> np.ndarray:
        """Unit directions in scaled t: those of the hull's faces, the axes and their diagonals."""
        x = self._scaled(self.settings)
        k = self.settings.shape[1]
        normals = [*np.eye(k)]
        if k > 1:
            x -= x.mean(axis=0)
            spread, axes = np.linalg.eigh(x.T @ x)
            pairs = combinations(np.eye(k), 2)
            normals += [*axes.T, *((a + s * b) / np.sqrt(2.0) for a, b in pairs for s in (1, -1))]
            wide = axes[:, spread > 1e-12]
            if 1 < wide.shape[1] <= _MAX_HULL_DIMENSION:
                normals += [
                    *scipy.spatial.ConvexHull(x @ wide, qhull_options="QJ").equations[:, :-1]
                    @ wide.T
                ]
        both = np.reshape([*normals, *np.negative(normals)], (2 * len(normals), k))
        return np.unique(both.round(6) + 0.0, axis=0) if k else both


def pooled(size: dict[str, np.ndarray], symmetry: str) -> dict[str, np.ndarray]:
    """The kinds that matter under a symmetry, each with the greatest of those that are alike."""
    symmetry = "orthotropic" if symmetry == NO_SYMMETRY else symmetry
    if symmetry not in ALIKE_AXES:
        return {kind: size[kind] for kind in _SHAPES | _VOLUMES}
    alike = ALIKE_AXES[symmetry]
    # A plane goes with the axis that is normal to it.
    for kinds in ([*_AXES][::2], [*_AXES][1::2], _PLANES[::-1]):
        greatest = np.max([size[kinds[i]] for i in alike], axis=0) if alike else np.zeros(0)
        size |= {kinds[i]: greatest for i in alike}
    return size

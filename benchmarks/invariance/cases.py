"""A scene as a case file, in some units and at some place; and its results, brought back."""

import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.invariance.scenes import Scene, Table
from benchmarks.invariance.shapes import at
from pann_fem.fem.mesh.domain import METRES
from pann_fem.law.units import conversion

Results = dict[str, np.ndarray]


@dataclass(frozen=True)
class Version:
    """One way to state a scene. None of this may change its results.

    Attributes:
        turn, shift: Where it stands.
        drift: How far all supports and obstacles move along y together, as the loads rise.
        gap: That is closed first, as a share of the travel.
        finer: The factor on the number of steps.
    """

    length_unit: str = "mm"
    stress_unit: str = "MPa"
    turn: np.ndarray = field(default_factory=lambda: np.eye(3))
    shift: np.ndarray = field(default_factory=lambda: np.zeros(3))
    drift: float = 0.0
    gap: float = 0.0
    finer: int = 1
    whole: bool = False


class CaseFile:
    def __init__(self, scene: Scene, version: Version, path: Path) -> None:
        self.scene, self.version, self.path = scene, version, path
        self._dim = scene.shape.x.shape[1]
        self._length = METRES["mm"] / METRES[version.length_unit]
        self._stress = conversion("MPa", version.stress_unit)
        self._turn = version.turn[: self._dim, : self._dim]
        ahead = [keys for _, keys in scene.loads if keys["name"] == scene.gap_ahead]
        moves = [-keys["move"] for keys in ahead if "move" in keys]
        self._gap = version.gap * (moves[0] if moves else 1.0)
        self._delay = version.gap if moves else 0.0
        histories = [keys["history"] for _, keys in scene.loads if "history" in keys]
        self._times = sorted({time for history in histories for time, _ in history} - {0.0})
        self._drifts = np.interp(self._times, *np.transpose(histories[0])) * version.drift

    def write(self) -> Path:
        scene, version, shape = self.scene, self.version, self.scene.shape
        x, sets = shape.x.copy(), dict(shape.sets)
        x[sets.pop("upper", False), 1] += self._gap
        shape = replace(shape, x=x, sets=sets)
        shape = shape.whole() if version.whole else shape.named(mirror=at(0, 0.0))
        mesh = self.path.with_suffix(".inp")
        mesh.write_text(replace(shape, x=self._point(shape.x)).inp())
        end, count = self._times[-1] + self._delay, scene.options["steps"] * version.finer
        case: Table = {
            "geometry": scene.geometry,
            "degree": scene.options["degree"],
            "length_unit": version.length_unit,
            "stress_unit": version.stress_unit,
            "steps": [end * (n + 1) / count for n in range(count)],
            "mesh": {"file": mesh.name},
            "material": self._material(),
            "solver": {"control": scene.options["control"]},
            "probe": [{"name": "middle", "point": self._place(0.0, scene.probe)}],
        }
        if scene.edge:
            case["probe"].append({"name": "edge", "point": self._place(*scene.edge)})
        if scene.geometry.startswith("plane"):
            case["thickness"] = scene.depth * self._length
        planes = ["back"] * (self._dim == 3)
        planes += ["mirror"] * (not version.whole and scene.geometry != "axisymmetric")
        case["roller"] = [{"region": name} for name in planes]
        for kind, keys in scene.loads:
            table = "displacement" if kind in ("clamp", "plate") else kind
            case.setdefault(table, []).append(self._load(kind, dict(keys)))
        if version.whole:  # on the plane of symmetry, it only keeps the part from drifting sideways
            low = shape.x[np.unique(shape.cells)]
            low = low[abs(low[:, 0]) < 1e-9, 1].min()
            case["region"] = [{"name": "pin", "kind": "points", "box": [self._place(0.0, low)] * 2}]
            case.setdefault("displacement", []).insert(0, {"region": "pin", "x": 0.0})
            if any(kind == "clamp" for kind, _ in scene.loads):
                del case["displacement"][0]
        self.path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in case.items()))
        return self.path

    def results(self, rows: list[dict[str, Any]]) -> Results:
        """At the corners of the histories, from the steps of a summary: by "KIND NAME"."""
        found: dict[str, list[float]] = {}
        share, up = 0.5 if self.version.whole else 1.0, self._turn[:, 1]
        for time, drift in zip(self._times, self._drifts, strict=True):
            row = next(one for one in rows[::-1] if abs(one["time"] - time - self._delay) < 1e-9)
            values = {
                f"force {name}": share * up @ force for name, force in row["reactions"].items()
            }
            values |= {f"pressure {name}": p / self._stress for name, p in row["pressures"].items()}
            values["deflection middle"] = up @ row["probes"]["middle"] / self._length - drift
            if "edge" in row["probes"]:
                values["widening edge"] = self._turn[:, 0] @ row["probes"]["edge"] / self._length
            for name, value in values.items():
                found.setdefault(name, []).append(value)
        return {name: np.array(values) for name, values in found.items()}

    def imbalance(self, results: Results) -> float | None:
        """Of the forces along y, as a share of the greatest. None if a fluid's are unknown."""
        scene = self.scene
        forces = [values for name, values in results.items() if name.startswith("force")]
        for kind, keys in scene.loads:
            if kind == "force":
                forces.append(
                    keys["value"] * np.interp(self._times, *np.transpose(keys["history"]))
                )
            elif kind in ("pressure", "volume"):
                width = scene.edge and scene.edge[0] + results["widening edge"]
                if width is None or scene.geometry in ("3d", "plane_stress"):
                    return None
                forces.append(results["pressure fluid"] * scene.area(width))
        return float(abs(np.sum(forces, axis=0)).max() / np.abs(forces).max())

    def _point(self, x: np.ndarray) -> np.ndarray:
        return np.asarray((x @ self._turn.T + self.version.shift[: self._dim]) * self._length)

    def _place(self, x: float, y: float) -> list[float]:
        return list(self._point(np.array([x, y, 0.0][: self._dim])).tolist())

    def _along_y(self, value: float) -> list[float]:
        return list((value * self._turn[:, 1]).tolist())

    def _material(self) -> Table:
        material = dict(self.scene.material)
        if "t" in material:  # it rises with the height
            at_base, slope = material["t"]
            gradient = slope / self._length * self._turn[:, 1]
            terms = [f"({g!r}) * {axis}" for g, axis in zip(gradient.tolist(), "xyz", strict=False)]
            material["t"] = " + ".join(
                [repr(float(at_base - gradient @ self._place(0, 0))), *terms]
            )
            # Also without a gap, since a jump in t chooses the element.
            if "upper" in self.scene.shape.sets:
                joint = self._place(0, self.scene.shape.x[:, 1].max() / 2 + self._gap / 2)
                height = f"({' + '.join(terms)} > {float(gradient @ joint)!r})"
                material["t"] += f" - {slope * self._gap} * {height}"
        else:
            material["shear_modulus"] *= self._stress
        if mullins := material.get("mullins"):
            material["mullins"] = mullins | {"m": mullins["m"] * self._stress}
        if "fibres" in material:
            angle, k1 = material["fibres"]
            ways = [[side * np.cos(angle), np.sin(angle), 0.0] for side in (1, -1)]
            material["fibres"] = [
                {"direction": (self.version.turn @ way).tolist(), "k1": k1 * self._stress}
                for way in ways
            ]
        return material

    def _load(self, kind: str, keys: Table) -> Table:
        version, length = self.version, self._length
        halves, move = 1 + version.whole, keys.pop("move", 0.0) + version.drift
        if keys["name"] == self.scene.gap_ahead:
            keys["centre" if kind == "obstacle" else "gap"] = keys.get("centre", 0.0) + self._gap
            keys.pop("gap", None)
        if "history" in keys and self._delay:
            history = [[time + self._delay, factor] for time, factor in keys["history"]]
            if keys["name"] == self.scene.gap_ahead:  # it sets off at once, and at the same pace
                history = [
                    [time, (factor + self._delay) / (1 + self._delay)]
                    for time, factor in history[1:]
                ]
                move *= 1 + self._delay
            keys["history"] = [[0.0, 0.0], *history]
        if kind in ("clamp", "plate"):
            keys |= dict(zip("xyz", self._along_y(move * length), strict=False))
        elif kind == "roller" and not keys.pop("curved", False):
            keys["value"] = -move * length
        elif kind == "force":
            keys["value"] = self._along_y(halves * keys["value"])
        elif kind == "pressure":
            keys["value"] *= self._stress
        elif kind == "obstacle":
            keys["centre"] = self._place(0.0, keys["centre"])
            if "force" in keys:
                keys["force"] = self._along_y(halves * keys["force"])
            else:
                keys["move"] = self._along_y(move * length)
            if "radius" in keys:
                keys["radius"] *= length
            else:
                keys["normal"] = self._along_y(keys["normal"])
            if keys["shape"] == "cylinder":
                keys["axis"] = self._turn[:, 2].tolist()
        return keys


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(one)}" for key, one in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)

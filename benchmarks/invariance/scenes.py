"""Random cases that mix the solver's features. A later feature joins them here.

A scene is drawn in mm and MPa, as half of a part that is symmetric about x = 0. Its vectors all lie
along y, and are given by that component. Its forces are for the half.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchmarks.invariance import shapes
from benchmarks.invariance.shapes import Shape, at

Random = np.random.Generator
Table = dict[str, Any]
RAMP = [[0.0, 0.0], [1.0, 1.0]]


@dataclass
class Scene:
    """A case, but for its units, its place and its steps.

    Attributes:
        loads: Each as its kind and its keys. A "clamp" and a "plate" are displacements.
        gap_ahead: The load that may first have a gap to close, and the nodes that go back with it.
        probe, edge: The heights of a point on x = 0; and where the region under pressure ends.
    """

    geometry: str
    modulus: float
    cells: int
    shape: Shape = field(init=False)
    probe: float = field(init=False)
    loads: list[tuple[str, Table]] = field(default_factory=list)
    gap_ahead: str | None = None
    edge: tuple[float, float] | None = None
    material: Table = field(default_factory=dict)
    options: Table = field(default_factory=dict)
    depth: float = 1.0

    def add(self, kind: str, name: str, **keys: Any) -> None:
        self.loads.append((kind, {"name": name, **keys}))

    def area(self, width: Any) -> Any:
        return np.pi * width**2 if self.geometry == "axisymmetric" else width * self.depth


def _friction(rng: Random) -> float:
    return float(rng.uniform(0.05, 0.8) * (rng.random() < 0.5))


def _base(rng: Random, scene: Scene) -> None:
    scene.add("clamp" if rng.random() < 0.6 else "roller", "base", region="base")


def _indenter(rng: Random, scene: Scene, top: float, size: float, travel: float) -> None:
    keys: Table = {"shape": "plane", "centre": top, "normal": -1.0}
    if rng.random() < 0.7:
        radius = size * rng.uniform(0.8, 2.5)
        keys = {"shape": "sphere", "centre": top + radius, "radius": radius}
    if rng.random() < 0.2:
        keys["force"] = -scene.modulus * scene.area(size) * (travel / size) ** 1.5
    else:
        keys["move"] = -travel
    scene.add("obstacle", "indenter", friction=_friction(rng), **keys)
    scene.gap_ahead = "indenter"


def _fluid(rng: Random, scene: Scene, pressure: float) -> None:
    if scene.geometry != "plane_stress" and rng.random() < 0.7:
        scene.add("volume", "fluid", region="wall", ratio=rng.uniform(1.05, 1.4))
    else:
        scene.add("pressure", "fluid", region="wall", value=pressure * rng.uniform(0.3, 1.0))


def pad(rng: Random, scene: Scene) -> None:
    width, height = rng.uniform(3, 6), rng.uniform(2, 5)
    shape = shapes.block(width, 0, height, scene.cells + 1, scene.cells - 1)
    scene.shape, scene.probe = shape.named(base=at(1, 0.0), top=at(1, height)), height
    _base(rng, scene)
    strain, choice = rng.uniform(0.03, 0.15), rng.random()
    if choice < 0.15:
        scene.add("plate", "grip", region="top", move=strain * height * rng.choice([-1, 3]))
    elif choice < 0.3:
        scene.add(
            "force", "weight", region="top", value=-scene.modulus * strain * scene.area(width)
        )
    else:
        _indenter(rng, scene, height, width, strain * height)
        if choice > 0.8:  # the indenter seals a part of the face off
            scene.add(
                "pressure",
                "fluid",
                region="top",
                value=scene.modulus * strain * rng.uniform(0.5, 2),
            )


def arch(rng: Random, scene: Scene) -> None:
    inner = rng.uniform(3, 5)
    outer = inner * rng.uniform(1.2, 1.6)
    scene.shape, scene.probe = shapes.arch(inner, outer, 2 * scene.cells), outer
    _base(rng, scene)
    if rng.random() < 0.75:
        _fluid(rng, scene, 0.3 * scene.modulus * (outer / inner - 1.0))
        scene.edge = inner, 0.0
    if scene.edge is None or rng.random() < 0.5:
        _indenter(rng, scene, outer, inner, rng.uniform(0.03, 0.12) * inner)


def cup(rng: Random, scene: Scene) -> None:
    width, height, wall = rng.uniform(2, 4), rng.uniform(2, 5), rng.uniform(0.8, 1.6)
    scene.shape, scene.probe = shapes.cup(width, height, wall, scene.cells - 1), height + wall
    scene.edge = width, 0.0
    _base(rng, scene)
    _fluid(rng, scene, 0.2 * scene.modulus * (wall / width) ** 2)
    if rng.random() < 0.5:  # it may swell against a ceiling
        centre = height + wall * rng.uniform(1.01, 1.1)
        scene.add(
            "obstacle",
            "ceiling",
            shape="plane",
            centre=centre,
            normal=-1.0,
            friction=_friction(rng),
        )


def stack(rng: Random, scene: Scene) -> None:
    """Two soft bodies with unlike meshes, which may overlap at rest."""
    width, height = rng.uniform(3, 5), rng.uniform(1.5, 3)
    overlap = height * rng.uniform(0.01, 0.08) * (rng.random() < 0.4)
    lower = shapes.block(width, 0, height, scene.cells + 1, 2).named(base=at(1, 0.0))
    upper = shapes.block(
        width * rng.uniform(0.5, 0.8), height - overlap, 2 * height, scene.cells, 2
    )
    scene.shape = lower.beside(upper.named(top=at(1, 2 * height), upper=lambda x: x[0] > -1.0))
    scene.probe, scene.gap_ahead = height / 2, None if overlap else "grip"
    _base(rng, scene)
    scene.add("plate", "grip", region="top", move=-height * rng.uniform(0.04, 0.15))
    scene.add("contact", "joint", friction=_friction(rng))


def bush(rng: Random, scene: Scene) -> None:
    """A ring that is stretched over a mandrel, or that slides on one as on a roller."""
    inner = rng.uniform(3, 5)
    outer = inner * rng.uniform(1.3, 1.8)
    scene.shape, scene.probe = shapes.arch(inner, outer, 2 * scene.cells), outer
    scene.add("roller", "base", region="base")
    if rng.random() < 0.5:
        scene.add("roller", "mandrel", region="wall", curved=True)
    else:
        shape = "cylinder" if scene.geometry == "3d" else "sphere"
        radius = inner * rng.uniform(1.01, 1.05)
        scene.add(
            "obstacle", "mandrel", shape=shape, centre=0.0, radius=radius, friction=_friction(rng)
        )
    _indenter(rng, scene, outer, inner, (outer - inner) * rng.uniform(0.05, 0.15))
    scene.gap_ahead = None


def seal(rng: Random, scene: Scene) -> None:
    """A bead that is squeezed by a lid, and then has a fluid on its flank and its crown."""
    inner = rng.uniform(1, 2)
    outer = inner * rng.uniform(1.8, 2.5)
    scene.shape, scene.probe = shapes.arch(inner, outer, 2 * scene.cells), outer
    scene.add("clamp", "base", region="base")
    keys = {"shape": "plane", "centre": outer, "normal": -1.0, "friction": _friction(rng)}
    scene.add("obstacle", "lid", move=-outer * rng.uniform(0.08, 0.15), history=RAMP, **keys)
    later = [[0.0, 0.0], [1.0, 0.0], [2.0, 1.0]]
    scene.add(
        "pressure",
        "fluid",
        region="top",
        value=scene.modulus * rng.uniform(0.02, 0.1),
        history=later,
    )


KINDS: tuple[Callable[[Random, Scene], None], ...] = (pad, arch, cup, stack, pad, bush, seal)


def _material(rng: Random, scene: Scene) -> Table:
    choice = rng.random()
    if choice < 0.2:
        scene.modulus = 0.005  # about the silicone's
        return {"model": "ecoflex-00-10", "t": (rng.uniform(20, 50), rng.uniform(0, 4))}
    material: Table = {"law": "neo_hooke", "shear_modulus": scene.modulus}
    if choice < 0.4:  # with its mirror image, which keeps the symmetry
        material["fibres"] = rng.uniform(0.0, np.pi / 2), scene.modulus * rng.uniform(0.5, 10)
    elif choice < 0.7:
        material["poissons_ratio"] = rng.uniform(0.1, 0.499)
    return material


def _memory(rng: Random, scene: Scene) -> Table:
    if scene.options["control"] == "arc_length" or rng.random() < 0.3:
        return {"mullins": {"r": rng.uniform(1.5, 4), "m": 0.05 * scene.modulus, "beta": 0.2}}
    return {"prony": [[rng.uniform(0.1, 0.5), 10 ** rng.uniform(-1, 0.5)]]}


def draw(seed: int) -> tuple[str, Scene]:
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    geometries = ["plane_strain", "plane_stress", "axisymmetric", "3d"]
    geometry = str(rng.choice(geometries, p=[0.35, 0.15, 0.35, 0.15]))
    solid = geometry == "3d"
    scene = Scene(
        geometry, float(10 ** rng.uniform(-2, 0.5)), 3 if solid else int(rng.integers(4, 7))
    )
    scene.depth = 1.0 if geometry == "axisymmetric" else rng.uniform(1, 2)
    scene.material = _material(rng, scene)
    kind(rng, scene)
    if solid:
        scene.shape = scene.shape.prism(scene.depth, 1)
    if rng.random() < 0.4:
        scene.shape = scene.shape.simplices()
    history = RAMP if rng.random() < 0.75 else [*RAMP, [2.0, rng.choice([0.0, 0.5])]]
    for what, keys in scene.loads:
        if what != "contact":
            keys.setdefault("history", history)
    scene.options = {
        "degree": 1 + int(rng.random() < (0.4 if solid else 0.75)),
        "steps": int(rng.choice([1, 2, 4])),
        "control": "arc_length" if rng.random() < 0.15 else "load",
    }
    if "law" in scene.material and rng.random() < 0.2:
        scene.material |= _memory(rng, scene)
    return kind.__name__, scene

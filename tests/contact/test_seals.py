"""A fluid's pressure where faces touch."""

import re
import warnings

import gmsh
import numpy as np
import pytest
import ufl

from benchmarks.reference import contact_parts as parts
from pann_fem import InputError, PannWarning
from pann_fem.fem import (
    Contact,
    Displacement,
    NeoHooke,
    Obstacle,
    Pressure,
    Problem,
    box,
    design,
    read_mesh,
)

pytestmark = pytest.mark.filterwarnings(
    "error::pann_fem.PannWarning", "ignore:faces of the mesh touch", "ignore:the mesh is too"
)
LATER = [(1, 0), (2, 1)]
SQUEEZE = -parts.uniaxial_force(0.8, 2)


@pytest.mark.parametrize("field", [False, True])
@pytest.mark.parametrize("drive", [{"move": (0, -0.2)}, {"force": (0, -SQUEEZE)}])
def test_a_face_that_is_sealed_bears_no_fluid(drive, field):
    domain = box((1, 1), (2, 2))
    value = ufl.max_value(ufl.SpatialCoordinate(domain.mesh)[0] - 9, 0.5) if field else 0.5
    loads = [Obstacle("plane", centre=(0.5, 1), **drive), Pressure("ymax", value, history=LATER)]
    step = parts.problem(domain, [*parts.rollers(2), *loads]).solve(2)[-1]
    assert step.reactions["plane"][1] == pytest.approx(-SQUEEZE, rel=0.005)
    assert step.reactions["ymin"][1] == pytest.approx(SQUEEZE, rel=0.005)
    assert step.contacts["plane"]["pressure"] == pytest.approx(0.8 * SQUEEZE, rel=0.005)


def test_friction_counts_the_whole_pressure():
    block = parts.dragged_block(2, 0.3)
    oil = Pressure("ymin", 0.1, history=[(0, 0), (1, 1)])
    wet = parts.problem(block.domain, [*block.loads, oil]).solve(4)[-1].reactions["plane"]
    assert -wet[0] / wet[1] == pytest.approx(0.3, rel=0.005)
    assert wet == pytest.approx(block.solve(4)[-1].reactions["plane"], rel=0.05)


@pytest.mark.parametrize("both", [False, True])
def test_a_soft_lid_feels_the_whole_pressure(both):
    stack = parts.stacked_blocks("quadrilateral")
    domain, links = stack.domain, stack.domain.mesh.topology.connectivity(1, 2)
    joint = domain.locate(lambda x: abs(x[1] - 0.5) < 1e-9, 1)
    lower = domain.locate(lambda x: x[1] < 0.5, 2)
    domain.add_region("wet", joint[both | np.isin(links.array[links.offsets[joint]], lower)])
    step = parts.problem(domain, [*stack.loads, Pressure("wet", 0.3, history=LATER)]).solve(2)[-1]
    force = -parts.uniaxial_force(0.85, 2)
    assert step.reactions["ymin"][1] == pytest.approx(force, rel=0.005)
    assert -step.reactions["top"][1] == pytest.approx(force, rel=0.005)
    assert step.contacts["contact"]["force"] == pytest.approx(force, rel=0.005)


def bead(reach, inlet=None, cells=32):
    """A block under a round lid, with oil on its left and on its top as far as `reach`."""
    domain = box((4, 2), (cells, 6))
    domain.add_region("wet", lambda x: (x[0] < 1e-9) | ((x[1] > 1.99) & (x[0] < reach + 1e-9)))
    lid = Obstacle("cylinder", centre=(2, 5), radius=3, move=(0, -0.3), name="lid")
    oil = Pressure("wet", 0.15, history=LATER, inlet=inlet)
    problem = parts.problem(domain, [Displacement("ymin", x=0, y=0), lid, oil])
    reactions = problem.solve(2)[-1].reactions
    return problem, reactions["lid"] + reactions["ymin"]


@pytest.mark.parametrize(("reach", "inlet"), [(2.0, None), (2.5, None), (4.0, None), (4.0, (4, 2))])
def test_the_fluid_acts_up_to_the_edge_of_the_contact_on_the_wet_side(reach, inlet):
    problem, borne = bead(reach, inlet)
    top = np.linspace((0, 2), (4, 2), 4001)
    top += problem.probe(top)
    touching = top[np.linalg.norm(top - (2, 4.7), axis=1) < 3 + 1e-4]
    ends = (touching[-1], top[-1]) if inlet else ((0, 0), touching[0])
    wide, high = np.subtract(ends[1], ends[0])
    assert borne == pytest.approx([-0.15 * high, 0.15 * wide], abs=0.003)


def gasket(reach, squeeze=0.2, pressure=0.15, steps=2, inlet=(0, 2)):
    """Under two round ridges, with oil between them in a region that goes as far as `reach`."""
    domain = box((8, 2), (32, 4), origin=(-4, 0))
    domain.add_region("wet", lambda x: (x[1] > 1.99) & (abs(x[0]) < reach + 1e-9))
    keys = {"shape": "cylinder", "radius": 2, "move": (0, -squeeze)}
    ridges = [Obstacle(**keys, centre=(x, 4), name=f"at {x}") for x in (-2, 2)]
    oil = Pressure("wet", pressure, history=LATER, inlet=inlet)
    loads = [Displacement("ymin", x=0, y=0), *ridges, oil]
    step = parts.problem(domain, loads).solve(steps)[-1]
    return [step.reactions["at 2"][1], step.reactions["ymin"][1]]


def test_what_lies_behind_two_seals_stays_dry(two_ranks):
    found = gasket(3.5)
    assert found == pytest.approx(gasket(2.0, inlet=None), rel=0.005)
    assert two_ranks(__file__, "gasket(3.5)") == pytest.approx(found, rel=0.003)


def ridged(half, at, inlet=None):
    """The force on each half of the base, with a fluid on all of a top under two ridges."""
    domain = box((10, 2), (20, 4)) if half else box((20, 2), (40, 4), origin=(-10, 0))
    keys = {"shape": "cylinder", "radius": 2, "move": (0, -0.3)}
    ridges = [Obstacle(**keys, centre=(x, 4), name=f"at {x}") for x in (at, -at)]
    loads = [Displacement("ymin", x=0, y=0), Pressure("ymax", 0.1, history=LATER, inlet=inlet)]
    loads += [ridges[0], Displacement("xmin", x=0) if half else ridges[1]]
    return parts.problem(domain, loads).solve(2)[-1].reactions["ymin"][1] / (1 if half else 2)


@pytest.mark.parametrize(("at", "taken"), [(4, "all"), (6, "only those that are sealed in")])
def test_an_unclear_wet_side_is_named_and_does_not_depend_on_a_cut(at, taken):
    found = []
    for half in (True, False):
        with pytest.warns(PannWarning, match=f"not plain which are wet: {taken} are taken"):
            found.append(ridged(half, at))
    inlets = [(-9, 2), (0, 2), (9, 2)] if taken == "all" else (0, 2)
    assert found == pytest.approx([ridged(False, at, inlets)] * 2, rel=0.002)


def test_a_seal_that_gives_way_is_warned_of():
    with warnings.catch_warnings(record=True, action="always") as said:
        ridge, base = gasket(3.5, squeeze=0.03, pressure=0.5, steps=8)
    assert any("no longer sealed in" in str(one.message) for one in said)
    assert ridge == 0.0
    assert 0.5 * 7 < base < 0.5 * 8  # the block has widened


@pytest.mark.parametrize("inlet", [(0, 0.9), (-2, 1.4)])
def test_an_inlet_on_one_body_wets_the_same_side_of_the_other(inlet):
    domain = parts.bodies(((0, 0), (2, 1), (6, 3)), ((-2, 1), (6, 0.5), (15, 2)))

    def lid_force(wet, **keys):
        domain.add_region(name := f"wet {len(keys)}", wet)
        loads = [Displacement(n, x=0, y=y) for n, y in (("ymin", 0), ("ymax", -0.15))]
        loads += [Contact(), Pressure(name, 0.02, history=LATER, **keys)]
        return parts.problem(domain, loads).solve(2)[-1].reactions["ymax"][1]

    def gap(x):
        return (abs(x[1] - 1) < 1e-9) | ((x[1] < 1) & (abs(abs(x[0] - 1) - 1) < 1e-9))

    expected = lid_force(lambda x: gap(x) & (x[0] < 1.3))
    assert lid_force(gap, inlet=inlet) == pytest.approx(expected, rel=0.002)


@pytest.mark.parametrize("steps", [2, 4])
def test_a_fluid_lifts_a_face_off_at_the_contact_pressure(steps):
    lid = Obstacle("plane", centre=(0.5, 1), move=(0, -0.2))
    loads = [*parts.rollers(2), Pressure("ymax", 1.3 * SQUEEZE, history=LATER)]
    free = parts.problem(box((1, 1), (2, 2)), loads).solve()[-1]
    problem = parts.problem(box((1, 1), (2, 2)), [*loads, lid])
    with pytest.warns(PannWarning, match="no longer sealed in at") as said:
        last = problem.solve(steps)[-1]
    assert last.displacement == pytest.approx(free.displacement)
    assert not problem.critical_points
    share = re.search(r"at (\S+) times", str(said[0].message))[1]
    assert float(share) == pytest.approx(0.8 / 1.3, rel=0.01)


def test_a_design_through_a_seal_is_refused():
    domain = box((1, 1), (2, 2))
    t = design.cell_field(domain, 1.0)
    loads = [Obstacle("plane", centre=(0.5, 1), move=(0, -0.2)), Pressure("ymax", 0.5), Contact()]
    problem = parts.problem(domain, [*parts.rollers(2), *loads], parts.Isochoric(t, 1000.0))
    with pytest.raises(InputError, match="seals a fluid off"):
        design.Objective(design.Reaction(problem, "plane", "y"), t).value_and_gradient()


def test_a_lid_that_is_lifted_before_the_fluid_comes_is_no_leak():
    lid = Obstacle("plane", centre=(0, 1), normal=(0, -1), move=(0, -0.1), history=[(1, 1), (2, 0)])
    loads = [Displacement("ymin", x=0, y=0), lid, Pressure("ymax", 0.05, history=[(2, 0), (3, 1)])]
    force = parts.problem(box((1, 1), (2, 2)), loads).solve(1)[-1].reactions["ymin"][1]
    assert force == pytest.approx(0.05, rel=0.03)


def test_a_fluid_on_both_sides_of_a_seal_asks_for_its_inlet():
    lid = Obstacle("cylinder", centre=(2, 3), radius=2, move=(0, -0.1))
    loads = [Displacement(side, x=0, y=0) for side in ("ymin", "xmin", "xmax")]
    loads += [lid, Pressure("ymax", 0.02, history=LATER)]
    with pytest.warns(PannWarning, match="Give 'inlet'"):
        parts.problem(box((4, 1), (16, 4)), loads).solve(1)


def o_ring(folder, cell_size):
    """The section of one, about the point (20, 1.75)."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.model.occ.addDisk(20, 1.75, 0, 1.75, 1.75)
    gmsh.model.occ.synchronize()
    gmsh.write(str(folder / "ring.brep"))
    gmsh.finalize()
    return read_mesh(folder / "ring.brep", cell_size=cell_size)


def test_an_o_ring_that_friction_alone_holds_sits_in_its_groove(tmp_path):
    """All its points may slip at once, some up and some down."""

    def force(friction, *more):
        rod = Obstacle("plane", centre=(18.6, 0), normal=(1, 0), friction=friction, name="rod")
        bore = Obstacle("plane", centre=(21.4, 0), normal=(-1, 0), friction=friction, name="bore")
        ring = o_ring(tmp_path, 0.6125)
        ring.add_region("tip", lambda x: x[1] < 0.15)
        problem = Problem(ring, NeoHooke(1.0), [rod, bore, *more], geometry="axisymmetric")
        return problem.solve()[-1].contacts["rod"]["force"]

    assert force(0.1) == pytest.approx(force(0.0, Displacement("tip", y=0)), rel=0.03)


def test_arc_length_passes_the_jerks_of_a_rolling_o_ring(tmp_path):
    def squeezed(control):
        loads = [
            Obstacle("plane", centre=(20, 0), normal=(0, 1), name="floor"),
            Obstacle("plane", centre=(20, 3.5), normal=(0, -1), move=(0, -0.35), name="lid"),
        ]
        ring, law = o_ring(tmp_path, 0.5), NeoHooke(2.0, stress_unit="MPa")
        problem = Problem(ring, law, loads, geometry="axisymmetric", control=control)
        return problem.solve(2)[-1].reactions["lid"][1], len(problem.critical_points)

    assert squeezed("arc_length") == (pytest.approx(squeezed("load")[0], rel=0.01), 0)


@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
def test_flat_faces_seal_on_a_round_lid_as_curved_ones_do(cell):
    """Each touches it at one point, and yet no oil gets between them."""

    def sealed(degree):
        bead = box((4, 2), (24, 12), cell=cell)
        bead.add_region("wet", lambda x: (x[0] < 0.01) | (x[1] > 1.99))
        lid = Obstacle("cylinder", centre=(2, 5), radius=3, move=(0, -0.3), name="lid")
        oil = Pressure("wet", 0.9, history=LATER, inlet=(0, 1))
        loads = [Displacement("ymin", x=0, y=0), lid, oil]
        problem = Problem(bead, NeoHooke(1.0), loads, geometry="plane_strain", degree=degree)
        return problem.solve(2)[-1].reactions["lid"][1]

    assert sealed(1) == pytest.approx(sealed(2), rel=0.03)


def test_a_fluid_that_ends_at_a_sharp_corner_adds_no_error():
    block = box((1, 1), (2, 2))
    block.add_region("wet", lambda x: (x[0] > 0.99) | (x[1] > 0.99))
    lid = Obstacle("plane", centre=(0, 1), normal=(0, -1), move=(0, -0.05), name="lid")
    problem = parts.problem(block, [*parts.rollers(2), lid, Pressure("wet", 1.0, history=LATER)])
    problem.solve()
    assert problem.mesh_error.estimate < 1e-6


def test_an_o_ring_rolls_without_friction_and_without_snaps(tmp_path):
    """Floor and lid are alike, so their forces differ only by the error of the fluid's edges."""
    domain = o_ring(tmp_path, 0.5)
    domain.add_region("wet", lambda x: x[0] < 20.01)
    loads = [
        Obstacle("plane", centre=(20, 0), normal=(0, 1), name="floor"),
        Obstacle("plane", centre=(20, 3.5), normal=(0, -1), move=(0, -0.7), name="lid"),
        Obstacle("plane", centre=(22.1, 0), normal=(-1, 0), name="wall"),
        Pressure("wet", 2.0, history=LATER),
    ]
    problem = Problem(domain, NeoHooke(2.0, stress_unit="MPa"), loads, geometry="axisymmetric")
    forces = problem.solve(8)[-1].reactions
    assert not problem.critical_points
    imbalance = abs(forces["floor"][1] / forces["lid"][1] + 1.0)
    assert max(imbalance / 2.0, 0.015) < problem.mesh_error.estimate < 0.05

"""Bodies and obstacles that overlap at rest, against Lamé's rings."""

from functools import partial

import numpy as np
import pytest
from mpi4py import MPI

from benchmarks.invariance import shapes
from benchmarks.reference import contact_parts as parts
from pann_fem import InputError
from pann_fem.fem import Contact, Displacement, Domain, Obstacle, Roller, box, read_mesh
from pann_fem.fem.mesh.arrays import distribute
from pann_fem.fem.mesh.voids import with_voids

pytestmark = pytest.mark.filterwarnings("ignore:faces of the mesh touch", "ignore:the mesh is too")
ENDS = [Displacement("ymin", y=0), Displacement("ymax", y=0)]


def ring_pressure(inner, outer, radius):
    """In an incompressible ring in plane strain, whose bore is widened to this radius."""
    a, b = (radius / inner) ** 2, 1 + (radius**2 - inner**2) / outer**2
    return np.log(a / b) / 2 + (1 / b - 1 / a) / 2


def rings(cells=(4, 5), overlap=0.1, **options):
    inner = ((5, 0), (5 + overlap, 2), (cells[0], 2))
    domain = parts.bodies(inner, ((10, 0), (5, 2), (cells[1], 3)))
    problem = parts.problem(domain, [*ENDS, Contact()], geometry="axisymmetric", **options)
    first = problem.solve()[0]
    return [first.time, first.contacts["contact"]["pressure"], 10 + problem.probe((15, 1))[0] * 1.5]


@pytest.mark.parametrize(("cells", "overlap"), [((4, 5), 0.01), ((4, 5), 0.1), ((30, 25), 0.6)])
def test_two_rings_press_on_each_other_from_time_zero(cells, overlap):
    time, pressure, _ = rings(cells, overlap)
    radii = np.linspace(10, 10 + overlap, 20001)
    bores = np.sqrt(radii**2 - (10 + overlap) ** 2 + 25)
    inner, outer = -ring_pressure(5, 10 + overlap, bores), ring_pressure(10, 15, radii)
    assert time == 0.0
    assert pressure == pytest.approx(outer[abs(inner - outer).argmin()], rel=0.005)


def test_arc_length_begins_with_the_assembled_state():
    assert rings(control="arc_length") == pytest.approx(rings(), rel=1e-5)


def test_two_ranks_agree(two_ranks):
    assert two_ranks(__file__, "rings()") == pytest.approx(rings(), rel=1e-5)


@pytest.mark.parametrize(
    "shaft",
    [
        {"shape": "punch", "centre": (0, -5), "normal": (0, -1), "radius": 10.8},
        {"shape": "surface", "surface": ([[10.8, -5], [10.8, 5]], [[0, 1]])},
    ],
)
def test_a_ring_on_a_rigid_shaft_that_is_cells_too_wide(shaft):
    loads = [*ENDS, Obstacle(**shaft, name="shaft")]
    problem = parts.problem(box((3, 1), (12, 2), origin=(10, 0)), loads, geometry="axisymmetric")
    pressure = problem.solve()[0].contacts["shaft"]["pressure"]
    assert pressure == pytest.approx(ring_pressure(10, 13, 10.8), rel=0.002)


def squeezed_around_a_hole(dim=2):
    """The overlap that is found, and the force with and without contact."""
    corners, counts = np.outer([0, 12], np.ones(dim)), np.full(dim, 3)
    kind, found = ("quadrilateral", "hexahedron")[dim - 2], []

    def is_void(x):
        return (abs(x - 6) < 2).all(1)

    for contacts in ([Contact()], []):
        domain = distribute(MPI.COMM_WORLD, partial(with_voids, corners, counts, kind, is_void))
        held = dict.fromkeys("xyz"[:dim], 0)
        loads = [Displacement("ymin", **held), Displacement("ymax", y=-0.5), *contacts]
        problem = parts.problem(domain, loads, geometry="3d" if dim == 3 else "plane_strain")
        found += [one.overlap for one in problem.equations.interfaces]
        found.append(problem.solve(1)[-1].reactions["ymax"][1])
    return found


@pytest.mark.parametrize("dim", [2, 3])
def test_the_wall_of_a_closed_hole_overlaps_nothing(dim):
    overlap, force, without = squeezed_around_a_hole(dim)
    assert overlap == 0.0 and force == pytest.approx(without, rel=1e-6)


def test_two_ranks_know_that_wall_too(two_ranks):
    found = two_ranks(__file__, "squeezed_around_a_hole()")
    assert found == pytest.approx(squeezed_around_a_hole(), rel=1e-6)


def test_a_pin_all_within_its_hub(tmp_path):
    """Their surfaces nowhere cross."""
    pin, hub = shapes.arch(1.0, 4.2, 16).named(cut=shapes.at(0, 0.0)), shapes.arch(4.0, 6.0, 16)
    (tmp_path / "a.inp").write_text(pin.beside(hub.named(cut=shapes.at(0, 0.0))).inp())
    problem = parts.problem(
        read_mesh(tmp_path / "a.inp"), [Roller("base"), Roller("cut"), Contact()]
    )
    figures = problem.solve()[-1].contacts["contact"]
    radius = np.sqrt((6 + problem.probe((0, 6))[1]) ** 2 - 20)
    assert 4.05 < radius < 4.2
    assert figures["force"] / figures["area"] == pytest.approx(
        ring_pressure(4, 6, radius), rel=0.01
    )


@pytest.mark.parametrize(("friction", "within"), [(0.0, 1e-4), (0.3, 0.005)])
def test_a_plate_that_starts_inside_is_one_that_has_moved_in(friction, within):
    def force(**place):
        plate = Obstacle("plane", normal=(0, -1), friction=friction, **place)
        problem = parts.problem(box((1, 1), (4, 8)), [Displacement("ymin", x=0, y=0), plate])
        return problem.solve()[-1].reactions["plane"][1]

    moved = force(centre=(0, 1), move=(0, -0.2))
    assert force(centre=(0, 0.8)) == pytest.approx(moved, rel=within)


def against(points, segments):
    die = Obstacle("surface", surface=(points, segments))
    problem = parts.problem(box((4, 1), (16, 4)), [Displacement("ymin", x=0, y=0), die])
    return problem.solve()[-1].reactions["surface"][1]


@pytest.mark.parametrize("overlap", [0.001, 0.02, 0.1])
@pytest.mark.parametrize("width", [1.6, 10.0])
def test_an_open_profile_presses_as_the_closed_one_does(overlap, width):
    left, right, low = 2 - width / 2, 2 + width / 2, 1 - overlap
    points = [[left - 0.2, 3], [left, low], [right, low], [right + 0.2, 3]]
    profile = [[0, 1], [1, 2], [2, 3]]
    closed = against(points, [*profile, [3, 0]])
    assert closed < -overlap
    assert against(points, profile) == pytest.approx(closed)


def test_a_true_overlap_does_not_hide_a_spike_through_the_part():
    spike, pad = [[0.5, 3], [0.6, -1], [0.7, 3]], [[2, 3], [2.2, 0.9], [3, 0.9], [3.2, 3]]
    with pytest.raises(InputError, match="starts inside the part"):
        against(spike + pad, [[0, 1], [1, 2], [3, 4], [4, 5], [5, 6]])


DIE = [[-3.2, 3], [-3, 0.9], [7, 0.9], [7.2, 3]]


@pytest.mark.filterwarnings("error:.*outside its region")
@pytest.mark.parametrize(
    "shape",
    [
        {"shape": "plane", "centre": (0, 0.9), "normal": (0, -1)},
        {"shape": "cylinder", "centre": (2, 2.9), "radius": 2},
        {"shape": "surface", "surface": (DIE, [[0, 1], [1, 2], [2, 3]])},
        {"shape": "surface", "surface": (DIE, [[0, 1], [1, 2], [2, 3], [3, 0]])},
    ],
    ids=["plane", "cylinder", "open die", "closed die"],
)
def test_naming_the_flat_face_that_overlaps_changes_nothing(shape):
    def force(region):
        loads = [Displacement("ymin", x=0, y=0), Obstacle(**shape, region=region, name="die")]
        return parts.problem(box((4, 1), (16, 4)), loads).solve()[-1].reactions["die"][1]

    assert force(None) < -0.5
    assert force("ymax") == pytest.approx(force(None), rel=0.01)


def test_two_blocks_overlap_on_the_faces_that_are_named():
    domain = parts.bodies(((0, 0), (1, 1), (4, 4)), ((0, 0.9), (1, 1), (3, 3)))
    domain.add_region("seam", lambda x: (abs(x[1] - 1) < 1e-9) | (abs(x[1] - 0.9) < 1e-9))
    loads = [*ENDS, Displacement("xmin", x=0), Contact(["seam"])]
    force = parts.problem(domain, loads).solve()[-1].reactions["ymax"][1]
    assert force == pytest.approx(0.95 - 0.95**-3, rel=0.03)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_ball_within_the_material_is_refused(dim):
    ball = Obstacle("sphere", centre=(2, 2, 2)[:dim], radius=1, move=(0, 1, 0)[:dim])
    with pytest.raises(InputError, match="wholly within the part's material"):
        parts.problem(box((4,) * dim, (2,) * dim), [*parts.rollers(dim), ball])


@pytest.mark.parametrize("degrees", [2.0, 3.75])
def test_a_shallow_overlap_with_a_large_cylinder_is_found_at_any_angle(degrees):
    def pressed(angle):
        R = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        mesh = box((10, 2), (40, 8)).mesh
        mesh.geometry.x[:, :2] = mesh.geometry.x[:, :2] @ R.T
        block = Domain(mesh)
        block.add_region("base", lambda x: R[:, 1] @ x[:2] < 1e-6)
        roll = Obstacle("cylinder", centre=R @ (5, 51.92), radius=50, name="roll")
        problem = parts.problem(block, [Displacement("base", x=0, y=0), roll])
        return R.T @ problem.solve()[-1].reactions["roll"]

    assert pressed(np.radians(degrees)) == pytest.approx(pressed(0.0), abs=1e-6)


def test_a_ball_that_starts_deep_in_the_part_gives_what_one_does_that_is_moved_there():
    def pressed(height, move):
        ball = Obstacle("sphere", centre=(0, height), radius=2, move=(0, move), name="ball")
        loads = [Displacement("ymin", x=0, y=0), ball]
        problem = parts.problem(box((10, 10), (12, 12)), loads, geometry="axisymmetric")
        return problem.solve()[-1].reactions["ball"][1], problem.equations.interfaces[0].overlap

    assert pressed(10.7, 0.0) == pytest.approx((pressed(12.0, -1.3)[0], 1.3), rel=0.005)


def test_a_sleeve_that_lies_wholly_within_its_shaft_is_refused():
    domain = parts.bodies(((1, -1), (5.05, 4), (8, 6)), ((5, 0), (1, 2), (2, 4)))
    domain.add_region("feet", lambda x: (abs(x[1]) < 1e-6) | (x[1] < -0.99))
    with pytest.raises(InputError, match="one body lies within another near"):
        parts.problem(domain, [Displacement("feet", y=0), Contact()], geometry="axisymmetric")

"""The geometry of regions' meshes. Their numerics are in test_triangulate_numerics.py."""

import numpy as np
import pytest
import shapely
from shapely import LineString, MultiPolygon, Point, box

from epifield._errors import InputError
from meshes._mesh import Town
from meshes._region import Region, Road, Sizes
from meshes._triangulate.region import estimate_nodes, triangulate

SQUARE = MultiPolygon([box(0, 0, 200, 200)])
SIZES = Sizes(coarse=16, fine=4, grading=0.2)


def outline(*shapes):
    return MultiPolygon(list(shapely.get_parts(shapely.union_all(shapes))))


def triangles(mesh):
    return shapely.polygons(mesh.points[mesh.cells])


def road(*points, road_class="trunk", width=10):
    return Road(LineString(points), road_class, width)


@pytest.fixture(scope="module")
def region():
    roads = [
        road((0, 100), (100, 100)),
        road((100, 100), (170, 100)),
        road((100, 100), (100, 170), road_class="track", width=6),
    ]
    return Region(SQUARE, roads, [Town("Kita", 50, 35, 1e5, 15)])


@pytest.fixture(scope="module")
def mesh(region):
    return triangulate(region, SIZES)


def test_a_plain_outline_is_met_exactly(mesh):
    assert shapely.union_all(triangles(mesh)).symmetric_difference(SQUARE).area < 1e-6
    assert mesh.report["area_km2"] == pytest.approx(40_000)
    assert shapely.length(shapely.linestrings(mesh.points[mesh.boundaries["border"]])).sum() == (
        pytest.approx(800)
    )


def test_corridors_have_their_widths_and_the_wider_road_has_the_junction(mesh):
    assert mesh.road_classes == ["trunk", "track"]
    trunk, track = (shapely.union_all(triangles(mesh)[mesh.cell_road_class == k]) for k in (0, 1))
    assert trunk.symmetric_difference(box(0, 95, 170, 105)).area < 15
    assert track.symmetric_difference(box(97, 105, 103, 170)).area < 15
    assert not mesh.road_tensor[mesh.cell_road_class < 0].any()


def test_the_tensor_is_along_the_road_and_isotropic_in_the_junction(mesh):
    for place, tensor in [((51, 101), [1, 0, 0]), ((101, 141), [0, 0, 1]), ((101, 102), [1, 0, 1])]:
        cell = np.argmax(shapely.intersects_xy(triangles(mesh), *place))
        np.testing.assert_allclose(mesh.road_tensor[cell], tensor, atol=1e-12)


def test_road_edges_follow_the_centre_lines(mesh, region):
    chain = shapely.multilinestrings(mesh.points[mesh.road_edges])
    lines = shapely.multilinestrings([road.line for road in region.roads])
    assert chain.hausdorff_distance(lines) < 0.7 * SIZES.fine
    assert chain.length == pytest.approx(240, rel=0.03)
    assert len(shapely.get_parts(shapely.line_merge(chain))) == 3


def test_edges_grow_from_roads_and_towns(mesh, region):
    edges = shapely.linestrings(mesh.points[mesh.cells[:, :2]])
    features = [road.line.buffer(road.width / 2) for road in region.roads]
    features = shapely.union_all([*features, Point(50, 35).buffer(15)])
    distance = shapely.distance(features, shapely.centroid(edges))
    ratio = shapely.length(edges) / np.minimum(16, 4 + 0.2 * distance)
    for low, high in [(5, 20), (20, 50), (50, 200)]:
        assert np.median(ratio[(low < distance) & (distance < high)]) == pytest.approx(1, abs=0.15)
    in_town = shapely.dwithin(edges, Point(50, 35), 10)
    assert np.median(ratio[in_town]) == pytest.approx(1, abs=0.15)


def test_every_run_gives_the_same_mesh(mesh, region):
    again = triangulate(region, SIZES)
    np.testing.assert_array_equal(again.points, mesh.points)
    np.testing.assert_array_equal(again.cells, mesh.cells)


def test_the_estimate(mesh, region):
    assert estimate_nodes(region, SIZES) == pytest.approx(len(mesh.points), rel=0.2)
    assert estimate_nodes(region, Sizes(16, 1e-4, 0.2)) > 1e11
    assert estimate_nodes(region, Sizes(1e-200, 1e-200, 0.2)) == 10**18


def test_a_narrow_road_is_widened_and_keeps_its_conductance(noted):
    mesh = triangulate(Region(SQUARE, [road((50, 100), (150, 100), width=0.2)]), SIZES)
    assert shapely.area(triangles(mesh)) @ mesh.road_tensor[:, 0] == pytest.approx(100 * 0.2)
    assert noted(mesh, "narrower than the mesh", "trunk")


def test_a_road_on_the_border_keeps_the_half_of_its_corridor_that_is_inside():
    mesh = triangulate(Region(SQUARE, [road((0, 0), (200, 0))]), SIZES)
    assert shapely.area(triangles(mesh))[mesh.cell_road_class == 0].sum() == pytest.approx(
        1000, rel=1e-4
    )
    assert mesh.report["corridors"]["share_without_lanes"] == 1
    assert not mesh.points[mesh.road_edges, 1].any()


@pytest.mark.parametrize(
    "points",
    [
        [(50, 50), (50.001, 50)],
        [(50, 50), (50, 50)],
        [(50, 50), (58, 50), (50, 50)],
        [(50, 50), (150, 50), (51, 50)],
        [(50, 50), (50.01, 50), (50, 50.01), (50, 50)],
        [(-50, 50), (250, 50)],
        [(-50, -50), (-50, 250)],
    ],
)
def test_degenerate_roads_leave_a_sound_mesh(points):
    report = triangulate(Region(SQUARE, [road(*points)]), SIZES).report
    assert report["area_km2"] == pytest.approx(40_000)
    assert report["quality"]["shortest_edge_km"] > 0.4 * SIZES.fine
    assert report["quality"]["wrong_sign_share"] == 0


def test_a_ring_smaller_than_its_width_is_a_patch():
    ring = Road(LineString(Point(100, 100).buffer(3).exterior), "trunk", 10)
    corridors = triangulate(Region(SQUARE, [ring]), Sizes(16, 2, 0.3)).report["corridors"]
    assert corridors["area_km2"] == pytest.approx(np.pi * 8**2, rel=0.1)
    assert corridors["share_without_lanes"] == 1


def test_thousands_of_islets_keep_their_area_and_are_noted(noted):
    random = np.random.default_rng(0)
    radii = 0.05 + 0.3 * random.pareto(2, 3000).clip(0, 30)
    islets = shapely.buffer(shapely.points(random.uniform(0, 300, (3000, 2))), radii, quad_segs=3)
    land = outline(box(0, 0, 150, 150), *islets)
    mesh = triangulate(Region(land), Sizes(8, 3, 0.25))
    cells = triangles(mesh)
    assert shapely.area(cells).sum() == pytest.approx(land.area, rel=0.003)
    assert shapely.union_all(cells).area == pytest.approx(shapely.area(cells).sum())
    assert mesh.report["quality"]["shortest_edge_km"] > 0.4 * 3
    assert noted(mesh, "parts", "finer than the mesh")


def test_a_strait_finer_than_the_mesh_stays_open():
    mesh = triangulate(Region(outline(box(0, 0, 100, 100), box(100.01, 0, 180, 100))), SIZES)
    pieces = shapely.get_parts(shapely.union_all(triangles(mesh)))
    assert sorted(shapely.area(pieces)) == pytest.approx([8000, 10_000], rel=0.02)
    assert pieces[0].distance(pieces[1]) > 0


@pytest.mark.parametrize(("neck", "is_cut"), [(5, False), (1.5, False), (0.01, True)])
def test_a_neck_of_land_is_kept_or_noted(neck, is_cut, noted):
    land = outline(box(0, 0, 100, 100), box(150, 0, 250, 100), box(90, 47, 160, 47 + neck))
    mesh = triangulate(Region(land), SIZES)
    assert shapely.get_num_geometries(shapely.union_all(triangles(mesh))) == 1 + is_cut
    assert noted(mesh, "Necks", "cut") == is_cut


@pytest.mark.parametrize(
    "land", [Point(0, 0).buffer(1), box(0, 0, 500, 1), box(5e5, 4e6, 5e5 + 0.2, 4e6 + 0.1)]
)
def test_a_region_smaller_than_its_cells_is_still_meshed(land, noted):
    mesh = triangulate(Region(outline(land)), SIZES)
    assert shapely.area(triangles(mesh)).sum() == pytest.approx(land.area, rel=0.003)
    assert noted(mesh, "the region is small")


def test_faults_are_named(region):
    with pytest.raises(InputError, match="fine size must be a positive number"):
        triangulate(region, Sizes(16, 0, 0.2))
    with pytest.raises(InputError, match="no area"):
        triangulate(Region(MultiPolygon()), SIZES)
    with pytest.raises(InputError, match=r"tensor: at \(.*\) it is .* no negative eigenvalue"):
        triangulate(region, SIZES, lambda points: np.tile(np.diag([1, -5]), (len(points), 1, 1)))
    with pytest.raises(InputError, match="must give an array of the shape"):
        triangulate(region, SIZES, lambda points: np.eye(2))

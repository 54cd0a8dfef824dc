"""Zones' borders and barriers as edges of the mesh, and meshes fitted to a varying tensor."""

import numpy as np
import pytest
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from shapely import LineString, MultiPolygon, Point, box

import meshes
from meshes._mesh import Town
from meshes._region import Barrier, Region, Road, Sizes
from meshes._triangulate.region import triangulate

SQUARE = {"shape": "rectangle", "bounds": [[0, 100], [0, 100]]}


def triangles(mesh):
    return shapely.polygons(mesh.points[mesh.cells])


def zone(name, polygon):
    return {"name": name, "points": list(polygon.exterior.coords)}


def meshed(mesh, name):
    return shapely.union_all(triangles(mesh)[mesh.cell_zone == mesh.zones.index(name)])


def sides_of_barriers(mesh):
    """The areas of the pieces that the barriers cut a mesh into."""
    edges = np.sort(mesh.cells[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    closed = {tuple(sorted(edge)) for own in mesh.barriers.values() for edge in own.tolist()}
    assert closed <= set(map(tuple, edges.tolist()))
    is_open = np.array([tuple(edge) not in closed for edge in edges.tolist()])
    number = np.unique(edges, axis=0, return_inverse=True)[1]
    links = sparse.csr_array((1.0 * is_open, (np.arange(len(edges)) // 3, number)))
    links.eliminate_zeros()
    piece = connected_components(links @ links.T, directed=False)[1]
    return sorted(np.bincount(piece, shapely.area(triangles(mesh))))


def wrong_weight(mesh, tensors):
    """The share of all P1 weight that has the wrong sign."""
    legs = mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]
    gradients = np.linalg.inv(legs).mT
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    entries = np.linalg.det(legs)[:, None, None] * (gradients @ tensors @ gradients.mT)
    places = np.repeat(mesh.cells, 3, axis=1).ravel(), np.tile(mesh.cells, 3).ravel()
    links = sparse.triu(sparse.csr_array((entries.ravel(), places)), 1).data
    return links.clip(0).sum() / np.abs(links).sum()


def test_plain_zones_are_met_exactly_and_the_sides_keep_their_names():
    shapes = {
        "A": shapely.Polygon([(0, 0), (61, 0), (23, 100), (0, 100)]),
        "B": box(70, 20, 93, 47),
    }
    mesh = meshes.build(**SQUARE, size="3 + x / 30", zones=[zone(*item) for item in shapes.items()])
    for name, shape in shapes.items():
        assert meshed(mesh, name).symmetric_difference(shape).area < 1e-6
    for name in ("left", "right", "bottom", "top"):
        length = shapely.length(shapely.linestrings(mesh.points[mesh.boundaries[name]])).sum()
        assert length == pytest.approx(100)


@pytest.mark.parametrize(
    "shape",
    [
        box(40, 40, 40.01, 40.01),
        box(50.03, 0, 50.28, 100),
        LineString([(3, 10), (97, 80)]).buffer(0.002, cap_style="flat"),
        Point(50, 50).buffer(30).difference(box(0, 0, 100, 79.9)),
        box(0, 0, 0.05, 0.05),
        LineString([(x, 50 + 9 * np.sin(x / 5)) for x in range(5, 96)]).buffer(0.05),
    ],
    ids=["speck", "river", "thread", "lens", "corner", "winding"],
)
@pytest.mark.parametrize("roads", [None, [[[5, 40], [95, 40]]]], ids=["bare", "road"])
def test_every_zone_has_cells_however_small_or_thin(shape, roads):
    keys = {"roads": roads, "road_width": 6} if roads else {}
    mesh = meshes.build(**SQUARE, size=6, zones=[zone("Z", shape)], **keys)
    assert meshed(mesh, "Z").area == pytest.approx(shape.area, rel=0.1)
    assert meshed(mesh, "Z").hausdorff_distance(shape) < max(0.5, shape.length / 15)
    assert mesh.report["area_km2"] == pytest.approx(10_000, rel=1e-5)
    assert len(mesh.points) < 12_000
    contrast = np.where(mesh.cell_zone == 0, 1e-3, 1.0)[:, None, None]
    assert wrong_weight(mesh, contrast * np.eye(2)) < 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_ragged_neighbours_still_meet(seed):
    random = np.random.default_rng(seed)
    square = box(0, 0, 100, 100)
    seeds = shapely.multipoints(random.uniform(0, 100, (40, 2)) ** [1, 2] / [1, 100])
    cells = shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=square))
    rings = shapely.segmentize(shapely.boundary(shapely.intersection(cells, square)), 0.3)
    network = shapely.union_all(shapely.set_precision(rings, 1e-6))
    ragged = shapely.transform(network, lambda p: p + 0.3 * np.sin(2.1 * p[:, ::-1] + p))
    zones = [
        MultiPolygon([p]) for p in shapely.get_parts(shapely.polygonize([shapely.node(ragged)]))
    ]
    zones = [zone for zone in zones if zone.area > 1]
    outline = MultiPolygon([shapely.Polygon(shapely.union_all(zones).exterior)])
    roads = [Road(LineString([(10, 20), (90, 70)]), "road", 5)] * (seed % 2)
    mesh = triangulate(Region(outline, roads, zones=zones, is_all_zoned=True), Sizes(6, 2.2, 0.3))
    assert mesh.cell_zone.min() == 0
    areas = np.bincount(mesh.cell_zone, shapely.area(triangles(mesh)), len(zones))
    assert areas == pytest.approx(shapely.area(zones), rel=0.15)
    assert np.median(np.abs(areas / shapely.area(zones) - 1)) < 0.015
    assert shapely.union_all(triangles(mesh)).area == pytest.approx(outline.area, rel=0.003)
    assert mesh.report["quality"]["wrong_sign_weight"] < 1e-4


def test_a_border_across_a_road_leaves_its_lanes():
    keys = {**SQUARE, "roads": [[[10, 50], [90, 50]]], "road_width": 8}
    mesh = meshes.build(**keys, zones=[zone("West", box(0, 0, 47.3, 100))])
    assert meshed(mesh, "West").symmetric_difference(box(0, 0, 47.3, 100)).area < 0.1
    assert mesh.report["corridors"]["share_without_lanes"] == 0


def test_an_islet_with_a_town_has_cells():
    land = MultiPolygon([box(0, 0, 100, 100), box(130, 50, 130.3, 50.3), box(150, 0, 150.3, 0.3)])
    mesh = triangulate(Region(land, towns=[Town("Isle", 130.1, 50.1, 50, 5)]), Sizes(10, 4, 0.3))
    assert shapely.intersects_xy(triangles(mesh), 130.1, 50.1).any()
    assert mesh.points[:, 0].max() < 131


@pytest.mark.parametrize(
    ("points", "pieces"),
    [
        ([[30, -10], [30, 110]], [3000, 7000]),
        ([[30, 0], [30, 100]], [3000, 7000]),
        ([[30, 0.2], [30, 99.9]], [3000, 7000]),
        ([[30, 0], [30, 80]], [10_000]),
        ([[20, 20], [60, 20], [60, 70], [20, 70], [20, 20]], [2000, 8000]),
        ([[0, 10], [100, 90]], [5000, 5000]),
    ],
)
@pytest.mark.parametrize("roads", [None, [[[5, 40], [95, 40]]]], ids=["bare", "road"])
def test_a_barrier_divides_the_land_as_its_line_does(points, pieces, roads):
    keys = {"roads": roads, "road_width": 6} if roads else {}
    mesh = meshes.build(**SQUARE, size=6, barriers=[points], **keys)
    assert sides_of_barriers(mesh) == pytest.approx(pieces, rel=0.002)
    length = shapely.length(shapely.linestrings(mesh.points[mesh.barriers["barrier"]])).sum()
    assert length == pytest.approx(
        LineString(points).intersection(box(0, 0, 100, 100)).length, 0.01
    )
    assert mesh.report["quality"]["wrong_sign_weight"] < 1e-4


def test_a_barrier_that_ends_on_a_ragged_shore_or_another_barrier_is_tight():
    angles = np.linspace(0, 2 * np.pi, 900)
    radii = 50 + 1.2 * np.sin(40 * angles) + 0.5 * np.sin(131 * angles)
    land = shapely.Polygon((radii * [np.cos(angles), np.sin(angles)]).T)
    river = LineString([(3, -70), (-4, 0), (5, 70)]).intersection(land)
    fence = LineString([(-3.9, 0), (70, 13)]).intersection(land)
    barriers = [
        Barrier(max(shapely.get_parts(line), key=shapely.length), name)
        for line, name in ((river, "river"), (fence, "fence"))
    ]
    mesh = triangulate(Region(MultiPolygon([land]), barriers=barriers), Sizes(8, 4, 0.3))
    assert list(mesh.barriers) == ["river", "fence"]
    assert len([area for area in sides_of_barriers(mesh) if area > 1000]) == 3


@pytest.mark.parametrize("gap", [0.01, 0.5])
def test_a_gap_in_a_barrier_stays_open_and_is_noted(gap, noted):
    mesh = meshes.build(
        **SQUARE, size=8, barriers=[[[30, 0], [30, 50]], [[30, 50 + gap], [30, 100]]]
    )
    assert len(sides_of_barriers(mesh)) == 1
    length = shapely.length(shapely.linestrings(mesh.points[mesh.barriers["barrier"]])).sum()
    assert length == pytest.approx(100 - gap)
    assert noted(mesh, "1 gap", "(30.0, 50.")


def test_small_pieces_and_classes_that_run_together_are_all_kept():
    ring = list(Point(70, 70).buffer(0.3).exterior.coords)
    lines = {
        "fence": [[30, 0], [30, 100]],
        "river": [[30, 0], [30, 60]],
        "ford": [[30, 60], [30, 60.2]],
        "pen": ring,
    }
    barriers = [{"class": name, "points": points} for name, points in lines.items()]
    mesh = meshes.build(**SQUARE, size=8, barriers=barriers)
    for name, points in lines.items():
        length = shapely.length(shapely.linestrings(mesh.points[mesh.barriers[name]])).sum()
        assert length == pytest.approx(LineString(points).length, rel=0.03)
    assert sides_of_barriers(mesh)[0] == pytest.approx(np.pi * 0.3**2, rel=0.12)


def test_a_winding_barrier_keeps_its_length_or_says_so(noted):
    y = np.linspace(0, 100, 800)
    river = np.column_stack([20 + 0.8 * np.sin(np.pi * y / 2), y])
    for fine, is_kept in ((0.5, True), (4, False)):
        mesh = meshes.build(**SQUARE, size=8, fine_size=fine, barriers=[river.tolist()])
        length = shapely.length(shapely.linestrings(mesh.points[mesh.barriers["barrier"]])).sum()
        assert (length > 0.98 * LineString(river).length) == is_kept
        assert noted(mesh, "of the length of 'barrier'") != is_kept


@pytest.mark.parametrize("seed", range(4))
def test_lines_that_cross_roads_leave_no_long_edge(seed):
    random = np.random.default_rng(seed)
    roads = [Road(LineString([(5, y), (95, y + random.uniform(-9, 9))]), "r", 3) for y in (25, 70)]
    left, right = np.sort(random.uniform(20, 80, 2))
    barrier = Barrier(LineString([(left, -5), (left + 1, 105)]), "river")
    zones = [MultiPolygon([box(right + 2, 0, 100, 100)])]
    region = Region(MultiPolygon([box(0, 0, 100, 100)]), roads, [], zones, [barrier])
    report = triangulate(region, Sizes(8, 2.9, 0.3)).report
    assert report["quality"]["longest_edge_km"] < 1.7 * 8
    length = sum(road.line.length for road in roads)
    assert report["corridors"]["area_km2"] == pytest.approx(3 * length, rel=0.05)


def round_the_middle(points, ratio=20):
    along = (points - [-10, -10])[:, ::-1] * [-1, 1]
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    return np.eye(2) + (ratio - 1) * along[:, :, None] * along[:, None, :]


def tilted(points):
    return np.tile([[13.0, 9.0], [9.0, 8.0]], (len(points), 1, 1))


@pytest.mark.parametrize(
    "keys",
    [
        SQUARE,
        SQUARE | {"shape": "disc"},
        SQUARE | {"zones": [zone("A", box(20, 20, 60, 70))], "barriers": [[[70, 30], [85, 80]]]},
        SQUARE | {"roads": [[[10, 30], [90, 60]]], "road_width": 5, "fine_size": 2},
    ],
    ids=["rectangle", "disc", "zones and a barrier", "road"],
)
@pytest.mark.parametrize("tensor", [round_the_middle, tilted])
def test_any_tensor_is_fitted(keys, tensor, noted):
    given = tensor if tensor is round_the_middle else tensor(np.zeros((1, 2)))[0]
    mesh, plain = meshes.build(**keys, size=2, tensor=given), meshes.build(**keys, size=2)
    errors = [wrong_weight(m, tensor(m.points[m.cells].mean(axis=1))) for m in (mesh, plain)]
    assert errors[0] < 1e-3 < 0.05 < errors[1]
    assert len(mesh.points) < 0.7 * len(plain.points)
    assert not noted(mesh, "could not fit")
    if "roads" in keys:
        road = mesh.road_tensor[:, [0, 1, 1, 2]].reshape(-1, 2, 2)
        assert wrong_weight(mesh, tensor(mesh.points[mesh.cells].mean(axis=1)) + 500 * road) < 1e-4

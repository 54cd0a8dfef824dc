from collections import Counter
from itertools import combinations

import numpy as np
import pytest
import shapely
from shapely import LineString, MultiLineString, MultiPolygon, Point

import meshes
from epifield import InputError
from meshes._mesh import Town
from meshes._roads.clean import clean_roads
from meshes._roads.read import RoadLines
from meshes._roads.schematic import link_towns

SQUARE = MultiPolygon([shapely.box(0, 0, 100, 100)])
SHAPE = {"shape": "rectangle", "bounds": [[0, 100], [0, 100]], "size": 10}


def clean(paths, classes=None, widths=None, outline=SQUARE, towns=(), notes=None):
    source = RoadLines.of("roads", np.array([LineString(path) for path in paths]), classes)
    return clean_roads(
        source, widths or {"road": 4}, outline, towns, [] if notes is None else notes
    )


def joined(roads):
    return MultiLineString([road.line for road in roads])


def junctions(roads):
    ends = Counter(road.line.coords[tip] for road in roads for tip in (0, -1))
    return {node: count for node, count in ends.items() if count > 2}


def test_a_clean_crossing_stays_as_it_was_drawn():
    drawn = [[(10, 50), (90, 50)], [(50, 10), (50, 90)]]
    roads = clean(drawn)
    assert junctions(roads) == {(50, 50): 4}
    assert shapely.hausdorff_distance(joined(roads), MultiLineString(drawn)) < 0.02


@pytest.mark.parametrize("end", [48.5, 50, 51.5])
def test_a_road_that_falls_short_or_overshoots_is_snapped(end):
    roads = clean([[(10, 50), (90, 50)], [(50, 10), (50, end)]])
    ((node, count),) = junctions(roads).items()
    assert count == len(roads) == 3
    assert Point(node).distance(Point(50, 50)) < 1


def test_duplicates_carriageways_and_roundabouts_count_once():
    circle = Point(50, 50).buffer(1.2).exterior.coords
    lanes = [[(x0, y), (x1, y)] for x0, x1 in ((10, 49), (51, 90)) for y in (49.5, 50.5)]
    (road,) = clean([*lanes, lanes[0][::-1], circle])
    assert road.line.length == pytest.approx(80, rel=0.02)
    assert np.abs(np.array(road.line.coords)[:, 1] - 50).max() < 0.1


def test_roads_more_than_a_width_apart_stay_apart():
    roads = clean([[(10, 50), (90, 50)], [(10, 55), (90, 55)]])
    assert [road.line.length for road in roads] == pytest.approx([80, 80])


@pytest.mark.parametrize(("radius", "width"), [(100, 10), (40, 8), (100, 2)])
def test_a_ring_keeps_its_radius(radius, width):
    ring = Point(0, 0).buffer(radius, quad_segs=180).exterior
    outline = MultiPolygon([Point(0, 0).buffer(1.4 * radius) - Point(0, 0).buffer(0.6 * radius)])
    (road,) = clean([ring.coords], widths={"road": width}, outline=outline)
    assert road.line.is_ring
    assert np.hypot(*road.line.xy) == pytest.approx(radius, abs=0.005 * width)
    assert road.line.length == pytest.approx(2 * np.pi * radius, rel=5e-4)


def test_roads_are_cut_at_the_border_and_it_is_said():
    notes = []
    (road,) = clean([[(-30, 50), (130, 50)], [(-30, 0), (-30, 100)]], notes=notes)
    assert road.line.bounds == pytest.approx((0, 50, 100, 50), abs=0.01)
    assert "Roads: 160 km lie outside the region." in notes


def test_a_coastal_road_is_not_severed():
    x = np.linspace(15, 85, 100)
    notes = []
    (road,) = clean([[(15, 40), *zip(x, 5 * np.sin(x / 5), strict=True), (85, 40)]], notes=notes)
    assert SQUARE.contains(road.line.buffer(2))
    assert any("follow the border" in note for note in notes)


def test_a_road_stays_on_a_cape_narrower_than_its_corridor():
    cape = LineString([(100, 50), (115, 50), (115, 62), (102, 62)])
    outline = MultiPolygon([SQUARE.geoms[0] | cape.buffer(1)])
    (road,) = clean([[(20, 50), *cape.coords]], outline=outline)
    assert road.line.distance(Point(102, 62)) < 0.5


def test_a_road_still_reaches_the_port_that_it_passed():
    roads = clean([[(20, 40), (50, 0.2), (80, 40)]], towns=[Town("Port", 50, 0.2, 1000, 2)])
    assert joined(roads).distance(Point(50, 0.2)) < 2
    assert list(junctions(roads).values()) == [3]


def test_a_road_changes_class_and_width_where_it_was_drawn_to():
    paths = [[(10, 50), (50, 50)], [(50, 50), (90, 50)], [(10, 50.5), (45, 50.5)]]
    first, second = clean(paths, ["trunk", "track", "track"], {"trunk": 4, "track": 2})
    assert (first.road_class, first.width, second.road_class, second.width) == (
        "trunk",
        4,
        "track",
        2,
    )
    (shared,) = set(first.line.coords) & set(second.line.coords)
    assert shared == pytest.approx((50, 50), abs=2.5)


@pytest.mark.parametrize("seed", range(12))
def test_any_tangle_becomes_a_proper_network(seed):
    random = np.random.default_rng(seed)
    outline = MultiPolygon([SQUARE.geoms[0] - Point(random.uniform(20, 80, 2)).buffer(12)])
    paths = [random.uniform(0, 100, 2) + random.normal(0, 12, (8, 2)).cumsum(0) for _ in range(8)]
    classes = random.choice(["main", "minor"], len(paths)).tolist()
    widths = {"main": 3, "minor": 2}
    roads = clean(paths, classes, {name: widths[name] for name in set(classes)}, outline)
    for a, b in combinations([road.line for road in roads], 2):
        shared_ends = {a.coords[0], a.coords[-1]} & {b.coords[0], b.coords[-1]}
        assert set(map(tuple, shapely.get_coordinates(a & b))) == shared_ends
    assert outline.buffer(1e-9).covers(joined(roads))
    assert min(road.line.length for road in roads) > 1
    drawn = MultiLineString(paths).intersection(outline)
    assert drawn.difference(joined(roads).buffer(3)).length < 0.05 * drawn.length
    away_from_the_border = joined(roads).intersection(outline.buffer(-3))
    assert away_from_the_border.difference(drawn.buffer(3)).length < 0.02 * drawn.length


def test_classes_from_a_file_get_their_widths(geojson, integral):
    lines = [LineString([(0, y), (100, y)]) for y in (20, 50, 80)]
    roads = {"file": geojson("roads", lines, kind=["Trunk", "trunk_link", None]), "class": "KIND"}
    mesh = meshes.build(**SHAPE, roads=roads, road_width={"trunk": 6, "default": 4})
    areas = np.bincount(mesh.cell_road_class + 1, integral(mesh, 1.0))[1:]
    assert dict(zip(mesh.road_classes, areas, strict=True)) == pytest.approx(
        {"Trunk": 1200, "road": 400}, rel=0.03
    )
    with pytest.raises(InputError, match="give a width for road"):
        meshes.build(**SHAPE, roads=roads, road_width={"trunk": 6})
    with pytest.raises(InputError, match="Did you mean 'Trunk'"):
        meshes.build(**SHAPE, roads=roads, road_width={"trunc": 6})


@pytest.mark.parametrize(
    ("roads", "message"),
    [
        ([[[200, 0], [300, 0]]], "no road lies in the region"),
        ([[[50, 50], [50, 50]]], "no road"),
        ([[[50, 50], [51, 50]]], "longer than its corridor is wide"),
        ("schematic", "give 'towns'"),
    ],
)
def test_roads_that_give_nothing_are_refused(roads, message):
    with pytest.raises(InputError, match=message):
        meshes.build(**SHAPE, roads=roads, road_width=4)


def test_schematic_roads_go_round_a_bay_and_not_to_islands():
    bay = SQUARE.geoms[0] - shapely.box(45, 30, 55, 101)
    outline = MultiPolygon([bay, shapely.box(120, 0, 130, 10)])
    places = {"West": (30, 90), "East": (70, 90), "Isle": (125, 5)}
    notes = []
    towns = [Town(name, x, y, 1000, 2) for name, (x, y) in places.items()]
    (line,) = link_towns(towns, outline, 1, notes).lines
    assert bay.contains(line)
    shortest = 2 * np.hypot(15, 60) + 10
    assert shortest < line.length < 1.06 * shortest
    assert "Roads: no link over land reaches Isle." in notes


def gapped(gap):
    arc = np.linspace(np.arcsin(gap / 50), 2 * np.pi - np.arcsin(gap / 50), 80)
    return {
        "in line": [[(-30, 0), (0, 0)], [(gap, 0), (30, 0)]],
        "sideways": [[(-30, 0), (0, 0)], [(0, gap), (30, gap)]],
        "corner": [[(-30, 0), (0, 0)], [(gap, 0), (gap, 30)]],
        "junction": [[(-30, 0), (30, 0)], [(0, gap), (0, 30)]],
        "slanting": [[(-30, 0), (30, 0)], [(0, gap), (25, 25)]],
        "bends": [[(-20, -20), (0, 0), (20, -20)], [(-20, 25), (0, gap), (20, 25)]],
        "ring": [25 * np.column_stack([np.cos(arc), np.sin(arc)])],
    }


@pytest.mark.parametrize("form", gapped(1))
@pytest.mark.parametrize("gap", [2.2, 3, 3.6, 3.98])
def test_a_gap_under_a_width_is_joined_in_any_direction(form, gap):
    for angle in (0, *np.random.default_rng(3).uniform(0, 2 * np.pi, 2)):
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        notes = []
        roads = clean([np.array(path) @ turn + 50 for path in gapped(gap)[form]], notes=notes)
        assert joined(roads).buffer(0.01).geom_type == "Polygon"
        assert form != "ring" or roads[0].line.is_closed
        assert len(notes) == 1


def test_a_gap_between_classes_is_joined_where_their_corridors_meet():
    paths, widths = [[(10, 50), (50, 50)], [(54.8, 50), (90, 50)]], {"trunk": 8, "track": 2}
    assert joined(clean(paths, list(widths), widths)).buffer(0.01).geom_type == "Polygon"


def test_every_wider_gap_is_located():
    notes = []
    ring = np.array(gapped(6)["ring"][0]) + np.array([50, 60])
    clean([[(10, 10), (40, 10)], [(45, 10), (50, 10), (90, 10)], ring], notes=notes)
    assert "3 separate networks, with gaps of 5 km at x = 42.5, y = 10; 25 km at" in notes[-2]
    assert "1 break" in notes[-1] and "6 km at x = 74.8" in notes[-1]


def test_on_a_map_a_gap_is_located_in_degrees():
    notes, crs = [], "+proj=laea +lat_0=12 +lon_0=-8 +x_0=50000 +y_0=50000 +datum=WGS84 +units=km"
    lines = np.array([LineString([(10, 50), (45, 50)]), LineString([(55, 50), (90, 50)])])
    clean_roads(RoadLines.of("roads", lines, None, crs), {"road": 4}, SQUARE, [], notes)
    assert "10 km at lon -8.000, lat 12.000" in notes[-1]

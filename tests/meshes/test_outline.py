import numpy as np
import pytest
import shapely
from pyproj import Geod

import meshes
from epifield import InputError


def land(mesh):
    return shapely.union_all(shapely.polygons(mesh.points[mesh.cells]))


@pytest.mark.parametrize("crs", ["plane", "EPSG:32630"])
def test_a_bow_tie_keeps_both_lobes(crs, geojson, noted):
    corners = np.array([(0, 0), (100, 100), (100, 0), (0, 100)])
    bow_tie = shapely.Polygon(corners if crs == "plane" else corners * 1000 + (450_000, 1_000_000))
    mesh = meshes.build(boundary=geojson("land", [bow_tie]), crs=crs, size=6)
    assert mesh.report["area_km2"] == pytest.approx(5000, rel=0.003)
    assert noted(mesh, "repaired 1 invalid polygon")


@pytest.mark.parametrize("seed", range(3))
def test_districts_that_do_not_quite_fit_become_one_piece(seed, geojson, noted):
    random = np.random.default_rng(seed)
    square = shapely.box(0, 0, 100, 100)
    cells = shapely.voronoi_polygons(shapely.MultiPoint(random.uniform(0, 100, (12, 2))))
    districts = [
        shapely.transform(
            shapely.LineString(cell.intersection(square).segmentize(5).exterior.coords[:-1]),
            lambda xy: xy + random.uniform(-0.015, 0.015, xy.shape),
        )
        for cell in cells.geoms
    ]
    path = geojson("land", [shapely.Polygon(ring.coords) for ring in districts])
    mesh = meshes.build(boundary=path, zones=path, crs="plane", size=6)
    whole = land(mesh)
    assert whole.geom_type == "Polygon"
    assert not whole.interiors
    assert whole.area == pytest.approx(10_000, rel=0.001)
    assert mesh.cell_zone.min() == 0
    assert noted(mesh, "closed slivers")


def test_lakes_and_islands_stay_unless_they_are_finer_than_the_mesh(geojson, noted):
    lake, pond = shapely.box(40, 40, 60, 60), shapely.box(10, 10, 10.3, 10.3)
    mainland = shapely.box(0, 0, 100, 100) - lake - pond
    parts = [mainland, shapely.box(110, 0, 130, 20), shapely.box(150, 0, 150.05, 0.05)]
    mesh = meshes.build(boundary=geojson("land", parts), crs="plane", size=6)
    pieces = sorted(land(mesh).geoms, key=lambda piece: piece.area)
    assert [piece.area for piece in pieces] == pytest.approx([400, 9600], rel=0.001)
    assert len(pieces[1].interiors) == 1
    assert noted(mesh, "filled 1 hole")
    assert noted(mesh, "1 of the region's 3 parts")


@pytest.mark.parametrize(
    "parts",
    [
        [shapely.box(179, -17, 180, -16), shapely.box(-180, -17, -179, -16)],
        [shapely.box(179, -17, 181, -16)],
        [shapely.Polygon([(179, -17), (-179, -17), (-179, -16), (179, -16)])],
    ],
)
def test_the_antimeridian_leaves_no_seam(parts, geojson):
    mesh = meshes.build(boundary=geojson("land", parts), size=15)
    twin = shapely.box(0, -17, 2, -16).segmentize(0.01)
    geodesic = Geod(ellps="WGS84").geometry_area_perimeter(twin)[0] / 1e6
    assert land(mesh).geom_type == "Polygon"
    assert land(mesh).area == pytest.approx(geodesic, rel=1e-4)


def test_a_long_edge_follows_its_parallel(geojson):
    mesh = meshes.build(boundary=geojson("land", [shapely.box(0, 50, 40, 60)]), size=100)
    dense = shapely.box(0, 50, 40, 60).segmentize(0.01)
    geodesic = Geod(ellps="WGS84").geometry_area_perimeter(dense)[0] / 1e6
    assert mesh.report["area_km2"] == pytest.approx(geodesic, rel=1e-3)


def test_an_outline_without_area_is_refused(geojson):
    with pytest.raises(InputError, match="no area"):
        meshes.build(
            boundary=geojson("land", [shapely.Polygon([(0, 0), (1, 0), (2, 0)])]), crs="plane"
        )


def test_bounds_that_miss_the_region_are_refused():
    with pytest.raises(InputError, match="no part of Mali"):
        meshes.build(country="Mali", bounds=[[12, 17], [-8, -3]])

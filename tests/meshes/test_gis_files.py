import json
import zipfile

import numpy as np
import pytest
import shapely
from pyproj import Geod, Transformer

import meshes
from epifield import InputError

LAND = shapely.Polygon([(-74.2, 40.5), (-73.7, 40.55), (-73.8, 40.9), (-74.1, 40.8)])
AREA = Geod(ellps="WGS84").geometry_area_perimeter(LAND)[0] / 1e6
ROAD = shapely.LineString([(-74.1, 40.6), (-73.85, 40.8)])
QUICK = {"size": 4, "fine_size": 2}


def area(**keys):
    return meshes.build(**keys, **QUICK).report["area_km2"]


def in_crs(geometry, crs):
    to_crs = Transformer.from_crs(4326, crs, always_xy=True).transform
    return shapely.transform(geometry, to_crs, interleaved=False)


@pytest.mark.parametrize(
    ("name", "crs"),
    [
        ("land.geojson", "EPSG:4326"),
        ("land.geojson", "EPSG:32618"),
        ("land.shp", "EPSG:2263"),
        ("land.shp.zip", "EPSG:4269"),
        ("land.gpkg", "EPSG:3857"),
        ("land.kml", "EPSG:4326"),
        ("land.fgb", "EPSG:32618"),
    ],
)
def test_every_format_and_crs_gives_the_geodesic_area(name, crs, gis_file):
    path = gis_file(name, [in_crs(LAND, crs)], crs)
    assert area(boundary=path) == pytest.approx(AREA, rel=1e-3)


def test_topojson(tmp_path):
    objects = {"land": {"type": "Polygon", "arcs": [[0]]}}
    arcs = [shapely.get_coordinates(LAND).tolist()]
    path = tmp_path / "land.json"
    path.write_text(json.dumps({"type": "Topology", "objects": objects, "arcs": arcs}))
    assert area(boundary=path) == pytest.approx(AREA, rel=1e-3)


def test_a_shapefile_in_a_zipped_folder(gis_file, tmp_path):
    gis_file("land.shp", [LAND])
    files = list(tmp_path.iterdir())
    with zipfile.ZipFile(tmp_path / "my land.zip", "w") as archive:
        archive.writestr("__MACOSX/data/._land.shp", "resource fork")
        for path in files:
            archive.write(path, f"data/{path.name}")
    assert area(boundary=tmp_path / "my land.zip") == pytest.approx(AREA, rel=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_in_any_encoding(encoding, geojson):
    path = geojson("land", [LAND], name=["Ségou"])
    path.write_bytes(path.read_text(encoding="utf-8").encode(encoding))
    assert meshes.build(boundary=path, zones=path, **QUICK).zones == ["Ségou"]


def test_osm_gives_major_roads_and_settlements(geojson, tmp_path, noted):
    path = tmp_path / "map.osm"
    path.write_text(
        """<?xml version="1.0" encoding="UTF-8"?><osm version="0.6">
        <node id="1" lon="-74.1" lat="40.6"><tag k="place" v="town"/><tag k="name" v="Aton"/>
          <tag k="population" v="12 000"/></node>
        <node id="2" lon="-73.85" lat="40.8"><tag k="shop" v="bakery"/></node>
        <node id="3" lon="-73.8" lat="40.6"/>
        <way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="trunk"/></way>
        <way id="2"><nd ref="1"/><nd ref="3"/><tag k="waterway" v="river"/></way></osm>"""
    )
    roads = {"file": path, "class": "highway"}
    mesh = meshes.build(
        boundary=geojson("a", [LAND]), roads=roads, towns=path, road_width=2, size=4
    )
    assert mesh.road_classes == ["trunk"]
    assert [(town.name, town.population) for town in mesh.towns] == [("Aton", 12_000)]
    assert noted(mesh, "kept 1 of 2 lines")


def test_a_layer_is_chosen_by_its_kind_or_name(gis_file):
    gis_file("map.gpkg", [ROAD], layer="streets")
    path = gis_file("map.gpkg", [LAND], layer="land")
    assert area(boundary=path) == pytest.approx(AREA, rel=1e-3)
    gis_file("map.gpkg", [shapely.box(0, 0, 1, 1)], layer="elsewhere")
    with pytest.raises(InputError, match=r"Choose a 'layer': .*elsewhere"):
        area(boundary=path)
    with pytest.raises(InputError, match="Did you mean 'land'"):
        area(boundary={"file": path, "layer": "lnd"})
    assert area(boundary={"file": path, "layer": "LAND"}) == pytest.approx(AREA, rel=1e-3)


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ({"NAME": "segou"}, 100),
        ({"name": ["Ségou", "Gao"]}, 300),
        ({"level": 1.5}, 100),
        ({"level": "15", "name": ["Gao", "Ségou"]}, 200),
    ],
)
def test_features_are_filtered_by_attribute(where, expected, geojson):
    boxes = [shapely.box(0, 0, 10, 10), shapely.box(10, 0, 30, 10), shapely.box(30, 0, 70, 10)]
    path = geojson("land", boxes, name=["Ségou", "Gao", None], level=[1.5, 15, 15])
    assert area(boundary={"file": path, "where": where}, crs="plane") == pytest.approx(expected)


def test_a_filter_that_matches_nothing_suggests_a_value(geojson):
    with pytest.raises(InputError, match="Did you mean 'Kayes'"):
        area(boundary={"file": geojson("land", [LAND], name=["Kayes"]), "where": {"name": "Kays"}})


def test_a_missing_crs_is_assumed_only_where_that_is_safe(gis_file, noted):
    land = gis_file("land.shp", [in_crs(LAND, 32618)], "EPSG:32618")
    for crs, name in ((4326, "WGS 84,"), (32618, "UTM zone 18N")):
        roads = gis_file("roads.shp", [in_crs(ROAD, crs)], f"EPSG:{crs}")
        roads.with_suffix(".prj").unlink()
        assert noted(
            meshes.build(boundary=land, roads=roads, road_width=2, size=4), "assumed", name
        )
    land.with_suffix(".prj").unlink()
    with pytest.raises(InputError, match="states no CRS"):
        area(boundary=land)
    assert area(boundary=land, crs="epsg:32618") == pytest.approx(AREA, rel=1e-3)


def test_metres_in_geojson_need_their_crs(geojson):
    path = geojson("land", [in_crs(LAND, 32618)])
    with pytest.raises(InputError, match="cannot be longitude and latitude"):
        area(boundary=path)
    assert area(boundary=path, crs="EPSG:32618") == pytest.approx(AREA, rel=1e-3)
    with pytest.raises(InputError, match="not a map's coordinate system"):
        area(boundary=path, crs="UTM")


def test_the_plane_and_the_globe_do_not_mix(gis_file):
    with pytest.raises(InputError, match="the region is in plane km"):
        area(shape="disc", bounds=[[0, 99], [0, 99]], roads=gis_file("roads.gpkg", [ROAD]))


def test_swapped_roads_are_refused(geojson):
    roads = geojson("roads", [shapely.transform(ROAD, np.fliplr)])
    with pytest.raises(InputError, match="swapped"):
        area(boundary=geojson("land", [LAND]), roads=roads)


def test_heights_and_stray_features_are_reported(geojson, noted):
    path = geojson("land", [shapely.force_3d(LAND, 12), None, shapely.Point(0, 0)])
    mesh = meshes.build(boundary=path, **QUICK)
    assert mesh.report["area_km2"] == pytest.approx(AREA, rel=1e-3)
    assert noted(mesh, "Z values")
    assert noted(mesh, "left out 2 features")


def test_a_closed_line_serves_as_an_outline(geojson):
    path = geojson("land", [shapely.LineString(LAND.exterior)])
    assert area(boundary=path) == pytest.approx(AREA, rel=1e-3)
    with pytest.raises(InputError, match="found no polygons"):
        area(boundary=geojson("road", [ROAD]))


@pytest.mark.parametrize("name", ["land.geojson", "land.gpkg", "land.shp.zip", "land.kml"])
@pytest.mark.parametrize("share", [0, 0.1, 0.5])
def test_a_file_cut_short_is_refused_by_name(name, share, gis_file):
    path = gis_file(name, [LAND])
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=name):
        area(boundary=path)


def test_a_lone_shp_file_is_explained(gis_file):
    path = gis_file("land.shp", [LAND])
    path.with_suffix(".shx").unlink()
    with pytest.raises(InputError, match=r"needs its \.shx"):
        area(boundary=path)

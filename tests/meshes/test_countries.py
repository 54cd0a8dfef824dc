import numpy as np
import pytest
import shapely
from pyproj import Geod

import meshes
from epifield import InputError
from meshes._countries import ARCHIVE, load_country
from meshes._projection import convert, to_plane


@pytest.fixture(scope="module")
def mali():
    return meshes.build(country="Mali", roads="schematic")


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("senegal", "Senegal"),
        ("SÉNÉGAL", "Senegal"),
        ("sn", "Senegal"),
        ("Sen", "Senegal"),
        ("NA", "Namibia"),
        ("cote d'ivoire", "Ivory Coast"),
        ("FR", "France"),
        ("aus", "Australia"),
        ("SSD", "South Sudan"),
        ("uk", "United Kingdom"),
        ("United States", "United States of America"),
    ],
)
def test_a_country_is_found_by_name_or_code(typed, name):
    assert load_country(typed).name == name


@pytest.mark.parametrize(
    ("typed", "hint"), [("Senegl", "'Senegal'"), ("Korea", "'North Korea' or 'South Korea'")]
)
def test_a_near_miss_gets_suggestions(typed, hint):
    with pytest.raises(InputError, match=f"Did you mean {hint}"):
        meshes.build(country=typed)


def test_the_bundle_is_small_and_holds_the_world():
    assert ARCHIVE.stat().st_size < 6e6
    assert len(meshes.countries()) == 250
    assert sum(load_country(name).population for name in meshes.countries()) == pytest.approx(
        7.89e9, rel=0.01
    )


@pytest.mark.parametrize("name", ["Fiji", "South Africa", "Vatican", "Antarctica", "Kiribati"])
def test_awkward_countries_keep_their_area_and_people(name, integral):
    country, mesh = load_country(name), meshes.build(country=name, roads="schematic")
    outline = shapely.orient_polygons(country.outline)
    geodesic = Geod(ellps="WGS84").geometry_area_perimeter(outline)[0] / 1e6
    assert integral(mesh, 1.0).sum() == pytest.approx(geodesic, rel=0.005)
    assert integral(mesh, mesh.population).sum() == pytest.approx(country.population, rel=1e-12)
    assert mesh.population.min() > 0


def test_mali_has_its_area_people_and_regions(mali, integral):
    assert integral(mali, 1.0).sum() == pytest.approx(1_252_724, rel=0.001)
    by_zone = np.bincount(mali.cell_zone, integral(mali, mali.population))
    people = dict(zip(mali.zones, by_zone, strict=True))
    assert len(people) == 9
    assert sum(people.values()) == pytest.approx(21_713_836, rel=1e-12)
    for zones, total in load_country("Mali").zone_totals:
        assert sum(people[zone] for zone in zones) == pytest.approx(total, rel=0.05)


def test_the_sahara_is_nearly_empty(mali, integral):
    north = convert(mali.crs, "EPSG:4326", mali.points)[:, 1] > 18
    assert integral(mali, 1.0 * north).sum() > 0.4 * 1_252_724
    assert integral(mali, mali.population * north).sum() < 0.015 * 21.7e6
    assert mali.population.min() > 0


def test_malis_roads_reach_its_large_towns(mali):
    roads = shapely.multilinestrings(mali.points[mali.road_edges])
    assert roads.buffer(0.01).geom_type == "Polygon"
    large = [town for town in mali.towns if town.population > 50_000]
    assert len(large) == 16
    assert max(roads.distance(shapely.Point(town.x, town.y)) for town in large) < 5


def test_the_plane_keeps_distances(mali):
    longitude, latitude = [-7.97522, -3.00742], [12.60915, 16.77348]
    x, y = to_plane(mali.crs, longitude, latitude)
    geodesic = Geod(ellps="WGS84").line_length(longitude, latitude) / 1000
    assert np.hypot(np.diff(x), np.diff(y))[0] == pytest.approx(geodesic, rel=0.002)
    bamako = mali.towns[0]
    assert to_plane(mali.crs, longitude[0], latitude[0]) == pytest.approx((bamako.x, bamako.y))
    assert bamako.radius == pytest.approx(25, rel=0.05)


def test_a_mesh_is_the_same_on_every_run(mali):
    again = meshes.build(country="MLI", roads="schematic")
    for name in ("points", "cells", "road_tensor", "population", "cell_zone"):
        assert np.array_equal(getattr(again, name), getattr(mali, name))
    assert again.report == mali.report


def test_the_halves_of_a_country_share_its_people():
    halves = [[[-18, -15], [12, 17]], [[-15, -11], [12, 17]]]
    west, east = (meshes.build(country="Senegal", bounds=bounds).report for bounds in halves)
    assert west["area_km2"] + east["area_km2"] == pytest.approx(196_224, rel=0.001)
    assert west["population"] + east["population"] == pytest.approx(
        load_country("Senegal").population, rel=0.01
    )
    assert west["population"] > 3 * east["population"]

import numpy as np
import pytest
import shapely
from pyproj import Geod

import meshes
from epifield import InputError
from meshes._population import grid
from meshes._projection import convert, to_plane
from meshes._raster import sample_raster

SQUARE = {"shape": "rectangle", "bounds": [[0, 100], [0, 100]]}
TOWN = {"name": "A", "x": 40, "y": 55, "population": 1e5, "radius": 10}


def first_moment(mesh, integral):
    """The mean x of the people, as the lumped mass sees it."""
    people = integral(mesh, mesh.population).sum()
    return integral(mesh, mesh.population * mesh.points[:, 0]).sum() / people


def test_a_town_is_a_gaussian_over_an_even_rest(integral):
    mesh = meshes.build(**SQUARE, towns=[TOWN], population=3e5, size=4, fine_size=1)
    squares = ((mesh.points - (40, 55)) ** 2).sum(axis=1)
    exact = 20 + 1e5 / (2 * np.pi * 25) * np.exp(-squares / 50)
    assert mesh.population == pytest.approx(exact, rel=0.005)
    assert integral(mesh, mesh.population).sum() == pytest.approx(3e5, rel=1e-12)


def test_a_town_smaller_than_its_cell_keeps_its_people(integral):
    mesh = meshes.build(**SQUARE, towns=[TOWN | {"radius": 1e-4}], size="20 + 0*x")
    assert integral(mesh, mesh.population).sum() == pytest.approx(1e5, rel=1e-12)


def test_a_total_below_the_towns_is_refused():
    with pytest.raises(InputError, match="the towns alone hold 100,000"):
        meshes.build(**SQUARE, towns=[TOWN], population=5)


def test_a_countrys_density_converges(integral):
    def spread(refine):
        mesh = meshes.build(country="Mali", towns="none", zones="none", size=80, refine=refine)
        return integral(mesh, mesh.population**2).sum()

    coarse, medium, fine = map(spread, (1, 2, 4))
    assert abs(medium / fine - 1) < min(0.003, abs(coarse / fine - 1))


def test_with_zones_the_density_converges_at_second_order(integral):
    """Their mesh is graded round Bamako, so errors at nodes do not cancel as on an even one."""
    built = [meshes.build(country="Mali", towns="none", size=80, refine=r) for r in (2, 4, 8)]
    coarse, medium, fine = (integral(mesh, mesh.population**2).sum() for mesh in built)
    assert abs(medium / fine - 1) < 0.003
    assert 2.5 < (coarse - medium) / (medium - fine) < 5.5


@pytest.mark.parametrize("size", [3, 40])
def test_polygons_keep_their_people_and_their_centre(size, geojson, integral, noted):
    boxes = [shapely.box(0, 0, 30, 100), shapely.box(61, 7, 62, 8), shapely.box(80, 0, 120, 100)]
    source = {"file": geojson("census", boxes, n=[600, 300, 200]), "attribute": "N"}
    mesh = meshes.build(**SQUARE, population=source, size=size)
    assert integral(mesh, mesh.population).sum() == pytest.approx(1000, rel=1e-12)
    assert first_moment(mesh, integral) == pytest.approx(0.6 * 15 + 0.3 * 61.5 + 0.1 * 90)
    assert noted(mesh, "100 people live outside")
    dense = meshes.build(**SQUARE, population=source | {"values": "density"}, size=size)
    assert dense.report["population"] == pytest.approx(600 * 3000 + 300 + 200 * 2000)


@pytest.mark.parametrize(
    ("value", "message"), [(None, "no people"), (-1, "-1 is not"), ("x", "'x'")]
)
def test_polygons_without_people_are_refused(value, message, geojson):
    source = {"file": geojson("census", [shapely.box(0, 0, 30, 100)], n=[value]), "attribute": "n"}
    with pytest.raises(InputError, match=message):
        meshes.build(**SQUARE, population=source)


def test_the_people_of_a_lost_islet_are_kept(geojson):
    path = geojson("land", [shapely.box(0, 0, 50, 50), shapely.box(60, 0, 60.01, 0.01)], n=[5, 7])
    mesh = meshes.build(boundary=path, crs="plane", population={"attribute": "n"}, size=10)
    assert mesh.report["population"] == pytest.approx(12)


@pytest.mark.parametrize("blocks", [400_000, 300])
@pytest.mark.parametrize(("values", "scale"), [("counts", 1), ("density", 4)])
def test_a_raster_keeps_its_total_inside_the_region(
    values, scale, blocks, geotiff, integral, monkeypatch
):
    monkeypatch.setattr(grid, "_MAX_BLOCKS", blocks)
    pixels = np.random.default_rng(1).uniform(0, 10, (60, 60)) * np.arange(60)
    share = np.array([0] * 4 + [0.5] + [1] * 49 + [0.5] + [0] * 5)
    inside = pixels * np.outer(share, share)
    source = {"file": geotiff(pixels, -9, 109, 2), "values": values}
    mesh = meshes.build(**SQUARE, population=source, size=7)
    exact = blocks > pixels.size
    total = integral(mesh, mesh.population).sum()
    assert total == pytest.approx(scale * inside.sum(), rel=1e-12)
    centre = inside.sum(axis=0) @ (2 * np.arange(60) - 8) / inside.sum()
    assert first_moment(mesh, integral) == pytest.approx(centre, abs=0.2 if exact else 0.6)


@pytest.mark.parametrize("west", [10, 179])
def test_a_world_raster_in_degrees(west, geotiff, geojson):
    land = shapely.box(west, 60, west + 2, 62)
    path = geotiff(np.full((80, 1440), 3, np.uint8), -180, 70, 0.25, "EPSG:4326")
    area = Geod(ellps="WGS84").geometry_area_perimeter(land.segmentize(0.01))[0] / 1e6
    for values, total in (("counts", 3 * 64), ("density", 3 * area)):
        source = {"file": path, "values": values}
        mesh = meshes.build(boundary=geojson("land", [land]), population=source, size=15)
        assert mesh.report["population"] == pytest.approx(total, rel=1e-4)
    assert mesh.population == pytest.approx(3, rel=1e-3)


def test_missing_data_is_reported_and_negative_data_refused(geotiff, noted):
    pixels = np.ones((10, 10))
    pixels[:2] = -99
    source = {"file": geotiff(pixels, 0, 100, 10, nodata=-99), "values": "counts"}
    mesh = meshes.build(**SQUARE, population=source, size=10)
    assert mesh.report["population"] == pytest.approx(80)
    assert noted(mesh, "no data for 20.00%")
    geotiff(pixels, 0, 100, 10)
    with pytest.raises(InputError, match="-99 is no number of people"):
        meshes.build(**SQUARE, population=source)
    geotiff(pixels, 500, 100, 10)
    with pytest.raises(InputError, match="no people inside"):
        meshes.build(**SQUARE, population=source)


def test_one_of_several_bands_must_be_chosen(geotiff):
    source = {"file": geotiff(np.arange(8.0).reshape(2, 2, 2), 0, 100, 50), "values": "counts"}
    with pytest.raises(InputError, match="2 bands"):
        meshes.build(**SQUARE, population=source)
    mesh = meshes.build(**SQUARE, population=source | {"band": 2}, size=10)
    assert mesh.report["population"] == pytest.approx(22)


def test_sampling_finds_the_pixel_under_each_point(geotiff):
    crs = "+proj=laea +lat_0=15 +lon_0=-3 +datum=WGS84 +units=km"
    path = geotiff(np.arange(12, dtype=np.int16).reshape(3, 4), -5, 16, 1, "EPSG:4326", nodata=5)
    points = np.column_stack(to_plane(crs, [-4.5, -1.1, -3.5, 7], [15.5, 13.2, 14.5, 15]))
    assert sample_raster(path, crs, points) == pytest.approx([0, 11, np.nan, np.nan], nan_ok=True)
    east, north = convert(crs, "EPSG:32630", points)[0]
    path = geotiff(np.array([[1.0, 2.0]]), east - 15, north + 5, 10, "EPSG:32630")
    assert sample_raster(path, crs, points[:1]) == [2]
    with pytest.raises(InputError, match="the mesh is in plane km"):
        sample_raster(path, None, points)
    path.write_text("no raster")
    with pytest.raises(InputError, match="not a raster"):
        sample_raster(path, crs, points)


def test_a_raster_in_degrees_is_refused_round_a_pole(geotiff, gis_file):
    path = geotiff(np.ones((18, 36)), -180, 90, 10, "EPSG:4326")
    cap = gis_file("cap.gpkg", [shapely.box(-3e5, -2e5, 4e5, 5e5)], crs="EPSG:3031")
    with pytest.raises(InputError, match="round a pole"):
        meshes.build(boundary=cap, population={"file": path, "values": "counts"})

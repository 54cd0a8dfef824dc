"""A raster is averaged over each node's or cell's ground, and keeps its integral."""

import numpy as np
import pytest
import rasterio
import shapely
from pyproj import Geod

from epifield import InputError
from meshes._projection import to_plane
from spatial._domain import pixels
from spatial._domain.coverage import polygon_areas
from spatial._domain.pixels import RasterFile, means_over


def write(path, values, west, north, size, **profile):
    bands = np.reshape(values, (-1, *np.shape(values)[-2:])).astype(float)
    count, height, width = bands.shape
    profile |= {"transform": rasterio.Affine(size, 0, west, 0, -size, north), "dtype": "float64"}
    with rasterio.open(path, "w", width=width, height=height, count=count, **profile) as raster:
        raster.write(bands)
    return path


@pytest.fixture
def still():
    """u stays as the parameter r gives it."""
    return {
        "model": {"compartments": ["u"], "infected": []},
        "initial": {"u": "r"},
        "mesh": {"shape": "rectangle", "bounds": [[0, 40], [0, 20]], "size": 2},
        "time": {"end": 1, "every": 1},
    }


@pytest.mark.parametrize("seed", range(4))
def test_means_are_those_of_clipped_pixels(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(pixels, "_PIXELS_AT_ONCE", 30)
    monkeypatch.setattr(pixels, "_OUTLINE_AT_ONCE", 200)
    random = np.random.default_rng(seed)
    values = np.where(random.random((9, 11)) < 0.2, np.nan, random.random((9, 11)))
    sizes = 10 ** random.uniform(-2, 1.3, (150, 1, 1))
    triangles = random.uniform(-2, 12, (150, 1, 2)) + sizes * random.uniform(-1, 1, (150, 3, 2))
    triangles[:40] = random.integers(-1, 12, (40, 3, 2))
    triangles = triangles[polygon_areas(triangles) > 0]
    means = means_over(RasterFile(write(tmp_path / "r.tif", values, 0, 9, 1)), None, triangles)
    row, column = np.nonzero(~np.isnan(values))
    boxes, shapes = shapely.box(column, 8 - row, column + 1, 9 - row), shapely.polygons(triangles)
    overlap = (
        shapely.area(shapely.intersection(shapes[:, None], boxes)) / shapely.area(shapes)[:, None]
    )
    assert means.known == pytest.approx(overlap.sum(axis=1), abs=1e-7)
    assert means.mean * means.known == pytest.approx(overlap @ values[row, column], abs=1e-7)


@pytest.mark.parametrize("size", [0.05, 1, 10])
def test_a_few_cases_are_kept_and_stay_where_they_are(simulate, still, tmp_path, size):
    values = np.zeros((round(20 / size), round(40 / size)))
    values[1, 1] = 5 / size**2
    path = write(tmp_path / "r.tif", values, 0, 20, size)
    results = simulate(still, {"parameters.r": {"raster": str(path)}})
    assert results.series["u"][0] == pytest.approx(5, rel=1e-11)
    assert results.summary["minimum"] == 0
    assert not results.frame()["u"][results.points[:, 0] > 2 * size + 2].any()


@pytest.mark.parametrize("longitude", [10, 180])
def test_a_raster_in_degrees_keeps_its_integral(tmp_path, longitude):
    values = np.zeros((360, 720))
    columns = (2 * (longitude + 180) + np.array([-1, 0])) % 720
    values[59, columns] = 1
    path = write(tmp_path / "r.tif", values, -180, 90, 0.5, crs="EPSG:4326")
    crs = f"+proj=laea +lat_0=60 +lon_0={longitude} +datum=WGS84 +units=km"
    x, y = np.meshgrid(*[np.arange(-71, 71, 3.0)] * 2)
    corner = np.column_stack([x.ravel(), y.ravel()]) + to_plane(crs, longitude, 60.25)
    squares = corner[:, None] + 3 * np.array([(0, 0), (1, 0), (1, 1), (0, 1)])
    means = means_over(RasterFile(path), crs, squares)
    along = np.linspace(0, 1, 200)
    area = Geod(ellps="WGS84").polygon_area_perimeter(
        [*along, *along[::-1]], [60] * 200 + [60.5] * 200
    )[0]
    assert means.known.min() == 1
    assert 9 * means.mean.sum() == pytest.approx(area / 1e6, rel=1e-5)


def test_a_bands_scale_and_offset_are_applied(simulate, still, tmp_path):
    path = write(tmp_path / "r.tif", np.full((2, 40, 80), 30), 0, 20, 0.5)
    with rasterio.open(path, "r+") as raster:
        raster.scales, raster.offsets = (7, 0.1), (9, 2)
    results = simulate(still, {"parameters.r": {"raster": str(path), "band": 2}})
    assert results.frame()["u"] == pytest.approx(30 * 0.1 + 2)


def test_band_and_gaps(simulate, still, tmp_path):
    values = np.full((2, 40, 80), 3.0)
    values[0], values[1, 7, 9] = 1, -9
    given = {"raster": str(write(tmp_path / "r.tif", values, 0, 20, 0.5, nodata=-9)), "band": 2}
    results = simulate(still, {"parameters.r": given | {"missing": 1}})
    assert results.series["u"][0] == pytest.approx(2400 - 2 * 0.25, rel=1e-11)
    with pytest.warns(UserWarning, match="no data on 0.25 km²"):
        assert simulate(still, {"parameters.r": given}).frame()["u"] == pytest.approx(3)
    with pytest.raises(InputError, match=r"has no data at x = 4\d.*missing = 0"):
        simulate(still, {"parameters.r": given, "mesh.bounds": [[0, 48], [0, 20]]})

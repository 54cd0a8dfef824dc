import datetime
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
from pyproj import Geod, Transformer
from scipy.spatial import Delaunay

from epifield import InputError, load_results
from epifield._results import Geography, results_in_memory

STORED = Path(__file__).parents[1] / "stored" / "v1" / "spatial-results"
BAMAKO = (-7.97522, 12.60915)  # as in the bundled towns


def layer(path, name):
    about, _, shapes, columns = pyogrio.raw.read(path, layer=name)
    table = pd.DataFrame(dict(zip(about["fields"], columns, strict=True)))
    return table, None if shapes is None else shapely.from_wkb(shapes), about["crs"]


def chessboard(longitude=0, latitude=0, crs=True):
    """Squares of 10 km in two zones; the mesh is cut open along x = 0."""
    half = np.mgrid[0:21:5, -10:11:5].reshape(2, -1).T.astype(float)
    points = np.vstack([half, half * [-1, 1]])
    cells = np.vstack([Delaunay(half).simplices + offset for offset in (0, len(half))])
    cell_zone = (points[cells].mean(axis=1) // 10).sum(axis=1).astype(int) % 2
    laea = f"+proj=laea +lat_0={latitude} +lon_0={longitude} +datum=WGS84 +units=km"
    towns = [SimpleNamespace(name="Centre", x=0, y=0)]
    zones, start = ["01001", "b:c", "empty"], datetime.date(2020, 1, 1)
    x, y = points.T
    return results_in_memory(
        summary={},
        tables={
            "series": {"time": [0, 2], "zone:b:c:I": [1, 2], "zone:b:c:i": [3, 4]},
            "zones": {"name": ["b:c", "01001"], "fid": [0.5, 0.25]},
        },
        times=[0],
        points=points,
        cells=cells,
        frames=[{"u": 100 + x + 3 * y, "step": np.repeat([1.0, 0], len(half))}],
        geography=Geography(laea if crs else None, zones, cell_zone, towns, start, "day"),
    )


def test_zones_are_valid_polygons_with_their_own_results(tmp_path):
    path = tmp_path / "new" / "zones.gpkg"
    chessboard().save(tmp_path / "run").to_geopackage(path)
    zones, shapes, _ = layer(path, "zones")
    assert zones["name"].tolist() == ["01001", "b:c", "empty"]
    assert zones["fid_"].tolist()[:2] == [0.25, 0.5]
    assert (shapely.area(shapes[:2]) / 1e6).tolist() == zones["area_km2"].tolist()[:2] == [400, 400]
    assert shapely.is_valid(shapes[:2]).all()
    assert shapes[0].contains(shapely.Point(5000, 5000))
    with closing(sqlite3.connect(path)) as database:
        rows = database.execute("SELECT date, place, I, i_ FROM zone_series").fetchall()
    assert rows == [("2020-01-01", "b:c", 1, 3), ("2020-01-03", "b:c", 2, 4)]


def test_pixels_hold_the_means_of_a_linear_field_and_a_jump_stays_sharp(tmp_path):
    path, results = tmp_path / "u.tif", chessboard(crs=False)
    results.to_geotiff(path, "u", resolution=4)
    with rasterio.open(path) as raster:
        x, y = raster.xy(*np.indices(raster.shape).reshape(2, -1))
        assert (raster.crs, raster.shape, raster.descriptions) == (None, (5, 10), ("u",))
        assert raster.read(1).ravel() == pytest.approx(100 + x + 3 * y)
    results.to_geotiff(path, "step", resolution=4)
    with rasterio.open(path) as raster:
        assert raster.read(1) == pytest.approx(np.tile(np.repeat([0, 1], 5), (5, 1)))
    with pytest.warns(UserWarning, match="Give a smaller resolution"):
        results.to_geotiff(path, "u", resolution=15)


@pytest.mark.parametrize(
    ("centre", "crs", "size"),
    [
        (BAMAKO, None, None),
        (BAMAKO, 32629, 40),
        (BAMAKO, "EPSG:4326", 4e-4),
        ((180, -17), 4326, None),
    ],
)
def test_a_raster_lies_where_it_should(tmp_path, centre, crs, size):
    chessboard(*centre).to_geotiff(tmp_path / "u.tif", "u", resolution=size, crs=crs)
    north_east = Geod(ellps="WGS84").fwd(*centre, np.degrees(np.arctan2(8, 6)), 10_000)[:2]
    with rasterio.open(tmp_path / "u.tif") as raster:
        x, y = Transformer.from_crs(4326, raster.crs, always_xy=True).transform(*north_east)
        [[value]] = raster.sample([(x % 360 if centre[0] == 180 else x, y)])
    assert value == pytest.approx(100 + 8 + 3 * 6, abs=0.1)


def test_stored_results_of_format_1(tmp_path):
    results = load_results(STORED)
    results.to_geopackage(tmp_path / "old.gpkg")
    towns, _, crs = layer(tmp_path / "old.gpkg", "towns")
    assert crs is None
    assert (
        dict(zip(towns.name, towns.arrival_time, strict=True)) == results.summary["arrival_times"]
    )
    results.to_geotiff(tmp_path / "I.tif", "I", frame=1, resolution=1)
    with rasterio.open(tmp_path / "I.tif") as raster:
        assert raster.read(1).sum() == pytest.approx(results.series["I"][1], rel=1e-4)


def test_a_run_on_the_globe(tmp_path):
    import spatial

    changes = {"output.figures": False, "time.end": 2, "mesh.refine": 0.5}
    results = spatial.run("mali", tmp_path / "run", overrides=changes)
    results.to_geopackage(tmp_path / "mali.gpkg")
    towns, points, crs = layer(tmp_path / "mali.gpkg", "towns")
    to_degrees = Transformer.from_crs(crs, 4326, always_xy=True).transform
    [bamako] = points[towns.name == "Bamako"]
    assert to_degrees(bamako.x, bamako.y) == pytest.approx(BAMAKO, abs=1e-5)
    zones, shapes, _ = layer(tmp_path / "mali.gpkg", "zones")
    assert zones.people.sum() == pytest.approx(sum(results.summary["totals"].values()), rel=1e-3)
    in_degrees = shapely.transform(shapely.orient_polygons(shapes), to_degrees, interleaved=False)
    on_the_globe = [Geod(ellps="WGS84").geometry_area_perimeter(zone)[0] for zone in in_degrees]
    assert zones.area_km2.tolist() == pytest.approx(np.array(on_the_globe) / 1e6, rel=1e-3)
    assert zones.area_km2.sum() == pytest.approx(results.to_pyvista().area)
    data = results.to_xarray()
    seed = data.isel(time=0, node=int(data["I"][0].values.argmax()))
    assert (seed.longitude, seed.latitude) == pytest.approx(
        to_degrees(1000 * float(seed.x), 1000 * float(seed.y))
    )
    results.to_geotiff(tmp_path / "S.tif", "S", resolution=5)
    with rasterio.open(tmp_path / "S.tif") as raster:
        assert raster.res == (5000, 5000)
        assert np.nansum(raster.read(1)) * 25 == pytest.approx(results.series["S"][-1], rel=1e-3)


def test_only_our_own_exports_are_replaced(tmp_path):
    results, package, picture = chessboard(), tmp_path / "a.gpkg", tmp_path / "a.tif"
    results.to_geopackage(package)
    results.to_geopackage(package)
    assert len(layer(package, "zones")[0]) == 3
    pyogrio.raw.write(package, None, [np.arange(2)], ["mine"], layer="clinics", driver="GPKG")
    picture.write_text("mine")
    with pytest.raises(InputError, match="will not be replaced"):
        results.to_geopackage(package)
    with pytest.raises(InputError, match="will not be replaced"):
        results.to_geotiff(picture, "u")
    assert (len(layer(package, "clinics")[0]), picture.read_text()) == (2, "mine")
    with pytest.raises(InputError, match="cannot be written"):
        results.to_geopackage(picture / "a.gpkg")


@pytest.mark.parametrize(
    ("place", "options", "message"),
    [
        ({}, {"resolution": 0}, "positive number"),
        ({}, {"resolution": 1e-9}, "does not suit"),
        ({}, {"resolution": 5, "crs": 4326}, "in the unit of crs"),
        ({}, {"crs": "nowhere"}, "not a known CRS"),
        ({"longitude": 180}, {"crs": 3857}, "in one piece"),
        ({"crs": False}, {"crs": 4326}, "lies in the plane"),
    ],
)
def test_a_raster_that_cannot_be_made_is_refused(tmp_path, place, options, message):
    with pytest.raises(InputError, match=message):
        chessboard(**place).to_geotiff(tmp_path / "u.tif", "u", **options)
    assert not list(tmp_path.iterdir())

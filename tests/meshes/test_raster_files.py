"""Missing data, variables and linked files of rasters."""

import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import rasterio
import shapely
from scipy.io import netcdf_file

from epifield import InputError
from meshes._inputs import files_read, input_files
from meshes._projection import to_plane
from meshes._raster import open_raster, sample_raster
from meshes._spec import MeshSpec

PLANE = "+proj=laea +lat_0=12 +lon_0=-8 +datum=WGS84 +units=km"
LONGITUDES, LATITUDES = np.array([-9.5, -8.5, -7.5, -6.5]), np.array([10.5, 11.5, 12.5])
POINTS = np.column_stack(to_plane(PLANE, [-9.4, -6.6], [12.4, 11.3]))


def pixels(path, **keys):
    with open_raster(path, None, **keys) as raster:
        return raster.read(0, 0, *raster.shape), raster.notes("r")


def with_code(geotiff, code, dtype):
    values = np.full((10, 10), 20, dtype=dtype)
    values[3, 4] = code
    return geotiff(values, 0, 10, 1)


@pytest.mark.parametrize(
    ("code", "dtype"),
    [
        (2**31 - 1, "int32"),
        (-(2**31), "int32"),
        (2**31 - 1, "float32"),
        (2**32 - 1, "uint32"),
        (2**63 - 1, "int64"),
        (65535, "uint16"),
        (32767, "int16"),
        (-32768, "int16"),
        (-9999, "float32"),
        (-99999, "int32"),
        (np.finfo("float32").min, "float32"),
        (3.4e38, "float64"),
        (np.finfo("float64").max, "float64"),
        (9.96921e36, "float32"),
    ],
)
def test_an_unmistakable_code_is_missing_data(code, dtype, geotiff):
    values, notes = pixels(with_code(geotiff, code, dtype))
    assert np.nansum(values) == 99 * 20 and np.isnan(values[3, 4])
    assert "for missing data" in notes[0]


@pytest.mark.parametrize(("code", "dtype"), [(255, "uint8"), (9999, "int16"), (65535, "float32")])
def test_a_doubtful_code_is_asked_about(code, dtype, geotiff):
    path = with_code(geotiff, code, dtype)
    with pytest.raises(InputError, match=f"nodata = {code}"):
        pixels(path)
    assert np.nansum(pixels(path, nodata=code)[0]) == 99 * 20
    assert pixels(path, nodata=-1)[0].sum() == 99 * 20 + code


@pytest.mark.parametrize(
    "values",
    [np.arange(256, dtype="uint8"), np.arange(-20_000, 70_000.0), np.array([0, 255], "uint8")],
)
def test_real_values_are_not_taken_for_codes(values, geotiff):
    assert pixels(geotiff(values.reshape(2, -1), 0, 2, 1))[0].ravel().tolist() == values.tolist()


def test_nodata_is_compared_as_stored(geotiff):
    path = with_code(geotiff, -0.1, "float32")
    with rasterio.open(path, "r+") as file:
        file.scales = [2]
    assert np.nansum(pixels(path, nodata=-0.1)[0]) == 99 * 40


def netcdf(path, variables, axes=("lat", "lon"), units=True, times=(), flip=1, lon_first=False):
    """Each variable is its factor × (100 × latitude + longitude), plus the time."""
    with netcdf_file(path, "w") as file:
        named = [
            (axes[0], LATITUDES[::flip], "degrees_north"),
            (axes[1], LONGITUDES, "degrees_east"),
        ]
        named = [("time", times, "year")] * bool(times) + named[:: -1 if lon_first else 1]
        for name, values, unit in named:
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "d", (name,))
            axis[:] = values
            if units:
                axis.units = unit
        names = tuple(name for name, *_ in named)
        grids = np.meshgrid(*(values for _, values, _ in named), indexing="ij")
        grid = dict(zip(names, grids, strict=True))
        for name, factor in variables.items():
            values = factor * (100 * grid[axes[0]] + grid[axes[1]]) + grid.get("time", 0)
            file.createVariable(name, "d", names)[:] = values
    return path


UNDER_POINTS = np.array([1250 - 9.5, 1150 - 6.5])


@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize(
    "keys", [{}, {"lon_first": True}, {"axes": ("latitude", "longitude"), "units": False}]
)
def test_longitude_and_latitude_need_no_crs(keys, flip, tmp_path):
    path = netcdf(tmp_path / "a.nc", {"pop": 1}, flip=flip, **keys)
    assert sample_raster(path, PLANE, POINTS) == pytest.approx(UNDER_POINTS)
    assert sample_raster(path, PLANE, POINTS, variable="pop") == pytest.approx(UNDER_POINTS)


def test_axes_that_gdal_cannot_place_are_refused(tmp_path):
    path = netcdf(tmp_path / "a.nc", {"pop": 1}, axes=("row", "column"), units=False)
    with pytest.raises(InputError, match="axes are unnamed"):
        sample_raster(path, PLANE, POINTS)


@pytest.mark.parametrize("name", ["a.nc", "a!b; é#?.nc", "a:b.nc"])
def test_variables_and_times_are_listed_and_chosen(name, tmp_path):
    path = netcdf(tmp_path / name, {"pop": 1, "area": 2}, times=[2000, 2010])
    with pytest.raises(InputError, match="Choose a 'variable': pop, area"):
        sample_raster(path, PLANE, POINTS)
    with pytest.raises(InputError, match="Did you mean 'pop'"):
        sample_raster(path, PLANE, POINTS, variable="popn")
    with pytest.raises(InputError, match=r"'band': 1 \(time = 2000 year\), 2 \(time = 2010"):
        sample_raster(path, PLANE, POINTS, variable="area")
    values = sample_raster(path, PLANE, POINTS, variable="Area", band=2)
    assert values == pytest.approx(2 * UNDER_POINTS + 2010)


def test_a_table_of_a_geopackage_is_a_variable(tmp_path):
    path, affine = tmp_path / "a.gpkg", rasterio.Affine(1, 0, -10, 0, -1, 13)
    for table, value in (("men", 3), ("women", 4)):
        keys = {"RASTER_TABLE": table, "APPEND_SUBDATASET": "YES"}
        with rasterio.open(path, "w", "GPKG", 4, 3, 1, "EPSG:4326", affine, "float32", **keys) as f:
            f.write(np.full((1, 3, 4), value, "float32"))
    with pytest.raises(InputError, match="men, women"):
        sample_raster(path, PLANE, POINTS)
    assert sample_raster(path, PLANE, POINTS, variable="women").tolist() == [4, 4]


def test_a_named_band_is_a_variable(geotiff):
    path = geotiff(np.arange(2.0).reshape(2, 1, 1), -10, 14, 5)
    with rasterio.open(path, "r+") as file:
        file.descriptions = ["men", "women"]
    values = sample_raster(path, PLANE, POINTS, own_crs="EPSG:4326", variable="women")
    assert values.tolist() == [1, 1]
    with pytest.raises(InputError, match="no variable 'children'"):
        sample_raster(path, PLANE, POINTS, variable="children")


def raster_vrt(path, source):
    path.write_text(
        '<VRTDataset rasterXSize="4" rasterYSize="3"><GeoTransform>0,1,0,3,0,-1</GeoTransform>'
        '<VRTRasterBand dataType="Float64" band="1"><SimpleSource>'
        f'<SourceFilename relativeToVRT="1">{source}</SourceFilename>'
        "<SourceBand>1</SourceBand></SimpleSource></VRTRasterBand></VRTDataset>"
    )
    return path


def vector_vrt(path, source):
    path.write_text(
        '<OGRVRTDataSource><OGRVRTLayer name="land">'
        f'<SrcDataSource relativeToVRT="1">{source}</SrcDataSource>'
        "</OGRVRTLayer></OGRVRTDataSource>"
    )
    return path


def test_inputs_reach_through_nested_vrts(geotiff, gis_file, tmp_path):
    geotiff(np.ones((3, 4)), 0, 3, 1)
    gis_file("land.shp", [shapely.box(0, 0, 1, 1)])
    people = raster_vrt(tmp_path / "a.vrt", raster_vrt(tmp_path / "b.vrt", "raster.tif").name)
    land = vector_vrt(tmp_path / "c.vrt", vector_vrt(tmp_path / "d.vrt", "land.shp").name)
    spec = MeshSpec(boundary=land, population={"file": people, "values": "counts"})
    assert input_files(spec) == sorted(tmp_path.iterdir())


def test_tiles_may_be_variables_or_zipped_or_the_vrt_itself(geotiff, tmp_path):
    grid, vrt = netcdf(tmp_path / "a.nc", {"pop": 1, "area": 2}), tmp_path / "a.vrt"
    with zipfile.ZipFile(tmp_path / "z.zip", "w") as archive:
        archive.write(geotiff(np.ones((3, 4)), 0, 3, 1), "t.tif")
    assert files_read(raster_vrt(vrt, 'NETCDF:"a.nc":pop')) == [vrt, grid]
    assert files_read(raster_vrt(vrt, f"/vsizip/{tmp_path}/z.zip/t.tif"))[1].name == "z.zip"
    assert files_read(raster_vrt(vrt, "a.vrt")) == [vrt]


def test_the_inputs_of_a_country_are_listed_without_gdal():
    code = (
        "import sys; from meshes._inputs import input_files, MeshSpec;"
        "input_files(MeshSpec(country='Mali')); print({'rasterio', 'pyogrio'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_resuming_sees_a_changed_tile_of_a_parameter(geotiff, tmp_path):
    from spatial._cache import digest, file_digest
    from spatial._folder.checkpoint import identity, refuse_changes
    from spatial._scenario.loading import read_scenario

    vrt = raster_vrt(tmp_path / "a.vrt", geotiff(np.ones((3, 4)), 0, 3, 1).name)
    (tmp_path / "s.toml").write_text(
        'model.compartments = ["S", "I"]\nmodel.infected = ["I"]\n'
        'model.flows = [{ from = "I", to = "S", rate = "c * I" }]\n'
        'parameters.c = { raster = "a.vrt" }\ninitial.I = 1\ntime.end = 1\n'
        'mesh = { shape = "rectangle", bounds = [[0, 4], [0, 3]] }'
    )
    scenario = read_scenario(tmp_path / "s.toml")
    before = json.loads(json.dumps(identity(scenario)))
    refuse_changes(before, identity(scenario), tmp_path)
    without_tiles = before | {"parameters.c.raster": "file " + digest([file_digest(vrt)])}
    refuse_changes(without_tiles, identity(scenario), tmp_path)
    geotiff(np.zeros((3, 4)), 0, 3, 1)
    with pytest.raises(InputError, match=r"parameters\.c\.raster.*content differs"):
        refuse_changes(before, identity(scenario), tmp_path)

import inspect
import subprocess
import sys
import tomllib

import numpy as np
import pytest
import shapely

import meshes
from epifield import InputError
from epifield._scenario import to_toml, validate
from meshes._inputs import input_files
from meshes._spec import MeshSpec

SQUARE = {"shape": "rectangle", "bounds": [[0, 100], [0, 100]]}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "give one of"),
        ({"country": "Mali", **SQUARE}, "not 'country' and 'shape'"),
        ({"country": "Mali", "sise": 3}, "Did you mean 'size'"),
        ({"country": "Mali", "size": -3}, "size: should be greater"),
        ({"country": "Mali", "size": float("nan")}, "size"),
        ({"country": "Mali", "size": "1 + x"}, "formula only for a shape"),
        ({"country": "Mali", "size": 3, "fine_size": 5}, "is above 'size'"),
        ({"country": "Mali", "unit": "m"}, "'unit' is for a mesh 'file'"),
        ({"country": "Mali", "crs": "plane"}, "on the globe"),
        ({"country": "Mali", "population": "people.tif"}, "say what the raster holds"),
        ({"country": "Mali", "population": -5}, "population: should be greater"),
        ({"country": "Mali", "roads": {"file": "a", "clas": "b"}}, "Did you mean 'class'"),
        ({"country": "Mali", "towns": [{"name": "A", "x": 1}]}, "towns.0: give 'longitude'"),
        ({"country": "Mali", "towns": [{"name": "A", "x": 1, "y": 1, "population": -1}]}, "popul"),
        ({"file": "a.msh", "size": 3}, "cannot change a ready mesh"),
        ({"shape": "disc"}, "'bounds' needs"),
        ({"shape": "disc", "bounds": [[1, 0], [0, 1]]}, "low below high"),
        ({"shape": "interval", "bounds": [0, 1], "roads": "schematic"}, "two dimensions"),
        ({**SQUARE, "size": "1 + z"}, "unknown name 'z'"),
        ({**SQUARE, "roads": [[[0, 0]]]}, "at least 2"),
    ],
)
def test_a_faulty_table_is_refused_by_key(table, message):
    with pytest.raises(InputError, match=message):
        validate(MeshSpec, table, "mesh")


@pytest.mark.parametrize(
    "table",
    [
        {"Country": "Mali", "ROADS": "Schematic", "zones": "none", "population": 5},
        {"boundary": "a.shp", "roads": {"file": "b.gpkg", "class": "c", "where": {"d": [1, "e"]}}},
        {**SQUARE, "roads": [[[0, 0], [9, 9]]], "towns": [{"name": "A", "x": 1, "y": 2}]},
    ],
)
def test_a_table_survives_being_stored(table):
    spec = validate(MeshSpec, table, "mesh")
    assert validate(MeshSpec, tomllib.loads(to_toml(spec)), "mesh") == spec


def test_build_takes_every_key_and_no_other():
    assert set(inspect.signature(meshes.build).parameters) == {
        *MeshSpec.model_fields,
        "tensor",
        "model",
    }


def test_input_files_include_side_files(gis_file, geojson):
    boundary = gis_file("land.shp", [shapely.box(0, 0, 1, 1)], name=["a"])
    roads = geojson("roads", [shapely.LineString([(0, 0), (1, 1)])])
    files = input_files(MeshSpec(boundary=boundary, roads=roads))
    assert set(files) == set(boundary.parent.iterdir())
    assert [path.name for path in input_files(MeshSpec(country="Mali"))] == ["countries.zip"]


def test_importing_loads_no_gis_library():
    code = "import sys, meshes, meshes._spec, meshes._projection; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    loaded = set(run.stdout.split())
    assert "meshes._spec" in loaded
    assert not loaded & {"gmsh", "pyogrio", "rasterio", "matplotlib", "pyproj", "shapely", "scipy"}


def test_a_size_formula_grades_an_interval():
    mesh = meshes.build(shape="interval", bounds=[[0, 100]], size="0.5 + x/50", population=50)
    left, right = np.sort(mesh.points[mesh.cells, 0], axis=1).T
    assert right - left == pytest.approx(0.5 + (left + right) / 100, rel=0.03)
    assert mesh.population == pytest.approx(0.5)


def test_a_size_formula_must_stay_positive():
    with pytest.raises(InputError, match=r"size: the formula gives .* at \("):
        meshes.build(**SQUARE, size="x - 50")


def test_refine_quarters_the_cells_and_keeps_the_geometry(integral):
    towns = [{"name": "A", "x": 20, "y": 50, "population": 1e4}]
    keys = {**SQUARE, "roads": [[[20, 50], [80, 50]]], "road_width": 4, "size": 8, "towns": towns}
    coarse, fine = meshes.build(**keys), meshes.build(**keys, refine=2)
    assert 3 < len(fine.cells) / len(coarse.cells) < 4.6
    assert fine.towns == coarse.towns
    corridors = [integral(m, 1.0)[m.cell_road_class >= 0].sum() for m in (coarse, fine)]
    assert corridors == pytest.approx([60 * 4 + 4 * np.pi] * 2, rel=0.06)

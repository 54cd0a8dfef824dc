"""Which tensor the mesher is given, and when a cached mesh serves."""

import os
from importlib import metadata

import numpy as np
import pytest
import rasterio

import spatial
from epifield import InputError
from meshes._mesh import Town
from spatial._domain import meshing
from spatial._parallel.ranks import Ranks
from spatial._scenario.model import ParsedModel
from tests.spatial.lattices import laying_barriers

POINTS = np.array([[3.2, 4.1], [9.99, 6.3], [10.01, 6.3], [25.3, 6.1], [-40.0, 50.0]])


def directed(along, across, direction):
    return {"along": along, "across": across, "direction": direction}


@pytest.fixture
def handed(monkeypatch, tmp_path, small):
    """Return what the mesher is given for each mesh that a scenario needs and the cache lacks."""
    calls = []

    def mesher(spec, tensor, road_diffusion):
        calls.append((tensor(POINTS) if callable(tensor) else tensor, road_diffusion))
        mesh = laying_barriers(spec)
        mesh.zones = ["West"]
        mesh.cell_zone = np.where(mesh.points[mesh.cells, 0].mean(axis=1) < 10, 0, -1)
        mesh.towns, mesh.population = [Town("Kita", 25, 6, 100, 3)], 1 + mesh.points[:, 0]
        return mesh

    def obtain(tensor, **parameters):
        calls.clear()
        keys = {"diffusion.I": tensor} | {f"parameters.{k}": v for k, v in parameters.items()}
        model = ParsedModel(spatial.load(small, keys))
        meshing.obtain_mesh(model.scenario.mesh, model.mesh_fit, Ranks.world())
        return list(calls)

    monkeypatch.setattr(meshing, "cache_folder", lambda _: tmp_path)
    monkeypatch.setattr("meshes._build.build_mesh", mesher)
    return obtain


def ratios(tensors):
    return tensors[..., 0, 0] / tensors[..., 1, 1]


def write_raster(path, west, east):
    profile = {"width": 2, "height": 1, "count": 1, "dtype": "float64"}
    with rasterio.open(
        path, "w", transform=rasterio.Affine(15, 0, 0, 0, -12, 12), **profile
    ) as file:
        file.write(np.array([[[west, east]]], dtype=float))
    return {"raster": str(path)}


@pytest.mark.parametrize(
    ("tensor", "parameters"),
    [
        (directed(4, 1, 0), {}),
        (directed("4 * exp(x / 9) * (t > 2)", "exp(x / 9) * (t > 2)", 0), {}),
        ([["4 + 4 * x", 0], [0, "x + 1"]], {}),
        (directed("4 * d", "d", 0), {"d": {"value": 1, "zones": {"West": 3}}}),
        (directed(4, 1, "turn"), {"turn": {"times": [0, 1], "values": [0, "x"]}}),
        (directed("4 + t", 1, 0), {}),
        (
            directed("a", "b", 0),
            {"a": {"value": 4, "towns": {"Kita": 8}}, "b": {"value": 1, "towns": {"Kita": 2}}},
        ),
    ],
)
def test_a_shape_that_is_constant_at_the_start_is_a_matrix(handed, tensor, parameters):
    [(matrix, road_diffusion)] = handed(tensor, **parameters)
    assert matrix == pytest.approx(np.diag([4, 1]))
    assert not road_diffusion


def test_an_isotropic_tensor_is_not_fitted(handed):
    assert handed(directed("1 + x", "1 + x", "3 * y")) == [(None, True)]


def test_a_formula_of_x_and_y_needs_no_first_mesh(handed):
    [(tensors, _)] = handed(directed("2 + 3 * (x > 10)", "sqrt(x) / sqrt(x)", 0))
    assert ratios(tensors) == pytest.approx([2, 2, 5, 5, 1])


def test_a_tensor_by_place(handed, tmp_path):
    by_place = {"value": 2, "zones": {"West": "y"}, "towns": {"Kita": 7}}
    first, (tensors, _) = handed(directed("a", 1, 0), a=by_place)
    assert first[0] is None
    assert ratios(tensors) == pytest.approx([4.1, 6.3, 2, 7, 50])
    [(tensors, _)] = handed(directed("population", 1, 0))
    assert ratios(tensors)[:4] == pytest.approx(1 + POINTS[:4, 0], abs=0.7)
    [(tensors, _)] = handed(directed("a", 1, 0), a=write_raster(tmp_path / "a.tif", 3, 6))
    assert ratios(tensors) == pytest.approx([3, 3, 3, 6, 1])


def test_the_mesh_is_made_again_exactly_when_the_shape_changes(handed, tmp_path):
    tensor = directed("d * ratio", "d", "turn * (x > edge)")
    values = {"d": 1, "ratio": 4, "turn": 30, "edge": 20}
    assert handed(tensor, **values)
    for same in ({"d": 7}, {"d": "1 + t + y"}, {"care": 0.3}, {"turn": "30 + t"}):
        assert not handed(tensor, **values | same)
    for other in ({"ratio": 4.01}, {"turn": 31}, {"edge": 20.001}):
        assert handed(tensor, **values | other)
    for east, is_new in ((6, True), (6, False), (5, True)):
        raster = write_raster(tmp_path / "ratio.tif", 3, east)
        assert bool(handed(tensor, **values | {"ratio": raster})) == is_new


def test_the_mesh_is_made_again_exactly_when_a_file_has_other_contents(handed, small, tmp_path):
    path = tmp_path / "towns.csv"
    small["mesh"]["towns"] = str(path)
    for people, is_new in ((100, True), (100, False), (200, True)):
        path.write_text(f"name,x,y,population\nKita,25,6,{people}\n")
        os.utime(path, (0, 0))
        assert bool(handed(1.0)) == is_new


def test_the_tensor_beside_roads(handed):
    [(matrix, road_diffusion)] = handed(directed(100, directed(8, 2, 90), "roads"))
    assert matrix == pytest.approx(np.diag([1, 4]))
    assert road_diffusion
    assert not handed(directed(50, [[1, 0], [0, 4]], "roads"))
    with pytest.raises(InputError, match=r"diffusion\.I\.across: can be a tensor only"):
        handed(directed(100, [[1, 0], [0, 4]], 30))
    with pytest.raises(InputError, match=r"diffusion\.I\.across: beside roads"):
        handed(directed(100, directed(8, 2, "roads"), "roads"))


def test_another_gmsh_or_none_has_its_own_meshes(handed, monkeypatch):
    installed = metadata.version

    def version(name):
        if name == "gmsh":
            raise metadata.PackageNotFoundError(name)
        return installed(name)

    assert handed(1)
    monkeypatch.setattr(metadata, "version", version)
    assert handed(1)
    monkeypatch.setattr(meshing.PathFinder, "find_spec", lambda *_: None)
    assert meshing._gmsh_version() is None


def test_a_region_that_is_set_replaces_the_scenarios(small):
    small["mesh"] |= {"barriers": [[[1, 0], [1, 12]]], "zones": "zones.shp"}
    mesh = spatial.load(small, {"mesh.districts": "districts.shp"}).mesh
    assert (mesh.shape, mesh.zones, mesh.districts.file.name) == (None, None, "districts.shp")
    assert spatial.load(small, {"mesh.file": "own.msh"}).mesh.barriers is None
    small["mesh"] = {"districts": "districts.shp"}
    assert spatial.load(small, {"mesh.boundary": "land.shp"}).mesh.districts is None


def test_a_turning_tensor_has_its_true_threshold(tmp_path):
    """On a quarter ring of infection, R₀ is that of the radial equation with D = `across`."""
    flows = [{"to": "I", "rate": "b * I", "infection": True}, {"from": "I", "rate": "I"}]
    scenario = {
        "model": {"compartments": ["I"], "infected": ["I"], "flows": flows},
        "parameters": {"b": "0.5 + 3 * exp(-(sqrt(x^2 + y^2) - 5)^2 / 0.5)"},
        "diffusion": {"I": directed(1, 0.1, "atan2(y, x) * 180 / pi + 90")},
        "mesh": {"shape": "rectangle", "bounds": [[0, 10], [0, 10]], "size": 0.125},
        "time": {"end": 1},
        "output": {"figures": False},
    }
    assert spatial.analyse(scenario, tmp_path).summary["R0"] == pytest.approx(2.471162, rel=1e-3)

"""Every real file goes through to a short simulation."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import meshes

pytestmark = [pytest.mark.regions, pytest.mark.filterwarnings("ignore:The mesh is too coarse")]

CASES = tomllib.loads((Path(__file__).parents[1] / "region_cases.toml").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", CASES)
def test_short_epidemic(name, regions, simulate, small, tmp_path, monkeypatch):
    monkeypatch.chdir(regions)
    mesh = meshes.build(**CASES[name]["mesh"])
    meshes.write(mesh, tmp_path / "region.msh")
    width = np.sqrt(mesh.report["area_km2"])
    x, y = mesh.points[mesh.population.argmax()]
    small["model"]["flows"][0]["rate"] = "transmission * S * I / N"
    small["parameters"]["diffusion"] = (width / 50) ** 2
    if mesh.road_edges is not None:
        small["diffusion"]["I"] = {
            "along": "30 * diffusion",
            "across": "diffusion",
            "direction": "roads",
        }
    small["mesh"] = {"file": str(tmp_path / "region.msh")}
    small["initial"] = {
        "S": "population",
        "I": f"0.01 * population * ((x - {x})^2 + (y - {y})^2 < {width / 20}^2)",
    }
    results = simulate(small, {"time.end": 2})
    summary = results.summary
    assert summary["nodes"] == len(mesh.points)
    assert summary["minimum"] >= 0
    assert summary["balance_error"] < 1e-10
    assert summary["cases"] > 0.1 * results.series["I"][0] > 0


def test_mali_with_the_real_routes_is_converged(regions, simulate):
    routes = {"mesh.roads": str(regions / "mali" / "roads_osm_routes.geojson")}
    results = simulate("mali", routes | {"output.check_convergence": True})
    assert len(results.table("convergence")["name"]) > 12
    assert results.summary["convergence"]["largest_change"] < 0.02
    assert results.summary["warnings"] == []

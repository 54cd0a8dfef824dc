import re
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest

import meshes

pytestmark = pytest.mark.regions

ROOT = Path(__file__).parents[2]
CASES_TEXT = (ROOT / "tests/region_cases.toml").read_text(encoding="utf-8")
CASES = tomllib.loads(CASES_TEXT)


def test_the_cases_use_every_file(regions):
    published = re.findall(r"^## (\S+)", (regions / "SOURCES.md").read_text(), re.MULTILINE)
    assert [f for f in published if not f.startswith("age/") and f'"{f}"' not in CASES_TEXT] == []


@pytest.mark.parametrize("name", CASES)
def test_a_real_region_keeps_its_area_and_people(name, regions, integral, monkeypatch):
    monkeypatch.chdir(regions)
    case = CASES[name]
    mesh = meshes.build(**case["mesh"])
    assert np.isfinite(mesh.population).all() and mesh.population.min() >= 0
    if "area_km2" in case:
        area = integral(mesh, 1.0).sum()
        assert area == pytest.approx(case["area_km2"], rel=case.get("tolerance", 0.005))
    if "people" in case:
        people = integral(mesh, mesh.population).sum()
        assert people == pytest.approx(case["people"], rel=case.get("people_tolerance", 1e-9))
    assert ("roads" in case["mesh"]) == (mesh.road_edges is not None)


def test_bundled_mali_is_near_the_real_roads_and_people(regions):
    script = runpy.run_path(str(ROOT / "scripts/compare_mali.py"))
    roads = script["road_distances"](regions / "mali/roads_osm_routes.geojson")
    assert roads["median distance (km)"] == pytest.approx(6.7, abs=0.5)
    shares = script["population_shares"](regions / "population/afripop2020.tif")
    assert shares["in the same 100 km square"][0] > 0.85
    assert shares["north of 18°"] == pytest.approx((0.008, 0.008), abs=0.003)

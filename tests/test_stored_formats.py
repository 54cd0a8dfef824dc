"""What users stored with any format version opens, whole, in every release.

The files in stored/v1 were written by release 1.0.0, and then the mesh's path made relative.
Never regenerate them: a new format gets a new folder, and these keep passing, through a
migration if need be. Those in stored/v2 have a mesh or a checkpoint of format 2, and are as written
but for the mesh's relative path, and without the preview and ParaView's script. Likewise in
stored/v3, whose checkpoint has a mesh of format 3, and whose fit has the first formats of
best.json and draws.nc.
"""

import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest

import meshes
import spatial
import structured
from epifield import load_results

pytestmark = pytest.mark.filterwarnings("ignore:The mesh is too coarse")


def copy_of(version, folder):
    return Path(shutil.copytree(Path(__file__).parent / "stored" / version, folder / version))


@pytest.fixture
def stored(tmp_path):
    return copy_of("v1", tmp_path)


def test_mesh(stored):
    mesh = meshes.read(stored / "region.msh")
    corners = mesh.points[mesh.cells]
    areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2
    assert areas.sum() == pytest.approx(40 * 20)
    assert areas @ mesh.population[mesh.cells].mean(axis=1) == pytest.approx(5000)
    assert areas[mesh.cell_road_class >= 0].sum() == pytest.approx(24 * 4, rel=0.05)
    assert mesh.road_tensor[mesh.cell_road_class >= 0, 0] == pytest.approx(1, abs=1e-4)
    assert [(town.name, town.population) for town in mesh.towns] == [
        ("Ségou", 2000),
        ("B & C", 500),
    ]
    assert mesh.zones == ["West"]
    assert len(mesh.road_edges) > 0


def test_scenarios_give_what_they_gave(stored):
    for package, name in ((spatial, "spatial"), (structured, "structured")):
        again = package.run(stored / f"{name}.toml", stored / f"{name}-again").summary
        before = load_results(stored / f"{name}-results").summary
        assert again["totals"] == pytest.approx(before["totals"], rel=2e-3)


def test_the_scenario_in_a_results_folder(stored):
    scenario = spatial.load(stored / "spatial-results" / "scenario.toml")
    assert scenario == spatial.load(stored / "spatial.toml")
    assert structured.load(stored / "structured-results" / "scenario.toml").time.end == 4


def test_results(stored):
    results = load_results(stored / "spatial-results")
    assert results.times.tolist() == [0, 2, 4]
    assert list(results.frame()) == ["S", "I", "R", "prevalence", "arrival_time", "cases"]
    assert sum(results.summary["totals"].values()) == pytest.approx(5000)
    assert results.series["I"][[0, -1]] == pytest.approx([20, results.summary["totals"]["I"]])
    assert results.table("towns")["name"].tolist() == ["Ségou", "B & C"]
    with meshio.xdmf.TimeSeriesReader(results.folder / "fields.xdmf") as reader:
        reader.read_points_cells()
        assert reader.read_data(2)[1]["I"].tolist() == results.field("I")[2].tolist()
    by_load = load_results(stored / "structured-results")
    assert by_load.times.tolist() == [0, 2, 4]
    assert by_load.field("I").shape == (3, len(by_load.points))


def test_checkpoint(stored):
    later, kept = {"time.end": 8}, load_results(stored / "spatial-results").field("I")
    scenario = stored / "spatial.toml"
    resumed = spatial.run(scenario, stored / "spatial-results", overrides=later, resume=True)
    unbroken = spatial.run(scenario, stored / "unbroken", overrides=later)
    assert resumed.times.tolist() == [0, 2, 4, 6, 8]
    assert resumed.field("I")[:3].tolist() == kept.tolist()
    for key in ("totals", "cases", "arrival_times"):
        assert resumed.summary[key] == pytest.approx(unbroken.summary[key], rel=2e-3)
    assert resumed.summary["balance_error"] < 1e-10


def test_a_mesh_of_format_2_keeps_its_districts_and_its_river(tmp_path):
    stored = copy_of("v2", tmp_path)
    mesh = meshes.read(stored / "region.msh")
    assert mesh.zones == ["Ségou", "B & C"]
    assert list(mesh.barriers) == ["river"]
    closed = {"barriers.permeability.river": 0, "initial.I": "1.0 * (x < 10)"}
    results = spatial.Simulation(stored / "spatial.toml", closed).run()
    assert results.frame()["I"][results.points[:, 0] > 25.01].max() == 0
    healthy = spatial.Simulation(stored / "spatial.toml", {"initial.I": 0}).run()
    assert healthy.table("zones")["people"] == pytest.approx([9000, 1000], rel=1e-9)


def test_a_checkpoint_on_a_mesh_of_format_2(tmp_path):
    stored = copy_of("v2", tmp_path)
    later, scenario = {"time.end": 8}, stored / "spatial.toml"
    resumed = spatial.run(scenario, stored / "spatial-results", overrides=later, resume=True)
    unbroken = spatial.run(scenario, stored / "unbroken", overrides=later)
    assert resumed.times.tolist() == [0, 2, 4, 6, 8]
    assert resumed.summary["totals"] == pytest.approx(unbroken.summary["totals"], rel=2e-3)
    by_zone = [results.table("zones")["cases"] for results in (resumed, unbroken)]
    assert by_zone[0] == pytest.approx(by_zone[1], rel=2e-3)


def test_a_checkpoint_of_format_2(tmp_path):
    stored = copy_of("v2", tmp_path) / "with-shadow"
    later, scenario = {"time.end": 8}, stored / "spatial.toml"
    resumed = spatial.run(scenario, stored / "spatial-results", overrides=later, resume=True)
    unbroken = spatial.run(scenario, stored / "unbroken", overrides=later)
    assert resumed.times.tolist() == [0, 2, 4, 6, 8]
    assert resumed.summary["totals"] == pytest.approx(unbroken.summary["totals"], rel=2e-3)
    assert resumed.summary["events"][0] == pytest.approx(unbroken.summary["events"][0], rel=2e-3)


def test_a_checkpoint_on_a_mesh_of_format_3_keeps_its_zones_apart(tmp_path):
    stored = copy_of("v3", tmp_path)
    later, scenario = {"time.end": 8}, stored / "spatial.toml"
    resumed = spatial.run(scenario, stored / "spatial-results", overrides=later, resume=True)
    unbroken = spatial.run(scenario, stored / "unbroken", overrides=later)
    assert resumed.summary["totals"] == pytest.approx(unbroken.summary["totals"], rel=2e-3)
    assert resumed.table("zones")["cases"][1] == 0
    assert resumed.series["zone:East:R"][-1] == pytest.approx(
        unbroken.series["zone:East:R"][-1], rel=2e-3
    )


def test_a_fit_serves_a_comparison_and_resumes(tmp_path):
    stored = copy_of("v3", tmp_path) / "fit"
    kept = load_results(stored / "results").summary["estimates"]["transmission"]
    halved = {"compare.variants.half.transmission": "transmission / 2", "compare.draws": 20}
    halved["compare.fit"] = str(stored / "results")
    table = spatial.compare(stored / "results" / "fitted.toml", stored / "c", overrides=halved)
    averted = table.table("comparison")
    assert 0 < averted["cases_averted_low"][1] < averted["cases_averted"][1]
    resumed = spatial.fit(stored / "fit.toml", stored / "results", resume=True).summary
    assert resumed["estimates"]["transmission"]["mode"] == pytest.approx(kept["mode"], rel=1e-3)
    assert resumed["gradients"] < 10

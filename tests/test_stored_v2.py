"""A mesh of format version 2, and a checkpoint on it, open in every release.

The files in stored/v2 are as written, but for the mesh's relative path, and without the preview and
ParaView's script. Never regenerate them.
"""

import shutil
from pathlib import Path

import pytest

import meshes
import spatial

pytestmark = pytest.mark.filterwarnings("ignore:The mesh is too coarse")


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(Path(__file__).parent / "stored" / "v2", tmp_path / "v2"))


def test_the_mesh_keeps_its_districts_and_its_river(stored):
    mesh = meshes.read(stored / "region.msh")
    assert mesh.zones == ["Ségou", "B & C"]
    assert list(mesh.barriers) == ["river"]
    closed = {"barriers.permeability.river": 0, "initial.I": "1.0 * (x < 10)"}
    results = spatial.Simulation(stored / "spatial.toml", closed).run()
    assert results.frame()["I"][results.points[:, 0] > 25.01].max() == 0
    healthy = spatial.Simulation(stored / "spatial.toml", {"initial.I": 0}).run()
    assert healthy.table("zones")["people"] == pytest.approx([9000, 1000], rel=1e-9)


def test_checkpoint(stored):
    later, scenario = {"time.end": 8}, stored / "spatial.toml"
    resumed = spatial.run(scenario, stored / "spatial-results", overrides=later, resume=True)
    unbroken = spatial.run(scenario, stored / "unbroken", overrides=later)
    assert resumed.times.tolist() == [0, 2, 4, 6, 8]
    assert resumed.summary["totals"] == pytest.approx(unbroken.summary["totals"], rel=2e-3)
    by_zone = [results.table("zones")["cases"] for results in (resumed, unbroken)]
    assert by_zone[0] == pytest.approx(by_zone[1], rel=2e-3)

"""Noise, counts by zone and frames of earlier runs, as parameters and as initial data."""

import datetime

import numpy as np
import pytest
from scipy import stats

import spatial
from epifield import InputError, load_results
from meshes._cells import area_shares, set_people
from spatial._domain.noise import noise_at
from spatial._domain.store import open_mesh, store_mesh
from spatial._domain.zone_counts import spread_counts
from spatial._scenario.counts import read_counts
from spatial._scenario.parameters import NoiseLeaf
from spatial._scenario.values import FromCounts
from tests.spatial.lattices import lattice

pytestmark = pytest.mark.filterwarnings("ignore:.*mesh")

COUNTS = {"Ségou": 120.0, "Kayes": 7.0, "Gao": 0.0}
TABLE = "district,cases\nSEGOU,120\nkayes,7\nGao,0\nTotal,127\n"


@pytest.fixture
def zoned(small, tmp_path):
    """Three strips of 6, 14 and 10 km by 12, as a gmsh file."""
    edges = [0, 6, 20, 30]
    nodes = [(x, y) for x in range(31) for y in range(13)]
    triangles = [
        (np.digitize(x, edges), corners)
        for x in range(30)
        for y in range(12)
        for first in [13 * x + y + 1]
        for corners in [(first, first + 13, first + 14), (first, first + 14, first + 1)]
    ]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$PhysicalNames", "3"]
    lines += [f'2 {tag} "{name}"' for tag, name in enumerate(COUNTS, 1)]
    lines += ["$EndPhysicalNames", "$Nodes", str(len(nodes))]
    lines += [f"{number} {x} {y} 0" for number, (x, y) in enumerate(nodes, 1)]
    lines += ["$EndNodes", "$Elements", str(len(triangles))]
    for number, (tag, (a, b, c)) in enumerate(triangles, 1):
        lines.append(f"{number} 2 2 {tag} {tag} {a} {b} {c}")
    (tmp_path / "strips.msh").write_text("\n".join([*lines, "$EndElements\n"]), encoding="utf-8")
    (tmp_path / "cases.csv").write_text(TABLE, encoding="utf-8")
    small["mesh"] = {"file": str(tmp_path / "strips.msh")}
    small["initial"]["I"] = {"counts": str(tmp_path / "cases.csv")}
    small["time"] = {"end": 0.01, "every": 0.01}
    return small


def test_noise_is_even_and_independent_from_point_to_point_and_seed_to_seed():
    points = np.indices((150, 150)).reshape(2, -1).T - 70.0
    one, two = (noise_at(NoiseLeaf(seed, None, ""), points) for seed in (1, 2))
    assert stats.kstest(one, "uniform", (-1, 2)).pvalue > 0.01
    transposed = one.reshape(150, 150).T.ravel()
    for other in (two, np.roll(one, 1), np.roll(one, 150), transposed):
        assert abs(np.corrcoef(one, other)[0, 1]) < 4 / 150


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_noise_with_a_length_is_smooth_below_it_and_unrelated_beyond_twice_it(dimension):
    leaf = NoiseLeaf(3, 5.0, "")
    points = np.random.default_rng(0).uniform(-1e5, 1e5, (5000, dimension))
    step = np.eye(dimension)[0]
    here, near, far = (noise_at(leaf, points + shift * step) for shift in (0, 0.05, 10))
    assert np.abs(here).max() <= 1
    assert np.abs(near - here).max() <= 3 * 0.05 / 5
    assert abs(np.corrcoef(here, far)[0, 1]) < 0.06


def test_noise_in_a_scenario(simulate, small):
    small["parameters"]["size"] = 0.1
    small["initial"]["S"] = {"value": "1 + x", "noise": "size", "seed": 1}
    results = simulate(small, {"time.end": 0.01})
    noise = results.frame(0)["S"] - 1 - results.points[:, 0]
    assert np.abs(noise).max() <= 0.1
    assert noise.std() == pytest.approx(0.1 / 3**0.5, rel=0.1)


def test_initial_data_take_the_forms_of_parameters(simulate, zoned):
    zoned["initial"] = {"S": {"value": 1, "zones": {"gao": {"times": [0, 1], "values": [3, 9]}}}}
    assert simulate(zoned).series["S"][0] == pytest.approx(20 * 12 + 3 * 10 * 12)


@pytest.mark.parametrize("population", [None, "1 + x"])
def test_each_zone_gets_its_count(zoned, tmp_path, population):
    mesh = lattice(30, 12, 1)
    x = mesh.points[mesh.cells, 0].mean(axis=1)
    mesh.zones, mesh.cell_zone = list(COUNTS), np.digitize(x, [6, 20]).astype(np.int32)
    if population:  # who live in the first zone alone
        set_people(mesh, np.ones_like(area_shares(mesh)) * ((1 + x) * (x < 6))[:, None])
    store_mesh(mesh, tmp_path / "mesh.h5")
    stored = open_mesh(tmp_path / "mesh.h5")
    density = spread_counts(read_counts(FromCounts(**zoned["initial"]["I"]), ""), stored)
    corners = stored.array("points")[stored.array("cells"), 0]
    x = corners.mean(axis=1)
    by_zone = np.bincount(np.digitize(x, [6, 20]), density.sum(axis=1) / 6)
    assert by_zone == pytest.approx(list(COUNTS.values()))
    per_head = density / np.where(bool(population) & (x < 6), 1 + x, 1)[:, None]
    for inside in (corners < 6, (corners > 6) & (corners < 20)):
        assert per_head[inside] == pytest.approx(per_head[inside][0])


def test_counts_are_exact_in_the_zones_table_and_serve_as_parameters(simulate, zoned):
    zoned["parameters"]["cases"] = zoned["initial"]["I"]
    zoned["initial"]["S"] = "10 - cases"
    zoned["diffusion"]["I"] = "diffusion + cases"
    zoned["output"]["integrals"] = {"reported": "cases"}
    results = simulate(zoned)
    series = results.series
    assert series["reported"][0] == pytest.approx(127, rel=1e-12)
    assert [series["S"][0], series["I"][0]] == pytest.approx([3600 - 127, 127], rel=1e-12)
    assert {name: series[f"zone:{name}:I"][0] for name in COUNTS} == pytest.approx(COUNTS)
    zones = simulate(zoned | {"initial": {"S": zoned["initial"]["I"]}}).table("zones")
    assert dict(zip(zones["name"], zones["people"], strict=True)) == pytest.approx(
        COUNTS, rel=1e-12
    )


@pytest.mark.parametrize(
    ("text", "keys", "outcome"),
    [
        ("zone,n\nSegu,1\nKays,2\nGao,3\n", {}, "line 2.*mean 'Ségou'.*line 3.*mean 'Kayes'"),
        ("zone,n\nSegou,1\nKayes,2\n", {}, "no row for Gao.*missing = 0"),
        ("zone,n\nSegou,1\nSEGOU,2\n", {}, "line 3: a second row for SEGOU"),
        ("zone,n\nSegou,1\nGao,-2\n", {}, "line 3: -2 is negative"),
        ("zone,n,m\nSegou,1,1\nGao,,1\n", {"column": "n"}, "line 3.*empty"),
        ("zone,n,m\nSegou,1,1\n", {}, "say which column"),
        ("zone,n\nSegou,1\n", {"ignore": ["Paris"]}, "no row 'Paris'"),
        ("zone,n\nSegou,1\nGao,NA\n", {"missing": 10, "scale": 2}, 42),
        ("zone,n\nSegu,1\nKayes,2\nGao,4\nA,8\nB,16\n",
         {"rename": {"Segu": "Segou", "a": "Gao"}, "ignore": ["b"]}, 15),
        ("date,area,n\n2020-01-01,Gao,1\n2020-01-08,Gao,2\n",
         {"where": {"date": datetime.date(2020, 1, 8)}, "missing": 0}, 2),
    ],
)  # fmt: skip
def test_no_count_is_dropped_in_silence(simulate, zoned, tmp_path, text, keys, outcome):
    (tmp_path / "cases.csv").write_text(text, encoding="utf-8")
    zoned["initial"]["I"] |= keys
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            simulate(zoned)
    else:
        assert simulate(zoned).series["I"][0] == pytest.approx(outcome, rel=1e-12)


def test_an_override_turns_a_number_into_a_table(zoned, tmp_path):
    table = zoned["initial"]["I"]["counts"]
    scenario = spatial.load(
        zoned, {"initial.S.counts": table, "parameters.care.noise": 0.1, "parameters.care.seed": 1}
    )
    assert scenario.initial["S"] == scenario.initial["I"]
    assert scenario.parameters["care"].value == 0.15


def from_run(results, **keys):
    return {name: {"results": str(results.folder), "field": name, **keys} for name in "SIR"}


def test_a_run_goes_on_from_a_frame_as_if_it_had_not_stopped(simulate, small):
    small["time"] |= {"step": 0.1, "start": datetime.date(2020, 3, 1), "unit": "days"}
    whole = simulate(small)
    rest = simulate(small | {"initial": from_run(whole, time="2020-03-02")}, {"time.end": 3})
    for name in "SIR":
        assert rest.frame(0)[name] == pytest.approx(whole.frame(1)[name], rel=1e-14, abs=0)
        assert rest.frame()[name] == pytest.approx(whole.frame()[name], rel=1e-10)
    for keys, message in [({"time": 1.5}, "Nearest: 1 and 2"), ({"field": "Q"}, "no field 'Q'")]:
        with pytest.raises(InputError, match=f"initial.S: .*{message}"):
            spatial.load(small | {"initial": from_run(whole, **keys)})


def test_a_frame_is_interpolated_onto_another_mesh_of_the_region(simulate, small):
    small["initial"]["S"] = "2 + sin(x / 5) * cos(y / 5)"
    small["time"] = {"end": 0.01}
    first = simulate(small)
    small["initial"] = from_run(first, time=0)
    second = simulate(small, {"mesh.size": 0.7})
    x, y, _ = second.points.T
    inner = (np.abs(x - 15) < 14) & (np.abs(y - 6) < 5)
    exact = 2 + np.sin(x / 5) * np.cos(y / 5)
    assert second.frame(0)["S"][inner] == pytest.approx(exact[inner], abs=0.02)
    for name in "SIR":
        assert second.series[name][0] == pytest.approx(first.series[name][0], rel=1e-12)
    with pytest.raises(InputError, match="does not cover the same region"):
        simulate(small, {"mesh.bounds": [[10, 40], [0, 12]]})


def test_a_changed_table_or_earlier_run_forbids_resuming(simulate, zoned, tmp_path):
    earlier = simulate(zoned)
    zoned["initial"]["S"] = from_run(earlier)["S"]
    folder = simulate(zoned).folder
    spatial.run(zoned, folder, overrides={"time.end": 0.02}, resume=True)
    (tmp_path / "cases.csv").write_text(TABLE.replace("120", "121"), encoding="utf-8")
    with pytest.raises(InputError, match=r"initial\.I\.counts.*content differs"):
        spatial.run(zoned, folder, overrides={"time.end": 0.03}, resume=True)
    spatial.run(zoned | {"initial": {"S": 2}}, earlier.folder, overwrite=True)
    (tmp_path / "cases.csv").write_text(TABLE, encoding="utf-8")
    with pytest.raises(InputError, match=r"initial\.S\.results.*content differs"):
        spatial.run(zoned, folder, overrides={"time.end": 0.03}, resume=True)


@pytest.mark.slow
def test_every_form_is_the_same_on_three_ranks(shell, simulate, zoned, toml, tmp_path):
    zoned["initial"]["S"] = {"value": 1, "noise": 0.1, "seed": 4}
    zoned["initial"]["R"] = from_run(simulate(zoned))["I"]
    zoned["parameters"]["diffusion"] = {"value": 4, "noise": 1, "seed": 5}
    zoned["parameters"]["care"] = {"value": 4, "noise": 1, "seed": 6, "length": 3}
    shell("python", "-m", "spatial", "run", toml(zoned), "--out", "three", ranks=3)
    serial, parallel = simulate(zoned).frame(), load_results(tmp_path / "three").frame()
    for name in "SIR":
        assert parallel[name] == pytest.approx(serial[name], rel=1e-10, abs=1e-14)

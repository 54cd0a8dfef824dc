import sys

import numpy as np
import pytest

from epifield import load_results
from epifield._errors import InputError
from spatial import compare
from spatial._domain.domain import Domain
from spatial._movement import diffusion

pytestmark = pytest.mark.filterwarnings("ignore:The mesh is too coarse")
TOWNS = [{"name": "Ségou", "x": 20, "y": 6, "radius": 3}]


def test_each_row_is_what_a_run_gives(small, simulate, tmp_path):
    small["mesh"]["towns"] = TOWNS
    small["time"]["end"] = 8
    timetable = {"times": [0, 2], "values": [0.15, 0.6]}
    variants = {
        "=local": ({"care": {"towns": {"segou": 0.9}}}, {"parameters.care.towns.Ségou": 0.9}),
        "later": ({"parameters": {"care": timetable}}, {"parameters.care": timetable}),
        "short": ({"time": {"end": 7}, "care": 0.2}, {"time.end": 7, "parameters.care": 0.2}),
        "parameter": ({"diffusion": 2}, {"parameters.diffusion": 2}),
        "table": ({"diffusion": {"S": 2}}, {"diffusion.S": 2}),
        "coarse": ({"mesh.size": 2}, {"mesh.size": 2}),
        "flow": ({"model": {"flows": {"1": {"rate": "2*care*I"}}}}, {"parameters.care": 0.3}),
    }
    small["compare"] = {"variants": {name: pair[0] for name, pair in variants.items()}}
    results = compare(small, tmp_path / "out")
    table = results.table("comparison")
    assert list(table["variant"]) == ["baseline", *variants]
    for row, overrides in enumerate([{}, *(pair[1] for pair in variants.values())]):
        run = simulate(small, overrides)
        assert table["cases"][row] == pytest.approx(run.summary["cases"], rel=1e-12)
        assert table["peak"][row] == pytest.approx(run.summary["peak"], rel=1e-12)
        arrival = run.summary["arrival_times"]["Ségou"]
        assert table["town:Ségou:arrival_time"][row] == pytest.approx(arrival, rel=1e-12)
    assert table["cases_averted"] == pytest.approx(table["cases"][0] - table["cases"])
    assert list(results.times) == [0, 1, 2, 3, 4, 5, 7]
    assert results.frame()["infected"] == pytest.approx(run.frame()["I"])
    again = compare(results.folder / "scenario.toml", tmp_path / "again").table("comparison")
    np.testing.assert_array_equal(again["cases"], table["cases"])


def test_a_sweep_makes_its_mesh_and_operator_once(small, tmp_path, monkeypatch):
    made = []
    for owner in (Domain, diffusion.Operator):
        monkeypatch.setattr(
            owner,
            "__init__",
            lambda self, *given, real=owner.__init__: made.append(type(self)) or real(self, *given),
        )
    small["compare"] = {
        "sweep": {"care": "0.1:0.3:3", "parameters": {"diffusion": np.array([2, 4])}}
    }
    table = compare(small, tmp_path / "out").table("comparison")
    assert made == [Domain, diffusion.Operator]
    assert list(table["parameters.care"][1:]) == [0.1, 0.1, 0.2, 0.2, 0.3, 0.3]
    assert list(table["parameters.diffusion"][1:]) == [2, 4] * 3


def test_a_named_baseline_and_files_beside_the_scenario(small, toml, tmp_path):
    (tmp_path / "care.csv").write_text("time,care\n0,0.4\n")
    variants = {"file": {"care": {"table": "care.csv"}}, "Number": {"care": 0.4}}
    small["compare"] = {"variants": variants, "baseline": "number"}
    table = compare(toml(small), tmp_path / "out").table("comparison")
    assert list(table["variant"]) == ["Number", "file"]
    assert table["cases_averted"] == pytest.approx([0, 0], abs=1e-10)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "nothing to compare"),
        ({"variants": {"a": {"cares": 1}}}, r"variants\.a: parameters\.cares.*mean 'care'"),
        ({"variants": {"a": {"time": {"ends": 1}}}}, r"variants\.a: time: unknown key 'ends'"),
        ({"variants": {"a": {}}, "baseline": "b"}, "no variant 'b'"),
        ({"sweep": {"care": [0.1, -1]}}, "care=-1: parameters.care: is negative"),
        ({"sweep": {"care": []}}, "should be a list"),
        ({"sweep": {"care": "0:1"}}, "FROM:TO:COUNT"),
        ({"sweep": {"care": "0:1:0.1"}}, "FROM:TO:COUNT"),
        ({"sweep": {"care": "0:1:200", "diffusion": "1:2:200"}}, "40,000 runs"),
        ({"sweep": {"care": [1]}, "times": [1.5]}, "1.5 is not a frame"),
        ({"sweep": {"care": [1]}, "field": "Q"}, "no field 'Q'"),
    ],
)
def test_mistakes_are_refused_before_any_run(small, tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        compare(small | {"compare": table}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_failed_run_keeps_the_rows_before_it(small, tmp_path):
    small["compare"] = {"sweep": {"care": [0.2, "0.2 - x"]}}
    with pytest.raises(InputError, match=r"care=0\.2 - x: .*negative"):
        compare(small, tmp_path / "out")
    assert len(load_results(tmp_path / "out").table("comparison")["cases"]) == 2


def test_the_command_sweeps_and_draws(small, toml, shell, tmp_path):
    small |= {"title": "$1 a $head", "output": {}, "compare": {"times": [2, 4]}}
    sweeps = ["--sweep", "care=.1,.3", "--sweep", "mesh.size=1,2"]
    done = shell(sys.executable, "-m", "spatial", "compare", toml(small), *sweeps, "--out", "out")
    assert "care=0.3, mesh.size=2" in done.stdout
    assert load_results(tmp_path / "out").summary["runs"] == 5
    assert {path.name for path in tmp_path.glob("out/*.png")} == {"cases.png", "comparison.png"}


PEAK_MEMORY = """
import resource, sys
from spatial import compare

for runs in (30, 300):
    sweep = {"compare.sweep.diffusion": f"1:4:{runs}", "diffusion.I": "diffusion + x / 30"}
    compare(sys.argv[1], f"out{runs}", overrides=sweep)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
"""


@pytest.mark.slow
def test_memory_stays_flat_over_hundreds_of_runs(small, toml, shell):
    """Each run has an operator of its own, and its state and operator come to over 2 MB."""
    small["mesh"]["size"], small["time"] = 0.2, {"end": 0.01, "step": 0.005}
    few, many = map(float, shell(sys.executable, "-c", PEAK_MEMORY, toml(small)).stdout.split())
    assert many - few < 25

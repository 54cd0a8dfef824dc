"""Parameters by time, town, zone and raster; seeds; and the columns that report on places."""

import datetime

import numpy as np
import pytest
import rasterio
from rasterio.transform import from_origin

from epifield import InputError


@pytest.fixture
def decay():
    """u falls at the rate k, so that −log(u) is the integral of k."""
    return {
        "model": {"compartments": ["u"], "infected": [], "flows": [{"from": "u", "rate": "k * u"}]},
        "initial": {"u": 1},
        "mesh": {"shape": "rectangle", "bounds": [[0, 40], [0, 20]], "size": 1},
        "time": {"end": 10, "every": 5, "unit": "days", "start": datetime.date(2020, 3, 1)},
    }


@pytest.fixture
def two_places(decay):
    decay["mesh"] |= {
        "towns": [
            {"name": "Ségou", "x": 10, "y": 10, "population": 500, "radius": 5},
            {"name": '=B "&<', "x": 30, "y": 10, "population": 100, "radius": 4},
        ],
        "zones": [
            {"name": "West", "points": [[0, 0], [20, 0], [20, 20], [0, 20]]},
            {"name": "East", "points": [[20, 0], [40, 0], [40, 20], [20, 20]]},
        ],
    }
    return decay


def integral_of_k(results):
    return -np.log(results.frame()["u"])


@pytest.mark.parametrize(
    ("k", "exact"),
    [
        ({"times": [0, 3.3], "values": [0.02, 0.05]}, 0.066 + 0.335),
        ({"times": [2, 6], "values": [0.02, 0.06], "interpolation": "linear"}, 0.04 + 0.16 + 0.24),
        ({"times": [0, datetime.date(2020, 3, 8)], "values": [0.05, 0]}, 0.35),
        ({"times": ["2020-03-01", "2020-03-08"], "values": [0.05, "0.01 * 2"]}, 0.41),
        ("0.05 * (t <= 1.234567)", 0.05 * 1.234567),
        ("where(4 < t < 4.001, 50, 0)", 0.05),
        ("0.03 * (mod(t, 3) < 1)", 0.12),
        ("0.01 * floor(t / 4)", 0.08),
    ],
)
def test_changes_in_time_are_met_exactly(simulate, decay, k, exact):
    results = simulate(decay, {"parameters.k": k, "time.step": 0.7})
    assert integral_of_k(results) == pytest.approx(exact, abs=1e-8)
    assert results.times.tolist() == [0, 5, 10]


def test_the_automatic_step_follows_a_quick_season(simulate, decay):
    results = simulate(decay, {"parameters.k": "0.05 * (1 + sin(7 * t))"})
    assert integral_of_k(results) == pytest.approx(0.5 + 0.05 * (1 - np.cos(70)) / 7, rel=2e-3)


@pytest.mark.parametrize(
    "content",
    [
        b"date,k,Remarks\n2020-03-01,0.05,\n2020-03-08,0.02,schools shut\n",
        "Mesures à suivre\r\n\r\nDate;K\r\n2020/03/08;0,02\r\n2020/03/01;0,05\r\n".encode("cp1252"),
        "Time\tk\n0\t0.05\n\n7\t0.02\n".encode("utf-16"),
    ],
)
def test_time_tables_as_people_save_them(simulate, decay, tmp_path, content):
    (tmp_path / "k.csv").write_bytes(content)
    results = simulate(decay, {"parameters.k": {"table": str(tmp_path / "k.csv")}})
    assert integral_of_k(results) == pytest.approx(0.41, abs=1e-6)


@pytest.mark.parametrize("first", ["43891", "2020"], ids=["a spreadsheet's date", "a year"])
def test_times_that_do_not_count_from_the_start_are_refused(simulate, decay, tmp_path, first):
    (tmp_path / "k.csv").write_text(f"time,k\n{first},0.05\n")
    with pytest.raises(InputError, match=r"k\.csv begin at .* long after time\.end"):
        simulate(decay, {"parameters.k": {"table": str(tmp_path / "k.csv")}})


def test_towns_overrule_zones_which_overrule_the_rest(simulate, two_places):
    k = {"value": 0.01, "zones": {"west": 0.02}, "towns": {"segou": "0.006 * t"}}
    results = simulate(two_places, {"parameters.k": k, "time.step": 0.25})
    x, y, _ = results.points.T
    from_town, integral = np.hypot(x - 10, y - 10), integral_of_k(results)
    assert integral[from_town < 4] == pytest.approx(0.3)
    assert integral[(from_town > 6) & (x < 18)] == pytest.approx(0.2)
    assert integral[x > 22] == pytest.approx(0.1)


def test_places_are_reported_by_name(simulate, two_places):
    results = simulate(two_places, {"parameters.k": 0.1})
    series = results.series
    assert series["zone:West:u"] + series["zone:East:u"] == pytest.approx(series["u"])
    assert series['town:=B "&<:u'][0] == pytest.approx(np.pi * 16, rel=0.02)
    assert results.table("towns")["name"].tolist() == ["Ségou", '=B "&<']
    assert "\n\"'=B" in (results.folder / "towns.csv").read_text(encoding="utf-8")


def test_a_zone_without_diffusion_is_a_wall(simulate, two_places):
    two_places["diffusion"] = {"u": "D"}
    two_places["parameters"] = {"k": 0, "D": {"value": 500, "zones": {"East": 0}}}
    results = simulate(two_places, {"initial.u": "x < 10"})
    x, u = results.points[:, 0], results.frame()["u"]
    assert not u[x > 22].any()
    assert u[x < 18] == pytest.approx(0.5, abs=0.03)


def test_raster(simulate, decay, tmp_path):
    profile = {"width": 8, "height": 4, "count": 1, "dtype": "float64", "nodata": -1}
    path = tmp_path / "k.tif"
    with rasterio.open(path, "w", transform=from_origin(0, 20, 5, 5), **profile) as raster:
        raster.write(np.tile([0.01] * 3 + [0.03] * 3 + [-1] * 2, (4, 1)), 1)
    results = simulate(decay, {"parameters.k": {"raster": str(path), "missing": 0.02}})
    x, integral = results.points[:, 0], integral_of_k(results)
    for low, high, expected in [(0, 12, 0.1), (18, 27, 0.3), (33, 40, 0.2)]:
        assert integral[(low <= x) & (x <= high)] == pytest.approx(expected, abs=1e-6)


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
def test_seeds_are_taken_from_the_susceptible(simulate, small):
    small["initial"] = {"S": "1 + x"}
    small["seeds"] = [{"x": 5, "y": 5, "radius": 3, "people": 2}]
    results = simulate(small)
    assert results.series["I"][0] == pytest.approx(2, rel=1e-12)
    first = results.frame(0)
    assert first["S"] + first["I"] == pytest.approx(1 + results.points[:, 0])


def test_arrival_peak_and_incidence_of_exponential_growth(simulate, two_places):
    two_places["model"] = {
        "compartments": ["S", "I"],
        "infected": ["I"],
        "flows": [{"from": "S", "to": "I", "rate": "0.9 * S * I / N"}],
    }
    two_places["initial"] = {"S": 0.9999, "I": 0.0001}
    two_places["output"] = {"integrals": {"pairs": "S * I * x / 20"}}
    results = simulate(two_places)
    exact = np.log(0.01 / 0.99 * 9999) / 0.9
    assert results.frame()["arrival_time"] == pytest.approx(exact, rel=1e-3)
    assert np.isnan(results.frame(1)["arrival_time"]).all()
    assert results.summary["arrival_times"]["Ségou"] == pytest.approx(exact, rel=1e-3)
    assert results.summary["peak_time"] == 10
    series = results.series
    assert series["incidence"] == pytest.approx(0.9 * series["S"] * series["I"] / 800)
    assert series["pairs"] == pytest.approx(series["S"] * series["I"] / 800)


def test_the_stored_scenario_gives_the_same_result(simulate, two_places):
    k = {"value": {"times": [0, datetime.date(2020, 3, 4)], "values": [0.1, 0.2]}}
    first = simulate(two_places, {"parameters.k": k, "parameters.k.towns.Segou": 0.3})
    again = simulate(first.folder / "scenario.toml")
    assert again.summary["totals"] == first.summary["totals"]
    assert (again.folder / "scenario.toml").read_text() == (
        first.folder / "scenario.toml"
    ).read_text()


def test_a_town_smaller_than_its_cell_still_has_its_own_value(simulate, two_places):
    two_places["mesh"] |= {"size": 4, "fine_size": 4}
    two_places["mesh"]["towns"][0]["radius"] = 0.01
    results = simulate(two_places, {"parameters.k": {"value": 0, "towns": {"Ségou": 0.1}}})
    assert integral_of_k(results).max() == pytest.approx(1, rel=1e-3)
    assert 1 <= np.count_nonzero(integral_of_k(results)) < 8


def test_a_trace_of_infection_is_no_arrival_where_nobody_lives(simulate, small, two_places):
    small["mesh"] = two_places["mesh"]
    small["initial"] = {"S": "x < 20", "I": "0.1 * (x < 3)"}
    results = simulate(small, {"time.end": 2})
    assert results.summary["arrival_times"]['=B "&<'] is None
    assert results.frame()["I"][results.points[:, 0] > 30].max() > 0
    assert np.isnan(results.frame()["arrival_time"][results.points[:, 0] > 30]).all()

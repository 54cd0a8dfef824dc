"""Results and messages claim no more than is known, and tell of what the user may not expect."""

import numpy as np
import pytest

import spatial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def warnings_of(scenario, overrides=None):
    return spatial.Simulation(scenario, overrides).results().summary["warnings"]


def test_a_rate_converted_by_its_header_gets_a_warning(small, tmp_path):
    (tmp_path / "care.csv").write_text("time,care per year\n0,50\n")
    small["parameters"]["care"] = {"table": str(tmp_path / "care.csv")}
    (warning,) = warnings_of(small, {"time.unit": "days"})
    assert warning.startswith("parameters.care: 'care per year' in")


@pytest.mark.parametrize(("dates", "count"), [("day-first", 5), ("month-first", 7)])
def test_counts_take_the_key_dates(small, tmp_path, dates, count):
    (tmp_path / "c.csv").write_text("zone,date,cases\nAll in,03/04/2020,5\nAll in,04/03/2020,7\n")
    small["mesh"]["zones"] = [{"name": "All in", "points": [[0, 0], [30, 0], [30, 12], [0, 12]]}]
    chosen = {"where": {"date": "2020-04-03"}, "dates": dates}
    small["initial"]["I"] = {"counts": str(tmp_path / "c.csv"), **chosen}
    assert spatial.Simulation(small).totals["I"] == pytest.approx(count)


@pytest.mark.parametrize(
    ("length", "warned"), [(0.3, True), (1.2, True), (3, False), (None, False)]
)
def test_noise_finer_than_the_mesh_gets_a_warning(small, length, warned):
    small["initial"]["S"] = {"value": 1, "noise": 0.01, "seed": 1, "length": length}
    assert any("initial.S.length" in text for text in warnings_of(small)) == warned


@pytest.mark.parametrize("season", ["1", "(1 + 0.5 * sin(2 * pi * t))"])
def test_the_outbreak_is_that_of_the_people_alone(small, tmp_path, season):
    """The water keeps what is shed longer in the east, but the infected are even."""
    small["model"] |= {"compartments": ["S", "I", "R", "W"], "populations": {"water": ["W"]}}
    small["model"]["flows"] += [
        {"to": "W", "rate": f"1e6 * {season} * I"},
        {"from": "W", "rate": "W / (1 + x)"},
    ]
    small["mesh"] = {"shape": "interval", "bounds": [[0, 10]], "size": 1}
    small["initial"] = {"S": 1}
    outbreak = spatial.analyse(small, tmp_path / "out").frame(0)["outbreak"]
    assert outbreak == pytest.approx(np.full(len(outbreak), 0.1), rel=1e-4)


@pytest.mark.parametrize(("changing", "only_at_start"), [("transmission", True), ("care", False)])
def test_control_says_when_r0_is_only_that_of_the_start(small, tmp_path, changing, only_at_start):
    small["mesh"]["size"] = 3
    small["parameters"][changing] = {"times": [0, 2], "values": [0.1, 3]}
    summary = spatial.control(small, tmp_path / "out").summary
    assert summary["rates"] == "changing"
    assert any("for the rates of t = 0" in text for text in summary["warnings"]) == only_at_start

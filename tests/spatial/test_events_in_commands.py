"""Events across checkpoints and ranks, and in the commands that ask other questions."""

import numpy as np
import pytest

import spatial
from epifield import InputError, load_results

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ZONES = [
    {"name": "West", "points": [[0, 0], [10, 0], [10, 12], [0, 12]]},
    {"name": "East", "points": [[10, 0], [30, 0], [30, 12], [10, 12]]},
]


@pytest.fixture
def eventful(small):
    """Nobody is infected until t = 1, and the doses run out of people at t = 3."""
    small["mesh"] |= {"zones": ZONES, "size": 1.5}
    small["initial"]["I"] = 0
    small["events"] = [
        {"time": 1, "people": 3, "x": 12, "y": 6, "radius": 3},
        {"time": 0, "every": 1.5, "from": "S", "to": "R", "people": 50, "zones": ["West"]},
        {"time": [2, 2.5], "from": "I", "share": 0.4, "zones": ["East"]},
        {"time": 2, "to": "S", "people": 10, "where": "y / 12"},
    ]
    return small


def assert_same(results, expected, tolerance):
    for key in ("totals", "cases", "peak", "peak_time", "steps"):
        assert results.summary[key] == pytest.approx(expected.summary[key], rel=tolerance, abs=0)
    for own, other in zip(results.summary["events"], expected.summary["events"], strict=True):
        assert own == pytest.approx(other, rel=tolerance, abs=0)
    assert results.summary["warnings"] == expected.summary["warnings"]
    assert results.summary["balance_error"] < 1e-12
    for name, column in expected.series.items():
        assert results.series[name] == pytest.approx(column, rel=tolerance, abs=tolerance)
    for name, field in expected.frame().items():
        np.testing.assert_allclose(results.frame()[name], field, rtol=0, atol=tolerance)
    for name in ("peak", "arrival_time"):
        own, other = (run.table("zones")[name] for run in (results, expected))
        np.testing.assert_allclose(own, other, rtol=tolerance)


def test_resuming_before_at_and_after_events_changes_nothing(eventful, simulate, tmp_path):
    eventful["time"]["every"] = 0.25
    unbroken = simulate(eventful)
    assert unbroken.summary["events"][1]["lacking"] > 0
    for end in (0.75, 1, 2, 2.25, 3, 4):
        resumed = spatial.run(
            eventful, tmp_path / "out", overrides={"time.end": end}, resume=end > 0.75
        )
    assert_same(resumed, unbroken, 0)


def test_an_event_at_an_end_that_rounds_up_happens_once(eventful, tmp_path):
    eventful["time"] |= {"start": "2020-03-01", "unit": "weeks"}
    eventful["events"] = [{"time": "2020-03-02", "from": "S", "share": 0.5}]
    for end in ("2020-03-02", "2020-03-09"):
        given = {"time.end": end}
        results = spatial.run(eventful, tmp_path / "out", overrides=given, resume="09" in end)
        assert results.summary["totals"]["S"] == pytest.approx(180)


@pytest.mark.slow
def test_three_ranks_agree_with_one(eventful, shell, simulate, toml, tmp_path):
    shell("python", "-m", "spatial", "run", toml(eventful), "--out", "out", ranks=3)
    assert_same(load_results(tmp_path / "out"), simulate(eventful), 1e-10)


def test_compare_sweeps_an_events_time(eventful, tmp_path):
    sweep = {"compare": {"sweep": {"events.0.time": [0.5, 9]}}}
    results = spatial.compare(eventful, tmp_path / "out", overrides=sweep)
    alone = spatial.Simulation(eventful, {"events.0.time": 0.5}).run().summary["cases"]
    assert results.table("comparison")["cases"][1:].tolist() == pytest.approx([alone, 0])
    assert any("events.0 does not happen at t = 9" in text for text in results.summary["warnings"])


def test_optimise_puts_care_where_the_later_seed_lands(eventful, tmp_path):
    eventful["time"]["step"] = 0.25
    eventful["events"][0] |= {"x": 25}
    eventful["control"] = {"budget": 300, "among": "zones", "care": {"max": 1}}
    results = spatial.optimise(eventful, tmp_path / "out")
    assert results.summary["converged"]
    assert results.table("allocation")["care"] == pytest.approx([0, 300 / 240 / 4], abs=1e-6)
    again = spatial.Simulation(tmp_path / "out" / "allocated.toml").run()
    assert again.summary["cases"] == pytest.approx(results.summary["cases"], rel=1e-12)


def test_optimise_refuses_a_lever_in_an_event(eventful, tmp_path):
    eventful["events"][2]["share"] = "care"
    eventful["control"] = {"budget": 300, "among": "zones", "care": {"max": 0.5}}
    with pytest.raises(InputError, match=r"events\.2\.share: depends on control\.care"):
        spatial.optimise(eventful, tmp_path / "out")


def test_a_zone_too_small_for_its_event_gets_a_warning(eventful):
    eventful["mesh"]["zones"] = [{"name": "Strip", "points": [[9, 0], [10, 0], [10, 12], [9, 12]]}]
    eventful["events"] = [{"time": 1, "from": "S", "to": "R", "share": 0.5, "zones": ["Strip"]}]
    (warning,) = spatial.Simulation(eventful, {"mesh.refine": 0.3}).run().summary["warnings"]
    assert warning.startswith(
        "events.0: the mesh is too coarse for the value given to hold in Strip"
    )


def test_analyse_and_control_say_what_they_leave_out(eventful, tmp_path):
    ceiling = {"control.ceiling": 0.5, "time.step": 0.25}
    for command in (spatial.analyse, spatial.control):
        summary = command(eventful, tmp_path / command.__name__, overrides=ceiling).summary
        assert summary["R0"] == pytest.approx(1 / 0.15)
        assert any("leave out events.1, events.2, events.3" in text for text in summary["warnings"])
    assert summary["highest_infected"] > 0.2


def test_a_front_is_timed_from_its_seed(simulate):
    seed = {"people": 1, "x": 0, "radius": 2}
    line = {"initial.I": 0, "mesh.bounds": [0, 100], "mesh.size": 0.25, "time.step": 0.1}
    first = simulate("front-1d", line | {"seeds": [seed], "time.end": 36}).summary
    late = line | {"events": [seed | {"time": 80}], "time.end": 116}
    later = simulate("front-1d", late).summary
    assert later["front_speed"] == pytest.approx(first["front_speed"], rel=1e-6)
    for key in ("warnings", "front_notes", "least_speed", "equilibrium"):
        assert later[key] == first[key]
    late["events"].append({"time": 82, "every": 1, "from": "I", "share": 0.3})
    culled = simulate("front-1d", late).summary
    assert culled["front_speed"] == pytest.approx(2 * np.sqrt(1 + np.log(0.7)), rel=0.03)
    assert "leave out the events after t = 80" in culled["front_notes"][-1]
    assert not any("least speed" in text for text in culled["warnings"])

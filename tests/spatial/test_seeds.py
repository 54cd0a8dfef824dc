"""Seeds whose size, place and time are formulas, in plain runs and as unknowns."""

import datetime
import json

import numpy as np
import pytest

import spatial
from epifield import InputError
from spatial._solver.step_shares import step_shares
from tests.spatial.distant import FORCE, orders, zoned
from tests.spatial.taylor import Study, with_slow

pytestmark = pytest.mark.filterwarnings("ignore:The mesh")
LOCAL = {"parameters.force": FORCE, "diffusion.I": 2.0}
VALUES = {"size": 3.0, "east": 14.0, "north": 5.0, "width": 4.0, "onset": 1.1}
SEED = {"people": "size", "x": "east", "y": "north", "radius": "width", "time": "onset"}
SEEDED = LOCAL | {f"parameters.{name}": value for name, value in VALUES.items()}
SEEDED |= {"seeds": [SEED], "initial.I": 0}
MODELS = {
    "inland": ({}, {}),
    "over the border": ({}, {"east": 36.0, "north": -2.0}),
    "more than live at the centre": ({}, {"size": 90.0}),
    "within the first step": ({}, {"onset": 0.1}),
    "near the end": ({}, {"onset": 2.95}),
    "with infection age": (
        {"model.infection_age": {"compartment": "I", "step": 0.5, "oldest": 1.0}},
        {},
    ),
    "beside an event and a fixed value": (
        {
            "events": [{"time": 1, "from": "S", "to": "R", "share": 0.3}],
            "boundaries.bottom.I.value": 0,
        },
        {},
    ),
    "from outside": ({"seeds": [SEED | {"compartment": "R"}], "initial.I": 0.01}, {}),
}


@pytest.mark.parametrize("model", with_slow(MODELS, "with infection age"))
def test_taylor_remainders_are_of_second_order(model):
    changes, values = MODELS[model]
    Study(SEEDED, changes).check(VALUES | {"contact": 1.0} | values, size=2e-4)


def test_taylor_remainders_by_a_radius_over_land_and_by_degrees(tmp_path):
    square = [[-1, 10], [-0.7, 10], [-0.7, 10.1], [-1, 10.1], [-1, 10]]
    (tmp_path / "land.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [square]}))
    mesh = {"boundary": str(tmp_path / "land.geojson"), "size": 2.0}
    seeds = [
        {"people": 2, "longitude": "east", "latitude": "north", "radius": 4},
        {"people": "size", "longitude": -0.8, "latitude": 10.02, "radius": "width"},
    ]
    values = {"east": -0.9, "north": 10.06, "width": 4.0, "size": 3.0}
    keys = {f"parameters.{name}": value for name, value in values.items()}
    keys |= {"mesh": mesh, "seeds": seeds, "parameters.people": 1, "initial.I": 0}
    Study(LOCAL, keys).check(values, size=2e-5, rel=1e-4)


def test_a_plain_run_sows_at_the_very_time_as_an_event_would():
    place = {"people": 1e-6, "x": 14, "y": 5, "radius": 4}
    calendar = {"time.start": datetime.date(2020, 3, 1), "time.unit": "weeks", "initial.I": 0}
    event = spatial.Simulation(zoned(LOCAL, calendar, {"events": [place | {"time": 8 / 7}]})).run()
    for time in (8 / 7, "8 / 7", "2020-03-09", datetime.date(2020, 3, 9)):
        keys = {"seeds": [place | {"time": time}]}
        summary = spatial.Simulation(zoned(LOCAL, calendar, keys)).run().summary
        assert summary["cases"] == pytest.approx(event.summary["cases"], rel=1e-6)
        assert summary["balance_error"] < 1e-12


def test_a_run_that_is_resumed_before_a_seed_is_the_unbroken_one(tmp_path):
    keys = {"seeds": [SEED, SEED | {"time": datetime.date(2020, 3, 3)}]}
    scenario = zoned(SEEDED, keys, {"time.start": datetime.date(2020, 3, 1), "time.unit": "days"})
    whole = spatial.run(scenario, tmp_path / "whole").summary
    with pytest.warns(UserWarning, match="does not happen"):
        spatial.run(scenario, tmp_path / "parts", overrides={"time.end": 1})
    saved = tmp_path / "whole" / "scenario.toml"
    resumed = spatial.run(saved, tmp_path / "parts", resume=True).summary
    assert resumed["cases"] == pytest.approx(whole["cases"], rel=1e-12)


@pytest.mark.parametrize("compartment", "IR")
def test_a_seed_has_exactly_its_people_and_keeps_the_balance(compartment):
    idle = {"parameters.contact": 0, "parameters.care": 0, "parameters.size": 300}
    keys = {"seeds": [SEED | {"compartment": compartment}]}
    summary = spatial.Simulation(zoned(SEEDED, idle, keys)).run().summary
    assert summary["totals"][compartment] == pytest.approx(300, rel=1e-12)
    assert summary["balance_error"] < 1e-12 and summary["minimum"] >= 0


def test_sharing_a_seed_among_steps_is_of_second_order():
    """The infected only recover, so the exact answer is known."""
    errors = []
    for step in (0.25, 0.125, 0.0625):
        counts = Study(SEEDED, step=step).sensitivity.counts({"contact": 0.0, "onset": 1.0})
        errors.append(counts[-1, 1].sum() - 3 * np.exp(-0.3 * 2))
    assert orders(errors) == pytest.approx([2, 2], abs=0.05)


def test_shares_have_the_moment_as_their_mean_and_no_kink():
    ends = np.append(0, np.cumsum(np.random.default_rng(0).uniform(0.2, 1, 12)))
    moments = np.linspace(0, ends[-1] - 1, 2001)
    table = np.zeros((len(moments), len(ends), 2))
    for row, moment in zip(table, moments, strict=True):
        for end, both in step_shares(moment, ends).items():
            row[end] = both
    shares, slopes = table.transpose(2, 0, 1)
    assert shares.min() >= 0 and shares.sum(axis=1) == pytest.approx(1)
    assert shares @ ends == pytest.approx(moments)
    assert np.gradient(shares, moments, axis=0) == pytest.approx(slopes, abs=0.03)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"time": "onset - 2"}, r"seeds\.0\.time: comes to t = -0\.9, before the start"),
        ({"time": "2020-13-01"}, r"seeds\.0\.time: should be a number or a date"),
        ({"time": "2020-03-01"}, r"seeds\.0\.time: a date needs time\.start"),
        ({"time": "t"}, r"seeds\.0\.time: should be one number"),
        ({"x": "est"}, r"seeds\.0\.x: unknown name 'est'"),
        ({"radius": "width - 4"}, r"seeds\.0\.radius: should be greater than 0"),
        ({"people": "1000 * size"}, r"seeds\.0\.people: 3000 is more than the 540 people"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        spatial.Simulation(zoned(SEEDED, {"seeds": [SEED | keys, SEED]})).run()


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"parameters.east": 50}, "centre outside the region"), ({"parameters.onset": 4}, "after")],
)
def test_a_seed_beyond_the_region_or_the_end_is_warned_of(keys, message):
    with pytest.warns(UserWarning, match=message):
        spatial.Simulation(zoned(SEEDED, keys)).run()

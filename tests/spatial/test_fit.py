"""Fits and forecasts of two zones that do not mix, whose counts an ODE solver gives."""

import datetime
import json
import signal
import sys
import time

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import spatial
from epifield import InputError

START, WEEKS, PEOPLE = datetime.date(2030, 3, 4), 8, 50_000
ZONES = {"West": 0, "East": 10}
FILES = ("paths.csv", "forecast.csv", "estimates.csv", "varying.csv", "reproduction.csv")


def weekly(transmission, first_share, recovery=0.2):
    """Return the new infections and the recoveries of an SIR epidemic in each week."""

    def change(_, y):
        return [
            -transmission * y[0] * y[1],
            (transmission * y[0] - recovery) * y[1],
            recovery * y[1],
        ]

    start, days = [1 - first_share, first_share, 0], 7.0 * np.arange(WEEKS + 1)
    s, _, r = integrate.solve_ivp(
        change, days[[0, -1]], start, t_eval=days, rtol=1e-9, atol=1e-13
    ).y
    return -PEOPLE * np.diff(s), PEOPLE * np.diff(r)


def write_counts(path, by_zone):
    rows = [
        (zone, START + datetime.timedelta(weeks=week), count)
        for zone, counts in by_zone.items()
        for week, count in enumerate(counts)
    ]
    pd.DataFrame(rows, columns=["place", "date", "count"]).to_csv(path, index=False)
    return str(path)


@pytest.fixture
def counts():
    random = np.random.default_rng(7)
    return {zone: random.poisson(0.4 * weekly(0.4, 1e-3)[0]) for zone in ZONES}


@pytest.fixture
def scenario(tmp_path, counts):
    zones = [
        {"name": name, "points": [[x, 0], [x + 10, 0], [x + 10, 5], [x, 5]]}
        for name, x in ZONES.items()
    ]
    return {
        "model": {
            "compartments": ["S", "I", "R"],
            "infected": ["I"],
            "flows": [
                {"from": "S", "to": "I", "rate": "transmission * S * I_zone / N_zone"},
                {"from": "I", "to": "R", "rate": "0.2 * I"},
            ],
        },
        "contacts": {f"{name}_zone": {"of": name, "total": "zones"} for name in "IN"},
        "parameters": {"transmission": 0.3, "first_share": 1e-4, "share": 0.5},
        "initial": {"S": "1000 * (1 - first_share)", "I": "1000 * first_share"},
        "mesh": {"shape": "rectangle", "bounds": [[0, 20], [0, 5]], "size": 5, "zones": zones},
        "time": {"unit": "days", "end": 10},
        "output": {"figures": False},
        "data": {"cases": {"reported": "share", "overdispersion": 0}},
        "priors": {
            "transmission": {"between": [0.15, 0.8]},
            "first_share": {"between": [1e-5, 1e-2]},
            "share": {"distribution": "logitnormal", "between": [0.1, 0.9]},
        },
        "fit": {"data": write_counts(tmp_path / "cases.csv", counts), "draws": 40},
    }


@pytest.fixture
def drifting(scenario):
    """The same, with transmission by zone and week, for forecasts."""
    varies = {"by": ["zone", "time"], "deviation": 0.1, "memory": 14}
    scenario["priors"]["transmission"]["varies"] = varies
    scenario["data"]["cases"]["overdispersion"] = 0.01
    scenario["time"]["step"] = 3.5
    return scenario | {"forecast": {"window": 21, "horizon": 2}}


def test_the_mode_is_an_ode_solvers_and_the_files_hold_it(scenario, counts, tmp_path):
    import arviz

    def cost(x):
        transmission, first_share, share = np.exp(x[0]), np.exp(x[1]), 1 / (1 + np.exp(-x[2]))
        ends = np.log([[0.15, 0.8], [1e-5, 1e-2], [1 / 9, 9]])
        prior = stats.norm(ends.mean(axis=1), np.ptp(ends, axis=1) / 2 / stats.norm.ppf(0.95))
        means = share * weekly(transmission, first_share)[0]
        return -stats.poisson.logpmf(list(counts.values()), means).sum() - prior.logpdf(x).sum()

    x = optimize.minimize(cost, [-0.9, -7, -0.4], method="Nelder-Mead").x
    results = spatial.fit(scenario, tmp_path / "fit")
    found = results.summary["estimates"]
    for name, exact in zip(found, [*np.exp(x[:2]), 1 / (1 + np.exp(-x[2]))], strict=True):
        assert abs(found[name]["mode"] - exact) < 0.5 * found[name]["deviation"]
    assert results.summary["converged"] and results.summary["step_bias"] <= 0.5
    draws = arviz.from_netcdf(tmp_path / "fit" / "draws.nc")
    assert float(draws.posterior["share"].mean()) == pytest.approx(found["share"]["mean"])

    again = spatial.Simulation(tmp_path / "fit" / "fitted.toml").run()
    expected = results.table("fit")["expected"].sum()
    assert again.summary["cases"] * found["share"]["mode"] == pytest.approx(expected, rel=2e-3)
    number = pd.DataFrame(results.table("reproduction")).query("place == 'West'")
    healthy = 1 - weekly(0.4, 1e-3)[0].sum() / PEOPLE
    assert number["mean"].iloc[0] == pytest.approx(2, rel=0.03)
    assert number["mean"].iloc[-1] == pytest.approx(2 * healthy, rel=0.1)
    frame = results.frame()
    assert (frame["I_low"] < frame["I"]).all() and (frame["I"] < frame["I_high"]).all()


def test_the_gradient_is_that_of_the_log_density(scenario, tmp_path):
    recoveries = dict.fromkeys(ZONES, np.round(weekly(0.4, 1e-3)[1]))
    scenario["data"]["recovered"] = {"table": write_counts(tmp_path / "r.csv", recoveries)}
    scenario["data"]["recovered"] |= {"of": "R", "delay": "lag"}
    scenario["parameters"] |= {"lag": 2, "spread": 1}
    scenario["diffusion"], scenario["time"]["step"] = {"I": "spread"}, 3.5
    priors = scenario["priors"] = scenario["priors"] | {"lag": {"between": [1, 5]}}
    priors["spread"] = {"between": [0.3, 3]}
    priors["share"]["varies"] = {"by": ["zone", "time"], "deviation": 0.2, "every": 20}
    priors["first_share"]["varies"] = {"by": "zone", "deviation": 1}
    priors["transmission"]["varies"] = [
        {"by": "field", "deviation": 0.2, "length": 10},
        {"by": "zone", "deviation": 0.1},
        {"by": "time", "deviation": 0.1},
    ]
    with pytest.warns(UserWarning, match="week"):
        posterior = spatial.Posterior(scenario)
    z, way = np.random.default_rng(1).normal(0, 0.3, (2, len(posterior.names)))
    value, gradient = posterior.log_density_and_gradient(z)
    gaps = [
        abs(posterior.log_density(z + h * way) - value - h * gradient @ way) for h in (2e-3, 1e-3)
    ]
    assert np.log2(gaps[0] / gaps[1]) == pytest.approx(2, abs=0.05)


@pytest.mark.slow
def test_a_fitted_field_and_process_run_again_from_a_moved_folder(drifting, tmp_path):
    field = {"by": ["field", "time"], "deviation": 0.1, "length": 15, "every": 28, "first": 0.1}
    drifting["priors"]["transmission"]["varies"] = field
    drifting["time"]["step"] = 1
    results = spatial.fit(drifting, tmp_path / "fit")
    expected, share = results.table("fit")["expected"].sum(), results.summary["estimates"]["share"]
    moved = (tmp_path / "fit").rename(tmp_path / "moved")
    cases = spatial.Simulation(moved / "fitted.toml").run().summary["cases"]
    assert cases * share["mode"] == pytest.approx(expected, rel=1e-5)


def test_nothing_after_the_origin_reaches_a_forecast(drifting, counts, tmp_path):
    changed = {zone: [*own[:5], 0, 10**6] for zone, own in counts.items()}
    origin = {"forecast.origins": "2030-04-01"}
    results = spatial.forecast(drifting, tmp_path / "a", overrides=origin)
    other = write_counts(tmp_path / "changed.csv", changed)
    spatial.forecast(drifting, tmp_path / "b", data=other, overrides=origin)
    for name in FILES:
        assert (tmp_path / "a" / name).read_text() == (tmp_path / "b" / name).read_text()

    paths = pd.read_csv(tmp_path / "a" / "paths.csv")
    assert list(paths) == ["draw", "place", "date", "count"] and len(paths) == 40 * 2 * 2
    assert set(paths["date"]) == {"2030-04-08", "2030-04-15"}
    own = paths.query("place == 'East' and date == '2030-04-15'")["count"].to_numpy()
    hub = pd.read_csv(tmp_path / "a" / "forecast.csv")
    median = hub.query("location == 'East' and horizon == 2 and output_type_id == 0.5")
    assert median["value"].item() == np.sort(own)[19]
    score = pd.DataFrame(results.table("scores")).query("place == 'East' and horizon == 2").iloc[0]
    crps = np.abs(own - counts["East"][6]).mean() - np.abs(own[:, None] - own).mean() / 2
    assert score["crps"] == pytest.approx(crps)
    assert score["crps_last_count"] == abs(counts["East"][6] - counts["East"][4])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"priors": None}, "priors: no parameter is unknown"),
        ({"priors.transmision.between": [1, 2]}, "Did you mean 'transmission'"),
        (
            {"data": None, "fit": None, "priors.share": None, "parameters.share": None},
            "--data FILE",
        ),
        ({"data.cases.of": "Q"}, "data.cases.of"),
        ({"data.cases.level": 1}, "'level' does not go with"),
        ({"data.cases.reported": "share * x"}, "data.cases.reported"),
        ({"data.cases": {"kind": "survey", "of": "I + R", "tested": 9}}, "needs a share"),
        (
            {"fit.window": 21, "model.flows.1.rate": "I * (t > 9)"},
            "flows.1.rate: counts from time 0",
        ),
        ({"fit.window": 21, "data.cases.reported": "share + t"}, "anew at 2030-04-08"),
        ({"fit.window": 21, "events": [{"time": 9, "from": "S", "share": 0.1}]}, "Write dates"),
        ({"time.unit": ""}, "dates need a time.unit"),
        ({"time.start": "2031-01-01"}, "all its data come before 2031-01-01"),
        ({"priors.share.varies": {"by": "field", "deviation": 1, "length": 5}}, "place to place"),
        ({"priors.first_share.varies": {"by": "field", "deviation": 1, "length": 0.01}}, "length"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(scenario, tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        spatial.fit(scenario, tmp_path / "fit", overrides=overrides)
    assert not (tmp_path / "fit").exists()


def test_a_window_keeps_dated_changes_where_they_are(scenario):
    scenario["time"] |= {"start": START, "step": 1}
    scenario["fit"]["window"] = 21
    scenario["model"]["flows"][0]["rate"] += " * open"

    def density(day):
        scenario["parameters"]["open"] = {"times": [START, day], "values": [1, 0.5]}
        with pytest.warns(UserWarning):
            return spatial.Posterior(scenario).log_density(np.zeros(3))

    assert density("2030-03-20") == density("2030-04-08") != density("2030-04-09")


def test_a_parameter_that_is_set_is_known(drifting):
    priors = spatial.load(drifting, {"parameters.share": 0.4, "parameters.transmission": 1}).priors
    assert set(priors) == {"transmission", "first_share"} and not priors["transmission"].has_centre
    both = {"parameters.share": 0.4, "priors": drifting["priors"]}
    assert set(spatial.load(drifting, both).priors) == set(drifting["priors"])


@pytest.mark.slow
def test_a_backtest_is_the_same_on_any_ranks_and_draws_its_figures(drifting, toml, shell, tmp_path):
    command = sys.executable, "-m", "spatial", "forecast", toml(drifting)
    origins = "--origin", "2030-03-25", "--origin", "2030-04-01"
    shell(*command, *origins, "--out", "one", "--set", "output.figures=true")
    shell(*command, *origins, "--out", "three", ranks=3)
    for name in (*FILES, "scores.csv", "paths-2030-03-25.csv"):
        assert (tmp_path / "one" / name).read_text() == (tmp_path / "three" / name).read_text()
    pictures = {path.stem for path in (tmp_path / "one").glob("*.png")}
    assert pictures == {"forecast", "fit", "estimates", "residuals", "reproduction"}


@pytest.mark.slow
def test_a_stopped_fit_keeps_its_best_point_and_resumes(drifting, toml, start, shell, tmp_path):
    command = sys.executable, "-m", "spatial", "fit", toml(drifting)
    process = start(*command, "--out", "stopped", "--set", "fit.draws=100000")
    deadline = time.monotonic() + 100
    while not (tmp_path / "stopped" / "best.json").exists() and time.monotonic() < deadline:
        time.sleep(0.02)
    process.send_signal(signal.SIGTERM)
    assert "--resume" in process.communicate(timeout=60)[1] and process.returncode == 1
    spatial.load(tmp_path / "stopped" / "fitted.toml")
    changed = shell(*command, "--out", "stopped", "--resume", "--set", "time.step=1", code=2)
    assert "time.step" in changed.stderr
    shell(*command, "--out", "stopped", "--resume", ranks=2)
    shell(*command, "--out", "whole")
    resumed, whole = (
        json.loads((tmp_path / n / "summary.json").read_text()) for n in ("stopped", "whole")
    )
    assert resumed["log_density"] == pytest.approx(whole["log_density"], abs=1e-3)

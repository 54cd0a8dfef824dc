"""The spatial R₀ and the growth rate, against exact values and simulations."""

import math
import sys

import numpy as np
import pytest
from scipy.optimize import brentq

import spatial
from epifield import InputError, load_results

LINE = {"shape": "interval", "bounds": [0, 10], "size": 0.05}
UNEVEN = {
    "parameters.transmission": "scale * (1 + cos(pi * x / 10) / 2)",
    "parameters.care": "0.4 + 0.01 * x",
    "parameters.scale": 1.0,
}


@pytest.fixture
def analyse(tmp_path):
    def run(scenario, overrides=None):
        out = tmp_path / f"analysis{len(list(tmp_path.glob('analysis*')))}"
        overrides = {"output.figures": False, **(overrides or {})}
        return spatial.analyse(scenario, out, overrides=overrides)

    return run


@pytest.fixture
def line(small):
    return small | {"mesh": dict(LINE), "initial": {"S": 1.0, "I": 1e-9}}


@pytest.mark.parametrize(
    ("diffusion", "limit"), [(0, 1.5 / 0.4), (1e-9, 1.5 / 0.4), (1e6, 30 / 16.5)]
)
def test_both_limits(analyse, small, diffusion, limit):
    summary = analyse(small, UNEVEN | {"parameters.diffusion": diffusion}).summary
    assert summary["R0"] == pytest.approx(limit, rel=1e-3 if diffusion > 1 else 1e-6)
    assert summary["largest_local_R0"] == pytest.approx(1.5 / 0.4)


@pytest.mark.parametrize("target", [0.99, 1.01])
def test_simulations_turn_at_one(analyse, simulate, line, target):
    given = UNEVEN | {"parameters.scale": target / analyse(line, UNEVEN).summary["R0"]}
    found = analyse(line, given)
    assert found.summary["R0"] == pytest.approx(target)
    run = simulate(line, given | {"time": {"end": 60, "every": 20, "step": 0.05}})
    infected = run.series["I"]
    rate = math.log(infected[-1] / infected[-2]) / 20
    assert np.sign(rate) == np.sign(target - 1)
    assert rate == pytest.approx(found.summary["growth_rate"], rel=0.01)
    assert run.frame()["I"] / infected[-1] == pytest.approx(found.frame()["outbreak"], rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_rough_coefficients_against_dense_eigenvalues(analyse, line, seed):
    rng = np.random.default_rng(seed)
    diffusion, (k, m) = 10 ** rng.uniform(-5, 1), rng.uniform(1, 9, 2)
    given = {
        "parameters.transmission": f"max(sin({k} * x), 0)",
        "parameters.care": f"1.1 + cos({m} * x)",
        "parameters.diffusion": diffusion,
    }
    summary, x = analyse(line, given).summary, np.linspace(0, 10, 201)
    second = np.eye(201, k=1) + np.eye(201, k=-1) - 2 * np.eye(201)
    second[0, 1] = second[-1, -2] = 2
    new = np.diag(np.maximum(np.sin(k * x), 0))
    removal = np.diag(1.1 + np.cos(m * x)) - diffusion * second / 0.05**2
    assert summary["R0"] == pytest.approx(
        np.linalg.eigvals(new @ np.linalg.inv(removal)).real.max()
    )
    assert summary["growth_rate"] == pytest.approx(np.linalg.eigvals(new - removal).real.max())


def test_seir_between_absorbing_walls(analyse, line):
    line["model"] = {
        "compartments": ["S", "E", "I"],
        "infected": ["E", "I"],
        "flows": [
            {"from": "S", "to": "E", "rate": "transmission * S * I"},
            {"from": "E", "to": "I", "rate": "2 * E"},
            {"from": "I", "rate": "care * I"},
        ],
    }
    line["diffusion"]["E"] = 1.0
    walls = {name: {"value": 0} for name in "EI"}
    summary = analyse(line, {"boundaries": {"left": walls, "right": walls}}).summary
    exposed, infectious = 2 + (math.pi / 10) ** 2, 0.15 + 4 * (math.pi / 10) ** 2
    assert summary["R0"] == pytest.approx(2 / (exposed * infectious), rel=1e-4)
    rate = np.linalg.eigvals([[-exposed, 1], [2, -infectious]]).max()
    assert summary["growth_rate"] == pytest.approx(rate, rel=1e-4)


def test_the_disease_free_state_is_found(analyse):
    given = {"mesh": LINE, "initial.S": 0.25, "parameters.influx": "1 + cos(pi * x / 10)"}
    results = analyse("front-1d", given)
    exact = 2 + np.cos(np.pi * results.points[:, 0] / 10) / (0.5 + (np.pi / 10) ** 2)
    assert results.frame()["disease_free_S"] == pytest.approx(exact, abs=1e-4)
    assert results.summary["R_initial"] == pytest.approx(0.25)
    assert results.summary["totals"] == pytest.approx({"S": 20, "I": 0})
    assert 2 < results.summary["R0"] < exact.max()


def test_moving_susceptibles_even_out_and_seeds_take_none(analyse, line):
    seeds = [{"x": 5, "radius": 1, "people": 0.5}]
    summary = analyse(line, {"initial.S": "x / 5", "diffusion.S": 1.0, "seeds": seeds}).summary
    assert summary["R0"] == pytest.approx(1 / 0.15)


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        ({"to": "S", "rate": 1.0}, "never settles"),
        ({"to": "S", "rate": "0.1 * S"}, "never settles"),
        ({"from": "S", "rate": "0.1 * S"}, "dies out"),
        ({"to": "I", "rate": 0.01}, "from outside"),
    ],
)
def test_what_has_no_steady_state_is_said(analyse, line, extra, reason):
    line["model"]["flows"].append(extra)
    summary = analyse(line, {"mesh.size": 1.0}).summary
    assert summary["R0"] == pytest.approx(1 / 0.15)
    assert reason in summary["notes"][0]


def test_no_recovery_no_transmission_and_no_slope(analyse, line):
    endless = analyse(line, {"parameters.care": 0}).summary
    assert endless["R0"] is None and "infinite" in endless["notes"][0]
    assert endless["growth_rate"] == pytest.approx(1)
    assert analyse(line, {"parameters.transmission": 0}).summary["R0"] == 0
    with pytest.raises(InputError, match="no finite slope"):
        analyse(line, {"model.flows.0.rate": "transmission * S * sqrt(I)"})


def test_a_lockdown_gets_its_own_row(analyse, line):
    lockdown = {"times": [0, 1.5], "values": [1, 0.03]}
    results = analyse(line, {"parameters.transmission": lockdown, "output.figures": True})
    assert "No place is favoured" in results.summary["notes"][0]
    assert results.series["time"].tolist() == [0, 1.5]
    assert results.series["R0"] == pytest.approx([1 / 0.15, 0.2])
    assert {path.name for path in results.folder.glob("*.png")} == {"outbreak.png", "R0.png"}


def test_infection_age_is_second_order(analyse):
    rate = brentq(lambda s: 2 * math.exp(-(1 + s) * 0.4) - 1 - s, 0, 1)
    errors = []
    for step in (0.1, 0.05):
        given = {"mesh.size": 100, "parameters.delay": 0.4, "model.infection_age.step": step}
        summary = analyse("latent-front", given).summary
        errors.append([summary["R0"] - 2 * math.exp(-0.4), summary["growth_rate"] - rate])
    assert np.abs(errors[1]).max() < 2e-3
    assert np.log2(np.divide(*errors)) == pytest.approx(2, abs=0.3)


@pytest.mark.slow
def test_a_road_that_kills_on_one_rank_and_on_three(analyse, shell, toml, tmp_path):
    # v = cos(k·(4 − y)) grows at 1 − k²; the road holds u = v / (s + 1.5) and returns u.
    scenario = spatial.load("field-road").model_dump(by_alias=True, exclude_defaults=True)
    scenario["model"]["flows"].append({"from": "u", "rate": "u / 2"})
    scenario |= {"mesh": {"shape": "rectangle", "bounds": [[0, 3], [0, 4]], "size": 0.15}}
    scenario["model"]["flows"][0]["rate"] = "2 * growth * v"
    scenario["model"]["flows"].append({"from": "v", "rate": "v"})
    scenario["output"] = {"figures": False}
    k = brentq(lambda k: k * math.tan(4 * k) - 1 + 1 / (2.5 - k**2), 0.01, 0.39)
    one = analyse(scenario)
    assert one.summary["growth_rate"] == pytest.approx(1 - k**2, rel=1e-4)
    command = sys.executable, "-m", "spatial", "analyse", toml(scenario), "--out", "three"
    assert "so a small outbreak grows" in shell(*command, ranks=3).stdout
    three = load_results(tmp_path / "three")
    for key in ("R0", "growth_rate"):
        assert three.summary[key] == pytest.approx(one.summary[key], rel=1e-8)
    assert three.frame()["outbreak"] == pytest.approx(one.frame()["outbreak"], rel=1e-6)


@pytest.mark.slow
def test_a_hot_town_on_the_map_of_mali(analyse):
    care = {"value": 0.6, "towns": {"Sikasso": 0.02}}
    results = analyse("mali", {"parameters.care": care, "output.figures": True})
    assert results.table("towns")["name"][0] == "Sikasso"
    assert results.table("zones")["outbreak_share"].sum() == pytest.approx(1)
    assert 1 < results.summary["R0"] < results.summary["largest_local_R0"]


def test_exactly_at_the_threshold(small, tmp_path):
    small["model"]["flows"][0]["rate"] = "transmission * S * I / N"
    small["initial"] = {"S": "3 + sin(x)"}
    overrides = {"parameters.transmission": 0.45, "parameters.care": 0.45}
    summary = spatial.analyse(small, tmp_path / "out", overrides=overrides).summary
    assert summary["R0"] == pytest.approx(1, abs=1e-8)
    assert summary["growth_rate"] == pytest.approx(0, abs=1e-8)

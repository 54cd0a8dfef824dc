"""Conserved populations, fronts that theory does not foresee, and what is said of them."""

import math

import numpy as np
import pytest

import spatial
from spatial._cli import main

SIS = [("S", "I", "beta * S * I"), ("I", "S", "I")]
SLOW_VACCINATION = [("S", "I", "beta * S * I / N"), ("I", "S", "I"), ("S", "V", "1e-4 * S")]
BISTABLE = [("S", "I", "S * I * (I - 0.25)")]


def scenario(flows, initial, infected=("I",), **tables):
    names = sorted({name for flow in flows for name in flow[:2] if name})
    listed = [dict(zip(("from", "to", "rate"), flow, strict=True)) for flow in flows]
    listed = [{key: value for key, value in flow.items() if value} for flow in listed]
    return {
        "model": {"compartments": names, "infected": list(infected), "flows": listed},
        "initial": initial,
        "mesh": {"shape": "interval", "bounds": [0, 1], "size": 0.25},
        "time": {"end": 10},
        "output": {"figures": False},
    } | tables


@pytest.mark.parametrize(("size", "diffusion"), [(0.005, 0.01), (0.02, 0.3)])
def test_sis_keeps_those_who_start_infected(tmp_path, size, diffusion):
    given = scenario(
        [("S", "I", "(1 + 0.8 * sin(2 * pi * x)) * (1 + x) * S * I"), ("I", "S", "(1 + x) * I")],
        {"S": 0.5, "I": 0.5 if diffusion == 0.01 else "x"},
        diffusion={"S": 0.5, "I": diffusion},
        mesh={"shape": "interval", "bounds": [0, 1], "size": size},
    )
    x = np.linspace(0, 1, round(1 / size) + 1)
    second = np.eye(len(x), k=1) + np.eye(len(x), k=-1) - 2 * np.eye(len(x))
    second[0, 1] = second[-1, -2] = 2
    new = np.diag((1 + 0.8 * np.sin(2 * np.pi * x)) * (1 + x))
    generation = np.linalg.solve(np.diag(1 + x) - diffusion * second / size**2, new)
    summary = spatial.analyse(given, tmp_path).summary
    assert summary["R0"] == pytest.approx(np.linalg.eigvals(generation).real.max(), rel=1e-6)
    assert summary["totals"]["S"] == pytest.approx(1)
    if diffusion == 0.01:
        assert summary["R0"] == pytest.approx(1.4826, rel=1e-4)


@pytest.mark.parametrize(
    ("rest", "number"),
    [
        ([("I", "R", "I"), ("R", "S", "0.1 * R")], 2),
        ([("I", "R", "0.9 * I"), ("", "S", "0.1 * N"), *((u, "", f"0.1 * {u}") for u in "SIR")], 2),
        ([("I", "R", "I")], 1),
    ],
)
def test_waning_and_births_refill_the_susceptible(tmp_path, rest, number):
    given = scenario([("S", "I", "2 * S * I"), *rest], {"S": 0.5, "I": 0.3, "R": 0.2})
    assert spatial.analyse(given, tmp_path).summary["R0"] == pytest.approx(number, rel=1e-6)


def test_hosts_and_vectors_each_keep_their_own(tmp_path):
    flows = [("S", "I", "S * J"), ("I", "S", "I"), ("M", "J", "M * I")]
    flows += [("", "M", "M + J"), ("M", "", "M"), ("J", "", "J")]
    given = scenario(flows, {"S": 1, "I": 1, "M": 3, "J": 5}, infected="IJ")
    summary = spatial.analyse(given, tmp_path).summary
    assert summary["R0"] == pytest.approx(math.sqrt(2 * 8))


@pytest.mark.parametrize(
    ("flows", "beta", "said"),
    [
        (SIS, 0.5, "0.5, so a small outbreak dies out\n"),
        (SIS, "2 * exp(-t)", "the rates change, so this does not tell"),
        ([*SIS, ("", "S", "S")], 0.5, "which does not last"),
        ([*SIS, ("", "I", "0.1")], 0.5, "keep coming from outside"),
        ([*SIS, ("", "S", "0.1"), ("S", "", "S")], 2, "2 at the start and 0.2 once the"),
        ([*SIS, ("", "S", "4"), ("S", "", "S")], 0.5, "at first, and only later grows"),
        (SLOW_VACCINATION, 3, "3 at the start and 0 once the population has"),
        (SLOW_VACCINATION, 3, "grows at first, and only later dies out"),
        (SLOW_VACCINATION, 3, "up to 0;"),
        ([*SIS, ("", "S", "0.01"), ("S", "", "0.1 * S")], "3 + sin(t)", "longer than the run"),
        ([("S", "I", "beta * S * I * I"), ("I", "S", "I")], 9, "a large one may spread"),
    ],
)
def test_analyse_says_no_more_than_it_knows(toml, tmp_path, capsys, flows, beta, said):
    path = toml(scenario(flows, {"S": 1}, parameters={"beta": beta}))
    assert main(["analyse", str(path), "--out", str(tmp_path / "out")]) == 0
    assert said in capsys.readouterr().out


def front(flows, start=20, end=80, **keys):
    return scenario(
        flows,
        {"S": f"x >= {start}", "I": f"x < {start}"},
        diffusion={"S": 1, "I": 1},
        mesh={"shape": "interval", "bounds": [0, 180], "size": 0.25},
        time={"end": end, "tolerance": 1e-6},
        front=keys,
    )


@pytest.mark.parametrize(
    ("threshold", "start", "keys"), [(0.25, 20, {"level": 0.5}), (0.4, 60, {}), (0, 5, {})]
)
def test_a_bistable_front_has_huxleys_speed(simulate, threshold, start, keys):
    summary = simulate(
        front([("S", "I", f"S * I * (I - {threshold})")], start, 200, **keys)
    ).summary
    assert summary["front_speed"] == pytest.approx((1 - 2 * threshold) / math.sqrt(2), rel=0.01)
    assert summary["equilibrium"] is None and summary["disease_free_state"]["S"] == 1
    assert "dies out" not in " ".join(summary["front_notes"])


def test_a_retreating_front_has_no_speed(simulate):
    summary = simulate(front([("S", "I", "S * I * (I - 0.6)")], 60, level=0.5)).summary
    assert summary["front_speed"] is None and "retreats" in summary["front_notes"][0]


@pytest.mark.slow
def test_a_pushed_front_has_the_speed_of_hadeler_and_rothe(simulate):
    summary = simulate(front([("S", "I", "S * I * (1 + 8 * I) / 4")], end=60)).summary
    assert summary["least_speed"] == pytest.approx(1)
    assert summary["front_speed"] == pytest.approx(1.25, rel=0.01)
    assert "pushed" in " ".join(summary["front_notes"])


@pytest.mark.slow
def test_a_pulse_below_the_default_level_is_found(simulate):
    given = front([("S", "I", "11 * S * I"), ("I", "R", "10 * I")], end=50)
    given["initial"] = {"S": 1, "I": "0.001 * (x < 2)"}
    summary = simulate(given, {"diffusion": {"I": 1}}).summary
    assert summary["front_speed"] == pytest.approx(2, rel=0.01)

"""Fits on a coarse mesh, of a cosine that fades at the exact rate diffusion·k²."""

import numpy as np
import pandas as pd
import pytest

import meshes
import spatial
from epifield import InputError, RunError

LENGTH, DIFFUSION, WEEKS = 12.0, 0.8, 6
ZONES = {"West": 0.0, "East": LENGTH / 2}
FIELD = {"by": "field", "length": 30, "deviation": 0.002}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def exact(zone, week):
    """Return the people in one half of a strip that is 3 km wide."""
    k = np.pi / LENGTH
    wave = np.exp(-DIFFUSION * k**2 * 7 * week) / k
    return 3 * (LENGTH / 2 + (wave if zone == "West" else -wave))


@pytest.fixture
def scenario(tmp_path):
    rows = [(zone, 7 * week, exact(zone, week)) for zone in ZONES for week in range(1, WEEKS + 1)]
    pd.DataFrame(rows, columns=["place", "time", "value"]).to_csv(tmp_path / "u.csv", index=False)
    half = LENGTH / 2
    zones = [
        {"name": name, "points": [[x, 0], [x + half, 0], [x + half, 3], [x, 3]]}
        for name, x in ZONES.items()
    ]
    return {
        "model": {"compartments": ["U"], "infected": []},
        "parameters": {"diffusion": 1.0},
        "diffusion": {"U": "diffusion"},
        "initial": {"U": f"1 + cos(pi * x / {LENGTH})"},
        "mesh": {"shape": "rectangle", "bounds": [[0, LENGTH], [0, 3]], "size": 3, "zones": zones},
        "time": {"unit": "days", "end": 42, "step": 1.0},
        "output": {"figures": False},
        "data": {"u": {"kind": "measurement", "of": "U", "deviation": 0.02}},
        "priors": {"diffusion": {"between": [0.2, 5]}},
        "fit": {"data": str(tmp_path / "u.csv"), "draws": 40},
    }


def mode_of(scenario, overrides):
    posterior = spatial.Posterior(scenario, overrides)
    return posterior.parameters(posterior.mode())["diffusion"]


@pytest.mark.slow
def test_the_check_measures_how_far_the_mesh_moves_an_estimate(scenario, tmp_path):
    overrides = {"output.check_convergence": True, "mesh.refine": 2}
    summary = spatial.fit(scenario, tmp_path / "fit", overrides=overrides).summary
    estimate = summary["estimates"]["diffusion"]
    moved = abs(estimate["mode"] - mode_of(scenario, {"mesh.refine": 4})) / estimate["deviation"]
    assert moved > 1
    assert summary["mesh_bias"] == pytest.approx(4 / 3 * moved, rel=0.25)
    assert any("Raise mesh.refine" in warning for warning in summary["warnings"])


@pytest.mark.parametrize("varies", [[], pytest.param(FIELD, marks=pytest.mark.slow)])
def test_a_corrected_coarse_fit_finds_the_mode_of_the_fine_mesh(scenario, varies):
    scenario["priors"]["diffusion"]["varies"] = varies
    assert np.mean(mode_of(scenario, {})) != pytest.approx(DIFFUSION, rel=0.005)
    corrected = mode_of(scenario, {"mesh.refine": 4, "fit.refine": 1})
    assert np.mean(corrected) == pytest.approx(DIFFUSION, rel=0.002)
    assert np.mean(corrected) == pytest.approx(np.mean(mode_of(scenario, {"mesh.refine": 4})), 1e-4)


@pytest.mark.slow
def test_a_forecast_is_corrected_as_its_fit_is(scenario, tmp_path):
    scenario["data"]["u"]["deviation"] = 0.002
    overrides = {"mesh.refine": 4, "fit.refine": 1, "forecast.origins": [14], "forecast.horizon": 1}
    results = spatial.forecast(scenario, tmp_path / "ahead", overrides=overrides)
    paths = pd.read_csv(results.folder / "paths.csv")
    assert paths[paths.place == "West"]["count"].mean() == pytest.approx(exact("West", 3), abs=5e-3)
    assert results.summary["refine_bias"] < 0.1


def test_a_search_that_ends_at_what_the_model_cannot_take_says_so(scenario, tmp_path):
    people = "1e-9 * (diffusion - 0.9)"
    scenario["seeds"] = [{"x": 1, "y": 1, "radius": 3, "compartment": "U", "people": people}]
    with pytest.raises(RunError, match=r"fails at most draws.*seeds\.0\.people: is negative"):
        spatial.fit(scenario, tmp_path / "fit")
    with pytest.warns(UserWarning, match=r"cannot take: seeds\.0\.people: is negative"):
        assert mode_of(scenario, {}) == pytest.approx(0.9, abs=0.02)


def test_a_ready_mesh_cannot_be_made_coarser(scenario, tmp_path):
    meshes.write(meshes.build(**scenario["mesh"]), tmp_path / "strip.msh")
    scenario["mesh"] = {"file": str(tmp_path / "strip.msh")}
    with pytest.raises(InputError, match=r"fit\.refine: "):
        spatial.Posterior(scenario, {"fit.refine": 0.5})

"""What the example `mali-hiv` is meant to show."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spatial

pytestmark = pytest.mark.filterwarnings("ignore:.*[Tt]he mesh")
MESHES = [{"mesh.refine": 0.4, "time.step": 0.5}, pytest.param({}, marks=pytest.mark.slow)]


def test_without_vital_rates_nobody_moves_or_is_lost():
    off = {"birth": 0, "death": 0, "disease_death": 0, "time.end": 20}
    run = spatial.Simulation("mali-hiv", MESHES[0] | off).trajectory
    run.advance()
    assert run.outcome()["cases"] > 1e5
    assert run.state[:4].sum(axis=0) == pytest.approx(run.start[:4].sum(axis=0), rel=1e-11)


@pytest.mark.parametrize("mesh", MESHES, ids=["coarse", "as it is"])
def test_it_is_an_epidemic_of_towns(mesh):
    simulation = spatial.Simulation("mali-hiv", mesh)
    results, stored = simulation.run(), simulation.trajectory.problem.domain.stored
    series, points = results.series, results.points[:, :2]
    ill = series["I"] + series["T"]
    national = ill / (ill + series["L"] + series["S"])
    unaids = pd.read_csv(Path(spatial.__file__).with_name("data") / "mali-hiv-prevalence.csv")
    in_mid_year = 100 * np.interp(unaids.year + 0.5, 1980 + series["time"], national)
    assert in_mid_year == pytest.approx(unaids.prevalence.to_numpy(), abs=0.15)
    assert results.summary["minimum"] >= 0
    assert results.summary["balance_error"] < 1e-10
    assert mesh or results.summary["warnings"] == []

    towns = {town.name: np.array([town.x, town.y]) for town in stored.towns}
    distances = np.linalg.norm(points[:, None] - list(towns.values()), axis=2)
    large = distances.argmin(axis=0)[[town.population > 50_000 for town in stored.towns]]
    on_road = np.unique(stored.array("road_edges"))
    empty = on_road[stored.array("population")[on_road] < 20]
    assert len(empty) > 50
    for year in (20, 30, 45):
        prevalence = results.frame(year)["prevalence"]
        assert prevalence[large].min() > prevalence[empty].max()

    from_bamako, onward = points - towns["Bamako"], towns["Bamako"] - towns["Sikasso"]
    beyond = (from_bamako @ onward > 0) & (np.linalg.norm(from_bamako, axis=1) > 25)
    arrival = results.frame()["arrival_time"]
    assert results.summary["arrival_times"]["Bamako"] < np.nanmin(arrival[beyond])

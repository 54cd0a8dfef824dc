"""The studies of `fit` in benchmarks/, at their smallest."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import coverage, rabies

pytestmark = pytest.mark.slow


def test_a_trial_of_coverage_recovers_its_truth(tmp_path, capsys):
    table = tmp_path / "trials.csv"
    # One trial covers 0% or 100%, and either is a miss.
    assert coverage.main(["--trials", "1", "--set", "fit.draws=40", "--table", str(table)]) == 1
    assert "MISSED" in capsys.readouterr().out
    trial = pd.read_csv(table).iloc[0]
    for name in coverage.JUDGED:
        assert abs(trial[f"{name} error"]) < 3
        assert trial[f"{name} width"] < coverage.WIDEST


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_fitted_front_predicts_towns_that_a_cone_reaches(tmp_path):
    x, y = np.mgrid[20:141:30, 10:101:30].reshape(2, -1)
    months = 28 + np.hypot(x - 5, y - 40) // 4
    dates = [pd.Timestamp("1989-01-01") + pd.DateOffset(months=int(month)) for month in months]
    names = [None, *(f"Town {number}" for number in range(1, len(x)))]
    pd.DataFrame({"place": names, "date": dates, "x": x, "y": y}).to_csv(tmp_path / "towns.csv")
    towns = rabies.read_towns(tmp_path / "towns.csv")
    seen, unseen = towns[towns.fold != 0], towns[towns.fold == 0]
    overrides = {"mesh.towns": rabies.mesh_towns(towns), "priors.growth.varies": []}
    predicted, _ = rabies.by_fitted_front(seen, unseen, overrides, tmp_path)
    assert predicted == pytest.approx(unseen.arrival.to_numpy(), abs=2.5)
    assert rabies.by_constant_speed(seen, unseen).tolist() == pytest.approx(predicted, abs=2.5)

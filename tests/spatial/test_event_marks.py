"""Events in the charts, and the total that a table of weekly rates adds up to."""

import numpy as np
import pytest

import spatial
from spatial._figures import curves

SCENARIO = {
    "model": {"compartments": ["A", "B"], "infected": [], "flows": [{"to": "A", "rate": "v"}]},
    "parameters": {"v": 1.0},
    "initial": {"A": 0, "B": 1},
    "mesh": {"shape": "interval", "bounds": [0, 1], "size": 0.5},
    "time": {"start": "2020-03-01", "end": 20, "unit": "days", "every": 5},
    "output": {"animation": False},
}


def test_events_are_marked_and_no_solid_line_crosses_a_jump(tmp_path, monkeypatch):
    figures, save = [], curves.save_figure
    monkeypatch.setattr(curves, "save_figure", lambda f, path: (figures.append(f), save(f, path)))
    spatial.run(SCENARIO | {"events": [{"time": [7, 15], "from": "A", "share": 0.5}]}, tmp_path)
    axes = figures[0].axes[0]
    assert [segment[0, 0] for segment in axes.collections[0].get_segments()] == [7, 15]
    lines = {line.get_label(): line.get_xdata() for line in axes.lines}
    assert np.isnan(lines["A"]).sum() == 2 and not np.isnan(lines["B"]).any()
    assert [line.get_xdata()[-1] for line in axes.lines if line.get_linestyle() == ":"][-1] == 15


def test_weekly_rates_hold_for_the_weeks_that_end_on_their_dates(tmp_path):
    table = tmp_path / "v.csv"
    table.write_text("week ending,weekly rate\n2020-03-07,7\n2020-03-14,14\n2020-03-21,28\n")
    given = SCENARIO | {"parameters": {"v": {"table": str(table)}}, "output": {"figures": False}}
    results = spatial.run(given, tmp_path / "out")
    assert results.series["A"][-1] == pytest.approx(7 + 14 + 6 * 4)
    assert len(results.summary["warnings"]) == 2

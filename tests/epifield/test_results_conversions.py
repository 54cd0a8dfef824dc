import csv
import datetime
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import pyvista
from matplotlib.figure import Figure

from epifield import InputError, load_results
from epifield._results import Geography, results_in_memory

STORED = Path(__file__).parents[1] / "stored" / "v1"
PLACES = [("town", "a:b:I"), ("zone", "a:b:I"), ("zone", "01001"), ("zone", "=$x_ <b>,\n")]


def on_a_line(start=datetime.date(2020, 2, 22), unit="weeks"):
    series = {"time": [0, 1.5], "I": [1, 2], "date": [3, 4], "front": [5, 6]}
    for number, (kind, place) in enumerate(PLACES):
        series[f"{kind}:{place}:I"] = [10 + number, 20 + number]
    return results_in_memory(
        summary={"title": "<script>"},
        tables={"series": series, "zones": {"name": ["01001", "1e3"], "cases": [1, 2]}},
        times=[0, 1.5],
        points=np.array([0.0, 3, 1]),
        cells=np.array([[0, 2], [2, 1]]),
        frames=[{"x": np.zeros(3), "β": np.zeros(3)}, {"x": np.ones(3), "β": np.array([0, 6, 2])}],
        geography=Geography(start=start, time_unit=unit),
    )


@pytest.fixture(params=["memory", "saved"])
def line(request, tmp_path):
    return on_a_line() if request.param == "memory" else on_a_line().save(tmp_path / "out")


def test_the_series_is_tidy_whatever_the_names(line):
    table = line.to_pandas()
    assert list(table) == ["time", "date", "kind", "place", "I", "date_", "front"]
    assert list(zip(table.kind, table.place, strict=True)) == [("total", "total"), *PLACES] * 2
    assert table["I"].tolist() == [1, 10, 11, 12, 13, 2, 20, 21, 22, 23]
    assert table["front"].dropna().to_dict() == {0: 5, 5: 6}
    assert list(table.date.unique()) == [
        pd.Timestamp("2020-02-22"),
        pd.Timestamp("2020-03-03 12:00"),
    ]
    assert line.to_pandas("zones.csv")["name"].tolist() == ["01001", "1e3"]
    assert "time" in line.series


def test_dates_need_a_start_and_a_known_unit():
    assert "date" not in on_a_line(start=None).to_xarray().coords
    with pytest.warns(UserWarning, match="no dates, since time.unit is 'generation'"):
        assert "date" not in on_a_line(unit="generation").to_xarray().coords


def test_the_dataset_and_the_grid_keep_every_field(line):
    data = line.to_xarray()
    assert (data["x"].values.tolist(), data["x_"].values[-1].tolist()) == ([0, 3, 1], [1, 1, 1])
    assert data["zone_I"].sel(zone="01001", time=1.5) == 22
    assert data["town_I"].sel(town="a:b:I", time=0) == 10
    assert data["date"][-1] == np.datetime64("2020-03-03T12")
    assert line.to_pyvista().integrate_data()["β"] == pytest.approx([9])
    assert not line.to_pyvista(0)["β"].any()


def test_stored_spatial_results_agree_with_their_files():
    results = load_results(STORED / "spatial-results")
    table, data = results.to_pandas().set_index(["kind", "place"]), results.to_xarray()
    with (results.folder / "series.csv").open(encoding="utf-8") as file:
        written = [float(row["town:B & C:I"]) for row in csv.DictReader(file)]
    assert table["I"][table.index == ("town", "B & C")].tolist() == written
    assert data["town_I"].sel(town="B & C").values.tolist() == written
    assert data["I"].dims == ("time", "node")
    grid = results.to_pyvista()
    assert grid.integrate_data()["I"] == pytest.approx([float(data["total_I"][-1])])
    assert (grid.user_dict["zones"], (grid["zone"] < 0).sum()) == (["West"], 95)


def test_stored_structured_results_are_in_load(tmp_path):
    results = load_results(STORED / "structured-results")
    data = results.to_xarray()
    assert data["I"].integrate("load").values == pytest.approx(results.series["I"], rel=0.01)
    assert results.to_pandas()["I"].tolist() == results.series["I"].tolist()
    assert results.plot("I").axes[0].get_xlabel() == "load"
    with pytest.raises(InputError, match="needs a map, and this model is in load"):
        results.to_geotiff(tmp_path / "I.tif", "I")


def test_an_unfinished_run_whose_series_lags(tmp_path):
    folder = shutil.copytree(STORED / "spatial-results", tmp_path / "run")
    for name in ("summary.json", "zones.csv", "towns.csv"):
        (folder / name).unlink()
    (folder / "series.csv").write_bytes((folder / "series.csv").read_bytes()[:-9])
    results = load_results(folder)
    assert np.isnan(results.to_xarray()["total_I"]).values.tolist() == [False, False, True]
    assert results.to_pandas()["time"].max() == 2
    assert "not finished" in results._repr_html_()
    assert [line.get_label() for line in results.plot().axes[0].lines] == ["S", "I", "R"]


def test_plots_draw_the_values_and_leave_pyplot_alone(line):
    import matplotlib.pyplot as pyplot

    before = pyplot.get_fignums()
    figure = line.plot(place=PLACES[-1][1])
    assert figure.axes[0].lines[0].get_ydata().tolist() == [13, 23]
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert line.plot(place="zone:a:b:I").axes[0].lines[0].get_ydata().tolist() == [11, 21]
    ax = Figure().add_subplot()
    assert line.plot("β", ax=ax) is None
    assert np.array(ax.collections[0].get_segments()).tolist() == [
        [[0, 0], [1, 2]],
        [[1, 2], [3, 6]],
    ]
    assert pyplot.get_fignums() == before
    assert "<script>" not in line._repr_html_()
    assert "&lt;script&gt;" in line._repr_html_()


@pytest.mark.parametrize(("field", "frame"), [("I", 1), ("arrival_time", -1), ("arrival_time", 0)])
def test_a_map_shows_its_frame(field, frame):
    results = load_results(STORED / "spatial-results")
    figure = results.plot(field, frame)
    assert figure._repr_png_()
    assert figure.axes[0].get_title() == f"{field}, t = {results.times[frame]:g}"
    if field == "I":
        assert figure.axes[1].get_ylim()[1] == pytest.approx(results.frame(frame)["I"].max())


def test_a_solid_is_drawn_as_its_middle_section():
    box = pyvista.ImageData(dimensions=(3, 3, 3)).triangulate()
    points, cells = np.array(box.points), box.cell_connectivity.reshape(-1, 4)
    frames = [{"u": points[:, 0] + 10 * points[:, 2]}]
    results = results_in_memory(
        summary={}, tables={}, times=[0], points=points, cells=cells, frames=frames
    )
    assert results.plot().axes[1].get_ylim() == pytest.approx((10, 12))
    assert results.to_pyvista().volume == pytest.approx(8)
    assert set(results.to_xarray().coords) == {"time", "x", "y", "z", "cells"}


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda results: results.plot("gamma"), "there is no field 'gamma'"),
        (lambda results: results.plot(["I"]), "For curves, give curves="),
        (lambda results: results.plot("β", place="01001"), "but not both"),
        (lambda results: results.plot(place="a:b:I"), "any of town:a:b:I, zone:a:b:I"),
        (lambda results: results.to_pyvista(1.5), "whole number from -2 to 1"),
        (lambda results: results.to_pandas("zone"), "Did you mean 'zones'"),
        (lambda results: results.to_geopackage("x.gpkg"), "two dimensions, and this one has 1"),
    ],
)
def test_what_does_not_apply_is_explained(line, ask, message):
    with pytest.raises(InputError, match=message):
        ask(line)


def test_reading_results_imports_nothing_heavy():
    code = "import sys, epifield; epifield.load_results(sys.argv[1]).frame(); print(*sys.modules)"
    command = [sys.executable, "-c", code, STORED / "spatial-results"]
    loaded = subprocess.check_output(command, text=True, timeout=120).split()
    assert "h5py" in loaded
    assert not {"pandas", "xarray", "pyvista", "matplotlib", "rasterio", "spatial"} & set(loaded)

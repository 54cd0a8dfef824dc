import datetime
import itertools
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import pyvista

from epifield import InputError, load_results
from epifield._results import (
    FieldWriter,
    Geography,
    ResultsFolder,
    results_in_memory,
    write_summary,
)

STORED = Path(__file__).parents[1] / "stored" / "v1"
POINTS = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
CELLS = np.array([[0, 1, 2], [0, 2, 3]])
READINGS = {
    "summary": lambda results: results.summary["cases"],
    "series": lambda results: results.series["I"][-1],
    "table": lambda results: results.table("zones")["cases"][0],
    "times": lambda results: results.times[-1],
    "points": lambda results: results.points.max(),
    "frame": lambda results: results.frame()["I"][0],
    "field": lambda results: results.field("I")[-1, 0],
}


def run(value, **changes):
    """Results in which each of READINGS gives `value`."""
    parts = {
        "summary": {"cases": np.float64(value), "R0": np.nan, "versions": {"petsc": "3"}},
        "tables": {
            "series": {"time": [0, value], "I": [0, value]},
            "zones": lambda: {"name": ["01001", "=b"], "cases": [value, None]},
        },
        "times": [0, value],
        "points": POINTS * value,
        "cells": CELLS,
        "frames": [{"I": np.zeros(4)}, {"I": np.full(4, value)}],
        "geography": Geography(None, ["01001", "=b"], np.arange(2), (), datetime.date(2020, 1, 1)),
    }
    return results_in_memory(**parts | changes)


def test_memory_and_its_saved_folder_read_alike(tmp_path):
    def add_files(folder):
        folder.file("note.txt").write_text(str(load_results(folder.path).summary["cases"]))

    held = run(2.0, add_files=add_files)
    saved = held.save(tmp_path / "out")
    assert (held.folder, saved.folder) == (None, tmp_path / "out")
    assert [read(held) for read in READINGS.values()] == [2.0] * len(READINGS)
    assert [read(saved) for read in READINGS.values()] == [2.0] * len(READINGS)
    assert held.summary == saved.summary
    assert (saved.summary["R0"], saved.summary["versions"]["petsc"]) == (None, "3")
    np.testing.assert_equal(held.table("zones.csv"), saved.table("zones"))
    np.testing.assert_array_equal(held.points, saved.points, strict=True)
    np.testing.assert_array_equal(held.cells, saved.cells, strict=True)
    assert (tmp_path / "out" / "note.txt").read_text() == "2.0"
    paraview = pyvista.get_reader(tmp_path / "out" / "fields.xdmf")
    assert paraview.time_values == [0, 2]
    with pytest.raises(InputError, match="holds earlier results"):
        held.save(tmp_path / "out")


def test_tables_are_made_once_and_users_cannot_change_what_runs_share():
    calls, points, column = [], np.zeros((4, 3)), np.zeros(2)
    tables = {"series": lambda: calls.append(1) or {"I": column}}
    results = run(1.0, tables=tables, points=points)
    assert not calls
    for array in (results.points, results.series["I"], results.frame(0)["I"]):
        array += 1
    assert not (points.any() or results.table("series")["I"].any() or results.frame(0)["I"].any())
    assert calls == [1]
    with pytest.raises(InputError, match=r"no table 'serie'\. Did you mean 'series'"):
        results.table("serie")


@pytest.mark.parametrize("first", [None, *READINGS])
@pytest.mark.parametrize("writer", ["same clock", "no mark"])
def test_an_overwritten_folder_never_gives_the_other_run(tmp_path, first, writer):
    run(1.0).save(tmp_path)
    mark, mesh = tmp_path / ".epifield-run", tmp_path / "fields" / "mesh.h5"
    os.utime(mesh, (0, 0))
    old, old_mark = load_results(tmp_path), mark.read_text()
    if first:
        READINGS[first](old)
    run(2.0).save(tmp_path, overwrite=True)
    if writer == "same clock":
        os.utime(mesh, (0, 0))
    else:
        mark.write_text(old_mark)
    for read in itertools.chain(READINGS.values(), READINGS.values()):
        try:
            assert read(old) == 1.0
        except InputError as error:
            assert "overwritten, resumed or moved" in str(error)
    with pytest.raises(InputError, match="overwritten"):
        old.save(tmp_path / "copy")
    assert not (tmp_path / "copy").exists()


def test_a_resumed_folder_is_refused_but_one_that_was_only_checked_is_not(tmp_path):
    old = run(1.0).save(tmp_path)
    ResultsFolder.check(tmp_path, overwrite=True)
    assert old.frame()["I"][0] == 1
    with ResultsFolder(tmp_path, resume=True) as folder:
        folder.remove("summary.json")
    with pytest.raises(InputError, match="resumed"):
        old.table("series")


def test_a_run_that_is_going_on_stays_readable(tmp_path):
    with ResultsFolder(tmp_path) as folder:
        writer = FieldWriter(folder, POINTS, CELLS, frames=40)
        writer.write(0, {"I": np.zeros(4)})
        early = load_results(tmp_path)
        folder.file("series.csv").write_text("time,I\n0,10\n1,2")
        assert early.table("series")["I"].tolist() == [10]
        for time in range(1, 40):
            writer.write(time, {"I": np.full(4, time)})
        write_summary(folder, {"cases": 39})
    assert early.frame()["I"][0] == early.summary["cases"] == 39


@pytest.mark.parametrize("name", ["spatial-results", "structured-results"])
def test_a_folder_saves_a_copy_of_its_own_files_but_not_over_itself(tmp_path, name):
    shutil.copytree(STORED / name, tmp_path / "a")
    (tmp_path / "a" / "mine.txt").write_text("mine")
    results = load_results(tmp_path / "a")
    with pytest.raises(InputError, match="are read from this folder"):
        results.save(tmp_path / "a" / "fields" / "..", overwrite=True)
    results.save(tmp_path / "b")

    def files(folder):
        return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("[!.]*.*")}

    assert files(tmp_path / "b") == files(STORED / name)

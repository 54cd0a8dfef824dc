import csv
import json

import meshio
import numpy as np
import pytest

from epifield import InputError, load_results
from epifield._results import FieldWriter, ResultsFolder, write_summary, write_table

ODD = ["=1+1", 'a "b" & <c>', "'quoted", "-x", "Ségou,\nline"]


def test_frames_open_in_meshio_while_they_are_written_and_after_a_move(tmp_path):
    with ResultsFolder(tmp_path / "a") as folder:
        writer = FieldWriter(folder, np.arange(3.0), np.array([[0, 1], [1, 2]]), frames=70)
        for frame in range(70):
            writer.write(frame / 10, {ODD[1]: np.full(3, frame), "u": np.arange(3.0) * frame})
            if frame % 23 == 0:
                assert load_results(tmp_path / "a").frame()["u"].tolist() == [0, frame, 2 * frame]
    (tmp_path / "a").rename(tmp_path / "b")
    with meshio.xdmf.TimeSeriesReader(tmp_path / "b" / "fields.xdmf") as reader:
        points, cells = reader.read_points_cells()
        frames = [reader.read_data(frame) for frame in range(reader.num_steps)]
    assert points[:, 0].tolist() == [0, 1, 2]
    assert cells[0].type == "line"
    assert [(time, data[ODD[1]][0]) for time, data, _ in frames] == [(k / 10, k) for k in range(70)]


def test_text_stays_text_in_tables(tmp_path):
    with ResultsFolder(tmp_path) as folder:
        write_table(folder.file("t.csv"), ["name", "=n"], [[name, -1.5] for name in ODD])
        write_summary(folder, {"nothing": float("nan"), "count": np.int64(3)})
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        assert not any(row[0].startswith(("=", "-")) for row in csv.reader(file))
    results = load_results(tmp_path)
    assert results.table("t")["name"].tolist() == ODD
    assert results.table("t")["=n"].tolist() == [-1.5] * len(ODD)
    assert (results.summary["nothing"], results.summary["count"]) == (None, 3)


def test_files_that_are_not_ours_are_left_alone(tmp_path):
    (tmp_path / "out").mkdir()
    for name in ("precious.txt", "out/map.png"):
        (tmp_path / name).write_text("mine")
    (tmp_path / "out" / ".epifield-files").write_text("../precious.txt\n")
    with (
        ResultsFolder(tmp_path / "out", overwrite=True) as folder,
        pytest.raises(InputError, match="did not write this file"),
    ):
        folder.file("map.png")
    (tmp_path / "out" / "scenario.toml").write_text("mine")
    with pytest.raises(InputError, match=r"scenario\.toml: epifield did not write"):
        ResultsFolder(tmp_path / "out", overwrite=True)
    assert {file.read_text() for file in tmp_path.rglob("[!.]*.*")} == {"mine"}


def test_what_is_not_readable_is_named(tmp_path):
    with pytest.raises(InputError, match="not a results folder"):
        load_results(tmp_path)
    (tmp_path / "fields.xdmf").write_text("<Xdmf")
    with pytest.raises(InputError, match=r"fields\.xdmf: damaged"):
        load_results(tmp_path).frame()
    (tmp_path / "summary.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match="newer epifield"):
        load_results(tmp_path)

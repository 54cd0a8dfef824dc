import json
import subprocess
import sys

import meshio
import numpy as np
import pytest
import shapely
from PIL import Image

import meshes
from epifield import InputError
from meshes._command import main


def run(folder, *arguments):
    command = [sys.executable, "-m", "meshes", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


def test_a_country_becomes_a_mesh_a_report_and_a_picture(tmp_path, integral):
    done = run(tmp_path, "--country", "sn", "--roads", "schematic", "--out", "new/senegal.msh")
    assert (done.returncode, done.stderr) == (0, "")
    report = json.loads((tmp_path / "new/region.json").read_bytes())
    mesh = meshes.read(tmp_path / "new/senegal.msh")
    assert report["format_version"] == 1
    assert report["area_km2"] == pytest.approx(integral(mesh, 1.0).sum())
    assert report["area_km2"] == pytest.approx(196_224.3, rel=0.001)
    assert report["nodes"] == len(meshio.read(tmp_path / "new/senegal.msh", "gmsh").points)
    assert report["notes"] and all(note in done.stdout for note in report["notes"])
    assert np.asarray(Image.open(tmp_path / "new/senegal.png").convert("L")).std() > 20


def test_bad_input_gets_one_message_and_writes_nothing(tmp_path):
    done = run(tmp_path, "--country", "Senegl")
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1
    assert "Did you mean 'Senegal'" in done.stderr
    assert not list(tmp_path.iterdir())


def test_flags_and_settings_match_the_api(geojson, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [shapely.LineString([(-40, y), (40, y)]) for y in (10, 30)]
    geojson("roads", lines, kind=['$a_"&<', "track"])
    flags = "--shape rectangle --bounds -50 50 0 40 --roads roads.geojson --road-width 4 --size 8"
    settings = ["roads.class=kind", "road_width.track=6"]
    main([*flags.split(), "--population", "1e4", *(f"--set={s}" for s in settings)])
    expected = meshes.build(
        shape="rectangle",
        bounds=[[-50, 50], [0, 40]],
        roads={"file": "roads.geojson", "class": "kind"},
        road_width={"default": 4, "track": 6},
        size=8,
        population=1e4,
    )
    written = meshes.read("region.msh")
    assert np.array_equal(written.points, expected.points)
    assert written.report == expected.report
    assert written.road_classes == ['$a_"&<', "track"]


@pytest.mark.parametrize("name", ["region.msh", "region.png"])
def test_nothing_is_overwritten_unless_asked(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text("mine")
    flags = ["--shape", "interval", "--bounds", "0", "1"]
    with pytest.raises(InputError, match="--overwrite"):
        main(flags)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    main([*flags, "--overwrite"])
    assert meshes.read("region.msh").report["length_km"] == pytest.approx(1)


def test_the_countries_are_listed(capsys):
    main(["--list-countries"])
    assert "\nMali\n" in capsys.readouterr().out

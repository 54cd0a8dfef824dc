"""Results that have been moved open in ParaView, PyVista and meshio, with the right values."""

import json
import os
import shutil

import meshio
import numpy as np
import pytest
import pyvista
from PIL import Image

import spatial
import structured
from epifield import load_results

TOWN = "Sé'g\"ou {x} $\\ & <b>"
DECAY = {
    "model": {
        "compartments": ["I", "R"],
        "infected": ["I"],
        "flows": [{"from": "I", "to": "R", "rate": "0.5 * I"}],
    },
    "initial": {"I": "1 + x", "R": 1},
    "time": {"end": 1.0, "every": 0.25, "step": 0.005, "unit": "{days}"},
    "output": {"figures": False},
}
MESHES = {
    "line": {"shape": "interval", "bounds": [0, 20], "size": 1},
    "map": {
        "shape": "rectangle",
        "bounds": [[0, 20], [0, 10]],
        "size": 1.5,
        "roads": [[[2, 5], [18, 5]]],
        "road_width": 2,
        "towns": [{"name": TOWN, "x": 4, "y": 5, "population": 100, "radius": 1}],
    },
    "solid": {"shape": "box", "bounds": [[0, 4], [0, 2], [0, 2]], "size": 1},
}
READ_IN_PARAVIEW = """
import json, sys
from paraview import servermanager, simple

found = {}
for path in sys.argv[1:]:
    reader, frames = simple.XDMFReader(FileNames=[path]), []
    for time in reader.TimestepValues:
        reader.UpdatePipeline(time)
        grid = servermanager.Fetch(reader)
        nodes, values = range(grid.GetNumberOfPoints()), grid.GetPointData().GetArray("I")
        x = [grid.GetPoint(node)[0] for node in nodes]
        frames.append([time, grid.GetNumberOfCells(), x, [values.GetValue(k) for k in nodes]])
    found[path] = frames
with open("paraview.json", "w") as file:
    json.dump(found, file)
"""


def needs(*programs):
    absent = [program for program in programs if shutil.which(program) is None]
    return pytest.mark.skipif(bool(absent) and not os.environ.get("CI"), reason=f"no {absent}")


@pytest.fixture(scope="module")
def moved(tmp_path_factory):
    root = tmp_path_factory.mktemp("viewers")
    for name, mesh in MESHES.items():
        spatial.run({**DECAY, "mesh": mesh}, root / "written" / name)
    short = {"time.end": 2, "time.every": 1, "output.figures": False}
    structured.run("scrapie", root / "written" / "load", overrides=short)
    structured.run("sil", root / "written" / "age", overrides=short)
    return (root / "written").rename(root / "moved résultats")


def check(folder, frames):
    """Each frame is its time, the number of cells, and x and I at the nodes."""
    results = load_results(folder)
    spatial_run = folder.name in MESHES
    assert [frame[0] for frame in frames] == ([0, 0.25, 0.5, 0.75, 1] if spatial_run else [0, 1, 2])
    for (time, cells, x, infected), stored in zip(frames, results.field("I"), strict=True):
        assert cells == len(results.cells)
        np.testing.assert_allclose(x, results.points[:, 0], rtol=1e-6)
        np.testing.assert_array_equal(infected, stored)
        if spatial_run:
            np.testing.assert_allclose(infected, (1 + np.array(x)) * np.exp(-time / 2), rtol=1e-5)
    if not spatial_run:
        total = np.trapezoid(frames[-1][3], frames[-1][2])
        assert total == pytest.approx(results.summary["totals"]["I"], rel=0.02)


def test_meshio(moved):
    for folder in moved.iterdir():
        with meshio.xdmf.TimeSeriesReader(folder / "fields.xdmf") as reader:
            points, (block,) = reader.read_points_cells()
            steps = [reader.read_data(step) for step in range(reader.num_steps)]
        check(folder, [(time, len(block), points[:, 0], data["I"]) for time, data, _ in steps])


def test_pyvista(moved):
    for folder in moved.iterdir():
        reader, frames = pyvista.get_reader(folder / "fields.xdmf"), []
        for time in reader.time_values:
            reader.set_active_time_value(time)
            grid = reader.read()
            frames.append((time, grid.n_cells, grid.points[:, 0].copy(), grid["I"].copy()))
        check(folder, frames)


@needs("pvpython")
def test_paraview(moved, shell, tmp_path):
    (tmp_path / "read.py").write_text(READ_IN_PARAVIEW)
    shell("pvpython", "read.py", *moved.glob("*/fields.xdmf"))
    found = json.loads((tmp_path / "paraview.json").read_text())
    assert len(found) == 5
    for folder in moved.iterdir():
        check(folder, found[str(folder / "fields.xdmf")])


def test_overlays_lie_where_they_should(moved):
    overlays = moved / "map" / "overlays"
    lengths = {
        name: pyvista.read(overlays / f"{name}.vtu").compute_cell_sizes()["Length"].sum()
        for name in ("border", "roads")
    }
    assert lengths == pytest.approx({"border": 60, "roads": 16}, rel=0.01)
    towns = meshio.read(overlays / "towns.vtu")
    assert towns.points.tolist() == [[4, 5, 0]]
    names = [town["name"] for town in json.loads((overlays / "view.json").read_text())["towns"]]
    assert [names[number] for number in towns.point_data["town"]] == [TOWN]


@needs("pvpython", "xvfb-run")
@pytest.mark.parametrize(
    "name", ["map", *(pytest.param(name, marks=pytest.mark.slow) for name in ("line", "solid"))]
)
def test_the_view_script_draws_the_field(moved, shell, tmp_path, name):
    # ParaView connects twice, and Xvfb would be restarting in between.
    done = shell(
        "xvfb-run", "-a", "-s", "-noreset", "pvpython", moved / name / "view.py", "picture.png"
    )
    assert "ERR" not in done.stdout + done.stderr
    saturation = np.asarray(Image.open(tmp_path / "picture.png").convert("HSV"))[..., 1]
    assert (saturation > 90).mean() > (0.001 if name == "line" else 0.1)


@needs("paraview", "xvfb-run")
@pytest.mark.slow
def test_the_view_script_works_in_the_application(moved, shell, tmp_path):
    shutil.copytree(moved / "map", tmp_path / "a folder")
    with (tmp_path / "a folder/view.py").open("a") as script:
        script.write(
            "print(*(name for name, _ in simple.GetSources()), file=open('sources', 'w'))\n"
        )
        script.write("os._exit(0)\n")
    command = ["xvfb-run", "-a", "-s", "-noreset", "paraview", "--dr", "--script=a folder/view.py"]
    done = shell(*command, env={"XDG_CONFIG_HOME": str(tmp_path)})
    assert "ERR" not in done.stdout + done.stderr
    assert {"fields", "border", "roads", "towns"} <= set((tmp_path / "sources").read_text().split())

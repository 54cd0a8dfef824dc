"""The commands, the Python API and what they write."""

import json
import shutil
import subprocess
import sys

import meshio
import numpy as np
import pytest
from PIL import Image

import epifield
import structured
from structured._cli import main

QUICK = {"time.end": 6.5, "time.every": 2, "output.figures": False}


@pytest.fixture(scope="module")
def sil(tmp_path_factory):
    overrides = QUICK | {"title": "=<$a$> & 'b'", "output.figures": True}
    return structured.run("sil", tmp_path_factory.mktemp("sil"), overrides=overrides)


def test_a_run_writes_the_common_results(sil):
    summary, series = sil.summary, sil.series
    assert sil.times.tolist() == series["time"].tolist() == [0, 2, 4, 6, 6.5]
    assert summary["totals"] == {name: series[name][-1] for name in "SIL"}
    assert summary["minimum"] >= 0 and summary["balance_error"] < 1e-12
    assert summary["error_estimate"] < 1e-4
    assert summary["R0"] == pytest.approx(1.4888746)
    assert summary["nodes"] == len(sil.points) and summary["ranks"] == 1
    assert summary["cases"] == pytest.approx(np.trapezoid(series["incidence"], sil.times), rel=0.01)
    for name in "SIL":
        totals = np.trapezoid(sil.field(name), sil.points[:, 0])
        assert totals == pytest.approx(series[name], rel=1e-4)
    assert sil.frame()["S"][0] == pytest.approx(series["uninfected_newborns"][-1], rel=1e-3)
    for figure in ("totals", "surfaces", "newborns"):
        assert np.array(Image.open(sil.folder / f"{figure}.png")).std() > 10


def test_meshio_and_pyvista_open_a_folder_that_has_moved(sil, tmp_path):
    import pyvista

    path = shutil.copytree(sil.folder, tmp_path / "moved") / "fields.xdmf"
    with meshio.xdmf.TimeSeriesReader(path) as reader:
        assert reader.read_points_cells()[1][0].type == "line"
        np.testing.assert_array_equal(reader.read_data(4)[1]["I"], sil.frame()["I"])
    reader = pyvista.get_reader(path)
    reader.set_active_time_value(6.5)
    mesh = reader.read()
    assert mesh.n_cells == len(sil.cells) and mesh.bounds[:2] == (0, 80)
    np.testing.assert_array_equal(mesh["I"], sil.frame()["I"])


@pytest.mark.skipif(not shutil.which("pvpython"), reason="needs ParaView")
def test_paraview_opens_it(sil, tmp_path):
    (tmp_path / "open.py").write_text(
        "import sys\nfrom paraview.simple import *\n"
        "source = Xdmf3ReaderT(FileName=[sys.argv[1]])\nsource.UpdatePipeline(6.5)\n"
        "print([len(source.TimestepValues), source.PointData['I'].GetRange()[1]])\n"
    )
    command = [shutil.which("pvpython"), tmp_path / "open.py", sil.folder / "fields.xdmf"]
    done = subprocess.run(
        command, env={"PATH": "/usr/bin:/bin"}, capture_output=True, text=True, timeout=200
    )
    assert json.loads(done.stdout.splitlines()[-1]) == [5, pytest.approx(sil.frame()["I"].max())]


@pytest.mark.parametrize("example", ["scrapie-seasonal", "sil-mali"])
def test_the_stored_scenario_gives_the_same_result(example, tmp_path):
    first = structured.run(structured.load(example, QUICK), tmp_path / "first")
    again = structured.run(first.folder / "scenario.toml", tmp_path / "again")
    assert again.summary == first.summary
    with pytest.raises(epifield.InputError, match="earlier results"):
        structured.run(example, first.folder, overrides=QUICK)


def test_a_table_is_found_beside_its_scenario(write, tmp_path):
    write("age,rate\n0+,0.5\n", "deaths.csv")
    text = 'model = "age"\n[parameters]\nmax_age = 90\nrecruitment = 1\n'
    path = write(text + 'mortality = { table = "deaths.csv" }\n', "own.toml")
    results = structured.analyse(path, tmp_path / "out", overrides={"output.figures": False})
    assert results.summary["life_expectancy"] == pytest.approx(2)


def test_a_python_function_runs_but_is_not_stored(tmp_path):
    scenario = structured.load("scrapie", QUICK | {"parameters.transmission": lambda i: 0.04})
    results = structured.run(scenario, tmp_path, overrides={"parameters.influx": 7})
    assert results.summary["R0"] == pytest.approx(1.1743647)
    with pytest.raises(epifield.InputError, match=r"transmission: this was a Python function"):
        structured.load(tmp_path / "scenario.toml")


def test_merged_cells_keep_their_people(tmp_path):
    results = structured.run(
        "sil", tmp_path, overrides=QUICK | {"output.nodes": 42, "time.step": 0.1}
    )
    assert len(results.points) == 42
    assert 2 * results.frame()["I"][1:-1].sum() == pytest.approx(results.summary["totals"]["I"])


def test_analyse_draws_a_bifurcation_diagram(tmp_path, capsys):
    settings = ["parameter=influx", "from=3", "to=9", "points=4"]
    main(
        [
            "analyse",
            "scrapie",
            "--out",
            str(tmp_path),
            *(f"--set=bifurcation.{s}" for s in settings),
        ]
    )
    assert "1.6776638" in capsys.readouterr().out
    results = epifield.load_results(tmp_path)
    assert results.summary["equilibrium"] == pytest.approx({"S": 15.283768, "I": 6.607222})
    assert results.summary["bifurcation"]["thresholds"] == [pytest.approx(10 / 1.6776638)]
    table = results.table("bifurcation")
    stable = table["stability"] == "stable"
    assert table["kind"][stable].tolist() == ["disease-free"] * 2 + ["endemic"] * 2
    assert table["I"][stable][2] == pytest.approx(1.700056)
    total = np.trapezoid(results.frame()["I_endemic"], results.points[:, 0])
    assert total == pytest.approx(6.607222, rel=1e-3)
    assert {"analysis.png", "bifurcation.png"} <= {path.name for path in tmp_path.iterdir()}


def test_a_function_is_swept_by_a_factor(tmp_path):
    sweep = {"bifurcation": {"parameter": "contacts", "from": 0.5, "to": 1, "points": 2}}
    summary = structured.analyse("sil", tmp_path, overrides=QUICK | sweep).summary
    assert summary["bifurcation"]["is_factor"]
    assert summary["bifurcation"]["thresholds"] == [pytest.approx(1 / 1.4888746)]


def test_examples_are_listed_and_printed(capsys):
    main(["example"])
    names = {line.split()[0] for line in capsys.readouterr().out.splitlines()}
    assert {"flock-1", "flock-2", "flock-3", "scrapie", "sil", "sil-mali"} <= names
    main(["example", "sil"])
    assert "return_rate = 0.1" in capsys.readouterr().out


def command(arguments, folder):
    """Run `python -m structured` where the spatial stack cannot be imported."""
    script = (
        "import runpy, sys\n"
        "absent = ['dolfinx', 'mpi4py', 'petsc4py', 'gmsh', 'meshes', 'spatial']\n"
        "sys.modules.update(dict.fromkeys(absent))\n"
        "runpy.run_module('structured', run_name='__main__')\n"
    )
    return subprocess.run(
        [sys.executable, "-c", script, *arguments],
        cwd=folder, capture_output=True, text=True, timeout=200,
    )  # fmt: skip


@pytest.mark.parametrize(
    ("arguments", "folder"),
    [(["run", "flock-1"], "flock-1"), (["analyse", "sil"], "sil-analysis")],
)
def test_the_commands_need_no_finite_elements(arguments, folder, tmp_path):
    done = command(arguments, tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert epifield.load_results(tmp_path / "results" / folder).summary["equilibrium"]["S"] > 0


def test_bad_input_exits_with_2_and_one_line(tmp_path):
    done = command(["run", "scrapie", "--set", "parameters.influx=-1"], tmp_path)
    assert done.returncode == 2
    assert done.stderr == "error: scrapie: parameters.influx: cannot be negative, but is -1.\n"
    assert not any(tmp_path.iterdir())

import pytest

import spatial
from spatial._scenario.loading import EXAMPLES

NAMES = sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def test_examples_are_listed_once_under_mpi(shell):
    listed = shell("python", "-m", "spatial", "example", ranks=2).stdout.splitlines()
    assert sorted(line.split()[0] for line in listed) == NAMES


def test_a_printed_example_is_the_example_in_any_locale(shell, tmp_path):
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    for name in ("mali", "ring-road"):
        printed = shell("python", "-m", "spatial", "example", name.upper(), env=ascii_only).stdout
        (tmp_path / "mine.toml").write_text(printed, encoding="utf-8")
        assert spatial.load(tmp_path / "mine.toml") == spatial.load(name)


@pytest.mark.parametrize("name", NAMES)
def test_every_example_loads_and_has_a_title(name):
    assert spatial.load(name).title


def test_usage_is_printed_once_under_mpi(shell):
    assert shell("python", "-m", "spatial", "run", ranks=2, code=2).stderr.count("usage:") == 1


def test_a_region_that_is_set_replaces_the_examples_own(tmp_path):
    on_file = spatial.load("mali", {"mesh.file": tmp_path / "region.msh"}).mesh
    assert (on_file.country, on_file.roads, on_file.size) == (None, None, None)
    on_outline = spatial.load("mali", {"mesh.boundary": tmp_path / "border.shp"}).mesh
    assert (on_outline.country, on_outline.roads, on_outline.size) == (None, "schematic", 20)


def test_a_solver_that_cannot_be_imported_gives_no_traceback(shell, tmp_path):
    (tmp_path / "dolfinx.py").write_text('raise ImportError("libpetsc.so: cannot open")')
    failed = shell("python", "-m", "spatial", "run", "tilted", code=1)
    assert failed.stderr.startswith("error: ImportError: libpetsc.so")
    assert "Traceback" not in failed.stderr

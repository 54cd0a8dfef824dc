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

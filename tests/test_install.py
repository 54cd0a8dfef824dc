"""What an installation holds. scripts/check_install.sh makes real ones, which needs the network."""

import re
import shutil
import sys
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PACKAGES = ("epifield", "meshes", "spatial", "structured")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
WITHOUT_DOLFINX = """
import runpy, sys
sys.modules.update(dict.fromkeys(["dolfinx", "gmsh", "mpi4py", "petsc4py", "meshes", "spatial"]))
runpy.run_module("structured", run_name="__main__")
"""


def test_the_lock_pins_every_dependency_and_theirs():
    lines = (ROOT / "requirements.lock").read_text().splitlines()[1:]
    assert [line for line in lines if not re.fullmatch(r"[\w.-]+==[\w.]+", line)] == []
    pins = {canonicalize_name(name): pin for name, pin in (line.split("==") for line in lines)}
    pending = [
        (text, "") for text in PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]
    ]
    seen = set()
    while pending:
        text, extra = pending.pop()
        needed = Requirement(text)
        if needed.marker is None or needed.marker.evaluate({"extra": extra}):
            name = canonicalize_name(needed.name)
            assert pins.get(name, "0") in needed.specifier and name in pins, text
            for extra in {"", *needed.extras}:
                if (name, extra) not in seen:
                    seen.add((name, extra))
                    pending += [(text, extra) for text in metadata.requires(name) or []]


def test_the_wheel_holds_every_file_of_the_packages(shell, tmp_path):
    source = tmp_path / "source"
    for package in PACKAGES:
        shutil.copytree(
            ROOT / package, source / package, ignore=shutil.ignore_patterns("__pyc*", ".*")
        )
    files = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools import build_meta; build_meta.build_wheel('..')"
    shell(sys.executable, "-c", build, cwd=source)
    with zipfile.ZipFile(next(tmp_path.glob("epifield-*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == files


def test_structured_needs_no_dolfinx_mpi_or_gmsh(shell, tmp_path):
    arguments = ["run", "scrapie", "--set", "time.end=1", "--set", "output.figures=false"]
    shell(sys.executable, "-c", WITHOUT_DOLFINX, *arguments, "--out", "out")
    assert (tmp_path / "out/summary.json").exists()


def test_a_users_folder_of_meshes_does_not_hide_the_package(shell, tmp_path):
    (tmp_path / "meshes").mkdir()
    assert "Mali" in shell("python", "-c", "import meshes; print(meshes.countries())").stdout

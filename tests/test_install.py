"""What an installation holds. scripts/check_install.sh makes real ones, which needs the network."""

import ast
import re
import shutil
import sys
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

ROOT = Path(__file__).parents[1]
PACKAGES = ("epifield", "meshes", "spatial", "structured")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
DOLFINX_WHEEL = "dolfinx-solver-real"
DECLARED = {
    canonicalize_name(need.name): need for need in map(Requirement, PROJECT["dependencies"])
}
# Modules that a declared package brings, in the versions that it must have.
BROUGHT_BY = {"pydantic_core": "pydantic"} | dict.fromkeys(
    ["basix", "dolfinx", "ffcx", "mpi4py", "petsc4py", "slepc4py", "ufl"], DOLFINX_WHEEL
)
WITHOUT_DOLFINX = """
import runpy, sys
sys.modules.update(dict.fromkeys(["dolfinx", "gmsh", "mpi4py", "petsc4py", "meshes", "spatial"]))
sys.modules["fcntl"] = None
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


def test_structured_needs_no_dolfinx_mpi_gmsh_or_fcntl(shell, tmp_path):
    arguments = ["run", "scrapie", "--set", "time.end=1", "--set", "output.figures=false"]
    shell(sys.executable, "-c", WITHOUT_DOLFINX, *arguments, "--out", "out")
    assert (tmp_path / "out/summary.json").exists()


def test_a_users_folder_of_meshes_does_not_hide_the_package(shell, tmp_path):
    (tmp_path / "meshes").mkdir()
    assert "Mali" in shell("python", "-c", "import meshes; print(meshes.countries())").stdout


@pytest.mark.parametrize("own", ["meshes.py", "epifield.py", "meshes/__init__.py"])
@pytest.mark.parametrize("command", [("spatial", "example"), ("spatial.mali", "--help")])
def test_a_users_module_that_hides_a_package_is_named_and_not_run(shell, tmp_path, own, command):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("print('mine')")
    refused = shell("python", "-m", *command, ranks=2, code=2)
    assert refused.stdout == ""
    assert refused.stderr.count("\n") == 1
    assert f"{tmp_path / Path(own).parts[0]} hides" in refused.stderr
    assert "mali" in shell("python", "-P", "-m", *command).stdout


def imported_modules():
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def test_all_that_is_imported_is_declared():
    homes = metadata.packages_distributions() | {name: [by] for name, by in BROUGHT_BY.items()}
    foreign = set(imported_modules()) - sys.stdlib_module_names - set(PACKAGES)
    assert {"numpy", "gmsh", "dolfinx"} <= foreign
    undeclared = [
        module
        for module in sorted(foreign)
        if not DECLARED.keys() & map(canonicalize_name, homes.get(module, []))
    ]
    assert undeclared == ["paraview"]  # by the script that ParaView runs in its own Python


@pytest.mark.parametrize("name", sorted(DECLARED.keys() - {DOLFINX_WHEEL}))
def test_a_dependency_is_a_range_that_starts_at_the_tested_minor_version(name):
    bounds = {bound.operator: Version(bound.version) for bound in DECLARED[name].specifier}
    lines = (ROOT / "requirements.lock").read_text().splitlines()[1:]
    pins = {canonicalize_name(name): pin for name, pin in (line.split("==") for line in lines)}
    tested = Version(pins[name])
    assert "==" not in bounds
    assert (bounds[">="].major, bounds[">="].minor) == (tested.major, tested.minor)


def test_the_wheel_of_dolfinx_is_pinned():
    assert [bound.operator for bound in DECLARED[DOLFINX_WHEEL].specifier] == ["=="]

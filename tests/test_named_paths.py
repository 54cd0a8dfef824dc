"""Every file of the project that a page, a script or a source file names is there."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("epifield", "meshes", "spatial", "structured")
FOLDERS = (*PACKAGES, "benchmarks", "docs", "scripts", "tests", ".ci")
CONFIGURATION = ("README.md", "Makefile", "pyproject.toml", "environment.yml", ".ci/run")
# A path from the root, or from within a package, that ends in a slash or in a kind of source file.
PATH = re.compile(
    rf"(?<![\w./~$*-])(?:{'|'.join(map(re.escape, FOLDERS))}|_[a-z_]+)/"
    r"(?:[\w-]+/)*(?:[\w-]+\.(?:md|py|sh|c|toml|png|gif|edp|idp|zip)\b|(?=[`\s]))"
)
PRIVATE_MODULE = re.compile(r"(?<=`)_\w+\.py(?=`)")


def missing_paths(text, known):
    named = PATH.findall(text) + PRIVATE_MODULE.findall(text)
    return [name for name in named if not any(path.endswith(f"/{name}") for path in known)]


def test_named_paths_exist():
    found = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*")]
    known = [f"/{path.relative_to(ROOT).as_posix()}{'/' * path.is_dir()}" for path in found]
    known += [f"/{folder}/" for folder in FOLDERS]
    texts = [ROOT / name for name in CONFIGURATION] + [
        path
        for path in found
        if path.suffix in (".md", ".py", ".sh", ".toml", ".c")
        and ROOT / "tests" not in path.parents
    ]
    missing = {
        str(path.relative_to(ROOT)): names
        for path in texts
        if (names := missing_paths(path.read_text(encoding="utf-8"), known))
    }
    assert missing == {}


def test_a_missing_path_is_noticed():
    text = "See docs/here.md, docs/gone.md, `_old/` and `_lost.py`; not results/docs/mine.md."
    assert missing_paths(text, ["/docs/here.md"]) == ["docs/gone.md", "_old/", "_lost.py"]

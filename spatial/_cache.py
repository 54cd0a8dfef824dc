"""Where meshes and compiled code are kept between runs. All of it may be deleted at any time."""

import atexit
import functools
import hashlib
import os
import shutil
import tempfile
from pathlib import Path

import platformdirs

from spatial._parallel.world import on_root


@functools.cache
def cache_folder(kind: str) -> Path:
    """Return the same folder on all ranks. Collective the first time."""
    return on_root(lambda: _writable(kind))


def _writable(kind: str) -> Path:
    root = os.environ.get("EPIFIELD_CACHE") or platformdirs.user_cache_dir("epifield")
    folder = Path(root, kind).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="epifield-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def file_digest(path: Path) -> str:
    if not path.is_file():
        return "missing"
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:24]

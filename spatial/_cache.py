"""Where meshes and compiled code are kept between runs.

An entry is read whole, and appears whole by renaming. Nothing is used in place, so the cache needs
no lock, need not be writable or seen by all nodes, and may be deleted at any time.
"""

import contextlib
import functools
import hashlib
import io
import os
import sys
import uuid
import zipfile
from pathlib import Path

import platformdirs

from epifield._files import DRAFT_PREFIX


def cache_folder(kind: str) -> Path:
    root = os.environ.get("EPIFIELD_CACHE") or platformdirs.user_cache_dir("epifield")
    return Path(root, kind).absolute()


def read_entry(path: Path) -> bytes:
    """Return an entry and mark it as used, or return no bytes if it cannot be read."""
    with contextlib.suppress(OSError):
        os.utime(path)
    with contextlib.suppress(OSError):
        return path.read_bytes()
    return b""


def write_entry(path: Path, content: bytes) -> None:
    # A process id would not do: jobs on two nodes may have the same.
    draft = path.with_name(f"{DRAFT_PREFIX}{uuid.uuid4().hex}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        just_deleted = isinstance(error, FileNotFoundError)
        if not just_deleted:
            _note_unwritable(path.parents[1], error.strerror)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@functools.cache
def _note_unwritable(cache: Path, cause: str | None) -> None:
    print(
        f"note: cannot write to the cache {cache} ({cause}), so the next run will mesh and "
        "compile again. EPIFIELD_CACHE names another folder.",
        file=sys.stderr,
        flush=True,
    )


def read_files(path: Path) -> dict[str, bytes]:
    """Return the files of an entry by name, or none if it is missing or fails its checksums."""
    damage = (zipfile.BadZipFile, EOFError, ValueError, RuntimeError)
    with contextlib.suppress(*damage), zipfile.ZipFile(io.BytesIO(read_entry(path))) as archive:
        return {Path(name).name: archive.read(name) for name in archive.namelist()}
    return {}


def write_files(path: Path, files: dict[str, bytes]) -> None:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    write_entry(path, content.getvalue())


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def file_digest(path: Path) -> str:
    if not path.is_file():
        return "missing"
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:24]

"""C source to a loaded library, cached."""

import contextlib
import ctypes
import functools
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
import threading
import uuid
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epifield._errors import RunError
from spatial._cache import cache_folder, digest, read_files, write_files
from spatial._parallel.ranks import Ranks

# Neither flag changes a result; both let loops with roots and branches be vectorised.
_FLAGS = ("-O3", "-fPIC", "-shared", "-fno-math-errno", "-fno-trapping-math")
_PROCESS_TOKEN = uuid.uuid4().hex
_loaded: dict[str, ctypes.CDLL] = {}


def find_compiler() -> list[str]:
    command = shlex.split(os.environ.get("CC") or "cc")
    if shutil.which(command[0]) is None:
        raise RunError(
            f"no C compiler: '{command[0]}' was not found. "
            "On Debian or Ubuntu: sudo apt-get install build-essential"
        )
    return command


@contextlib.contextmanager
def private_folder(files: dict[str, bytes]) -> Iterator[Path]:
    """Lend this rank a folder holding `files`, to compile in and to load libraries from.

    Its name is the same each time, since the loader knows by its path a library that it has loaded.
    """
    name = f"epifield-{_PROCESS_TOKEN}-{os.getpid()}-{threading.get_ident()}"
    folder = _executable_place() / name
    folder.mkdir(mode=0o700)
    try:
        for file, content in files.items():
            (folder / file).write_bytes(content)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _executable_place() -> Path:
    """Some sites mount /tmp so that no code can be loaded from it."""
    for place in (tempfile.gettempdir(), os.path.expanduser("~"), os.curdir):  # noqa: PTH111
        forbids_code = getattr(os, "ST_NOEXEC", 0)
        if os.access(place, os.W_OK) and not os.statvfs(place).f_flag & forbids_code:
            return Path(place).absolute()
    raise RunError("found no folder to load compiled code from. Name one with TMPDIR.")


def load_library(source: str, ranks: Ranks, flags: tuple[str, ...] = ()) -> ctypes.CDLL:
    """Collective. Rank 0 compiles for all; a rank on another kind of processor does its own."""
    # Some ranks may have loaded it in another group, and the others still need rank 0.
    if not ranks.max(source not in _loaded):
        return _loaded[source]
    name = f"{digest(source, _FLAGS, flags, _processor(), platform.libc_ver())}.so"
    files = ranks.on_root(lambda: _cached_or_compiled(source, flags, name))
    with ranks.together():
        if name not in files:
            files = _cached_or_compiled(source, flags, name)
        with private_folder(files) as folder:
            _loaded[source] = ctypes.CDLL(str(folder / name))
    return _loaded[source]


def _cached_or_compiled(source: str, flags: tuple[str, ...], name: str) -> dict[str, bytes]:
    entry = (cache_folder("kernels") / name).with_suffix(".zip")
    files = read_files(entry)
    if name not in files:
        files = {name: _compile(source, flags)}
        write_files(entry, files)
    return files


def _compile(source: str, flags: tuple[str, ...]) -> bytes:
    with private_folder({"kernel.c": source.encode("ascii")}) as folder:
        code, library = folder / "kernel.c", folder / "kernel.so"
        for tuning in (["-march=native"], []):
            options = [*_FLAGS, *flags, *tuning]
            command = [*find_compiler(), *options, str(code), "-o", str(library), "-lm"]
            outcome = subprocess.run(command, capture_output=True, text=True, check=False)
            if outcome.returncode == 0:
                return library.read_bytes()
    raise RunError(f"the C compiler failed: {outcome.stderr[-600:]}")


@functools.cache
def _processor() -> str:
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return platform.machine()


def address(array: NDArray[np.float64]) -> int:
    """Return where a contiguous array lies, several times quicker than `array.ctypes` does."""
    return ctypes.addressof(ctypes.c_double.from_buffer(array.data)) if array.size else 0

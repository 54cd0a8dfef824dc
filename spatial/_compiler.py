"""C source to a loaded library, cached. Libraries appear by renaming, so no lock is needed."""

import contextlib
import ctypes
import functools
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epifield._errors import RunError
from spatial._cache import cache_folder, digest
from spatial._parallel.world import on_root, together

# Neither flag changes a result; both let loops with roots and branches be vectorised.
_FLAGS = ("-O3", "-fPIC", "-shared", "-fno-math-errno", "-fno-trapping-math")


def find_compiler() -> list[str]:
    command = shlex.split(os.environ.get("CC") or "cc")
    if shutil.which(command[0]) is None:
        raise RunError(
            f"no C compiler: '{command[0]}' was not found. "
            "On Debian or Ubuntu: sudo apt-get install build-essential"
        )
    return command


@functools.lru_cache(maxsize=64)
def load_library(source: str, flags: tuple[str, ...] = ()) -> ctypes.CDLL:
    """Collective. Rank 0 compiles first; a rank on another kind of processor then does its own."""
    path = cache_folder("kernels") / f"{digest(source, _FLAGS, flags, _processor())}.so"
    on_root(lambda: _load(source, flags, path) and None)
    with together():
        library = _load(source, flags, path)
    return library


def _load(source: str, flags: tuple[str, ...], path: Path) -> ctypes.CDLL:
    with contextlib.suppress(OSError):
        return ctypes.CDLL(str(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        code, library = Path(scratch, "kernel.c"), Path(scratch, "kernel.so")
        code.write_text(source, encoding="ascii")
        for tuning in (["-march=native"], []):
            options = [*_FLAGS, *flags, *tuning]
            command = [*find_compiler(), *options, str(code), "-o", str(library), "-lm"]
            outcome = subprocess.run(command, capture_output=True, text=True, check=False)
            if outcome.returncode == 0:
                library.replace(path)
                return ctypes.CDLL(str(path))
    raise RunError(f"the C compiler failed: {outcome.stderr[-600:]}")


@functools.cache
def _processor() -> str:
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return platform.machine()


def address(array: NDArray[np.float64]) -> int:
    """Return where a contiguous array lies, several times quicker than `array.ctypes` does."""
    return ctypes.addressof(ctypes.c_double.from_buffer(array.data)) if array.size else 0

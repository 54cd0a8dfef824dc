"""Compile DOLFINx forms in a cache that jobs may share, and that a kill cannot jam."""

import contextlib
import fcntl
from pathlib import Path
from typing import IO, Any

import numpy as np
from dolfinx import fem, jit

from spatial._cache import cache_folder
from spatial._compiler import find_compiler
from spatial._parallel.world import IS_ROOT, MPI, together


def compile_form(form: Any) -> Any:
    """Collective. FFCx marks work in progress by a file that outlives a killed job, and makes
    everyone wait for it. Under a lock that dies with its holder, such a file is known to be stale.
    """
    folder = cache_folder("forms")
    options = {"cache_dir": folder, "timeout": 60}
    with contextlib.ExitStack() as held:
        with together():
            if IS_ROOT:
                find_compiler()
                _lock(held.enter_context((folder / "lock").open("a")), folder)
                # Alone first, so that the other ranks sleep through the compiling.
                jit.ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": np.float64}, options)
        return fem.form(form, jit_options=options)


def _lock(file: IO[str], folder: Path) -> None:
    with contextlib.suppress(OSError):  # some cluster file systems have no locks
        fcntl.flock(file, fcntl.LOCK_EX)
    for module in {path.name.partition(".")[0] for path in folder.glob("lib*")}:
        parts = [folder / f"{module}.c", folder / f"{module}.c.cached"]
        libraries = [path for path in folder.glob(f"{module}*.so") if path.stat().st_size]
        if not (libraries and all(part.exists() for part in parts)):
            for path in folder.glob(f"{module}*"):
                path.unlink(missing_ok=True)

"""Compile DOLFINx forms through a cache that jobs may share, and that a kill cannot jam.

FFCx marks work in progress by a file that outlives a killed job, and makes everyone wait for it.
So it works in a private folder, and only what it has finished goes into the cache.
"""

import contextlib
import platform
import sysconfig
from pathlib import Path
from typing import Any

import ffcx
import numpy as np
from dolfinx import fem, jit

from spatial._cache import cache_folder, digest, read_files, write_files
from spatial._compiler import find_compiler, private_folder
from spatial._parallel.ranks import MPI, Ranks

# By key, so that a process compiles a form once even if the cache keeps nothing.
_modules: dict[str, dict[str, bytes]] = {}


def compile_form(form: Any, ranks: Ranks) -> Any:
    """Collective. Rank 0 compiles while the others sleep, and sends them the module."""
    files = ranks.on_root(lambda: _module_files(form))
    with contextlib.ExitStack() as held:
        with ranks.together():
            folder = held.enter_context(private_folder(files))
        return fem.form(form, jit_options={"cache_dir": folder})


def _module_files(form: Any) -> dict[str, bytes]:
    """Return the files by which FFCx finds the form compiled."""
    find_compiler()
    machine = sysconfig.get_config_var("SOABI"), platform.libc_ver()
    key = digest(form.signature(), ffcx.__version__, machine)
    if key not in _modules:
        entry = cache_folder("forms") / f"{key}.zip"
        cached = read_files(entry)
        # FFCx names a module by all that it depends on, and compiles unless it finds that name.
        with private_folder(cached) as folder:
            _, module, _ = jit.ffcx_jit(
                MPI.COMM_SELF, form, {"scalar_type": np.float64}, {"cache_dir": folder}
            )
            library = Path(module.__file__)
            markers = {f"{module.__name__}.c": b"", f"{module.__name__}.c.cached": b""}
            _modules[key] = {library.name: library.read_bytes(), **markers}
        if _modules[key] != cached:
            write_files(entry, _modules[key])
    return _modules[key]

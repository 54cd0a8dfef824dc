"""Name what this machine lacks for epifield, and the command that installs it."""

import ctypes
import importlib.util
import os
import platform
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

# The wheel of DOLFINx is tagged manylinux_2_34, and uses symbols of that version.
OLDEST_GLIBC = (2, 34)
USE_CONDA = "Use conda (see docs/install.md):\n    conda env create --file environment.yml"
# What gmsh's library links to, and the Debian package of each.
GMSH_LIBRARIES = {
    "libGLU.so.1": "libglu1-mesa",
    "libGL.so.1": "libgl1",
    "libXrender.so.1": "libxrender1",
    "libXcursor.so.1": "libxcursor1",
    "libXfixes.so.3": "libxfixes3",
    "libXft.so.2": "libxft2",
    "libXinerama.so.1": "libxinerama1",
    "libfontconfig.so.1": "libfontconfig1",
    "libgomp.so.1": "libgomp1",
}


def loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def compiles() -> bool:
    compiler = shlex.split(os.environ.get("CC") or "cc")
    try:
        outcome = subprocess.run(
            [*compiler, "-fsyntax-only", "-x", "c", "-"],
            input=b"#include <math.h>\n",
            capture_output=True,
            check=False,
        )
    except OSError:
        return False
    return outcome.returncode == 0


def lacking() -> dict[str, str]:
    """Return what no spatial run can do without, with its package."""
    python = f"python{sysconfig.get_python_version()}"
    missing = {}
    if not compiles():
        missing["a C compiler"] = "build-essential"
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        missing["Python.h"] = f"{python}-dev"
    if importlib.util.find_spec("ensurepip") is None:
        missing["Python's ensurepip"] = f"{python}-venv"
    return missing


def main() -> None:
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        sys.exit(f"error: pip has DOLFINx only for Linux on x86-64. {USE_CONDA}")
    library, version = platform.libc_ver()
    if library != "glibc" or tuple(map(int, version.split(".")[:2])) < OLDEST_GLIBC:
        needed = ".".join(map(str, OLDEST_GLIBC))
        found = f"{library} {version}" if library else "another C library"
        sys.exit(f"error: pip's DOLFINx needs glibc {needed}, and this is {found}. {USE_CONDA}")
    if missing := lacking():
        sys.exit(
            f"error: this machine lacks {', '.join(missing)}. On Debian or Ubuntu:\n"
            f"    sudo apt-get install {' '.join(missing.values())}"
        )
    if missing := {name: package for name, package in GMSH_LIBRARIES.items() if not loads(name)}:
        print(
            f"note: gmsh cannot mesh a region here without {', '.join(missing)}. Runs on a ready "
            "mesh, and structured models, work as it is. On Debian or Ubuntu:\n"
            f"    sudo apt-get install {' '.join(missing.values())}"
        )
    if not (loads("libEGL_mesa.so.0") or loads("libEGL_nvidia.so.0") or loads("libOSMesa.so.8")):
        print(
            "note: to draw maps with no display, runs also need OpenGL. On Debian or Ubuntu:\n"
            "    sudo apt-get install libegl1 libgl1-mesa-dri libosmesa6"
        )


if __name__ == "__main__":
    main()

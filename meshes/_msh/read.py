"""Reading a .msh file, whether epifield or another program wrote it."""

import os
from pathlib import Path

from epifield._errors import InputError
from epifield._text import check_file
from meshes._mesh import Mesh
from meshes._msh import annex
from meshes._msh.foreign import UNITS, convert
from meshes._msh.parse import MshError, parse
from meshes._msh.write import CORRIDOR_PREFIX

_MOST_BYTES = 4_000_000_000


def read_msh(path: str | os.PathLike[str], unit: str | None = None) -> Mesh:
    """Read a gmsh mesh of version 2.2 or 4.1.

    Args:
        path: The file. One from `write_msh` gives back the very mesh that was written.
        unit: The unit of another program's coordinates, one of `UNITS`. Without it they are
            taken as km, unless they are too large for that.
    """
    path = Path(path)
    if unit is not None and unit not in UNITS:
        raise InputError(f"Unknown unit {unit!r} for {path}: choose from {', '.join(UNITS)}.")
    check_file(path, _MOST_BYTES)
    try:
        file = parse(path.read_bytes())
        if annex.SECTION in file.sections:
            if unit not in (None, "km"):
                raise MshError(f"was written by epifield in km, not {unit}: leave the unit out")
            return annex.decode(file)
        if any(name.startswith(CORRIDOR_PREFIX) for name in file.names.values()):
            raise MshError(
                "has road corridors but not their directions, which are lost when the file is cut "
                "short or saved by another program: use the file as epifield wrote it"
            )
        return convert(file, unit)
    except OSError as error:
        raise InputError(f"Cannot read the mesh {path}: {error.strerror or error}.") from None
    except MshError as error:
        raise InputError(f"The mesh {path} {error}.") from None

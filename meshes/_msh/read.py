"""Reading a gmsh mesh, whether epifield or another program made it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epifield._errors import InputError
from epifield._text import check_file
from meshes._gmsh.content import MshError, MshFile
from meshes._mesh import Mesh
from meshes._msh import format1
from meshes._msh.annex import DAMAGED, SECTION, Annex
from meshes._msh.coordinates import UNITS
from meshes._msh.edited import carry_over
from meshes._msh.foreign import convert
from meshes._msh.groups import CORRIDOR_PREFIX
from meshes._msh.parse import parse, split

_MOST_BYTES = 4_000_000_000


def read_msh(path: str | os.PathLike[str], unit: str | None = None, crs: str | None = None) -> Mesh:
    """Read a gmsh mesh of version 2.2 or 4.1.

    Args:
        path: The file. One from `write_msh` gives back the very mesh that was written.
        unit: The unit of another program's coordinates, one of `UNITS`. Without it they are
            taken as km, unless they are too large for that.
        crs: The map's CRS of another program's coordinates.
    """
    path = Path(path)
    with _refusals(str(path), unit):
        check_file(path, _MOST_BYTES)
        data = path.read_bytes()
        sections = split(data)
        annex = _annex(sections, unit)
        if annex is not None and annex.version != 1 and annex.is_untouched(data):
            return annex.mesh()
        return _mesh_of(parse(sections), annex, unit, crs, path)


def from_gmsh(file: MshFile, label: str, unit: str | None, crs: str | None) -> Mesh:
    """Return the mesh of a live model or a script, as if it had been saved and read."""
    with _refusals(f"of {label}", unit):
        return _mesh_of(file, _annex(file.sections, unit), unit, crs)


@contextmanager
def _refusals(label: str, unit: str | None) -> Iterator[None]:
    if unit is not None and unit not in UNITS:
        raise InputError(f"Unknown unit {unit!r} for the mesh {label}: choose {', '.join(UNITS)}.")
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot read the mesh {label}: {error.strerror or error}.") from None
    except MshError as error:
        raise InputError(f"The mesh {label} {error}.".replace("?.", "?")) from None


def _annex(sections: dict[str, bytes], unit: str | None) -> Annex | None:
    if SECTION not in sections:
        return None
    if unit not in (None, "km"):
        raise MshError(f"was written by epifield in km, not {unit}: leave the unit out")
    return Annex.of(sections[SECTION])


def _mesh_of(
    file: MshFile, annex: Annex | None, unit: str | None, crs: str | None, path: Path | None = None
) -> Mesh:
    if annex is None:
        if any(name.startswith(CORRIDOR_PREFIX) for name in file.names.values()):
            raise MshError(
                "has road corridors but not their directions, which are lost when the file is cut "
                "short or saved by a program other than gmsh: use the file as epifield wrote it"
            )
        return convert(file, unit, crs)
    if annex.version != 1:
        return carry_over(file, annex.mesh(), annex.content["one_group_each"])
    if (mesh := format1.as_written(file, annex)) is not None:
        return mesh
    if annex.is_as_written:
        raise MshError(DAMAGED)
    original = None if path is None else format1.original_beside(path, annex)
    return carry_over(file, original or format1.recovered(file, annex))

"""The $Epifield section: the whole mesh as epifield wrote it.

It is one line of JSON at the end of the .msh. Other readers skip it, and gmsh saves it again as it
was, but for folding the line. It repeats the nodes and cells, since it is by them that roads and
people are found again once gmsh has changed the mesh. Format 1 lacks them.
"""

import base64
import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meshes._gmsh.content import MshError
from meshes._mesh import Mesh, Town

FORMAT_VERSION = 2
SECTION = "Epifield"
DAMAGED = "was damaged after epifield wrote it: make the mesh again"
# gmsh folds lines that are longer.
_GMSH_LINE = 1023
_ARRAYS = {
    "points": "<f8",
    "cells": "<i8",
    "cell_zone": "<i4",
    "cell_road_class": "<i4",
    "road_tensor": "<f8",
    "road_edges": "<i8",
    "population": "<f8",
    "people_shares": "<f8",
}


def to_json(value: Any, indent: int | None = None) -> str:
    """JSON of a value that may hold NumPy's numbers. It is ASCII unless indented for reading."""
    return json.dumps(value, indent=indent, ensure_ascii=not indent, default=lambda v: v.tolist())


def encode(mesh: Mesh, body: bytes) -> bytes:
    """Return the section that follows the `body` of a file."""
    arrays = {name: array for name in _ARRAYS if (array := getattr(mesh, name)) is not None}
    # A program that replaces the cells need not know of the shares.
    if np.shape(arrays.get("people_shares", ())) != mesh.cells.shape:
        arrays.pop("people_shares", None)
    content = {
        "zones": mesh.zones,
        "road_classes": mesh.road_classes,
        "towns": [asdict(town) for town in mesh.towns],
        "crs": mesh.crs,
        "report": mesh.report,
        "dimension": mesh.points.shape[1],
        "body": {"bytes": len(body), "checksum": zlib.crc32(body)},
        "one_group_each": body.startswith(b"$MeshFormat\n2.2"),
        "boundaries": {name: _pack(facets, "<i8") for name, facets in mesh.boundaries.items()},
        "barriers": {name: _pack(edges, "<i8") for name, edges in mesh.barriers.items()},
        "arrays": {name: _pack(array, _ARRAYS[name]) for name, array in arrays.items()},
    }
    checksum = zlib.crc32(to_json(content).encode())
    text = to_json({"format_version": FORMAT_VERSION, "checksum": checksum, "content": content})
    # A name such as "$EndEpifield" must not end the section.
    text = text.replace("$", "\\u0024")
    return f"${SECTION}\n{text}\n$End{SECTION}\n".encode()


@dataclass(frozen=True)
class Annex:
    """`is_as_written` shows that gmsh has not saved the file, for the long line is still one."""

    version: int
    checksum: int
    content: dict[str, Any]
    is_as_written: bool

    @classmethod
    def of(cls, section: bytes) -> "Annex":
        with _readable():
            annex = json.loads(section.translate(None, b"\r\n"))
            version, checksum, content = (
                annex[k] for k in ("format_version", "checksum", "content")
            )
            if version > FORMAT_VERSION:
                raise MshError(
                    f"has format_version {version}, and this epifield reads up to "
                    f"{FORMAT_VERSION}: upgrade epifield, or make the mesh again"
                )
            if version != 1 and checksum != zlib.crc32(to_json(content).encode()):
                raise MshError(DAMAGED)
            is_as_written = len(section) > _GMSH_LINE + 1 and b"\n" not in section.strip()
            return cls(version, checksum, content, is_as_written)

    def is_untouched(self, data: bytes) -> bool:
        """Whether a file of format 2 is as it was written. Refuse one that only differs in bits."""
        body = self.content["body"]
        if not data.startswith(f"${SECTION}".encode(), body["bytes"]):
            return False
        if zlib.crc32(memoryview(data)[: body["bytes"]]) == body["checksum"]:
            return True
        if self.is_as_written:
            raise MshError(DAMAGED)
        return False

    def vouches_for(self, mesh: Mesh) -> bool:
        """Whether the nodes and cells are those that the checksum of format 1 covers."""
        checksum = zlib.crc32(to_json(self.content).encode())
        checksum = zlib.crc32(np.ascontiguousarray(mesh.points, "<f8").data, checksum)
        return self.checksum == zlib.crc32(np.ascontiguousarray(mesh.cells, "<i8").data, checksum)

    def mesh(self) -> Mesh:
        """Return the mesh as it was written; from format 1, without nodes and cells."""
        content = self.content
        with _readable():
            mesh = Mesh(
                np.empty((0, content["dimension"])),
                np.empty((0, content["dimension"] + 1), dtype=np.int64),
                {name: _unpack(packed, "<i8") for name, packed in content["boundaries"].items()},
                zones=content["zones"],
                road_classes=content["road_classes"],
                towns=[Town(**town) for town in content["towns"]],
                crs=content["crs"],
                report=content["report"],
            )
            for name, packed in content.get("barriers", {}).items():
                mesh.barriers[name] = _unpack(packed, "<i8")
            for name, packed in content["arrays"].items():
                setattr(mesh, name, _unpack(packed, _ARRAYS[name]))
        return mesh


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except MshError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, zlib.error):
        raise MshError(f"is damaged: its ${SECTION} section cannot be read") from None


def _pack(array: NDArray, dtype: str) -> dict[str, Any]:
    packed = zlib.compress(np.asarray(array, dtype).tobytes(), 1)
    return {"shape": np.shape(array), "data": base64.b64encode(packed).decode()}


def _unpack(packed: dict[str, Any], dtype: str) -> NDArray:
    data = zlib.decompress(base64.b64decode(packed["data"]))
    return np.frombuffer(data, dtype).reshape(packed["shape"]).copy()

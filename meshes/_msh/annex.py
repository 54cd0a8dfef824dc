"""The $Epifield section: all of a mesh that gmsh's format has no place for.

It is one line of JSON at the end of the .msh, which other readers skip. As it travels in the same
file, it cannot go missing or stale.
"""

import base64
import json
import zlib
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meshes._mesh import Mesh, Town
from meshes._msh.parse import MshError, MshFile

FORMAT_VERSION = 1
SECTION = "Epifield"
_ARRAYS = {
    "cell_zone": "<i4",
    "cell_road_class": "<i4",
    "road_tensor": "<f8",
    "road_edges": "<i8",
    "population": "<f8",
}


def to_json(value: Any, indent: int | None = None) -> str:
    """JSON of a value that may hold NumPy's numbers. It is ASCII unless indented for reading."""
    return json.dumps(value, indent=indent, ensure_ascii=not indent, default=lambda v: v.tolist())


def encode(mesh: Mesh) -> bytes:
    content = {
        "zones": mesh.zones,
        "road_classes": mesh.road_classes,
        "towns": [asdict(town) for town in mesh.towns],
        "crs": mesh.crs,
        "report": mesh.report,
        "dimension": mesh.points.shape[1],
        "boundaries": {name: _pack(facets, "<i8") for name, facets in mesh.boundaries.items()},
        "arrays": {
            name: _pack(array, dtype)
            for name, dtype in _ARRAYS.items()
            if (array := getattr(mesh, name)) is not None
        },
    }
    checksum = _checksum(mesh.points, mesh.cells, to_json(content))
    text = to_json({"format_version": FORMAT_VERSION, "checksum": checksum, "content": content})
    # A name such as "$EndEpifield" must not end the section.
    return text.replace("$", "\\u0024").encode() + b"\n"


def decode(file: MshFile) -> Mesh:
    try:
        # gmsh folds long lines when it saves a file again.
        annex = json.loads(file.sections[SECTION].translate(None, b"\r\n"))
        if annex["format_version"] > FORMAT_VERSION:
            raise MshError(
                f"has format_version {annex['format_version']}, and this epifield reads up to "
                f"{FORMAT_VERSION}: upgrade epifield, or make the mesh again"
            )
        content = annex["content"]
        blocks = [block for block in file.blocks if block.type.dimension == content["dimension"]]
        order = np.argsort(np.concatenate([block.tags for block in blocks]))
        cells = np.concatenate([block.corners for block in blocks])[order]
        points = np.ascontiguousarray(file.points[:, : content["dimension"]])
        if annex["checksum"] != _checksum(points, cells, to_json(content)):
            raise MshError("was changed or damaged after epifield wrote it: make the mesh again")
        mesh = Mesh(
            points,
            cells,
            {name: _unpack(packed, "<i8") for name, packed in content["boundaries"].items()},
            zones=content["zones"],
            road_classes=content["road_classes"],
            towns=[Town(**town) for town in content["towns"]],
            crs=content["crs"],
            report=content["report"],
        )
        for name, packed in content["arrays"].items():
            setattr(mesh, name, _unpack(packed, _ARRAYS[name]))
    except MshError:
        raise
    except (ValueError, KeyError, TypeError, zlib.error):
        raise MshError(f"is damaged: its ${SECTION} section cannot be read") from None
    return mesh


def _checksum(points: NDArray, cells: NDArray, content: str) -> int:
    checksum = zlib.crc32(content.encode())
    checksum = zlib.crc32(np.ascontiguousarray(points, "<f8").data, checksum)
    return zlib.crc32(np.ascontiguousarray(cells, "<i8").data, checksum)


def _pack(array: NDArray, dtype: str) -> dict[str, Any]:
    packed = zlib.compress(np.asarray(array, dtype).tobytes(), 1)
    return {"shape": array.shape, "data": base64.b64encode(packed).decode()}


def _unpack(packed: dict[str, Any], dtype: str) -> NDArray:
    data = zlib.decompress(base64.b64decode(packed["data"]))
    return np.frombuffer(data, dtype).reshape(packed["shape"]).copy()

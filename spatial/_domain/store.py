"""A mesh on disk in a form from which each rank reads only its part.

Cells and nodes are sorted along a Hilbert curve, so any run of them is a compact patch. The file
is HDF5 with contiguous arrays, which the ranks map into memory.

The mesh is stored cut open along its barriers: each bank has nodes of its own, so two nodes may
coincide. It may be cut between its zones too, and then has the array `original`. Version 2 of the
format is never cut so, and version 1 has neither barriers nor `people_shares`.
"""

from __future__ import annotations

import io
import json
import mmap
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._files import write_atomically
from epifield._scenario import check_version
from meshes._mesh import Mesh, Town

FORMAT_VERSION = 3


@dataclass(frozen=True)
class StoredMesh:
    """The small parts of a mesh, and where in the file its arrays lie.

    With `held`, the file's bytes, `path` only names the mesh and need not exist.
    """

    path: Path
    layout: dict[str, tuple[int, str, tuple[int, ...]]]
    boundary_tags: list[str]
    zones: list[str]
    road_classes: list[str]
    towns: list[Town]
    crs: str | None
    report: dict[str, Any]
    barrier_classes: list[str] = field(default_factory=list)
    held: bytes | mmap.mmap | None = field(default=None, repr=False, compare=False)

    @property
    def nodes(self) -> int:
        return self.layout["points"][2][0]

    @property
    def dimension(self) -> int:
        return self.layout["points"][2][1]

    @property
    def zones_apart(self) -> bool:
        """Whether zones touch, and each has its own copy of the nodes on their borders."""
        return self.has("original")

    def originals(self, nodes: NDArray[Any]) -> NDArray[np.int64]:
        """Return the first copy of each node. With these, cells are joined across zones again."""
        return (self.array("original")[nodes] if self.zones_apart else nodes).astype(np.int64)

    def has(self, name: str) -> bool:
        return name in self.layout

    def content(self) -> memoryview:
        """Return the bytes of the file."""
        return np.memmap(self.path, mode="r").data if self.held is None else memoryview(self.held)

    def array(self, name: str) -> NDArray[Any]:
        """Map one of `Mesh`'s arrays; only the pages that are touched get read."""
        offset, dtype, shape = self.layout[name]
        return np.ndarray(shape, dtype, self.content(), offset)

    def facets(self, tag: str) -> NDArray[Any]:
        return self.array(f"boundary{self.boundary_tags.index(tag)}")

    def banks(self, barrier_class: str) -> NDArray[Any]:
        """Return (edges, 2, 2): an edge's nodes on one bank, and then the two that face them."""
        return self.array(f"banks{self.barrier_classes.index(barrier_class)}")


def store_mesh(mesh: Mesh, path: Path, zones_apart: bool = False) -> None:
    write_atomically(path, mesh_content(mesh, zones_apart))


def mesh_content(mesh: Mesh, zones_apart: bool = False) -> bytes:
    import h5py

    from meshes._barriers import cut_open
    from meshes._zone_cut import cut_between_zones

    cut = cut_open(mesh)
    banks = {name: edges for name, edges in cut.banks.items() if len(edges)}
    origin = None
    if zones_apart:
        cut = cut_between_zones(cut.mesh, banks)
        banks, origin = cut.banks, cut.origin
    arrays = _sorted_arrays(cut.mesh, list(banks.values()), origin)
    description = {
        "format_version": FORMAT_VERSION,
        "boundary_tags": [tag for tag, facets in mesh.boundaries.items() if len(facets)],
        "zones": mesh.zones,
        "road_classes": mesh.road_classes,
        "barrier_classes": list(banks),
        "towns": [asdict(town) for town in mesh.towns],
        "crs": mesh.crs,
        "report": mesh.report,
    }
    text = json.dumps(description, default=lambda value: value.tolist())
    # Built in memory, since HDF5 does not survive a full disk.
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file["description"] = np.frombuffer(text.encode(), np.uint8)
        while arrays:
            name, array = arrays.popitem()
            if array is not None and array.size:
                file[name] = array
    return image.getvalue()


def open_mesh(path: Path, content: bytes | None = None) -> StoredMesh:
    """Read the small parts of the file, or of its `content` if that is given."""
    import h5py

    source = path if content is None else io.BytesIO(content)
    try:
        with h5py.File(source, "r", locking=False) as file:
            description = json.loads(file["description"][()].tobytes())
            layout = {
                name: (data.id.get_offset(), data.dtype.str, data.shape)
                for name, data in file.items()
            }
    except (OSError, KeyError, ValueError):
        raise InputError(f"{path}: this stored mesh is missing or damaged.") from None
    check_version(description.pop("format_version"), FORMAT_VERSION, str(path))
    description["towns"] = [Town(**town) for town in description["towns"]]
    return StoredMesh(path, layout, **description)


def _sorted_arrays(
    mesh: Mesh, banks: list[NDArray[Any]], origin: NDArray[Any] | None
) -> dict[str, NDArray[Any] | None]:
    """`origin` is the same for the copies of a node that zones share."""
    node_order = np.argsort(_curve_position(mesh.points), kind="stable")
    renumbered = np.empty(len(node_order), dtype=np.int32)
    renumbered[node_order] = np.arange(len(node_order))
    cells = renumbered[mesh.cells]
    cell_order = np.argsort(cells.min(axis=1), kind="stable")

    def take(array: NDArray[Any] | None, order: NDArray[Any]) -> NDArray[Any] | None:
        return None if array is None else array[order]

    facets = [facets for facets in mesh.boundaries.values() if len(facets)]
    tagged = {f"boundary{number}": renumbered[nodes] for number, nodes in enumerate(facets)}
    return {
        **tagged,
        **{f"banks{number}": renumbered[nodes] for number, nodes in enumerate(banks)},
        "points": mesh.points[node_order],
        "cells": cells[cell_order],
        "original": None if origin is None else _first_copies(origin[node_order]),
        "population": take(mesh.population, node_order),
        "people_shares": take(mesh.people_shares, cell_order),
        "cell_zone": take(mesh.cell_zone, cell_order),
        "cell_road_class": take(mesh.cell_road_class, cell_order),
        "road_tensor": take(mesh.road_tensor, cell_order),
        "road_edges": None if mesh.road_edges is None else renumbered[mesh.road_edges],
    }


def _first_copies(origin: NDArray[Any]) -> NDArray[Any] | None:
    _, first, node = np.unique(origin, return_index=True, return_inverse=True)
    return first[node].astype(np.int32) if len(first) < len(origin) else None


def _curve_position(points: NDArray[np.float64], bits: int = 14) -> NDArray[Any]:
    """Return the place of each point along a Hilbert curve over its two widest axes."""
    if points.shape[1] == 1:
        return points[:, 0]
    extent = np.ptp(points, axis=0)
    grid = ((points - points.min(axis=0)) * ((2**bits - 1) / extent.max())).astype(np.int32)
    x, y = (grid[:, axis].copy() for axis in np.argsort(-extent, kind="stable")[:2])
    position = np.zeros(len(points), dtype=np.int32)
    for bit in reversed(range(bits)):
        right, up = (x >> bit) & 1, (y >> bit) & 1
        position = 4 * position + ((3 * right) ^ up)
        # In the lower quadrants the curve is transposed, and in the right one reversed too.
        mirror = -(right & (1 - up))
        exchange = (x ^ y) & (up - 1)
        x ^= mirror ^ exchange
        y ^= mirror ^ exchange
    return position

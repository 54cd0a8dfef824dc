"""Writing a mesh as binary .msh 4.1, with its report beside it."""

import json
import os
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epifield._errors import InputError
from epifield._files import replacing, write_atomically
from meshes._mesh import Mesh
from meshes._msh import annex
from meshes._msh.elements import SIMPLEX_TYPES

ZONE_PREFIX, CORRIDOR_PREFIX, ROADS = "zone:", "corridor:", "roads"
_LONGEST_NAME_BYTES = 120


@dataclass(frozen=True)
class _Entity:
    """Elements that are in the same physical groups."""

    groups: list[int]
    tags: NDArray[np.int64]
    nodes: NDArray[np.int64]

    @property
    def dimension(self) -> int:
        return int(self.nodes.shape[1]) - 1


def write_msh(mesh: Mesh, path: str | os.PathLike[str]) -> Path:
    """Write a file that holds the whole mesh, and return the path of the report beside it.

    The report is region.json, or NAME.region.json where another mesh or program has that name.
    Nothing reads it back. A file is replaced only once its successor is complete.
    """
    path = Path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        report_path = _report_path(path)
        report = annex.to_json(_report(mesh, path), indent=2) + "\n"
        with replacing(path) as draft, draft.open("wb") as file:
            file.writelines(_msh(mesh))
        write_atomically(report_path, report.encode(errors="backslashreplace"))
    except OSError as error:
        raise InputError(f"Cannot write the mesh {path}: {error.strerror or error}.") from None
    return report_path


def _report(mesh: Mesh, path: Path) -> dict[str, object]:
    own = {"format_version": annex.FORMAT_VERSION, "mesh": path.name}
    return {
        **own,
        **mesh.report,
        **own,
        "nodes": len(mesh.points),
        "cells": len(mesh.cells),
        "crs": mesh.crs,
        "zones": mesh.zones,
        "road_classes": mesh.road_classes,
        "towns": [asdict(town) for town in mesh.towns],
    }


def _report_path(path: Path) -> Path:
    usual, own = path.with_name("region.json"), path.with_name(f"{path.stem}.region.json")
    if own.exists():
        return own
    try:
        described = path.with_name(json.loads(usual.read_bytes())["mesh"])
    except FileNotFoundError:
        return usual
    except (OSError, ValueError, KeyError, TypeError):
        return own
    return usual if described == path or not described.exists() else own


def _entities(mesh: Mesh) -> tuple[list[tuple[int, str]], list[_Entity]]:
    """The dimension and name of groups 1, 2, ..., and the entities. Cell i has the tag i + 1."""
    dimension = mesh.points.shape[1]
    names = [(dimension, "region")]
    groups = np.zeros((len(mesh.cells), 2), dtype=np.int64)
    labellings = [
        (ZONE_PREFIX, mesh.zones, mesh.cell_zone),
        (CORRIDOR_PREFIX, mesh.road_classes, mesh.cell_road_class),
    ]
    for column, (prefix, labels, index) in enumerate(labellings):
        if index is not None:
            groups[:, column] = np.where(index >= 0, len(names) + 1 + index, 0)
            names += [(dimension, prefix + label) for label in labels]
    entities = [
        _Entity([*filter(None, row), 1], members + 1, mesh.cells[members])
        for row, members in _alike(groups)
    ]
    facet_sets = list(mesh.boundaries.items())
    if mesh.road_edges is not None:
        facet_sets.append((ROADS, mesh.road_edges))
    if facet_sets := [(name, facets) for name, facets in facet_sets if len(facets)]:
        listed = np.concatenate([facets for _, facets in facet_sets])
        _, first, facet = np.unique(np.sort(listed), axis=0, return_index=True, return_inverse=True)
        owner = np.repeat(np.arange(len(facet_sets)), [len(facets) for _, facets in facet_sets])
        groups = np.zeros((len(first), len(facet_sets)), dtype=np.int64)
        groups[facet, owner] = len(names) + 1 + owner
        names += [(dimension - 1, name) for name, _ in facet_sets]
        # The most particular group goes first, for meshio's "gmsh:physical" keeps only that one.
        entities += [
            _Entity([*filter(None, row[::-1])], len(mesh.cells) + 1 + rows, listed[first[rows]])
            for row, rows in _alike(groups)
        ]
    return names, sorted(entities, key=lambda entity: entity.dimension)


def _alike(rows: NDArray[np.int64]) -> Iterator[tuple[list[int], NDArray[np.int64]]]:
    """Each distinct row, and where it occurs."""
    order = np.lexsort(rows.T)
    for members in np.split(order, np.flatnonzero(np.diff(rows[order], axis=0).any(axis=1)) + 1):
        yield rows[members[0]].tolist(), members


def _group_names(names: list[tuple[int, str]]) -> Iterator[str]:
    """Distinct names that gmsh and meshio can read: short, with quotes and the like as %22."""
    seen = set()
    for tag, (dimension, name) in enumerate(names, 1):
        text = re.sub(r'["\\%$\x00-\x1f]', lambda match: f"%{ord(match[0]):02X}", name)
        text = text.encode(errors="replace")[:_LONGEST_NAME_BYTES].decode(errors="ignore")
        text += f" #{tag}" if text in seen else ""
        seen.add(text)
        yield f'{dimension} {tag} "{text}"\n'


def _msh(mesh: Mesh) -> Iterator[bytes]:
    def ints(*values: int) -> bytes:
        return np.array(values, "<i4").tobytes()

    def sizes(values: ArrayLike) -> bytes:
        return np.asarray(values, "<i8").tobytes()

    names, entities = _entities(mesh)
    nodes, dimension = mesh.points.shape
    points = np.pad(mesh.points, [(0, 0), (0, 3 - dimension)]).astype("<f8")
    yield b"$MeshFormat\n4.1 1 8\n" + ints(1) + b"\n$EndMeshFormat\n"
    listing = "".join(_group_names(names))
    yield f"$PhysicalNames\n{len(names)}\n{listing}$EndPhysicalNames\n".encode()

    yield b"$Entities\n" + sizes(
        np.bincount([entity.dimension for entity in entities], minlength=4)
    )
    for tag, entity in enumerate(entities, 1):
        own = points[entity.nodes.ravel()]
        yield ints(tag) + own.min(axis=0).tobytes()
        yield own.max(axis=0).tobytes() if entity.dimension else b""
        yield sizes(len(entity.groups)) + ints(*entity.groups)
        yield sizes(0) if entity.dimension else b""
    yield b"\n$EndEntities\n"

    yield b"$Nodes\n" + sizes([1, nodes, 1, nodes]) + ints(dimension, len(entities), 0)
    yield sizes(nodes) + sizes(np.arange(1, nodes + 1)) + points.tobytes() + b"\n$EndNodes\n"

    count = sum(len(entity.tags) for entity in entities)
    yield b"$Elements\n" + sizes([len(entities), count, 1, count])
    for tag, entity in enumerate(entities, 1):
        yield ints(entity.dimension, tag, SIMPLEX_TYPES[entity.dimension]) + sizes(len(entity.tags))
        yield sizes(np.column_stack([entity.tags, entity.nodes + 1]))
    yield b"\n$EndElements\n"
    yield f"${annex.SECTION}\n".encode() + annex.encode(mesh) + f"$End{annex.SECTION}\n".encode()

"""The physical groups and entities in which a mesh is written, and what groups' names mean."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from meshes._geometry.arrays import Indices
from meshes._geometry.topology import row_numbers
from meshes._line_roads import line_roads
from meshes._mesh import Mesh
from meshes._sources import DEFAULT_BARRIER_CLASS, DEFAULT_ROAD_CLASS

REGION, ZONE_PREFIX, CORRIDOR_PREFIX = "region", "zone:", "corridor:"
ROADS, ROAD_PREFIX, BARRIER_PREFIX = "roads", "roads:", "barrier:"
_LONGEST_NAME_BYTES = 120


def road_class(name: str) -> str | None:
    """Return the class of road that a physical curve stands for, if it stands for one."""
    return _class_in(name, "road", DEFAULT_ROAD_CLASS)


def barrier_class(name: str) -> str | None:
    return _class_in(name, "barrier", DEFAULT_BARRIER_CLASS)


def _class_in(name: str, word: str, default: str) -> str | None:
    match = re.fullmatch(rf"\s*{word}s?\s*(?::(.*))?", name, re.IGNORECASE | re.DOTALL)
    return None if match is None else (match[1] or "").strip() or default


@dataclass(frozen=True)
class Entity:
    """Elements that are in the same physical groups. `rows` numbers them in their arrays."""

    groups: list[int]
    rows: Indices
    nodes: Indices

    @property
    def dimension(self) -> int:
        return int(self.nodes.shape[1]) - 1


@dataclass(frozen=True)
class Layout:
    """The groups' names by (dimension, tag), and the entities of tags 1, 2, ..."""

    names: dict[tuple[int, int], str]
    entities: list[Entity]

    @property
    def file_names(self) -> dict[tuple[int, int], str]:
        """Distinct names that gmsh and meshio can read: short, with quotes and the like as %22."""
        written, seen = {}, set()
        for (dimension, tag), name in self.names.items():
            text = re.sub(r'["\\%$\x00-\x1f]', lambda match: f"%{ord(match[0]):02X}", name)
            text = text.encode(errors="replace")[:_LONGEST_NAME_BYTES].decode(errors="ignore")
            written[dimension, tag] = text + (f" #{tag}" if text in seen else "")
            seen.add(written[dimension, tag])
        return written


def layout_of(mesh: Mesh) -> Layout:
    """Edited files are matched to their originals by these tags, so they are part of the format."""
    dimension = mesh.points.shape[1]
    names = [(dimension, REGION)]
    groups = np.zeros((len(mesh.cells), 2), dtype=np.int64)
    labellings = [
        (ZONE_PREFIX, mesh.zones, mesh.cell_zone),
        (CORRIDOR_PREFIX, mesh.road_classes, corridor_classes(mesh)),
    ]
    for column, (prefix, labels, index) in enumerate(labellings):
        if index is not None:
            groups[:, column] = np.where(index >= 0, len(names) + 1 + index, 0)
            names += [(dimension, prefix + label) for label in labels]
    entities = [
        Entity([*filter(None, row), 1], members, mesh.cells[members])
        for row, members in _alike(groups)
    ]
    if facet_sets := _facet_sets(mesh):
        listed = np.concatenate(list(facet_sets.values()))
        _, first, facet = np.unique(np.sort(listed), axis=0, return_index=True, return_inverse=True)
        owner = np.repeat(np.arange(len(facet_sets)), list(map(len, facet_sets.values())))
        groups = np.zeros((len(first), len(facet_sets)), dtype=np.int64)
        groups[facet, owner] = len(names) + 1 + owner
        names += [(dimension - 1, name) for name in facet_sets]
        entities += [
            Entity([*filter(None, row[::-1])], rows, listed[first[rows]])
            for row, rows in _alike(groups)
        ]
    return Layout(
        {(dimension, tag): name for tag, (dimension, name) in enumerate(names, 1)},
        sorted(entities, key=lambda entity: entity.dimension),
    )


def corridor_classes(mesh: Mesh) -> np.ndarray | None:
    """Return `cell_road_class` without the cells that only border a road drawn as a line."""
    if mesh.cell_road_class is None:
        return None
    lines = [mesh.road_classes.index(name) for name in line_roads(mesh)]
    return np.where(np.isin(mesh.cell_road_class, lines), -1, mesh.cell_road_class)


def merged(*facet_sets: Indices) -> Indices:
    """Return the facets that are in any of the sets, each once."""
    facets = np.concatenate(facet_sets)
    return facets[row_numbers(np.sort(facets, axis=1))[1]] if len(facets) else facets


def _facet_sets(mesh: Mesh) -> dict[str, Indices]:
    sets = dict(mesh.boundaries)
    if mesh.road_edges is not None:
        sets[ROADS] = mesh.road_edges
    sets |= {ROAD_PREFIX + name: edges for name, edges in line_roads(mesh).items()}
    sets |= {BARRIER_PREFIX + name: edges for name, edges in mesh.barriers.items()}
    return {name: facets for name, facets in sets.items() if len(facets)}


def _alike(rows: Indices) -> Iterator[tuple[list[int], Indices]]:
    """Each distinct row, and where it occurs."""
    order = np.lexsort(rows.T)
    for members in np.split(order, np.flatnonzero(np.diff(rows[order], axis=0).any(axis=1)) + 1):
        yield rows[members[0]].tolist(), members

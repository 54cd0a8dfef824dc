"""The syntax of .msh 2.2 and 4.1, as text or binary.

Neither library can take this over. gmsh runs as a script any file that it does not recognise, and
the NAME.msh.opt beside a mesh, and a run on a ready mesh must work without it. meshio refuses
parametric nodes, partitions and files in which only some entities are in physical groups, and it
trusts the counts in damaged ones.
"""

import codecs
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from meshes._gmsh.content import Block, MshError, MshFile, element_type, indexed
from meshes._msh.numbers import Numbers

_SECTION = re.compile(rb"^[ \t]*\$(\w+)[ \t]*\r?\n", re.MULTILINE)
_NAME = re.compile(rb'^\s*(\d+)\s+(-?\d+)\s+"(.*)"\s*$', re.MULTILINE)
_RUN = 4096

# By (dimension, tag): the entity's tag before any partitioning, and its physical groups. None for
# one that only lies between partitions.
_Entities = dict[tuple[int, int], tuple[int, tuple[int, ...]] | None]


def split(data: bytes) -> dict[str, bytes]:
    """Return the sections of a file by name."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    if b"\n" not in data:
        data = data.replace(b"\r", b"\n")
    return dict(_sections(data.removeprefix(codecs.BOM_UTF8)))


def parse(sections: dict[str, bytes]) -> MshFile:
    version, byte_order, size_bytes = _format(sections)

    def numbers(name: str) -> Numbers:
        if name not in sections:
            raise MshError(f"has no ${name} section: it is cut short, or was saved before meshing")
        return Numbers(name, sections[name], byte_order, size_bytes)

    is_parametric = version == 2 and "ParametricNodes" in sections
    nodes, elements = numbers("ParametricNodes" if is_parametric else "Nodes"), numbers("Elements")
    if version == 2:
        tags, points = _parametric_nodes_2(nodes) if is_parametric else _nodes_2(nodes)
        blocks = list(_elements_2(elements))
    else:
        entities = _entities(numbers("Entities")) if "Entities" in sections else {}
        if "PartitionedEntities" in sections:
            entities |= _partitioned_entities(numbers("PartitionedEntities"))
        (tags, points), blocks = _nodes_4(nodes), list(_elements_4(elements, entities))
    nodes.finish()
    elements.finish()
    names = {
        (int(dimension), int(tag)): _decoded(name)
        for dimension, tag, name in _NAME.findall(sections.get("PhysicalNames", b""))
    }
    return indexed(tags, points, blocks, names, sections)


def _decoded(name: bytes) -> str:
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace")


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    if b"$MeshFormat" not in data[:100_000]:
        raise MshError("is not a gmsh mesh of version 2.2 or 4.1: it has no $MeshFormat line")
    at = 0
    while start := _SECTION.search(data, at):
        name = start[1].decode()
        end = data.find(b"$End" + start[1], start.end())
        if end < 0:
            raise MshError(f"is cut short: its ${name} section does not end")
        yield name, data[start.end() : end]
        at = end + 4


def _format(sections: dict[str, bytes]) -> tuple[int, str | None, int]:
    """The major version, the byte order (None for text) and the bytes of a size_t."""
    header = re.match(rb"\s*([\d.]+)\s+([01])\s+([48])[ \t\r]*\n", sections.get("MeshFormat", b""))
    if not header:
        raise MshError("is damaged: its $MeshFormat section cannot be read")
    version = header[1].decode()
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise MshError(f"is of version {version}: save it from gmsh as version 4.1 or 2.2")
    is_little = header.string[header.end() :].startswith(b"\1")
    return int(version[0]), None if header[2] == b"0" else "<" if is_little else ">", int(header[3])


def _nodes_2(numbers: Numbers) -> tuple[NDArray, NDArray]:
    count = numbers.leading_count()
    if numbers.is_binary:
        return numbers.binary_nodes(count)
    rows = numbers.take("real", 4 * count).reshape(-1, 4)
    return rows[:, 0], rows[:, 1:]


def _parametric_nodes_2(numbers: Numbers) -> tuple[NDArray, NDArray]:
    """Each node is followed by its entity, and by its place on that if it is a curve or surface."""
    tags, points = [], []
    for _ in range(numbers.leading_count()):
        tags.append(numbers.one("int"))
        points.append(numbers.take("real", 3))
        dimension, _ = numbers.take("int", 2).tolist()
        numbers.take("real", dimension if dimension in (1, 2) else 0)
    return np.array(tags), np.array(points)


def _elements_2(numbers: Numbers) -> Iterator[Block]:
    """Each row is a number, tags and nodes. Rows that start alike are taken together."""
    remaining = numbers.leading_count()
    while remaining > 0:
        head = numbers.peek("int", 3).tolist()
        if len(head) < 3 or head[2] < 0 or head[1] < 1:
            raise numbers.damage("does not match its counts")
        kind, tag_count = element_type(head[0 if numbers.is_binary else 1]), head[2]
        length = 1 + tag_count + kind.nodes
        if numbers.is_binary and head[1] > 1:
            rows = numbers.take("int", 3 + head[1] * length)[3:].reshape(-1, length)
        else:
            alike = slice(0 if numbers.is_binary else 1, 3)
            length += 3 if numbers.is_binary else 2
            ahead = numbers.peek("int", length * min(remaining, _RUN))
            ahead = ahead[: len(ahead) // length * length].reshape(-1, length)
            count = np.argmin(np.append((ahead[:, alike] == head[alike]).all(axis=1), False))
            rows = numbers.take("int", max(1, int(count)) * length).reshape(-1, length)
            rows = np.delete(rows, alike, axis=1)
        remaining -= len(rows)
        labels = np.zeros((len(rows), 2), dtype=np.int64)
        labels[:, : min(tag_count, 2)] = rows[:, 1 : 1 + min(tag_count, 2)]
        for group, entity in np.unique(labels, axis=0).tolist():
            members = rows[(labels == (group, entity)).all(axis=1)]
            corners = members[:, 1 + tag_count :][:, : kind.corners]
            yield Block(kind, entity, (group,) if group else (), members[:, 0], corners)


def _entities(numbers: Numbers) -> _Entities:
    entities: _Entities = {}
    for dimension, count in enumerate(numbers.take("size", 4).tolist()):
        for _ in range(count):
            tag = numbers.one("int")
            entities[dimension, tag] = tag, _groups_of_entity(numbers, dimension)
    return entities


def _partitioned_entities(numbers: Numbers) -> _Entities:
    entities: _Entities = {}
    _partitions, ghosts = numbers.take("size", 2).tolist()
    numbers.take("int", 2 * ghosts)
    for dimension, count in enumerate(numbers.take("size", 4).tolist()):
        for _ in range(count):
            tag, parent_dimension, parent = numbers.take("int", 3).tolist()
            numbers.take("int", numbers.one("size"))
            groups = _groups_of_entity(numbers, dimension)
            entities[dimension, tag] = (parent, groups) if parent_dimension == dimension else None
    return entities


def _groups_of_entity(numbers: Numbers, dimension: int) -> tuple[int, ...]:
    """They stand between its bounding box and its bounding entities."""
    numbers.take("real", 6 if dimension else 3)
    groups = tuple(abs(numbers.take("int", numbers.one("size"))).tolist())
    if dimension:
        numbers.take("int", numbers.one("size"))
    return groups


def _nodes_4(numbers: Numbers) -> tuple[NDArray, NDArray]:
    tags, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(numbers.take("size", 4)[0]):
        dimension, _, is_parametric = numbers.take("int", 3).tolist()
        count, columns = numbers.one("size"), 3 + (min(abs(dimension), 3) if is_parametric else 0)
        tags.append(numbers.take("size", count))
        points.append(numbers.take("real", count * columns).reshape(-1, columns)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(numbers: Numbers, entities: _Entities) -> Iterator[Block]:
    for _ in range(numbers.take("size", 4)[0]):
        dimension, tag, number = numbers.take("int", 3).tolist()
        kind = element_type(number)
        rows = numbers.take("size", numbers.one("size") * (1 + kind.nodes))
        rows = rows.reshape(-1, 1 + kind.nodes)
        if len(rows) and (entity := entities.get((dimension, tag), (tag, ()))):
            parent, groups = entity
            yield Block(kind, parent, groups, rows[:, 0], rows[:, 1 : 1 + kind.corners])

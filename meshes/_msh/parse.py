"""The syntax of .msh 2.2 and 4.1, as text or binary.

gmsh's own opener runs any script that it is given. meshio refuses files in which only some
entities are in physical groups, and trusts the counts in damaged ones.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from meshes._msh.elements import ELEMENT_TYPES, ElementType

_SECTION = re.compile(rb"^[ \t]*\$(\w+)[ \t]*\r?\n", re.MULTILINE)
_NAME = re.compile(rb'^\s*(\d+)\s+(-?\d+)\s+"(.*)"\s*$', re.MULTILINE)
_RUN = 4096


class MshError(ValueError):
    """What is wrong with a file, as the rest of a sentence that starts with its name."""


@dataclass(frozen=True)
class Block:
    """Elements of one type that are in the same physical groups."""

    type: ElementType
    groups: tuple[int, ...]
    tags: NDArray[np.int64]
    corners: NDArray[np.int64]


@dataclass(frozen=True)
class MshFile:
    """Points in 3-D, blocks whose corners index them, and the groups' names by (dimension, tag)."""

    points: NDArray[np.float64]
    blocks: list[Block]
    names: dict[tuple[int, int], str]
    sections: dict[str, bytes]


class _Numbers:
    """The numbers of a section, taken in turn. No count is trusted beyond the section's length."""

    def __init__(self, name: str, body: bytes, byte_order: str | None, size_bytes: int) -> None:
        self._name, self._body, self._order, self._at = name, body, byte_order, 0
        self._types = {"int": "i4", "size": f"i{size_bytes}", "real": "f8"}
        self.is_binary = byte_order is not None
        if not self.is_binary:
            try:
                self._values = np.fromstring(body.strip(), sep=" ")
            except (ValueError, DeprecationWarning):
                raise self.damage("holds something that is not a number") from None

    def damage(self, what: str) -> MshError:
        return MshError(f"is damaged: its ${self._name} section {what}")

    def peek(self, kind: str, count: int) -> NDArray:
        """Up to `count` numbers."""
        if self.is_binary:
            dtype = np.dtype(f"{self._order}{self._types[kind]}")
            count = min(count, (len(self._body) - self._at) // dtype.itemsize)
            values = np.frombuffer(self._body, dtype, count, self._at)
        else:
            values = self._values[self._at : self._at + count]
            if kind != "real" and not ((values == values.round()) & (abs(values) < 2**53)).all():
                raise self.damage("has a fraction where a whole number belongs")
        return values.astype(float if kind == "real" else np.int64)

    def take(self, kind: str, count: int) -> NDArray:
        values = self.peek(kind, max(count, 0))
        if len(values) != count:
            raise self.damage("is shorter than its counts say")
        self._at += count * (int(self._types[kind][1]) if self.is_binary else 1)
        return values

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def leading_count(self) -> int:
        """Version 2 starts a section with a count in text, even in a binary file."""
        if not self.is_binary:
            return self.one("int")
        line = re.match(rb"\s*(\d{1,18})\r?\n", self._body)
        if not line:
            raise self.damage("does not start with a count")
        self._at = line.end()
        return int(line[1])

    def binary_nodes(self, count: int) -> tuple[NDArray, NDArray]:
        """Version 2's records of a tag and three coordinates."""
        dtype = np.dtype([("tag", f"{self._order}i4"), ("point", f"{self._order}f8", 3)])
        start = self._at
        self.take("int", 7 * count)
        rows = np.frombuffer(self._body, dtype, count, start)
        return rows["tag"].astype(np.int64), rows["point"].astype(float)

    def finish(self) -> None:
        if self._body[self._at :].strip() if self.is_binary else self._at < len(self._values):
            raise self.damage("is longer than its counts say")


def parse(data: bytes) -> MshFile:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    if b"\n" not in data:
        data = data.replace(b"\r", b"\n")
    sections = dict(_sections(data.removeprefix(codecs.BOM_UTF8)))
    version, byte_order, size_bytes = _format(sections)

    def numbers(name: str) -> _Numbers:
        if name not in sections:
            raise MshError(f"has no ${name} section: it is cut short, or was saved before meshing")
        return _Numbers(name, sections[name], byte_order, size_bytes)

    nodes, elements = numbers("Nodes"), numbers("Elements")
    if version == 2:
        (tags, points), blocks = _nodes_2(nodes), list(_elements_2(elements))
    else:
        groups = _entities(numbers("Entities")) if "Entities" in sections else {}
        (tags, points), blocks = _nodes_4(nodes), list(_elements_4(elements, groups))
    nodes.finish()
    elements.finish()
    order = np.argsort(tags)
    tags = tags[order]
    if not len(tags) or not np.diff(tags).all():
        raise nodes.damage("is empty, or has two nodes of one number")
    for block in blocks:
        index = np.searchsorted(tags, block.corners).clip(max=len(tags) - 1)
        if len(missing := block.corners[tags[index] != block.corners]):
            raise elements.damage(f"uses node {missing[0]}, which the file does not have")
        block.corners[:] = index
    names = {
        (int(dimension), int(tag)): _decoded(name)
        for dimension, tag, name in _NAME.findall(sections.get("PhysicalNames", b""))
    }
    return MshFile(points[order], blocks, names, sections)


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


def _element_type(number: int) -> ElementType:
    if number not in ELEMENT_TYPES:
        raise MshError(f"has elements of gmsh type {number}, which cannot be used")
    return ELEMENT_TYPES[number]


def _nodes_2(numbers: _Numbers) -> tuple[NDArray, NDArray]:
    count = numbers.leading_count()
    if numbers.is_binary:
        return numbers.binary_nodes(count)
    rows = numbers.take("real", 4 * count).reshape(-1, 4)
    return rows[:, 0], rows[:, 1:]


def _elements_2(numbers: _Numbers) -> Iterator[Block]:
    """Each row is a number, tags and nodes. Rows that start alike are taken together."""
    remaining = numbers.leading_count()
    while remaining > 0:
        head = numbers.peek("int", 3).tolist()
        if len(head) < 3 or head[2] < 0 or head[1] < 1:
            raise numbers.damage("does not match its counts")
        kind, tag_count = _element_type(head[0 if numbers.is_binary else 1]), head[2]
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
        physical = rows[:, 1] if tag_count else np.zeros(len(rows), dtype=np.int64)
        for group in np.unique(physical).tolist():
            members = rows[physical == group]
            corners = members[:, 1 + tag_count :][:, : kind.corners]
            yield Block(kind, (group,) if group else (), members[:, 0], corners)


def _entities(numbers: _Numbers) -> dict[tuple[int, int], tuple[int, ...]]:
    """The physical groups of each (dimension, entity)."""
    groups = {}
    for dimension, count in enumerate(numbers.take("size", 4).tolist()):
        for _ in range(count):
            tag = numbers.one("int")
            numbers.take("real", 6 if dimension else 3)
            groups[dimension, tag] = tuple(abs(numbers.take("int", numbers.one("size"))).tolist())
            if dimension:
                numbers.take("int", numbers.one("size"))
    return groups


def _nodes_4(numbers: _Numbers) -> tuple[NDArray, NDArray]:
    tags, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(numbers.take("size", 4)[0]):
        dimension, _, is_parametric = numbers.take("int", 3).tolist()
        count, columns = numbers.one("size"), 3 + (min(abs(dimension), 3) if is_parametric else 0)
        tags.append(numbers.take("size", count))
        points.append(numbers.take("real", count * columns).reshape(-1, columns)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(
    numbers: _Numbers, groups: dict[tuple[int, int], tuple[int, ...]]
) -> Iterator[Block]:
    for _ in range(numbers.take("size", 4)[0]):
        dimension, entity, number = numbers.take("int", 3).tolist()
        kind = _element_type(number)
        rows = numbers.take("size", numbers.one("size") * (1 + kind.nodes))
        if len(rows := rows.reshape(-1, 1 + kind.nodes)):
            corners = rows[:, 1 : 1 + kind.corners]
            yield Block(kind, groups.get((dimension, entity), ()), rows[:, 0], corners)

"""A gmsh mesh as a file or a live model holds it: nodes, elements and physical groups."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class MshError(ValueError):
    """What is wrong with a mesh, as the rest of a sentence that starts with its name."""


class ElementType(NamedTuple):
    """An element lists its corners first, then any nodes of higher order."""

    name: str
    dimension: int
    corners: int
    nodes: int


_FAMILIES = {
    ("point", 0, 1): {15: 1},
    ("line", 1, 2): {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    ("triangle", 2, 3): {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    ("quadrangle", 2, 4): {3: 4, 16: 8, 10: 9, 36: 16, 37: 25, 38: 36},
    ("tetrahedron", 3, 4): {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    ("hexahedron", 3, 8): {5: 8, 17: 20, 12: 27, 92: 64, 93: 125},
    ("prism", 3, 6): {6: 6, 18: 15, 13: 18},
    ("pyramid", 3, 5): {7: 5, 19: 13, 14: 14},
}
_ELEMENT_TYPES = {
    number: ElementType(*family, nodes)
    for family, members in _FAMILIES.items()
    for number, nodes in members.items()
}


def element_type(number: int) -> ElementType:
    if number not in _ELEMENT_TYPES:
        raise MshError(f"has elements of gmsh type {number}, which cannot be used")
    return _ELEMENT_TYPES[number]


@dataclass(frozen=True)
class Block:
    """Elements of one type and one entity that are in the same physical groups."""

    type: ElementType
    entity: int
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
    notes: tuple[str, ...] = ()

    @property
    def dimension(self) -> int:
        return max((block.type.dimension for block in self.blocks), default=0)

    def name(self, dimension: int, group: int) -> str:
        """A group with no name goes by its number."""
        return self.names.get((dimension, group)) or str(group)


def indexed(
    tags: NDArray,
    points: NDArray,
    blocks: list[Block],
    names: dict[tuple[int, int], str],
    sections: dict[str, bytes],
) -> MshFile:
    """Put the nodes in the order of their tags, and turn the blocks' node tags into indices."""
    order = np.argsort(tags)
    tags = tags[order]
    if not len(tags) or not np.diff(tags).all():
        raise MshError("is damaged: it has no nodes, or two of one number")
    for block in blocks:
        index = np.searchsorted(tags, block.corners).clip(max=len(tags) - 1)
        if len(missing := block.corners[tags[index] != block.corners]):
            raise MshError(f"is damaged: an element uses node {missing[0]}, which is not there")
        block.corners[:] = index
    return MshFile(points[order], blocks, names, sections)


def place(point: NDArray) -> str:
    return "(" + ", ".join(f"{value:.7g}" for value in point) + ")"

"""gmsh's element types."""

from typing import NamedTuple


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
ELEMENT_TYPES = {
    number: ElementType(*family, nodes)
    for family, members in _FAMILIES.items()
    for number, nodes in members.items()
}
SIMPLEX_TYPES = (15, 1, 2, 4)
"""The type of the first-order simplex of each dimension."""

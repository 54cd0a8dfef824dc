"""Finding the nodes and cells that the $Epifield section of format 1 describes, but does not hold.

gmsh keeps the order of the nodes, and of the cells within an entity, when it saves a mesh. When it
refines one, the children of each cell take its place, but the nodes are numbered anew. A population
that varies from node to node then needs the original file.
"""

import contextlib
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from meshes._cells import node_weights
from meshes._geometry.arrays import Indices
from meshes._geometry.topology import outer_facets, renumbering
from meshes._gmsh.content import MshError, MshFile
from meshes._mesh import Mesh
from meshes._msh.annex import SECTION, Annex
from meshes._msh.groups import layout_of, merged
from meshes._msh.parse import parse, split

# By dimension: which of a cell's children has each of its corners, in the same position.
_CORNER_CHILDREN = {1: [0, 1], 2: [0, 2, 3]}
_LARGEST_ORIGINAL = 1_000_000_000


def as_written(file: MshFile, annex: Annex) -> Mesh | None:
    """Return the mesh, if the file's nodes and cells are unchanged."""
    mesh = annex.mesh()
    dimension = mesh.points.shape[1]
    blocks = [block for block in file.blocks if block.type.corners == dimension + 1]
    if not blocks:
        return None
    order = np.argsort(np.concatenate([block.tags for block in blocks]))
    mesh.cells = np.concatenate([block.corners for block in blocks])[order]
    mesh.points = np.ascontiguousarray(file.points[:, :dimension])
    return mesh if annex.vouches_for(mesh) else None


def original_beside(path: Path, annex: Annex) -> Mesh | None:
    """Return the mesh of the file in the same folder that the section's checksum vouches for."""
    for other in sorted(path.parent.glob("*.msh")):
        with contextlib.suppress(OSError, MshError):
            if other == path or not other.is_file() or other.stat().st_size > _LARGEST_ORIGINAL:
                continue
            sections = split(other.read_bytes())
            is_same = SECTION in sections and Annex.of(sections[SECTION]).checksum == annex.checksum
            if is_same and (mesh := as_written(parse(sections), annex)):
                return mesh
    return None


def recovered(file: MshFile, annex: Annex) -> Mesh:
    """Return the mesh that gmsh opened, with its nodes where the file has them."""
    mesh = annex.mesh()
    dimension = mesh.points.shape[1]
    by_entity: dict[int, list[Indices]] = {}
    for block in file.blocks:
        if block.type.dimension == dimension and block.type.corners == dimension + 1:
            by_entity.setdefault(block.entity, []).append(np.c_[block.tags, block.corners])
    rows = [np.concatenate(by_entity[entity]) for entity in sorted(by_entity)]
    if rows:
        cells = merged(*(part[np.argsort(part[:, 0]), 1:] for part in rows))
        while True:
            if found := _fitted(mesh, file.points[:, :dimension], cells):
                return found
            if dimension not in _CORNER_CHILDREN or len(cells) % 2**dimension:
                break
            children = cells.reshape(-1, 2**dimension, dimension + 1)
            cells = children[:, _CORNER_CHILDREN[dimension], np.arange(dimension + 1)]
    raise MshError(
        "is of format 1, and gmsh changed it so that its roads and people cannot be found again. "
        "Put the original in the same folder; or convert the original with "
        "'python -m meshes --file OLD.msh --out NEW.msh', and edit that"
    )


def _fitted(stored: Mesh, points: np.ndarray, cells: Indices) -> Mesh | None:
    """The stored mesh with these cells, listed entity by entity, if all that it holds fits them."""
    used, number = renumbering(cells, len(points))
    by_cell = (stored.cell_zone, stored.cell_road_class, stored.road_tensor)
    if any(array is not None and len(array) != len(cells) for array in by_cell):
        return None
    if stored.report.get("cells", len(cells)) != len(cells):
        return None
    mesh = replace(stored, points=points[used], cells=number[cells])
    surfaces = [e for e in layout_of(mesh).entities if e.dimension == points.shape[1]]
    mesh.cells[np.concatenate([entity.rows for entity in surfaces])] = number[cells]

    outer = outer_facets(mesh.cells)
    border = stored.boundaries.get("border", outer)
    if len(border) != len(outer):
        return None
    if mesh.population is not None:
        is_numbered_alike = len(merged(border, outer)) == len(outer)
        if len(mesh.population) != len(used) or (np.ptp(mesh.population) and not is_numbered_alike):
            return None
        total = node_weights(mesh) @ mesh.population
        if not math.isclose(total, stored.report.get("population", math.nan), rel_tol=1e-12):
            return None
    # The centre lines are in the old numbering, and the file has them as a group.
    return replace(mesh, road_edges=None)

"""From gmsh's elements to first-order simplices that fit together, in the file's coordinates."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from meshes._geometry.arrays import Floats, Indices, cross, dot
from meshes._geometry.quality import quality
from meshes._geometry.topology import (
    all_facets,
    connected_pieces,
    outer_facets,
    renumbering,
    row_numbers,
)
from meshes._gmsh.content import Block, MshError, MshFile, place
from meshes._mesh import Mesh
from meshes._msh.seams import check_seams, joined_nodes
from meshes._notes import Notes

_MEASURES = ("length_km", "area_km2", "volume_km3")


@dataclass(frozen=True)
class Simplices:
    """A bare mesh, and what its file says of the cells and facets.

    Attributes:
        entity: The gmsh entity of each cell.
        cell_groups: The numbers of the cells in each physical group.
        facet_groups: The facets in each physical group.
        strays: The centres of each group's elements that are no facet of a cell.
    """

    mesh: Mesh
    entity: Indices
    cell_groups: dict[str, Indices]
    facet_groups: dict[str, Indices]
    strays: dict[str, Floats]


def simplices_of(file: MshFile, notes: Notes) -> Simplices:
    dimension = file.dimension
    if dimension == 0:
        raise MshError("has no lines, triangles or tetrahedra")
    blocks = [block for block in file.blocks if block.type.dimension == dimension]
    notes += [*file.notes, *_conversion_notes(blocks)]
    corners = np.concatenate([block.corners.ravel() for block in blocks])
    used, number = renumbering(corners, len(file.points))
    if len(used) < len(file.points):
        notes.append(f"Dropped {len(file.points) - len(used):,} node(s) that are no cell's corner.")
    axes = _varying_axes(file.points[used], dimension)
    points = np.ascontiguousarray(file.points[used][:, axes])

    pieces = [_simplices(points, number[block.corners], dimension) for block in blocks]
    listed, counts = np.concatenate(pieces), [len(piece) for piece in pieces]
    # Version 2.2 lists a cell once for each of its groups.
    cell, first = row_numbers(np.sort(listed, axis=1))
    if repeats := _count_repeats(cell, blocks, counts):
        notes.append(f"Kept one each of {repeats:,} cell(s) that are listed more than once.")
    entity = np.repeat([block.entity for block in blocks], counts)[first]
    mesh = Mesh(points, listed[first])
    orient(mesh)

    kept, joined = renumbering(same := joined_nodes(mesh, entity, notes), len(points))
    mesh.points, mesh.cells = points[kept], joined[same][mesh.cells]
    number[used] = joined[same]
    mesh.boundaries["border"] = outer_facets(mesh.cells)
    check_seams(mesh, notes)
    if (count := connected_pieces(mesh.cells, len(kept)).max() + 1) > 1:
        notes.append(f"The mesh is in {count:,} pieces that share no node.")

    cell_groups = _groups(file, blocks, np.split(cell, np.cumsum(counts)[:-1]))
    facet_groups, strays = _facet_groups(file, mesh, number)
    centres = {name: file.points[rows].mean(axis=1)[:, axes] for name, rows in strays.items()}
    return Simplices(mesh, entity, cell_groups, facet_groups, centres)


def measured(mesh: Mesh) -> dict[str, object]:
    """Return the part of a report that follows from the cells."""
    dimension = mesh.points.shape[1]
    report = {_MEASURES[dimension - 1]: orient(mesh), "nodes": len(mesh.points)}
    judged = {"quality": quality(mesh, np.eye(2))} if dimension == 2 else {}
    return {**report, "cells": len(mesh.cells), **judged}


def _count_repeats(cell: Indices, blocks: list[Block], counts: list[int]) -> int:
    """Count the cells that occur twice, other than as the members of several groups."""
    group = np.repeat([block.groups[0] if block.groups else 0 for block in blocks], counts)
    entity = np.repeat([block.entity for block in blocks], counts)
    listing, first = row_numbers(np.column_stack([cell, group]))
    is_repeat = np.arange(len(cell)) != first[listing]
    is_repeat |= entity != entity[np.unique(cell, return_index=True)[1]][cell]
    return len(np.unique(cell[is_repeat]))


def _conversion_notes(blocks: list[Block]) -> list[str]:
    counts: Counter[str] = Counter()
    for block in blocks:
        kind = block.type
        if kind.dimension == 3 and kind.corners > 4:
            raise MshError(f"has {kind.name} cells, and only tetrahedra can be used in 3-D")
        if kind.nodes > kind.corners:
            counts[f"Reduced {{:,}} higher-order {kind.name}(s) to their corners."] += len(
                block.tags
            )
        if kind.name == "quadrangle":
            counts["Cut {:,} quadrangle(s) into two triangles each."] += len(block.tags)
    return [note.format(count) for note, count in counts.items()]


def _varying_axes(points: Floats, dimension: int) -> Indices:
    if not (np.abs(points) < 1e100).all():
        raise MshError("has a node whose coordinates are not finite")
    extent = np.ptp(points, axis=0)
    axes = np.flatnonzero(extent > 1e-9 * extent.max())
    if len(axes) > dimension == 1:
        raise MshError(
            "has only lines, and they do not lie along one axis. If they bound a surface, put "
            "that in a physical group too and mesh it in 2-D"
        )
    if len(axes) > dimension:
        raise MshError("is a surface that is not flat: project it on to the x-y plane")
    if len(axes) < dimension:
        raise MshError("has only cells of no size")
    return axes


def _simplices(points: Floats, corners: Indices, dimension: int) -> Indices:
    """The cells, with each quadrangle cut along the diagonal that makes it Delaunay."""
    if corners.shape[1] == dimension + 1:
        return corners
    here = points[corners]
    ahead, behind = np.roll(here, -1, axis=1) - here, np.roll(here, 1, axis=1) - here
    turn = np.sign(cross(here[:, 2] - here[:, 0], here[:, 3] - here[:, 1]))[:, None]
    angles = np.arctan2(turn * cross(ahead, behind), dot(ahead, behind)) % (2 * np.pi)
    is_other = angles[:, 1] + angles[:, 3] > np.pi + 1e-9
    corners = np.where(is_other[:, None], np.roll(corners, 1, axis=1), corners)
    return corners[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def orient(mesh: Mesh) -> float:
    """Make every cell's measure positive, and give their sum."""
    legs = mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]
    dimension, determinant = legs.shape[1], np.linalg.det(legs)
    flat = np.flatnonzero(np.abs(determinant) <= 1e-13 * np.abs(legs).max(axis=(1, 2)) ** dimension)
    if len(flat):
        where = place(mesh.points[mesh.cells[flat[0], 0]])
        raise MshError(f"has {len(flat):,} cell(s) of no size, the first at {where}")
    mesh.cells[determinant < 0, :2] = mesh.cells[determinant < 0, 1::-1]
    return float(np.abs(determinant).sum() / math.factorial(dimension))


def _groups(file: MshFile, blocks: list[Block], members: list[Indices]) -> dict[str, Indices]:
    """What belongs to each physical group."""
    found: dict[str, list[Indices]] = {}
    tagged = [(tag, index) for index, block in enumerate(blocks) for tag in block.groups]
    for tag, index in sorted(tagged):
        name = file.name(blocks[index].type.dimension, tag)
        found.setdefault(name, []).append(members[index])
    return {name: np.concatenate(parts) for name, parts in found.items()}


def _facet_groups(
    file: MshFile, mesh: Mesh, number: Indices
) -> tuple[dict[str, Indices], dict[str, Indices]]:
    """Each group's facets, and its other elements by the file's own nodes."""
    blocks = [block for block in file.blocks if block.type.corners == mesh.points.shape[1]]
    groups = _groups(file, blocks, [block.corners for block in blocks])
    if not groups:
        return {}, {}
    listed = number[np.concatenate(list(groups.values()))]
    real = all_facets(mesh.cells)
    real = real[np.isin(real, listed).all(axis=1)]
    facet, first = row_numbers(np.sort(np.concatenate([real, listed]), axis=1))
    ends = np.cumsum([len(real), *map(len, groups.values())])[:-1]
    facets, strays = {}, {}
    for name, found in zip(groups, np.split(facet, ends)[1:], strict=True):
        is_real = first[found] < len(real)
        if is_real.any():
            facets[name] = real[first[np.unique(found[is_real])]]
        if not is_real.all():
            strays[name] = groups[name][~is_real]
    return facets, strays

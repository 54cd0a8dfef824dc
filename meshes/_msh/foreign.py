"""Turning another program's gmsh mesh into first-order simplices in km."""

import math
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from meshes._mesh import Mesh
from meshes._msh.parse import Block, MshError, MshFile
from meshes._msh.write import ROADS, ZONE_PREFIX
from meshes._triangulate.arrays import Floats, Indices, cross, dot
from meshes._triangulate.quality import quality
from meshes._triangulate.topology import (
    all_facets,
    connected_pieces,
    outer_facets,
    renumbering,
    row_numbers,
)

UNITS = {"km": 1.0, "m": 1e-3, "cm": 1e-5, "mm": 1e-6, "ft": 0.3048e-3, "mi": 1.609344}
"""Kilometres in each unit."""

_EARTH_CIRCUMFERENCE_KM = 40_075
_CONTINENT_KM = 5_000
_MEASURES = ("length_km", "area_km2", "volume_km3")


def convert(file: MshFile, unit: str | None) -> Mesh:
    dimension = max((block.type.dimension for block in file.blocks), default=0)
    if dimension == 0:
        raise MshError("has no lines, triangles or tetrahedra")
    blocks = [block for block in file.blocks if block.type.dimension == dimension]
    notes = _conversion_notes(blocks)
    corners = np.concatenate([block.corners.ravel() for block in blocks])
    used, number = renumbering(corners, len(file.points))
    if len(used) < len(file.points):
        notes.append(f"Dropped {len(file.points) - len(used):,} node(s) that are no cell's corner.")
    points = _in_km(_flattened(file.points[used], dimension), unit, notes)

    pieces = [_simplices(points, number[block.corners], dimension) for block in blocks]
    listed = np.concatenate(pieces)
    # Version 2.2 lists a cell once for each of its groups.
    cell, first = row_numbers(np.sort(listed, axis=1))
    mesh = Mesh(points, listed[first])
    measure = _orient(mesh)
    members = np.split(cell, np.cumsum([len(piece) for piece in pieces])[:-1])
    _add_zones(mesh, _groups(file, blocks, members), notes)
    _add_boundaries(mesh, file, number, notes)
    if (count := connected_pieces(mesh.cells, len(points)).max() + 1) > 1:
        notes.append(f"The mesh is in {count:,} pieces that share no node.")
    if "PartitionedEntities" in file.sections:
        notes.append("The file is partitioned, so its physical groups were not read.")
    mesh.report = {_MEASURES[dimension - 1]: measure, "nodes": len(points), "cells": len(first)}
    if dimension == 2:
        mesh.report["quality"] = quality(mesh, np.eye(2))
    mesh.report["notes"] = notes
    return mesh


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


def _flattened(points: Floats, dimension: int) -> Floats:
    """Drop the coordinates that are constant."""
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
    return np.ascontiguousarray(points[:, axes])


def _in_km(points: Floats, unit: str | None, notes: list[str]) -> Floats:
    if unit is not None:
        notes += [f"Converted the coordinates from {unit} to km."] * (unit != "km")
        return points * UNITS[unit]
    extent, farthest = np.ptp(points, axis=0).max(), np.abs(points).max()
    if max(extent, farthest) > _EARTH_CIRCUMFERENCE_KM:
        raise MshError(
            f"has coordinates up to {farthest:,.0f}, too large to be km: "
            'give its unit, such as unit = "m"'
        )
    doubt = ' If they are metres, give unit = "m".' if extent > _CONTINENT_KM else ""
    notes.append(f"Took the coordinates as km, so the mesh is {extent:,.6g} km across.{doubt}")
    return points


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


def _orient(mesh: Mesh) -> float:
    """Make every cell's measure positive, and give their sum."""
    legs = mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]
    dimension, determinant = legs.shape[1], np.linalg.det(legs)
    flat = np.flatnonzero(np.abs(determinant) <= 1e-13 * np.abs(legs).max(axis=(1, 2)) ** dimension)
    if len(flat):
        place = ", ".join(f"{value:g}" for value in mesh.points[mesh.cells[flat[0], 0]])
        raise MshError(f"has {len(flat):,} cell(s) of no size, the first at ({place}) km")
    mesh.cells[determinant < 0, :2] = mesh.cells[determinant < 0, 1::-1]
    return float(np.abs(determinant).sum() / math.factorial(dimension))


def _groups(file: MshFile, blocks: list[Block], members: list[NDArray]) -> dict[str, Indices]:
    """What belongs to each physical group. One with no name goes by its number."""
    found: dict[str, list[NDArray]] = {}
    tagged = [(tag, index) for index, block in enumerate(blocks) for tag in block.groups]
    for tag, index in sorted(tagged):
        name = file.names.get((blocks[index].type.dimension, tag)) or str(tag)
        found.setdefault(name, []).append(members[index])
    return {name: np.concatenate(parts) for name, parts in found.items()}


def _add_zones(mesh: Mesh, groups: dict[str, Indices], notes: list[str]) -> None:
    if not groups:
        return
    members = list(groups.values())
    zone = np.full(len(mesh.cells), -1, dtype=np.int32)
    for index in np.argsort([-len(cells) for cells in members], kind="stable"):
        zone[members[index]] = index
    if any((zone[cells] != index).any() for index, cells in enumerate(members)):
        notes.append("Some cells are in several physical groups: the smallest is their zone.")
    present, number = renumbering(zone[zone >= 0].astype(np.int64), len(groups))
    mesh.zones = [list(groups)[index].removeprefix(ZONE_PREFIX) for index in present]
    mesh.cell_zone = np.append(number, -1)[zone].astype(np.int32)


def _add_boundaries(mesh: Mesh, file: MshFile, number: Indices, notes: list[str]) -> None:
    dimension = mesh.points.shape[1]
    border = mesh.boundaries["border"] = outer_facets(mesh.cells)
    blocks = [block for block in file.blocks if block.type.corners == dimension]
    groups = _groups(file, blocks, [number[block.corners] for block in blocks])
    if not groups:
        return
    listed = np.concatenate(list(groups.values()))
    real = all_facets(mesh.cells)
    real = real[np.isin(real, listed).all(axis=1)]
    facet, first = row_numbers(np.sort(np.concatenate([real, listed]), axis=1))
    ends = np.cumsum([len(real), *map(len, groups.values())])[:-1]
    for name, found in zip(groups, np.split(facet, ends)[1:], strict=True):
        rows = first[np.unique(found)]
        if strays := np.sum(rows >= len(real)):
            notes.append(f"Dropped {strays:,} element(s) of group {name!r} that bound no cell.")
        facets = real[rows[rows < len(real)]]
        if name == ROADS and dimension == 2:
            mesh.road_edges = facets
        if name == "border":
            if sorted(np.sort(facets).tolist()) == sorted(np.sort(border).tolist()):
                continue
            name = "border_group"
            notes.append(f"The group 'border' is not the whole boundary, so it is named {name!r}.")
        if len(facets):
            mesh.boundaries[name] = facets

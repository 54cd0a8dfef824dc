"""What a region's mesh says of itself: its figures, and where it departs from the region."""

from typing import Any

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from meshes._mesh import Mesh
from meshes._region import Region, Sizes
from meshes._triangulate.arrays import Floats, norm
from meshes._triangulate.quality import quality
from meshes._triangulate.shore import containing
from meshes._triangulate.topology import areas, sides


def describe(
    mesh: Mesh,
    region: Region,
    asked: Sizes,
    used: Sizes,
    mapping: Floats,
    shore_fine: float,
    road_gaps: int,
) -> dict[str, Any]:
    """The mesh's report."""
    cell_areas = areas(mesh.points, mesh.cells)
    report: dict[str, Any] = {
        "area_km2": float(cell_areas.sum()),
        "outline_area_km2": region.outline.area,
        "nodes": len(mesh.points),
        "cells": len(mesh.cells),
        "sizes": {name: float(value) for name, value in vars(used).items()},
        "quality": quality(mesh, mapping),
    }
    notes = []
    if used.coarse < asked.coarse:
        notes.append(f"Cells are at most {used.coarse:.3g} km, for the region is small.")
    if used.grading < asked.grading:
        notes.append(f"The grading was lowered to {used.grading:g}, the steepest that is meshed.")
    if shore_fine < used.fine:
        notes.append(f"The border is meshed down to {shore_fine:.3g} km, to keep the area.")
    notes += _piece_notes(mesh, region)
    if mesh.road_tensor is not None and mesh.road_edges is not None:
        xx, xy, yy = mesh.road_tensor.T
        corridor = cell_areas[xx + yy > 0].sum()
        isotropic = cell_areas[(xx == yy) & (xy == 0) & (xx > 0)].sum()
        report["corridors"] = {
            "area_km2": float(corridor),
            "share_without_lanes": float(isotropic / corridor) if corridor else 0.0,
            "road_length_km": float(norm(np.diff(mesh.points[mesh.road_edges], axis=1)).sum()),
        }
        notes += _road_notes(region, used, report["corridors"]["share_without_lanes"], road_gaps)
    return report | {"notes": notes}


def _piece_notes(mesh: Mesh, region: Region) -> list[str]:
    """Islands that have no cell, and land that the mesh has cut in two."""
    edges, nodes = sides(mesh.cells), len(mesh.points)
    graph = coo_array((np.ones(len(edges)), edges.T), shape=(nodes, nodes))
    pieces, piece = connected_components(graph, directed=False)
    polygons = shapely.get_parts(region.outline)
    samples = mesh.cells[np.unique(piece[mesh.cells[:, 0]], return_index=True)[1]]
    if len(polygons) > 1:
        samples = mesh.cells
    is_meshed = np.isin(
        np.arange(len(polygons)), containing(polygons, mesh.points[samples].mean(1))
    )
    is_meshed |= len(polygons) == 1
    notes = []
    if not is_meshed.all():
        notes.append(
            f"{np.sum(~is_meshed):,} of the region's {len(polygons):,} parts, with "
            f"{shapely.area(polygons[~is_meshed]).sum():,.4g} km², are finer than the mesh and "
            "have no cells. The other shores were moved out to keep the area."
        )
    if pieces > is_meshed.sum():
        notes.append(
            f"Necks of land thinner than the mesh were cut, so {is_meshed.sum():,} part(s) of the "
            f"region became {pieces:,}. A smaller size keeps them whole."
        )
    return notes


def _road_notes(region: Region, used: Sizes, share_without_lanes: float, gaps: int) -> list[str]:
    narrow = sorted({road.road_class for road in region.roads if road.width < used.fine})
    notes = []
    if narrow:
        notes.append(
            f"Corridors narrower than the mesh ({', '.join(narrow)}) are laid {used.fine:.3g} km "
            "wide, with their extra diffusion lowered in proportion."
        )
    if share_without_lanes > 0:
        notes.append(
            f"In {share_without_lanes:.1%} of the corridors' area (junctions, tight bends, roads "
            "beside each other or the border) road diffusion acts in every direction."
        )
    if gaps:
        notes.append(f"The roads' centre lines are broken at {gaps:,} place(s) with no land.")
    return notes

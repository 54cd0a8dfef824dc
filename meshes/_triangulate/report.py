"""What a region's mesh says of itself: its figures, and where it departs from the region."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from meshes._mesh import Mesh
from meshes._region import Region, Sizes
from meshes._triangulate.arrays import Floats, norm
from meshes._triangulate.quality import quality
from meshes._triangulate.topology import areas, connected_pieces


@dataclass(frozen=True)
class Pieces:
    """The region's parts that have no cells, and the land that is cut off from its own part."""

    parts: int
    lost: int
    lost_area: float
    severed: int
    severed_area: float


@dataclass(frozen=True)
class Departures:
    shore_fine: float
    road_gaps: int
    pieces: Pieces


def survey_pieces(mesh: Mesh, region: Region) -> Pieces:
    piece = connected_pieces(mesh.cells, len(mesh.points))[mesh.cells[:, 0]]
    piece_areas = np.bincount(piece, areas(mesh.points, mesh.cells))
    polygons = shapely.get_parts(region.outline)
    # Each piece goes to the polygon nearest to its innermost cell.
    on_border = np.isin(mesh.cells, mesh.boundaries["border"]).sum(axis=1)
    order = np.argsort(on_border, kind="stable")
    samples = mesh.cells[order[np.unique(piece[order], return_index=True)[1]]]
    polygon = shapely.STRtree(polygons).nearest(shapely.points(mesh.points[samples].mean(axis=1)))
    largest = np.zeros(len(polygons))
    np.maximum.at(largest, polygon, piece_areas)
    return Pieces(
        parts=len(polygons),
        lost=int(np.sum(largest == 0)),
        lost_area=float(shapely.area(polygons[largest == 0]).sum()),
        severed=len(piece_areas) - int(np.count_nonzero(largest)),
        severed_area=float(piece_areas.sum() - largest.sum()),
    )


def describe(
    mesh: Mesh,
    region: Region,
    asked: Sizes,
    used: Sizes,
    mapping: Floats,
    departures: Departures,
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
    if departures.shore_fine < used.fine:
        notes.append(
            f"The border is meshed down to {departures.shore_fine:.3g} km, to keep the region's "
            "area and its necks of land."
        )
    notes += _piece_notes(departures.pieces)
    if mesh.road_tensor is not None and mesh.road_edges is not None:
        xx, xy, yy = mesh.road_tensor.T
        corridor = cell_areas[xx + yy > 0].sum()
        isotropic = cell_areas[(xx == yy) & (xy == 0) & (xx > 0)].sum()
        report["corridors"] = {
            "area_km2": float(corridor),
            "share_without_lanes": float(isotropic / corridor) if corridor else 0.0,
            "road_length_km": float(norm(np.diff(mesh.points[mesh.road_edges], axis=1)).sum()),
        }
        notes += _road_notes(
            region, used, report["corridors"]["share_without_lanes"], departures.road_gaps
        )
    return report | {"notes": notes}


def _piece_notes(pieces: Pieces) -> list[str]:
    notes = []
    if pieces.lost:
        notes.append(
            f"{pieces.lost:,} of the region's {pieces.parts:,} parts, with "
            f"{_km2(pieces.lost_area)}, are finer than the mesh and have no cells. "
            "Other shores were moved out to keep the area."
        )
    if pieces.severed:
        notes.append(
            f"Necks of land thinner than the mesh were cut, which made {pieces.severed:,} "
            f"island(s) of {_km2(pieces.severed_area)}. A smaller size keeps them joined."
        )
    return notes


def _km2(area: float) -> str:
    return f"{area:,.0f} km²" if area >= 100 else f"{area:.3g} km²"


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

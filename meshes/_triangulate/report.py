"""What a region's mesh says of itself: its figures, and where it departs from the region."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from meshes._geometry.arrays import Floats, Indices, norm
from meshes._geometry.quality import quality
from meshes._geometry.topology import areas, connected_pieces
from meshes._mesh import Mesh
from meshes._notes import counted, listed
from meshes._region import Region, Sizes
from meshes._triangulate.faces import Faces
from meshes._triangulate.filling import Wanted

# The shares of their lengths below which simplifying the shore, and a barrier, is worth a note.
_NOTABLE_SHORE, _NOTABLE_BARRIER = 0.9, 0.98


@dataclass(frozen=True)
class Pieces:
    """The meshed area, the parts that have no cells, and the land cut off from its own part."""

    area: float
    parts: int
    lost: int
    lost_area: float
    severed: int
    severed_area: float


@dataclass(frozen=True)
class Departures:
    shore_fine: float
    road_gaps: Floats
    pieces: Pieces
    unfitted_area: float
    barrier_gaps: tuple[Floats, Floats]


def survey_pieces(faces: Faces, land: np.ndarray, region: Region) -> Pieces:
    """`land` holds the polygons that the faces' parts stand for."""
    first_node = faces.edges[np.unique(faces.face, return_index=True)[1], 0]
    # A face joins the rings of its holes to its outer one.
    links = np.column_stack([faces.edges, first_node[faces.face]])
    _, first, piece = np.unique(
        connected_pieces(links, len(faces.points))[first_node], True, return_inverse=True
    )
    piece_areas = np.bincount(piece, shapely.area(faces.polygons))
    largest = np.zeros(len(land))
    np.maximum.at(largest, faces.labels["part"][first], piece_areas)
    parts = shapely.get_num_geometries(region.outline)
    return Pieces(
        area=float(piece_areas.sum()),
        parts=int(parts),
        lost=int(parts - np.count_nonzero(largest)),
        lost_area=max(region.outline.area - float(shapely.area(land[largest > 0]).sum()), 0.0),
        severed=len(piece_areas) - int(np.count_nonzero(largest)),
        severed_area=float(piece_areas.sum() - largest.sum()),
    )


def describe(
    mesh: Mesh,
    region: Region,
    asked: Sizes,
    used: Sizes,
    wanted: Wanted,
    departures: Departures,
) -> dict[str, Any]:
    """The mesh's report."""
    cell_areas = areas(mesh.points, mesh.cells)
    report: dict[str, Any] = {
        "area_km2": float(cell_areas.sum()),
        "outline_area_km2": region.outline.area,
        "nodes": len(mesh.points),
        "cells": len(mesh.cells),
        "sizes": {name: float(getattr(used, name)) for name in ("coarse", "fine", "grading")},
        "quality": quality(mesh, _mappings(mesh, wanted)),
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
    notes += unfitted_notes(departures.unfitted_area)
    if _length(mesh, mesh.boundaries["border"]) < _NOTABLE_SHORE * region.outline.length:
        notes.append(
            "The shore is simplified: inlets and lakes under about half a cell wide are land, so "
            "people cross them. A smaller size keeps more of them open."
        )
    notes += _barrier_notes(mesh, region, *departures.barrier_gaps)
    if mesh.road_tensor is not None and mesh.road_edges is not None:
        corridor = cell_areas[mesh.road_tensor.any(axis=1)].sum()
        isotropic = cell_areas[_is_patch(mesh.road_tensor)].sum()
        report["corridors"] = {
            "area_km2": float(corridor),
            "share_without_lanes": float(isotropic / corridor) if corridor else 0.0,
            "road_length_km": _length(mesh, mesh.road_edges),
        }
        notes += _road_notes(
            region, used, report["corridors"]["share_without_lanes"], departures.road_gaps
        )
    return report | {"notes": notes}


def _length(mesh: Mesh, edges: Indices) -> float:
    return float(norm(np.diff(mesh.points[edges], axis=1)).sum())


def _barrier_notes(mesh: Mesh, region: Region, gaps: Floats, widths: Floats) -> list[str]:
    notes = []
    if len(gaps):
        places = [
            f"{w:.2g} km at ({x:.1f}, {y:.1f})" for (x, y), w in zip(gaps, widths, strict=True)
        ]
        notes.append(
            f"Barriers: kept {counted(len(gaps), 'gap')} narrower than a cell open, as bridges: "
            f"{listed(places)}. If one is a slip in the drawing, join the lines."
        )
    for name in dict.fromkeys(barrier.barrier_class for barrier in region.barriers):
        lines = [barrier.line for barrier in region.barriers if barrier.barrier_class == name]
        inside = shapely.multilinestrings(lines).intersection(region.outline).length
        if name not in mesh.barriers:
            notes.append(f"Barriers: left out the class '{name}', which lies on the shore.")
        elif (share := _length(mesh, mesh.barriers[name]) / inside) < _NOTABLE_BARRIER:
            notes.append(
                f"Barriers: the mesh has {share:.0%} of the length of '{name}', whose bends or "
                "branches are finer than its cells or lie on the shore. Where it leaks, it lets "
                "that share through; a smaller fine_size follows it more closely."
            )
    return notes


def unfitted_notes(area: float) -> list[str]:
    note = f"gmsh could not fit {_km2(area)} to the varying tensor: there only the edges' flips do."
    return [note] if area else []


def _mappings(mesh: Mesh, wanted: Wanted) -> Floats:
    """The map of each cell, or one for all."""
    if wanted.metric.is_isotropic:
        return np.eye(2)
    ground = np.full(len(mesh.cells), -1)
    if mesh.road_tensor is not None:
        ground[_is_patch(mesh.road_tensor)] = 0
    return wanted.maps_at(mesh.points[mesh.cells].mean(axis=1), ground)


def _is_patch(road_tensor: Floats) -> np.ndarray:
    xx, xy, yy = road_tensor.T
    return np.asarray((xx == yy) & (xy == 0) & (xx > 0))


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


def _road_notes(region: Region, used: Sizes, share_without_lanes: float, gaps: Floats) -> list[str]:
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
            "beside each other, the border or a barrier) road diffusion acts in every direction."
        )
    if len(gaps):
        places = listed([f"({x:.1f}, {y:.1f})" for x, y in gaps])
        notes.append(f"The roads' centre lines are broken where there is no land: at {places} km.")
    return notes

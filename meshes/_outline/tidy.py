"""An outline without the slivers and pinholes that dissolving districts leaves."""

import shapely
from shapely import MultiPolygon, Polygon

from meshes._gis.features import polygons_of
from meshes._notes import Notes, counted, figure


def tidy(outline: MultiPolygon, fine: float, notes: Notes) -> MultiPolygon:
    """Close gaps and fill holes that are far narrower than the mesh's finest edge."""
    # A region of mere specks is finer than its mesh all over, and has to keep its gaps.
    detail = min(fine, 2 * outline.area / outline.length)
    shape = _fill_holes(_close_gaps(outline, detail / 10, notes), detail, notes)
    if len(shape.geoms) > 1:
        notes.append(
            f"Outline: {len(shape.geoms):,} separate parts; nothing diffuses between them."
        )
    return shapely.normalize(shape)


def _close_gaps(shape: MultiPolygon, width: float, notes: Notes) -> MultiPolygon:
    closed = shape
    for distance in (width / 2, -width / 2):
        closed = closed.buffer(distance, join_style="mitre")
    closed = polygons_of(shapely.make_valid(closed, method="structure", keep_collapsed=False))
    if shape.length - closed.length < 10 * width and _count_rings(closed) >= _count_rings(shape):
        return shape
    notes.append(
        f"Outline: closed slivers and gaps narrower than {figure(width)} km "
        f"({figure(abs(closed.area - shape.area))} km²)."
    )
    return closed


def _count_rings(shape: MultiPolygon) -> int:
    return len(shapely.get_rings(shapely.get_parts(shape)))


def _fill_holes(shape: MultiPolygon, detail: float, notes: Notes) -> MultiPolygon:
    parts, filled = [], []
    for part in shape.geoms:
        holes = [Polygon(ring) for ring in part.interiors]
        small = [hole.buffer(-detail / 4).is_empty for hole in holes]
        filled += [hole.area for hole, fill in zip(holes, small, strict=True) if fill]
        kept = [hole.exterior for hole, fill in zip(holes, small, strict=True) if not fill]
        parts.append(Polygon(part.exterior, kept))
    if not filled:
        return shape
    notes.append(
        f"Outline: filled {counted(len(filled), 'hole')} narrower than {figure(detail / 2)} km "
        f"({figure(sum(filled))} km²)."
    )
    return polygons_of(shapely.union_all(parts))


def offset(land: shapely.Geometry, distance: float) -> MultiPolygon:
    """Grow or shrink land, to a twentieth of the distance: exactly, fjords would take minutes."""
    parts = shapely.simplify(shapely.get_parts(land), abs(distance) / 20)
    return polygons_of(shapely.union_all(shapely.buffer(parts, distance, quad_segs=3)))

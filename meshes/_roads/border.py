"""Roads at the border: cut where they leave, and moved in where they only follow it."""

import numpy as np
import shapely
from shapely import LineString, MultiPolygon
from shapely.ops import substring

from meshes._gis.features import lines_of
from meshes._notes import Notes, figure
from meshes._projection import Array
from meshes._roads.network import degrees, ends, merged, networks
from meshes._roads.skeleton import SAMPLES_PER_WIDTH, resample

# In widths: the corridor then leaves a strip of land between its kerb and the border.
CLEARANCE = 0.75
# In widths: a road that strays no farther over the border, and comes back, is moved in.
REACH = 2.0


def cut_exits(lines: list[LineString], outline: MultiPolygon) -> list[LineString]:
    """Cut off the dead ends that lie outside, and networks that never enter."""
    while lines:
        degree, group = degrees(lines), networks(lines)
        entering = np.isin(group, group[shapely.intersects(outline, lines)])
        cut = [
            _inside_stretch(line, outline, [degree[node] == 1 for node in ends(line)])
            for line in np.array(lines)[entering]
        ]
        count, lines = len(lines), merged([line for line in cut if line is not None])
        if len(lines) == count:
            break
    return lines


def _inside_stretch(line: LineString, outline: MultiPolygon, dead: list[bool]) -> LineString | None:
    if not any(dead) or outline.covers(line):
        return line
    inside = shapely.get_coordinates(line.intersection(outline))
    along = shapely.line_locate_point(line, shapely.points(inside))
    if len(along) < 2:
        return None
    start, stop = np.where(dead, [along.min(), along.max()], [0, line.length])
    points = shapely.get_coordinates(substring(line, start, stop))
    if len(points) < 2:
        return None
    points[[0, -1]] = np.where(np.array(dead)[:, None], points[[0, -1]], ends(line))
    return LineString(points)


def move_inside(
    lines: list[LineString], widths: Array, outline: MultiPolygon, notes: Notes
) -> list[LineString]:
    """Move stretches that weave along the border inland, so that the border does not sever them."""
    if not lines:
        return []
    clearance = CLEARANCE * widths.min()
    inland, border = outline.buffer(-clearance, quad_segs=4), outline.boundary
    if inland.is_empty:
        return lines
    shapely.prepare([inland, border])
    degree, result, moved_length = degrees(lines), [], 0.0
    for line, width in zip(lines, widths, strict=True):
        points = resample(shapely.get_coordinates(line), width / SAMPLES_PER_WIDTH)
        near = ~shapely.contains_xy(inland, *points.T)
        ways = shapely.shortest_line(inland, shapely.points(points[near]))
        shift = np.zeros_like(points)
        shift[near] = shapely.get_coordinates(ways)[::2] - points[near]
        shift[np.hypot(*shift.T) > 2 * clearance + REACH * width] = 0
        # A road that ends near the border keeps its end, and turns inland within two widths.
        along = np.linspace(0, line.length, len(points))
        share = np.ones(len(points))
        for node, distance in zip(ends(line), (along, along[::-1]), strict=True):
            if degree[node] == 1:
                share = np.minimum(share, np.interp(distance, [width, 2 * width], [0, 1]))
        for tip, node in zip((0, -1), ends(line), strict=True):
            share[tip] = degree[node] > 1
        shift *= share[:, None]
        moved_length += line.length * np.mean(np.hypot(*shift.T) > width / 20)
        result.append(LineString(points + shift) if shift.any() else line)
    if moved_length:
        notes.append(
            f"Roads: moved {figure(moved_length)} km that follow the border to "
            f"{figure(clearance)} km inside it."
        )
    return result


def clip(lines: list[LineString], outline: MultiPolygon) -> list[LineString]:
    return [
        piece
        for line in lines
        for piece in ([line] if outline.covers(line) else lines_of(line.intersection(outline)))
    ]

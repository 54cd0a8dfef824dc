"""Roads at the border: cut where they leave, and moved in where they only follow it."""

import numpy as np
import shapely
from shapely import LineString, MultiPolygon
from shapely.ops import substring

from meshes._gis.features import lines_of
from meshes._notes import Notes, figure
from meshes._outline.tidy import offset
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


class Inland:
    """The land at several depths from its border; a narrow cape has only the lesser ones."""

    def __init__(self, outline: MultiPolygon, width: float) -> None:
        self._outline, self._width = outline, width
        self._insets = [
            (depth, offset(outline, -depth)) for depth in CLEARANCE * width / np.array([1, 3, 9])
        ]
        shapely.prepare([inset for _, inset in self._insets])

    def move_in(self, lines: list[LineString], notes: Notes) -> list[LineString]:
        """Move stretches that weave along the border inland, so that it does not sever them."""
        degree, result, moved_length = degrees(lines), [], 0.0
        for line in lines:
            points = resample(shapely.get_coordinates(line), self._width / SAMPLES_PER_WIDTH)
            # A road that ends near the border keeps its end, and turns inland within two widths.
            along = np.linspace(0, line.length, len(points))
            share = np.ones(len(points))
            dead = np.array([degree[node] == 1 for node in ends(line)])
            for distance in np.array([along, along[::-1]])[dead]:
                share = np.minimum(share, np.interp(distance / self._width, [1, 2], [0, 1]))
            share[[0, -1]] = ~dead
            shift = share[:, None] * self._shifts(points, self._insets)
            moved_length += line.length * np.mean(np.hypot(*shift.T) > self._width / 20)
            result.append(LineString(points + shift) if shift.any() else line)
        if moved_length:
            notes.append(
                f"Roads: moved {figure(moved_length)} km that follow the border to at most "
                f"{figure(CLEARANCE * self._width)} km inside it."
            )
        return result

    def ashore(self, line: LineString) -> LineString:
        """Lead a line round the head of a bay that smoothing has cut across."""
        if self._outline.covers(line):
            return line
        points = resample(shapely.get_coordinates(line), self._width / SAMPLES_PER_WIDTH)
        points[1:-1] += self._shifts(points[1:-1], self._insets[-1:])
        return LineString(points)

    def _shifts(self, points: Array, insets: list[tuple[float, MultiPolygon]]) -> Array:
        """Return the way from each point to the deepest inset that is close by."""
        shifts, open_ = np.zeros_like(points), np.arange(len(points))
        for depth, inset in insets:
            open_ = open_[~shapely.contains_xy(inset, *points[open_].T)]
            if inset.is_empty:
                continue
            here = shapely.points(points[open_])
            ways = shapely.shortest_line(inset, here)
            afloat = shapely.length(shapely.shortest_line(self._outline, here))
            close = shapely.length(ways) <= afloat + 1.5 * depth
            shifts[open_[close]] = shapely.get_coordinates(ways[close])[::2] - points[open_[close]]
            open_ = open_[~close]
        return shifts


def clip(lines: list[LineString], outline: MultiPolygon) -> list[LineString]:
    return [
        piece
        for line in lines
        for piece in ([line] if outline.covers(line) else lines_of(line.intersection(outline)))
    ]

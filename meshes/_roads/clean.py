"""From lines as they were drawn to the roads of a region."""

from itertools import pairwise

import numpy as np
import scipy
import shapely
from shapely import LineString, MultiPolygon

from epifield._errors import InputError
from meshes._gis.features import LINES, parts_of
from meshes._mesh import Town
from meshes._notes import Notes, counted, figure, listed
from meshes._outline.tidy import offset
from meshes._projection import Array
from meshes._region import Road
from meshes._roads import border, gaps, network
from meshes._roads.read import MAJOR_HIGHWAYS, RoadLines
from meshes._roads.skeleton import SAMPLES_PER_WIDTH, centre_lines, resample

MAX_LENGTH_IN_WIDTHS = 100_000


def clean_roads(
    source: RoadLines,
    widths: dict[str, float],
    outline: MultiPolygon,
    towns: list[Town],
    notes: Notes,
) -> list[Road]:
    shapely.prepare(outline)
    drawn = _Drawn(source, widths, outline)
    bridges, bridge_widths = gaps.bridges(drawn.lines, drawn.widths)
    lines = centre_lines(np.append(drawn.lines, bridges), np.append(drawn.widths, bridge_widths))
    lines = network.prune(lines, drawn.widths_along)
    lines = network.snap_nodes(lines, network.noded(list(drawn.lines)), drawn.widths_along(lines))
    lines = network.prune(border.cut_exits(lines, outline), drawn.widths_along)
    inland = border.Inland(outline, min(widths.values()))
    lines = network.prune(inland.move_in(lines, notes), drawn.widths_along)
    lines = [inland.ashore(line) for line in _smoothed(lines, drawn)]
    # Mending one crossing, or one excursion over the border, can cause another.
    for _ in range(5):
        lines = network.prune(network.noded(border.clip(lines, outline)), drawn.widths_along)
        if len(network.noded(lines)) == len(lines):
            break
    lines = network.noded(border.clip(lines, outline))
    if not lines:
        raise InputError(
            f"{source.label}: no road in the region is longer than its corridor is wide. "
            f"Give a 'road_width' below {figure(min(widths.values()))}."
        )
    # Smoothing and moving must not take a road away from a town that it passed through.
    for town, width in drawn.passing(towns):
        lines = network.with_spur(lines, town, width, outline)
    roads = [road for line in network.noded(lines) for road in drawn.classified(line)]
    _report(source, drawn, roads, outline, notes)
    return sorted(roads, key=lambda road: road.line.bounds)


def _smoothed(lines: list[LineString], drawn: "_Drawn") -> list[LineString]:
    degree = network.degrees(lines)
    return [
        network.smooth(line, width, degree[network.ends(line)[0]] == 2)
        for line, width in zip(lines, drawn.widths_along(lines), strict=True)
    ]


class _Drawn:
    """The drawn lines near the region, which tell the class and width of a cleaned road."""

    def __init__(self, source: RoadLines, widths: dict[str, float], outline: MultiPolygon) -> None:
        self.classes = sorted(widths, key=lambda name: (-widths[name], _importance(name), name))
        self.class_widths = np.array([widths[name] for name in self.classes])
        lines, ranks = [], []
        for rank, name in enumerate(self.classes):
            joined = np.array(network.merged(list(source.lines[source.classes == name])))
            reach = offset(outline, border.REACH * widths[name])
            shapely.prepare(reach)
            near = border.clip(list(shapely.simplify(joined, widths[name] / 500)), reach)
            lines += near
            ranks += [rank] * len(near)
        if not shapely.intersects(outline, lines).any():
            raise InputError(f"{source.label}: no road lies in the region. Is its 'crs' right?")
        self.lines, self.ranks = np.array(lines), np.array(ranks)
        self.widths = self.class_widths[self.ranks]
        self._tree = shapely.STRtree(self.lines)
        length = shapely.length(self.lines).sum()
        if min(length, outline.area / self.widths.min()) > MAX_LENGTH_IN_WIDTHS * self.widths.min():
            raise InputError(
                f"{source.label}: {figure(length)} km of road is over the limit of "
                f"{MAX_LENGTH_IN_WIDTHS:,} corridor widths. Keep fewer roads with 'where', or give "
                f"a 'road_width' of at least {figure(1.01 * length / MAX_LENGTH_IN_WIDTHS)}."
            )

    def _ranks_at(self, points: np.ndarray) -> np.ndarray:
        """Return the foremost class whose corridor holds each point, or else the nearest."""
        ranks = np.zeros(len(points), dtype=int)
        if len(self.classes) > 1:
            point, line = self._tree.query(points, "dwithin", self.widths.max() / 2)
            holds = shapely.distance(points[point], self.lines[line]) <= self.widths[line] / 2
            ranks = self.ranks[self._tree.nearest(points)]
            np.minimum.at(ranks, point[holds], self.ranks[line[holds]])
        return ranks

    def widths_along(self, lines: list[LineString]) -> Array:
        middles = shapely.line_interpolate_point(
            np.array(lines, dtype=object), 0.5, normalized=True
        )
        return self.class_widths[self._ranks_at(middles)]

    def passing(self, towns: list[Town]) -> list[tuple[shapely.Point, float]]:
        """Return the towns in the middle half of a drawn corridor, with that corridor's width."""
        points = shapely.points(np.reshape([(town.x, town.y) for town in towns], (-1, 2)))
        nearest = self._tree.nearest(points)
        on_road = shapely.distance(points, self.lines[nearest]) <= self.widths[nearest] / 4
        return list(zip(points[on_road], self.widths[nearest][on_road], strict=True))

    def classified(self, line: LineString) -> list[Road]:
        """Split a line where its class changes for more than two widths."""
        narrowest = self.class_widths.min()
        points = resample(shapely.get_coordinates(line), narrowest / SAMPLES_PER_WIDTH)
        ranks = self._ranks_at(shapely.points(points))
        span = round(2 * SAMPLES_PER_WIDTH * self.class_widths[ranks].max() / narrowest)
        votes = np.eye(len(self.classes))[ranks]
        votes = scipy.ndimage.uniform_filter1d(votes, 2 * span + 1, axis=0, mode="reflect")
        winners = votes.argmax(axis=1)
        cuts = [0]
        for change in np.flatnonzero(np.diff(winners)):
            if cuts[-1] + span <= change < len(points) - span:
                cuts.append(int(change))
        roads = []
        for start, stop in pairwise([*cuts, len(points) - 1]):
            rank = np.bincount(ranks[start : stop + 1]).argmax()
            width = float(self.class_widths[rank])
            piece = LineString(points[start : stop + 1]) if len(cuts) > 1 else line
            roads.append(Road(piece.simplify(width / 1000), self.classes[rank], width))
        return roads


def _importance(name: str) -> int:
    return (*MAJOR_HIGHWAYS, name).index(name)


def _report(
    source: RoadLines, drawn: _Drawn, roads: list[Road], outline: MultiPolygon, notes: Notes
) -> None:
    lines = [road.line for road in roads]
    whole = shapely.length(source.lines).sum()
    inside = shapely.length(border.clip(list(source.lines), outline)).sum()
    if whole - inside > 1e-6 * whole:
        notes.append(f"Roads: {figure(whole - inside)} km lie outside the region.")
    notes.append(
        f"Roads: {figure(inside)} km in {counted(len(source.lines), 'line')} became "
        f"{figure(shapely.length(lines).sum())} km in {counted(len(lines), 'road')}: crossings and "
        "gaps are joined, and lines that share a corridor are merged and smoothed."
    )
    widths = np.array([road.width for road in roads])
    served = shapely.union_all(
        shapely.buffer(shapely.simplify(lines, widths / 20), widths, quad_segs=4)
    )
    left = parts_of(shapely.difference(drawn.lines, served), LINES)[0]
    if lost := shapely.length(border.clip(list(left), outline)).sum():
        notes.append(
            f"Roads: dropped {figure(lost)} km that lie more than a corridor's width from the "
            "result: stubs, or a web denser than the corridors. A smaller 'road_width' keeps more."
        )
    if absent := sorted(set(drawn.classes) - {road.road_class for road in roads}):
        notes.append(f"Roads: nothing is left of the class {listed(absent)}.")
    gaps.note_breaks(lines, widths, source.crs, notes)

"""Gaps in roads: bridged if narrower than a corridor, and otherwise located."""

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from shapely import LineString

from meshes._gis.features import Geometries
from meshes._notes import Notes, counted, figure
from meshes._projection import DEGREES, Array, convert
from meshes._roads.network import degrees, networks

# In widths. Corridors overlap so broadly across a narrower gap that their centre line runs on.
_SELF_CLOSING = 0.6
# In widths: a road that ends this near to another may have been meant to meet it.
_BREAK = 3.0
# No road comes nearer to the middle of a gap than this share of the way to the gap's ends.
_CLEAR = 0.95


class _Segments:
    """The straight pieces of lines, and the line that owns each."""

    def __init__(self, lines: Geometries) -> None:
        vertices, owners = shapely.get_coordinates(lines, return_index=True)
        starts = np.flatnonzero(owners[:-1] == owners[1:])
        self.pieces = shapely.linestrings(np.stack([vertices[starts], vertices[starts + 1]], 1))
        self.owners = owners[starts]
        self.tree = shapely.STRtree(self.pieces)
        self._vertices = KDTree(vertices)

    def keep_clear_of(self, points: Array, radii: Array) -> np.ndarray:
        # The vertices settle most points, and far faster.
        clear = self._vertices.query(points)[0] > radii
        rest = np.flatnonzero(clear)
        clear[rest[self.tree.query(shapely.points(points[rest]), "dwithin", radii[rest])[0]]] = (
            False
        )
        return clear


def bridges(lines: Geometries, widths: Array) -> tuple[Geometries, Array]:
    """Return lines, with their widths, across the gaps where corridors only just overlap."""
    corners, owners = shapely.get_coordinates(
        shapely.simplify(lines, widths / 20), return_index=True
    )
    segments = _Segments(lines)
    points = shapely.points(corners)
    # Inside a web of roads, the corridors cover every gap anyway.
    exposed = _near_open_land(corners, widths[owners], segments)
    points, owners = points[exposed], owners[exposed]
    gaps, start, line = _gaps(points, (widths[owners] + widths.max()) / 2, segments)
    here, there = widths[owners[start]], widths[line]
    share = shapely.length(gaps) / ((here + there) / 2)
    narrow = (share > _SELF_CLOSING) & (share < 1)
    return gaps[narrow], np.minimum(here, there)[narrow]


def _near_open_land(points: Array, widths: Array, segments: _Segments) -> np.ndarray:
    """Whether some place a width away from each point lies outside the corridors."""
    exposed = np.zeros(len(points), dtype=bool)
    for angle in np.linspace(0, 2 * np.pi, 12, endpoint=False):
        rest = np.flatnonzero(~exposed)
        probes = points[rest] + widths[rest, None] * [np.cos(angle), np.sin(angle)]
        exposed[rest] = segments.keep_clear_of(probes, widths[rest] / 2)
    return exposed


def _gaps(
    points: Geometries, reach: Array, segments: _Segments
) -> tuple[Geometries, np.ndarray, np.ndarray]:
    """Return the ways over open land from points to lines, with the point and line of each."""
    point, segment = segments.tree.query(points, "dwithin", reach)
    ways = shapely.shortest_line(points[point], segments.pieces[segment])
    middles = shapely.get_coordinates(ways).reshape(-1, 2, 2).mean(axis=1)
    length = shapely.length(ways)
    clear = segments.keep_clear_of(middles, _CLEAR * length / 2) & (length > 1e-6 * reach[point])
    # Of the ways from one point to one line, the shortest.
    order = np.flatnonzero(clear)[np.argsort(length[clear], kind="stable")]
    pairs = np.column_stack([point, segments.owners[segment]])[order]
    pairs, first = np.unique(pairs, axis=0, return_index=True)
    return ways[order[first]], pairs[:, 0], pairs[:, 1]


def note_breaks(lines: list[LineString], widths: Array, crs: str | None, notes: Notes) -> None:
    """Say where separate networks come closest, and where a road stops short of another."""
    group = networks(lines)
    between = _links_between(np.array(lines), group)
    if between:
        notes.append(
            f"Roads: {group.max() + 1:,} separate networks, with gaps of {_located(between, crs)}."
        )
    tips = shapely.points(np.reshape([n for n, k in degrees(lines).items() if k == 1], (-1, 2)))
    own = shapely.STRtree(lines).nearest(tips)
    gaps = _gaps(tips, _BREAK * widths[own], _Segments(np.array(lines)))[0]
    breaks: list[LineString] = []
    for gap in gaps[np.argsort(shapely.length(gaps), kind="stable")]:
        if not shapely.dwithin(gap, between + breaks, widths.min() / 2).any():
            breaks.append(gap)
    if breaks:
        notes.append(
            f"Roads: {counted(len(breaks), 'break')} where a road ends near another: "
            f"{_located(breaks, crs)}."
        )


def _links_between(lines: Geometries, group: np.ndarray) -> list[LineString]:
    """Return the shortest links that would make one network of all, by Borůvka's method."""
    links: list[LineString] = []
    while (count := group.max() + 1) > 1:
        order = np.argsort(group, kind="stable")
        parts = shapely.multilinestrings(lines[order], indices=group[order])
        pairs = shapely.STRtree(parts).query_nearest(parts, exclusive=True, all_matches=False)
        first, second = np.unique(np.sort(pairs, axis=0), axis=1)
        links += list(shapely.shortest_line(parts[first], parts[second]))
        linked = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
        group = connected_components(linked, directed=False)[1][group]
    return sorted(links, key=lambda link: link.length)


def _located(gaps: list[LineString], crs: str | None) -> str:
    middles = shapely.get_coordinates(shapely.centroid(gaps))
    if crs is None:
        places = [f"x = {x:.5g}, y = {y:.5g}" for x, y in middles.round(6)]
    else:
        places = [f"lon {x:.3f}, lat {y:.3f}" for x, y in convert(crs, DEGREES, middles)]
    return "; ".join(
        f"{figure(gap.length)} km at {place}" for gap, place in zip(gaps, places, strict=True)
    )

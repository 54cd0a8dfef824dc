"""Tidying a network of lines that meet only at their ends."""

from collections import Counter
from collections.abc import Callable

import numpy as np
import scipy
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from shapely import LineString
from shapely.ops import substring

from meshes._gis.features import lines_of
from meshes._projection import Array
from meshes._roads.skeleton import SAMPLES_PER_WIDTH, resample

Node = tuple[float, float]
Widths = Callable[[list[LineString]], Array]


def ends(line: LineString) -> tuple[Node, Node]:
    points = shapely.get_coordinates(line)
    return tuple(points[0].tolist()), tuple(points[-1].tolist())


def degrees(lines: list[LineString]) -> Counter[Node]:
    return Counter(node for line in lines for node in ends(line))


def networks(lines: list[LineString]) -> np.ndarray:
    """Return the number of the connected network that each line is part of."""
    number = {node: index for index, node in enumerate(degrees(lines))}
    pairs = np.array([[number[node] for node in ends(line)] for line in lines])
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(number), len(number)))
    return connected_components(graph, directed=False)[1][pairs[:, 0]]


def merged(lines: list[LineString]) -> list[LineString]:
    """Join lines where only two meet."""
    return lines_of(shapely.line_merge(shapely.MultiLineString(lines))) if lines else []


def noded(lines: list[LineString]) -> list[LineString]:
    """Split lines wherever they cross."""
    return merged(lines_of(shapely.union_all(lines)))


def prune(lines: list[LineString], widths_of: Widths) -> list[LineString]:
    """Drop stubs and small loops, and unite junctions that are closer than a corridor's width."""
    while lines:
        widths, degree = widths_of(lines), degrees(lines)
        dropped: set[int] = set()
        touched: set[Node] = set()
        moves: dict[Node, Node] = {}
        twins: dict[frozenset[Node], LineString] = {}
        for index in np.argsort(shapely.length(lines), kind="stable").tolist():
            line, width = lines[index], widths[index]
            start, end = ends(line)
            twin = twins.setdefault(frozenset((start, end)), line)
            if {start, end} & touched:
                continue
            if line.length < (3 * width if start == end else width):
                if start != end and min(degree[start], degree[end]) > 1:
                    moves[start] = moves[end] = ((start[0] + end[0]) / 2, (start[1] + end[1]) / 2)
            elif twin is line or shapely.hausdorff_distance(twin, line) > width:
                continue
            dropped.add(index)
            touched |= {start, end}
        if not dropped:
            break
        kept = [index for index in range(len(lines)) if index not in dropped]
        lines = merged(_moved([lines[index] for index in kept], moves, widths[kept]))
    return lines


def snap_nodes(lines: list[LineString], drawn: list[LineString], widths: Array) -> list[LineString]:
    """Put ends and junctions back where they were drawn: a medial axis pulls them aside."""
    drawn_degree = degrees(drawn)
    width_at = {node: w for line, w in zip(lines, widths, strict=True) for node in ends(line)}
    degree, moves = degrees(lines), {}
    for kind, reach in ((1, 0.25), (3, 0.5)):
        targets = np.array([node for node, count in drawn_degree.items() if min(count, 3) == kind])
        tree = KDTree(targets.reshape(-1, 2))
        for node in (node for node, count in degree.items() if min(count, 3) == kind):
            near = tree.query_ball_point(node, reach * width_at[node], return_sorted=True)
            moves[node] = tuple(targets[near].mean(axis=0).tolist()) if near else node
    return _moved(lines, moves, widths)


def _moved(lines: list[LineString], moves: dict[Node, Node], widths: Array) -> list[LineString]:
    """Lead each line straight to the new place of its ends, over the last width of its way."""
    result = []
    for line, width in zip(lines, widths, strict=True):
        start, end = ends(line)
        if start in moves or end in moves:
            points = resample(shapely.get_coordinates(line), width / SAMPLES_PER_WIDTH)
            along = np.linspace(0, line.length, len(points))
            keep = (along > width * 0.75 * (start in moves)) & (
                along < line.length - width * 0.75 * (end in moves)
            )
            line = LineString([moves.get(start, start), *points[keep], moves.get(end, end)])
        if line.length > 0:
            result.append(line)
    return result


def with_spur(
    lines: list[LineString], town: shapely.Point, width: float, land: shapely.Geometry
) -> list[LineString]:
    """Join a town that lies outside every corridor to the nearest road, if land is between."""
    index = int(shapely.distance(town, lines).argmin())
    line = lines[index]
    if line.distance(town) <= width / 2:
        return lines
    along, pieces = line.project(town), [line]
    if width < along < line.length - width:
        before = shapely.get_coordinates(substring(line, 0, along))
        after = shapely.get_coordinates(substring(line, along, line.length))
        (start, end), fork = ends(line), tuple(before[-1])
        pieces = [LineString([start, *before[1:]]), LineString([fork, *after[1:-1], end])]
    else:
        fork = ends(line)[along > line.length / 2]
    spur = LineString([fork, (town.x, town.y)])
    return [*lines[:index], *pieces, spur, *lines[index + 1 :]] if land.covers(spur) else lines


def smooth(line: LineString, width: float, is_ring: bool) -> LineString:
    """Even out wiggles shorter than the corridor's width; the ends stay.

    With G a Gaussian of deviation width/2, the filter is 2G − G². G alone would shrink a bend
    of radius R by width²/8R; this leaves width⁴/64R³.
    """
    points = resample(shapely.get_coordinates(line), width / SAMPLES_PER_WIDTH)
    deviation = width / 2 / (line.length / (len(points) - 1))
    if is_ring:
        base, period = np.zeros_like(points), points[:-1]
    else:
        base = np.linspace(points[0], points[-1], len(points))
        bulge = points - base
        period = np.concatenate([bulge, -bulge[-2:0:-1]])
    once = scipy.ndimage.gaussian_filter1d(period, deviation, axis=0, mode="wrap")
    twice = 2 * once - scipy.ndimage.gaussian_filter1d(once, deviation, axis=0, mode="wrap")
    result = base + twice[np.arange(len(points)) % len(period)]
    if not is_ring:
        result[[0, -1]] = points[[0, -1]]
    return LineString(result)

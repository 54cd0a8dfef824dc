"""Dividing the corridors into stretches of lanes and isotropic patches.

A cross-section can carry lanes if it is clear of other corridors and of the border, and its bend
is gentle. All lengths here are multiples of the width, so refining the mesh changes nothing.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy
import shapely
from scipy.spatial import KDTree

from meshes._geometry.arrays import Flags, Floats
from meshes._triangulate.centre_lines import SAMPLES_PER_WIDTH, CentreLine, Kind

CLEARANCE = 0.3
TIGHTEST_BEND = 1.05
"""The greatest width over radius of curvature that lanes follow."""

_EDGES = np.array([-0.5, 0.5])


@dataclass(frozen=True, eq=False)
class Stretch:
    """Part of a centre line, from one of its samples to another."""

    line: CentreLine
    places: Floats
    has_lanes: bool

    @property
    def length(self) -> float:
        return float(self.places[-1] - self.places[0])

    @property
    def is_ring(self) -> bool:
        return self.line.is_ring and len(self.places) == len(self.line.places)


@dataclass(frozen=True)
class Patch:
    """All the ground where one kind of road diffuses alike in every direction."""

    kind: Kind
    area: shapely.Geometry


def divide_corridors(
    lines: list[CentreLine], outline: shapely.Geometry, obstacles: shapely.Geometry
) -> list[Stretch]:
    """The stretches of each line in turn. Successive ones share a sample.

    The `obstacles` are the lines that lanes must stay clear of, the border among them.
    """
    stretches = []
    for line, crowded in zip(lines, _crowded(lines, outline, obstacles), strict=True):
        half_width = SAMPLES_PER_WIDTH // 2
        blocked = (line.bend(line.places) > TIGHTEST_BEND) | (line.length < line.kind.width)
        blocked[[0, -1]] |= crowded[[0, -1]]
        blocked = scipy.ndimage.binary_dilation(blocked, iterations=half_width) | crowded
        if line.is_ring and blocked.any() and blocked[[0, 1, 2, -3, -2, -1]].any():
            blocked[[0, 1, 2, -3, -2, -1]] = True
        clear = scipy.ndimage.binary_opening(~blocked, np.ones(SAMPLES_PER_WIDTH + 1, dtype=bool))
        has_lanes = clear[:-1] & clear[1:]
        cuts = [0, *(np.flatnonzero(np.diff(has_lanes)) + 1), len(has_lanes)]
        stretches += [
            Stretch(line, line.places[start : end + 1], bool(has_lanes[start]))
            for start, end in pairwise(cuts)
        ]
    return stretches


def _crowded(
    lines: list[CentreLine], outline: shapely.Geometry, obstacles: shapely.Geometry
) -> list[Flags]:
    """Whether each sample's cross-section comes near an obstacle or another piece of corridor."""
    if not lines:
        return []
    counts = [len(line.places) for line in lines]
    owner = np.repeat(np.arange(len(lines)), counts)
    width = np.repeat([line.kind.width for line in lines], counts)
    period = np.repeat([line.length if line.is_ring else np.inf for line in lines], counts)
    place = np.concatenate([line.places for line in lines])
    centres = np.vstack([line.samples for line in lines])
    probes = np.vstack([line.across(line.places, np.array([-0.5, 0, 0.5])) for line in lines])
    shapely.prepare([outline, obstacles])
    is_blocked = shapely.dwithin(obstacles, shapely.points(probes), CLEARANCE * width[:, None])
    crowded = is_blocked.any(axis=1) | ~shapely.contains_xy(outline, *centres.T)
    group = np.floor(4 * np.log2(width))
    for members in (np.flatnonzero(group == value) for value in np.unique(group)):
        # Fewer than 16 of a line's own samples are in reach, so a stranger is among the nearest.
        reach = width[members].max() / 2 + CLEARANCE * width.max()
        distance, found = KDTree(centres[members]).query(probes, 16, distance_upper_bound=reach)
        sample, probe, rank = np.nonzero(np.isfinite(distance))
        other = members[found[sample, probe, rank]]
        is_near = distance[sample, probe, rank] < width[other] / 2 + CLEARANCE * width[sample]
        apart = np.abs(place[sample] - place[other])
        is_far_along = np.minimum(apart, period[sample] - apart) > 1.6 * width[sample]
        crowded[sample[is_near & ((owner[sample] != owner[other]) | is_far_along)]] = True
    return np.split(crowded, np.cumsum(counts)[:-1])


def patches(stretches: list[Stretch]) -> list[Patch]:
    """One patch for each kind of road, perhaps empty. Where two overlap, the earlier one counts.

    Wider roads come first, then the longer ones: a trunk road is not broken by a side road.
    """
    lengths: Counter[Kind] = Counter()
    pieces: dict[Kind, list[shapely.Geometry]] = {}
    for stretch in stretches:
        kind = stretch.line.kind
        lengths[kind] = max(lengths[kind], round(stretch.line.length / kind.width))
        pieces.setdefault(kind, []).extend([] if stretch.has_lanes else _ground(stretch))
    found, covered = [], shapely.Polygon()
    for kind in sorted(pieces, key=lambda kind: (-kind.true_width, -lengths[kind])):
        own = shapely.union_all(pieces[kind])
        if not own.is_empty:
            # Gaps narrower than the clearance are closed, for they would hold only slivers.
            radius = CLEARANCE * kind.width / 2
            near = covered.intersection(own.buffer(2 * radius, quad_segs=2))
            closed = own.union(near).buffer(radius, quad_segs=4).buffer(-radius, quad_segs=4)
            own = closed.difference(covered)
            covered = covered.union(closed)
        found.append(Patch(kind, own))
    return found


def _ground(stretch: Stretch) -> list[shapely.Geometry]:
    """What the cross-sections sweep, rounded off at tight bends and at the ends of the line."""
    line, places = stretch.line, stretch.places
    sections = line.across(places, _EDGES)
    swept = shapely.convex_hull(shapely.multipoints(np.hstack([sections[:-1], sections[1:]])))
    is_end = np.isin(places, line.places[[0, -1]]) & (
        not line.is_ring or line.length < line.kind.width
    )
    is_round = is_end | (line.bend(places) > TIGHTEST_BEND)
    centres = shapely.points(line.at(places[is_round]))
    return [*swept[shapely.area(swept) > 0], *shapely.buffer(centres, line.kind.width / 2)]

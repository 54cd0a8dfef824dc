"""Smooth centre lines of the roads. They depend on the corridors' widths, not on the mesh."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import scipy
import shapely

from meshes._geometry.arrays import (
    Floats,
    arc_lengths,
    interpolate,
    left_of,
    norm,
    unit,
)
from meshes._region import Road

SAMPLES_PER_WIDTH = 4
BEND_RADIUS = 1.5
GREATEST_SHIFT = 0.5
"""Bends are rounded to BEND_RADIUS widths, if that moves the road less than this many widths."""


@dataclass(frozen=True)
class Kind:
    """A class of road at one width. A corridor narrower than the mesh is laid out wider."""

    road_class: str
    true_width: float
    width: float


class CentreLine:
    """A curve with evenly spaced samples, which run from end to end or once round a ring."""

    def __init__(self, vertices: Floats, kind: Kind, is_ring: bool) -> None:
        self.kind, self.is_ring = kind, is_ring
        self.ends = vertices[[0, -1]]
        along = arc_lengths(vertices)
        distinct = np.append(np.diff(along) > 1e-9 * along[-1], True)
        vertices, along = vertices[distinct], along[distinct]
        if is_ring:
            vertices[-1] = vertices[0]
        at_ends = "periodic" if is_ring else "natural"
        self._curve = scipy.interpolate.CubicSpline(along, vertices, bc_type=at_ends)
        self.length = float(along[-1] - along[0])
        self.places = np.linspace(along[0], along[-1], _sample_count(self.length, kind.width))
        self.samples = self.at(self.places)

    def at(self, places: Floats) -> Floats:
        return np.asarray(self._curve(places))

    def across(self, places: Floats, offsets: Floats) -> Floats:
        """The (places, offsets, 2) points that lie so many widths to the left of the line."""
        normal = left_of(unit(self._curve(places, 1))) * self.kind.width
        return self.at(places)[:, None] + offsets[:, None] * normal[:, None]

    def bend(self, places: Floats) -> Floats:
        """Width over the radius of curvature, from the turn over one sample, which finds cusps."""
        step = (self.places[1] - self.places[0]) / 2
        back, ahead = (unit(self._curve(places + shift, 1)) for shift in (-step, step))
        return self.kind.width * norm(ahead - back) / (2 * step)


def centre_lines(roads: list[Road], fine: float) -> list[CentreLine]:
    """Join roads of a kind that merely continue each other, and round their bends."""
    joined = _join([road for road in roads if road.line.length > 1e-9 * fine])
    if not joined:
        return []
    kinds = [Kind(road.road_class, road.width, max(road.width, fine)) for _, road, _ in joined]
    lines = []
    for (vertices, _, _), kind in zip(joined, kinds, strict=True):
        along = arc_lengths(vertices)
        places = np.linspace(0, along[-1], _sample_count(along[-1], kind.width))
        lines.append(interpolate(places, along, vertices))
    rings = [is_ring for _, _, is_ring in joined]
    rounded = _round_bends(lines, [kind.width for kind in kinds], rings)
    return [CentreLine(*line) for line in zip(rounded, kinds, rings, strict=True)]


def _sample_count(length: float, width: float) -> int:
    return max(4, int(np.ceil(SAMPLES_PER_WIDTH * length / width - 1e-9))) + 1


def _join(roads: list[Road]) -> list[tuple[Floats, Road, bool]]:
    """Each chain's vertices, one of its roads, and whether it is a ring without junctions."""
    lines = [shapely.get_coordinates(road.line) for road in roads]
    meeting = defaultdict(list)
    for index, line in enumerate(lines):
        for end in (0, -1):
            meeting[tuple(line[end])].append((index, end))
    onward = {}
    for ends in meeting.values():
        if len(ends) == 2 and len({(roads[i].road_class, roads[i].width) for i, _ in ends}) == 1:
            onward[ends[0]], onward[ends[1]] = ends[1], ends[0]
    entries = [(index, end) for end in (0, -1) for index in range(len(lines))]
    chains, seen = [], set()
    for entry in sorted(entries, key=lambda entry: entry in onward):
        pieces, step = [], entry
        while step[0] not in seen:
            seen.add(step[0])
            pieces.append(lines[step[0]][:: -1 if step[1] else 1])
            step = onward.get((step[0], -1 - step[1]), step)
        if pieces:
            chains.append((np.vstack(pieces), roads[entry[0]], entry in onward))
    return chains


def _round_bends(lines: list[Floats], widths: list[float], rings: list[bool]) -> list[Floats]:
    """Draw each sample towards its neighbours, for as long as its bend is too tight."""
    counts = np.array([len(line) for line in lines])
    last = counts.cumsum() - 1
    first, is_ring = last + 1 - counts, np.array(rings)
    original, width = np.vstack(lines), np.repeat(widths, counts)
    before, after = np.arange(len(original)) - 1, np.arange(len(original)) + 1
    before[first], after[last] = last - 1, first + 1
    movable = np.ones(len(original))
    movable[first[~is_ring]] = movable[last[~is_ring]] = 0.0
    # A loop too small for lanes would shrink to a point.
    is_loop = (original[first] == original[last]).all(axis=1)
    movable[np.repeat(is_loop & (counts < 2 * np.pi * SAMPLES_PER_WIDTH), counts)] = 0.0
    points = original.copy()
    for _ in range(100):
        back, ahead = points - points[before], points[after] - points
        turn = norm(unit(ahead) - unit(back))
        allowed = (norm(back) + norm(ahead)) / (2 * BEND_RADIUS * width)
        excess = (1 - allowed / turn.clip(1e-12)).clip(0) * movable
        shift = points + 0.3 * excess[:, None] * (ahead - back) - original
        shift *= np.minimum(1, GREATEST_SHIFT * width / norm(shift).clip(1e-300))[:, None]
        points = original + shift
    return np.split(points, last[:-1] + 1)

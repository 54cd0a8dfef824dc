"""What lies over every map: borders, roads, barriers, towns with their names, and a scale bar."""

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox
from numpy.typing import NDArray

from spatial._figures.painter import Painter
from spatial._figures.style import BARRIER, FAINT, INK, ROAD, ZONE, any_script, short

_MOST_TOWNS = 300
_HALO = [withStroke(linewidth=2.6, foreground=(1, 1, 1, 0.9))]
_SIDES = np.array([(1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (-1, 1), (1, 1), (-1, -1)])


def has_axes(painter: Painter) -> bool:
    """A projection's coordinates mean nothing to a reader, so a true map gets a scale bar."""
    return painter.stored.crs is None or painter.stretched


def draw_basemap(axes: Axes, painter: Painter, names: int, large_town: float) -> list[Artist]:
    """Draw on axes that are in their final place, and return the entries for a legend.

    Args:
        names: How many towns to name, at most.
        large_town: The least population of a town that is named. The largest five always are.
    """
    stored = painter.stored
    axes.set(xlim=painter.extent[:2], ylim=painter.extent[2:])
    if has_axes(painter):
        axes.tick_params(labelsize=8, colors=FAINT)
        axes.spines[:].set_visible(False)
        axes.set_xlabel("x (km)", size=8, color=FAINT, labelpad=1)
        axes.set_ylabel("y (km)", size=8, color=FAINT, labelpad=1)
    else:
        axes.set_axis_off()
        _draw_scale_bar(axes)
    if stored.dimension != 2:
        return []
    points = stored.array("points")
    entries: list[Artist] = []
    if len(painter.zone_borders):
        entries.append(_draw_edges(axes, points[painter.zone_borders], ZONE, 0.45))
        entries[-1].set_label("zone border")
    if "border" in stored.boundary_tags:
        _draw_edges(axes, points[stored.facets("border")], FAINT, 0.8)
    if stored.has("road_edges"):
        entries.append(_draw_edges(axes, points[stored.array("road_edges")], ROAD, 0.7))
        entries[-1].set_label("road")
    if stored.barrier_classes:
        edges = np.vstack([stored.banks(name)[:, 0] for name in stored.barrier_classes])
        entries.append(_draw_edges(axes, points[edges], BARRIER, 1.5))
        entries[-1].set_label("barrier")
    if stored.towns:
        _draw_towns(axes, painter, names, large_town)
        entries.append(Line2D([], [], ls="", marker="o", ms=5, mfc="white", mec=INK, label="town"))
    return entries


def _draw_edges(axes: Axes, edges: NDArray[Any], colour: str, width: float) -> Line2D:
    """One broken line draws much faster than a line for each edge."""
    broken = np.pad(edges, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
    return axes.plot(*broken.T, color=colour, lw=width, solid_capstyle="round", snap=False)[0]


def _draw_scale_bar(axes: Axes) -> None:
    left, right = axes.get_xlim()
    power = 10 ** math.floor(math.log10((right - left) / 5))
    length = max(k * power for k in (1, 2, 5) if k == 1 or k * power <= (right - left) / 5)
    ends = np.array([0.97 - length / (right - left), 0.97])
    axes.plot(ends, [0.03, 0.03], "|-", color=INK, lw=1, ms=4, transform=axes.transAxes)
    axes.annotate(
        f"{length:g} km",
        (ends.mean(), 0.03),
        (0, 4),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="center",
        size=8,
        color=INK,
        path_effects=_HALO,
    )


@any_script()
def _draw_towns(axes: Axes, painter: Painter, names: int, large_town: float) -> None:
    towns = sorted(painter.stored.towns, key=lambda town: -town.population)[:_MOST_TOWNS]
    named = [town for k, town in enumerate(towns[:names]) if k < 5 or town.population >= large_town]
    point = axes.figure.dpi / 72
    roomy = axes.bbox.width > 5 * axes.figure.dpi
    people = np.array([town.population for town in towns])
    radii = (1.0 + 3.2 * (people / (people[0] or 1)) ** 0.4) * (1.15 if roomy else 0.8)
    radii[len(named) :] *= 0.5 if len(towns) > 80 else 0.85
    places = np.array([(town.x, town.y) for town in towns])
    x, y = places.T
    axes.scatter(x, y, s=4 * radii**2, c="white", edgecolors=INK, linewidths=0.6, zorder=3)
    centres = axes.transData.transform(places[: len(named)])
    taken = [
        Bbox([centre, centre]).padded(radius * point)
        for centre, radius in zip(centres, radii, strict=False)
    ]
    clutter = axes.transData.transform(np.vstack([places, _road_points(painter)]))
    for town, centre, radius in zip(named, centres, radii, strict=False):
        label = axes.text(town.x, town.y, short(town.name), size=9.5 if roomy else 8, color=INK)
        size = np.array(label.get_window_extent().size)
        boxes = _boxes_round(centre, size, (radius + 2) * point)
        room = axes.bbox.padded(8 * point)
        free = [
            box
            for box in boxes
            if room.count_contains(box.corners()) == 4 and not box.count_overlaps(taken)
        ]
        if not free:
            label.remove()
            continue
        best = min(free, key=lambda box: box.padded(point).count_contains(clutter))
        taken.append(best.padded(point))
        position = axes.transData.inverted().transform(best.min)
        label.set(position=position, verticalalignment="bottom", path_effects=_HALO, zorder=4)


def _boxes_round(centre: NDArray[Any], size: NDArray[Any], gap: float) -> list[Bbox]:
    """Return the places for a name beside its town, the most natural first. All is in pixels."""
    middles = centre + _SIDES * (size / 2 + gap / np.hypot(*_SIDES.T)[:, None])
    return [Bbox([middle - size / 2, middle + size / 2]) for middle in middles]


def _road_points(painter: Painter) -> NDArray[Any]:
    stored = painter.stored
    if not stored.has("road_edges"):
        return np.empty((0, 2))
    starts = stored.array("road_edges")[:, 0]
    return stored.array("points")[starts[:: 1 + len(starts) // 5000]]

"""What lies over every map: border, roads, towns with their names, and a scale bar."""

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
from spatial._figures.style import FAINT, INK, ROAD, short

_MOST_TOWNS = 300
_HALO = [withStroke(linewidth=2.2, foreground=(1, 1, 1, 0.85))]
_SIDES = [(1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (-1, 1), (1, 1), (-1, -1)]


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
    if "border" in stored.boundary_tags:
        _draw_edges(axes, points[stored.facets("border")], FAINT, 0.8)
    if stored.has("road_edges"):
        entries.append(_draw_edges(axes, points[stored.array("road_edges")], ROAD, 0.7))
        entries[-1].set_label("road")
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


def _draw_towns(axes: Axes, painter: Painter, names: int, large_town: float) -> None:
    towns = sorted(painter.stored.towns, key=lambda town: -town.population)[:_MOST_TOWNS]
    named = [town for k, town in enumerate(towns[:names]) if k < 5 or town.population >= large_town]
    point = axes.figure.dpi / 72
    roomy = axes.bbox.width > 5 * axes.figure.dpi
    people = np.array([town.population for town in towns])
    radii = (1.0 + 3.2 * (people / (people[0] or 1)) ** 0.4) * (1.15 if roomy else 0.8)
    places = np.array([(town.x, town.y) for town in towns])
    axes.scatter(*places.T, s=4 * radii**2, c="white", edgecolors=INK, linewidths=0.6, zorder=3)
    centres = axes.transData.transform(places[: len(named)])
    taken = [
        Bbox([centre, centre]).padded(radius * point)
        for centre, radius in zip(centres, radii, strict=False)
    ]
    room = axes.bbox.padded(8 * point)
    for town, radius in zip(named, radii, strict=False):
        label = axes.annotate(
            short(town.name),
            (town.x, town.y),
            (0, 0),
            textcoords="offset points",
            size=9.5 if roomy else 8,
            color=INK,
            path_effects=_HALO,
            zorder=4,
        )
        for across, up in _SIDES:
            gap = (radius + 2) / math.hypot(across, up) + abs(across * up)
            label.set(
                position=(across * gap, up * gap),
                horizontalalignment=("center", "left", "right")[across],
                verticalalignment=("center", "bottom", "top")[up],
            )
            box = label.get_window_extent()
            if room.count_contains(box.corners()) == 4 and not box.count_overlaps(taken):
                taken.append(box.padded(point))
                break
        else:
            label.remove()

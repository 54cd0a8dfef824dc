"""The picture of a mesh: its cells, roads, zones, barriers and people, and its junctions."""

from collections import Counter
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.tri import Triangulation

from epifield._figures import literal, new_figure, save_figure
from meshes._cells import cell_measures, node_weights
from meshes._geometry.topology import sides, twins
from meshes._mesh import Mesh
from meshes._notes import figure as number
from meshes._projection import Array

_ROAD_COLOURS = ["#f28e2b", "#e15759", "#b07aa1", "#59a14f", "#edc948", "#76b7b2"]
_ZONE_COLOURS = [
    "#dbe9f6",
    "#e3f1dc",
    "#ece3f1",
    "#fff7d1",
    "#f1e9da",
    "#fde6f1",
    "#dcf1ee",
    "#e8e8e8",
    "#fbe0d5",
    "#d9dcf5",
    "#eef5c9",
]
_BARRIER_COLOURS = ["#0057d9", "#00897b", "#6a1b9a", "#c2185b"]
_CLOSE_UPS = 4
_NAMED_TOWNS = 12


def draw_preview(mesh: Mesh, path: Path) -> None:
    figure = _map(mesh) if mesh.points.shape[1] == 2 else _cell_sizes(mesh)
    figure.suptitle(literal(headline(mesh)))
    save_figure(figure, path)


def headline(mesh: Mesh) -> str:
    unit = ("km", "km²", "km³")[mesh.points.shape[1] - 1]
    measure = cell_measures(mesh).sum()
    facts = [f"{len(mesh.points):,} nodes", f"{number(measure)} {unit}"]
    if mesh.population is not None:
        facts.append(f"{node_weights(mesh) @ mesh.population:,.0f} people")
    country = mesh.report.get("country")
    return (f"{country}: " if country else "") + ", ".join(facts)


def _cell_sizes(mesh: Mesh) -> Figure:
    figure = new_figure()
    axes = figure.subplots()
    lengths = np.ptp(mesh.points[mesh.cells, 0], axis=1)
    axes.plot(mesh.points[mesh.cells, 0].mean(axis=1), lengths, ".")
    axes.set(xlabel="x (km)", ylabel="cell length along x (km)", ylim=(0, 1.1 * lengths.max()))
    return figure


def _map(mesh: Mesh) -> Figure:
    spots = _close_up_spots(mesh)
    has_people = bool(mesh.population is not None and mesh.population.max() > 0)
    width, height = np.ptp(mesh.points, axis=0)
    tall = float(np.clip(6 * (2 - has_people) * height / width, 2.5, 9)) + 0.8
    heights = [tall, 3.6] if spots else [tall]
    figure = new_figure(14, sum(heights))
    rows = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    maps = rows[0].subgridspec(1, 1 + has_people).subplots(squeeze=False)[0]

    everywhere = np.arange(len(mesh.cells))
    _draw_cells(maps[0], mesh, everywhere, min(0.4, 10 / len(mesh.points) ** 0.5))
    _name_towns(maps[0], mesh)
    _draw_legend(maps[0], mesh)
    if has_people:
        _draw_people(maps[1], mesh)
    maps[0].set_ylabel("y (km)")
    columns = rows[-1].subgridspec(1, max(len(spots), 1))
    for column, (centre, reach) in enumerate(spots):
        axes = figure.add_subplot(columns[column])
        near = (np.abs(mesh.points[mesh.cells] - centre) < 2 * reach).all(axis=2).any(axis=1)
        _draw_cells(axes, mesh, everywhere[near], 0.4)
        axes.set_xlim(centre[0] - reach, centre[0] + reach)
        axes.set_ylim(centre[1] - reach, centre[1] + reach)
        axes.set_title(literal(_spot_name(mesh, centre, reach)), fontsize=9)
    return figure


def _draw_legend(axes: Axes, mesh: Mesh) -> None:
    corridors = [
        Patch(color=colour, label=literal(name))
        for name, colour in zip(mesh.road_classes, cycle(_ROAD_COLOURS))
    ]
    barriers = [
        Line2D([], [], color=colour, label=literal(name))
        for name, colour in zip(mesh.barriers, cycle(_BARRIER_COLOURS))
    ]
    title = " and ".join(["corridors"] * bool(corridors) + ["barriers"] * bool(barriers))
    if title:
        axes.legend(
            handles=[*corridors, *barriers], title=title, fontsize=8, title_fontsize=8, loc=1
        )


def _draw_cells(axes: Axes, mesh: Mesh, cells: np.ndarray, line_width: float) -> None:
    colours = np.ones((len(cells), 4))
    for labels, palette in ((mesh.cell_zone, _ZONE_COLOURS), (mesh.cell_road_class, _ROAD_COLOURS)):
        if labels is not None:
            labelled = labels[cells] >= 0
            colours[labelled] = to_rgba_array(palette)[labels[cells][labelled] % len(palette)]
    corners = mesh.points[mesh.cells[cells]]
    axes.add_collection(PolyCollection(list(corners), fc=colours, ec="0.25", lw=line_width))
    if mesh.road_edges is not None:
        lines = list(mesh.points[mesh.road_edges])
        axes.add_collection(LineCollection(lines, color="#7a1f00", lw=3 * line_width))
    axes.plot([t.x for t in mesh.towns], [t.y for t in mesh.towns], "o", color="navy", ms=2.5)
    _draw_border(axes, mesh)


def _draw_people(axes: Axes, mesh: Mesh) -> None:
    assert mesh.population is not None
    most = float(mesh.population.max())
    least = float(np.clip(mesh.population.min(), most / 1e5, most / 10))
    colours = axes.tripcolor(
        Triangulation(mesh.points[:, 0], mesh.points[:, 1], mesh.cells),
        np.maximum(mesh.population, least),
        shading="gouraud",
        norm=LogNorm(least, most),
        cmap="magma_r",
    )
    extend = "min" if mesh.population.min() < least else "neither"
    bar = axes.inset_axes((1.03, 0, 0.03, 1))
    axes.figure.colorbar(colours, cax=bar, label="people per km²", extend=extend)
    _draw_border(axes, mesh)


def _draw_border(axes: Axes, mesh: Mesh) -> None:
    """Draw the borders of the zones and of the region, and the barriers."""
    if mesh.cell_zone is not None:
        twin, zone = twins(mesh.cells), np.repeat(mesh.cell_zone, 3)
        between = mesh.points[sides(mesh.cells)[(twin >= 0) & (zone > zone[twin])]]
        axes.add_collection(LineCollection(list(between), color="0.1", lw=0.6))
    for barrier, colour in zip(mesh.barriers.values(), cycle(_BARRIER_COLOURS)):
        axes.add_collection(LineCollection(list(mesh.points[barrier]), color=colour, lw=1.6))
    edges = mesh.points[mesh.boundaries.get("border", [])]
    axes.add_collection(LineCollection(list(edges), color="k", lw=0.5))
    axes.autoscale_view()
    axes.set(aspect="equal", xlabel="x (km)")
    axes.tick_params(labelsize=8)


def _name_towns(axes: Axes, mesh: Mesh) -> None:
    """Name the largest towns, passing over any whose name would cover another."""
    room = np.ptp(mesh.points, axis=0).max() * np.array([0.1, 0.025])
    named: list[Array] = []
    for town in sorted(mesh.towns, key=lambda town: -town.population):
        place = np.array([town.x, town.y])
        if len(named) < _NAMED_TOWNS and all((abs(place - p) > room).any() for p in named):
            named.append(place)
            axes.annotate(
                literal(town.name[:30]),
                (town.x, town.y),
                (3, 3),
                textcoords="offset points",
                fontsize=9,
                path_effects=[withStroke(linewidth=2.5, foreground="white")],
            )


def _close_up_spots(mesh: Mesh) -> list[tuple[Array, float]]:
    """Return the centre and half-width of views round junctions, or else round towns."""
    centres = [np.array([town.x, town.y]) for town in mesh.towns[:50]]
    if mesh.road_edges is not None:
        meeting = Counter(mesh.road_edges.ravel().tolist()).most_common(50)
        centres = [mesh.points[node] for node, roads in meeting if roads > 2] + centres
    edge = np.sqrt(node_weights(mesh))
    spots: list[tuple[Array, float]] = []
    for centre in centres:
        reach = 12 * float(edge[np.argsort(np.hypot(*(mesh.points - centre).T))[:20]].mean())
        if all(np.abs(centre - other).max() > reach for other, _ in spots):
            spots.append((centre, reach))
        if len(spots) == _CLOSE_UPS:
            break
    return spots


def _spot_name(mesh: Mesh, centre: Array, reach: float) -> str:
    near = [town for town in mesh.towns if np.abs(centre - (town.x, town.y)).max() < reach]
    return max(near, key=lambda town: town.population).name[:30] if near else "junction"

"""The picture of a mesh: its cells and roads, its people, and its busiest junctions."""

from collections import Counter
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.tri import Triangulation

from epifield._figures import literal, new_figure, save_figure
from meshes._cells import cell_measures, node_weights
from meshes._mesh import Mesh
from meshes._projection import Array

_ROAD_COLOURS = ["#f28e2b", "#e15759", "#b07aa1", "#59a14f", "#edc948", "#76b7b2"]
_CLOSE_UPS = 4
_NAMED_TOWNS = 12


def draw_preview(mesh: Mesh, path: Path) -> None:
    figure = _map(mesh) if mesh.points.shape[1] == 2 else _cell_sizes(mesh)
    figure.suptitle(literal(headline(mesh)))
    save_figure(figure, path)


def headline(mesh: Mesh) -> str:
    unit = ("km", "km²", "km³")[mesh.points.shape[1] - 1]
    measure = cell_measures(mesh).sum()
    facts = [f"{len(mesh.points):,} nodes", f"{measure:,.{0 if measure > 1000 else 3}f} {unit}"]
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
    has_people = mesh.population is not None and mesh.population.max() > 0
    width, height = np.ptp(mesh.points, axis=0)
    tall = float(np.clip(6.3 * (2 - has_people) * height / width, 2.5, 9)) + 0.8
    figure = new_figure(14, tall + 3.6 * bool(spots))
    rows = figure.subfigures(2, height_ratios=[tall, 3.6]) if spots else [figure]
    maps = rows[0].subplots(1, 1 + has_people, squeeze=False)[0]
    triangles = Triangulation(mesh.points[:, 0], mesh.points[:, 1], mesh.cells)

    _draw_cells(maps[0], mesh, triangles, min(0.4, 20 / len(mesh.points) ** 0.5))
    _name_towns(maps[0], mesh)
    if mesh.road_classes:
        keys = [
            Patch(color=_ROAD_COLOURS[index % len(_ROAD_COLOURS)], label=literal(name))
            for index, name in enumerate(mesh.road_classes)
        ]
        maps[0].legend(handles=keys, title="corridors", fontsize=8, title_fontsize=8, loc=2)
    if has_people:
        _draw_people(maps[1], mesh, triangles)
    for axes in maps:
        axes.set(xlabel="x (km)", ylabel="y (km)")
    for number, (centre, reach) in enumerate(spots, start=1):
        axes = rows[1].add_subplot(1, _CLOSE_UPS, number)
        near = (np.abs(mesh.points[mesh.cells] - centre) < 1.5 * reach).all(axis=2).any(axis=1)
        triangles.set_mask(~near)
        _draw_cells(axes, mesh, triangles, 0.4)
        axes.set(xlim=centre[0] + reach * np.array([-1, 1]), xlabel="x (km)")
        axes.set(ylim=centre[1] + reach * np.array([-1, 1]))
        axes.set_title(literal(_spot_name(mesh, centre, reach)), fontsize=9)
    return figure


def _draw_cells(axes: Axes, mesh: Mesh, triangles: Triangulation, line_width: float) -> None:
    if mesh.cell_zone is not None:
        zones = np.ma.masked_less(mesh.cell_zone, 0) % 9
        axes.tripcolor(triangles, zones, cmap=colormaps["Pastel1"], vmin=-0.5, vmax=8.5, alpha=0.6)
    if mesh.cell_road_class is not None:
        classes = np.ma.masked_less(mesh.cell_road_class, 0) % len(_ROAD_COLOURS)
        colours = ListedColormap(_ROAD_COLOURS)
        axes.tripcolor(triangles, classes, cmap=colours, vmin=-0.5, vmax=colours.N - 0.5)
    axes.triplot(triangles, color="0.25", linewidth=line_width)
    axes.add_collection(
        LineCollection(list(mesh.points[mesh.boundaries["border"]]), color="k", lw=0.5)
    )
    if mesh.road_edges is not None:
        lines = list(mesh.points[mesh.road_edges])
        axes.add_collection(LineCollection(lines, color="#7a1f00", lw=3 * line_width, zorder=3))
    axes.plot([t.x for t in mesh.towns], [t.y for t in mesh.towns], "o", color="navy", ms=2.5)
    axes.set_aspect("equal")
    axes.tick_params(labelsize=8)


def _draw_people(axes: Axes, mesh: Mesh, triangles: Triangulation) -> None:
    assert mesh.population is not None
    most = float(mesh.population.max())
    least = float(np.clip(mesh.population.min(), most / 1e5, most / 10))
    shown = np.maximum(mesh.population, least)
    colours = axes.tripcolor(
        triangles, shown, shading="gouraud", norm=LogNorm(least, most), cmap="magma_r"
    )
    axes.add_collection(
        LineCollection(list(mesh.points[mesh.boundaries["border"]]), color="k", lw=0.5)
    )
    extend = "min" if mesh.population.min() < least else "neither"
    axes.figure.colorbar(colours, ax=axes, label="people per km²", shrink=0.7, extend=extend)
    axes.set_aspect("equal")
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

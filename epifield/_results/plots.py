"""A quick look at results: curves, or a field."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from numpy.typing import NDArray

from epifield._errors import InputError
from epifield._figures import literal
from epifield._results.geography import Geography
from epifield._results.layout import dates_of, dimension_of, frame_number, one_field, split_by_place
from epifield._results.source import Columns, Source
from epifield._text import find_name

_TOWNS_NAMED = 10
# A region that is this many times as long as it is wide is not drawn to scale.
_SLENDER = 10
_INK, _NO_VALUE = "#22252b", "#d9d9d9"


class NotebookFigure(Figure):
    """Unknown to pyplot, so that it needs no display, and shows only as a cell's value."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def plot(
    source: Source,
    field: str | None,
    frame: int,
    curves: str | Sequence[str] | None,
    place: str | None,
    ax: Axes | None,
) -> Figure | None:
    wants_curves = curves is not None or place is not None
    if field is not None and wants_curves:
        raise InputError("plot: give a field for a map, or curves and a place, but not both.")
    if not isinstance(field, str | None):
        raise InputError(f"plot: a map shows one field. For curves, give curves={field!r}.")
    if field is None and not wants_curves and "series" not in source.table_names():
        field = next(iter(source.frame(frame_number(source, frame))))
    figure = None
    if ax is None:
        figure = NotebookFigure(figsize=(7, 4.5), dpi=100, layout="constrained")
        FigureCanvasAgg(figure)
        ax = figure.add_subplot()
    if field is None:
        _draw_curves(ax, source, [curves] if isinstance(curves, str) else curves, place)
    else:
        _draw_field(ax, source, field, frame)
    return figure


def _draw_curves(ax: Axes, source: Source, names: Sequence[str] | None, place: str | None) -> None:
    columns, places = split_by_place(source.table("series"))
    times = columns.pop("time")
    if place is not None:
        place, columns = _find_place(source, place, places)
        ax.set_title(literal(place))
    if names is None:
        # A run's compartments come before its incidence; an analysis begins with R0.
        titles = list(columns)
        names = titles[: titles.index("incidence")] if "incidence" in titles else titles[:1]
    dates = dates_of(source, times)
    for name in names:
        name = find_name(name, columns, "curve", source.label)
        marker = "o" if len(times) == 1 else None
        ax.plot(
            times if dates is None else dates, columns[name], marker=marker, label=literal(name)
        )
    if dates is None:
        unit = source.calendar[1]
        ax.set_xlabel(literal(f"time ({unit})" if unit else "time"))
    else:
        locator = AutoDateLocator()
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    ax.legend()


def _find_place(
    source: Source, name: str, places: dict[tuple[str, str], Columns]
) -> tuple[str, Columns]:
    """A place is named alone or, as a town and a zone may share a name, as `zone:Kayes`."""
    in_full = {f"{kind}:{place}": columns for (kind, place), columns in places.items()}
    if name in in_full:
        return name, in_full[name]
    name = find_name(name, dict.fromkeys(place for _, place in places), "place", source.label)
    matches = [f"{kind}:{place}" for kind, place in places if place == name]
    if len(matches) > 1:
        raise InputError(f"{source.label}: '{name}' could be any of {', '.join(matches)}.")
    return name, in_full[matches[0]]


def _draw_field(ax: Axes, source: Source, field: str, frame: int) -> None:
    name, values, caption = one_field(source, field, frame)
    points, cells = source.mesh
    dimension = dimension_of(source)
    if dimension == 1:
        # Cell by cell, since a mesh of lines may have gaps and its nodes any order.
        ax.add_collection(LineCollection(list(np.dstack([points[cells, 0], values[cells]]))))
        ax.autoscale_view()
        ax.set(xlabel="x (km)" if source.axis == "x" else source.axis, ylabel=literal(name))
    else:
        if dimension == 3:
            height = (points[:, 2].min() + points[:, 2].max()) / 2
            points, cells, values = _section(points, cells, values, height)
            caption += f", section at z = {height:g} km"
        _draw_map(ax, points, cells, values, name)
        if dimension == 2 and source.geography:
            _draw_places(ax, points, cells, source.geography)
    ax.set_title(literal(f"{name}, {caption}"))


def _section(
    points: NDArray[Any], cells: NDArray[Any], values: NDArray[Any], height: float
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    from epifield._results.grid import bare_grid

    grid = bare_grid(points, cells)
    grid.point_data["values"] = values
    cut = grid.slice("z", origin=(0, 0, height), generate_triangles=True)
    if not cut.n_cells:
        raise InputError(f"plot: the mesh has nothing at z = {height:g}. Use to_pyvista.")
    return np.asarray(cut.points), cut.regular_faces, np.asarray(cut["values"])


def _draw_map(
    ax: Axes, points: NDArray[Any], cells: NDArray[Any], values: NDArray[Any], name: str
) -> None:
    x, y = points[:, 0], points[:, 1]
    blank = ~np.isfinite(values)[cells].all(axis=1)
    if blank.any():
        ax.add_collection(PolyCollection(list(points[cells[blank], :2]), color=_NO_VALUE))
        ax.autoscale_view()
        name += " (grey: no finite value)"
    if not blank.all():
        known = Triangulation(x, y, cells, mask=blank)
        colours = ax.tripcolor(
            known, np.ma.masked_invalid(values), shading="gouraud", cmap="YlOrRd"
        )
        ax.figure.colorbar(colours, ax=ax, label=literal(name))
    narrow, wide = sorted([np.ptp(x), np.ptp(y)])
    ax.set(aspect="auto" if wide > _SLENDER * narrow else "equal", xlabel="x (km)", ylabel="y (km)")


def _draw_places(ax: Axes, points: NDArray[Any], cells: NDArray[Any], geography: Geography) -> None:
    """Draw the edges that have no cell beyond them, or one of another zone, and the towns."""
    zone = np.zeros(len(cells)) if geography.cell_zone is None else geography.cell_zone
    mesh = Triangulation(points[:, 0], points[:, 1], cells)
    beyond = mesh.neighbors
    cell, side = np.nonzero((beyond < 0) | (zone[beyond] != zone[:, None]))
    ends = np.column_stack([mesh.triangles[cell, side], mesh.triangles[cell, (side + 1) % 3]])
    ax.add_collection(LineCollection(list(points[ends, :2]), colors=_INK, linewidths=0.4))
    for town in geography.towns[:_TOWNS_NAMED]:
        ax.plot(town.x, town.y, ".", color=_INK, markersize=3)
        ax.annotate(
            literal(town.name), (town.x, town.y), (3, 3), textcoords="offset points", fontsize=7
        )

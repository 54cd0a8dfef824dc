"""Maps of any nodal fields, side by side on one colour scale."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from numpy.typing import NDArray

from epifield._figures import literal, new_figure, save_figure
from spatial._figures.painter import NoOpenGLError, Painter
from spatial._figures.sheet import Sheet
from spatial._figures.style import INK, Scale, heading, short, tidy

Panel = tuple[str, NDArray[Any]]
"""A caption, and a value for each node of the stored mesh."""


def draw_maps(
    path: Path,
    painter: Painter,
    panels: Sequence[Panel],
    scale: Scale,
    title: str = "",
    large_town: float = 0.0,
) -> list[str]:
    """Save a map of each panel in one PNG, or curves for a 1-D mesh. Return any warnings.

    with Painter(stored) as painter:
        scale = Scale.spanning("local R₀", [values])
        warnings = draw_maps(folder.file("r0.png"), painter, [("", values)], scale)
    """
    if painter.stored.dimension == 1:
        _draw_profiles(path, painter.stored.array("points")[:, 0], panels, scale, title)
        return []
    rendering = painter.images(scale.fractions(values) for _, values in panels)
    sheet = _captioned(painter, panels, title, large_town)
    try:
        images = list(rendering)
    except NoOpenGLError as error:
        return [str(error)]
    for axes, image in zip(sheet.maps, images, strict=True):
        axes.imshow(
            scale.palette()[image], extent=painter.extent, aspect="auto", interpolation="nearest"
        )
    sheet.add_key(scale, any(np.isnan(values).any() for _, values in panels))
    save_figure(sheet.figure, path)
    return []


def draw_line_maps(
    path: Path,
    painter: Painter,
    edges: NDArray[Any],
    panels: Sequence[Panel],
    scale: Scale,
    title: str,
) -> None:
    """The same for fields that live on some edges of a 2-D mesh."""
    sheet = _captioned(painter, panels, title, 0.0)
    segments = painter.stored.array("points")[edges]
    for axes, (_, values) in zip(sheet.maps, panels, strict=True):
        lines = LineCollection(segments, linewidths=4, capstyle="round", zorder=2.5)  # type: ignore[arg-type]
        lines.set(array=values[edges].mean(axis=1), norm=Normalize(scale.low, scale.high))
        lines.set_cmap(scale.colours)
        axes.add_collection(lines, autolim=False)
    sheet.add_key(scale, any_missing=False)
    save_figure(sheet.figure, path)


def section_note(painter: Painter) -> str:
    return f"section at z = {painter.section:.4g} km" if painter.stored.dimension == 3 else ""


def _captioned(painter: Painter, panels: Sequence[Panel], title: str, large_town: float) -> Sheet:
    sheet = Sheet(painter, len(panels), title, large_town)
    for axes, (caption, _) in zip(sheet.maps, panels, strict=True):
        text = ", ".join(filter(None, [short(caption, 70), section_note(painter)]))
        axes.set_title(text, size=10.5, color=INK, y=1, pad=3)
    return sheet


def _draw_profiles(
    path: Path, x: NDArray[Any], panels: Sequence[Panel], scale: Scale, title: str
) -> None:
    figure = new_figure(8, 4.5)
    axes = figure.add_subplot()
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(panels)))
    for (caption, values), colour in zip(panels, colours, strict=True):
        axes.plot(x, values, color=colour, label=literal(caption))
    tidy(axes, "x (km)", scale.label)
    axes.set_xlim(x.min(), x.max())
    scale.format_axis(axes.yaxis)
    if len(panels) > 1:
        figure.legend(loc="outside right center", frameon=False)
    figure.suptitle(heading(title, figure), color=INK)
    save_figure(figure, path)

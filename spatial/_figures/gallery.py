"""Which pictures a run gets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._results import Results, ResultsFolder
from epifield._text import find_name
from spatial._figures.animation import draw_animation
from spatial._figures.curves import draw_curves
from spatial._figures.maps import Panel, draw_line_maps, draw_maps
from spatial._figures.overlays import main_field
from spatial._figures.painter import Painter
from spatial._figures.style import TIMING, Scale, in_unit, moment
from spatial._model.description import Description

_PANELS, _MOST_FRAMES = 6, 61
# Nodes times frames of an animation: a large mesh gets fewer frames.
_MOST_VALUES = 30_000_000


def draw_gallery(folder: ResultsFolder, painter: Painter, description: Description) -> list[str]:
    draw_curves(folder, description)
    scenario, stored = description.scenario, painter.stored
    results, unit = Results(folder.path), scenario.time.unit
    title, large = scenario.title, scenario.output.large_town
    name, label = main_field(description, stored.dimension)

    def panels(field: str, count: int) -> list[Panel]:
        chosen = _spread(len(results.times), count)
        return [(moment(results.times[k], unit), results.frame(k)[field]) for k in chosen]

    last, stills = results.frame(), panels(name, _PANELS)
    frames = []
    if scenario.output.animation:
        frames = panels(name, int(np.clip(_MOST_VALUES // stored.nodes, _PANELS, _MOST_FRAMES)))
    scale = Scale.spanning(label, _values(stills + frames), percent=name == "prevalence")
    if stored.dimension == 3:
        painter.section = _busiest_height(stored.array("points"), stills, painter.section)
    warnings = draw_maps(folder.file("maps.png"), painter, stills, scale, title, large)
    if "arrival_time" in last and not warnings:
        arrival = last["arrival_time"]
        timing = Scale.spanning(
            in_unit("arrival time", unit), [arrival], TIMING, missing="not reached"
        )
        caption = f"When prevalence reaches {100 * scenario.output.arrival_prevalence:g}%"
        path = folder.file("arrival.png")
        warnings = draw_maps(path, painter, [(caption, arrival)], timing, title, large)
    if frames and not warnings:
        path = folder.file("animation.gif")
        warnings = draw_animation(path, painter, frames, scale, title, large)
    if (on_lines := description.system.on_lines) and stored.dimension == 2:
        shown = next((name for name in on_lines if name in description.system.infected), None)
        stills = panels(shown or on_lines[0], _PANELS)
        scale = Scale.spanning(f"{shown or on_lines[0]} (people per km)", _values(stills))
        edges = _line_edges(painter, scenario.model.lines)
        draw_line_maps(folder.file("lines.png"), painter, edges, stills, scale, title)
    return warnings


def _spread(frames: int, count: int) -> NDArray[Any]:
    """Return at most `count` frames from the first to the last, evenly apart."""
    return np.unique(np.linspace(0, frames - 1, min(count, frames)).round().astype(int))


def _values(panels: list[Panel]) -> list[NDArray[Any]]:
    return [values for _, values in panels]


def _busiest_height(points: NDArray[Any], panels: list[Panel], otherwise: float) -> float:
    """Cut a solid where the first field that is not level in it is highest."""
    varied = next((values for values in _values(panels) if np.ptp(values) > 0), None)
    return otherwise if varied is None else float(points[varied.argmax(), 2])


def _line_edges(painter: Painter, lines: str) -> NDArray[Any]:
    stored = painter.stored
    found = find_name(lines, ["roads", *stored.boundary_tags], "line", "model.lines")
    return stored.facets(found) if found in stored.boundary_tags else stored.array("road_edges")

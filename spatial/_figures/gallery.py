"""Which pictures a run gets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifield._results import Results, ResultsFolder
from epifield._text import find_name
from spatial._figures.animation import draw_animation
from spatial._figures.curves import draw_curves
from spatial._figures.maps import Panel, draw_line_maps, draw_maps
from spatial._figures.painter import Painter
from spatial._figures.style import TIMING, Scale, in_unit, moment
from spatial._scenario.model import ParsedModel
from spatial._simulation.overlays import main_field

_PANELS, _MOST_FRAMES = 6, 61
# Nodes times the frames that are read: a large mesh gets fewer frames.
_MOST_VALUES = 30_000_000


def draw_gallery(folder: ResultsFolder, painter: Painter, model: ParsedModel) -> list[str]:
    draw_curves(folder, model)
    scenario, stored = model.scenario, painter.stored
    results, unit = Results(folder.path), scenario.time.unit
    title, large = scenario.title, scenario.output.large_town
    name, label = main_field(model, stored.dimension)

    count = int(np.clip(_MOST_VALUES // stored.nodes, _PANELS, _MOST_FRAMES))

    def through_time(field: str) -> list[Panel]:
        chosen = _spread(list(enumerate(results.times)), count)
        return [(moment(time, unit), results.frame(k)[field]) for k, time in chosen]

    last, frames = results.frame(), through_time(name)
    scale = Scale.spanning(label, _values(frames), percent=name == "prevalence")
    scale = scale.for_mainland(_values(frames), painter.islets)
    stills = _stills(frames, scale)
    if stored.dimension == 3:
        painter.section = _busiest_height(stored.array("points"), frames, painter.section)
    warnings = draw_maps(folder.file("maps.png"), painter, stills, scale, title, large)
    if "arrival_time" in last and not warnings:
        arrival = last["arrival_time"]
        timing = Scale.spanning(
            in_unit("arrival time", unit), [arrival], TIMING, missing="not reached"
        ).for_mainland([arrival], painter.islets)
        caption = f"When prevalence reaches {100 * scenario.output.arrival_prevalence:g}%"
        path = folder.file("arrival.png")
        warnings = draw_maps(path, painter, [(caption, arrival)], timing, title, large)
    if scenario.output.animation and not warnings:
        path = folder.file("animation.gif")
        warnings = draw_animation(path, painter, frames, scale, title, large)
    for other in model.system.others if not warnings else ():
        field, label = main_field(model, stored.dimension, other)
        frames = through_time(field)
        scale = Scale.spanning(label, _values(frames), percent=other.has_prevalence)
        scale = scale.for_mainland(_values(frames), painter.islets)
        path = folder.file(f"maps-{other.name}.png")
        warnings += draw_maps(path, painter, _stills(frames, scale), scale, title, large)
    if (on_lines := model.system.on_lines) and stored.dimension == 2:
        shown = next((name for name in on_lines if name in model.system.infected), on_lines[0])
        counted, (shown,) = model.system.population_of(shown).unit, model.system.as_written([shown])
        frames = through_time(shown)
        scale = Scale.spanning(f"{shown} ({counted} per km)", _values(frames))
        edges = _line_edges(painter, scenario.model.lines)
        draw_line_maps(
            folder.file("lines.png"), painter, edges, _stills(frames, scale), scale, title
        )
    return warnings


def _spread[Item](items: list[Item], count: int) -> list[Item]:
    """Return at most `count` items from the first to the last, evenly apart."""
    return [items[round(k)] for k in np.linspace(0, len(items) - 1, min(count, len(items)))]


def _stills(frames: list[Panel], scale: Scale) -> list[Panel]:
    """Leave out the early frames in which there is nothing to see yet."""
    visible = [bool((scale.fractions(values) > 0.25).any()) for values in _values(frames)]
    first = min(int(np.argmax(visible)), max(len(frames) - _PANELS, 0))
    return _spread(frames[first:], _PANELS)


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
